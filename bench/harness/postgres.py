"""pgbench, against a private PostgreSQL server that listens on a Unix socket only."""

import contextlib
import re
import shutil
import time
from collections.abc import Iterator
from pathlib import Path

from .process import Failure, Process, Word, run
from .trial import Sample, Trial

USER = "nobody"  # PostgreSQL refuses to run as root.
SCALE = 5
CLIENTS = 4
SECONDS = 3


def unpack_server(directory: Path) -> None:
    """Unpacks Debian's server package. Installing it would create and start a system cluster."""
    directory.mkdir(exist_ok=True)
    version = re.findall(r"\d+", run("psql", "--version"))[0]
    run("apt-get", "download", f"postgresql-{version}", cwd=directory, timeout=600)
    run("dpkg-deb", "--extract", next(directory.glob("*.deb")), directory)


class Postgres:
    """The server's programs, run as an unprivileged user."""

    def __init__(self, trial: Trial) -> None:
        pattern = "usr/lib/postgresql/*/bin/initdb"
        found = list(Path("/").glob(pattern))
        found = found or list(trial.input("postgresql", unpack_server).glob(pattern))
        self._programs = max(found).parent
        self._socket = trial.input("socket", _private_directory)

    def run(self, program: str, *arguments: Word) -> str:
        return run(self._programs / program, *arguments, user=USER, cwd=self._socket)

    def client(self, program: str, *arguments: Word) -> str:
        return self.run(program, "--host", self._socket, "--port", 5432, *arguments, "postgres")

    @contextlib.contextmanager
    def serving(self, data: Path) -> Iterator[None]:
        def ready() -> bool:
            try:
                self.run("pg_isready", "--host", self._socket, "--port", 5432)
            except Failure:
                return False
            return True

        with Process(self._programs / "postgres", "-D", data, "-k", self._socket, "-p", 5432,
                     "-c", "listen_addresses=", user=USER, cwd=self._socket) as server:
            try:
                server.wait_until(ready)
                yield
            finally:
                server.interrupt()
            server.finish()

    def initialize(self, data: Path, scale: int) -> None:
        _private_directory(data)
        self.run("initdb", "--no-sync", "--auth=trust", data)
        with self.serving(data):
            self.client("pgbench", "--initialize", "--quiet", f"--scale={scale}")
        # Leaves one log segment in place of all that loading the tables wrote.
        self.run("pg_resetwal", data)


def _private_directory(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    path.mkdir(mode=0o700)
    shutil.chown(path, USER)


def install_cluster(trial: Trial, postgres: Postgres) -> Path:
    """Copies a cluster with pgbench's tables to the mount. Returns its data directory."""
    cluster = trial.input("cluster", lambda path: postgres.initialize(path, trial.count(SCALE)))
    data = trial.filesystem.root / "cluster"
    run("cp", "--archive", cluster, data)
    return data


def pgbench(trial: Trial) -> Sample:
    postgres = Postgres(trial)
    data = install_cluster(trial, postgres)
    trial.filesystem.settle()
    with postgres.serving(data):
        report = postgres.client("pgbench", "--no-vacuum", f"--client={CLIENTS}",
                                 f"--time={trial.count(SECONDS)}")
        start = time.monotonic()
        postgres.client("psql", "--no-psqlrc", "--command=CHECKPOINT")
        checkpoint_seconds = time.monotonic() - start
    match = re.search(r"actually processed: (\d+).*tps = ([\d.]+)", report, re.DOTALL)
    if not match or int(match[1]) == 0:
        raise Failure("pgbench reported no transactions")
    done, rate = int(match[1]), float(match[2])
    return {"transactions/s": rate,
            "transactions/s with checkpoint": done / (done / rate + checkpoint_seconds)}
