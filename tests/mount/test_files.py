"""Reading and writing, in every way that there is."""

import fcntl
import mmap
import os
import shutil
from errno import EAGAIN, EINVAL
from pathlib import Path

import pytest

from host import KIB, MIB, Child, run, shell
from syscalls import PAGE, aio_write, fails, fsync, noise, opened
from trees import assert_content


def test_files_of_every_awkward_size_come_back(fs):
    sizes = [0, 1, PAGE - 1, PAGE, PAGE + 1, 128 * KIB + 1, MIB - 1, MIB + 1, 20 * MIB + 3]
    for size in sizes:
        (fs / str(size)).write_bytes(noise(size, seed=size))
    for _ in fs.now_and_after_remount():
        for size in sizes:
            assert_content(fs / str(size), noise(size, seed=size))
            with opened(fs / str(size)) as fd:
                assert os.pread(fd, 10, size) == os.pread(fd, 10, size + MIB) == b""


def test_shorter_content_leaves_no_old_tail(fs):
    for name in ["stored", "cached"]:
        fs.remount()
        (fs / name).write_bytes(noise(3 * PAGE))
    shell("echo short >stored; echo short >cached", cwd=fs.root)
    for _ in fs.now_and_after_remount():
        assert_content(fs / "stored", b"short\n")
        assert_content(fs / "cached", b"short\n")


def test_a_write_only_handle_appends_and_patches_after_a_remount(fs):
    shell("echo first >log; echo 0123456789 >patched", cwd=fs.root)
    fs.remount()
    shell("echo second >>log", cwd=fs.root)
    with opened(fs / "patched", os.O_WRONLY) as fd:
        os.pwrite(fd, b"x", 5)
    for _ in fs.now_and_after_remount():
        assert_content(fs / "log", b"first\nsecond\n")
        assert_content(fs / "patched", b"01234x6789\n")


def test_appends_from_several_processes_do_not_overlap(fs):
    def lines(writer):
        return [b"%d %d %s\n" % (writer, index, b"x" * (index % 90)) for index in range(300)]

    def append(writer):
        with opened(fs / "log", os.O_WRONLY | os.O_CREAT | os.O_APPEND) as fd:
            for line in lines(writer):
                os.write(fd, line)

    for child in [Child(lambda: append(writer)) for writer in range(4)]:
        child.result()
    for _ in fs.now_and_after_remount():
        written = (fs / "log").read_bytes().splitlines(keepends=True)
        assert len(written) == 1200
        for writer in range(4):
            assert [line for line in written if line.startswith(b"%d " % writer)] == lines(writer)


def test_what_a_shrink_cut_off_never_comes_back(fs):
    growths = {
        "write": lambda fd: os.pwrite(fd, b"\0", 5 * PAGE - 1),
        "truncate": lambda fd: os.ftruncate(fd, 5 * PAGE),
        "fallocate": lambda fd: os.posix_fallocate(fd, 4 * PAGE, PAGE),
    }
    data, kept = noise(4 * PAGE), PAGE + 100
    for state in ["stored", "cached"]:
        fs.remount()
        for way in growths:
            (fs / f"{state}-{way}").write_bytes(data)
    for path in fs.root.iterdir():
        with opened(path) as fd:
            os.ftruncate(fd, kept)
            growths[path.name.partition("-")[2]](fd)
    for _ in fs.now_and_after_remount():
        for path in fs.root.iterdir():
            assert_content(path, data[:kept].ljust(5 * PAGE, b"\0"))


def test_direct_and_buffered_handles_see_each_others_writes(fs):
    expected = bytearray(noise(64 * PAGE))
    (fs / "file").write_bytes(expected)
    aligned = mmap.mmap(-1, 8 * PAGE)
    with opened(fs / "file") as buffered, opened(fs / "file", os.O_RDWR | os.O_DIRECT) as direct:
        for lap, offset in enumerate([0, 4 * PAGE, 60 * PAGE]):
            os.pread(buffered, len(aligned), offset)
            aligned[:] = expected[offset:offset + len(aligned)] = noise(len(aligned), lap + 1)
            os.pwrite(direct, aligned, offset)
            assert os.pread(buffered, len(aligned), offset) == aligned[:]
            os.pwrite(buffered, b"patch", offset + 7)
            expected[offset + 7:offset + 12] = b"patch"
            assert os.preadv(direct, [aligned], offset) == len(aligned)
            assert aligned[:] == expected[offset:offset + len(aligned)]
    for _ in fs.now_and_after_remount():
        assert_content(fs / "file", expected)


def test_a_shared_mapping_writes_to_the_file(fs):
    size = 10 * MIB + 100
    expected = bytearray(noise(size))
    (fs / "file").write_bytes(expected)
    with opened(fs / "file") as fd, mmap.mmap(fd, size) as shared:
        assert shared[-200:] == expected[-200:]
        for offset in range(5, size - 10, 37 * PAGE):
            shared[offset:offset + 6] = expected[offset:offset + 6] = b"mapped"
        assert os.pread(fd, 6, 5) == b"mapped"
        os.pwrite(fd, b"written", 20)
        expected[20:27] = b"written"
        assert shared[:30] == expected[:30]
        with mmap.mmap(fd, PAGE, flags=mmap.MAP_PRIVATE) as private:
            private[:7] = b"private"
        shared.flush()
        shared[-4:] = expected[-4:] = b"last"
    for _ in fs.now_and_after_remount():
        assert_content(fs / "file", expected)


def test_a_mapping_works_after_its_descriptor_is_closed(fs):
    (fs / "file").write_bytes(bytes(PAGE))

    def write_and_exit():
        with opened(fs / "file") as fd:
            shared = mmap.mmap(fd, PAGE)
        os.closerange(fd, fd + 100)  # Python keeps a duplicate.
        shared[:4] = b"late"

    Child(write_and_exit).result()
    for _ in fs.now_and_after_remount():
        assert_content(fs / "file", b"late".ljust(PAGE, b"\0"))


def test_a_program_runs_from_the_mount(fs):
    shutil.copy("/bin/echo", fs / "echo")
    for _ in fs.now_and_after_remount():
        assert run(fs / "echo", "hello").stdout == "hello\n"


def test_copy_file_range_and_sendfile_copy_what_was_just_written(fs):
    data = noise(3 * MIB + 11)
    with opened(fs / "source") as source, opened(fs / "copy") as copy, opened(fs / "sent") as sent:
        os.write(source, data)
        os.write(copy, b"x" * 100)
        done = 0
        while count := os.copy_file_range(source, copy, 4 * MIB, 3 + done, 50 + done):
            done += count
        while os.sendfile(sent, source, os.fstat(sent).st_size, 4 * MIB):
            pass
        assert os.copy_file_range(source, source, 1000, 0, len(data)) == 1000
        with fails(EINVAL):
            os.copy_file_range(source, source, 1000, 0, 500)
    for _ in fs.now_and_after_remount():
        assert_content(fs / "copy", b"x" * 50 + data[3:])
        assert_content(fs / "sent", data)
        assert_content(fs / "source", data + data[:1000])


def test_locks_exclude_other_processes_until_they_are_released(fs):
    def in_another_process(lock, *arguments):
        def attempt():
            with opened(fs / "link") as fd:
                lock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB, *arguments)
        Child(attempt).result()

    (fs / "file").touch()
    os.link(fs / "file", fs / "link")
    for _ in fs.now_and_after_remount():
        with opened(fs / "file") as fd:
            fcntl.flock(fd, fcntl.LOCK_SH)
            fcntl.lockf(fd, fcntl.LOCK_EX, 10, 100)
            with fails(EAGAIN):
                in_another_process(fcntl.flock)
            with fails(EAGAIN):
                in_another_process(fcntl.lockf, 1, 109)
            in_another_process(fcntl.lockf, 1, 110)
        in_another_process(fcntl.flock)
        in_another_process(fcntl.lockf)


def write_through_mapping(fd, data):
    os.ftruncate(fd, len(data))
    with mmap.mmap(fd, len(data)) as shared:
        shared[:] = data
        shared.flush()


@pytest.mark.parametrize("flags, write", [
    pytest.param(os.O_SYNC, os.write, id="O_SYNC"),
    pytest.param(os.O_DSYNC, os.write, id="O_DSYNC"),
    pytest.param(0, lambda fd, data: os.pwritev(fd, [data], 0, os.RWF_DSYNC), id="RWF_DSYNC"),
    pytest.param(0, lambda fd, data: (os.write(fd, data), os.fdatasync(fd)), id="fdatasync"),
    pytest.param(0, write_through_mapping, id="msync"),
])
def test_a_synchronous_write_survives_the_daemons_death(volume, mode, flags, write):
    volume.mount(kernel_cache=mode, commit=0, dirty_expire=0)
    data = noise(3 * PAGE + 5)
    (volume / "dir").mkdir()
    fd = os.open(volume / "dir/file", os.O_RDWR | os.O_CREAT | flags)
    write(fd, data)
    volume.kill()
    os.closerange(fd, fd + 1)  # Unlike close, this ignores that the mount is dead.
    volume.mount()
    assert_content(volume / "dir/file", data)


def test_fallocate_through_a_synchronous_handle_survives(volume, mode):
    volume.mount(kernel_cache=mode, commit=0, dirty_expire=0)
    fd = os.open(volume / "file", os.O_RDWR | os.O_CREAT | os.O_SYNC)
    os.posix_fallocate(fd, 0, MIB)
    volume.kill()
    os.closerange(fd, fd + 1)
    volume.mount()
    assert_content(volume / "file", bytes(MIB))


def copy_into(fd, data):
    source = Path(os.readlink(f"/proc/self/fd/{fd}")).with_name("source")
    source.write_bytes(data)
    with opened(source) as source_fd:
        assert os.copy_file_range(source_fd, fd, len(data)) == len(data)


@pytest.mark.parametrize("flags, write", [
    pytest.param(os.O_DIRECT | os.O_SYNC, aio_write, id="aio-O_SYNC"),
    pytest.param(os.O_DIRECT | os.O_DSYNC, aio_write, id="aio-O_DSYNC"),
    pytest.param(os.O_DIRECT, lambda fd, data: aio_write(fd, data, os.RWF_DSYNC),
                 id="aio-RWF_DSYNC"),
    pytest.param(os.O_DSYNC, aio_write, id="aio-buffered"),
    pytest.param(os.O_DSYNC, copy_into, id="copy_file_range"),
])
def test_a_synchronous_overwrite_that_no_fsync_follows_survives(volume, mode, flags, write):
    volume.mount(kernel_cache=mode, commit=0, dirty_expire=0)
    data = noise(3 * PAGE)
    (volume / "file").write_bytes(noise(len(data), seed=1))
    fsync(volume / "file")
    fd = os.open(volume / "file", os.O_RDWR | flags)
    write(fd, data)
    volume.kill()
    os.closerange(fd, fd + 1)
    volume.mount()
    assert_content(volume / "file", data)
