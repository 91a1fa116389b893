"""Listing directories, also while they change, and directories that are large."""

import itertools
import os
import stat
from pathlib import Path

import pytest

from host import MIB, shell, wait_until
from syscalls import DirectoryStream, create, free_bytes, used_inodes
from trees import snapshot


def populate(directory, count):
    names = [f"entry-{index}" for index in range(count)]
    directory.mkdir()
    for name in names:
        os.mknod(f"{directory}/{name}")
    return names


def names_in(stream):
    return (name for name, _, _ in stream if name not in (".", ".."))


def resident_bytes(pid):
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def test_a_listing_agrees_with_stat(fs):
    directory = fs / "dir"
    populate(directory, 300)
    (directory / "dir").mkdir()
    (directory / "link").symlink_to("nowhere")
    (directory / "file").write_bytes(b"12345")
    os.mkfifo(directory / "fifo")
    for _ in fs.now_and_after_remount():
        with DirectoryStream(directory) as stream:
            entries = list(stream)
        assert len(entries) == len({name for name, _, _ in entries}) == 306
        for name, ino, kind in entries:
            status = os.lstat(f"{directory}/{name}")
            assert (ino, kind) == (status.st_ino, stat.S_IFMT(status.st_mode)), name
        assert (directory / "file").stat().st_size == 5


def test_a_listing_does_not_undo_what_an_open_file_has_been_given(fs):
    with open(fs / "file", "wb", buffering=0) as file:
        for size in range(1000, 6000, 1000):
            file.write(bytes(1000))
            create(fs / str(size))
            sizes = {entry.name: entry.stat().st_size for entry in os.scandir(fs.root)}
            assert sizes["file"] == size
    for _ in fs.now_and_after_remount():
        assert (fs / "file").stat().st_size == 5000


def test_unlinking_while_reading_meets_each_name_once(fs):
    names = populate(fs / "dir", 20_000)
    seen = []
    with DirectoryStream(fs / "dir") as stream:
        for name in names_in(stream):
            seen.append(name)
            os.unlink(f"{fs.root}/dir/{name}")
        stream.rewind()
        assert list(names_in(stream)) == []
    assert sorted(seen) == sorted(names)
    (fs / "dir").rmdir()
    for _ in fs.now_and_after_remount():
        assert os.listdir(fs.root) == []


def test_names_that_stay_are_listed_once_whatever_comes_and_goes(fs):
    directory = fs / "dir"
    names = populate(directory, 2000)
    staying, leaving = names[::2], names[1::2]
    seen = []
    with DirectoryStream(directory) as stream:
        for name in names_in(stream):
            seen.append(name)
            if leaving:
                os.rename(directory / leaving.pop(), directory / f"new-{len(leaving)}")
                create(directory / "temporary")
                os.rename(directory / "temporary", directory / staying[-len(leaving)])
        assert sorted(name for name in seen if name in set(staying)) == sorted(staying)
        stream.rewind()
        listed = sorted(names_in(stream))
    assert listed == sorted(staying + [f"new-{index}" for index in range(1000)])
    for _ in fs.now_and_after_remount():
        assert sorted(os.listdir(directory)) == listed


def test_a_position_in_a_directory_stays_valid(fs):
    populate(fs / "dir", 1500)
    with DirectoryStream(fs / "dir") as stream:
        before = list(itertools.islice(names_in(stream), 700))
        position = stream.tell()
        after = list(names_in(stream))
    for name in before[100:]:
        (fs / "dir" / name).unlink()
    for _ in fs.now_and_after_remount():
        with DirectoryStream(fs / "dir") as stream:
            stream.seek(position)
            assert list(names_in(stream)) == after


def test_tools_that_walk_the_root_never_meet_the_control_directory(fs, scratch):
    shell("mkdir -p a/b .hidden; echo pid >a/b/file; ln -s a link", cwd=fs.root)
    for _ in fs.now_and_after_remount():
        os.path.exists(fs / ".alphafs/stats")  # Now the kernel knows of it.
        listing = shell(f"tar -c . | tar -t; rsync -av ./ {scratch}/copy; grep -r pid .; find .; "
                        "ls -aR; du -a", cwd=fs.root).stdout
        assert "a/b/file" in listing and ".alphafs" not in listing
        assert snapshot(scratch / "copy") == snapshot(fs.root)
    shell("shopt -s dotglob; rm -rf *", cwd=fs.root)
    for _ in fs.now_and_after_remount():
        assert os.listdir(fs.root) == []


@pytest.mark.parametrize("count", [
    1000, pytest.param(200_000, marks=[pytest.mark.long, pytest.mark.timeout(3600)])])
def test_memory_levels_off_and_space_returns_as_files_come_and_go(new_volume, mode, count):
    volume = new_volume().format(size="2G").mount(kernel_cache=mode)
    empty = free_bytes(volume.root), used_inodes(volume.root)
    resident = []
    for lap in range(5):
        paths = [f"{volume.root}/{lap}-{index}" for index in range(count)]
        for path in paths:
            with open(path, "wb", buffering=0) as file:
                file.write(b"data")
        assert used_inodes(volume.root) == empty[1] + count
        assert all(os.stat(path).st_size == 4 for path in paths)
        for path in paths:
            os.unlink(path)
        wait_until(lambda: (free_bytes(volume.root), used_inodes(volume.root)) == empty,
                   "the space is back")
        resident.append(resident_bytes(volume.daemon.pid))
    print("resident MiB after each lap:", [size // MIB for size in resident])
    if count >= 200_000:  # With fewer, the map's buffers are still filling.
        assert resident[-1] <= 1.1 * max(resident[:3])
    volume.remount()
    assert (free_bytes(volume.root), used_inodes(volume.root)) == empty


@pytest.mark.long
@pytest.mark.timeout(3600)
def test_a_directory_holds_a_million_entries(new_volume):
    volume = new_volume().format(size="4G").mount()
    names = populate(volume / "dir", 1_000_000)
    volume.remount()
    assert sorted(os.listdir(volume / "dir")) == sorted(names)
    assert all(os.path.isfile(volume / "dir" / name) for name in names[::997])
    shell("rm -r dir", cwd=volume.root, timeout=1800)
    for _ in volume.now_and_after_remount():
        assert os.listdir(volume.root) == []
