"""Each limit in docs/limits.md can be reached, and gives its errno beyond that."""

import os
import struct
from errno import (E2BIG, EEXIST, EFBIG, EINVAL, EMLINK, ENAMETOOLONG, ENOSPC, EOPNOTSUPP, EPERM,
                   ERANGE)

import pytest

from host import KIB, MIB, wait_until
from syscalls import (COLLAPSE_RANGE, INSERT_RANGE, KEEP_SIZE, PAGE, PUNCH_HOLE, allocated, create,
                      data_ranges, fails, fallocate, noise, opened)
from trees import assert_content

LARGEST_FILE = 2**63 - 1


def test_a_name_has_up_to_255_bytes_and_a_link_target_4095(fs):
    longest, too_long = fs / ("n" * 255), fs / ("n" * 256)
    longest.symlink_to("t" * 4095)
    create(fs / "file")
    for _ in fs.now_and_after_remount():
        assert os.statvfs(fs.root).f_namemax == 255
        assert os.readlink(longest) == "t" * 4095
        for attempt in [create, os.mkdir, os.mkfifo, os.lstat, os.unlink, os.rmdir,
                        (fs / "file").rename, lambda path: os.link(fs / "file", path),
                        lambda _: (fs / "link").symlink_to("t" * 4096)]:
            with fails(ENAMETOOLONG):
                attempt(too_long)


def test_a_tree_can_be_deeper_than_a_path_is_long(fs):
    def descend(step):
        fd = os.open(fs.root, os.O_RDONLY)
        for _ in range(300):
            step(fd)
            parent, fd = fd, os.open("d" * 100, os.O_RDONLY, dir_fd=fd)
            os.close(parent)
        ino = os.fstat(fd).st_ino
        os.close(fd)
        return ino

    deepest = descend(lambda fd: os.mkdir("d" * 100, dir_fd=fd))
    fs.remount()
    assert descend(os.listdir) == deepest


def test_a_file_reaches_the_largest_offset(volume, mode):
    volume.mount(kernel_cache=mode)
    with opened(volume / "file") as fd:
        assert os.pwrite(fd, b"end", LARGEST_FILE - 3) == 3
        with fails(EINVAL):
            os.pwrite(fd, b"x", LARGEST_FILE)
        with fails(EFBIG):
            fallocate(fd, KEEP_SIZE, LARGEST_FILE, 1)
    for _ in volume.now_and_after_remount():
        with opened(volume / "file", os.O_RDWR | os.O_APPEND) as fd:
            assert (os.fstat(fd).st_size, allocated(fd)) == (LARGEST_FILE, PAGE)
            assert os.pread(fd, 5, LARGEST_FILE - 5) == b"\0\0end"
            with fails(EFBIG):
                os.write(fd, b"x")
            assert data_ranges(fd) == [(2**63 - PAGE, LARGEST_FILE)]
    with opened(volume / "file") as fd:
        fallocate(fd, PUNCH_HOLE, 0, LARGEST_FILE)
        assert os.pread(fd, 5, LARGEST_FILE - 5) == bytes(5)


@pytest.mark.long
def test_a_file_has_up_to_65000_names(mounted):
    create(mounted / "file")
    for index in range(64_999):
        os.link(mounted / "file", f"{mounted.root}/{index}")
    for _ in mounted.now_and_after_remount():
        assert (mounted / "file").stat().st_nlink == 65_000
        with fails(EMLINK):
            os.link(mounted / "file", mounted / "one more")


@pytest.mark.long
@pytest.mark.timeout(600)
def test_format_1_has_an_inode_for_every_256_bytes_and_all_can_be_subdirectories(new_volume):
    volume = new_volume().format_1(size="20M").mount()
    space = os.statvfs(volume.root)
    assert (space.f_files, space.f_ffree) == (20 * MIB // 256, 20 * MIB // 256 - 1)
    for index in range(space.f_ffree):
        os.mkdir(f"{volume.root}/{index}")
    for _ in volume.now_and_after_remount():
        assert volume.root.stat().st_nlink == space.f_ffree + 2
        with fails(ENOSPC):
            create(volume / "one more")
    (volume / "0").rmdir()
    wait_until(lambda: os.statvfs(volume.root).f_ffree == 1, "the inode is free")
    create(volume / "one more")


def test_subdirectories_can_take_all_the_space(new_volume):
    volume = new_volume().format(size="20M").mount()
    with fails(ENOSPC):
        for count in range(os.statvfs(volume.root).f_ffree):
            os.mkdir(f"{volume.root}/{count}")
    for _ in volume.now_and_after_remount():
        assert volume.root.stat().st_nlink == count + 2 > 10_000
        assert os.statvfs(volume.root).f_bavail == 0
    for index in range(count // 2):
        os.rmdir(f"{volume.root}/{index}")
    create(volume / "one more")


def test_extended_attributes_have_limits_of_name_value_and_sum(mounted):
    file, name = mounted / "file", "user." + "n" * 250
    create(file)
    os.setxattr(file, name, noise(64 * KIB))
    rest = 128 * KIB - 64 * KIB - 2 * (len(name) + 1) - 2 * (len("user.rest") + 1)
    os.setxattr(file, "user.rest", noise(rest))
    for _ in mounted.now_and_after_remount():
        for code, *attribute in [(ERANGE, name + "n", b""), (E2BIG, name, noise(64 * KIB + 1)),
                                 (ENOSPC, "user.rest", noise(rest + 1)), (ENOSPC, "user.a", b""),
                                 (EOPNOTSUPP, "other.a", b""), (EINVAL, "user.", b"")]:
            with fails(code):
                os.setxattr(file, *attribute)
        assert os.getxattr(file, name) == noise(64 * KIB)
        assert os.getxattr(file, "user.rest") == noise(rest)


def test_as_many_extended_attributes_as_fit_can_be_listed_and_go_with_their_file(mounted):
    create(mounted / "file")
    names = [f"user.{index:0250}" for index in range(256)]
    for name in names:
        os.setxattr(mounted / "file", name, b"")
    with fails(ENOSPC):
        os.setxattr(mounted / "file", "user.a", b"")
    for _ in mounted.now_and_after_remount():
        assert sorted(os.listxattr(mounted / "file")) == names
    (mounted / "file").unlink()


def test_a_mode_that_is_not_supported_is_refused_and_the_others_go_on_working(mounted):
    (mounted / "file").write_bytes(noise(4 * PAGE))
    with opened(mounted / "file") as fd:
        for how in (COLLAPSE_RANGE, INSERT_RANGE):
            with fails(EOPNOTSUPP):
                fallocate(fd, how, 0, PAGE)
        fallocate(fd, PUNCH_HOLE, 0, 1)
    assert_content(mounted / "file", b"\0" + noise(4 * PAGE)[1:])


def test_an_acl_has_as_many_entries_as_fit_in_a_page(mounted):
    def acl(entries):
        users = [(0x02, 1000 + index) for index in range(entries - 4)]
        tags = [(0x01, -1), *users, (0x04, -1), (0x10, -1), (0x20, -1)]
        return b"\2\0\0\0" + b"".join(struct.pack("<HHi", tag, 6, who) for tag, who in tags)

    most = (os.sysconf("SC_PAGE_SIZE") - 4) // 8
    create(mounted / "file")
    os.setxattr(mounted / "file", "system.posix_acl_access", acl(most))
    for _ in mounted.now_and_after_remount():
        with fails(E2BIG):
            os.setxattr(mounted / "file", "system.posix_acl_access", acl(most + 1))
        assert os.getxattr(mounted / "file", "system.posix_acl_access") == acl(most)


def test_the_control_directorys_name_is_taken_in_the_root_only(mounted):
    (mounted / "dir/.alphafs").mkdir(parents=True)
    with fails(EEXIST):
        (mounted / ".alphafs").mkdir()
    for old, new in [(".alphafs", "moved"), ("dir", ".alphafs")]:
        with fails(EPERM):
            os.rename(mounted / old, mounted / new)
    for _ in mounted.now_and_after_remount():
        assert os.listdir(mounted / "dir") == [".alphafs"]
