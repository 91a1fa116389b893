"""The programs of the field rows. A script, like jobs.py; none knows what filesystem it is on.

Usage: field_jobs.py NAME DIRECTORY [NUMBER]...      Prints the seconds that the job took.
"""

import json
import mmap
import os
import sqlite3
import struct
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import closing
from pathlib import Path
from random import Random

EPOCH = 1_700_000_000  # The clock of the data, which is thereby the same in every run.

HISTORY_ROWS = 50_000
READINGS_PER_COMMIT = 3
INDEXES = ("sensor, at", "at", "attrs", "context")

STATE_ENTRIES = 2500
CHANGES_PER_SAVE = 10

RINGS = 100
RING_BYTES = 256 << 10
RING_HEADER = 64
RING_ARCHIVES = (50_000, 120_000, 200_000)
SLOT = struct.Struct("d")

TRICKLE_BYTES = 100
PAGE_BYTES = 4096
BLOCK_BYTES = 1 << 20

RRD_STEP_SECONDS = 60
RRD_LAYOUT = "DS:value:GAUGE:120:U:U " + " ".join(
    f"RRA:{function}:0.5:{steps}:1440" for function in ("AVERAGE", "MAX") for steps in (1, 10, 60))

JOURNAL_REMOTE = "/lib/systemd/systemd-journal-remote"
ENTRIES_PER_BATCH = 50

JOBS: dict[str, Callable[..., None]] = {}


def job(function: Callable[..., None]) -> Callable[..., None]:
    JOBS[function.__name__] = function
    return function


def _sync_all(root: Path) -> None:
    """syncfs flushes ext4, and an fsync of the root flushes alphafs. Each gets both."""
    subprocess.run(["sync", "--file-system", root], check=True)
    subprocess.run(["sync", root], check=True)


def _open_recorder(root: Path, wal: int) -> sqlite3.Connection:
    database = sqlite3.connect(root / "recorder.db", isolation_level=None)
    mode = "wal" if wal else "delete"
    if database.execute(f"PRAGMA journal_mode = {mode}").fetchone()[0] != mode:
        sys.exit(f"SQLite refuses the journal mode {mode}")
    database.execute("PRAGMA synchronous = FULL")
    return database


def _commit_readings(database: sqlite3.Connection, random: Random, ticks: Iterable[int]) -> None:
    """One transaction, with a reading for each tick of a five-second clock."""
    database.execute("BEGIN")
    for tick in ticks:
        sensor = random.randrange(80)
        temperature = format(random.gauss(21, 3), ".2f")
        moment = EPOCH + 5 * tick + random.random()
        database.execute("INSERT INTO readings VALUES (NULL, ?, ?, ?, ?, ?)",
                         (sensor, temperature, moment, random.randrange(200), random.randbytes(16)))
    database.execute("COMMIT")


@job
def make_history(root: Path, wal: int) -> None:
    """The database of a home-automation recorder that has been running for a while."""
    with closing(_open_recorder(root, wal)) as database:
        database.execute(
            "CREATE TABLE readings (id INTEGER PRIMARY KEY, sensor, state, at, attrs, context)")
        for number, key in enumerate(INDEXES):
            database.execute(f"CREATE INDEX index{number} ON readings ({key})")
        _commit_readings(database, Random(1), range(HISTORY_ROWS))


@job
def record(root: Path, wal: int, commits: int) -> None:
    random = Random(2)
    with closing(_open_recorder(root, wal)) as database:
        for tick in range(HISTORY_ROWS, HISTORY_ROWS + commits):
            _commit_readings(database, random, [tick] * READINGS_PER_COMMIT)
        verdict = database.execute("PRAGMA integrity_check").fetchone()[0]
    if verdict != "ok":
        sys.exit(f"the database is damaged: {verdict}")


def _log_line(random: Random, second: int) -> str:
    process, request, took = random.randrange(9999), random.randbytes(12).hex(), random.random()
    return f"{EPOCH + second} host daemon[{process}]: request {request} took {took:.3f} s"


@job
def append_synced(root: Path, lines: int) -> None:
    random = Random(3)
    with (root / "log").open("ab", buffering=0) as log:
        for second in range(lines):
            log.write(_log_line(random, second).encode() + b"\n")
            os.fsync(log)


def _save_states(root: Path, random: Random, saves: int) -> None:
    """Replaces a JSON file by way of a synced temporary one. The directory is not synced."""
    first = Random(0)
    state = {}
    for _ in range(STATE_ENTRIES):
        name = first.randbytes(16).hex()
        state[name] = {"value": first.random(), "seen": EPOCH + first.randrange(1_000_000)}
    temporary = root / "state.tmp"
    for _ in range(saves):
        for name in random.sample(sorted(state), CHANGES_PER_SAVE):
            state[name]["value"] = random.random()
        with temporary.open("w") as file:
            json.dump(state, file, indent=1)
            file.flush()
            os.fsync(file)
        temporary.rename(root / "state.json")


@job
def make_state(root: Path) -> None:
    _save_states(root, Random(6), 1)


@job
def save_state(root: Path, saves: int) -> None:
    _save_states(root, Random(7), saves)


def _rings(root: Path, suffix: str) -> list[Path]:
    return [root / f"{number}.{suffix}" for number in range(RINGS)]


@job
def make_rings(root: Path) -> None:
    random = Random(4)
    for path in _rings(root, "ring"):
        path.write_bytes(random.randbytes(RING_BYTES))


@job
def update_rings(root: Path, rounds: int) -> None:
    """Each round stores to every file's header, and to the next slot of each of its archives."""
    random = Random(5)
    for slot in range(rounds):
        offsets = [RING_HEADER, *(archive + slot * SLOT.size for archive in RING_ARCHIVES)]
        for path in _rings(root, "ring"):
            with path.open("r+b") as file, mmap.mmap(file.fileno(), 0) as mapping:
                for offset in offsets:
                    SLOT.pack_into(mapping, offset, random.random())
        _sync_all(root)


@job
def trickle(root: Path, seconds: int) -> None:
    """Appends a line each second, and never syncs."""
    random = Random(8)
    start = time.monotonic()
    with (root / "log").open("ab", buffering=0) as log:
        for second in range(seconds):
            log.write(_log_line(random, second).ljust(TRICKLE_BYTES - 1).encode() + b"\n")
            time.sleep(max(0, start + second + 1 - time.monotonic()))


@job
def make_noise(root: Path, size: int) -> None:
    """No block repeats, here or in `scatter`, so a compressor gains nothing from any window."""
    random = Random(9)
    with (root / "noise").open("wb") as file:
        for _ in range(size // BLOCK_BYTES):
            file.write(random.randbytes(BLOCK_BYTES))
        file.flush()
        os.fsync(file)


@job
def scatter(root: Path, writes: int, sync_every: int) -> None:
    """Overwrites random pages of `make_noise`'s file, and none twice in a pass."""
    random = Random(10)
    with (root / "noise").open("r+b", buffering=0) as file:
        offsets = list(range(0, os.fstat(file.fileno()).st_size, PAGE_BYTES))
        for done in range(writes):
            if done % len(offsets) == 0:
                random.shuffle(offsets)
            os.pwrite(file.fileno(), random.randbytes(PAGE_BYTES), offsets[done % len(offsets)])
            if (done + 1) % sync_every == 0 or done + 1 == writes:
                os.fdatasync(file)


def _rrdtool(root: Path, commands: list[str]) -> None:
    """Reading commands, rrdtool answers each on a line, and exits with 0 even after errors."""
    answers = subprocess.run(["rrdtool", "-"], input="\n".join(commands) + "\n", cwd=root,
                             stdout=subprocess.PIPE, text=True, check=True).stdout.splitlines()
    errors = [answer for answer in answers if not answer.startswith("OK")]
    if errors or len(answers) != len(commands):
        sys.exit(f"rrdtool: {errors[0] if errors else 'not every command was answered'}")


@job
def make_rrds(root: Path) -> None:
    _rrdtool(root, [f"create {path.name} --start {EPOCH} --step {RRD_STEP_SECONDS} {RRD_LAYOUT}"
                    for path in _rings(root, "rrd")])


@job
def update_rrds(root: Path, rounds: int) -> None:
    random = Random(11)
    for step in range(1, rounds + 1):
        moment = EPOCH + step * RRD_STEP_SECONDS
        _rrdtool(root, [f"update {path.name} {moment}:{random.gauss(21, 3):.2f}"
                        for path in _rings(root, "rrd")])
        _sync_all(root)


def _journal_entry(random: Random, second: int) -> str:
    """In systemd's Journal Export Format."""
    service = random.randrange(12)
    fields = {"__REALTIME_TIMESTAMP": (EPOCH + second) * 10**6 + random.randrange(10**6),
              "__MONOTONIC_TIMESTAMP": (second + 1) * 10**6, "_BOOT_ID": "b007" * 8,
              "_HOSTNAME": "host", "_TRANSPORT": "stdout", "_PID": 400 + service,
              "_SYSTEMD_UNIT": f"daemon{service}.service", "SYSLOG_IDENTIFIER": f"daemon{service}",
              "PRIORITY": random.choice((4, 6, 6, 6)), "MESSAGE": _log_line(random, second)}
    return "".join(f"{key}={value}\n" for key, value in fields.items()) + "\n"


@job
def append_journal(root: Path, first: int, batches: int) -> None:
    """systemd-journal-remote syncs a file when it opens and closes it, so each batch has a run."""
    for batch in range(first, first + batches):
        random = Random(batch)
        entries = [_journal_entry(random, batch * ENTRIES_PER_BATCH + entry)
                   for entry in range(ENTRIES_PER_BATCH)]
        said = subprocess.run(
            [JOURNAL_REMOTE, "--split-mode=none", f"--output={root}/remote.journal", "-"],
            input="".join(entries), stderr=subprocess.PIPE, text=True,
            env={**os.environ, "SYSTEMD_LOG_TARGET": "console", "SYSTEMD_LOG_LEVEL": "info"})
        if said.returncode != 0 or f"writing {len(entries)} entries" not in said.stderr:
            sys.exit(f"systemd-journal-remote did not write the batch: {said.stderr}")


if __name__ == "__main__":
    name, where, *numbers = sys.argv[1:]
    start = time.monotonic()
    JOBS[name](Path(where), *map(int, numbers))
    print(time.monotonic() - start)
