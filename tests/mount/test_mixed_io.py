"""Several processes use the same few files in every way at once, and each read is checked.

They take turns only where Linux promises nothing:
- Two writes do not touch the same sector at once.
- A direct write has the file to itself among writes. The kernel cannot drop a piece of its cache
  that another write has dirtied, and such a piece can be larger than a page.
- A direct read does not overlap a store to a mapping of the file, for which ext4 can give EIO.
All other reads, and seeks, syncs, changes of times and renames, race with everything.

A seed fixes what each process does, but not how they interleave. ALPHAFS_SEED chooses other seeds.
"""

import contextlib
import fcntl
import functools
import mmap
import os
import random

import pytest

from file_model import LARGEST_SIZE, SECTOR, FileModel
from processes import race
from syscalls import AsyncIo, aligned, create, data_ranges, flocked, fsync, opened
from trees import assert_content

PROCESSES = 5
NAMES = ["a", "b"]
SEED = int(os.environ.get("ALPHAFS_SEED", 0))


class Handle:
    """A file that is open in every way, and stays so when it is renamed or loses its name."""

    def __init__(self, path, model_path):
        self.model = FileModel(model_path)
        self.buffered = os.open(path, os.O_RDWR)
        self.direct = os.open(path, os.O_RDWR | os.O_DIRECT)
        self._mapping = None

    def mapping(self, size):
        """A shared mapping of at least `size` bytes. It is kept, and with it its dirty pages."""
        if not self._mapping or len(self._mapping) < size:
            self._mapping = mmap.mmap(self.buffered, self.model.least_size())
        return self._mapping

    def close(self):
        self._mapping = None
        os.close(self.direct)
        os.close(self.buffered)
        self.model.close()


class Directory:
    """The files in `root`, and their models under the same names in `models`."""

    def __init__(self, root, models):
        self.root = root
        self.models = models

    @contextlib.contextmanager
    def _locked(self):
        with opened(self.models, os.O_RDONLY) as fd, flocked(fd):
            yield

    def create(self, name, rng):
        size = rng.choice([LARGEST_SIZE, rng.randrange(SECTOR, LARGEST_SIZE, SECTOR)])
        FileModel.create(self.models / name, rng.getrandbits(32), size)
        create(self.root / name)
        os.truncate(self.root / name, size)

    def open(self, name):
        with self._locked():
            return Handle(self.root / name, self.models / name)

    def _rename(self, old, new):
        for directory in (self.root, self.models):
            os.rename(directory / old, directory / new)

    def swap(self, first, second):
        with self._locked():
            for old, new in [(first, "aside"), (second, first), ("aside", second)]:
                self._rename(old, new)

    def replace(self, old, new, rng):
        """Renames `old` over `new`, and puts a fresh file in its place."""
        with self._locked():
            self._rename(old, new)
            self.create(old, rng)


class User:
    """One process's random operations."""

    def __init__(self, directory, aio, rng):
        self._directory = directory
        self._aio = aio
        self._rng = rng
        self._file = directory.open(rng.choice(NAMES))
        self._weights = {
            self.buffered_write: 14, self.mapped_write: 10, self.direct_write: 4,
            self.async_write: 8, self.buffered_read: 12, self.follow_writers: 10,
            self.mapped_read: 8, self.direct_read: 5, self.async_read: 4, self.seek: 6,
            self.stat: 2, self.set_times: 3, self.sync_root: 6, self.sync_file: 1, self.reopen: 4,
            self.swap: 1, self.replace: 0.5}

    def step(self):
        self._rng.choices(list(self._weights), self._weights.values())[0]()

    def _range(self, unit, size=LARGEST_SIZE):
        """Mostly short. The draws do not depend on `size`, which differs from run to run."""
        units = size // unit
        longest = self._rng.choices([4, 64, units], [5, 3, 2])[0]
        count = 1 + int(self._rng.random() * min(longest, units))
        first = int(self._rng.random() * (units - count + 1))
        return first * unit, (first + count) * unit

    def _cut(self, start, end):
        """Splits a range of whole pages into some that are to be in flight together."""
        cuts = sorted({start, end, *(self._rng.randrange(start, end, mmap.PAGESIZE)
                                     for _ in range(self._rng.randrange(AsyncIo.MOST_REQUESTS)))})
        return list(zip(cuts, cuts[1:]))

    def _check_read(self, start, end, read):
        self._file.model.check_read(start, end, lambda: [(start, end - start, read())])

    def buffered_write(self):
        start, end = self._range(SECTOR)
        with self._file.model.writing(start, end, SECTOR) as data:
            assert os.pwrite(self._file.buffered, data, start) == len(data)

    def mapped_write(self):
        start, end = self._range(SECTOR, self._file.model.least_size())
        with self._file.model.writing(start, end, SECTOR) as data, \
                self._file.model.locked(fcntl.LOCK_SH):
            self._file.mapping(end)[start:end] = data

    def direct_write(self):
        start, end = self._range(mmap.PAGESIZE)
        with self._file.model.writing(start, end, LARGEST_SIZE) as data:
            assert os.pwrite(self._file.direct, aligned(data), start) == len(data)

    def async_write(self):
        start, end = self._range(mmap.PAGESIZE)
        with self._file.model.writing(start, end, LARGEST_SIZE) as data:
            pieces = [(a, aligned(data[a - start:b - start])) for a, b in self._cut(start, end)]
            written = self._aio.write(self._file.direct, pieces)
            assert written == [len(memory) for _, memory in pieces]

    def buffered_read(self):
        start, end = self._range(SECTOR)
        self._check_read(start, end, lambda: os.pread(self._file.buffered, end - start, start))

    def follow_writers(self):
        """Reads where others are writing, which reads at random places seldom do."""
        for _ in range(20):
            start = self._file.model.latest_write()
            self._check_read(start, start + SECTOR,
                             lambda: os.pread(self._file.buffered, SECTOR, start))
            os.sched_yield()

    def mapped_read(self):
        start, end = self._range(SECTOR, self._file.model.least_size())
        self._check_read(start, end, lambda: self._file.mapping(end)[start:end])

    def direct_read(self):
        start, end = self._range(mmap.PAGESIZE)
        memory = aligned(b"?" * (end - start))
        with self._file.model.locked(fcntl.LOCK_EX):
            self._check_read(start, end,
                             lambda: memory[:os.preadv(self._file.direct, [memory], start)])

    def async_read(self):
        start, end = self._range(mmap.PAGESIZE)
        pieces = [(a, aligned(b"?" * (b - a))) for a, b in self._cut(start, end)]

        def read():
            counts = self._aio.read(self._file.direct, pieces)
            return [(offset, len(memory), memory[:count])
                    for (offset, memory), count in zip(pieces, counts)]

        with self._file.model.locked(fcntl.LOCK_EX):
            self._file.model.check_read(start, end, read)

    def seek(self):
        self._file.model.check_holes(lambda: data_ranges(self._file.buffered))

    def stat(self):
        self._file.model.check_size(lambda: os.fstat(self._file.buffered).st_size)

    def set_times(self):
        os.utime(self._file.buffered, self._rng.choice([None, (1, 2)]))

    def sync_root(self):
        fsync(self._directory.root)

    def sync_file(self):
        os.fsync(self._file.buffered)

    def reopen(self):
        self._file.close()
        self._file = self._directory.open(self._rng.choice(NAMES))

    def swap(self):
        self._directory.swap(*self._rng.sample(NAMES, 2))

    def replace(self):
        self._directory.replace(*self._rng.sample(NAMES, 2), self._rng)


def use(directory, seed, steps, going):
    with AsyncIo() as aio:
        user = User(directory, aio, random.Random(seed))
        for step in range(steps):
            if not going():
                return
            try:
                user.step()
            except (AssertionError, OSError) as error:
                raise AssertionError(f"step {step} of seed, lap and process {seed}") from error


@pytest.mark.parametrize("laps", [
    2, pytest.param(40, marks=[pytest.mark.long, pytest.mark.timeout(1800)])])
def test_every_read_agrees_with_a_model_whatever_else_goes_on(fs, scratch, laps):
    directory = Directory(fs.root, scratch / "models")
    directory.models.mkdir()
    for name in NAMES:
        directory.create(name, random.Random(f"{SEED} {name}"))
    for lap in range(laps):
        race(*(functools.partial(use, directory, f"{SEED} {lap} {process}", 1000)
               for process in range(PROCESSES)))
        for _ in fs.now_and_after_remount():
            assert sorted(os.listdir(fs.root)) == NAMES
            for name in NAMES:
                with contextlib.closing(FileModel(directory.models / name)) as model, \
                        opened(fs / name, os.O_RDONLY) as fd:
                    model.check_holes(lambda: data_ranges(fd))
                    assert_content(fs / name, model.content())
