"""alphafs check on real volumes. tests/fs/check makes each kind of inconsistency."""

import collections
import os
import random
import re
import shutil

import pytest
from commands import refused, snapshot
from host import alphafs
from syscalls import noise

PAGE = random.Random(1).randbytes(4096)


def check(volume, *flags):
    result = alphafs("check", volume.path, *flags, check=False)
    assert result.stderr == ""
    return result.returncode, result.stdout


def overwrite(volume, offset, data):
    with open(volume.path / "data", "r+b") as file:
        file.seek(offset)
        file.write(data)


@pytest.fixture
def filled(new_volume):
    volume = new_volume().format(size="32M").mount()
    (volume / "d").mkdir()
    (volume / "d/it's\nhere").write_bytes(bytes(8192) + PAGE)
    volume.umount()
    return volume


def test_a_volume_that_was_killed_is_clean_and_is_not_written(filled):
    filled.mount()
    with open(filled / "synced", "wb", buffering=0) as file:
        file.write(b"x")
        os.fsync(file.fileno())
    filled.kill()
    before = snapshot(filled.path)
    for flags in [], ["--scrub"], ["--repair"]:
        code, output = check(filled, *flags)
        assert code == 0 and "not unmounted" in output and "4 inodes" in output
    assert snapshot(filled.path) == before


def test_a_problem_gives_4_then_1_when_repaired_then_0(filled):
    overwrite(filled, 0, bytes(4096))
    before = snapshot(filled.path)
    code, output = check(filled)
    assert code == 4 and "problem: one of the three superblocks" in output
    assert snapshot(filled.path) == before
    code, output = check(filled, "--repair")
    assert code == 1 and "1 problem fixed" in output
    assert check(filled, "--repair")[0] == 0


def test_scrub_names_a_damaged_file_on_one_line_until_it_is_deleted(filled):
    # The last copy is the live one. An earlier one may be in a patch that is no longer needed.
    overwrite(filled, (filled.path / "data").read_bytes().rindex(PAGE), bytes(16))
    assert check(filled)[0] == 0
    for flags in ["--scrub"], ["--scrub", "--repair"]:
        code, output = check(filled, *flags)
        assert code == 4
        assert output.splitlines()[0] == (
            r"damaged: '/d/it\'s\nhere': 1 unreadable page, from byte 8192")
    shutil.rmtree(filled.mount() / "d")
    filled.umount()
    assert check(filled, "--scrub")[0] == 0


def test_a_bit_flipped_in_moved_pages_after_a_crash_costs_one_file(new_volume):
    volume = new_volume().format(size="64M").mount(discard=True)
    contents = {f"f{number}": noise(64 * 1024, seed=number) for number in range(100)}
    for name, content in contents.items():
        (volume / name).write_bytes(content)
    volume.control("flush")
    for name in list(contents)[::2]:
        (volume / name).unlink()
        del contents[name]
    volume.control("flush")
    before = (volume.path / "data").read_bytes()
    volume.control("clean")
    volume.kill()

    # The cleaner has moved this page, and discarded the place where it was.
    after = (volume.path / "data").read_bytes()
    place, name = max((after.index(content[:4096]), name) for name, content in contents.items()
                      if after.index(content[:4096]) != before.index(content[:4096]))
    overwrite(volume, place, bytes([after[place] ^ 1]))
    code, output = check(volume, "--scrub")
    assert code == 4
    assert [line for line in output.splitlines() if line.startswith("damaged")] == [
        f"damaged: '/{name}': 1 unreadable page, from byte 0"]
    (volume.mount() / name).unlink()


def test_repair_extends_truncated_data_and_names_what_was_lost(filled):
    filled.check_at_end = False
    # This reaches beyond the first copy of the map, which the truncation thus spares.
    content = noise(8 << 20, seed=2)
    (filled.mount() / "d/large").write_bytes(content)
    filled.umount()
    os.truncate(filled.path / "data", (filled.path / "data").read_bytes().rindex(content[-4096:]))
    refused("check", filled.path, cause="truncated", code=4)
    code, output = check(filled, "--repair")
    assert code == 4 and "fixed: data lacks its last" in output and "damaged: '/d/" in output
    assert os.listdir(filled.mount().root) == ["d"]


def test_a_volume_with_nothing_left_of_its_map_is_not_made_an_empty_one(filled):
    filled.check_at_end = False
    os.truncate(filled.path / "data", 2 << 20)
    refused("check", filled.path, "--repair", cause="no file is left", code=4)


def test_a_lost_block_of_the_map_costs_only_the_files_that_are_named(new_volume):
    volume = new_volume().format(size="64M").mount(small_syncs="pages")
    contents = {f"f{number}": noise(100, seed=number) for number in range(2500)}
    for name, content in contents.items():
        (volume / name).write_bytes(content)
    volume.umount()
    # The log's record of a write gives the page's checksum, which is in the page map as well.
    data = (volume.path / "data").read_bytes()
    checksums = re.findall(rb"(?s)\x03[\x80-\xff]\x04\x00\x00\x64(.{4})", data)[:3]
    blocks = [data[start:start + 4096] for start in range(0, len(data), 4096)]
    mirrored = {block for block, count in collections.Counter(blocks).items() if count == 2}
    for number, block in enumerate(blocks):
        if block in mirrored and any(checksum in block for checksum in checksums):
            overwrite(volume, number * 4096, bytes(4096))

    before = snapshot(volume.path)
    code, output = check(volume)
    assert code == 4 and "problem: the map has lost both copies" in output
    assert snapshot(volume.path) == before
    code, output = check(volume, "--repair")
    assert code == 4 and "fixed: the map has lost both copies" in output
    named = set(re.findall(r"'/(f\d+)'", output))
    assert 0 < len(named) < len(contents) / 2
    volume.mount()
    damaged = re.findall(r"(?m)^damaged: '/(f\d+)'", output)
    with pytest.raises(OSError, match="Input/output error"):
        (volume / damaged[0]).read_bytes()
    # Where the page map ends, the same block holds entries of the directory.
    nameless = contents.keys() - os.listdir(volume.root)
    assert len(nameless) == output.count("has no name")
    if nameless:
        assert "'/' has lost entries" in output
        assert len(os.listdir(volume / "lost+found")) == len(nameless)
        shutil.rmtree(volume / "lost+found")
    for name in named | nameless:
        (volume / name).write_bytes(contents[name])
    volume.remount()
    assert {name: (volume / name).read_bytes() for name in contents} == contents
    volume.umount()
    assert check(volume, "--scrub")[0] == 0


def test_what_cannot_be_checked_gives_8_and_wrong_usage_16(mounted, scratch):
    refused("check", mounted.path, cause="unmount that first", code=8)
    refused("check", scratch / "absent", cause="does not exist", code=8)
    refused("check", mounted.path, "--mend", cause="--mend", code=16)
