"""The peers and the ceiling: how each is made, mounted, made durable and made cold."""

from pathlib import Path

from .devices import Device, make_ext4
from .process import Word, run, run_job

KERNEL_PEERS = ("ext4", "xfs", "btrfs")
FUSE_PEERS = ("fuse2fs", "ntfs-3g")
PEERS = KERNEL_PEERS + FUSE_PEERS
NAMES = ("alphafs", *PEERS, "ceiling")


def evict(tree: Path) -> None:
    """Drops the clean pages of every file in `tree` from the kernel's cache."""
    run_job("evict", tree)


class Filesystem:
    """Mounted at `root` from construction until its device is taken down."""

    root: Path
    format_bytes = 0  # What making it wrote to a loop device. Only ext4 and alphafs count this.

    def mount(self) -> None:
        """Mounts what lies on top of the device's ext4, which for most is nothing."""

    def unmount(self) -> None:
        """Undoes `mount`."""

    def flush(self) -> None:
        """Makes all that was written durable."""
        run("sync", "--file-system", self.root)

    def settle(self) -> None:
        """Finishes the writing that a flush may put off, and leaves no file's data cached."""
        self.flush()
        evict(self.root)


class Ext4(Filesystem):
    def __init__(self, device: Device) -> None:
        self.root = device.ext4()
        self.format_bytes = device.mkfs_bytes


class KernelPeer(Filesystem):
    def __init__(self, device: Device, *mkfs: str) -> None:
        block = device.block()
        run(*mkfs, block)
        mount = device.mountpoint("mnt")
        mount.attach(block)
        self.root = mount.path


class FusePeer(Filesystem):
    def __init__(self, device: Device, image: Path, *daemon: str) -> None:
        self._image = image
        self._mount = device.mountpoint("mnt")
        self.root = self._mount.path
        self._command: tuple[Word, ...] = (daemon[0], image, self.root, *daemon[1:])
        self._mount.serve(*self._command)

    def flush(self) -> None:
        # syncfs(2) does not reach a FUSE daemon. Both peers answer any fsync by flushing it all.
        run("dd", "if=/dev/null", f"of={self.root}/flush", "conv=fsync", "status=none")

    def settle(self) -> None:
        self._mount.detach()
        run("sync", self._image)
        run("dd", f"if={self._image}", "iflag=nocache", "count=0", "status=none")
        self._mount.serve(*self._command)


class Ceiling(Filesystem):
    def __init__(self, device: Device, program: Path) -> None:
        mount = device.mountpoint("mnt")
        mount.serve(program, mount.path)
        self.root = mount.path

    def settle(self) -> None:
        """RAM is all it has."""


def make_peer(name: str, device: Device) -> Filesystem:
    if name == "ext4":
        return Ext4(device)
    if name == "xfs":
        return KernelPeer(device, "mkfs.xfs", "-q", "-K")
    if name == "btrfs":
        return KernelPeer(device, "mkfs.btrfs", "-q", "-K")
    image = device.image()
    if name == "fuse2fs":
        make_ext4(image)
        return FusePeer(device, image, "fuse2fs", "-f")
    run("mkntfs", "--quiet", "--quick", "--force", image)
    return FusePeer(device, image, "ntfs-3g", "-o", "no_detach")
