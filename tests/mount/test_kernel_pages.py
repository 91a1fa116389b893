"""Pages that are dirty in the kernel's cache, and how the daemon comes by them."""

import contextlib
import mmap
import os
import signal
import subprocess
import sys
import time
from errno import ECONNABORTED, EIO, ENOTCONN

import pytest

from host import MIB, Child, require_root, run, shell, wait_until
from syscalls import (PAGE, aligned, allocated, data_ranges, fails, fsync, noise, opened,
                      start_writeback)
from trees import assert_content
from volume import UNWRITTEN


@contextlib.contextmanager
def mapped(path, size):
    """A shared mapping of a new, sparse file. No descriptor of the file is closed before the end,
    as that would make the kernel write its pages."""
    fd = os.open(path, os.O_RDWR | os.O_CREAT)
    os.ftruncate(fd, size)
    with mmap.mmap(fd, size) as mapping:
        yield fd, mapping
    os.closerange(fd, fd + 1)  # Unlike close, this ignores a mount that has died.


@pytest.mark.parametrize("mode", ["read", "writeback"])
@pytest.mark.parametrize("act", ["seek", "utime", "sync", "rename"])
def test_fetching_dirty_pages_leaves_the_clean_ones_cached(volume, mode, act):
    volume.mount(kernel_cache=mode)
    data = noise(4 * MIB)
    (volume / "old").touch()
    with opened(volume / "file") as fd:
        os.write(fd, data)
        os.fsync(fd)
        {"seek": lambda: data_ranges(fd), "utime": lambda: os.utime(fd),
         "sync": lambda: fsync(volume.root),
         "rename": lambda: os.rename(volume / "file", volume / "old")}[act]()
        before = volume.stats()["latency.read.requests"]
        assert os.pread(fd, len(data), 0) == data
        assert volume.stats()["latency.read.requests"] == before


@pytest.mark.parametrize("place", ["where it was", "moved", "detached", "covered"])
def test_syncing_the_root_covers_mapped_pages_wherever_the_mount_is(volume, mode, scratch, place):
    require_root()
    volume.mount(kernel_cache=mode, **UNWRITTEN)
    elsewhere = scratch / "elsewhere"
    elsewhere.mkdir()
    # Every other page, in several files: thousands of requests, which congest the kernel's queue.
    expected = (noise(PAGE) + bytes(PAGE)) * 512
    with contextlib.ExitStack() as stack:
        root = stack.enter_context(opened(volume.root, os.O_RDONLY))
        mappings = [stack.enter_context(mapped(volume / f"{index}", len(expected)))[1]
                    for index in range(6)]
        if place == "moved":
            run("mount", "--bind", volume.root, elsewhere)
            stack.callback(run, "umount", "--lazy", elsewhere)
        if place in ("moved", "detached"):
            run("umount", "--internal-only", "--lazy", volume.root)
        if place == "covered":
            run("mount", "-t", "tmpfs", "cover", volume.root)
        for mapping in mappings:
            for offset in range(0, len(expected), 2 * PAGE):
                mapping[offset:offset + PAGE] = expected[:PAGE]
        os.fsync(root)
        volume.daemon.signal(signal.SIGKILL)
        volume.daemon.has_ended(timeout=30)
    if place == "covered":
        run("umount", volume.root)
    volume.crash_and_mount()
    for index in range(6):
        assert_content(volume / f"{index}", expected)


def assert_covers_busy_pages(sync, volume, mode, beside):
    def truncate():
        with contextlib.suppress(OSError):  # It ends with the daemon.
            while True:
                os.truncate(volume / "file", 2 * MIB)
                os.truncate(volume / "file", 3 * MIB)

    volume.mount(kernel_cache=mode, **UNWRITTEN)
    for lap in range(1, 9):
        with mapped(volume / "file", MIB) as (fd, mapping):
            mapping[:] = bytes(MIB)
            if beside == "truncation":
                truncator = Child(truncate)
                wait_until(lambda: os.fstat(fd).st_size > MIB, "the truncations have begun")
            else:
                start_writeback(fd)
            mapping[::PAGE] = bytes([lap]) * (MIB // PAGE)
            sync(volume.root)
            volume.daemon.signal(signal.SIGKILL)
            volume.daemon.has_ended(timeout=30)
        if beside == "truncation":
            truncator.result()
        assert set((volume.crash_and_mount() / "file").read_bytes()[:MIB:PAGE]) == {lap}


@pytest.mark.parametrize("beside", ["write-back", "truncation"])
def test_syncing_the_root_covers_pages_that_the_kernel_is_busy_with(volume, mode, beside):
    assert_covers_busy_pages(fsync, volume, mode, beside)


def test_pages_are_fetched_for_a_mount_that_only_another_namespace_has(volume, mode):
    require_root()
    script = """if True:
        import mmap, os, sys
        root, daemon = sys.argv[1:]
        print(flush=True)
        input()
        fd = os.open(root + "/new", os.O_RDWR | os.O_CREAT)
        os.ftruncate(fd, 1 << 20)
        mapping = mmap.mmap(fd, 0)
        mapping[:] = b"x" * (1 << 20)
        os.rename(root + "/new", root + "/file")
        os.fsync(os.open(root + "/other", os.O_WRONLY | os.O_CREAT))
        os.kill(int(daemon), 9)"""
    (volume.mount(kernel_cache=mode, **UNWRITTEN) / "file").write_bytes(b"old")
    command = ["unshare", "--mount", sys.executable, "-c", script, volume.root,
               str(volume.daemon.pid)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as container:
        container.stdout.readline()
        run("umount", "--internal-only", volume.root)
        container.communicate(b"\n")
    assert container.returncode == 0
    assert_content(volume.crash_and_mount() / "file", b"x" * MIB)


def test_an_ordinary_users_daemon_fetches_mapped_pages(ordinary_user, mode):
    script = """if True:
        import mmap, os
        fd = os.open("mnt/file", os.O_RDWR | os.O_CREAT)
        os.ftruncate(fd, 1 << 20)
        mapping = mmap.mmap(fd, 0)
        mapping[:] = b"x" * (1 << 20)
        os.fsync(os.open("mnt", os.O_RDONLY))
        os.kill(int(os.environ["DAEMON"]), 9)"""
    ordinary_user.shell(f"""
        alphafs={ordinary_user.binary}
        mkdir mnt
        $alphafs mount volume mnt --create --size 32M -o cache_size=8M,kernel_cache={mode}
        DAEMON=$(awk '$1 == "pid" {{print $2}}' mnt/.alphafs/stats) /usr/bin/python3
        while test -e mnt/.alphafs/stats && cat mnt/.alphafs/stats &>/dev/null; do :; done
        fusermount3 -uz mnt
        until $alphafs mount volume mnt; do sleep 0.1; done
        test "$(tr -cd x <mnt/file | wc -c)" = {MIB}
        $alphafs umount mnt
    """, input=script)


def test_a_daemon_that_is_killed_while_it_fetches_pages_ends(volume):
    def dirty_and_sync():
        with mapped(volume / "file", 16 * MIB) as (_, mapping):
            root = os.open(volume.root, os.O_RDONLY)
            with fails(ENOTCONN, ECONNABORTED, EIO):
                while True:
                    mapping[::PAGE] = b"x" * (len(mapping) // PAGE)
                    os.eventfd_write(dirtied, 1)
                    os.fsync(root)

    for lap in range(6):
        volume.mount(cache_size="32M")
        dirtied = os.eventfd(0)
        child = Child(dirty_and_sync)
        os.eventfd_read(dirtied)
        os.close(dirtied)
        time.sleep(0.002 * lap)
        volume.daemon.signal(signal.SIGKILL)
        ended = volume.daemon.has_ended(timeout=30)
        if not ended:  # Aborts the connection, so that the failure leaves nothing behind.
            run("umount", "--internal-only", "--no-canonicalize", "-f", volume.root, check=False)
        with contextlib.suppress(EOFError):  # A store to a dead mount gives SIGBUS.
            child.result()
        volume.kill()
        assert ended


@pytest.mark.parametrize("looked_before", [False, True])
def test_a_file_with_data_only_in_a_mapping_has_blocks(fs, looked_before):
    with opened(fs / "file") as fd:
        os.ftruncate(fd, MIB)
    assert allocated(fs / "file") == 0
    with mapped(fs / "file", MIB) as (_, mapping):
        if looked_before:
            assert allocated(fs / "file") == 0
        mapping[-1] = 1
        assert allocated(fs / "file") > 0


@pytest.mark.parametrize("flags", [os.O_WRONLY, os.O_RDWR, os.O_WRONLY | os.O_TRUNC])
def test_a_file_with_data_only_in_buffered_writes_has_blocks(fs, flags):
    for _ in range(2):  # A new file, and one that exists.
        with opened(fs / "file", flags | os.O_CREAT) as fd:
            for _ in range(2):
                os.lseek(fd, 0, os.SEEK_END)
                assert allocated(fd) == 0
                os.write(fd, b"data")
                assert allocated(fd) > 0
                os.ftruncate(fd, 0)


def test_a_file_with_data_only_from_sendfile_has_blocks(fs, scratch):
    (scratch / "source").write_bytes(noise(PAGE))
    with opened(scratch / "source") as source, opened(fs / "file", os.O_WRONLY | os.O_CREAT) as fd:
        assert os.sendfile(fd, source, 0, PAGE) == PAGE
        assert allocated(fs / "file") > 0


def test_tar_archives_a_sparse_file_that_is_being_written(fs, scratch):
    # It starts first, since a new process would close its copy of the file's descriptor.
    command = ["sh", "-c", 'read _; exec tar --sparse -cf archive -C "$0" file', fs.root]
    with subprocess.Popen(command, cwd=scratch, stdin=subprocess.PIPE) as tar:
        with mapped(fs / "file", MIB) as (_, mapping):
            mapping[:] = noise(MIB)
            tar.communicate(b"\n")
    assert tar.returncode in (0, 1)  # 1 if the mtime changes as the pages are written back.
    shell("tar -xf archive", cwd=scratch)
    assert_content(scratch / "file", noise(MIB))


def test_the_parts_of_a_direct_write_arrive_in_order(volume, mode, scratch):
    volume.mount(kernel_cache=mode, cache_size="4M", trace=scratch / "trace")
    with opened(volume / "log", os.O_WRONLY | os.O_CREAT | os.O_APPEND | os.O_DIRECT) as fd:
        for _ in range(4):
            assert os.write(fd, aligned(b"x" * 16 * MIB)) == 16 * MIB
    volume.umount()
    rows = [line.split() for line in (scratch / "trace").read_text().splitlines()]
    pages = [int(row[1].rpartition(":")[2]) for row in rows if row[0] == "W"]
    assert len(pages) > 4096 and pages == sorted(pages)
