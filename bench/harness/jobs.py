"""Work on a mount that no packaged tool does. A script, so that it runs under a timeout.

Usage: jobs.py NAME PATH [NUMBER]...      Prints the job's one result.
"""

import mmap
import os
import random
import sqlite3
import sys
import time
from collections.abc import Callable
from pathlib import Path

BLOCK_BYTES = 1 << 20
UPDATES_PER_TRANSACTION = 50
ROW_BYTES = 100
FILES_PER_DIRECTORY = 1000
FILE_BYTES = 1024


def evict(tree: Path) -> int:
    """Drops every file from the kernel's cache. Returns how many there were."""
    files = [path for path in tree.rglob("*") if path.is_file() and not path.is_symlink()]
    for path in files:
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    return len(files)


def fill_file(path: Path, size: int) -> int:
    """Writes incompressible data in order, with O_DIRECT, and syncs it. Returns the size."""
    block = mmap.mmap(-1, BLOCK_BYTES)  # O_DIRECT wants aligned memory.
    block.write(random.Random(0).randbytes(BLOCK_BYTES))
    file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_DIRECT, 0o644)
    written = 0
    while written < size:
        written += os.write(file, block)
    os.fsync(file)
    os.close(file)
    return written


def fill_table(path: Path, rows: int) -> int:
    """Makes the database that `update_table` works on. Returns its size."""
    generator = random.Random(1)
    database = sqlite3.connect(path)
    with database:
        database.execute("CREATE TABLE t (id INTEGER PRIMARY KEY, value BLOB)")
        database.executemany("INSERT INTO t VALUES (?, ?)",
                             ((row, generator.randbytes(ROW_BYTES)) for row in range(rows)))
    database.close()
    return path.stat().st_size


def update_table(path: Path, rows: int, transactions: int, seconds: int) -> float:
    """Commits random updates until either limit is reached. Returns transactions a second."""
    generator = random.Random(2)
    database = sqlite3.connect(path)
    start = time.monotonic()
    done = 0
    while done < transactions and time.monotonic() - start < seconds:
        with database:
            database.executemany("UPDATE t SET value = ? WHERE id = ?",
                                 ((generator.randbytes(ROW_BYTES), generator.randrange(rows))
                                  for _ in range(UPDATES_PER_TRANSACTION)))
        done += 1
    database.close()
    return done / (time.monotonic() - start)


def _file_path(root: Path, number: int) -> str:
    return f"{root}/d{number // FILES_PER_DIRECTORY}/f{number}"


def create_files(root: Path, count: int) -> float:
    """Creates small files and syncs `root`. Returns seconds a file."""
    generator = random.Random(3)
    start = time.monotonic()
    for number in range(count):
        path = _file_path(root, number)
        if number % FILES_PER_DIRECTORY == 0:
            os.mkdir(os.path.dirname(path))
        file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o644)
        os.write(file, generator.randbytes(FILE_BYTES))
        os.close(file)
    directory = os.open(root, os.O_RDONLY)
    os.fsync(directory)
    os.close(directory)
    return (time.monotonic() - start) / count


def read_files(root: Path, count: int, sample: int) -> float:
    """Reads a random sample of the files of `create_files`. Returns seconds a file."""
    paths = [_file_path(root, number) for number in random.Random(4).sample(range(count), sample)]
    start = time.monotonic()
    for path in paths:
        file = os.open(path, os.O_RDONLY)
        if len(os.read(file, FILE_BYTES)) != FILE_BYTES:
            sys.exit(f"{path} is shorter than it was written")
        os.close(file)
    return (time.monotonic() - start) / sample


def hold_open(path: Path, seconds: int) -> int:
    """Writes to a file and to a shared mapping of it, and then keeps both without using them."""
    with path.open("w+b", buffering=0) as file:
        file.write(bytes(BLOCK_BYTES))
        with mmap.mmap(file.fileno(), BLOCK_BYTES) as mapping:
            mapping[0] = 1
            mapping.flush()  # Or the kernel would send the page at a time of its own choosing.
            time.sleep(seconds)
    return seconds


JOBS: list[Callable[..., float]] = [
    evict, fill_file, fill_table, update_table, create_files, read_files, hold_open]

if __name__ == "__main__":
    name, where, *numbers = sys.argv[1:]
    print({job.__name__: job for job in JOBS}[name](Path(where), *map(int, numbers)))
