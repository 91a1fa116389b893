"""Writes numbered entries to a directory in four ways, each made durable, and verifies them.

It runs on the host and in guests, and an entry's bytes depend on its number alone.

Usage: ledger.py write DIRECTORY [COUNT]  goes on from the last entry, printing each durable number
       ledger.py verify DIRECTORY NUMBER  fails unless all entries up to NUMBER are intact
"""

import itertools
import mmap
import os
import random
import sqlite3
import sys
from pathlib import Path

# No multiple of any page size, so that neighbours share a page.
ENTRY_BYTES = 5000
MAX_ENTRIES = 10_000
# Beyond 32 bits, as is the time.
FAR_OFFSET = 5 << 30
FAR_TIME_NS = 5_000_000_000 * 10**9 + 123


def entry(number):
    return random.Random(number).randbytes(ENTRY_BYTES // 2).ljust(ENTRY_BYTES, b"\xe9")


def open_database(directory):
    database = sqlite3.connect(directory / "database", isolation_level=None)
    database.executescript("""PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
                              CREATE TABLE IF NOT EXISTS entries (number INTEGER PRIMARY KEY, data)
                           """)
    return database


def write_file(directory, number):
    path = directory / f"größe {number}"
    with open(directory / "new", "wb", buffering=0) as file:
        file.write(entry(number))
        os.setxattr(file.fileno(), "user.start", entry(number)[:50])
        os.utime(file.fileno(), ns=(0, FAR_TIME_NS + number))
        os.fsync(file.fileno())
    os.rename(directory / "new", path)


def write(directory, count):
    database = open_database(directory)
    first, = database.execute("SELECT count(*) FROM entries").fetchone()
    parent = os.open(directory, os.O_RDONLY)
    log, mapped = (os.open(directory / name, os.O_RDWR | os.O_CREAT) for name in ("log", "mapped"))
    os.ftruncate(mapped, MAX_ENTRIES * ENTRY_BYTES)
    mapping = mmap.mmap(mapped, 0)
    for number in itertools.islice(range(first, MAX_ENTRIES), count):
        start = number * ENTRY_BYTES
        write_file(directory, number)
        os.fsync(parent)
        os.pwrite(log, entry(number), FAR_OFFSET + start)
        os.fdatasync(log)
        mapping[start:start + ENTRY_BYTES] = entry(number)
        mapping.flush()
        database.execute("INSERT INTO entries VALUES (?, ?)", (number, entry(number)))
        print(number, flush=True)


def verify(directory, last):
    database = open_database(directory)
    assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    rows = database.execute("SELECT number, data FROM entries ORDER BY number").fetchall()
    assert len(rows) > last, f"the database has only {len(rows)} entries"
    log, mapped = (os.open(directory / name, os.O_RDONLY) for name in ("log", "mapped"))
    names = set(os.listdir(directory))
    for number, row in enumerate(rows):
        data, start, path = entry(number), number * ENTRY_BYTES, directory / f"größe {number}"
        assert row == (number, data), number
        assert os.pread(log, ENTRY_BYTES, FAR_OFFSET + start) == data, number
        assert os.pread(mapped, ENTRY_BYTES, start) == data, number
        assert path.name in names and path.read_bytes() == data, number
        assert os.getxattr(path, "user.start") == data[:50], number
        assert path.stat().st_mtime_ns == FAR_TIME_NS + number, number


if __name__ == "__main__":
    action, where, *argument = sys.argv[1:]
    {"write": write, "verify": verify}[action](Path(where), int(*argument or [MAX_ENTRIES]))
