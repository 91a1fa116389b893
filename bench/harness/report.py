"""Results as Markdown, padded so that it also reads well in a terminal."""

import math
import re
import statistics
from collections.abc import Sequence

from .results import Results
from .rows import ROWS, Row

TARGET_COLUMNS = ("Measure", "Result", "Target", "Verdict")


def number(value: float) -> str:
    """Three significant digits, more for whole numbers, and never an exponent."""
    if value == int(value):
        return f"{value:,.0f}"
    return f"{value:,.{max(0, 2 - math.floor(math.log10(abs(value))))}f}"


def summarize(values: Sequence[float]) -> str:
    """The median, with the least and the greatest if they differ."""
    median, least, most = map(number, (statistics.median(values), min(values), max(values)))
    return median if least == most else f"{median} ({least}–{most})"


def escape(text: str) -> str:
    return re.sub(r"([\\`*\[\]<>|&])", r"\\\1", " ".join(text.split()))


def table(header: Sequence[str], lines: Sequence[Sequence[str]]) -> str:
    cells = [[escape(cell) for cell in line] for line in (header, *lines)]
    widths = [max(3, *map(len, column)) for column in zip(*cells)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in cells)


def _targets(row: Row, results: Results) -> list[list[str]]:
    medians = results.medians(row.name)
    lines = []
    for target in row.targets:
        value = target.value(medians)
        lines.append([target.text, "" if value is None else number(value), target.bound(),
                      target.verdict(medians)])
    return lines


def _caveats(row: Row, results: Results) -> list[str]:
    invocations = {cell.invocation for cell in results.rows[row.name].values()}
    shrink = max(results.invocations[key].shrink for key in invocations)
    return ([f"sizes / {shrink}"] if shrink > 1 else []) + (
        ["separate invocations"] if len(invocations) > 1 else [])


def section(row: Row, results: Results) -> str:
    """One row's figures and targets."""
    stored = results.rows[row.name]
    cells = {each.label: stored[each.label] for each in row.contenders if each.label in stored}
    names = list(dict.fromkeys(name for cell in cells.values() for name in cell.figures()))
    lines = []
    for label, cell in cells.items():
        figures = cell.figures()
        lines.append([label, *(summarize(figures[name]) if name in figures else ""
                               for name in names),
                      "failed" if cell.error else str(len(cell.samples)), cell.options])
    conditions = "; ".join([row.medium.value, *_caveats(row, results)])
    parts = [f"### {row.name}: {row.title} ({conditions})",
             table(["", *names, "Runs", "Options"], lines)]
    parts += [f"{label} failed: {escape(cell.error)}" for label, cell in cells.items()
              if cell.error]
    if row.targets:
        parts.append(table(TARGET_COLUMNS, _targets(row, results)))
    return "\n\n".join(parts) + "\n"


def summary(rows: Sequence[Row], results: Results) -> str:
    """The targets of `rows` in one table."""
    lines = [["; ".join([row.name, *_caveats(row, results)]), *line]
             for row in rows if results.rows.get(row.name) for line in _targets(row, results)]
    return table(["Row", *TARGET_COLUMNS], lines) + "\n"


def document(results: Results) -> str:
    used = {cell.invocation for cells in results.rows.values() for cell in cells.values()}
    invocations = [[key, each.command, each.version, each.machine]
                   for key, each in results.invocations.items() if key in used]
    return "\n".join([
        "# Benchmark results\n", "## Targets\n", summary(ROWS, results),
        "## Figures\n", "Medians, with the least and the greatest run in parentheses.\n",
        *(section(row, results) for row in ROWS if results.rows.get(row.name)),
        "## Invocations\n", table(["Started", "Command", "Version", "Machine"], invocations), ""])
