"""Hosts that differ from ext4: btrfs, and read-only media."""

import fcntl
import os
import re
import shutil
from pathlib import Path

import pytest
from host import MIB, NOBODY, alphafs, host_mount, loop_device, run
from syscalls import free_bytes, fsync, noise
from trees import assert_content

SIZE = "256M"


@pytest.fixture
def btrfs(scratch, cleanup):
    """Has room for two volumes, and not for three."""
    device = cleanup.enter_context(loop_device(scratch / "btrfs.img", 640 * MIB))
    run("mkfs.btrfs", "-q", "--mixed", device)
    return cleanup.enter_context(host_mount(scratch / "btrfs", device))


@pytest.fixture
def on_btrfs(btrfs, new_volume):
    volume = new_volume()
    volume.path = btrfs / "volume"
    return volume


def overwrites_in_place(volume):
    return "C" in run("lsattr", (volume.path / "data").resolve()).stdout.split()[0]


def make_copy_on_write(volume):
    """Turns `data` into what a plain copy or an earlier release leaves."""
    data = (volume.path / "data").resolve()
    run("cp", "--reflink=never", "--sparse=always", data, data.with_name("copy"))
    data.with_name("copy").rename(data)
    run("sync", "-f", data)
    run("fallocate", "--length", SIZE, data)
    assert not overwrites_in_place(volume)


def fill(host):
    run("sync", "-f", host)
    run("fallocate", "--length", free_bytes(host) - 48 * MIB, host / "filler")


def overwrite_often(volume):
    """Goes round the log three times, and leaves a little in every part of it."""
    content = noise(32 * MIB)
    for step in range(24):
        (volume / "file").write_bytes(content)
        (volume / f"kept{step}").write_bytes(content[:8192])
        fsync(volume.root)
    assert volume.stats()["health"] == "ok"


@pytest.mark.parametrize("discard", [False, True])
def test_a_volume_on_btrfs_needs_no_more_space_than_it_was_given(btrfs, on_btrfs, discard):
    on_btrfs.format(size=SIZE)
    fill(btrfs)
    overwrite_often(on_btrfs.mount(discard=discard))
    assert "not reserved" not in on_btrfs.log()


@pytest.mark.parametrize("before", ["compression", "sparse file", "volume"])
def test_format_exempts_data_from_copy_on_write_whatever_was_there(btrfs, on_btrfs, before):
    arguments = []
    if before == "compression":
        run("chattr", "+c", btrfs)
    elif before == "sparse file":
        run("truncate", "--size", SIZE, btrfs / "image")
        arguments = ["--data", btrfs / "image"]
    else:
        make_copy_on_write(on_btrfs.format(size=SIZE))
        fill(btrfs)
        arguments = ["--force"]
    assert not alphafs("format", on_btrfs.path, "--size", SIZE, *arguments).stderr
    assert overwrites_in_place(on_btrfs)


def test_format_warns_if_a_snapshot_keeps_it_from_starting_afresh(btrfs, on_btrfs):
    make_copy_on_write(on_btrfs.format(size=SIZE))
    (on_btrfs.mount() / "file").write_bytes(noise(MIB))
    on_btrfs.umount()
    run("btrfs", "subvolume", "snapshot", btrfs, btrfs / "snapshot")
    assert "not reserved" in alphafs("format", on_btrfs.path, "--size", SIZE, "--force").stderr


@pytest.mark.parametrize("linked", [False, True])
def test_mount_warns_of_copy_on_write_and_resize_mends_it(btrfs, on_btrfs, linked):
    volume = on_btrfs.format(*["--data", btrfs / "image"] * linked, size=SIZE)
    (volume.mount() / "file").write_bytes(noise(9 * MIB))
    volume.umount()
    make_copy_on_write(volume)
    data = volume.path / "data"
    os.chown(data, NOBODY, NOBODY)
    run("setfacl", "-m", "user:1:r,group::-", data)
    access, names = run("getfacl", data).stdout, set(os.listdir(data.resolve().parent))
    assert "run 'alphafs resize'" in alphafs("mount", volume.path, volume.root).stderr
    volume.adopt().umount()

    fill(btrfs)
    said = alphafs("resize", volume.path).stderr
    assert "no room for a copy" in said and "not reserved" in said
    (btrfs / "filler").unlink()
    run("sync", "-f", btrfs)
    assert not alphafs("resize", volume.path, "--size", "400M").stderr
    assert overwrites_in_place(volume) and data.is_symlink() == linked
    assert run("getfacl", data).stdout == access
    assert set(os.listdir(data.resolve().parent)) == names
    assert_content(volume.mount() / "file", noise(9 * MIB))


def test_a_writer_locks_its_data_through_a_descriptor_that_can_write(mounted):
    """NFS refuses an exclusive lock on any other."""
    process = Path(f"/proc/{mounted.daemon.pid}")
    infos = [(process / "fdinfo" / fd.name).read_text() for fd in (process / "fd").iterdir()
             if fd.resolve() == mounted.path / "data"]
    flags, = [re.search(r"flags:\s*(\d+)", info)[1] for info in infos if "FLOCK" in info]
    assert int(flags, 8) & os.O_ACCMODE == os.O_RDWR
    with open(mounted.path / "data", "rb") as data, pytest.raises(BlockingIOError):
        fcntl.flock(data, fcntl.LOCK_EX | fcntl.LOCK_NB)


def test_a_volume_on_read_only_media_is_read_and_locked(scratch, cleanup, mounted, new_volume):
    (mounted / "file").write_text("text")
    mounted.umount()
    media = cleanup.enter_context(host_mount(scratch / "media", "-t", "tmpfs", "none"))
    copy = new_volume()
    copy.path = shutil.copytree(mounted.path, media / "volume")
    run("mount", "-o", "remount,ro", media)
    assert (copy.mount(ro=True) / "file").read_text() == "text"
    assert "in use" in alphafs("info", copy.path, check=False).stderr
