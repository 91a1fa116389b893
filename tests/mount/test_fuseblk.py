"""Mounts of the type fuseblk, where a plain sync and a plain umount make everything durable.

Nothing is written unless something asks for it, so killing the daemon stands for a power cut.
"""

import fcntl
import mmap
import os
import platform
import re
import resource
import signal
import subprocess
from errno import EBUSY, EFBIG, ENOSPC
from pathlib import Path

import pytest

from commands import refused
from filling import fill_to_the_last_page
from host import (ALPHAFS, MIB, NOBODY, Child, alphafs, as_user, bind_mount, is_mounted,
                  loop_device, mount_table, require_root, run, wait_until)
from processes import race
from syscalls import KERNEL_PAGE, PAGE, data_ranges, fails, fsync, noise, opened, syncfs, umount
from test_kernel_pages import assert_covers_busy_pages, mapped
from trees import assert_content
from volume import UNWRITTEN

SENDS_SYNCFS = tuple(map(int, re.findall(r"\d+", platform.release())[:2])) >= (6, 18)
needs_syncfs = pytest.mark.skipif(not SENDS_SYNCFS, reason="needs Linux 6.18")
SYNC_WARNING = "a plain 'sync' does not flush this mount"
# Every other page: thousands of requests, far more than the kernel sends at a time.
SCATTERED = (noise(PAGE) + bytes(PAGE)) * 1024


@pytest.fixture
def mount_type():
    require_root()
    return "fuseblk"


def scatter(mapping):
    for offset in range(0, len(SCATTERED), 2 * PAGE):
        mapping[offset:offset + PAGE] = SCATTERED[offset:offset + PAGE]


def loop_devices_of(volume):
    listing = run("losetup", "--list", "--noheadings", "--output", "NAME,BACK-FILE").stdout
    return [line.split()[0] for line in listing.splitlines() if str(volume.path) in line]


def durability(volume):
    stats = volume.stats()
    return stats["mount.sync_is_durable"], stats["mount.umount_is_durable"]


def claim(device):
    os.close(os.open(device, os.O_RDONLY | os.O_EXCL))


@pytest.fixture
def device(scratch, cleanup):
    return cleanup.enter_context(loop_device(scratch / "disk", 64 * MIB))


@needs_syncfs
@pytest.mark.parametrize("call", ["sync", "syncfs"])
def test_a_power_cut_after_a_sync_loses_nothing(volume, mode, call):
    volume.mount(kernel_cache=mode, **UNWRITTEN)
    assert durability(volume) == (1, 1) and SYNC_WARNING not in volume.log()
    (volume / "closed").write_bytes(noise(MIB))
    (volume / "closed").rename(volume / "renamed")
    with mapped(volume / "mapped", len(SCATTERED)) as (_, mapping):
        fd = os.open(volume / "open", os.O_WRONLY | os.O_CREAT)
        os.write(fd, noise(100_000))
        scatter(mapping)
        os.sync() if call == "sync" else syncfs(volume.root)
        volume.kill()
        os.closerange(fd, fd + 1)
    volume.mount()
    assert_content(volume / "renamed", noise(MIB))
    assert_content(volume / "open", noise(100_000))
    assert_content(volume / "mapped", SCATTERED)


@needs_syncfs
@pytest.mark.parametrize("beside", ["write-back", "truncation"])
@pytest.mark.parametrize("sync", [lambda _: os.sync(), syncfs], ids=["sync", "syncfs"])
def test_a_sync_covers_pages_that_the_kernel_is_busy_with(volume, sync, beside):
    assert_covers_busy_pages(sync, volume, "read", beside)


@needs_syncfs
def test_a_sync_by_a_user_who_may_not_enter_the_mount_flushes_it(volume):
    for options in ({}, {"allow_root": True}):
        (volume.mount(**UNWRITTEN, **options) / "file").write_text(str(options))
        as_user(NOBODY, os.sync)
        assert (volume.crash_and_mount() / "file").read_text() == str(options)
        volume.umount()


@needs_syncfs
def test_a_sync_covers_a_mapping_of_a_detached_mount(volume):
    volume.mount(**UNWRITTEN)
    with mapped(volume / "file", len(SCATTERED)) as (_, mapping):
        run("umount", "--internal-only", "--lazy", volume.root)
        scatter(mapping)
        os.sync()
        volume.kill()
    assert_content(volume.mount() / "file", SCATTERED)


@needs_syncfs
def test_a_remount_flushes_although_it_has_the_superblock_locked(volume, mode):
    volume.mount(kernel_cache=mode, **UNWRITTEN)
    with mapped(volume / "file", len(SCATTERED)) as (_, mapping):
        remount = subprocess.Popen(["bash", "-c", 'read; mount -i -o remount,noexec "$0"',
                                    volume.root], stdin=subprocess.PIPE)
        scatter(mapping)  # Not before, since a child closes the file, which writes its pages.
        remount.communicate()
        assert remount.returncode == 0
        volume.kill()
    assert_content(volume.mount() / "file", SCATTERED)


@needs_syncfs
@pytest.mark.parametrize("mode", ["off", "writeback"])
def test_syncs_hold_while_others_sync_seek_truncate_and_remount(new_volume, mode):
    volume = new_volume().format(size="32M")
    volume.mount(kernel_cache=mode, small_syncs="pages", **UNWRITTEN)

    def store_and_sync(name, sync):
        def work(_):
            with mapped(volume / name, 16 * PAGE) as (_, mapping):
                for lap in range(5):
                    mapping[:] = noise(16 * PAGE, f"{name}{lap}")
                    sync()
                    assert noise(16 * PAGE, f"{name}{lap}")[-64:] in stored()
        return work

    def stored():
        with opened(volume.path / "data", os.O_RDONLY | os.O_DIRECT) as fd:
            buffer = mmap.mmap(-1, 32 * MIB)
            os.readv(fd, [buffer])
            return buffer[:]

    def disturb(go_on):
        with opened(volume / "other") as fd:
            while go_on():
                os.pwrite(fd, noise(3 * PAGE), PAGE)
                data_ranges(fd)
                os.ftruncate(fd, 100)
                os.utime(fd)

    def remount(go_on):
        while go_on():
            run("mount", "--internal-only", "-o", "remount", volume.root)

    race(store_and_sync("a", os.sync), store_and_sync("b", lambda: syncfs(volume.root)),
         store_and_sync("c", lambda: fsync(volume.root)), disturb, remount)
    assert "cannot fetch" not in volume.log()


def test_the_daemons_own_fetches_do_not_flush_the_device(volume, mode):
    volume.mount(kernel_cache=mode, **UNWRITTEN)
    with mapped(volume / "file", 8 * KERNEL_PAGE) as (fd, mapping):
        before = volume.stats()
        mapping[KERNEL_PAGE] = 1
        assert data_ranges(fd) == [(KERNEL_PAGE, 2 * KERNEL_PAGE)]
        after = volume.stats()
    for key in ("ftl.device_flushes", "latency.sync.requests"):
        assert after[key] == before[key]


@needs_syncfs
def test_syncfs_reports_a_failed_write(volume):
    (volume.mount(**UNWRITTEN) / "file").write_bytes(noise(2 * PAGE))
    resource.prlimit(volume.daemon.pid, resource.RLIMIT_FSIZE, (PAGE, PAGE))
    with fails(EFBIG):
        syncfs(volume.root)
    refused("umount", volume.root, cause="File too large")
    assert volume.wait() == 1


@needs_syncfs
def test_syncfs_reports_pages_that_a_full_volume_holds_back(new_volume):
    volume = new_volume().format(size="32M").mount(**UNWRITTEN)
    with mapped(volume / "mapped", 4 * MIB) as (_, mapping):
        assert mapping[:] == bytes(4 * MIB)  # The kernel caches the pages while there is room.
        fill_to_the_last_page(volume)
        syncfs(volume.root)
        mapping[:] = noise(4 * MIB)
        os.sync()
        with fails(ENOSPC):
            syncfs(volume.root)
        (volume / "filler").unlink()
        os.statvfs(volume.root)  # Waits for the removal.
        syncfs(volume.root)
        volume.kill()
    assert_content(volume.mount() / "mapped", noise(4 * MIB))


@pytest.mark.parametrize("last_user", ["mount", "bind mount", "open file", "other namespace"])
def test_the_volume_is_closed_when_its_last_user_has_let_go(volume, scratch, last_user):
    data = noise(16 * MIB)
    (volume.mount(**UNWRITTEN) / "file").write_bytes(data)
    if last_user == "mount":
        umount(volume.root)
    elif last_user == "bind mount":
        with bind_mount(volume.root, scratch / "bound") as bound:
            umount(volume.root)
            assert_content(bound / "file", data)
            umount(bound)
    elif last_user == "open file":
        with opened(volume / "file"):
            run("umount", "--internal-only", "--lazy", volume.root)
    else:
        script = 'nsenter --mount="$1" umount -i "$0"; test -s "$0/file"; umount -i "$0"'
        run("unshare", "--mount", "sh", "-ec", script, volume.root, f"/proc/{os.getpid()}/ns/mnt")
    with opened(volume.path / "data") as fd:
        fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
    volume.daemon.signal(signal.SIGKILL)
    volume.wait()
    assert volume.mount().stats()["recovery.was_clean"] == 1
    assert_content(volume / "file", data)


def test_the_daemon_holds_its_mount_namespace_by_a_descriptor(mounted):
    """Killing it as the last process of a namespace would, without that, hang the machine."""
    process = Path(f"/proc/{mounted.daemon.pid}")
    held = {os.path.realpath(link) for link in (process / "fd").iterdir()}
    assert os.readlink(process / "ns/mnt") in map(os.path.basename, held)


def test_a_forced_unmount_is_not_busy_and_the_daemon_stores_what_it_has(volume):
    for turn in range(20):
        (volume.mount(**UNWRITTEN) / "file").write_text(str(turn))
        umount(volume.root, force=True)
        assert not is_mounted(volume.root) and volume.wait() == 0
    assert (volume.mount() / "file").read_text() == str(turn)


def test_the_host_can_be_unmounted_right_after_the_volume(new_volume, scratch):
    volume = new_volume()
    host = scratch / "host"
    host.mkdir()
    run("mount", "-t", "tmpfs", "host", host)
    try:
        volume.path = host / "volume"
        volume.format(size="32M").mount(log=host / "log", **UNWRITTEN)
        (volume / "file").write_bytes(noise(8 * MIB))
        umount(volume.root)
        umount(host)
    finally:
        run("umount", "--lazy", host, check=False)
    assert volume.wait() == 0


def test_a_daemon_that_is_killed_while_it_closes_lets_umount_return(mounted):
    mounted.daemon.signal(signal.SIGSTOP)
    child = Child(lambda: umount(mounted.root))
    wait_until(lambda: not is_mounted(mounted.root), "the mount is detached")
    mounted.kill()
    child.result()


@pytest.mark.parametrize("end", ["umount", "signal", "kill", "auto_unmount"])
def test_the_loop_device_goes_with_the_mount(volume, end):
    volume.mount(auto_unmount=end == "auto_unmount")
    assert len(loop_devices_of(volume)) == 1
    if end == "umount":
        volume.umount()
    elif end == "kill":
        volume.daemon.signal(signal.SIGKILL)
        volume.wait()
        assert "stale" in alphafs("umount", volume.root).stderr
    else:
        volume.daemon.signal(signal.SIGTERM if end == "signal" else signal.SIGKILL)
        volume.wait()
    wait_until(lambda: not loop_devices_of(volume), "the loop device is free")
    assert not is_mounted(volume.root)


def test_a_volume_on_a_device_is_mounted_on_it_and_keeps_it_claimed(new_volume, device):
    volume = new_volume().format("--data", device, size="64M").mount(discard=True, **UNWRITTEN)
    assert volume.root.stat().st_dev == device.stat().st_rdev and not loop_devices_of(volume)
    with fails(EBUSY):
        claim(device)
    for lap in range(3):
        (volume / "file").write_bytes(noise(16 * MIB, lap))
        volume.control("flush")
    volume.control("clean")
    assert volume.stats()["ftl.discarded_bytes"] > 0
    umount(volume.root)
    claim(device)
    assert volume.wait() == 0
    assert_content(volume.mount(ro=True) / "file", noise(16 * MIB, 2))


@pytest.mark.parametrize("fsname", [None, "card", "a b\\,c/../d", "/" + "long/" * 100 + "name"],
                         ids=["volume", "word", "odd", "long"])
def test_the_mount_table_shows_what_it_does_for_a_plain_mount(volume, fsname):
    options = {"fsname": fsname or False, "noexec": True, "noatime": True, "dirsync": True,
               "allow_root": True, "dev": True}
    volume.mount(mount_type="fuse", **options)
    source, kind, flags = mount_table()[volume.root]
    assert kind == "fuse.alphafs"
    volume.remount(mount_type="fuseblk")
    assert mount_table()[volume.root] == (source, "fuseblk.alphafs",
                                          [*flags, f"blksize={KERNEL_PAGE}"])


def test_a_directory_is_a_plain_mount_by_default_and_says_what_that_means(volume):
    volume.mount(mount_type=False)
    assert mount_table()[volume.root][1] == "fuse.alphafs"
    assert durability(volume) == (0, 0) and SYNC_WARNING in volume.log()
    assert "does not flush this mount" in alphafs("stats", volume.root).stdout


def test_a_user_cannot_ask_for_fuseblk(ordinary_user):
    ordinary_user.shell("mkdir mnt")
    result = ordinary_user.alphafs("mount", "volume", "mnt", "--create", "--size", "32M", "-o",
                                   "mount_type=fuseblk", check=False)
    assert result.returncode == 1 and "as fuseblk: only root can" in result.stderr


def test_asking_for_fuseblk_without_loop_devices_is_an_error(volume):
    script = ('mount --bind /dev/null /dev/loop-control; '
              'exec "$0" mount "$1" "$2" -o mount_type=fuseblk')
    result = run("unshare", "--mount", "sh", "-ec", script, ALPHAFS, volume.path, volume.root,
                 check=False)
    assert result.returncode == 1 and "as fuseblk: cannot get a loop device" in result.stderr


@pytest.mark.parametrize("kind", ["fuse", "fuseblk"])
@pytest.mark.parametrize("command", [["umount"], [ALPHAFS, "umount"]], ids=["umount", "alphafs"])
def test_a_directory_is_unmounted_by_its_own_name(new_volume, kind, command):
    volume = new_volume()
    volume.path = volume.path.with_name("my volume")
    volume.format(size="32M").mount(mount_type=kind)
    run(*command, volume.path)
    assert not is_mounted(volume.root) and volume.wait() == 0
    assert str(volume.root.parent) not in Path("/run/mount/utab").read_text()


def test_the_hints_of_a_killed_daemon_go_at_the_next_mount(mounted, new_volume):
    assert str(mounted.path) in Path("/run/mount/utab").read_text()
    mounted.kill()
    new_volume().format(size="32M").mount()
    assert str(mounted.path) not in Path("/run/mount/utab").read_text()
