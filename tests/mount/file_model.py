"""What a file may hold while several processes write and read it at once.

A file is a row of sectors. Each write gives the sectors that it covers their next version, and a
sector's bytes are a stamp that names the file, the sector and the version. Version 0 is zeros.

The model counts for each sector the writes that have begun and those that have finished. A reader
takes no lock. It may see any version from the last that had finished before its read to the last
that had begun by the end of it, so where no write overlaps the read, exactly one is right.
"""

import array
import contextlib
import fcntl
import mmap
import os
import struct

from host import KIB
from syscalls import flocked

SECTOR = 512
LARGEST_SIZE = 1536 * KIB  # More than FUSE passes in one request.
_SECTORS = LARGEST_SIZE // SECTOR
_HEADER = struct.Struct("II")
_STAMP = struct.Struct("<IIQ")


def _sectors(start, end):
    return slice(start // SECTOR, -(-end // SECTOR))


class FileModel:
    """One process's view of a model, which is kept in a file of the host that all of them map.

    Offsets and sizes are in bytes, and multiples of SECTOR.
    """

    @staticmethod
    def create(path, label, size):
        """Makes the model of a file that is one hole. `label` tells its stamps from others'."""
        path.write_bytes(_HEADER.pack(label, size) + bytes(4 * (2 * _SECTORS + 1)))

    def __init__(self, path):
        self._fd = os.open(path, os.O_RDWR)
        memory = mmap.mmap(self._fd, 0)
        self._label, self._first_size = _HEADER.unpack_from(memory)
        numbers = memoryview(memory)[_HEADER.size:].cast("I")
        self._begun, self._finished = numbers[:_SECTORS], numbers[_SECTORS:-1]
        self._latest = numbers[-1:]

    def close(self):
        self._begun = self._finished = self._latest = None  # The last references to the mapping.
        os.close(self._fd)

    def least_size(self):
        return self._size_with(self._finished)

    def latest_write(self):
        """The offset of the write that began last."""
        return self._latest[0]

    def content(self):
        """All of the file, which nobody may be writing."""
        return self._stamps(0, self._finished[_sectors(0, self.least_size())])

    @contextlib.contextmanager
    def writing(self, start, end, unit):
        """Yields the bytes that the block has to write from `start` to `end`.

        The file is divided into pieces of `unit` bytes, and other writers are kept out of those
        that the range touches.
        """
        first = start - start % unit
        fcntl.lockf(self._fd, fcntl.LOCK_EX, end + -end % unit - first, first)
        try:
            sectors = _sectors(start, end)
            versions = array.array("I", [version + 1 for version in self._begun[sectors]])
            data = self._stamps(sectors.start, versions)
            self._set(self._begun, sectors, versions)
            self._latest[0] = start
            yield data
            self._set(self._finished, sectors, versions)
        finally:
            fcntl.lockf(self._fd, fcntl.LOCK_UN)

    def locked(self, kind):
        """Holds flock(2) on the model, which has no effect on `writing`."""
        return flocked(self._fd, kind)

    def check_read(self, start, end, read):
        """`read` returns a list of (offset, bytes wanted, bytes got), all within the range."""
        least_size, oldest = self.least_size(), self._finished[_sectors(start, end)].tolist()
        pieces = read()
        most_size = self._size_with(self._begun)
        for offset, wanted, data in pieces:
            least, most = (max(0, min(wanted, size - offset)) for size in (least_size, most_size))
            assert least <= len(data) <= most and len(data) % SECTOR == 0, \
                f"got {len(data)} bytes at {offset}, where there are {least} to {most}"
            self._check_sectors(offset // SECTOR, data,
                                oldest[_sectors(offset - start, offset - start + len(data))])

    def check_size(self, measure):
        least, size, most = self.least_size(), measure(), self._size_with(self._begun)
        assert least <= size <= most, f"the size is {size}, and not {least} to {most}"

    def check_holes(self, find_data):
        """`find_data` returns (start, end) pairs, which have to cover all that was written."""
        before = self._finished.tolist()
        ranges = find_data()
        for start, end in ranges:
            sectors = _sectors(start, end)
            before[sectors] = [0] * len(before[sectors])
        # ext4 can miss a sector that moves from its cache to its device as it is overwritten.
        missed = [sector for sector, version in enumerate(before)
                  if version and version == self._begun[sector]]
        assert not missed, f"the data at {missed[0] * SECTOR} lies in none of {ranges}"

    def _check_sectors(self, first, data, oldest):
        if data == self._stamps(first, oldest):
            return
        for sector, least in enumerate(oldest, first):
            found = data[(sector - first) * SECTOR:][:SECTOR]
            most = self._begun[sector]
            allowed = [self._stamp(sector, version) for version in range(least, most + 1)]
            # A read that overlaps a write can get some bytes of each version.
            assert found in allowed or all(byte in choices
                                           for byte, *choices in zip(found, *allowed)), (
                f"at {sector * SECTOR}, (file, sector, version) is "
                f"{sorted(set(_STAMP.iter_unpack(found)))}, and should be "
                f"({self._label}, {sector}, {least} to {most})")

    def _stamp(self, sector, version):
        if version == 0:
            return bytes(SECTOR)
        return _STAMP.pack(self._label, sector, version) * (SECTOR // _STAMP.size)

    def _stamps(self, first, versions):
        return b"".join([self._stamp(*pair) for pair in enumerate(versions, first)])

    def _size_with(self, counts):
        written = -(-len(counts.tobytes().rstrip(b"\0")) // counts.itemsize)
        return max(self._first_size, written * SECTOR)

    @staticmethod
    def _set(counts, sectors, versions):
        """Stores one count at a time, so that no reader sees half of one."""
        for sector, version in enumerate(versions, sectors.start):
            counts[sector] = version
