"""Timestamps and extended attributes."""

import mmap
import os
import time
from errno import EEXIST, ENODATA, EPERM

import pytest

from host import MIB, NOBODY, as_user, require_root, shell
from syscalls import (EXCHANGE, PAGE, PUNCH_HOLE, create, fails, fallocate, fsync, noise, opened,
                      renameat2)
from trees import describe

SECOND = 10**9
LONG_AGO = 1_000_000_000 * SECOND + 123_456_789
TICK = 0.025  # Longer than a step of the kernel's coarse clock.


def times(path):
    status = os.lstat(path)
    return {"a": status.st_atime_ns, "m": status.st_mtime_ns, "c": status.st_ctime_ns}


def on_file(action):
    def act(path):
        with opened(path) as fd:
            action(fd)
    return act


def store_through_mapping(fd):
    with mmap.mmap(fd, 1) as shared:
        shared[0] = 1
        shared.flush()


def assert_times_survive(fs, moments):
    for moment in moments:
        (fs / f"file{moment}").write_bytes(b"data")
        (fs / f"dir{moment}").mkdir()
        (fs / f"link{moment}").symlink_to("nowhere")
    paths = [(fs / f"{kind}{moment}", moment) for kind in ("file", "dir", "link")
             for moment in moments]
    for path, moment in paths:
        os.utime(path, ns=(moment - 1, moment), follow_symlinks=False)
    for _ in fs.now_and_after_remount():
        for path, moment in paths:
            assert (times(path)["a"], times(path)["m"]) == (moment - 1, moment)


def test_times_keep_their_nanoseconds_before_1970_and_after_2038(fs):
    assert_times_survive(fs, [0, 1, -1, LONG_AGO, -LONG_AGO, 2**31 * SECOND, 2**33 * SECOND + 7])


def test_times_cover_the_whole_range_of_timespec(volume, mode):
    # The kernel drops the nanoseconds of the very first and last second.
    assert_times_survive(volume.mount(kernel_cache=mode),
                         [(-2**63 + 1) * SECOND + 1, (2**63 - 1) * SECOND - 1])


def test_each_operation_sets_the_times_that_it_should(fs):
    # Each acts on a file in a directory of its own: (action, the file's times, the directory's).
    operations = {
        "write": (on_file(lambda fd: os.write(fd, b"x")), "mc", ""),
        "empty write": (on_file(lambda fd: os.write(fd, b"")), "", ""),
        "mapped write": (on_file(store_through_mapping), "mc", ""),
        "fsync": (fsync, "", ""),
        "truncate": (lambda path: os.truncate(path, 1), "mc", ""),
        "ftruncate to the same size": (on_file(lambda fd: os.ftruncate(fd, PAGE)), "mc", ""),
        "O_TRUNC": (lambda path: path.write_bytes(b""), "mc", ""),
        "fallocate": (on_file(lambda fd: fallocate(fd, 0, 0, MIB)), "mc", ""),
        "punch": (on_file(lambda fd: fallocate(fd, PUNCH_HOLE, 0, PAGE)), "mc", ""),
        "chmod": (lambda path: os.chmod(path, 0o600), "c", ""),
        "chown": (lambda path: os.chown(path, os.getuid(), -1), "c", ""),
        "touch": (os.utime, "amc", ""),
        "setxattr": (lambda path: os.setxattr(path, "user.new", b""), "c", ""),
        "removexattr": (lambda path: os.removexattr(path, "user.old"), "c", ""),
        "link": (lambda path: os.link(path, path.with_name("third")), "c", "mc"),
        "unlink": (lambda path: path.with_name("second").unlink(), "c", "mc"),
        "rename": (lambda path: path.with_name("second").rename(path.with_name("x")), "c", "mc"),
        "replace": (lambda path: path.with_name("other").rename(path.with_name("second")),
                    "c", "mc"),
        "exchange": (lambda path: renameat2(path.with_name("other"), path.with_name("second"),
                                            EXCHANGE), "c", "mc"),
        "mkdir": (lambda path: path.with_name("dir").mkdir(), "", "mc"),
    }
    for name in operations:
        (fs / name).mkdir()
        (fs / name / "file").write_bytes(noise(PAGE))
        os.setxattr(fs / name / "file", "user.old", b"")
        os.link(fs / name / "file", fs / name / "second")
        create(fs / name / "other")

    def all_times():
        return {name: [times(fs / name / "file"), times(fs / name)] for name in operations}

    def changed(old, new):
        return "".join(kind for kind in "amc" if new[kind] > old[kind])

    before = all_times()
    time.sleep(TICK)
    for name, (action, *_) in operations.items():
        action(fs / name / "file")
    after = all_times()
    actual = {name: list(map(changed, before[name], after[name])) for name in operations}
    actual["mapped write"][0] = actual["mapped write"][0].lstrip("a")  # POSIX allows either.
    assert actual == {name: expected for name, (_, *expected) in operations.items()}
    fs.remount()
    assert all_times() == after


def test_a_new_file_is_stamped_with_the_present(fs):
    start = time.time_ns() - int(TICK * SECOND)
    create(fs / "file")
    end = time.time_ns()
    for _ in fs.now_and_after_remount():
        assert all(start <= moment <= end for moment in times(fs / "file").values())


@pytest.mark.parametrize("option, first, second", [
    ("relatime", True, False), ("noatime", False, False), ("strictatime", True, True)])
def test_reading_sets_the_access_time_as_the_mount_option_says(volume, option, first, second):
    def read_all():
        time.sleep(TICK)
        (volume / "file").read_bytes()
        os.listdir(volume / "dir")
        os.readlink(volume / "link")
        volume.remount()
        return [times(volume / name)["a"] for name in ("file", "dir", "link")]

    volume.mount(**{option: True})
    shell("echo data >file; mkdir dir; ln -s file link; touch -ahd @1 file dir link",
          cwd=volume.root)
    volume.remount()
    once, twice = read_all(), read_all()
    assert [moment > SECOND for moment in once] == [first] * 3
    assert [new > old for old, new in zip(once, twice)] == [second] * 3


def test_a_copied_mtime_outlasts_write_back_and_cleaning(new_volume, mode, scratch):
    volume = new_volume().format(size="32M").mount(kernel_cache=mode, cache_size="2M", alpha=16)
    (scratch / "file").write_bytes(noise(100_000))
    os.utime(scratch / "file", ns=(LONG_AGO, LONG_AGO))
    with opened(volume / "churn") as churn, opened(volume / "open") as fd:
        os.write(churn, noise(100_000))
        shell(f"cp -p {scratch}/file copied; tar -C {scratch} --posix -c file | tar -x",
              cwd=volume.root)
        os.write(fd, noise(100_000))
        os.utime(fd, ns=(LONG_AGO, LONG_AGO))
        volume.control("flush")
        for _ in range(40):
            os.pwrite(churn, noise(MIB), 0)
            os.fsync(churn)
    volume.control("clean")
    assert volume.stats()["ftl.cleaner_bytes"] >= 200_000
    for _ in volume.now_and_after_remount():
        assert [times(volume / name)["m"] for name in ("copied", "file", "open")] == [LONG_AGO] * 3


def test_an_mtime_that_was_set_outlasts_earlier_stores_to_a_mapping(fs):
    with opened(fs / "file") as fd:
        os.ftruncate(fd, 3 * PAGE)
        with mmap.mmap(fd, 3 * PAGE) as shared:
            shared[:] = noise(3 * PAGE)
            os.utime(fd, ns=(LONG_AGO, LONG_AGO))
    for _ in fs.now_and_after_remount():
        assert times(fs / "file")["m"] == LONG_AGO
        assert (fs / "file").read_bytes() == noise(3 * PAGE)


def test_extended_attributes_are_set_replaced_and_removed(fs):
    create(fs / "file")
    (fs / "dir").mkdir()
    expected = {"user.empty": b"", "user.binary": noise(2000), "user.a": b"new", "user.a.b": b"\0"}
    for path in (fs / "file", fs / "dir", fs.root):
        for name, value in {**expected, "user.a": b"old", "user.gone": b"x"}.items():
            os.setxattr(path, name, value, os.XATTR_CREATE)
        os.setxattr(path, "user.a", b"new", os.XATTR_REPLACE)
        os.removexattr(path, "user.gone")
    for _ in fs.now_and_after_remount():
        for path in (fs / "file", fs / "dir", fs.root):
            with fails(EEXIST):
                os.setxattr(path, "user.a", b"", os.XATTR_CREATE)
            with fails(ENODATA):
                os.setxattr(path, "user.gone", b"", os.XATTR_REPLACE)
            with fails(ENODATA):
                os.getxattr(path, "user.gone")
            with fails(ENODATA):
                os.removexattr(path, "user.gone")
            assert describe(path)["xattrs"] == expected
    (fs / "file").unlink()
    create(fs / "file")
    assert os.listxattr(fs / "file") == []


def test_trusted_attributes_are_for_root_alone(fs):
    require_root()
    create(fs / "file")
    (fs / "link").symlink_to("file")
    os.setxattr(fs / "file", "user.open", b"1")
    os.setxattr(fs / "file", "trusted.secret", b"2")
    os.setxattr(fs / "link", "trusted.secret", b"3", follow_symlinks=False)
    with fails(EPERM):
        os.setxattr(fs / "link", "user.open", b"", follow_symlinks=False)
    for _ in fs.now_and_after_remount():
        assert describe(fs / "file")["xattrs"] == {"user.open": b"1", "trusted.secret": b"2"}
        assert describe(fs / "link")["xattrs"] == {"trusted.secret": b"3"}
        assert as_user(NOBODY, lambda: os.listxattr(fs / "file")) == ["user.open"]
