"""A read sees every write that has finished, whatever the kernel has cached meanwhile."""

import contextlib
import mmap
import os
import signal

from host import KIB, Child, wait_until
from processes import race, thread_states
from syscalls import AsyncIo, aligned, fsync, noise, opened
from trees import assert_content

SIZE = 512 * KIB


@contextlib.contextmanager
def stalled_write(fd, data, helper):
    """Writes `data` at offset 0, but holds the call up before its last page while the block runs.

    That page comes from a mapping of a file on the volume `helper`, whose daemon is stopped.
    """
    head, tail = data[:-mmap.PAGESIZE], data[-mmap.PAGESIZE:]
    (helper / "tail").write_bytes(tail)
    helper.remount()
    writer_pid = memoryview(mmap.mmap(-1, 4)).cast("I")

    def write():
        writer_pid[0] = os.getpid()
        return os.pwritev(fd, [head, source], 0)

    with opened(helper / "tail") as tail_fd, mmap.mmap(tail_fd, 0) as source:
        helper.daemon.signal(signal.SIGSTOP)
        try:
            wait_until(lambda: thread_states(helper.daemon.pid) == {"T"}, "the helper has stopped")
            writer = Child(write)
            wait_until(lambda: writer_pid[0] and thread_states(writer_pid[0]) == {"D"},
                       "the writer waits for its last page")
            yield
        finally:
            helper.daemon.signal(signal.SIGCONT)
        assert writer.result() == len(data)


def test_a_sync_of_the_root_and_a_read_in_the_middle_of_a_write_leave_no_old_bytes(fs, new_volume):
    helper = new_volume().format().mount(kernel_cache="read")
    (fs / "file").write_bytes(noise(SIZE, seed=1))
    with opened(fs / "file") as fd, stalled_write(fd, noise(SIZE, seed=2), helper):
        fsync(fs.root)
        os.pread(fd, SIZE // 4, 0)
    for _ in fs.now_and_after_remount():
        assert_content(fs / "file", noise(SIZE, seed=2))


def test_readers_beside_asynchronous_direct_writes_leave_no_old_bytes(fs):
    (fs / "file").write_bytes(bytes(SIZE))

    def read(going):
        with opened(fs / "file", os.O_RDONLY) as fd:
            while going():
                os.pread(fd, SIZE, 0)

    def read_mapping(going):
        with opened(fs / "file") as fd, mmap.mmap(fd, SIZE) as shared:
            while going():
                shared[::mmap.PAGESIZE]

    def write(going):
        with opened(fs / "file", os.O_RDWR | os.O_DIRECT) as fd, AsyncIo() as aio, \
                mmap.mmap(fd, SIZE) as shared:
            for version in range(1, 500):
                data = version.to_bytes(2, "little") * (SIZE // 2)
                assert aio.write(fd, [(0, aligned(data))]) == [SIZE]
                assert_content(fs / "file", data)
                if shared[:] != data:
                    raise AssertionError(f"the mapping does not show version {version}")
        return data

    last, *_ = race(write, read, read, read_mapping)
    for _ in fs.now_and_after_remount():
        assert_content(fs / "file", last)


def test_an_asynchronous_direct_read_finds_the_hole_before_a_buffered_write(fs):
    """The kernel may hold the only page that tells the daemon how long the file is."""
    with opened(fs / "file") as buffered, opened(fs / "file", os.O_RDONLY | os.O_DIRECT) as direct:
        os.pwrite(buffered, b"end", 2 * SIZE)
        memory = aligned(b"?" * SIZE)
        with AsyncIo() as aio:
            assert aio.read(direct, [(0, memory)]) == [SIZE]
        assert memory[:].count(0) == SIZE


def test_stores_to_a_mapping_do_not_undo_writes_to_the_same_page(fs):
    (fs / "file").write_bytes(bytes(mmap.PAGESIZE))

    def store(going):
        with opened(fs / "file") as fd, mmap.mmap(fd, 0) as mapping:
            count = 0
            while going():
                assert mapping[:8] == count.to_bytes(8, "little")
                count += 1
                mapping[:8] = count.to_bytes(8, "little")

    def write(going):
        with opened(fs / "file") as fd:
            for count in range(15_000):
                os.pwrite(fd, count.to_bytes(8, "little"), 2048)
                assert os.pread(fd, 8, 2048) == count.to_bytes(8, "little")

    race(store, write)
