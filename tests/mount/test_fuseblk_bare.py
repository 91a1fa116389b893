"""Block devices and image files, which root mounts as fuseblk without asking for it."""

import os
import signal

import pytest

from host import ALPHAFS, MIB, alphafs, is_mounted, loop_device, mount_table, require_root, run
from syscalls import noise, umount
from test_fuseblk import SYNC_WARNING, needs_syncfs
from trees import assert_content
from volume import UNWRITTEN


@pytest.fixture
def mount_type():
    require_root()


@pytest.fixture(params=["device", "image"])
def bare(request, new_volume, scratch, cleanup, helpers):
    volume = new_volume()
    volume.path = scratch / "disk"
    if request.param == "device":
        volume.path = cleanup.enter_context(loop_device(volume.path, 64 * MIB))
    else:
        with open(volume.path, "wb") as image:
            image.truncate(64 * MIB)
    run(helpers / "mkfs.alphafs", volume.path)
    return volume


@needs_syncfs
def test_a_power_cut_after_a_sync_or_an_unmount_loses_nothing(bare):
    bare.mount(**UNWRITTEN)
    assert mount_table()[bare.root][:2] == (str(bare.path), "fuseblk.alphafs")
    (bare / "synced").write_bytes(noise(MIB))
    os.sync()
    (bare.crash_and_mount() / "unmounted").write_bytes(noise(8 * MIB))
    umount(bare.root)
    bare.daemon.signal(signal.SIGKILL)
    bare.wait()
    bare.check()
    assert_content(bare.mount() / "synced", noise(MIB))
    assert_content(bare / "unmounted", noise(8 * MIB))


@pytest.mark.parametrize("kind", ["fuse", "fuseblk"])
def test_mount_and_umount_know_the_mount_by_its_volume(bare, scratch, kind):
    bare.mount(mount_type=kind)
    assert mount_table()[bare.root][1] == f"{kind}.alphafs"
    (scratch / "fstab").write_text(f"{bare.path} {bare.root} alphafs defaults 0 0\n")
    assert "already mounted" in run("mount", "-av", "--fstab", scratch / "fstab").stdout
    assert f"mounted at '{bare.root}'" in alphafs("check", bare.path, check=False).stderr
    run("umount", bare.path)
    assert not is_mounted(bare.root) and bare.wait() == 0


def test_in_a_user_namespace_it_is_a_plain_mount_and_says_why(bare, scratch):
    script = """
        "$0" mount "$1" "$2" -o "log=$3"
        trap '"$0" umount "$2"' EXIT
        findmnt -no FSTYPE "$2"
        grep ^mount "$2/.alphafs/stats"
        test ! -b "$1" || ! python3 -c 'import os; os.open("'"$1"'", os.O_EXCL)'
    """
    said = run("unshare", "--map-root-user", "--mount", "bash", "-ec", script, ALPHAFS, bare.path,
               bare.root, scratch / "log").stdout
    assert said == "fuse.alphafs\nmount.sync_is_durable 0\nmount.umount_is_durable 0\n"
    assert f"{SYNC_WARNING}, since it could not be mounted as fuseblk" in (
        scratch / "log").read_text()
