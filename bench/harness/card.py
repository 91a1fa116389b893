"""A modelled SD card, as a script for nbdkit's Python plugin: RAM that makes each request wait.

The writes follow the SanDisk Ultra A1 in T. Kaiser's "A1 and A2 rated SD cards": 905 random 4 KiB
writes a second, and 19 MB/s in sequence. The reads are an assumption: 2,500 a second, and 60 MB/s.

Usage: nbdkit python card.py size=BYTES      The plugin serves one request at a time.
"""

import mmap
import time
from typing import NamedTuple

API_VERSION = 2


class Cost(NamedTuple):
    """`overhead_seconds` leaves about 0.1 ms of a small request's time to the path to nbdkit."""

    overhead_seconds: float
    bytes_per_second: float

    def seconds(self, size: int) -> float:
        return self.overhead_seconds + size / self.bytes_per_second


READ = Cost(270e-6, 60e6)
WRITE = Cost(800e-6, 19e6)

_settings: dict[str, int] = {}


def config(key: str, value: str) -> None:
    _settings[key] = int(value)


def open(readonly: bool) -> mmap.mmap:
    """A connection gets a blank card of its own, which is its handle."""
    return mmap.mmap(-1, _settings["size"])


def get_size(card: mmap.mmap) -> int:
    return len(card)


def pread(card: mmap.mmap, into: memoryview, start: int, flags: int) -> None:
    end = start + len(into)
    into[:] = card[start:end]
    time.sleep(READ.seconds(end - start))


def pwrite(card: mmap.mmap, data: bytes, start: int, flags: int) -> None:
    end = start + len(data)
    card[start:end] = data
    time.sleep(WRITE.seconds(end - start))


def flush(card: mmap.mmap, flags: int) -> None:
    """Free, as the model has no cache. Defining it lets flushes travel down to the card."""
