"""What the daemon costs a small machine: its memory under load, and its wake-ups without any."""

import contextlib
import time

from . import fio
from .process import Process, job_command, run, run_job
from .trial import Sample, Trial
from .units import GIB, MIB
from .workloads import PAGE

LOAD_SECONDS = 60
SETTLE_SECONDS = 40  # Past the deadline for data.
IDLE_SECONDS = 30


def peak_memory(trial: Trial) -> Sample:
    """Sequential and random writes and reads, many files and small syncs, all at once, on a volume
    so full that the cleaner has to work."""
    alphafs, root = trial.alphafs, trial.alphafs.root
    large, stream = trial.size(GIB), trial.size(256 * MIB)
    run_job("fill_file", trial.file, large)
    run_job("fill_file", root / "stream", stream)
    rows = trial.count(100_000)
    run_job("fill_table", root / "table", rows)
    seconds = trial.count(LOAD_SECONDS)
    timed = {"time_based": 1, "runtime": seconds}
    loads = [
        fio.command(root / "stream", "write", MIB, stream, **timed),
        fio.command(trial.file, "read", MIB, large, **timed),
        fio.command(trial.file, "randwrite", PAGE, large, numjobs=4, **timed),
        fio.command(trial.file, "randread", PAGE, large, numjobs=4, **timed),
        job_command("jobs.py", "create_files", root, trial.count(50_000)),
        job_command("jobs.py", "update_table", root / "table", rows, 10**9, seconds),
        job_command("field_jobs.py", "append_synced", root, trial.count(2000)),
    ]
    with contextlib.ExitStack() as stack:
        for load in [stack.enter_context(Process(*command)) for command in loads]:
            load.finish(fio.TIMEOUT_SECONDS)
    stats = alphafs.stats()
    return {"peak resident MiB": alphafs.peak_resident_bytes() / MIB,
            "budget MiB": stats["memory.budget_bytes"] / MIB,
            "segments cleaned": stats["ftl.cleaned_segments"]}


def idle(trial: Trial, used: bool) -> Sample:
    alphafs, root = trial.alphafs, trial.alphafs.root
    with contextlib.ExitStack() as stack:
        if used:
            run_job("create_files", root, trial.count(2000))
            fio.measure(trial.file, "randwrite", PAGE, trial.size(64 * MIB), end_fsync=0)
            run(*job_command("field_jobs.py", "append_synced", root, trial.count(100)))
            stack.enter_context(Process(*job_command("jobs.py", "hold_open", root / "held", 3600)))
        time.sleep((SETTLE_SECONDS if used else 1) / trial.shrink)
        stats, switches = alphafs.stats(), alphafs.context_switches()
        seconds = IDLE_SECONDS / trial.shrink
        time.sleep(seconds)
        switches = alphafs.context_switches() - switches
        written = (alphafs.stats() - stats)["written.device_bytes"]
    return {"wake-ups/s": switches / seconds, "bytes written": written}
