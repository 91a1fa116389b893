"""Volumes of format 1, whose map is a directory beside the data."""

import os
import shutil

import pytest
from commands import info, refused, snapshot
from host import MIB, alphafs, require_fuse
from syscalls import noise
from trees import assert_content


def test_it_is_used_checked_and_grown_as_it_is(format1):
    (format1.mount() / "file").write_bytes(noise(9 * MIB))
    format1.control("flush")
    format1.kill()
    alphafs("resize", format1.path, "--size", "200M")
    assert_content(format1.mount() / "file", noise(9 * MIB))
    format1.umount()
    found = info(format1)
    assert (found["format_version"], found["label"], found["backing_bytes"]) == (1, "", 200 * MIB)
    assert found["map_bytes"] == sum(file.stat().st_size for file in format1.path.glob("map/*"))


def test_its_data_may_be_a_block_device(device, new_volume):
    volume = new_volume()
    volume.path.mkdir()
    (volume.path / "data").symlink_to(device)
    (volume.format_1().mount() / "file").write_text("text")
    assert (volume.remount() / "file").read_text() == "text"
    volume.umount()
    refused("format", device, cause="--force erases it")


def test_half_of_it_is_no_volume(format1, scratch):
    require_fuse()
    before = snapshot(format1.path / "data")
    refused("mount", format1.path / "data", format1.root, cause="name the directory")
    for name, cause in ("map", "'data' but no 'map'"), ("data", "'map' but no 'data'"):
        (format1.path / name).rename(scratch / name)
        refused("mount", format1.path, format1.root, cause=cause)
        refused("mount", format1.path, format1.root, "--create", cause="not empty")
        (scratch / name).rename(format1.path / name)
    assert snapshot(format1.path / "data") == before


def test_halves_of_different_volumes_are_refused(format1, new_volume):
    require_fuse()
    other = new_volume().format_1()
    shutil.rmtree(other.path / "map")
    shutil.copytree(format1.path / "map", other.path / "map")
    other.check_at_end = False
    before = snapshot(other.path / "data")
    refused("mount", other.path, other.root, cause="different volumes")
    refused("resize", other.path, "--size", "256M", cause="different volumes")
    assert snapshot(other.path / "data") == before


def test_its_map_may_be_neither_hidden_nor_written_to(format1):
    require_fuse()
    refused("mount", format1.path, format1.path / "map", cause="would hide")
    refused("mount", format1.path, format1.root, "-o", f"log={format1.path}/map/LOG",
            cause="into the volume")


def test_a_damaged_map_is_refused_with_what_to_do_next(format1):
    require_fuse()
    format1.check_at_end = False
    (format1.path / "map/CURRENT").write_text("garbage")
    for command in ["mount", format1.path, format1.root], ["info", format1.path]:
        refused(*command, cause="; run 'alphafs check' on it")
    refused("resize", format1.path, "--size", "256M", cause="; run 'alphafs check' on it")
    refused("check", format1.path, cause="; restore a backup", code=4)


def test_repair_mends_a_superblock_and_a_truncation(format1):
    (format1.mount() / "file").write_bytes(noise(MIB))
    format1.umount()
    with open(format1.path / "data", "r+b") as data:
        data.write(bytes(4096))
    result = alphafs("check", "--repair", format1.path, check=False)
    assert result.returncode == 1 and "fixed: one of the two superblocks" in result.stdout

    os.truncate(format1.path / "data", 2 * MIB)
    refused("check", format1.path, cause="truncated", code=4)
    result = alphafs("check", "--repair", format1.path, check=False)
    assert result.returncode == 4 and "fixed: data lacks its last" in result.stdout
    assert "damaged: '/file'" in result.stdout
    (format1.mount() / "file").unlink()


def test_a_semicolon_in_the_path_does_not_pass_for_advice(new_volume, scratch):
    volume = new_volume(scratch / "one; two").format_1()
    volume.check_at_end = False
    (volume.path / "map/CURRENT").write_text("MANIFEST-999999\n")
    refused("info", volume.path, cause="one; two/map/MANIFEST-999999")
    refused("info", volume.path, cause="; run 'alphafs check' on it")
    refused("check", volume.path, cause="; restore a backup", code=4)


@pytest.mark.parametrize("elsewhere", [False, True])
def test_force_replaces_it_and_removes_its_map(format1, scratch, elsewhere):
    refused("format", format1.path, cause="already holds a volume")
    format1.format("--force", *["--data", scratch / "image"] * elsewhere)
    assert os.listdir(format1.path) == ["data"] and info(format1)["format_version"] == 2


def test_a_map_beside_data_of_format_2_is_ignored(format1, volume):
    shutil.copytree(format1.path / "map", volume.path / "map")
    (volume.path / "map/CURRENT").write_text("garbage")
    before = snapshot(volume.path / "map")
    (volume.mount() / "file").write_text("text")
    assert (volume.remount() / "file").read_text() == "text"
    assert snapshot(volume.path / "map") == before


def test_it_cannot_be_given_a_label(format1):
    before = snapshot(format1.path)
    refused("label", format1.path, "name", cause="'alphafs upgrade'")
    assert alphafs("label", format1.path).stdout == "\n"
    assert snapshot(format1.path) == before
