"""Links, renames, special files, and files without a name."""

import json
import os
import socket
import stat
from errno import EEXIST, EINVAL, EISDIR, ENOENT, ENOTDIR, ENOTEMPTY, EPERM

from host import MIB, require_root, shell, wait_until
from syscalls import (EXCHANGE, NOREPLACE, PUNCH_HOLE, DirectoryStream, create, fails, fallocate,
                      free_bytes, fsync, link_descriptor, noise, opened, renameat2, used_inodes)
from trees import assert_content, snapshot

ODD_NAMES = [b"\xff\xfe", b"caf\xe9", b"line\nbreak", b'"quoted"', b"it's", b"back\\slash", b" ",
             b"-", b"...", b"\x01\x7f", "é".encode(), "e\u0301".encode(), b"Case", b"case",
             b"\xff" * 255]


def links(path):
    return os.lstat(path).st_nlink


def parent_of(directory):
    with DirectoryStream(directory) as stream:
        return next(ino for name, ino, _ in stream if name == "..")


def test_hard_links_share_one_file_and_count_its_names(fs):
    (fs / "dir").mkdir()
    (fs / "a").write_bytes(b"one")
    for count, name in enumerate(["b", "dir/c", "d"], start=2):
        os.link(fs / "a", fs / name)
        assert links(fs / "a") == links(fs / name) == count
    (fs / "b").write_bytes(b"two")
    (fs / "a").unlink()
    create(fs / "other")
    os.rename(fs / "other", fs / "d")
    os.rename(fs / "b", fs / "dir/c")  # Two names of one file: nothing happens.
    with fails(EPERM):
        os.link(fs / "dir", fs / "e")
    for _ in fs.now_and_after_remount():
        assert (links(fs / "b"), links(fs / "d")) == (2, 1)
        assert os.path.samefile(fs / "b", fs / "dir/c")
        assert_content(fs / "dir/c", b"two")


def test_a_directory_has_a_link_for_each_subdirectory(fs):
    for name in ["a", "a/x", "a/y", "a/z", "b", "b/empty"]:
        (fs / name).mkdir()
    create(fs / "b/file")
    steps = [
        (lambda: None, (5, 3)),
        (lambda: os.rename(fs / "a/x", fs / "b/x"), (4, 4)),
        (lambda: os.rename(fs / "a/y", fs / "b/empty"), (3, 4)),
        (lambda: renameat2(fs / "a/z", fs / "b/file", EXCHANGE), (2, 5)),
        (lambda: os.rename(fs / "b/x", fs / "b/empty"), (2, 4)),
        (lambda: os.rmdir(fs / "b/empty"), (2, 3)),
    ]
    for step, expected in steps:
        step()
        assert (links(fs / "a"), links(fs / "b")) == expected
    for _ in fs.now_and_after_remount():
        assert (links(fs.root), links(fs / "a"), links(fs / "b")) == (4, 2, 3)


def test_a_moved_directory_lists_its_new_parent(fs):
    for name in ["a", "a/moved", "a/left", "b", "b/right"]:
        (fs / name).mkdir()
    a, b = (fs / "a").stat().st_ino, (fs / "b").stat().st_ino
    assert [parent_of(fs / name) for name in ["a/moved", "a/left", "b/right"]] == [a, a, b]
    os.rename(fs / "a/moved", fs / "b/moved")
    renameat2(fs / "a/left", fs / "b/right", EXCHANGE)
    for _ in fs.now_and_after_remount():
        assert [parent_of(fs / name) for name in ["b/moved", "a/left", "b/right"]] == [b, a, b]


def test_rename_exchanges_or_refuses_to_replace_when_asked(fs):
    (fs / "a").write_bytes(b"a")
    (fs / "b").write_bytes(b"b")
    (fs / "dir").mkdir()
    create(fs / "dir/inside")
    with fails(EEXIST):
        renameat2(fs / "a", fs / "b", NOREPLACE)
    with fails(ENOENT):
        renameat2(fs / "a", fs / "missing", EXCHANGE)
    renameat2(fs / "a", fs / "c", NOREPLACE)
    renameat2(fs / "b", fs / "c", EXCHANGE)
    renameat2(fs / "c", fs / "dir", EXCHANGE)
    for _ in fs.now_and_after_remount():
        with DirectoryStream(fs.root) as stream:
            assert {name: kind for name, _, kind in stream if name[0] != "."} == {
                "b": stat.S_IFREG, "c": stat.S_IFDIR, "dir": stat.S_IFREG}
        assert_content(fs / "b", b"a")
        assert_content(fs / "dir", b"b")
        assert os.listdir(fs / "c") == ["inside"]


def test_a_refused_change_leaves_the_tree_alone(fs):
    for name in ["full", "full/below", "empty"]:
        (fs / name).mkdir()
    create(fs / "file")
    before = snapshot(fs.root, ["st_mtime_ns", "st_ctime_ns"])
    for _ in fs.now_and_after_remount():
        for code, call, *names in [
            (ENOTEMPTY, os.rmdir, "full"), (ENOTDIR, os.rmdir, "file"),
            (EISDIR, os.unlink, "empty"), (ENOENT, os.unlink, "missing"),
            (EEXIST, os.mkdir, "file"), (EEXIST, create, "empty"), (ENOTDIR, create, "file/x"),
            (EEXIST, os.link, "file", "full"), (ENOTEMPTY, os.rename, "empty", "full"),
            (EINVAL, os.rename, "full", "full/below/x"), (EISDIR, os.rename, "file", "empty"),
            (ENOTDIR, os.rename, "empty", "file"),
        ]:
            with fails(code):
                call(*(fs / name for name in names))
        assert snapshot(fs.root, ["st_mtime_ns", "st_ctime_ns"]) == before


def test_a_file_renamed_over_another_brings_its_unwritten_data(fs):
    data = noise(MIB + 17)
    (fs / "target").write_bytes(noise(2 * MIB, seed=1))
    with opened(fs / "temporary") as fd, open(fs / "target", "rb") as old:
        os.write(fd, data[:-100])
        os.rename(fs / "temporary", fs / "target")
        os.write(fd, data[-100:])
        assert_content(fs / "target", data)
        assert old.read(100) == noise(100, seed=1)
    for _ in fs.now_and_after_remount():
        assert os.listdir(fs.root) == ["target"]
        assert_content(fs / "target", data)


def test_inode_numbers_are_distinct_and_stay(fs):
    def numbers():
        return {entry.name: entry.inode() for entry in os.scandir(fs.root)}

    for index in range(50):
        create(fs / f"old{index}")
    before = numbers()
    os.rename(fs / "old0", fs / "renamed")
    before["renamed"] = before.pop("old0")
    fs.remount()
    for index in range(50):
        (fs / f"new{index}").mkdir()
    after = numbers()
    assert before.items() <= after.items()
    assert len({fs.root.stat().st_ino, *after.values()}) == 101
    assert after == {name: (fs / name).stat().st_ino for name in after}


def test_names_and_link_targets_are_just_bytes(fs):
    root = os.fsencode(fs.root)
    for name in ODD_NAMES:
        os.mkdir(os.path.join(root, name))
        os.symlink(name + b"//../", os.path.join(root, name, name))
        os.setxattr(os.path.join(root, name), b"user." + name[:250], name)
    for _ in fs.now_and_after_remount():
        assert sorted(os.listdir(root)) == sorted(ODD_NAMES)
        for name in ODD_NAMES:
            assert os.readlink(os.path.join(root, name, name)) == name + b"//../"
            assert os.lstat(os.path.join(root, name, name)).st_size == len(name) + 5
            assert os.getxattr(os.path.join(root, name), b"user." + name[:250]) == name


def test_odd_names_leave_the_statistics_well_formed(volume):
    volume.mount(share="equal", tenant="dir")
    for name in map(os.fsdecode, ODD_NAMES):
        (volume / name).mkdir()
        (volume / name / name).write_bytes(b"data")
    for _ in volume.now_and_after_remount():
        snapshot(volume.root)
        assert json.loads((volume / ".alphafs/stats.json").read_bytes().decode())
        for line in (volume / ".alphafs/stats").read_bytes().splitlines():
            assert line.startswith(tuple(b"%c" % c for c in b"abcdefghijklmnopqrstuvwxyz")), line
            assert b" " in line, line


def test_fifos_and_sockets_work(fs, monkeypatch):
    os.mkfifo(fs / "fifo", 0o640)
    with monkeypatch.context() as patch, socket.socket(socket.AF_UNIX) as server:
        patch.chdir(fs.root)  # A socket's path has to be short.
        server.bind("socket")
        server.listen()
        with socket.socket(socket.AF_UNIX) as client:
            client.connect("socket")
            client.send(b"hello")
            with server.accept()[0] as connection:
                assert connection.recv(10) == b"hello"
    for _ in fs.now_and_after_remount():
        assert (fs / "socket").stat().st_mode == stat.S_IFSOCK | 0o755
        assert (fs / "fifo").stat().st_mode == stat.S_IFIFO | 0o640
        assert shell("echo through >fifo & cat fifo; wait", cwd=fs.root).stdout == "through\n"


def test_device_nodes_keep_their_numbers_and_lead_to_their_devices(fs):
    require_root()
    os.mknod(fs / "zero", stat.S_IFCHR | 0o600, os.makedev(1, 5))
    os.mknod(fs / "largest", stat.S_IFBLK | 0o600, os.makedev(4095, 1048575))
    for _ in fs.now_and_after_remount():
        assert (fs / "largest").is_block_device()
        assert (fs / "largest").stat().st_rdev == os.makedev(4095, 1048575)
        with opened(fs / "zero", os.O_RDONLY) as fd:
            assert os.read(fd, 3) == bytes(3)


def test_an_open_file_outlives_its_name_and_its_directory(fs):
    free, inodes = free_bytes(fs.root), used_inodes(fs.root)
    data = noise(12 * MIB)
    (fs / "dir").mkdir()
    with opened(fs / "dir/file") as fd:
        os.write(fd, data[:MIB])
        (fs / "dir/file").unlink()
        assert os.listdir(fs / "dir") == []
        (fs / "dir").rmdir()
        assert os.listdir(fs.root) == []

        os.write(fd, data[MIB:] + b"tail")
        os.ftruncate(fd, len(data))
        fallocate(fd, PUNCH_HOLE, 0, 10)
        os.fchmod(fd, 0o600)
        os.setxattr(fd, "user.note", b"kept")
        os.fsync(fd)
        os.utime(fd, (1, 2))
        status = os.fstat(fd)
        assert (status.st_nlink, status.st_mode & 0o777, status.st_mtime) == (0, 0o600, 2)
        assert os.getxattr(fd, "user.note") == b"kept"
        assert_content(f"/proc/self/fd/{fd}", bytes(10) + data[10:])
        assert free_bytes(fs.root) <= free - len(data)
    for _ in fs.now_and_after_remount():
        wait_until(lambda: (free_bytes(fs.root), used_inodes(fs.root)) == (free, inodes),
                   "the space is back")


def test_a_file_that_a_crash_left_without_a_name_gives_its_space_back_once(volume, mode):
    volume.mount(kernel_cache=mode)
    (volume / "kept").write_bytes(noise(MIB))
    free, inodes = free_bytes(volume.root), used_inodes(volume.root)
    (volume / "dir").mkdir()
    unlinked = os.open(volume / "dir/file", os.O_RDWR | os.O_CREAT)
    nameless = os.open(volume / "dir", os.O_RDWR | os.O_TMPFILE)
    (volume / "dir/file").unlink()
    (volume / "dir").rmdir()
    for fd in (unlinked, nameless):
        os.write(fd, noise(4 * MIB))
        os.fsync(fd)
    fsync(volume.root)
    volume.kill()
    for fd in (unlinked, nameless):
        os.closerange(fd, fd + 1)  # Unlike close, this ignores that the mount is dead.
    volume.mount(kernel_cache=mode)
    for _ in volume.now_and_after_remount():
        assert (free_bytes(volume.root), used_inodes(volume.root)) == (free, inodes)
        assert os.listdir(volume.root) == ["kept"]


def test_a_removed_directory_that_is_still_open_is_empty_and_takes_nothing(fs):
    (fs / "dir").mkdir()
    with opened(fs / "dir", os.O_RDONLY) as fd:
        (fs / "dir").rmdir()
        assert os.fstat(fd).st_nlink == 0
        assert os.listdir(fd) == []
        os.fchmod(fd, 0o700)
        os.fsync(fd)
        with fails(ENOENT):
            os.mkdir("below", dir_fd=fd)
    for _ in fs.now_and_after_remount():
        assert os.listdir(fs.root) == []


def test_a_tmpfile_has_no_name_until_it_is_linked(fs):
    inodes = used_inodes(fs.root)
    flags = os.O_RDWR | os.O_TMPFILE
    with opened(fs.root, flags, 0o666) as kept, opened(fs.root, flags | os.O_EXCL) as dropped:
        os.write(kept, b"kept")
        os.write(dropped, b"dropped")
        assert os.fstat(kept).st_nlink == 0
        assert os.listdir(fs.root) == []
        link_descriptor(kept, fs / "named")
        assert os.fstat(kept).st_nlink == 1
        with fails(ENOENT):
            link_descriptor(dropped, fs / "refused")
    for _ in fs.now_and_after_remount():
        assert os.listdir(fs.root) == ["named"]
        assert (fs / "named").stat().st_mode == stat.S_IFREG | 0o644
        assert_content(fs / "named", b"kept")
        wait_until(lambda: used_inodes(fs.root) == inodes + 1, "the other inode is free")
