"""Runs rows: every contender once, then every contender again, each time on a fresh device."""

import contextlib
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from .alphafs import Alphafs, join_options, parse_options
from .devices import Device
from .filesystems import Ceiling, Filesystem, make_peer
from .mounts import mounted_under
from .process import INTERRUPTED, Failure, cleanup_stack, run
from .results import Cell
from .rows import Row
from .trial import Contender, Sample, Trial
from .units import GIB, MIB

MIN_VOLUME_BYTES = 768 * MIB  # A smaller one may offer less than the 80 % that some rows fill.
HOST_ROOM_BYTES = GIB  # Beside a volume on its ext4, for RocksDB and the journal.


@dataclass(frozen=True)
class Settings:
    alphafs: Path
    ceiling: Path
    filesystems: Sequence[str]
    options: str
    runs: int | None
    shrink: int


@contextlib.contextmanager
def scratch_directory(parent: Path) -> Iterator[Path]:
    """A directory that PostgreSQL's user can pass through."""
    with cleanup_stack() as stack:
        path = Path(tempfile.mkdtemp(prefix="bench-", dir=parent))
        stack.callback(_remove, path)
        path.chmod(0o711)
        yield path


def _remove(directory: Path) -> None:
    if mounted_under(directory):
        raise Failure(f"something is still mounted under {directory}; unmount and remove it")
    shutil.rmtree(directory)


def interleave(contenders: Sequence[Contender], runs: int) -> list[Contender]:
    """Each run starts with the next contender, so that none always goes first."""
    return [contenders[(start + step) % len(contenders)]
            for start in range(runs) for step in range(len(contenders))]


def volume_size(row: Row, shrink: int) -> int:
    """--shrink stops at MIN_VOLUME_BYTES, and leaves a smaller volume as it is."""
    return max(min(MIN_VOLUME_BYTES, row.volume_bytes), row.volume_bytes // shrink // MIB * MIB)


class Runner:
    def __init__(self, settings: Settings, scratch: Path, invocation: str) -> None:
        self._settings = settings
        self._scratch = scratch
        self._invocation = invocation

    def measure(self, row: Row) -> dict[str, Cell]:
        """A contender that fails is recorded as failed, and the others carry on."""
        contenders = [contender for contender in row.contenders
                      if contender.filesystem in self._settings.filesystems]
        cells = {contender.label: Cell(self._invocation, self._options(contender))
                 for contender in contenders}
        for contender in interleave(contenders, self._settings.runs or row.runs):
            cell = cells[contender.label]
            if cell.error or (cell.samples and contender.once and not self._settings.runs):
                continue
            start = time.monotonic()
            try:
                cell.samples.append(self._trial(row, contender))
            except (Failure, OSError) as failure:
                cell.error = str(failure)
            outcome = f"failed: {cell.error}" if cell.error else "done"
            print(f"{row.name}, {contender.label} ({time.monotonic() - start:.1f} s): {outcome}",
                  file=sys.stderr)
            if INTERRUPTED.is_set():
                raise KeyboardInterrupt
        return cells

    def _options(self, contender: Contender) -> str:
        if contender.filesystem != "alphafs":
            return ""
        return join_options(parse_options(f"{contender.options},{self._settings.options}"))

    def _trial(self, row: Row, contender: Contender) -> Sample:
        shrink = self._settings.shrink
        size = volume_size(row, shrink)
        # What the trial before left the host to do must not fall into this one.
        run("sync", "--file-system", self._scratch)
        with scratch_directory(self._scratch) as directory, cleanup_stack() as stack:
            device = Device(row.medium, size + HOST_ROOM_BYTES, directory, stack)
            filesystem = self._make(contender, device, size)
            return row.workload(Trial(contender, filesystem, device, self._scratch, shrink))

    def _make(self, contender: Contender, device: Device, size: int) -> Filesystem:
        if contender.filesystem == "alphafs":
            return Alphafs(device, self._settings.alphafs, size, contender.page_size,
                           self._options(contender))
        if contender.filesystem == "ceiling":
            return Ceiling(device, self._settings.ceiling)
        return make_peer(contender.filesystem, device)
