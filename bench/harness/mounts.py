"""Mounting and unmounting, with proof that a mount is up before anything is measured on it."""

import re
from pathlib import Path

from .process import Failure, Process, Word, run


def mountpoints(mountinfo: str) -> list[Path]:
    """The mount points in the text of /proc/PID/mountinfo."""
    return [Path(re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), line.split()[4]))
            for line in mountinfo.splitlines()]


def mounted_under(directory: Path) -> bool:
    """Whether anything is mounted on or below `directory`. Asks no filesystem."""
    table = Path("/proc/self/mountinfo").read_text(errors="surrogateescape")
    return any(point.is_relative_to(directory) for point in mountpoints(table))


class Mount:
    """A mount point, and the daemon that serves it if there is one. It can be mounted again."""

    def __init__(self, path: Path) -> None:
        path.mkdir()
        self.path = path
        self.daemon: Process | None = None

    def attach(self, device: Path) -> None:
        run("mount", device, self.path)

    def serve(self, *command: Word) -> None:
        """Starts a FUSE daemon that stays in the foreground."""
        self.daemon = Process(*command)
        self.daemon.wait_until(lambda: mounted_under(self.path))

    def detach(self) -> None:
        if mounted_under(self.path):
            run("umount", "--no-canonicalize", self.path)
        if self.daemon:
            self.daemon.finish()
            self.daemon = None

    def abort(self) -> None:
        """Kills the daemon, as a crash would."""
        if self.daemon:
            self.daemon.kill()
            self.daemon = None
        if mounted_under(self.path):
            run("umount", "--no-canonicalize", "--lazy", self.path)

    def close(self) -> None:
        """Unmounts, by force if need be."""
        try:
            self.detach()
        except Failure:
            self.abort()
            raise
