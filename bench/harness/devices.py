"""What the filesystems are put on. Each trial gets a fresh device."""

import enum
import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from .mounts import Mount
from .process import Word, run, uninterrupted

SECTOR_BYTES = 512


class Medium(enum.Enum):
    DISK = "this disk"
    COUNTED = "loop device"
    SLOW = "slow device"
    CARD = "modelled card"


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
        self._ext4: Mount | None = None
        self.mkfs_bytes = 0  # What making the ext4 on a loop device wrote.

    def mountpoint(self, name: str) -> Mount:
        mount = Mount(self._directory / name)
        self._stack.callback(mount.close)
        return mount

    def block(self) -> Path:
        backing = {Medium.SLOW: self._slow_file,
                   Medium.CARD: self._card_file}.get(self.medium, self._plain_file)()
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
        self.mkfs_bytes = self.bytes_written_by(lambda: make_ext4(block))
        self._ext4 = self.mountpoint("ext4")
        self._ext4.attach(block)
        return self._ext4.path

    def flush_ext4(self) -> None:
        if self._ext4:
            run("sync", "--file-system", self._ext4.path)

    def unmount_ext4(self) -> None:
        """The loop device stays, and with it its counters."""
        assert self._ext4, "only the ext4 on a loop device is ours to unmount"
        self._ext4.detach()

    def remount_ext4(self) -> None:
        """Empties its cache and its journal."""
        self.unmount_ext4()
        assert self._ext4 and self._loop
        self._ext4.attach(self._loop)

    def bytes_written_by(self, work: Callable[[], object]) -> int:
        """Does `work` between two flushes of the ext4. Without a loop device, nothing counts."""
        if not self._loop:
            work()
            return 0
        self.flush_ext4()
        before = self.writes()
        work()
        self.flush_ext4()
        return (self.writes() - before).bytes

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
        return self._nbd_file("--filter=noparallel", "--filter=delay", "memory", self._size,
                              "serialize=requests", "wdelay=1ms")

    def _card_file(self) -> Path:
        return self._nbd_file("python", Path(__file__).with_name("card.py"), f"size={self._size}")

    def _nbd_file(self, *plugin: Word) -> Path:
        mount = self.mountpoint("nbd")
        path = mount.path / "disk"
        mount.serve("nbdfuse", path, "--command", "nbdkit", "-s", "--exit-with-parent", *plugin)
        return path


def make_ext4(path: Path) -> None:
    """The device is fresh, so saying that it holds zeros is true, and it stops the kernel from
    clearing inode tables in the background of a measurement."""
    run("mkfs.ext4", "-q", "-F", "-E", "nodiscard,assume_storage_prezeroed=1", path)
