"""alphafs stats, top and set, as people and scripts run them."""

import os
import pty
import re
import signal
import subprocess
import termios

import pytest

from commands import refused
from host import ALPHAFS, MIB, alphafs, wait_until
from pages import EXACT, fill, read_through

COMMANDS = [("stats",), ("top", "--count=1", "--interval=0.01"), ("set", "policy=lru")]


def test_stats_summarizes_the_mount_that_a_path_is_in(volume):
    volume.mount(**EXACT, dirty_expire=0)
    read_through(fill(volume / "directory/file", 2 * MIB))
    alphafs("set", volume.root, "flush")
    summary = alphafs("stats", ".", cwd=volume / "directory").stdout
    for line in [r"health +ok", r"hit rate +50\.0% \(512 hits, 512 faults\)",
                 r"bundles +2 of 256 pages on average, 100\.0% full", r"write amplification +1\.",
                 rf"tenant {os.geteuid()} +2 MiB of a quota of 8 MiB"]:
        assert re.search(f"^{line}", summary, re.MULTILINE), summary


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command[0])
def test_a_missing_or_dead_mount_is_explained(volume, command):
    def error(path):
        result = alphafs(command[0], path, *command[1:], check=False)
        assert (result.returncode, result.stdout, len(result.stderr.splitlines())) == (1, "", 1)
        return result.stderr

    assert "No such file" in error(volume / "absent")
    assert "not an alphafs mount" in error(volume.root)
    volume.mount().daemon.signal(signal.SIGKILL)
    wait_until(volume.daemon.has_ended, "the daemon is dead")
    assert "alphafs umount" in error(volume.root)
    volume.kill()


def test_set_explains_that_a_read_only_mount_takes_no_changes(volume):
    volume.mount(ro=True)
    refused("set", volume.root, "policy=lru", cause="mounted read-only, so the kernel refuses")


def test_top_prints_plain_lines_in_a_pipe(mounted):
    fill(mounted / "file", MIB)
    header, *rows = (line.split() for line in alphafs(
        "top", mounted.root, "--interval", 0.05, "--count", 3).stdout.splitlines())
    assert [len(row) for row in rows] == [len(header)] * 3
    latest = dict(zip(header, rows[-1]))
    assert (latest["cached_B"], latest["writes/s"], latest["hit%"]) == (str(MIB), "0", "-")


def test_top_does_not_keep_the_mount_busy(mounted):
    with subprocess.Popen([ALPHAFS, "top", mounted.root], stdout=subprocess.PIPE,
                          stderr=subprocess.PIPE, text=True) as top:
        top.stdout.readline()
        mounted.umount()
        assert "not an alphafs mount" in top.stderr.read()
    assert top.returncode == 1


@pytest.mark.parametrize("key", [b"q", b"\x03"])
def test_top_draws_on_a_terminal_and_leaves_it_as_it_was(mounted, key):
    keyboard, terminal = pty.openpty()
    modes = termios.tcgetattr(terminal)
    with subprocess.Popen(["setsid", "--ctty", ALPHAFS, "top", mounted.root, "-i", "0.05"],
                          stdin=terminal, stdout=terminal, env={"TERM": "xterm"}) as top:
        screen = b""
        while screen.count(b"\x1b[H") < 3:
            screen += os.read(keyboard, 4096)
        os.write(keyboard, key)
    assert top.returncode == 0
    assert b"health ok" in screen and b"hit rate" in screen and screen.isascii()
    assert termios.tcgetattr(keyboard) == modes
    os.close(keyboard)
    os.close(terminal)
