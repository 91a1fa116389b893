"""What a workload is given: one contender, freshly made and mounted."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from .alphafs import Alphafs
from .devices import Device
from .filesystems import Filesystem
from .process import run_job
from .units import KIB, MIB

Sample = dict[str, float]


@dataclass(frozen=True)
class Contender:
    """One column of a row: a filesystem, or alphafs in one of several settings."""

    label: str
    filesystem: str
    options: str = ""
    page_size: int = 4 * KIB
    parameter: float = 1  # The workload says what it means.
    once: bool = False  # One run is enough, unless --runs asks for more.


@dataclass(frozen=True)
class Trial:
    contender: Contender
    filesystem: Filesystem
    device: Device
    inputs: Path  # Lasts for the whole invocation, so that an input is made only once.
    shrink: int

    @property
    def alphafs(self) -> Alphafs:
        assert isinstance(self.filesystem, Alphafs), "this workload is for alphafs alone"
        return self.filesystem

    @property
    def file(self) -> Path:
        return self.filesystem.root / "file"

    def size(self, full: float) -> int:
        """`full` bytes after --shrink, in whole MiB."""
        return max(1, int(full) // self.shrink // MIB) * MIB

    def count(self, full: float) -> int:
        return max(1, int(full) // self.shrink)

    def input(self, name: str, make: Callable[[Path], object]) -> Path:
        path = self.inputs / name
        if not path.exists():
            unfinished = path.with_name(f"{name}.new")
            make(unfinished)
            unfinished.rename(path)
        return path

    def fill(self, size: int) -> None:
        """Writes `file` out in full, so that later writes overwrite, and leaves it cold."""
        run_job("fill_file", self.file, size)
        self.filesystem.settle()


Workload = Callable[[Trial], Sample]
