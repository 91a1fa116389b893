"""What a row is held to: a figure or a ratio of medians, and its bound."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from .filesystems import FUSE_PEERS

# Medians by contender, then by figure. A KeyError means that something was not measured.
Medians = Mapping[str, Mapping[str, float]]
Measure = Callable[[Medians], float]


@dataclass(frozen=True)
class Target:
    """With neither bound, the value is only reported. Meeting `otherwise` also meets it."""

    text: str
    measure: Measure
    least: float = -math.inf
    most: float = math.inf
    otherwise: "Target | None" = None

    def value(self, medians: Medians) -> float | None:
        try:
            return self.measure(medians)
        except (KeyError, ZeroDivisionError):
            return None

    def bound(self) -> str:
        parts = [f"{sign} {limit:g}" for sign, limit in (("≥", self.least), ("≤", self.most))
                 if math.isfinite(limit)]
        text = " and ".join(parts) or "none"
        if self.otherwise:
            text += f", or {self.otherwise.text} {self.otherwise.bound()}"
        return text

    def verdict(self, medians: Medians) -> str:
        value = self.value(medians)
        if value is None:
            return "not measured"
        if math.isinf(self.least) and math.isinf(self.most):
            return "reported"
        if self.least <= value <= self.most:
            return "met"
        if self.otherwise and self.otherwise.verdict(medians) == "met":
            return f"met by {self.otherwise.text}"
        return "not met"


def figure(name: str, contender: str = "alphafs") -> Measure:
    return lambda medians: medians[contender][name]


def ratio(name: str, above: str, below: str) -> Measure:
    """One figure of two contenders."""
    return lambda medians: medians[above][name] / medians[below][name]


def own_ratio(above: str, below: str, contender: str = "alphafs") -> Measure:
    """Two figures of one contender."""
    return lambda medians: medians[contender][above] / medians[contender][below]


def over_best_fuse_peer(name: str) -> Measure:
    return lambda medians: medians["alphafs"][name] / max(
        medians[peer][name] for peer in FUSE_PEERS)
