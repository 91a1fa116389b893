"""What the filesystems are put on. Each trial gets a fresh device."""

import enum
import os
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from .mounts import Mount
from .process import run, uninterrupted

SECTOR_BYTES = 512


class Medium(enum.Enum):
    DISK = "this disk"
    COUNTED = "loop device"
    SLOW = "slow device"


@dataclass(frozen=True)
class Writes:
    """What a block device has been asked to write. Flushes count as requests."""

    requests: int
    bytes: int

    @staticmethod
    def parse(stat: str) -> "Writes":
        fields = stat.split()
        return Writes(int(fields[4]), int(fields[6]) * SECTOR_BYTES)

    def __sub__(self, earlier: "Writes") -> "Writes":
        return Writes(self.requests - earlier.requests, self.bytes - earlier.bytes)


class Device:
    """Storage of one medium, in the shape that a filesystem asks for: a block device, an image
    or a directory on ext4. Ask for one shape, once; `stack` takes it down."""

    def __init__(self, medium: Medium, size: int, directory: Path, stack: ExitStack) -> None:
        self.medium = medium
        self._size = size
        self._directory = directory
        self._stack = stack
        self._loop: Path | None = None

    def mountpoint(self, name: str) -> Mount:
        mount = Mount(self._directory / name)
        self._stack.callback(mount.close)
        return mount

    def block(self) -> Path:
        backing = self._slow_file() if self.medium is Medium.SLOW else self._plain_file()
        with uninterrupted():
            self._loop = Path(run("losetup", "--find", "--show", "--direct-io=on", backing).strip())
            self._stack.callback(run, "losetup", "--detach", self._loop)
        return self._loop

    def image(self) -> Path:
        """On this disk a FUSE peer gets a plain file, as alphafs does, and pays for no loop."""
        return self._plain_file() if self.medium is Medium.DISK else self.block()

    def ext4(self) -> Path:
        if self.medium is Medium.DISK:
            (self._directory / "ext4").mkdir()
            return self._directory / "ext4"
        block = self.block()
        make_ext4(block)
        mount = self.mountpoint("ext4")
        mount.attach(block)
        return mount.path

    def writes(self) -> Writes:
        assert self._loop, "only a loop device counts its writes"
        return Writes.parse(Path("/sys/block", self._loop.name, "stat").read_text())

    def _plain_file(self) -> Path:
        path = self._directory / "image"
        with path.open("wb") as image:
            os.posix_fallocate(image.fileno(), 0, self._size)
        return path

    def _slow_file(self) -> Path:
        """RAM that serves one request at a time and takes 1 ms over each write."""
        mount = self.mountpoint("nbd")
        path = mount.path / "disk"
        mount.serve("nbdfuse", path, "--command", "nbdkit", "-s", "--exit-with-parent",
                    "--filter=noparallel", "--filter=delay", "memory", self._size,
                    "serialize=requests", "wdelay=1ms")
        return path


def make_ext4(path: Path) -> None:
    """The device is fresh, so saying that it holds zeros is true, and it stops the kernel from
    clearing inode tables in the background of a measurement."""
    run("mkfs.ext4", "-q", "-F", "-E", "nodiscard,assume_storage_prezeroed=1", path)
