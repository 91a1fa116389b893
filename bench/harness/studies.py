"""Workloads that compare alphafs with itself."""

import time

from . import fio
from .applications import headers
from .process import Failure, Process, run, run_job
from .trial import Sample, Trial
from .units import GIB, MIB, parse_size
from .workloads import PAGE

RECOVERY_TAIL_BYTES = 224 * MIB  # Nearly the most that there can be: a checkpoint comes at 256.


def paper_figure(trial: Trial) -> Sample:
    """Figure 1 of Kovács et al. (2009): small random writes to an array of 1.5 times the memory,
    so that each fault reads a page and leaves it dirty. The parameter is α."""
    alphafs = trial.alphafs
    size = parse_size(alphafs.options["cache_size"]) * 3 // 2
    writes = trial.count(2 * size // trial.contender.page_size)
    fio.measure(trial.file, "write", MIB, size)
    alphafs.options["alpha"] = str(int(trial.contender.parameter))
    alphafs.settle()
    before = trial.device.writes()
    outcome = fio.measure(trial.file, "randwrite", 512, size, io_size=512 * writes, norandommap=1)
    return {"seconds": outcome.seconds, "requests": (trial.device.writes() - before).requests}


def compression(trial: Trial) -> Sample:
    archive = headers(trial)
    size = archive.stat().st_size
    trial.filesystem.settle()
    before, start = trial.device.writes(), time.monotonic()
    run("dd", f"if={archive}", f"of={trial.file}", "bs=1M", "oflag=direct", "conv=fsync")
    seconds = time.monotonic() - start
    trial.filesystem.settle()
    stored = (trial.device.writes() - before).bytes
    read = fio.measure(trial.file, "read", MIB, size)
    noise = fio.measure(trial.file.with_name("noise"), "write", MIB, size)
    return {"text write MiB/s": size / MIB / seconds, "text cold read MiB/s": read.mib_per_second,
            "device bytes per text byte": stored / size,
            "incompressible write MiB/s": noise.mib_per_second}


def more_data(trial: Trial) -> Sample:
    """The parameter multiplies the file's size; the number of operations stays."""
    size = trial.size(256 * MIB * trial.contender.parameter)
    amount = trial.size(48 * MIB)
    trial.fill(size)
    read = fio.measure(trial.file, "randread", PAGE, size, io_size=amount)
    written = fio.measure(trial.file, "randwrite", PAGE, size, io_size=amount, randseed=2)
    return {"µs per cold read": 1e6 / read.per_second, "µs per write": 1e6 / written.per_second}


def more_files(trial: Trial) -> Sample:
    """The parameter multiplies the number of files."""
    count = trial.count(4000 * trial.contender.parameter)
    create = run_job("create_files", trial.filesystem.root, count)
    trial.filesystem.settle()
    read = run_job("read_files", trial.filesystem.root, count, trial.count(2000))
    return {"µs per create": 1e6 * create, "µs per cold open and read": 1e6 * read}


def memory(trial: Trial, data_bytes: int, files: int) -> Sample:
    alphafs, size, count = trial.alphafs, trial.size(data_bytes), trial.count(files)
    fio.measure(trial.file, "write", MIB, size)
    run_job("create_files", alphafs.root, count, timeout=3600)
    for pattern in "randwrite", "randread":
        fio.measure(trial.file, pattern, PAGE, size, io_size=min(size // 8, GIB))
    fio.measure(trial.file, "read", MIB, size)
    run_job("read_files", alphafs.root, count, max(1, count // 10), timeout=3600)
    allowed = 1.15 * parse_size(alphafs.options["cache_size"]) + 128 * MIB
    return {"peak resident MiB": alphafs.peak_resident_bytes() / MIB, "allowed MiB": allowed / MIB}


def _crash_under_load(trial: Trial, span: int) -> Sample:
    """Kills the daemon amid random writes to the first `span` bytes, and mounts again."""
    alphafs = trial.alphafs
    with Process(*fio.command(trial.file, "randwrite", PAGE, span, fdatasync=256,
                              time_based=1, runtime=600)) as load:
        while alphafs.stats()["ftl.device_bytes"] < trial.size(RECOVERY_TAIL_BYTES):
            if load.ends_within(0.02):
                load.finish()
                raise Failure("the load ended before the crash")
        alphafs.crash()
    start = time.monotonic()
    alphafs.mount()
    seconds = time.monotonic() - start
    return {"seconds to mount": seconds, "bundles replayed": alphafs.stats()["recovery.bundles"]}


def recovery(trial: Trial) -> Sample:
    """The parameter multiplies the data already stored. One load stays as it is, and the other
    spreads over all the data, so that replay needs that much more of the map."""
    unit = trial.size(256 * MIB)
    size = int(unit * trial.contender.parameter)
    trial.fill(size)
    return {f"{name}, {load}": value for load, span in (("same load", unit), ("spread", size))
            for name, value in _crash_under_load(trial, span).items()}
