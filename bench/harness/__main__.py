"""Measures the chosen rows and writes the results. bench/run starts this, as root."""

import argparse
import os
import platform
import re
import shlex
import sys
from datetime import datetime, timezone
from pathlib import Path

from . import charts, report
from .arguments import BUILD, parse
from .process import Failure, catch_interruptions, run
from .results import Invocation, Results
from .rows import GROUPS
from .runner import Runner, Settings, scratch_directory
from .units import GIB


def _list_rows() -> None:
    print(report.table(
        ["Row", "Group", "Runs", "Device", "Workload", "Contenders"],
        [[row.name, group, str(row.runs), row.medium.value, row.title,
          ", ".join(contender.label for contender in row.contenders)]
         for group, rows in GROUPS.items() for row in rows]))


def _machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return (f"{os.cpu_count()} × {model[1] if model else platform.machine()}, "
            f"{memory / GIB:.0f} GiB, Linux {platform.release()}")


def _check_host(scratch: Path) -> None:
    if os.geteuid() != 0:
        raise Failure("loop devices need root; start this with bench/run")
    if not scratch.is_dir():
        raise Failure(f"{scratch} is not a directory; name one with --scratch")
    kind = run("findmnt", "--noheadings", "--output=FSTYPE", "--target", scratch).split()[-1]
    if kind != "ext4":
        raise Failure(f"{scratch} is on {kind}; name a directory on ext4 with --scratch")


def _measure(arguments: argparse.Namespace, results: Results, store: Path) -> bool:
    """Saves after each row, so that an interruption loses one row. Returns whether all worked."""
    settings = Settings(arguments.alphafs or BUILD / "alphafs", BUILD / "ceiling", arguments.fs,
                        ",".join(arguments.options), arguments.runs, arguments.shrink)
    version = run(settings.alphafs, "--version").strip() if "alphafs" in arguments.used else ""
    started = datetime.now(timezone.utc).isoformat(timespec="milliseconds")
    results.invocations[started] = Invocation(shlex.join(["bench/run", *sys.argv[1:]]),
                                              _machine(), version, arguments.shrink)
    worked = True
    with scratch_directory(arguments.scratch) as scratch:
        runner = Runner(settings, scratch, started)
        for row in arguments.only:
            for label, cell in runner.measure(row).items():
                results.put(row.name, label, cell)
                worked = worked and not cell.error
            results.save(store)
            print(f"\n{report.section(row, results)}", flush=True)
    return worked


def _publish(results: Results, directory: Path) -> None:
    (directory / "results.md").write_text(report.document(results), encoding="utf-8")
    charts.draw(results, directory)
    print(f"The table, the JSON and the charts are in {directory}")


def main() -> int:
    arguments = parse(sys.argv[1:])
    if arguments.list:
        _list_rows()
        return 0
    if arguments.print_build_targets:
        print(*arguments.used & ({"ceiling"} if arguments.alphafs else {"alphafs", "ceiling"}))
        return 0
    store = arguments.out / "results.json"
    results = Results.load(store)
    worked = True
    if not arguments.report:
        _check_host(arguments.scratch)
        os.umask(0o022)  # PostgreSQL's user must reach the mounts.
        arguments.out.mkdir(parents=True, exist_ok=True)
        worked = _measure(arguments, results, store)
    elif not results.rows:
        raise Failure(f"{arguments.out} holds no results; name their directory with --out")
    print(report.summary(arguments.only, results))
    _publish(results, arguments.out)
    return 0 if worked else 1


if __name__ == "__main__":
    catch_interruptions()
    try:
        sys.exit(main())
    except (Failure, OSError) as failure:
        sys.exit(f"bench/run: {failure}")
    except KeyboardInterrupt:
        print("bench/run: interrupted; --report tabulates the finished rows", file=sys.stderr)
        sys.exit(130)
