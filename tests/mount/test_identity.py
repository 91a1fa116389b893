"""What programs keep in order to find their way back: file handles, birth times and offsets."""

import ctypes
import itertools
import json
import os
import time
import uuid
from errno import ESTALE

import pytest

from host import alphafs, require_linux, require_root, run
from syscalls import DirectoryStream, create, fails, handle_of, opened, opened_by_handle
from volume import UNWRITTEN


def test_a_handle_outlasts_renames_and_the_mount_but_not_its_file(fs):
    require_root()
    (fs / "a/b").mkdir(parents=True)
    for name in "kept", "removed":
        (fs / "a/b" / name).write_text(name)
    os.symlink("target", fs / "link")
    kept, removed, directory, link, root = (
        handle_of(fs / name) for name in ("a/b/kept", "a/b/removed", "a/b", "link", "."))
    (fs / "a/b/removed").unlink()
    os.rename(fs / "a/b/kept", fs / "a/renamed")
    os.rename(fs / "a", fs / "moved")
    for _ in fs.now_and_after_remount():
        with opened_by_handle(fs.root, kept, os.O_RDWR) as fd:
            assert os.read(fd, 9) == b"kept"
            os.pwrite(fd, b"k", 0)
        with opened_by_handle(fs.root, directory) as fd:
            assert os.readlink(f"/proc/self/fd/{fd}") == str(fs / "moved/b")
        with opened_by_handle(fs.root, link, os.O_PATH) as fd:
            assert os.readlink("", dir_fd=fd) == "target"
        with opened_by_handle(fs.root, root) as fd:
            assert sorted(os.listdir(fd)) == ["link", "moved"]
        with fails(ESTALE), opened_by_handle(fs.root, removed):
            pass
        assert handle_of(fs / "moved/renamed") == kept


def test_a_file_opened_by_handle_lasts_until_it_is_closed(fs):
    require_root()
    (fs / "file").write_text("contents")
    handle = handle_of(fs / "file")
    fs.remount()
    with opened_by_handle(fs.root, handle) as fd:
        (fs / "file").unlink()
        assert os.read(fd, 9) == b"contents"


def test_a_handle_of_a_file_that_a_crash_undid_opens_no_other(volume):
    require_root()
    volume.mount(**UNWRITTEN)
    create(volume / "lost")
    handle, number = handle_of(volume / "lost"), (volume / "lost").stat().st_ino
    volume.crash_and_mount()
    create(volume / "new")
    assert (volume / "new").stat().st_ino == number
    for _ in volume.now_and_after_remount():
        with fails(ESTALE), opened_by_handle(volume.root, handle):
            pass


def test_the_birth_time_is_that_of_creation_whatever_follows(fs):
    def stat(form):
        return run("stat", "-c", form, fs / "file").stdout

    require_linux(6, 6)
    with opened(fs / "file") as fd:
        birth = stat("%.9W")
        assert abs(float(birth) - float(stat("%.9Z"))) < 0.1 < float(birth)
        time.sleep(0.02)
        os.write(fd, b"contents")
        assert stat("%.9W %s") == f"{birth.strip()} 8\n"
    os.utime(fs / "file", (1, 2))
    os.mkfifo(fs / "fifo")
    for _ in fs.now_and_after_remount():
        assert stat("%.9W %s %X %Y %h %a") == f"{birth.strip()} 8 1 2 1 644\n"
        assert float(run("stat", "-c", "%.9W", fs / "fifo").stdout) > float(birth)


def names_with_like_hashes(volume, pairs):
    """Pairs of names whose hashes, as docs/format.md defines them, begin with the same 31 bits."""
    xxh3 = ctypes.CDLL("libxxhash.so.0").XXH3_64bits_withSeed
    xxh3.restype = ctypes.c_uint64
    xxh3.argtypes = ctypes.c_char_p, ctypes.c_size_t, ctypes.c_uint64
    identity = uuid.UUID(json.loads(alphafs("info", "--json", volume.path).stdout)["uuid"])
    seed = int.from_bytes(identity.bytes[:8], "little")
    seen, names = {}, []
    for name in map(str, itertools.count()):
        other = seen.setdefault(xxh3(name.encode(), len(name), seed) >> 33, name)
        names += [other, name] if other != name else []
        if len(names) == 2 * pairs:
            return names


@pytest.mark.parametrize("remove", [False, True])
def test_offsets_fit_31_bits_and_tell_apart_names_with_like_hashes(volume, remove):
    names = {*names_with_like_hashes(volume, 5), *(f"plain{index}" for index in range(100))}
    volume.mount()
    for name in names:
        create(volume / name)
    listed, offsets = [], [0]
    while True:  # Each entry from a stream of its own, as the NFS server does.
        with DirectoryStream(volume.root) as stream:
            stream.seek(offsets[-1])
            if not (entry := next(stream, None)):
                break
            offsets.append(stream.tell())
        listed.append(entry[0])
        assert len(listed) <= len(names) + 2
        if remove and entry[0] in names:
            (volume / entry[0]).unlink()
    assert sorted(listed) == sorted([".", "..", *names])
    assert len(set(offsets)) == len(offsets) and 1 << 30 <= max(offsets) < 1 << 31
