"""A volume that fills up, and a host that does."""

import os
import random
from errno import EIO, ENOSPC, EROFS

import pytest

from filling import CHUNK, fill
from host import MIB, host_mount, shell, wait_until
from syscalls import (KEEP_SIZE, PAGE, PUNCH_HOLE, ZERO_RANGE, allocated, create, fails, fallocate,
                      free_bytes, fsync, noise, opened)
from trees import assert_content


@pytest.mark.parametrize("size, share", [(256 * MIB, 0.75), (2048 * MIB, 0.85)])
def test_df_offers_most_of_the_backing_file(new_volume, size, share):
    volume = new_volume().format(size=size).mount()
    assert share * size <= free_bytes(volume.root) < size


def test_a_volume_takes_what_df_offers_and_keeps_it(small):
    offered = free_bytes(small.root)
    data = fill(small)
    assert offered - 2 * CHUNK <= len(data) <= offered
    for _ in small.now_and_after_remount():
        assert free_bytes(small.root) <= CHUNK
        assert_content(small / "filler", data)
        with opened(small / "filler") as fd, fails(ENOSPC):
            fallocate(fd, 0, len(data), 2 * CHUNK)
        assert (small / "filler").stat().st_size == len(data)


def test_a_full_volume_can_be_overwritten_for_ever(small):
    data = bytearray(fill(small))
    rng = random.Random(0)
    with opened(small / "filler") as fd:
        for _ in range(len(data) // (4 * PAGE)):
            offset = rng.randrange(len(data) - 4 * PAGE)
            data[offset:offset + 4 * PAGE] = rng.randbytes(4 * PAGE)
            assert os.pwrite(fd, data[offset:offset + 4 * PAGE], offset) == 4 * PAGE
        os.fsync(fd)
    assert small.stats()["ftl.cleaner_bytes"] > 0
    for _ in small.now_and_after_remount():
        assert_content(small / "filler", data)


def test_every_way_of_freeing_space_works_on_a_full_volume(small):
    empty = free_bytes(small.root)
    (small / "dir").mkdir()
    for name in ["punched", "truncated", "unlinked", "replaced", "dir/new"]:
        (small / name).write_bytes(noise(MIB))

    def punch():
        with opened(small / "punched") as fd:
            fallocate(fd, PUNCH_HOLE, 10, MIB)

    for index, free in enumerate([punch, lambda: os.truncate(small / "truncated", 10),
                                  (small / "unlinked").unlink,
                                  lambda: os.rename(small / "dir/new", small / "replaced")]):
        assert len(fill(small, f"filler{index}")) >= MIB - 3 * CHUNK
        free()
        wait_until(lambda: free_bytes(small.root) >= MIB - CHUNK, "the space is back")
    fill(small)
    shell("rm -r *", cwd=small.root)
    for _ in small.now_and_after_remount():
        wait_until(lambda: free_bytes(small.root) == empty, "all the space is back")


@pytest.mark.parametrize("how", [0, KEEP_SIZE, ZERO_RANGE])
def test_preallocated_space_is_there_when_the_volume_is_full(small, how):
    data = noise(4 * MIB, seed=1)
    with opened(small / "reserved") as fd:
        if how == ZERO_RANGE:
            os.write(fd, noise(2 * MIB))
        fallocate(fd, how, 0, len(data))
    small.remount()
    filler = fill(small)
    with opened(small / "reserved") as fd:
        assert os.write(fd, data) == len(data)
    for _ in small.now_and_after_remount():
        assert_content(small / "reserved", data)
        assert_content(small / "filler", filler)


@pytest.mark.parametrize("codec", ["lz4", "zstd"])
def test_preallocated_space_stays_reserved_under_data_that_compresses(new_volume, codec):
    volume = new_volume().format(size="32M").mount(compress=codec)
    with opened(volume / "reserved") as fd:
        fallocate(fd, 0, 0, 4 * MIB)
        os.write(fd, b"text" * MIB)
    volume.remount()
    fill(volume)
    with opened(volume / "reserved") as fd:
        assert os.write(fd, noise(4 * MIB)) == 4 * MIB
    for _ in volume.now_and_after_remount():
        assert_content(volume / "reserved", noise(4 * MIB))


def test_a_preallocation_that_does_not_fit_takes_nothing(small):
    create(small / "file")
    free = free_bytes(small.root)
    for length in (free + MIB, 2**43):
        with opened(small / "file") as fd, fails(ENOSPC):
            fallocate(fd, 0, 0, length)
    for _ in small.now_and_after_remount():
        assert (allocated(small / "file"), free_bytes(small.root)) == (0, free)


def test_a_host_that_fills_up_makes_format_1_read_only_and_loses_nothing_synced(
        new_volume, mode, cleanup, scratch):
    host = cleanup.enter_context(host_mount(scratch / "host", "-t", "tmpfs", "-o", "size=80M", "x"))
    volume = new_volume()
    volume.path = host / "volume"
    volume.format_1(size="64M").mount(kernel_cache=mode)
    (volume / "early").write_bytes(noise(MIB))
    fsync(volume / "early")
    with fails(ENOSPC), open(host / "hog", "wb", buffering=0) as hog:
        while True:
            hog.write(bytes(MIB))

    # The backing file is preallocated, so this goes well until the map has to be written.
    synced = {"early": noise(MIB)}
    late = os.open(volume / "late", os.O_RDWR | os.O_CREAT)
    with fails(EIO, ENOSPC, EROFS):
        for index in range(1000):
            name = f"file{index % 8}"
            synced.pop(name, None)
            with opened(volume / name) as fd:
                os.write(fd, noise(MIB, seed=index))
                os.fsync(fd)
            synced[name] = noise(MIB, seed=index)
    with fails(EROFS):
        create(volume / "refused")
    with fails(EIO, ENOSPC, EROFS):
        os.write(late, b"lost")
        os.fsync(late)
    with fails(EIO, ENOSPC, EROFS):
        fsync(volume.root)
    os.closerange(late, late + 1)
    assert "No space left" in (volume / ".alphafs/stats").read_text()
    assert "No space left" in volume.log()
    assert_content(volume / "early", synced["early"])

    shell(f"fusermount3 -u {volume.root}")
    assert volume.wait() > 0
    (host / "hog").unlink()
    volume.mount(kernel_cache=mode)
    (volume / "again").write_bytes(b"writable")
    for _ in volume.now_and_after_remount():
        for name, data in synced.items():
            assert_content(volume / name, data)
