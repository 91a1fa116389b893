"""Reads and writes of one file, by fio."""

import json
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from .process import Failure, Word, run
from .units import MIB

TIMEOUT_SECONDS = 600


@dataclass(frozen=True)
class Outcome:
    """What one fio run did. `seconds` includes the final fsync."""

    operations: int
    bytes: int
    seconds: float
    latencies_ns: Counter[int]

    @staticmethod
    def parse(output: str) -> "Outcome":
        # fio puts its notes before the JSON.
        job = json.loads(output[output.index("{"):])["jobs"][0]
        side = job["write"] if job["write"]["total_ios"] else job["read"]
        if job["error"] or not side["total_ios"]:
            raise Failure(f"fio stopped with errno {job['error']} after {side['io_bytes']} bytes")
        bins = {int(latency): count for latency, count in side["clat_ns"].get("bins", {}).items()}
        return Outcome(side["total_ios"], side["io_bytes"], max(side["runtime"], 1) / 1000,
                       Counter(bins))

    @property
    def per_second(self) -> float:
        return self.operations / self.seconds

    @property
    def mib_per_second(self) -> float:
        return self.bytes / MIB / self.seconds


def percentile(histogram: Counter[int], percent: float) -> int:
    """The least value that `percent` % of the observations do not exceed."""
    seen, total = 0, histogram.total()
    for value in sorted(histogram):
        seen += histogram[value]
        if seen * 100 >= total * percent:
            return value
    raise Failure("no latency was recorded")


def command(path: Path, pattern: str, block: int, size: int, **options: Word) -> list[Word]:
    """By default one job passes once over `size` bytes with O_DIRECT and incompressible data,
    and ends with an fsync if it wrote."""
    settings: dict[str, Word] = {
        "filename": str(path).replace(":", r"\:"), "rw": pattern, "bs": block, "size": size,
        "ioengine": "psync", "direct": 1, "end_fsync": 1, "fallocate": "none", "thread": 1,
        "group_reporting": 1, "disk_util": 0, **options}
    if "randseed" in settings:
        settings["randrepeat"] = 0  # Or fio 3.33 gives every seed the same offsets.
    return ["fio", "--name=job", "--output-format=json+", "--eta=never",
            *(f"--{key}={value}" for key, value in settings.items())]


def measure(path: Path, pattern: str, block: int, size: int, **options: Word) -> Outcome:
    words = command(path, pattern, block, size, **options)
    return Outcome.parse(run(*words, timeout=TIMEOUT_SECONDS))
