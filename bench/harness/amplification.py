"""Write amplification in the steady state.

Time is measured in turns of the log: one turn is as many device bytes as the backing file holds.
"""

import itertools
import math
from collections import Counter

from . import fio
from .alphafs import Stats
from .process import Failure, Word, run_job
from .trial import Sample, Trial
from .units import MIB
from .workloads import PAGE

WARM_UP_TURNS = 1.5
MOST_MEASURED_TURNS = 8
STEADY_WITHIN = 0.03  # Of the turn before.
SLICES_PER_TURN = 16  # Of the user's writes; the statistics are read between slices.


def amplification(change: Stats) -> float:
    return (change["ftl.device_bytes"] + change["map.bytes_written"]) / change["ftl.user_bytes"]


def greedy_amplification(fullness: float) -> float:
    """Theory for uniform writes, large segments and no map: the share v of a cleaned segment that
    is still live solves v = exp((v - 1) / fullness)."""
    live = 0.0
    for _ in range(1000):
        live = math.exp((live - 1) / fullness)
    return 1 / (1 - live)


class _Overwriter:
    """Overwrites the trial's file in one pattern, with a new seed for each slice."""

    def __init__(self, trial: Trial, pattern: str, backing: int) -> None:
        self._trial = trial
        self._pattern = pattern
        self._backing = backing
        self._seeds = itertools.count(1)

    def slice(self, size: int) -> fio.Outcome:
        if self._pattern == "sequential":
            return fio.measure(self._trial.file, "write", MIB, size)
        skew: dict[str, Word] = {}
        if self._pattern == "skewed":
            skew = {"random_distribution": "zoned:90/10:10/90"}
        return fio.measure(self._trial.file, "randwrite", PAGE, size, norandommap=1, end_fsync=0,
                           io_size=self._backing // SLICES_PER_TURN, randseed=next(self._seeds),
                           random_generator="tausworthe64", **skew)

    def turn(self, size: int, turns: float) -> tuple[Stats, Counter[int]]:
        """Returns the change in the statistics, and the latencies of the writes."""
        alphafs = self._trial.alphafs
        before = alphafs.stats()
        latencies: Counter[int] = Counter()
        for _ in range(10 * SLICES_PER_TURN):
            latencies += self.slice(size).latencies_ns
            if (alphafs.stats() - before)["ftl.device_bytes"] >= turns * self._backing:
                alphafs.flush()
                alphafs.flush_host()
                return alphafs.stats() - before, latencies
        raise Failure("ftl.device_bytes does not keep up with the writes; is compression on?")


def steady_state(trial: Trial, pattern: str, share_of: str = "space.backing_bytes") -> Sample:
    """The parameter is the live data, as a share of the statistic `share_of`."""
    space = trial.alphafs.stats()
    backing = int(space["space.backing_bytes"])
    size = int(space[share_of] * trial.contender.parameter) // MIB * MIB
    overwriter = _Overwriter(trial, pattern, backing)

    # The latencies without cleaning come from the volume while it is still mostly empty.
    first = size // 4 // MIB * MIB
    run_job("fill_file", trial.file, first)
    calm = overwriter.slice(first).latencies_ns
    was_calm = trial.alphafs.stats()["ftl.cleaner_bytes"] == 0
    run_job("fill_file", trial.file, size)

    overwriter.turn(size, WARM_UP_TURNS)
    # Cold data that was written in one go is also due for its first cleaning in one go. That wave
    # passes, so the turn that counts is the first to agree with the one before.
    turns: list[float] = []
    while len(turns) < 2 or abs(turns[-1] / turns[-2] - 1) > STEADY_WITHIN:
        if len(turns) == MOST_MEASURED_TURNS:
            raise Failure(f"write amplification does not settle: {turns}")
        before = trial.device.writes()
        change, cleaning = overwriter.turn(size, 1)
        host_bytes = (trial.device.writes() - before).bytes
        turns.append(amplification(change))
    sample = {"write amplification": turns[-1],
              "in the worst turn": max(turns),
              "by the host's counters": host_bytes / change["ftl.user_bytes"],
              "of which the map": change["map.bytes_written"] / change["ftl.user_bytes"],
              "% live": 100 * size / backing,
              "p99.9 µs, cleaning": fio.percentile(cleaning, 99.9) / 1000}
    if was_calm:
        sample["p99.9 µs, no cleaning"] = fio.percentile(calm, 99.9) / 1000
    return sample
