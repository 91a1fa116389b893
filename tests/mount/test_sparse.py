"""Holes, preallocation and block counts."""

import mmap
import os
from errno import ENXIO

from host import GIB, MIB, TIB, run
from syscalls import (KEEP_SIZE, PAGE, PUNCH_HOLE, ZERO_RANGE, allocated, data_ranges, fails,
                      fallocate, free_bytes, noise, opened)
from trees import assert_content


def test_seeking_finds_data_that_was_just_written_and_the_holes_around_it(fs):
    ranges = [(2 * PAGE, 4 * PAGE), (MIB, MIB + PAGE), (GIB, GIB + 10)]
    with opened(fs / "file") as fd:
        os.ftruncate(fd, GIB + 10)
        assert data_ranges(fd) == []
        for count, (start, end) in enumerate(ranges, start=1):
            os.pwrite(fd, noise(end - start), start)
            assert os.lseek(fd, start - PAGE, os.SEEK_DATA) == start
            assert data_ranges(fd) == ranges[:count]
    for _ in fs.now_and_after_remount():
        with opened(fs / "file") as fd:
            assert data_ranges(fd) == ranges
            assert os.lseek(fd, MIB + 5, os.SEEK_DATA) == MIB + 5
            assert os.lseek(fd, 5, os.SEEK_HOLE) == 5
            for whence in (os.SEEK_DATA, os.SEEK_HOLE):
                with fails(ENXIO):
                    os.lseek(fd, GIB + 10, whence)


def test_a_sparse_copy_has_the_data_that_was_just_written(fs):
    expected = bytearray(8 * MIB)
    with opened(fs / "file") as fd:
        os.ftruncate(fd, len(expected))
        for when in ["auto", "always"]:
            offset = len(when) * MIB + 1
            expected[offset:offset + 5000] = noise(5000)
            os.pwrite(fd, noise(5000), offset)
            run("cp", f"--sparse={when}", fs / "file", fs / when)
            assert_content(fs / when, expected)
    for _ in fs.now_and_after_remount():
        assert_content(fs / "always", expected)
        assert allocated(fs / "always") == 4 * PAGE


def test_seeking_finds_data_that_is_only_in_a_mapping(fs):
    with opened(fs / "file") as fd:
        os.ftruncate(fd, 8 * MIB)
        with mmap.mmap(fd, 8 * MIB) as shared:
            shared[5 * MIB] = 1
            assert any(start <= 5 * MIB < end for start, end in data_ranges(fd))
    for _ in fs.now_and_after_remount():
        with opened(fs / "file") as fd:
            assert any(start <= 5 * MIB < end for start, end in data_ranges(fd))
            assert os.pread(fd, 1, 5 * MIB) == b"\1"


def test_the_block_count_follows_every_change(fs):
    with opened(fs / "file") as fd:
        for step, (change, pages) in enumerate([
            (lambda: os.ftruncate(fd, MIB), 0),
            (lambda: os.pwrite(fd, noise(10 * PAGE), 0), 10),
            (lambda: os.pwrite(fd, noise(10 * PAGE), 5 * PAGE), 15),
            (lambda: os.fsync(fd), 15),
            (lambda: os.pwrite(fd, noise(PAGE), 0), 15),
            (lambda: fallocate(fd, PUNCH_HOLE, 12 * PAGE, 3 * PAGE), 12),
            (lambda: fallocate(fd, 0, 10 * PAGE, 10 * PAGE), 20),
            (lambda: os.pwrite(fd, noise(PAGE), 12 * PAGE), 20),
            (lambda: os.ftruncate(fd, 7 * PAGE + 1), 8),
        ]):
            change()
            if fs.mode == "writeback":  # The kernel does not count what it holds back.
                os.fsync(fd)
            assert allocated(fd) == pages * PAGE, f"step {step}"
    for _ in fs.now_and_after_remount():
        assert allocated(fs / "file") == 8 * PAGE


def test_fallocate_reserves_zeros_and_keeps_data(fs):
    free = free_bytes(fs.root)
    for name, how in [("grown", 0), ("kept", KEEP_SIZE)]:
        with opened(fs / name) as fd:
            os.write(fd, b"data")
            fallocate(fd, how, 0, 4 * MIB)
    for _ in fs.now_and_after_remount():
        assert_content(fs / "grown", b"data".ljust(4 * MIB, b"\0"))
        assert_content(fs / "kept", b"data")
        assert allocated(fs / "grown") == allocated(fs / "kept") == 4 * MIB
        assert 8 * MIB <= free - free_bytes(fs.root) <= 8 * MIB + 4 * PAGE
    os.truncate(fs / "kept", 4)
    for _ in fs.now_and_after_remount():
        assert allocated(fs / "kept") == PAGE


def test_punching_and_zeroing_clear_exactly_their_range(fs):
    size = 20 * PAGE + 50
    cases = [(how, offset, length) for how in (PUNCH_HOLE, ZERO_RANGE, ZERO_RANGE | KEEP_SIZE)
             for offset, length in [(10, 20), (PAGE - 1, 2), (PAGE, 2 * PAGE), (100, 5 * PAGE),
                                    (19 * PAGE + 1, 4 * PAGE), (30 * PAGE, 10)]]
    for state in ["stored", "cached"]:
        fs.remount()
        for case in cases:
            (fs / f"{state}{case}").write_bytes(noise(size))
    expected = {}
    for how, offset, length in cases:
        data = bytearray(noise(size).ljust(offset + length, b"\0"))
        data[offset:offset + length] = bytes(length)
        for state in ["stored", "cached"]:
            path = fs / f"{state}{how, offset, length}"
            expected[path] = data[:size] if how & KEEP_SIZE else data
            with opened(path) as fd:
                fallocate(fd, how, offset, length)
    for _ in fs.now_and_after_remount():
        for path, data in expected.items():
            assert_content(path, data)
        assert allocated(fs / f"stored{PUNCH_HOLE, PAGE, 2 * PAGE}") == 19 * PAGE
        assert allocated(fs / f"stored{ZERO_RANGE, PAGE, 2 * PAGE}") == 21 * PAGE


def test_a_file_of_terabytes_costs_only_its_data(fs):
    """Work in proportion to the size would run into the timeout."""
    free = free_bytes(fs.root)
    offsets = [0, 4 * GIB, 3 * TIB, 15 * TIB]
    with opened(fs / "huge") as fd:
        for offset in offsets:
            os.pwrite(fd, noise(PAGE, seed=offset), offset)
    for _ in fs.now_and_after_remount():
        with opened(fs / "huge") as fd:
            assert data_ranges(fd) == [(offset, offset + PAGE) for offset in offsets]
            for offset in offsets[1:]:
                assert os.pread(fd, 2 * PAGE, offset - PAGE) == bytes(PAGE) + noise(PAGE, offset)
            assert allocated(fd) == 4 * PAGE
        assert free - free_bytes(fs.root) <= 8 * PAGE
    with opened(fs / "huge") as fd:
        fallocate(fd, PUNCH_HOLE, PAGE, 2 * TIB)
        os.ftruncate(fd, 10 * TIB)
    for _ in fs.now_and_after_remount():
        with opened(fs / "huge") as fd:
            assert data_ranges(fd) == [(0, PAGE), (3 * TIB, 3 * TIB + PAGE)]
    (fs / "huge").unlink()
    fs.remount()
    assert free_bytes(fs.root) == free
