"""alphafs, on the same ext4 that it is compared with."""

import re
from collections.abc import Mapping
from pathlib import Path

from .devices import Device
from .filesystems import Filesystem, evict
from .process import Failure, run
from .units import KIB


def parse_options(text: str) -> dict[str, str]:
    """`a=1,b` as {"a": "1", "b": ""}; the last value of a key wins."""
    pairs = (option.partition("=") for option in text.split(",") if option)
    return {key: value for key, _, value in pairs}


def join_options(options: Mapping[str, str]) -> str:
    return ",".join(f"{key}={value}" if value else key for key, value in options.items())


class Stats(dict[str, float]):
    """The numbers in .alphafs/stats."""

    @staticmethod
    def parse(text: str) -> "Stats":
        pairs = re.findall(r"^(\S+) +(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)$", text, re.MULTILINE)
        return Stats((key, float(value)) for key, value in pairs)

    def __missing__(self, key: str) -> float:
        raise Failure(f".alphafs/stats has no number for {key}")

    def __sub__(self, earlier: "Stats") -> "Stats":
        return Stats((key, value - earlier.get(key, 0)) for key, value in self.items())


class Alphafs(Filesystem):
    """A fresh volume. A change to `options` takes effect at the next mount."""

    def __init__(self, device: Device, program: Path, size: int, page_size: int,
                 options: str) -> None:
        self.options = parse_options(options)
        self._program = program
        self._volume = device.ext4() / "volume"
        self.format_bytes = device.bytes_written_by(
            lambda: run(program, "format", self._volume, "--size", size, "--page-size", page_size))
        self._mount = device.mountpoint("mnt")
        self.root = self._mount.path
        self.mount()

    def mount(self) -> None:
        """Returns once the daemon has answered a request."""
        options = ("-o", join_options(self.options)) if self.options else ()
        self._mount.serve(self._program, "mount", self._volume, self.root, "-f", *options)
        self.stats()

    def unmount(self) -> None:
        """Returns once the daemon has ended."""
        self._mount.detach()

    def flush(self) -> None:
        run("sync", self.root)

    def settle(self) -> None:
        self.unmount()
        self.flush_host()
        evict(self._volume)
        self.mount()

    def flush_host(self) -> None:
        run("sync", "--file-system", self._volume)

    def crash(self) -> None:
        """Kills the daemon, and leaves the volume's files as cold as after a restart."""
        self._mount.abort()
        self.flush_host()
        evict(self._volume)

    def stats(self) -> Stats:
        return Stats.parse(run("cat", self.root / ".alphafs/stats"))

    def context_switches(self) -> int:
        """Of all the daemon's threads that are alive."""
        assert self._mount.daemon
        threads = Path(f"/proc/{self._mount.daemon.pid}/task").glob("*/status")
        return sum(int(count) for status in threads
                   for count in re.findall(r"ctxt_switches:\s*(\d+)", status.read_text()))

    def peak_resident_bytes(self) -> int:
        assert self._mount.daemon
        status = Path(f"/proc/{self._mount.daemon.pid}/status").read_text()
        peak = re.search(r"VmHWM:\s*(\d+) kB", status)
        if not peak:
            raise Failure("the alphafs daemon has died")
        return int(peak[1]) * KIB
