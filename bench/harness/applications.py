"""Workloads of real programs: SQLite and tar."""

import time
from pathlib import Path

from .process import run, run_job
from .trial import Sample, Trial
from .workloads import count_writes

TABLE_ROWS = 300_000
TRANSACTIONS = 200


def _install_database(trial: Trial) -> None:
    table = trial.input("table.db",
                        lambda path: run_job("fill_table", path, trial.count(TABLE_ROWS)))
    run("dd", f"if={table}", f"of={trial.file}", "bs=1M", "conv=fsync")
    trial.filesystem.settle()


def _update_database(trial: Trial, seconds: int) -> float:
    return run_job("update_table", trial.file, trial.count(TABLE_ROWS),
                   trial.count(TRANSACTIONS), seconds)


def sqlite_requests(trial: Trial) -> Sample:
    _install_database(trial)
    # The job's timeout fails the trial long before this limit could cut the count short.
    return count_writes(trial, lambda: _update_database(trial, seconds=3600))


def sqlite_speed(trial: Trial) -> Sample:
    _install_database(trial)
    # A run this short would otherwise be mostly first reads.
    run("dd", f"if={trial.file}", "of=/dev/null", "bs=1M")
    return {"transactions/s": _update_database(trial, seconds=2)}


def headers(trial: Trial) -> Path:
    """/usr/include as an archive in the host's cache, padded to whole MiB."""
    names = sorted(path.name for path in Path("/usr/include").iterdir())[::trial.shrink]
    return trial.input("include.tar", lambda path: run(
        "tar", "--record-size=1M", "-cf", path, "-C", "/usr/include", *names))


def unpack(trial: Trial) -> Sample:
    archive = headers(trial)
    trial.filesystem.flush()
    start = time.monotonic()
    run("tar", "-xf", archive, "-C", trial.filesystem.root)
    trial.filesystem.flush()
    return {"seconds": time.monotonic() - start}


def unpack_bytes(trial: Trial) -> Sample:
    trial.filesystem.settle()
    return count_writes(trial, lambda: unpack(trial))
