"""Changes that survive the daemon's death although the program has not synced them."""

import os
import signal
import time

import pytest

from host import MIB, wait_until
from syscalls import PUNCH_HOLE, create, fallocate, fsync, noise, opened
from trees import assert_content, snapshot
from volume import UNWRITTEN


def through_descriptor(change, flags=os.O_RDWR):
    def run(path):
        with opened(path, flags) as fd:
            change(fd)
    return run


NAME_CHANGES = {
    "create": lambda path: create(path.with_name("new")),
    "mkdir": lambda path: path.with_name("new").mkdir(),
    "symlink": lambda path: path.with_name("new").symlink_to("target"),
    "link": lambda path: os.link(path, path.with_name("new")),
    "rename": lambda path: path.rename(path.with_name("new")),
    "unlink": os.unlink,
}
FILE_CHANGES = {
    "write": through_descriptor(lambda fd: os.write(fd, b"changed")),
    "truncate": lambda path: os.truncate(path, 3),
    "ftruncate": through_descriptor(lambda fd: os.ftruncate(fd, 100_000)),
    "O_TRUNC": through_descriptor(lambda fd: None, os.O_WRONLY | os.O_TRUNC),
    "punch": through_descriptor(lambda fd: fallocate(fd, PUNCH_HOLE, 0, 4)),
    "chmod": lambda path: os.chmod(path, 0o600),
    "utime": lambda path: os.utime(path, (1, 2)),
    "setxattr": lambda path: os.setxattr(path, "user.new", b"value"),
    "removexattr": lambda path: os.removexattr(path, "user.old"),
}


@pytest.mark.parametrize("option, changes", [("dirsync", NAME_CHANGES),
                                             ("sync", NAME_CHANGES | FILE_CHANGES)],
                         ids=["dirsync", "sync"])
def test_the_option_makes_each_change_durable(new_volume, mode, option, changes):
    volume = new_volume().format(size="32M").mount(kernel_cache=mode, **UNWRITTEN, **{option: True})
    for name, change in changes.items():
        (volume / name).mkdir()
        path = volume / name / "file"
        path.write_bytes(b"old content")
        os.setxattr(path, "user.old", b"value")
        fsync(volume.root)
        change(path)
        extra = ["st_mtime_ns"] if name == "utime" else []
        expected = snapshot(volume / name, extra)
        assert snapshot(volume.crash_and_mount() / name, extra) == expected, name


@pytest.mark.parametrize("emptied_by", ["open", "ftruncate", "truncate"])
def test_a_file_that_is_emptied_and_rewritten_is_not_left_empty(volume, mode, emptied_by):
    volume.mount(kernel_cache=mode, **UNWRITTEN)
    (volume / "conf").write_bytes(b"old")
    fsync(volume / "conf")
    if emptied_by == "truncate":
        os.truncate(volume / "conf", 0)
    with opened(volume / "conf", os.O_WRONLY | (os.O_TRUNC if emptied_by == "open" else 0)) as fd:
        if emptied_by == "ftruncate":
            os.ftruncate(fd, 0)
        os.write(fd, b"new")
    wait_until(lambda: volume.stats()["fs.open_files"] == 0, "the daemon has heard of the close")
    create(volume / "other")
    fsync(volume / "other")  # This makes the truncation durable, as the commit deadline would.
    assert_content(volume.crash_and_mount() / "conf", b"new")


def test_an_fsync_covers_a_rewritten_file_that_was_closed_just_before(volume, mode):
    volume.mount(kernel_cache=mode, **UNWRITTEN)
    for lap in range(12):
        (volume / "conf").write_bytes(b"old")
        other = os.open(volume / "other", os.O_WRONLY | os.O_CREAT)
        (volume / "conf").write_bytes(noise(MIB, lap))
        os.fsync(other)
        volume.daemon.signal(signal.SIGKILL)
        os.closerange(other, other + 1)  # Unlike close, this ignores a mount that has died.
        assert_content(volume.crash_and_mount() / "conf", noise(MIB, lap))


def test_the_deadlines_hold_on_a_mount_that_has_gone_to_sleep(volume):
    volume.mount(commit=0.2, dirty_expire=0.5, machine_memory="512M")
    assert volume.stats()["memory.limit_bytes"] == 512 * MIB
    with opened(volume / "file", os.O_WRONLY | os.O_CREAT) as fd:
        for change in (lambda: os.write(fd, b"first"), lambda: os.write(fd, b", second"),
                       lambda: os.fchmod(fd, 0o604)):
            os.fsync(fd)
            time.sleep(3.5 if os.fstat(fd).st_size == 5 else 0.3)  # The cache dozes after 3 s.
            flushes = volume.stats()["ftl.device_flushes"]
            change()
            wait_until(lambda: volume.stats()["ftl.device_flushes"] > flushes, "a deadline comes")
    root = volume.crash_and_mount()
    assert_content(root / "file", b"first, second")
    assert (root / "file").stat().st_mode & 0o777 == 0o604


def test_closing_a_new_file_writes_nothing(volume, mode):
    volume.mount(kernel_cache=mode, **UNWRITTEN)
    (volume / "file").write_bytes(b"data")
    wait_until(lambda: volume.stats()["fs.open_files"] == 0, "the daemon has heard of the close")
    assert volume.stats()["ftl.user_pages"] == 0
