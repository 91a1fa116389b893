"""Bar and line charts as SVG. Each has its own background, light or dark as the reader prefers,
so it is legible on any page.

Debian's matplotlib is no option: it installs Boost's headers, which would double /usr/include,
the input of several rows.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from xml.etree import ElementTree

from .report import number

Point = tuple[float, float]

STYLE = """
svg { font: 13px system-ui, 'Segoe UI', Helvetica, Arial, sans-serif }
.paper { fill: #fff } .ink { fill: #1f2328 } .faint { fill: #59636e } .grid { color: #e1e5ea }
.ours { color: #0b62c4 } .second { color: #b8500a } .peer { color: #8c959f }
.title { font-weight: 600; font-size: 14px }
@media (prefers-color-scheme: dark) {
  .paper { fill: #0d1117 } .ink { fill: #e6edf3 } .faint { fill: #9aa4af } .grid { color: #2a313a }
  .ours { color: #58a6ff } .second { color: #f0883e } .peer { color: #6e7781 }
}
"""


class _Canvas:
    def __init__(self, width: int, height: int, description: str) -> None:
        self._root = ElementTree.Element(
            "svg", xmlns="http://www.w3.org/2000/svg", width=str(width), height=str(height),
            viewBox=f"0 0 {width} {height}", role="img", fill="currentColor")
        self.add("title", "").text = description
        self.add("style", "").text = STYLE
        self.add("rect", "paper", width=width, height=height, rx=8)

    def add(self, tag: str, style: str, **attributes: str | float) -> ElementTree.Element:
        element = ElementTree.SubElement(self._root, tag, {"class": style} if style else {})
        for key, value in attributes.items():
            element.set(key.replace("_", "-"), value if isinstance(value, str) else f"{value:.5g}")
        element.tail = "\n"
        return element

    def text(self, x: float, y: float, words: str, style: str, anchor: str = "start") -> None:
        self.add("text", style, x=x, y=y, text_anchor=anchor).text = words

    def line(self, points: Sequence[Point], style: str, width: float, dashes: str = "none") -> None:
        self.add("polyline", style, points=" ".join(f"{x:.1f},{y:.1f}" for x, y in points),
                 fill="none", stroke="currentColor", stroke_width=width, stroke_dasharray=dashes)

    def __str__(self) -> str:
        return ElementTree.tostring(self._root, encoding="unicode") + "\n"


@dataclass(frozen=True)
class Bars:
    title: str
    unit: str
    values: Mapping[str, float]


def bar_chart(panels: Sequence[Bars], highlight: str) -> str:
    """Panels side by side, each on its own linear scale from zero."""
    width, pitch, longest = 290, 26, 140
    canvas = _Canvas(width * len(panels) + 10,
                     76 + pitch * max(len(panel.values) for panel in panels),
                     "; ".join(panel.title for panel in panels))
    for column, panel in enumerate(panels):
        left = 18 + width * column
        canvas.text(left, 28, panel.title, "ink title")
        canvas.text(left, 47, panel.unit, "faint")
        for line, (name, value) in enumerate(panel.values.items()):
            top = 64 + pitch * line
            length = max(1.5, longest * value / (max(panel.values.values()) or 1))
            bar, label = ("ours", "ours title") if name == highlight else ("peer", "ink")
            canvas.text(left, top + 14, name, label)
            canvas.add("rect", bar, x=left + 66, y=top, width=length, height=18, rx=1)
            canvas.text(left + 72 + length, top + 14, number(value), label)
    return str(canvas)


@dataclass(frozen=True)
class Series:
    name: str
    style: str  # "ours", "second", or "peer" for a dashed line of reference.
    points: Sequence[Point]


def round_ticks(most: float) -> list[float]:
    """At most six round steps from zero to `most` or beyond."""
    unit = 10.0 ** math.floor(math.log10(most / 6))
    step = next(unit * factor for factor in (1, 2, 5, 10) if most <= 6 * unit * factor)
    return [round(step * index, 9) for index in range(math.ceil(most / step) + 1)]


def line_chart(title: str, y_name: str, x_name: str, x_ticks: Sequence[float],
               all_series: Sequence[Series], warp: Callable[[float], float] = float) -> str:
    """The horizontal axis spans `x_ticks`, and is linear in `warp` of x."""
    left, right, top, bottom = 64, 680, 70, 330
    canvas = _Canvas(720, 390, title)
    y_ticks = round_ticks(1.05 * max(y for series in all_series for _, y in series.points))

    def place(x: float, y: float) -> Point:
        across = (warp(x) - warp(x_ticks[0])) / (warp(x_ticks[-1]) - warp(x_ticks[0]))
        return left + (right - left) * across, bottom - (bottom - top) * y / y_ticks[-1]

    canvas.text(18, 28, title, "ink title")
    canvas.text(18, 47, y_name, "faint")
    canvas.text((left + right) / 2, bottom + 44, x_name, "faint", "middle")
    for tick in x_ticks:
        canvas.text(place(tick, 0)[0], bottom + 20, f"{tick:,g}", "faint", "middle")
    for tick in y_ticks:
        height = place(x_ticks[0], tick)[1]
        canvas.line([(left, height), (right, height)], "grid", 1)
        canvas.text(left - 16, height + 4, f"{tick:,g}", "faint", "end")

    canvas.add("rect", "paper", x=left, y=top + 2, width=310, height=20 * len(all_series) + 8)
    for index, series in enumerate(all_series):
        places = [place(*point) for point in series.points]
        key = top + 16 + 20 * index
        dashes = "5 4" if series.style == "peer" else "none"
        canvas.line(places, series.style, 2, dashes)
        canvas.line([(left + 8, key), (left + 32, key)], series.style, 2, dashes)
        canvas.text(left + 40, key + 4, series.name, "ink")
        if series.style == "peer":
            continue
        for (x, y), (_, value) in zip(places, series.points):
            canvas.add("circle", series.style, cx=x, cy=y, r=4)
            if series.style == "ours":
                canvas.text(x - 4, y - 10, number(value), series.style, "middle")
            else:
                canvas.text(x + 8, min(y + 17, bottom - 2), number(value), series.style)
    return str(canvas)
