"""Runs clang-tidy over C++ sources, several files of a folder at a time.

Nearly all of clang-tidy's time goes to the library headers, so it pays to read them once for many
files. Files whose private names would clash are kept apart.

Usage: tidy.py BUILD_DIRECTORY SOURCE...
"""

import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

PRIVATE_BLOCK = re.compile(r"^namespace \{$(.*?)^\}  // namespace$", re.M | re.S)
DECLARED_NAME = re.compile(
    r"^(?:class|struct|enum class|using) (\w+)|^(?!TEST|INSTANTIATE)\w[^(=;{\n]*?(\w+) ?[(=\[{;]",
    re.M,
)
UNITY_MEMBER = re.compile(r'^#include "(.*)"$', re.M)


@dataclass
class Batch:
    flags: tuple[str, ...]
    sources: list[Path] = field(default_factory=list)
    names: set[str] = field(default_factory=set)


def private_names(source: Path) -> set[str]:
    blocks = PRIVATE_BLOCK.findall(source.read_text())
    return {kind or other for block in blocks for kind, other in DECLARED_NAME.findall(block)}


def sources_of(unit: Path) -> list[Path]:
    """The project's sources in a translation unit. CMake makes those of a unity build."""
    if unit.parent.name != "Unity":
        return [unit]
    return [Path(member) for member in UNITY_MEMBER.findall(unit.read_text())]


def flags_by_source(build: Path) -> dict[Path, tuple[str, ...]]:
    flags = {}
    for entry in json.loads((build / "compile_commands.json").read_text()):
        words = shlex.split(entry["command"])
        for source in sources_of(Path(entry["file"])):
            flags[source.resolve()] = tuple(words[1:words.index("-o")])
    return flags


def flags_of(source: Path, flags: dict[Path, tuple[str, ...]]) -> tuple[str, ...]:
    """A file that the build leaves out borrows the flags of its nearest neighbour."""
    if source in flags:
        return flags[source]
    return flags[max(flags, key=lambda known: len(os.path.commonprefix([known, source])))]


def make_batches(sources: list[Path], flags: dict[Path, tuple[str, ...]]) -> list[Batch]:
    batches: list[Batch] = []
    for source in sources:
        own = flags_of(source, flags)
        names = private_names(source)
        fits = (
            batch
            for batch in batches
            if batch.flags == own
            and batch.sources[0].parent == source.parent
            and not batch.names & names
        )
        batch = next(fits, None)
        if batch is None:
            batch = Batch(own)
            batches.append(batch)
        batch.sources.append(source)
        batch.names |= names
    return sorted(batches, key=lambda batch: -len(batch.sources))


def findings(sources: list[Path], flags: tuple[str, ...]) -> str:
    """What clang-tidy objects to; empty if nothing."""
    with tempfile.NamedTemporaryFile("w", suffix=".cc") as unit:
        unit.writelines(f'#include "{source}"  // NOLINT\n' for source in sources)
        unit.flush()
        command = ["clang-tidy-19", "--quiet", "--config-file=.clang-tidy", unit.name, "--", *flags]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
    if result.returncode == 0:
        return ""
    if "[clang-diagnostic-error]" in result.stdout and len(sources) > 1:
        half = len(sources) // 2  # They may only fail to compile together.
        return findings(sources[:half], flags) + findings(sources[half:], flags)
    return result.stdout or result.stderr or f"clang-tidy failed on {sources[0]}\n"


def main() -> int:
    build, *sources = (Path(argument).resolve() for argument in sys.argv[1:])
    batches = make_batches(sources, flags_by_source(build))
    failed = False
    with ThreadPoolExecutor(int(os.environ.get("LINT_JOBS") or os.cpu_count() or 1)) as pool:
        for text in pool.map(lambda batch: findings(batch.sources, batch.flags), batches):
            print(text, end="", flush=True)
            failed |= bool(text)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
