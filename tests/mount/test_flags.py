"""chattr(1): immutable and append-only files and directories, and the flag for access times."""

import contextlib
import fcntl
import mmap
import os
import signal
import struct
import subprocess
import sys
from errno import EACCES, ENOTTY, EOPNOTSUPP, EPERM

import pytest

from host import as_user, require_root, run
from syscalls import (EXCHANGE, KEEP_SIZE, PAGE, PUNCH_HOLE, ZERO_RANGE, create, fails, fallocate,
                      noise, opened, renameat2)

ALICE, BOB = 1001, 1002
DATA = noise(2 * PAGE + 100)
APPENDING = os.O_WRONLY | os.O_APPEND
GET_XFLAGS, SET_XFLAGS, X_IMMUTABLE, X_NOATIME = 0x801c581f, 0x401c5820, 0x8, 0x40


@pytest.fixture(autouse=True)
def root():
    require_root()


@pytest.fixture
def file(fs):
    (fs / "file").write_bytes(DATA)
    return fs / "file"


def flags_of(path):
    """The letters of lsattr(1), but for ext4's mark of extents."""
    return "".join(sorted(set(run("lsattr", "-d", path).stdout.split()[0]) - set("-e")))


def refused(*attempts):
    for attempt in attempts:
        with fails(EPERM):
            attempt()


@pytest.mark.parametrize("flag", "ia")
def test_a_protected_file_keeps_its_contents_names_and_attributes(fs, file, flag):
    create(fs / "other")
    os.setxattr(file, "user.kept", b"value")
    run("chattr", f"+{flag}", file)
    for _ in fs.now_and_after_remount():
        assert flags_of(file) == flag
        refused(lambda: os.open(file, os.O_WRONLY), lambda: os.open(file, os.O_RDWR),
                lambda: os.open(file, APPENDING | os.O_TRUNC),
                lambda: os.open(file, os.O_RDONLY | os.O_TRUNC),
                lambda: os.truncate(file, 0), lambda: os.truncate(file, 10 * PAGE),
                file.unlink, lambda: os.link(file, fs / "link"), lambda: file.rename(fs / "new"),
                lambda: os.rename(fs / "other", file),
                lambda: renameat2(fs / "other", file, EXCHANGE),
                lambda: file.chmod(0o600), lambda: os.chown(file, ALICE, -1),
                lambda: os.utime(file, (1, 1)), lambda: os.setxattr(file, "user.new", b""),
                lambda: os.removexattr(file, "user.kept"))
        assert run("touch", "-m", file, check=False).returncode == 1
        assert run("setfacl", "-m", f"u:{ALICE}:r", file, check=False).returncode == 1
        assert file.read_bytes() == DATA
    run("chattr", f"-{flag}", file)
    file.write_bytes(b"new")
    file.unlink()


def test_an_immutable_file_cannot_be_appended_to_touched_or_given_other_flags(file):
    run("chattr", "+i", file)
    refused(lambda: os.open(file, APPENDING), lambda: os.utime(file))
    assert "not permitted" in run("chattr", "+A", file, check=False).stderr
    run("chattr", "-i", "+A", file)
    assert flags_of(file) == "A"


def test_an_old_descriptor_cannot_change_an_immutable_file(fs, file):
    (fs / "source").write_bytes(b"x" * PAGE)
    with opened(file) as fd, opened(fs / "source") as source:
        os.pwrite(fd, b"before", 0)
        run("chattr", "+i", file)
        refused(lambda: os.pwrite(fd, b"after", 0), lambda: os.pwrite(fd, b"after", len(DATA)),
                lambda: os.pwrite(fd, b"x" * PAGE, PAGE), lambda: os.ftruncate(fd, 0),
                lambda: fallocate(fd, 0, 0, 9 * PAGE), lambda: fallocate(fd, PUNCH_HOLE, 0, PAGE),
                lambda: os.copy_file_range(source, fd, PAGE))
        assert os.pread(fd, 9 * PAGE, 0) == b"before" + DATA[6:]
        os.fsync(fd)
    for _ in fs.now_and_after_remount():
        assert file.read_bytes() == b"before" + DATA[6:]


def test_an_append_that_the_kernel_has_accepted_is_kept_in_an_immutable_file(fs, file):
    """sendfile(2) stands in for a write(2) that waits for the inode's lock while chattr has it."""
    (fs / "source").write_bytes(b"tail")
    added = b""
    with opened(file) as fd, opened(fs / "source") as source:
        os.lseek(fd, 0, os.SEEK_END)
        run("chattr", "+i", file)
        with contextlib.suppress(PermissionError):
            added = b"tail"[:os.sendfile(fd, source, 0, 4)]
        os.fsync(fd)
    for _ in fs.now_and_after_remount():
        assert file.read_bytes() == DATA + added


def test_an_old_mapping_keeps_its_earlier_stores_and_makes_no_more(fs, file):
    """ext4 stops the store with SIGBUS. alphafs learns of it later, and then refuses the page."""
    script = """if True:
        import mmap, subprocess, sys
        with open(sys.argv[1], "r+b") as file, mmap.mmap(file.fileno(), 0) as memory:
            memory[:6] = b"before"
            subprocess.run(["chattr", "+i", sys.argv[1]], check=True)
            memory[:5] = b"after"
            memory.flush()
    """
    result = run(sys.executable, "-c", script, file, check=False)
    assert result.returncode == -signal.SIGBUS or "PermissionError" in result.stderr
    for _ in fs.now_and_after_remount():
        assert file.read_bytes() == b"before" + DATA[6:]


def test_an_append_only_file_grows_and_can_be_touched(fs, file):
    os.utime(file, (1, 1))
    run("chattr", "+a", file)
    more = [noise(size, size) for size in (1, 300, 5 * PAGE, 40 * PAGE + 7, 9)]
    with opened(file, APPENDING) as fd:
        for part in more:
            os.write(fd, part)
            assert file.read_bytes().endswith(part)
        fallocate(fd, KEEP_SIZE, 0, 100 * PAGE)
        refused(lambda: os.ftruncate(fd, 0), lambda: fallocate(fd, PUNCH_HOLE, 0, PAGE),
                lambda: fallocate(fd, ZERO_RANGE, 0, PAGE))
        os.fsync(fd)
    for _ in fs.now_and_after_remount():
        assert file.read_bytes() == DATA + b"".join(more)
        assert (written := file.stat().st_mtime) > 1
    os.utime(file)
    assert file.stat().st_mtime >= written


def test_an_appending_descriptor_cannot_be_made_to_overwrite(fs, file):
    run("chattr", "+a", file)
    with opened(file, os.O_RDWR | os.O_APPEND) as fd:
        with fails(EPERM):
            fcntl.fcntl(fd, fcntl.F_SETFL, 0)
            os.pwrite(fd, b"over", 0)
        with fails(EACCES, EPERM), mmap.mmap(fd, 0) as memory:
            memory[:4] = b"over"
            memory.flush()
        with contextlib.suppress(PermissionError):  # Which close(2) might report again.
            os.fsync(fd)
    for _ in fs.now_and_after_remount():
        assert file.read_bytes() == DATA


def test_a_descriptor_from_before_the_append_only_flag_writes_anywhere(fs, file):
    with opened(file) as fd, mmap.mmap(fd, 0) as memory:
        run("chattr", "+a", file)
        os.pwrite(fd, b"one", 0)
        memory[PAGE:PAGE + 3] = b"two"
        memory.flush()
    for _ in fs.now_and_after_remount():
        assert file.read_bytes() == b"one" + DATA[3:PAGE] + b"two" + DATA[PAGE + 3:]


@pytest.mark.parametrize("flag", "ia")
def test_a_protected_directory_keeps_its_entries_but_not_their_contents(fs, flag):
    directory = fs / "directory"
    (directory / "sub").mkdir(parents=True)
    create(directory / "old")
    create(fs / "outside")
    run("chattr", f"+{flag}", directory)
    refused((directory / "old").unlink, (directory / "sub").rmdir, directory.rmdir,
            lambda: os.rename(directory / "old", fs / "out"), lambda: directory.rename(fs / "new"),
            lambda: os.rename(directory / "old", directory / "renamed"),
            lambda: os.rename(fs / "outside", directory / "old"), lambda: directory.chmod(0o700))
    additions = [lambda: create(directory / "new"), (directory / "dir").mkdir,
                 lambda: os.symlink("old", directory / "symlink"),
                 lambda: os.link(fs / "outside", directory / "link"),
                 lambda: os.close(os.open(directory, os.O_TMPFILE | os.O_RDWR)),
                 lambda: os.rename(fs / "outside", directory / "moved")]
    if flag == "i":
        refused(*additions)
    else:
        for add in additions:
            add()
        assert flags_of(directory / "new") == flags_of(directory / "dir") == ""
    (directory / "old").write_bytes(b"changed")
    create(directory / "sub/file")
    assert len(os.listdir(directory)) == (2 if flag == "i" else 7)


def test_the_flag_for_access_times_is_obeyed_and_inherited(fs):
    (fs / "quiet").mkdir()
    run("chattr", "+Ad", fs / "quiet")
    (fs / "quiet/sub").mkdir()
    paths = [fs / "usual", fs / "quiet/sub/file", fs / "quiet/sub"]
    for path in paths[:2]:
        path.write_bytes(DATA)
    for path in paths:
        os.utime(path, (1, 2))
    fs.remount()
    assert [flags_of(path) for path in paths] == ["", "Ad", "Ad"]
    for path in paths:
        os.listdir(path) if path.is_dir() else path.read_bytes()
    assert [path.stat().st_atime == 1 for path in paths] == [False, True, True]


def test_the_owner_sets_flags_and_only_a_capability_protects_or_releases(file):
    def chattr(user, change):
        return subprocess.run(["chattr", change, file], user=user, capture_output=True).returncode

    os.chown(file, ALICE, ALICE)
    file.chmod(0o666)
    assert [chattr(BOB, "+A"), chattr(ALICE, "+A"), chattr(ALICE, "+i"), chattr(ALICE, "+a")] == [
        1, 0, 1, 1]
    run("chattr", "+a", file)
    assert chattr(ALICE, "-a") == 1
    assert run("setpriv", "--bounding-set=-linux_immutable", "chattr", "-a", file,
               check=False).returncode == 1

    def set_with_either_width():
        with opened(file, os.O_RDONLY) as fd:
            for command in 0x40046602, 0x40086602:
                with fails(EPERM, ENOTTY):
                    fcntl.ioctl(fd, command, bytes(8))

    as_user(BOB, set_with_either_width)
    assert flags_of(file) == "Aa"


def test_the_flags_show_through_the_ioctls_of_xfs_too(file):
    with opened(file, os.O_RDONLY) as fd:
        fcntl.ioctl(fd, SET_XFLAGS, struct.pack("I24x", X_IMMUTABLE | X_NOATIME))
        assert flags_of(file) == "Ai"
        run("chattr", "-i", file)
        assert struct.unpack("I24x", fcntl.ioctl(fd, GET_XFLAGS, bytes(28))) == (X_NOATIME,)


def test_other_flags_and_ioctls_are_refused(mounted):
    create(mounted / "file")
    for flag in "CcSs":
        assert os.strerror(EOPNOTSUPP) in run("chattr", f"+A{flag}", mounted / "file",
                                              check=False).stderr
    assert flags_of(mounted / "file") == ""
    assert run("chattr", "+i", mounted / ".alphafs/control", check=False).returncode == 1
    with opened(mounted / "file") as fd, fails(ENOTTY):
        os.get_terminal_size(fd)


def test_flags_work_in_format_1_and_a_synced_one_survives_a_crash(format1):
    format1.mount(commit=0, dirty_expire=0)
    (format1 / "file").write_bytes(DATA)
    (format1 / "directory").mkdir()
    run("chattr", "+i", format1 / "file")
    run("sync", format1 / "directory")
    format1.crash_and_mount()
    assert (flags_of(format1 / "file"), (format1 / "file").read_bytes()) == ("i", DATA)
