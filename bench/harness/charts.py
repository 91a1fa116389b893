"""Which results are drawn: the headline, the sweep of α, and amplification against fullness."""

import math
from pathlib import Path

from .amplification import greedy_amplification
from .filesystems import NAMES
from .results import Results
from .rows import select
from .svg import Bars, Point, Series, bar_chart, line_chart

HEADLINE = [
    ("requests-fsync", "requests", "8,192 random 4 KiB writes", "device requests; fewer is better"),
    ("slow-4k", "writes/s", "Random 4 KiB writes, slow device", "writes/s; more is better"),
    ("slow-sqlite", "transactions/s", "SQLite, slow device", "transactions/s; more is better"),
]


def _medians(results: Results, row: str, name: str) -> dict[str, float]:
    return {label: figures[name] for label, figures in results.medians(row).items()
            if name in figures}


def _headline(results: Results) -> str | None:
    panels = [Bars(title, unit, {name: values[name] for name in NAMES if name in values})
              for row, figure, title, unit in HEADLINE
              if (values := _medians(results, row, figure))]
    return bar_chart(panels, highlight="alphafs") if panels else None


def _alpha_sweep(results: Results) -> str | None:
    series = []
    for row, style in zip(select(["alpha-4k", "alpha-128k"]), ("ours", "second")):
        seconds = _medians(results, row.name, "seconds")
        points = [(each.parameter, seconds["α=1"] / seconds[each.label])
                  for each in row.contenders if {"α=1", each.label} <= seconds.keys()]
        if points:
            series.append(Series(f"{row.contenders[0].page_size >> 10} KiB pages", style, points))
    if not series:
        return None
    return line_chart("Random writes on the slow device", "speed, relative to α = 1",
                      "α, the pages evicted together", [4 ** power for power in range(6)], series,
                      warp=math.log)


def _amplification(results: Results) -> str | None:
    def points(row: str) -> list[Point]:
        return sorted((figures["% live"], figures["write amplification"])
                      for figures in results.medians(row).values() if figures)

    series = [each for each in (Series("Uniform writes", "ours", points("wa-curve")),
                                Series("90 % of the writes to 10 % of the data", "second",
                                       points("wa-skewed"))) if each.points]
    if not series:
        return None
    theory = [(percent, greedy_amplification(percent / 100)) for percent in range(45, 86)]
    return line_chart("Write amplification in the steady state",
                      "bytes written to the device, map included, for each byte of pages",
                      "live data, % of the backing file", range(45, 86, 5),
                      [*series, Series("Uniform in theory: greedy, no map", "peer", theory)])


def draw(results: Results, directory: Path) -> None:
    """Writes each chart that the results have figures for, and removes any other."""
    for name, chart in (("headline", _headline), ("alpha", _alpha_sweep),
                        ("amplification", _amplification)):
        path = directory / f"{name}.svg"
        if picture := chart(results):
            path.write_text(picture, encoding="utf-8")
        else:
            path.unlink(missing_ok=True)
