"""Random operations that can be played on any filesystem, with outcomes that can be compared."""

import errno
import mmap
import os
import random
import stat
import struct

import syscalls
from syscalls import EXCHANGE, KEEP_SIZE, NOREPLACE, PUNCH_HOLE, ZERO_RANGE, noise
from trees import describe, digest

HANDLES = 6
USERS = [0] * 6 + [1001, 1002]
ACCESS_ACL, DEFAULT_ACL = "system.posix_acl_access", "system.posix_acl_default"


class Player:
    """Applies operations below `root`. An operation is a method, or else a function of `os`."""

    def __init__(self, root):
        self._root = root
        self._handles = {}

    def play(self, uid, name, *arguments):
        """Returns the operation's result, or the name of its error."""
        arguments = [self._root / word if isinstance(word, RelativePath) else word
                     for word in arguments]
        os.setegid(uid)
        os.seteuid(uid)
        try:
            return (getattr(self, name, None) or getattr(os, name))(*arguments)
        except OSError as error:
            return errno.errorcode[error.errno]
        finally:
            os.seteuid(0)
            os.setegid(0)

    def _fd(self, handle):
        return self._handles.get(handle, -1)

    def open(self, handle, path, flags, mode):
        fd = os.open(path, flags | os.O_NONBLOCK, mode)
        self.close(handle)
        self._handles[handle] = fd

    def close(self, handle):
        if handle in self._handles:
            os.close(self._handles.pop(handle))

    def write(self, handle, offset, length, compressible):
        data = noise(7 if compressible else length, seed=offset + length)
        return os.pwrite(self._fd(handle), (data * (length // len(data) + 1))[:length], offset)

    def read(self, handle, offset, length):
        return digest(os.pread(self._fd(handle), length, offset))

    def read_between_holes(self, handle):
        """Filesystems differ in where they see holes, but never in what that leaves to read."""
        fd = self._fd(handle)
        os.pread(fd, 1, 0)
        content = bytearray(os.fstat(fd).st_size)
        for start, end in syscalls.data_ranges(fd):
            content[start:end] = os.pread(fd, end - start, start)
        return digest(content)

    def write_mapped(self, handle, offset, length):
        fd = self._fd(handle)
        if (size := os.fstat(fd).st_size) <= offset or not stat.S_ISREG(os.fstat(fd).st_mode):
            return None
        with mmap.mmap(fd, size) as shared:
            old = shared[offset:offset + length]
            shared[offset:offset + len(old)] = noise(len(old), seed=offset)
        return digest(old)

    def copy(self, source, target, offset, target_offset, length):
        done = 0
        while count := os.copy_file_range(self._fd(source), self._fd(target), length - done,
                                          offset + done, target_offset + done):
            done += count
            if done == length or os.path.sameopenfile(self._fd(source), self._fd(target)):
                break
        return done

    def ftruncate(self, handle, size):
        os.ftruncate(self._fd(handle), size)

    def fallocate(self, handle, how, offset, length):
        syscalls.fallocate(self._fd(handle), how, offset, length)

    def fsync(self, handle):
        if handle in self._handles:
            os.fsync(self._handles[handle])

    def fstat(self, handle):
        status = os.fstat(self._fd(handle))
        size = status.st_size if stat.S_ISREG(status.st_mode) else None
        return status.st_mode, status.st_nlink, status.st_uid, status.st_gid, size

    def describe(self, path):
        return describe(path)

    def listdir(self, path):
        return sorted(os.listdir(path))

    def rename(self, old, new, flags):
        syscalls.renameat2(old, new, flags)

    def set_mtime(self, path, moment):
        os.utime(path, ns=(moment, moment))
        return os.stat(path).st_mtime_ns


class RelativePath(str):
    """An argument that is a path below the player's root."""


def random_operations(seed, page_size):
    """Yields (uid, name, *arguments) without end."""
    rng = random.Random(seed)
    pick = rng.choice

    def path(leaves="aaaabbbcccdfx"):
        parents = rng.choices("dde", k=pick([0, 0, 0, 1, 1, 2]))
        return RelativePath("/".join([*parents, pick(leaves)]))

    def directory():
        return path("ddex")

    def handle():
        return rng.randrange(HANDLES)

    def near_a_page_boundary(pages):
        slip = pick([0, 0, 1, -1, rng.randrange(page_size)])
        return max(0, rng.randrange(pages) * page_size + slip)

    def offset():
        return near_a_page_boundary(pick([3, 12, 2**21 // page_size]))

    def length():
        return max(1, near_a_page_boundary(pick([1, 3, 2 + 2**18 // page_size])))

    def mode():
        return pick([0o777, 0o777, 0o777, 0o666, 0o755, 0o1777, 0o6777, rng.randrange(0o10000)])

    def open_flags():
        return pick([os.O_RDWR] * 6 + [os.O_RDONLY, os.O_WRONLY]) | pick(
            [os.O_CREAT] * 6 + [0, os.O_CREAT | os.O_EXCL, os.O_CREAT | os.O_TRUNC, os.O_APPEND])

    def acl():
        named = pick([[], [(0x02, 1001)]])
        tags = [(0x01, -1), *named, (0x04, -1), *([(0x10, -1)] if named else []), (0x20, -1)]
        entries = (struct.pack("<HHi", tag, pick([7, 7, 6, 4]), who) for tag, who in tags)
        return struct.pack("<I", 2) + b"".join(entries)

    def attribute():
        return pick(["user.a", "user.b", "trusted.a"])

    weighted = [
        (16, lambda: ("open", handle(), path(), open_flags(), mode())),
        (0.5, lambda: ("close", handle())),
        (20, lambda: ("write", handle(), offset(), length(), pick([False, True]))),
        (10, lambda: ("read", handle(), offset(), length())),
        (2, lambda: ("read_between_holes", handle())),
        (4, lambda: ("write_mapped", handle(), offset(), length())),
        (3, lambda: ("copy", handle(), handle(), offset(), offset(), length())),
        (4, lambda: ("ftruncate", handle(), offset())),
        (2, lambda: ("truncate", path(), offset())),
        (6, lambda: ("fallocate", handle(), pick(
            [0, KEEP_SIZE, PUNCH_HOLE, PUNCH_HOLE, ZERO_RANGE, ZERO_RANGE | KEEP_SIZE]),
            offset(), length())),
        (1, lambda: ("fsync", handle())),
        (4, lambda: ("fstat", handle())),
        (5, lambda: ("describe", path())),
        (2, lambda: ("listdir", directory())),
        (6, lambda: ("mkdir", directory(), mode())),
        (3, lambda: ("rmdir", directory())),
        (7, lambda: ("unlink", path("abcfgh"))),
        (2, lambda: ("unlink", directory())),
        (2, lambda: ("rename", directory(), directory(), pick([0, 0, NOREPLACE, EXCHANGE]))),
        (6, lambda: ("rename", path(), path(), pick([0, 0, NOREPLACE, EXCHANGE]))),
        (5, lambda: ("link", path(), path("cfgh"))),
        (1, lambda: ("symlink", pick(["a", "d", "d/b", "e/e"]), path("cfgh"))),
        (0.3, lambda: ("mkfifo", path(), mode())),
        (3, lambda: ("chmod", path(), mode())),
        (2, lambda: ("chown", path(), pick([-1, *USERS]), pick([-1, *USERS]))),
        (1, lambda: ("set_mtime", path(), rng.randrange(2**62))),
        (3, lambda: ("setxattr", path(), attribute(), rng.randbytes(rng.randrange(200)),
                     pick([0, 0, os.XATTR_CREATE, os.XATTR_REPLACE]))),
        (2, lambda: ("setxattr", path(), pick([ACCESS_ACL, DEFAULT_ACL]), acl())),
        (2, lambda: ("removexattr", path(), pick([attribute(), ACCESS_ACL, DEFAULT_ACL]))),
    ]
    weights, makers = zip(*weighted)
    while True:
        yield pick(USERS), *rng.choices(makers, weights)[0]()
