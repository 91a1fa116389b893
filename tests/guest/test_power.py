"""Volumes through power cuts, and on their way from one machine to another."""

import contextlib
import shutil
import subprocess
import sys
import time
from pathlib import Path

from image import REPOSITORY

LEDGER = Path(__file__).with_name("ledger.py")
HOST_ALPHAFS = REPOSITORY / "build-release/alphafs"


def write_until_the_power_fails(guest, directory, entries):
    """Cuts the power while ledger.py writes. Returns the last entry that it has called durable."""
    shutil.copy(LEDGER, guest.shared)
    printed = ""
    for kind, value in guest.stream(f"python3 /shared/ledger.py write {directory}"):
        assert kind == "stdout", value
        printed += value
        if printed.count("\n") >= entries:
            break
    guest.cut_power()
    return int(printed.split("\n")[-2])


def test_a_power_cut_loses_just_the_writes_that_were_not_flushed(new_guest):
    """Otherwise no other test of a power cut could fail."""
    guest = new_guest(disks=["1M"])
    guest.run("""put() { printf $1 | dd of=/dev/vdb bs=4K seek=$2 oflag=direct conv=sync$3; }
                 put flushed 0 ,fsync
                 put forgotten 1 '' """)
    guest.cut_power()
    guest.disks[1].save(guest.shared / "disk")
    assert (guest.shared / "disk").read_bytes().rstrip(b"\0") == b"flushed"


def on_host(*argv):
    return subprocess.run(argv, check=True, stdout=subprocess.PIPE, text=True, timeout=300).stdout


@contextlib.contextmanager
def mounted_on_host(volume, root):
    """Kills the daemon at the end, so the next mount has to recover unless it was unmounted."""
    root.mkdir(exist_ok=True)
    with subprocess.Popen([HOST_ALPHAFS, "mount", "-f", volume, root, "-o",
                           "mount_type=fuse,compress=zstd"]) as daemon:
        try:
            while not (root / ".alphafs").exists():
                assert daemon.poll() is None
                time.sleep(0.05)
            yield
        finally:
            daemon.kill()
            daemon.wait()
            subprocess.run(["fusermount3", "-uz", root], check=False)


def test_the_guest_recovers_a_volume_of_the_host_and_the_host_recovers_it_again(new_guest, scratch):
    there, back, root = scratch / "there", scratch / "back", scratch / "mnt"
    on_host(HOST_ALPHAFS, "format", "--image", there, "--size", "256M")
    with mounted_on_host(there, root):
        on_host(sys.executable, LEDGER, "write", root, "200")

    guest = new_guest(disks=[there])
    shutil.copy(LEDGER, guest.shared)
    guest.run("""mount -t alphafs -o compress=lz4 /dev/vdb /mnt
                 python3 /shared/ledger.py verify /mnt 199""")
    last = write_until_the_power_fails(guest, "/mnt", 100)
    guest.disks[1].save(back)

    with mounted_on_host(back, root):
        on_host(sys.executable, LEDGER, "verify", root, str(last))
        on_host(HOST_ALPHAFS, "umount", root)
    on_host(HOST_ALPHAFS, "check", "--scrub", back)
