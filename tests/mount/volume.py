"""A volume under test, and the daemon that serves it."""

import contextlib
import os
import select
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

from host import ALPHAFS, MAKE_FORMAT1, PATIENCE, alphafs, is_mounted, require_fuse, run, wait_until

MODES = ("off", "read", "writeback")
# Options with which nothing is written unless something asks for it.
UNWRITTEN = {"cache_size": "32M", "commit": 0, "dirty_expire": 0}


def option_string(options):
    """{"ro": True, "alpha": 8, "suid": False} gives "ro,alpha=8"."""
    return ",".join(key if value is True else f"{key}={value}"
                    for key, value in options.items() if value is not False)


def parse_stats(text):
    def typed(value):
        for kind in (int, float):
            with contextlib.suppress(ValueError):
                return kind(value)
        return value

    pairs = (line.partition(" ") for line in text.splitlines())
    return {key: typed(value) for key, _, value in pairs}


class Daemon:
    """A daemon's process, which is killed if it outlives `deadline`."""

    def __init__(self, pid, deadline, process=None):
        self.pid = pid
        self._process = process
        self._pidfd = os.pidfd_open(pid)
        self._watchdog = subprocess.Popen(
            [sys.executable, "-IS", Path(__file__).with_name("watchdog.py"), str(self._pidfd),
             str(max(0, deadline - time.monotonic()))], pass_fds=[self._pidfd])
        if process:
            threading.Thread(target=process.wait, daemon=True).start()  # Leaves no zombie.

    def has_ended(self, timeout=0):
        return bool(select.select([self._pidfd], [], [], timeout)[0])

    def signal(self, number):
        with contextlib.suppress(ProcessLookupError):
            signal.pidfd_send_signal(self._pidfd, number)

    def wait(self):
        """The exit status, or None for a daemon in the background, which is not our child."""
        hung = self._watchdog.wait() != 0
        self.has_ended(timeout=30 * PATIENCE)
        os.close(self._pidfd)
        assert not hung, "the test ran out of time, and the watchdog killed the daemon"
        return self._process.wait() if self._process else None


class Volume:
    """The volume at `path` and its mount point `root`. `volume / "name"` is a path in the mount.

    Mount options are keyword arguments, with True for those that take no value.
    """

    def __init__(self, directory, deadline, mount_type=None, path=None):
        self.path = path or directory / "volume"
        self.root = directory / "mnt"
        self.root.mkdir(parents=True)
        self.options = {}
        self.daemon = None
        self.check_at_end = True  # A test that damages the volume turns this off.
        self._log = directory / "daemon.log"
        self._deadline = deadline
        self._defaults = {"cache_size": "8M", "mount_type": mount_type or False}

    def __truediv__(self, name):
        return self.root / name

    @property
    def mode(self):
        return self.options.get("kernel_cache", "read")

    def format(self, *arguments, size="128M"):
        alphafs("format", self.path, "--size", size, *arguments)
        return self

    def format_1(self, size="128M"):
        """Makes it as releases before format 2 did."""
        assert MAKE_FORMAT1, "build the target make_format1"
        run(MAKE_FORMAT1, self.path, size)
        return self

    def mount(self, **options):
        """Mounts in the foreground, so that the daemon's exit status and log can be seen."""
        require_fuse()
        assert not self.daemon
        self.options = {**self._defaults, **options}
        with open(self._log, "ab") as log:
            process = subprocess.Popen(
                [ALPHAFS, "mount", self.path, self.root, "-f", "-o", option_string(self.options)],
                stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        self.daemon = Daemon(process.pid, self._deadline, process)
        wait_until(lambda: is_mounted(self.root) or self.daemon.has_ended(), "it is mounted")
        if not is_mounted(self.root):
            raise AssertionError(f"mount exited with {self.wait()}:\n{self.log()}")
        assert self.stats()["pid"] == process.pid
        return self

    def mount_in_background(self, **options):
        require_fuse()
        self.options = {**self._defaults, **options}
        alphafs("mount", self.path, self.root, "-o", option_string(self.options))
        return self.adopt()

    def adopt(self):
        """Takes charge of the daemon that the test has started on `root` by other means."""
        assert not self.daemon and is_mounted(self.root)
        self.daemon = Daemon(self.stats()["pid"], self._deadline)
        return self

    def wait(self):
        """Waits for the daemon to end, and returns what Daemon.wait does."""
        daemon, self.daemon = self.daemon, None
        return daemon.wait()

    def umount(self):
        alphafs("umount", self.root)
        assert not is_mounted(self.root)
        assert self.wait() in (0, None), self.log()

    def remount(self, **changes):
        self.umount()
        return self.mount(**{**self.options, **changes})

    def now_and_after_remount(self):
        """Loops twice: over what the caches hold, then over what was stored."""
        yield
        self.remount()
        yield

    def kill(self):
        """Sends SIGKILL, and clears away the dead mount."""
        self.daemon.signal(signal.SIGKILL)
        try:
            status = self.wait()
        finally:
            self._detach()
        assert status in (-signal.SIGKILL, None), self.log()

    def crash_and_mount(self):
        self.kill()
        return self.mount(**self.options)

    def stats(self):
        return parse_stats((self / ".alphafs/stats").read_text(errors="surrogateescape"))

    def control(self, command):
        """Writes one line to the control file. A refusal is an OSError."""
        with open(self / ".alphafs/control", "wb", buffering=0) as file:
            file.write(os.fsencode(command) + b"\n")

    def log(self):
        return self._log.read_text(errors="replace") if self._log.exists() else ""

    def check(self):
        """Asserts that the volume, which is not mounted, is sound."""
        alphafs("check", "--scrub", self.path)

    def close(self, verify):
        """Leaves nothing behind. With `verify`, it must unmount cleanly and be sound."""
        try:
            if verify and self.daemon:
                self.umount()
            data = self.path / "data" if self.path.is_dir() else self.path
            if verify and self.check_at_end and data.exists() and not is_mounted(self.root):
                self.check()
        finally:
            print(self.log(), end="", file=sys.stderr)
            self._detach()
            if self.daemon:
                self.daemon.signal(signal.SIGKILL)
                self.wait()

    def _detach(self):
        if is_mounted(self.root):
            run("fusermount3", "-uz", self.root)
