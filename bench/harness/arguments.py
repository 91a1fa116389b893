"""The command line of bench/run."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from . import rows
from .filesystems import NAMES

BUILD = Path(__file__).resolve().parents[2] / "build-release"


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number from 1 up")
    return int(text)


def _rows(text: str) -> list[rows.Row]:
    try:
        return rows.select(text.split(","))
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _filesystems(text: str) -> list[str]:
    for name in text.split(","):
        if name not in NAMES:
            raise argparse.ArgumentTypeError(f"'{name}' is not one of {', '.join(NAMES)}")
    return text.split(",")


def _path(text: str) -> Path:
    return Path(text).resolve()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bench/run", allow_abbrev=False, usage="%(prog)s [OPTION]...",
        description="Compares alphafs with other filesystems. See docs/benchmarks.md.")
    add = parser.add_argument
    add("--list", action="store_true", help="show the rows and their groups")
    add("--quick", action="store_true", help="one run of the group 'comparison'")
    add("--only", type=_rows, metavar="ROW,...",
        help="rows or groups (default: every group but 'large')")
    add("--fs", type=_filesystems, default=NAMES, metavar="NAME,...",
        help=f"filesystems, out of {', '.join(NAMES)} (default: all)")
    add("--runs", type=_positive, metavar="N", help="runs of each row (default: as in --list)")
    add("--alphafs", type=_path, metavar="PATH", help="measure this binary instead of building one")
    add("-o", dest="options", action="append", default=[], metavar="OPTIONS",
        help="more mount options for alphafs; they override a row's own")
    add("--out", type=_path, default=BUILD.with_name("build-bench"), metavar="DIR",
        help="where results go, merged with those already there (default: build-bench)")
    add("--scratch", type=_path, default=Path("/var/tmp"), metavar="DIR",
        help="a directory on the ext4 disk to measure (default: /var/tmp)")
    add("--shrink", type=_positive, default=1, metavar="N",
        help="divide sizes by N, to see that a row works; the figures then mean little")
    add("--report", action="store_true", help="only rewrite the table and charts in --out")
    add("--print-build-targets", action="store_true", help=argparse.SUPPRESS)
    return parser


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Adds `used`, the filesystems that will be measured, and leaves in `only` the rows to run."""
    parser = _parser()
    arguments = parser.parse_args(words)
    if arguments.quick:
        arguments.runs = arguments.runs or 1
    usual = [group for group in rows.GROUPS if group != "large"]
    default = ["comparison"] if arguments.quick else usual
    arguments.only = [row for row in arguments.only or rows.select(default)
                      if any(each.filesystem in arguments.fs for each in row.contenders)]
    if not arguments.only:
        parser.error("none of those rows runs on those filesystems; --list shows which do")
    if arguments.alphafs and not arguments.alphafs.is_file():
        parser.error(f"--alphafs: {arguments.alphafs} is not a file")
    arguments.used = {each.filesystem for row in arguments.only for each in row.contenders
                      if each.filesystem in arguments.fs}
    return arguments
