"""The system calls that Python lacks, and shorthands for those it has."""

import contextlib
import ctypes
import errno
import fcntl
import mmap
import os
import random
import sys

import pytest

PAGE = 4096  # A volume's, by default.
KERNEL_PAGE = mmap.PAGESIZE
NOREPLACE, EXCHANGE, WHITEOUT = 1, 2, 4
KEEP_SIZE, COLLAPSE_RANGE, ZERO_RANGE, INSERT_RANGE = 0x01, 0x08, 0x10, 0x20
PUNCH_HOLE = 0x02 | KEEP_SIZE
AT_FDCWD, AT_SYMLINK_FOLLOW = -100, 0x400
MNT_FORCE = 1

_libc = ctypes.CDLL(None, use_errno=True)


def _checked(result):
    if result == -1:
        code = ctypes.get_errno()
        raise OSError(code, os.strerror(code))


def renameat2(old, new, flags):
    _checked(_libc.renameat2(AT_FDCWD, os.fsencode(old), AT_FDCWD, os.fsencode(new), flags))


def fallocate(fd, mode, offset, length):
    _checked(_libc.fallocate64(fd, mode, ctypes.c_int64(offset), ctypes.c_int64(length)))


def start_writeback(fd):
    """Has the kernel write the file's dirty pages, and does not wait for that."""
    _checked(_libc.sync_file_range(fd, ctypes.c_int64(0), ctypes.c_int64(0), 2))


def syncfs(path):
    with opened(path, os.O_RDONLY) as fd:
        _checked(_libc.syncfs(fd))


def umount(path, force=False):
    """The system call alone, without the helper that umount(8) may run."""
    _checked(_libc.umount2(os.fsencode(path), MNT_FORCE if force else 0))


def link_descriptor(fd, path):
    _checked(_libc.linkat(AT_FDCWD, b"/proc/self/fd/%d" % fd, AT_FDCWD, os.fsencode(path),
                          AT_SYMLINK_FOLLOW))


def handle_of(path):
    """What name_to_handle_at(2) gives, and open_by_handle takes."""
    handle = ctypes.create_string_buffer((128).to_bytes(4, sys.byteorder), 136)
    _checked(_libc.name_to_handle_at(AT_FDCWD, os.fsencode(path), handle,
                                     ctypes.byref(ctypes.c_int()), 0))
    return handle.raw


@contextlib.contextmanager
def opened_by_handle(root, handle, flags=os.O_RDONLY):
    with opened(root, os.O_RDONLY) as mount:
        _checked(fd := _libc.open_by_handle_at(mount, handle, flags))
    try:
        yield fd
    finally:
        os.close(fd)


def enter_user_namespace(fd):
    _checked(_libc.setns(fd, 0))


def mount_id_mapped(source, target, user_namespace):
    """Shows `source` at `target`, with the IDs that the namespace (a descriptor) maps them to."""
    open_tree, move_mount, mount_setattr = 428, 429, 442  # The same on every machine.
    clone, from_descriptor, empty_path, id_mapped = 1, 4, 0x1000, 0x100000
    _checked(tree := _libc.syscall(open_tree, AT_FDCWD, os.fsencode(source), clone))
    try:
        attributes = (ctypes.c_uint64 * 4)(id_mapped, 0, 0, user_namespace)
        _checked(_libc.syscall(mount_setattr, tree, b"", empty_path, attributes,
                               ctypes.c_size_t(ctypes.sizeof(attributes))))
        _checked(_libc.syscall(move_mount, tree, b"", AT_FDCWD, os.fsencode(target),
                               from_descriptor))
    finally:
        os.close(tree)


class _Iocb(ctypes.Structure):
    _fields_ = [("data", ctypes.c_uint64), ("key", ctypes.c_uint32), ("rw_flags", ctypes.c_uint32),
                ("opcode", ctypes.c_uint16), ("priority", ctypes.c_int16), ("fd", ctypes.c_uint32),
                ("buffer", ctypes.c_uint64), ("bytes", ctypes.c_uint64), ("offset", ctypes.c_int64),
                ("unused", ctypes.c_uint64 * 2)]


def aligned(data):
    """A copy of `data` in memory that suits O_DIRECT."""
    memory = mmap.mmap(-1, len(data))
    memory[:] = data
    return memory


def _libaio():
    with contextlib.suppress(OSError):
        return ctypes.CDLL("libaio.so.1t64")  # Its name from Debian 13 on.
    return ctypes.CDLL("libaio.so.1")


class AsyncIo:
    """The kernel's asynchronous I/O, for the process that made the object. libaio comes with fio.

    `read` and `write` take pairs of an offset and aligned memory, hand them all to one call of
    io_submit(2), and wait. They return how many bytes each request has moved.
    """

    MOST_REQUESTS = 8

    def __init__(self):
        self._aio, self._context = _libaio(), ctypes.c_ulong()
        assert self._aio.io_setup(self.MOST_REQUESTS, ctypes.byref(self._context)) == 0

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._aio.io_destroy(self._context)

    def read(self, fd, pieces):
        return self._run(pieces, opcode=0, fd=fd)

    def write(self, fd, pieces, rw_flags=0):
        return self._run(pieces, opcode=1, fd=fd, rw_flags=rw_flags)

    def _run(self, pieces, **fields):
        requests = [_Iocb(data=index, offset=offset, bytes=len(memory), **fields,
                          buffer=ctypes.addressof(ctypes.c_char.from_buffer(memory)))
                    for index, (offset, memory) in enumerate(pieces)]
        pointers = (ctypes.POINTER(_Iocb) * len(requests))(*map(ctypes.pointer, requests))
        assert self._aio.io_submit(self._context, ctypes.c_long(len(requests)),
                                   pointers) == len(requests)
        results, event, one = {}, (ctypes.c_int64 * 4)(), ctypes.c_long(1)
        while len(results) < len(requests):
            assert self._aio.io_getevents(self._context, one, one, event, None) == 1
            results[event[0]] = event[2]
        if (worst := min(results.values())) < 0:
            raise OSError(-worst, os.strerror(-worst))
        return [results[index] for index in range(len(requests))]


def aio_write(fd, data, rw_flags=0):
    """Writes at offset 0 with io_submit(2), and waits for the result."""
    with AsyncIo() as aio:
        assert aio.write(fd, [(0, aligned(data))], rw_flags) == [len(data)]


class _Dirent(ctypes.Structure):
    _fields_ = [("ino", ctypes.c_uint64), ("offset", ctypes.c_int64), ("length", ctypes.c_ushort),
                ("type", ctypes.c_ubyte), ("name", ctypes.c_char * 256)]


_libc.opendir.restype = ctypes.c_void_p
_libc.readdir64.restype = ctypes.POINTER(_Dirent)
_libc.telldir.restype = ctypes.c_long


class DirectoryStream:
    """opendir(3) and its family. Iterating gives (name, inode number, file type as in st_mode)."""

    def __init__(self, path):
        self._stream = ctypes.c_void_p(_libc.opendir(os.fsencode(path)))
        _checked(0 if self._stream else -1)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        _libc.closedir(self._stream)

    def __iter__(self):
        return self

    def __next__(self):
        ctypes.set_errno(0)
        if entry := _libc.readdir64(self._stream):
            return os.fsdecode(entry[0].name), entry[0].ino, entry[0].type << 12
        _checked(-1 if ctypes.get_errno() else 0)
        raise StopIteration

    def rewind(self):
        _libc.rewinddir(self._stream)

    def tell(self):
        return _libc.telldir(self._stream)

    def seek(self, position):
        _libc.seekdir(self._stream, ctypes.c_long(position))


@contextlib.contextmanager
def opened(path, flags=os.O_RDWR | os.O_CREAT, mode=0o644):
    fd = os.open(path, flags, mode)
    try:
        yield fd
    finally:
        os.close(fd)


@contextlib.contextmanager
def flocked(fd, kind=fcntl.LOCK_EX):
    fcntl.flock(fd, kind)
    try:
        yield
    finally:
        fcntl.flock(fd, fcntl.LOCK_UN)


@contextlib.contextmanager
def fails(*codes):
    """Asserts that the block raises an OSError with one of `codes`."""
    with pytest.raises(OSError) as caught:
        yield
    assert errno.errorcode[caught.value.errno] in [errno.errorcode[code] for code in codes]


def create(path, mode=0o644):
    os.close(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode))


def fsync(path):
    with opened(path, os.O_RDONLY) as fd:
        os.fsync(fd)


def noise(size, seed=0):
    """Bytes that do not compress, and are the same for the same seed."""
    return random.Random(seed).randbytes(size)


def data_ranges(fd):
    """The (start, end) of each stretch between holes."""
    ranges, end = [], 0
    while True:
        try:
            start = os.lseek(fd, end, os.SEEK_DATA)
        except OSError as error:
            assert error.errno == errno.ENXIO
            return ranges
        end = os.lseek(fd, start, os.SEEK_HOLE)
        ranges.append((start, end))


def allocated(file):
    return os.stat(file).st_blocks * 512


def free_bytes(path):
    space = os.statvfs(path)
    return space.f_bavail * space.f_frsize


def used_inodes(path):
    space = os.statvfs(path)
    return space.f_files - space.f_ffree
