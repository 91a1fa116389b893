"""Workloads on one large file, for every filesystem."""

import statistics
from collections.abc import Callable
from pathlib import Path

from . import fio
from .devices import Medium
from .filesystems import KERNEL_PEERS
from .process import Failure, Process
from .trial import Sample, Trial
from .units import GIB, KIB, MIB

PAGE = 4 * KIB
BEYOND_CACHE = GIB  # Four times alphafs's default cache.
WITHIN_CACHE = 64 * MIB


def count_writes(trial: Trial, work: Callable[[], object]) -> Sample:
    """What reaches the device by the end of `work`, and once nothing is left put off."""
    before = trial.device.writes()
    work()
    synced = trial.device.writes() - before
    trial.filesystem.settle()
    settled = trial.device.writes() - before
    return {"requests": synced.requests, "requests, settled": settled.requests,
            "MiB written, settled": settled.bytes / MIB}


def scattered_requests(trial: Trial, fdatasync_every: int) -> Sample:
    size = trial.size(512 * MIB)
    trial.fill(size)
    return count_writes(trial, lambda: fio.measure(
        trial.file, "randwrite", PAGE, size, io_size=trial.count(8192) * PAGE, direct=0,
        fdatasync=fdatasync_every))


def random_writes(trial: Trial, block: int) -> Sample:
    """alphafs must outrun its cache. The others have no cache that a larger file would outrun,
    so they get a small one, and a time limit where each write waits for the slow device."""
    name = trial.contender.filesystem
    size = trial.size(BEYOND_CACHE if name == "alphafs" else WITHIN_CACHE)
    limited = trial.device.medium is Medium.SLOW and name in KERNEL_PEERS
    trial.fill(size)
    outcome = fio.measure(trial.file, "randwrite", block, size, runtime=1 if limited else 0)
    return {"writes/s": outcome.per_second}


def synced_writes(trial: Trial) -> Sample:
    size = trial.size(WITHIN_CACHE)
    trial.fill(size)
    outcome = fio.measure(trial.file, "randwrite", PAGE, size, fdatasync=1, runtime=1)
    return {"writes/s": outcome.per_second}


def sequential(trial: Trial) -> Sample:
    name = trial.contender.filesystem
    size = trial.size(BEYOND_CACHE if name in ("alphafs", "ext4") else 128 * MIB)
    # alphafs's backing file was preallocated outside the timing too.
    written = fio.measure(trial.file, "write", MIB, size,
                          fallocate="native" if name in KERNEL_PEERS else "none")
    trial.filesystem.settle()
    read = fio.measure(trial.file, "read", MIB, size)
    return {"write MiB/s": written.mib_per_second, "cold read MiB/s": read.mib_per_second}


def read_after_random_writes(trial: Trial) -> Sample:
    """A small cache keeps the file small, yet scatters it as widely as a large one would be."""
    size = trial.size(128 * MIB)
    trial.fill(size)
    before = fio.measure(trial.file, "read", MIB, size)
    fio.measure(trial.file, "randwrite", PAGE, size)
    trial.filesystem.settle()
    after = fio.measure(trial.file, "read", MIB, size)
    return {"MiB/s, written at random": after.mib_per_second,
            "MiB/s, written in order": before.mib_per_second}


def cached_reads(trial: Trial) -> Sample:
    size = trial.size(WITHIN_CACHE)
    trial.fill(size)
    fio.measure(trial.file, "read", MIB, size)
    ours = trial.contender.filesystem == "alphafs"
    faults = trial.alphafs.stats()["cache.faults"] if ours else 0
    outcome = fio.measure(trial.file, "randread", PAGE, size, time_based=1, runtime=1)
    if ours and trial.alphafs.stats()["cache.faults"] - faults > outcome.operations / 100:
        raise Failure("over 1 % of the reads missed the cache, so this would not measure hits")
    return {"reads/s": outcome.per_second}


def cold_reads(trial: Trial) -> Sample:
    """Reads no block twice, so that no cache can help."""
    size = trial.size(256 * MIB)
    trial.fill(size)
    one = fio.measure(trial.file, "randread", PAGE, size, io_size=size // 8)
    if trial.contender.filesystem != "alphafs":
        return {"reads/s": one.per_second}
    trial.filesystem.settle()
    with Process(*fio.command(trial.file, "randread", PAGE, size // 4, io_size=size // 8,
                              numjobs=4, offset_increment=size // 4)) as readers:
        busy = _cpu_busy_percent(readers)
        four = fio.Outcome.parse(readers.finish())
    return {"reads/s": one.per_second, "reads/s, 4 jobs": four.per_second,
            "% CPU, 4 jobs": busy}


def _cpu_busy_percent(process: Process) -> float:
    """The machine's median load while `process` runs, which leaves out fio's idle start."""
    def ticks() -> tuple[int, int]:
        user, nice, system, idle, iowait, *interrupts = map(
            int, Path("/proc/stat").read_text().split()[1:9])
        busy = user + nice + system + sum(interrupts)
        return busy, busy + idle + iowait

    marks = [ticks()]
    for _ in range(fio.TIMEOUT_SECONDS * 10):
        ended = process.ends_within(0.1)
        marks.append(ticks())
        if ended:
            break
    return statistics.median(100 * (end[0] - start[0]) / max(1, end[1] - start[1])
                             for start, end in zip(marks, marks[1:]))
