"""What a full volume does with writes that the kernel acknowledges before alphafs sees them."""

import contextlib
import faulthandler
import mmap
import os
import resource
import signal
import sqlite3
from errno import ENOSPC, EPIPE

import pytest

from filling import CHUNK, fill, fill_to_the_last_page
from host import MIB, Child, alphafs, require_root, run
from syscalls import KEEP_SIZE, PAGE, aligned, fails, fallocate, free_bytes, fsync, noise, opened
from trees import assert_content


def store_until_stopped(path, data):
    """Stores `data` through a mapping, page by page. Returns how much it stored before SIGBUS."""
    progress = mmap.mmap(-1, 8)
    if (child := os.fork()) == 0:
        try:
            faulthandler.disable()
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            with opened(path) as fd:
                os.ftruncate(fd, len(data))
                mapping = mmap.mmap(fd, len(data))
                for end in range(PAGE, len(data) + 1, PAGE):
                    mapping[end - PAGE:end] = data[end - PAGE:end]
                    progress[:] = end.to_bytes(8, "little")
        finally:
            os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGBUS
    return int.from_bytes(progress, "little")


def store_unannounced(volume, path, data):
    """Stores into holes that the kernel has cached since before the volume filled up."""
    with opened(path) as fd:
        os.ftruncate(fd, len(data))
        mapping = mmap.mmap(fd, len(data))
    assert not any(mapping[::PAGE])
    fill(volume)
    mapping[:] = data
    mapping.close()


def test_a_program_that_outgrows_the_volume_through_a_mapping_is_stopped_in_time(small):
    offered = free_bytes(small.root)
    data = noise(offered + 16 * MIB)
    stored = store_until_stopped(small / "mapped", data)
    assert stored > offered - MIB
    for _ in small.now_and_after_remount():
        assert_content(small / "mapped", data[:stored].ljust(len(data), b"\0"))


def test_holes_can_still_be_read_once_stores_are_refused(small):
    data = noise(free_bytes(small.root) + 16 * MIB)
    with opened(small / "mapped") as fd:
        stored = store_until_stopped(small / "mapped", data)
        assert os.pread(fd, len(data), stored) == bytes(len(data) - stored)
        os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
    with opened(small / "mapped", os.O_RDONLY) as fd:
        with mmap.mmap(fd, 0, prot=mmap.PROT_READ) as mapping:
            assert not any(mapping[stored::PAGE])


@pytest.mark.parametrize("copy", [
    lambda source, target, offset: os.sendfile(target, source, offset, MIB),
    lambda source, target, offset: os.writev(target, [os.pread(source, MIB, offset)]),
], ids=["sendfile", "pread"])
def test_a_mapped_file_can_be_copied_off_a_full_volume(small, scratch, copy):
    data = noise(free_bytes(small.root) + 4 * MIB)
    with opened(small / "mapped") as source, opened(scratch / "copy") as target:
        stored = store_until_stopped(small / "mapped", data)
        offset = 0
        while count := copy(source, target, offset):
            offset += count
    assert_content(scratch / "copy", data[:stored].ljust(len(data), b"\0"))


def test_stores_that_compress_are_not_stopped_while_there_is_room(new_volume, mode):
    volume = new_volume().format(size="32M").mount(kernel_cache=mode, compress="lz4")
    data = noise(PAGE // 8).ljust(PAGE, b"x") * (4 * free_bytes(volume.root) // PAGE)

    def store():
        with opened(volume / "mapped") as fd:
            os.ftruncate(fd, len(data))
            with mmap.mmap(fd, 0) as mapping:
                mapping[:] = data

    Child(store).result()
    assert_content(volume.remount() / "mapped", data)


@pytest.mark.parametrize("size", [100, PAGE, 3 * PAGE + 100])
def test_a_refused_write_undoes_no_store_to_the_same_page(small, size):
    (small / "file").write_bytes(b"." * size)
    with opened(small / "file") as fd, mmap.mmap(fd, 0) as mapping:
        fill_to_the_last_page(small)
        expected = bytearray(b"." * size)
        with fails(ENOSPC):
            for lap in range(100):
                mapping[size - 1 - lap] = expected[size - 1 - lap] = ord("s")
                expected += b"w" * os.pwrite(fd, b"w" * CHUNK, len(expected))
        assert os.pread(fd, MIB, 0) == expected
    for _ in small.now_and_after_remount():
        assert_content(small / "file", expected)


def test_a_refused_append_that_starts_in_a_hole_undoes_no_store(small):
    with opened(small / "file") as fd:
        os.ftruncate(fd, PAGE + 1000)
        with mmap.mmap(fd, 0) as mapping:
            assert not any(mapping[::PAGE])
            fill_to_the_last_page(small)
            mapping[:5] = b"store"
            with contextlib.suppress(OSError):
                os.pwrite(fd, b"w" * 5000, 2000)
            assert os.pread(fd, 5, 0) == b"store"
    assert (small.remount() / "file").read_bytes()[:5] == b"store"


@pytest.mark.parametrize("size", [10_000, 3 * MIB])
def test_an_append_is_whole_although_room_is_made_for_it(small, size):
    (small / "file").write_bytes(b"." * 100)
    with opened(small / "hog") as hog:
        fallocate(hog, 0, 0, free_bytes(small.root) - 4 * MIB)
    with opened(small / "file") as fd, mmap.mmap(fd, 0) as mapping, opened(small / "gap") as holes:
        mapping[0] = ord("s")
        # These reads might precede stores, so they count against the space until a fetch.
        os.ftruncate(holes, 4 * MIB - size + 8 * PAGE)
        assert not any(os.pread(holes, 5 * MIB, 0))
        mapping[1] = ord("s")
        assert os.pwrite(fd, noise(size), 100) == size
        mapping[2] = ord("s")
    for _ in small.now_and_after_remount():
        assert_content(small / "file", b"sss".ljust(100, b".") + noise(size))


def test_a_writer_that_waits_on_a_pipe_keeps_no_space(small):
    reader, writer = os.pipe()

    def write_and_pass_on():
        os.close(reader)
        with opened(small / "first") as fd, fails(EPIPE):
            os.write(fd, noise(free_bytes(small.root) // 2))
            while True:
                os.write(writer, bytes(MIB))

    child = Child(write_and_pass_on)
    os.read(reader, 1)
    try:
        fill(small)
        assert free_bytes(small.root) < 2 * CHUNK
    finally:
        os.close(reader)
        os.close(writer)
        child.result()


def test_writes_and_stores_to_the_same_holes_end_when_the_space_does(small):
    with opened(small / "file") as fd:
        os.ftruncate(fd, 8 * MIB)
        with mmap.mmap(fd, 0) as mapping:
            assert not any(mapping[:4 * PAGE])
            fill_to_the_last_page(small)
            for offset in range(0, 4 * PAGE, PAGE):
                mapping[offset] = ord("s")
                with contextlib.suppress(OSError):
                    os.pwrite(fd, b"w", offset + 1)
    for _ in small.now_and_after_remount():
        assert (small / "file").read_bytes()[:4 * PAGE:PAGE] == b"ssss"


def test_long_writes_of_several_programs_are_kept_or_refused(small):
    data = noise(4 * MIB)

    def write(path):
        accepted = 0
        with opened(path, os.O_WRONLY | os.O_CREAT) as fd, fails(ENOSPC):
            while accepted < 64 * MIB:
                accepted += os.write(fd, data[accepted % len(data):])
        return accepted

    writers = [Child(lambda: write(small / f"{index}")) for index in range(8)]
    sizes = [writer.result() for writer in writers]
    for _ in small.now_and_after_remount():
        for index, size in enumerate(sizes):
            assert_content(small / f"{index}", (data * 16)[:size])


def test_preallocated_space_takes_appends_on_a_full_volume(small):
    data = noise(MIB)
    with opened(small / "log", os.O_WRONLY | os.O_CREAT | os.O_APPEND) as fd:
        fallocate(fd, KEEP_SIZE, 0, len(data))
        fill_to_the_last_page(small)
        for offset in range(0, len(data), CHUNK):
            assert os.write(fd, data[offset:offset + CHUNK]) == CHUNK
        with fails(ENOSPC):
            os.write(fd, data)
    assert_content(small.remount() / "log", data)


def test_stores_into_compressed_pages_are_stopped_in_time(new_volume, mode):
    volume = new_volume().format(size="32M").mount(kernel_cache=mode, compress="lz4")
    size = 48 * MIB
    with opened(volume / "mapped") as fd:
        for _ in range(size // MIB):
            assert os.write(fd, b"x" * MIB) == MIB
    volume.remount()
    data = noise(size)
    stored = store_until_stopped(volume / "mapped", data)
    for _ in volume.now_and_after_remount():
        assert_content(volume / "mapped", data[:stored].ljust(size, b"x"))


@pytest.mark.parametrize("flags, write", [
    (os.O_APPEND, lambda fd, data, _: os.write(fd, data)),
    (0, lambda fd, data, _: os.write(fd, data)),
    (0, os.pwrite),
    (0, lambda fd, data, _: os.writev(fd, [data])),
], ids=["append", "write", "pwrite", "writev"])
def test_every_write_that_was_acknowledged_is_kept(small, flags, write):
    data = noise(free_bytes(small.root) + 8 * MIB)
    accepted = 0
    with opened(small / "log", os.O_WRONLY | os.O_CREAT | flags) as fd, fails(ENOSPC):
        while accepted < len(data):
            accepted += write(fd, data[accepted:accepted + 10_000], accepted)
    for _ in small.now_and_after_remount():
        assert_content(small / "log", data[:accepted])


def test_a_writer_is_stopped_when_another_program_takes_the_space(new_volume, mode):
    volume = new_volume().format(size="512M").mount(kernel_cache=mode)
    with opened(volume / "log", os.O_WRONLY | os.O_CREAT) as log:
        accepted = os.write(log, b"x" * CHUNK)
        with opened(volume / "hog") as hog:
            fallocate(hog, 0, 0, free_bytes(volume.root) - MIB)
        with fails(ENOSPC):
            while accepted < 64 * MIB:
                accepted += os.write(log, b"x" * CHUNK)
    for _ in volume.now_and_after_remount():
        assert_content(volume / "log", b"x" * accepted)


def test_a_direct_write_that_does_not_fit_is_short_or_refused(small):
    chunk = aligned(noise(3 * MIB + PAGE))
    accepted = 0
    with opened(small / "file", os.O_WRONLY | os.O_CREAT | os.O_DIRECT) as fd, fails(ENOSPC):
        while True:
            accepted += os.write(fd, chunk)
    assert (small / "file").stat().st_size == accepted
    assert free_bytes(small.root) == 0


@pytest.mark.parametrize("through", ["write", "mapping"])
def test_compressed_pages_can_be_overwritten_on_a_full_volume(new_volume, mode, through):
    volume = new_volume().format(size="32M").mount(kernel_cache=mode, compress="zstd")
    data = noise(4 * CHUNK)
    (volume / "ring").write_bytes(b"x" * len(data))
    volume.remount()
    fill_to_the_last_page(volume)
    with opened(volume / "ring") as fd:
        if through == "write":
            assert os.write(fd, data) == len(data)
        else:
            with mmap.mmap(fd, 0) as mapping:
                mapping[:] = data
        os.fsync(fd)
    for _ in volume.now_and_after_remount():
        assert_content(volume / "ring", data)


@pytest.mark.parametrize("compress", ["none", "zstd"])
@pytest.mark.parametrize("journal", ["delete", "wal"])
def test_a_database_on_a_full_volume_can_delete_rows(new_volume, mode, journal, compress):
    volume = new_volume().format(size="64M").mount(kernel_cache=mode, compress=compress)

    def execute(script):
        with contextlib.closing(sqlite3.connect(volume / "db", isolation_level=None)) as database:
            database.executescript(script)
            return database.execute("select count(*) from t").fetchone()[0]

    execute(f"""pragma journal_mode = {journal}; create table t(x);
                with n(i) as (select 1 union all select i + 1 from n limit 2000)
                insert into t select printf('%0500d', i) from n""")
    fill_to_the_last_page(volume)
    for lap, _ in enumerate(volume.now_and_after_remount(), 1):
        assert execute(f"delete from t where rowid <= {300 * lap}") == 2000 - 300 * lap


def test_a_database_gets_its_journal_when_new_files_have_filled_the_volume(new_volume):
    volume = new_volume().format(size="18M").mount()
    with contextlib.closing(sqlite3.connect(volume / "db", isolation_level=None)) as database:
        database.executescript("create table t(x); insert into t values (1), (2)")
        with opened(volume / "filler") as filler:
            fallocate(filler, 0, 0, free_bytes(volume.root))
        with pytest.raises(OSError, match="No space"):
            for number in range(10_000):
                (volume / f"empty{number}").touch()
        database.execute("delete from t where x = 1")
        assert database.execute("select * from t").fetchall() == [(2,)]


def test_the_space_of_a_deleted_file_is_back_when_its_last_close_returns(fs):
    free = free_bytes(fs.root)
    with opened(fs / "kept") as kept:
        for lap in range(100):
            with opened(fs / "deleted") as deleted:
                os.unlink(fs / "deleted")
                fallocate(deleted, 0, 0, free * 6 // 10)
            if lap % 2:
                assert free_bytes(fs.root) > free * 9 // 10
            fallocate(kept, 0, 0, free * 6 // 10)
            os.ftruncate(kept, 0)


@pytest.mark.parametrize("act", ["rename", "fsync", "sync", "flush"])
def test_held_pages_fail_what_relies_on_them_until_space_is_freed(small, act):
    (small / "good").write_bytes(b"old")
    data = noise(4 * MIB)
    store_unannounced(small, small / "new", data)
    attempt = {"rename": lambda: os.rename(small / "new", small / "good"),
               "fsync": lambda: fsync(small / "new"), "sync": lambda: fsync(small.root),
               "flush": lambda: small.control("flush")}[act]
    for _ in range(2):
        with fails(ENOSPC):
            attempt()
    assert (small / "good").read_bytes() == b"old"
    assert (small.stats()["health"], small.stats()["space.held_bytes"] > 0) == ("full", True)
    assert "'/new' are only in memory" in small.log()

    os.unlink(small / "filler")
    assert free_bytes(small.root) > MIB
    attempt()
    assert (small.stats()["health"], small.stats()["space.held_bytes"]) == ("ok", 0)
    fsync(small.root)
    assert_content(small.crash_and_mount() / ("good" if act == "rename" else "new"), data)


def test_deleting_a_file_drops_its_held_pages(small):
    store_unannounced(small, small / "new", noise(4 * MIB))
    assert small.stats()["health"] == "full"
    os.unlink(small / "new")
    free_bytes(small.root)  # It waits for the removal.
    assert small.stats()["health"] == "ok"


def test_pages_that_are_still_held_at_the_unmount_are_lost_loudly(small):
    (small / "dir").mkdir()
    store_unannounced(small, small / "dir/new", noise(4 * MIB))
    result = alphafs("umount", small.root, check=False)
    assert result.returncode == 1 and "No space left" in result.stderr
    assert small.wait() == 1
    assert "'/dir/new' are lost" in small.log()


def test_pages_beyond_the_bound_on_memory_are_lost_loudly(small):
    require_root()
    (small / "good").write_bytes(b"old")
    store_unannounced(small, small / "new", noise(MIB) * 72)
    assert small.stats()["space.held_bytes"] <= 64 * MIB
    assert "'/new' are lost" in small.log()

    os.truncate(small / "new", MIB)
    os.unlink(small / "filler")
    assert free_bytes(small.root) > MIB
    run("mount", "--internal-only", "-o", "remount", small.root)  # The kernel forgets the file.
    with fails(ENOSPC):
        os.rename(small / "new", small / "good")
    assert (small / "good").read_bytes() == b"old"
    (small / "new").write_bytes(b"new")
    os.rename(small / "new", small / "good")

    stats = small.stats()
    assert (stats["health"], stats["space.held_bytes"]) == ("lost", 0)
    assert stats["space.lost_bytes"] > 0
    assert alphafs("umount", small.root, check=False).returncode == 1
    assert small.wait() == 1
