"""What small machines write: programs that change a little and sync often."""

import time
from collections.abc import Callable

from . import postgres
from .devices import Medium
from .process import Process, Word, job_command, run
from .trial import Sample, Trial
from .units import KIB, MIB
from .workloads import PAGE

TIMEOUT_SECONDS = 1800

# Both ends of the measurement fall midway between two of alphafs's deadlines of 30 s.
TRICKLE_WARM_UP_SECONDS = 45
TRICKLE_SECONDS = 120

LONG_VOLUME_BYTES = 256 * MIB
LONG_FULLNESS = 0.7
LONG_COMMITS = 30_000


def _command(trial: Trial, name: str, *numbers: int) -> list[Word]:
    return job_command("field_jobs.py", name, trial.filesystem.root, *numbers)


def _job(trial: Trial, name: str, *numbers: int) -> float:
    """Runs a job of field_jobs.py on the mount. Returns its seconds."""
    return float(run(*_command(trial, name, *numbers), timeout=TIMEOUT_SECONDS))


def _restart(trial: Trial) -> None:
    """Leaves nothing cached, and nothing that the preparation or a mount has yet to write."""
    trial.filesystem.unmount()
    trial.device.remount_ext4()
    trial.filesystem.mount()
    trial.filesystem.flush()
    trial.device.flush_ext4()


def to_the_unmount(trial: Trial, work: Callable[[], float]) -> Sample:
    """All that the device is asked to write, from the start of `work` until nothing is mounted on
    it. `work` returns its own seconds, which mean something only on the card."""
    _restart(trial)
    before = trial.device.writes()
    seconds = work()
    start = time.monotonic()
    trial.filesystem.unmount()
    trial.device.unmount_ext4()
    unmounting = time.monotonic() - start
    written = trial.device.writes() - before
    sample = {"MiB": written.bytes / MIB, "requests": written.requests,
              "MiB to format": trial.filesystem.format_bytes / MIB}
    if trial.device.medium is Medium.CARD:
        return {"seconds": seconds, "seconds with unmount": seconds + unmounting, **sample}
    return sample


def recorder(trial: Trial, wal: bool, commits: int) -> Sample:
    _job(trial, "make_history", int(wal))
    return to_the_unmount(trial, lambda: _job(trial, "record", int(wal), trial.count(commits)))


def synced_log(trial: Trial) -> Sample:
    return to_the_unmount(trial, lambda: _job(trial, "append_synced", trial.count(1000)))


def state_file(trial: Trial) -> Sample:
    _job(trial, "make_state")
    return to_the_unmount(trial, lambda: _job(trial, "save_state", trial.count(100)))


def ring_files(trial: Trial) -> Sample:
    _job(trial, "make_rings")
    return to_the_unmount(trial, lambda: _job(trial, "update_rings", trial.count(10)))


def trickle(trial: Trial) -> Sample:
    """Counts while mounted, once the deadlines have fallen into their rhythm."""
    warm_up = trial.count(TRICKLE_WARM_UP_SECONDS)
    _restart(trial)
    with Process(*_command(trial, "trickle", warm_up + trial.count(TRICKLE_SECONDS))) as writer:
        writer.ends_within(warm_up)
        before, start = trial.device.writes(), time.monotonic()
        writer.finish(TIMEOUT_SECONDS)
        written, minutes = trial.device.writes() - before, (time.monotonic() - start) / 60
    return {"KiB/min": written.bytes / KIB / minutes, "requests/min": written.requests / minutes}


def random_sync(trial: Trial) -> Sample:
    _job(trial, "make_noise", trial.size(256 * MIB))
    return to_the_unmount(trial, lambda: _job(trial, "scatter", trial.count(8192), 32))


def _age(trial: Trial) -> None:
    """Fills the volume with a file, and overwrites that at random until the log has wrapped. The
    live pages then lie all over it, and the cleaner finds no segment for free."""
    room, used = float(LONG_VOLUME_BYTES), 0.0
    if trial.contender.filesystem == "alphafs":
        space = trial.alphafs.stats()
        room, used = space["space.capacity_bytes"], space["space.used_bytes"]
    _job(trial, "make_noise", int(room * LONG_FULLNESS - used))
    _job(trial, "scatter", LONG_VOLUME_BYTES // PAGE, 1024)


def long_recorder(trial: Trial) -> Sample:
    commits = trial.count(LONG_COMMITS)
    log: Sample = {}

    def record() -> float:
        if trial.contender.filesystem != "alphafs":
            return _job(trial, "record", 1, commits)
        before = trial.alphafs.stats()
        seconds = _job(trial, "record", 1, commits)
        change = trial.alphafs.stats() - before
        log["% full"] = 100 * before["space.used_bytes"] / before["space.capacity_bytes"]
        log["turns of the log"] = change["ftl.device_bytes"] / before["space.backing_bytes"]
        log["MiB by the cleaner"] = change["ftl.cleaner_bytes"] / MIB
        return seconds

    _job(trial, "make_history", 1)
    _age(trial)
    sample = to_the_unmount(trial, record)
    return {"MiB per 1,000 commits": 1000 * sample["MiB"] / commits, **sample, **log}


def pgbench(trial: Trial) -> Sample:
    """A fixed number of transactions, between the server's start and its last checkpoint."""
    server = postgres.Postgres(trial)
    data = postgres.install_cluster(trial, server)

    def transact() -> float:
        start = time.monotonic()
        with server.serving(data):
            server.client("pgbench", "--no-vacuum", "--random-seed=1",
                          f"--client={postgres.CLIENTS}", f"--transactions={trial.count(500)}")
        return time.monotonic() - start

    return to_the_unmount(trial, transact)


def rrdtool(trial: Trial) -> Sample:
    _job(trial, "make_rrds")
    return to_the_unmount(trial, lambda: _job(trial, "update_rrds", trial.count(30)))


def journal(trial: Trial) -> Sample:
    earlier = trial.count(20)
    _job(trial, "append_journal", 0, earlier)
    return to_the_unmount(trial, lambda: _job(trial, "append_journal", earlier, trial.count(100)))
