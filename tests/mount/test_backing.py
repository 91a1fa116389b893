"""What reaches the backing file: nothing when idle, less when compressed, and holes on discard."""

import os
import time

import pytest

from host import MIB, wait_until
from syscalls import PAGE, allocated, free_bytes, fsync, noise, opened
from trees import assert_content, snapshot


def text(size):
    return b"".join(b"line %d of a log that repeats itself\n" % i for i in range(size // 30))[:size]


def stored(volume):
    return snapshot(volume.path, ["st_mtime_ns"])


def test_an_idle_mount_writes_nothing(new_volume, mode):
    def written():
        stats = volume.stats()
        return stats["ftl.device_bytes"], stats["map.bytes_written"], stored(volume)

    volume = new_volume().format(size="32M").mount(kernel_cache=mode, commit=1, dirty_expire=1)
    (volume / "file").write_bytes(noise(MIB))
    (volume / "file").read_bytes()
    volume.control("flush")
    before = written()
    time.sleep(2.5)
    assert written() == before


def test_the_deadlines_make_changes_durable_without_fsync(volume, mode):
    volume.mount(kernel_cache=mode, commit=1, dirty_expire=1)
    (volume / "dir").mkdir()
    (volume / "dir/file").write_bytes(noise(10_000))
    wait_until(lambda: volume.stats()["cache.dirty_pages"] == 0, "the data is written")
    time.sleep(2)
    volume.crash_and_mount()
    assert_content(volume / "dir/file", noise(10_000))


@pytest.mark.parametrize("codec", ["lz4", "zstd"])
def test_compression_writes_and_occupies_less(volume, codec):
    volume.mount(compress=codec)
    free = free_bytes(volume.root)
    (volume / "text").write_bytes(text(16 * MIB))
    fsync(volume / "text")
    assert volume.stats()["ftl.device_bytes"] < 6 * MIB
    for _ in volume.now_and_after_remount():
        assert free - free_bytes(volume.root) < 6 * MIB
        assert_content(volume / "text", text(16 * MIB))


@pytest.mark.parametrize("codec", ["lz4", "zstd"])
def test_data_that_does_not_compress_does_not_grow(volume, codec):
    volume.mount(compress=codec)
    (volume / "noise").write_bytes(noise(16 * MIB))
    fsync(volume / "noise")
    assert volume.stats()["ftl.device_bytes"] < 16.5 * MIB
    for _ in volume.now_and_after_remount():
        assert allocated(volume / "noise") == 16 * MIB
        assert_content(volume / "noise", noise(16 * MIB))


def test_one_file_can_hold_pages_of_every_codec_and_be_cleaned(new_volume):
    volume = new_volume().format(size="32M").mount()
    expected = bytearray(text(4 * MIB))
    (volume / "file").write_bytes(expected)
    for step, codec in [(2, "lz4"), (3, "zstd"), (5, "none")]:
        volume.remount(compress=codec)
        with opened(volume / "file") as fd:
            for offset in range(step, len(expected), step * PAGE):
                os.pwrite(fd, codec.encode(), offset)
                expected[offset:offset + len(codec)] = codec.encode()
    volume.control("flush")
    volume.control("clean")
    assert volume.stats()["ftl.cleaner_bytes"] > 0
    for codec in ["none", "lz4", "zstd"]:
        assert_content(volume.remount(compress=codec) / "file", expected)


@pytest.mark.parametrize("discard", [False, True])
def test_freed_space_goes_back_to_the_host_only_with_discard(volume, discard):
    volume.mount(discard=discard)
    (volume / "kept").write_bytes(noise(4 * MIB))
    (volume / "dropped").write_bytes(noise(48 * MIB, seed=1))
    volume.remount()
    before, free = allocated(volume.path / "data"), free_bytes(volume.root)
    (volume / "dropped").unlink()
    wait_until(lambda: free_bytes(volume.root) >= free + 48 * MIB, "the space is back")
    volume.control("clean")
    volume.umount()
    returned = before - allocated(volume.path / "data")
    assert returned > 40 * MIB if discard else returned <= 0

    volume.mount(discard=discard)
    (volume / "new").write_bytes(noise(80 * MIB, seed=2))
    volume.remount()
    assert_content(volume / "kept", noise(4 * MIB))
    assert_content(volume / "new", noise(80 * MIB, seed=2))
