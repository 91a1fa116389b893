"""The ways in which a mount ends, and what the next one finds."""

import mmap
import os
import random
import select
import signal
import struct
import time
from errno import ECONNABORTED, ENOTCONN, EROFS

import pytest

from host import MIB, Child, host_mount, is_mounted, require_root, run, wait_until
from syscalls import PAGE, create, fails, noise, opened
from trees import assert_content, snapshot
from volume import UNWRITTEN


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGHUP])
def test_a_signal_flushes_and_unmounts(volume, number):
    volume.mount(**UNWRITTEN)
    (volume / "file").write_bytes(noise(8 * MIB))
    volume.daemon.signal(number)
    assert volume.wait() == 0
    assert not is_mounted(volume.root)
    assert_content(volume.mount() / "file", noise(8 * MIB))


def test_sigterm_keeps_what_was_written_to_a_file_that_is_still_open(volume, mode):
    volume.mount(kernel_cache=mode, **UNWRITTEN)
    fd = os.open(volume / "file", os.O_RDWR | os.O_CREAT)
    os.write(fd, noise(100_000))
    volume.daemon.signal(signal.SIGTERM)
    status = volume.wait()
    os.closerange(fd, fd + 1)  # Unlike close, this ignores that the mount is dead.
    assert status == 0 and not is_mounted(volume.root)
    assert "'/file' is open for writing" in volume.log()
    assert_content(volume.mount() / "file", noise(100_000))


def stop_and_await_detachment(volume):
    volume.daemon.signal(signal.SIGTERM)
    wait_until(lambda: not is_mounted(volume.root), "the mount is detached")


def test_open_files_are_served_after_sigterm(volume, mode):
    volume.mount(kernel_cache=mode, **UNWRITTEN)
    with opened(volume / "log") as fd:
        os.write(fd, b"first, ")
        stop_and_await_detachment(volume)
        os.write(fd, b"last")
    assert volume.wait() == 0
    assert_content(volume.mount() / "log", b"first, last")


def test_sigterm_flushes_before_it_waits_for_open_files(volume, mode):
    volume.mount(kernel_cache=mode, **UNWRITTEN)
    fd = os.open(volume / "log", os.O_RDWR | os.O_CREAT)
    os.write(fd, b"before")
    stop_and_await_detachment(volume)
    volume.kill()
    os.closerange(fd, fd + 1)
    assert_content(volume.mount() / "log", b"before")


def test_a_mapping_that_outlasts_the_daemon_is_stored_even_if_it_was_detached_before(volume):
    volume.mount(**UNWRITTEN)
    with opened(volume / "file") as fd:
        os.ftruncate(fd, MIB)
        mapping = mmap.mmap(fd, MIB)
    run("fusermount3", "-uz", volume.root)
    volume.daemon.signal(signal.SIGTERM)
    wait_until(lambda: "told to stop" in volume.log() or volume.daemon.has_ended(), "it stops")
    mapping[:] = noise(MIB)
    assert volume.wait() == 0
    mapping.close()
    assert_content(volume.mount() / "file", noise(MIB))


@pytest.mark.parametrize("own_mount", ["detached", "covered"])
def test_sigterm_leaves_another_filesystem_on_the_same_path_alone(mounted, own_mount):
    require_root()
    with opened(mounted / "file") as fd:
        if own_mount == "detached":
            run("fusermount3", "-uz", mounted.root)
        with host_mount(mounted.root, "-t", "tmpfs", "other"):
            (mounted / "theirs").touch()
            mounted.daemon.signal(signal.SIGTERM)
            assert mounted.wait() == 0
            assert os.listdir(mounted.root) == ["theirs"]
        os.dup2(0, fd)  # Closes it, and ignores that the mount is dead.


def test_sigterm_detaches_bind_mounts_too(mounted, scratch):
    require_root()
    (mounted / "dir").mkdir()
    (scratch / "bound").mkdir()
    run("mount", "--bind", mounted / "dir", scratch / "bound")
    mounted.daemon.signal(signal.SIGTERM)
    assert mounted.wait() == 0
    left = is_mounted(scratch / "bound")
    run("umount", "--internal-only", "--lazy", scratch / "bound", check=False)
    assert not left


def test_an_ordinary_users_daemon_detaches_on_sigterm(ordinary_user):
    ordinary_user.shell(f"""
        alphafs={ordinary_user.binary}
        mkdir mnt
        $alphafs mount volume mnt --create --size 32M -o cache_size=8M
        exec 3>mnt/log
        kill "$(awk '$1 == "pid" {{print $2}}' mnt/.alphafs/stats)"
        while grep -q " $PWD/mnt " /proc/self/mounts; do sleep 0.01; done
        echo last >&3
        exec 3>&-
        $alphafs mount volume mnt
        test "$(<mnt/log)" = last
        $alphafs umount mnt
    """)


@pytest.mark.parametrize("command", ["umount", "fusermount3 -u"])
def test_a_mount_right_after_a_plain_unmount_finds_all_the_data(volume, mode, command):
    volume.mount_in_background(kernel_cache=mode, **UNWRITTEN)
    for lap in range(2):
        (volume / "file").write_bytes(noise(24 * MIB, seed=lap))
        old, volume.daemon = volume.daemon, None
        run(*command.split(), volume.root)
        volume.mount_in_background(kernel_cache=mode, **UNWRITTEN)
        old.wait()
        assert_content(volume / "file", noise(24 * MIB, seed=lap))


def test_a_read_only_mount_changes_nothing(new_volume, mode):
    volume = new_volume().format(size="32M").mount()
    (volume / "file").write_bytes(b"data")
    volume.umount()
    before = snapshot(volume.path, ["st_mtime_ns"])
    volume.mount(ro=True, kernel_cache=mode)
    assert_content(volume / "file", b"data")
    assert os.listdir(volume.root) == ["file"]
    for attempt in [lambda: create(volume / "new"), (volume / "file").unlink,
                    lambda: os.open(volume / "file", os.O_WRONLY)]:
        with fails(EROFS):
            attempt()
    volume.umount()
    assert snapshot(volume.path, ["st_mtime_ns"]) == before


def test_it_works_for_an_ordinary_user(ordinary_user, mode):
    (ordinary_user.home / "expected").write_bytes(noise(40 * MIB))
    ordinary_user.shell(f"""
        alphafs={ordinary_user.binary}
        mkdir mnt
        $alphafs mount volume mnt --create --size 128M -o cache_size=32M,kernel_cache={mode}
        findmnt -no OPTIONS mnt | grep -q "user_id=$UID"
        cp expected mnt/file
        $alphafs umount mnt
        test ! -e mnt/file
        $alphafs mount volume mnt
        cmp expected mnt/file
        test "$(stat -c %u mnt mnt/file | uniq)" = "$UID"
        echo flush >mnt/.alphafs/control
        $alphafs umount mnt
    """)


class Writer:
    """Overwrites pages of one file and appends to another, and tells what fsync has covered."""

    PAGES = 12_000

    def __init__(self, root):
        self._root = root
        self.versions = [0] * self.PAGES
        self.records = 0
        (root / "pages").write_bytes(b"".join(self._page(i, 0) for i in range(self.PAGES)))
        create(root / "log")

    @staticmethod
    def _page(index, version):
        return struct.pack("<II", index, version) * (PAGE // 8)

    @staticmethod
    def _log(first, end):
        return b"".join(b"%0999d\n" % record for record in range(first, end))

    def write_until_the_mount_dies(self, rng, on_sync):
        pending = {}
        with fails(ENOTCONN, ECONNABORTED):
            with opened(self._root / "pages") as pages, opened(self._root / "log") as log:
                while True:
                    for index in rng.sample(range(self.PAGES), rng.choice([1, 30, 1000])):
                        pending[index] = self.versions[index] + 1
                        os.pwrite(pages, self._page(index, pending[index]), index * PAGE)
                    os.pwrite(log, self._log(self.records, self.records + 9), self.records * 1000)
                    os.fsync(pages)
                    while pending:
                        index, self.versions[index] = pending.popitem()
                    os.fsync(log)
                    self.records += 9
                    on_sync()
        return self

    def verify(self):
        """Each page is the version that was synced or the next, and the log is a prefix."""
        data = (self._root / "pages").read_bytes()
        for index, synced in enumerate(self.versions):
            page = data[index * PAGE:(index + 1) * PAGE]
            assert page in (self._page(index, synced), self._page(index, synced + 1)), index
            self.versions[index] = struct.unpack_from("<II", page)[1]
        size = (self._root / "log").stat().st_size
        assert size >= self.records * 1000
        assert_content(self._root / "log", self._log(0, self.records + 9)[:size])


def test_twenty_kills_during_writes_lose_nothing_that_fsync_acknowledged(new_volume):
    volume = new_volume().format(size="80M").mount(cache_size="32M")
    writer = Writer(volume.root)
    volume.remount()
    for lap in range(20):
        rng = random.Random(lap)
        synced = os.eventfd(0)
        child = Child(lambda: writer.write_until_the_mount_dies(
            rng, lambda: os.eventfd_write(synced, 1)))
        assert select.select([synced], [], [], 60)[0]
        os.close(synced)
        time.sleep(rng.random() * 0.3)
        volume.daemon.signal(signal.SIGKILL)
        writer = child.result()
        volume.kill()
        volume.mount(cache_size="32M", kernel_cache=["off", "read", "writeback"][lap % 3])
        writer.verify()
