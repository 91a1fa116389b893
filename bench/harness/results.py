"""results.json: every sample of every row, merged over invocations."""

import json
import statistics
from dataclasses import asdict, dataclass, field
from pathlib import Path

from .process import Failure
from .targets import Medians
from .trial import Sample


@dataclass
class Cell:
    """One contender in one row, as one invocation measured it."""

    invocation: str
    options: str = ""
    samples: list[Sample] = field(default_factory=list)
    error: str = ""

    def figures(self) -> dict[str, list[float]]:
        """Nothing if any run failed: the runs that survived are no fair sample."""
        figures: dict[str, list[float]] = {}
        for sample in [] if self.error else self.samples:
            for name, value in sample.items():
                figures.setdefault(name, []).append(value)
        return figures


@dataclass(frozen=True)
class Invocation:
    command: str
    machine: str
    version: str
    shrink: int


@dataclass
class Results:
    invocations: dict[str, Invocation] = field(default_factory=dict)  # By starting time.
    rows: dict[str, dict[str, Cell]] = field(default_factory=dict)  # By row, then by contender.

    @staticmethod
    def load(path: Path) -> "Results":
        """Empty if there is no such file yet."""
        if not path.exists():
            return Results()
        try:
            stored = json.loads(path.read_text(encoding="utf-8"))
            return Results(
                {key: Invocation(**fields) for key, fields in stored["invocations"].items()},
                {row: {label: Cell(**fields) for label, fields in cells.items()}
                 for row, cells in stored["rows"].items()})
        except (ValueError, KeyError, TypeError, AttributeError):
            raise Failure(f"{path} does not hold results; move it or choose another --out") \
                from None

    def save(self, path: Path) -> None:
        unfinished = path.with_suffix(".new")
        unfinished.write_text(json.dumps(asdict(self), indent=1, ensure_ascii=False) + "\n",
                              encoding="utf-8")
        unfinished.replace(path)

    def put(self, row: str, label: str, cell: Cell) -> None:
        """Replaces the cell, and drops those beside it that it cannot be compared with."""
        def conditions(of: Cell) -> tuple[str, int]:
            invocation = self.invocations[of.invocation]
            return invocation.machine, invocation.shrink

        kept = {other: old for other, old in self.rows.get(row, {}).items()
                if conditions(old) == conditions(cell)}
        self.rows[row] = {**kept, label: cell}

    def medians(self, row: str) -> Medians:
        return {label: {name: statistics.median(values) for name, values in cell.figures().items()}
                for label, cell in self.rows.get(row, {}).items()}
