"""Processes that race each other."""

import contextlib
import mmap
from pathlib import Path

from host import Child


def race(*functions):
    """Calls each function in a process of its own, until the first of them returns or raises.

    Each gets one argument: a function that says whether to go on. Once all have ended, this returns
    their results, or raises what one of them raised.
    """
    over = mmap.mmap(-1, 1)

    def run(function):
        try:
            return function(lambda: not over[0])
        finally:
            over[0] = 1

    results = []
    with contextlib.ExitStack() as endings:
        for function in functions:
            child = Child(lambda: run(function))
            endings.callback(lambda child=child: results.insert(0, child.result()))
    return results


def thread_states(pid):
    """The set of the letters that ps(1) shows for the threads of a process."""
    return {(task / "stat").read_text().rpartition(")")[2].split()[0]
            for task in Path(f"/proc/{pid}/task").iterdir()}
