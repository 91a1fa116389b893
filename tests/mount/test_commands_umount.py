"""What umount says and waits for: with bind mounts, after damage, and when a daemon lingers."""

import mmap
import os
import resource
import signal

import pytest
from commands import refused
from host import ALPHAFS, MIB, alphafs, bind_mount, is_mounted, mount_table, run, wait_until
from syscalls import PAGE, noise


@pytest.fixture
def tree(mounted):
    (mounted / "directory").mkdir()
    (mounted / "directory/file").write_text("old")
    os.mkfifo(mounted / "fifo")
    return mounted


@pytest.mark.parametrize("through_helper", [False, True])
@pytest.mark.parametrize("part", [".", "directory", "directory/file", "fifo", ".alphafs"])
def test_unmounting_a_bind_mount_leaves_the_main_one_working(tree, scratch, helpers, part,
                                                             through_helper):
    command = [helpers / "umount.alphafs"] if through_helper else [ALPHAFS, "umount"]
    with bind_mount(tree / part, scratch / "bound") as bound:
        said = run(*command, bound).stderr
        assert not is_mounted(bound)
    assert said.endswith(f"unmounted; its daemon stays for the mount at '{tree.root}'\n")
    (tree / "new").write_text("new")
    assert (tree.remount() / "new").read_text() == "new"


@pytest.mark.parametrize("part, file", [("directory", "file"), ("directory/file", "")])
def test_the_last_bind_mount_is_flushed_and_waited_for(tree, scratch, part, file):
    with bind_mount(tree / part, scratch / "bound") as bound:
        assert f"stays for the mount at '{bound}'" in alphafs("umount", tree.root).stderr
        (bound / file).write_text("through the bind mount")
        assert not alphafs("umount", bound).stderr
        assert tree.daemon.has_ended()
    assert tree.wait() == 0
    assert (tree.mount() / "directory/file").read_text() == "through the bind mount"


def test_a_failed_flush_is_reported_for_the_last_bind_mount(volume, scratch):
    (volume.mount(commit=0, dirty_expire=0) / "directory").mkdir()
    with bind_mount(volume / "directory", scratch / "bound") as bound:
        alphafs("umount", volume.root)
        (bound / "file").write_bytes(noise(2 * PAGE))
        resource.prlimit(volume.daemon.pid, resource.RLIMIT_FSIZE, (MIB, MIB))
        refused("umount", bound, cause="File too large")
        assert not is_mounted(bound)
    assert volume.wait() == 1


def test_the_stale_bind_mount_of_a_file_is_cleared(tree, scratch):
    with bind_mount(tree / "directory/file", scratch / "bound") as bound:
        tree.kill()
        assert "stale" in alphafs("umount", bound).stderr
        assert not is_mounted(bound)


def test_a_mount_inside_a_dead_one_can_be_unmounted(mounted, new_volume):
    inner = new_volume().format()
    inner.root = mounted / "inner"
    inner.root.mkdir()
    (inner.mount() / "file").write_text("text")
    os.listdir(mounted.root)  # The kernel now has to ask for the directory's access time.
    mounted.daemon.signal(signal.SIGKILL)
    assert mounted.daemon.has_ended(timeout=30)
    inner.umount()
    mounted.kill()


def test_umount_warns_of_damage_and_succeeds(mounted):
    mounted.check_at_end = False
    (mounted / "file").write_bytes(noise(PAGE))
    mounted.remount().umount()
    with open(mounted.path / "data", "r+b") as data, mmap.mmap(data.fileno(), 0) as content:
        content[content.find(noise(PAGE))] ^= 1
    with pytest.raises(OSError):
        (mounted.mount() / "file").read_bytes()
    assert "damaged (a page failed its checksum" in alphafs("umount", mounted.root).stderr
    assert not is_mounted(mounted.root) and mounted.daemon.has_ended()
    mounted.wait()


def test_umount_names_the_cause_that_its_own_flush_ran_into(format1):
    volume = format1  # In format 2, tidying the map after the mount could run into the limit first.
    (volume.mount(commit=0, dirty_expire=0) / "file").write_bytes(noise(2 * PAGE))
    resource.prlimit(volume.daemon.pid, resource.RLIMIT_FSIZE, (MIB, MIB))
    assert volume.stats()["health"] == "ok"
    refused("umount", volume.root, cause="its health was 'failed' (cannot write")
    volume.wait()


def test_falling_back_to_read_only_keeps_the_other_flags(volume, helpers):
    (volume.mount(noexec=True, sync=True) / "file").touch()
    with open(volume / "file"):
        run(helpers / "umount.alphafs", "-r", volume.root)
    assert {"ro", "nosuid", "nodev", "noexec", "sync"} <= set(mount_table()[volume.root][2])


def test_a_command_outwaits_the_time_that_a_stopping_daemon_gives_open_files(mounted):
    fd = os.open(mounted / "file", os.O_WRONLY | os.O_CREAT)
    mounted.daemon.signal(signal.SIGTERM)
    wait_until(lambda: not is_mounted(mounted.root), "the mount is detached")
    alphafs("check", mounted.path)
    os.closerange(fd, fd + 1)
    assert mounted.wait() == 0
