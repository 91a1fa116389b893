"""What format and probe do for a card: erase units, discards, FAT, and little wear."""

import os
import re
from pathlib import Path

import pytest
from commands import info, on_terminal, refused
from host import ALPHAFS, GIB, MIB, alphafs, host_mount, loop_device, run, with_directories
from syscalls import allocated, noise

FAT, EXFAT = "0x4d44", "0x2011bab0"


@pytest.fixture
def format_card(scratch, cleanup, new_volume):
    """Formats a device that sysfs calls a partition of a card. Returns the segment size in MiB
    and the warnings."""
    def format_card(size, *flags, erase=None, granularity=0, start=0):
        device = cleanup.enter_context(loop_device(scratch / "disk", size))
        card, number = scratch / "card", device.stat().st_rdev
        attributes = {"device/preferred_erase_size": erase, "p1/partition": 1,
                      "queue/discard_granularity": granularity, "p1/start": start // 512}
        for name, value in attributes.items():
            (card / name).parent.mkdir(parents=True, exist_ok=True)
            if value is not None:
                (card / name).write_text(f"{value}\n")
        (scratch / "block").mkdir()
        (scratch / f"block/{os.major(number)}:{os.minor(number)}").symlink_to(card / "p1")
        within = with_directories({"/sys/dev/block": scratch / "block"})
        warnings = run(*within, ALPHAFS, "format", device, *flags).stderr
        return info(new_volume(device))["segment_size"] / MIB, warnings

    return format_card


@pytest.mark.parametrize("size, flags, sysfs, segment", [
    (8 * GIB, [], {}, 4),
    (8 * GIB, [], {"erase": 8 * MIB, "granularity": 512, "start": 8 * MIB}, 8),
    (8 * GIB, [], {"granularity": 16 * MIB}, 16),
    (8 * GIB, [], {"erase": 64 * MIB}, 16),
    (8 * GIB, [], {"erase": 24 * MIB}, 8),
    (8 * GIB, [], {"erase": MIB}, 4),
    (8 * GIB, ["--erase-size", "16M"], {"erase": 4 * MIB}, 16),
    (4 * GIB, [], {"erase": 16 * MIB}, 8),
    (128 * MIB, [], {"erase": 4 * MIB}, 1),
])
def test_segments_fill_erase_units_where_enough_of_them_remain(format_card, size, flags, sysfs,
                                                               segment):
    assert format_card(size, *flags, **sysfs) == (segment, "")


@pytest.mark.parametrize("flags, sysfs, on_card", [
    ([], {"erase": 4 * MIB}, 1), (["--erase-size", "4M"], {}, 1), ([], {"granularity": 4096}, 0)])
def test_only_a_volume_on_a_card_is_marked_so(format_card, scratch, flags, sysfs, on_card):
    format_card(128 * MIB, *flags, **sysfs)
    with open(scratch / "disk", "rb") as disk:
        assert disk.read(17)[16] == on_card  # The first byte of the compatible features.


@pytest.mark.parametrize("flags, erase", [([], 4 * MIB), (["--erase-size", "4M"], None)])
def test_a_misaligned_partition_gets_a_warning(format_card, flags, erase):
    _, warnings = format_card(GIB, *flags, erase=erase, start=MIB)
    assert "starts at 1M" in warnings and "a multiple of 4M" in warnings


@pytest.mark.parametrize("flags, discarded", [
    ([], 128), (["--no-discard"], 0), (["-K"], 0), (["--size", "64M"], 64)])
def test_format_discards_the_volumes_part_of_a_device(device, scratch, helpers, flags, discarded):
    with open(device, "wb") as file:
        file.write(noise(128 * MIB))
        os.fsync(file.fileno())
    run(helpers / "mkfs.alphafs", "-f", *flags, device)
    assert 0 <= allocated(scratch / "disk") / MIB - (128 - discarded) < 8
    alphafs("check", "--scrub", device)


def test_a_device_that_cannot_discard_is_formatted_without_a_word(scratch, cleanup):
    host = cleanup.enter_context(host_mount(scratch / "host", "-t", "ramfs", "none"))
    device = cleanup.enter_context(loop_device(host / "disk", 32 * MIB))
    assert run("blkdiscard", device, check=False).returncode != 0
    assert not alphafs("format", device).stderr


@pytest.fixture(scope="module")
def host_of_type(tmp_path_factory):
    """Gives the environment in which alphafs takes its host for FAT or exFAT."""
    library = tmp_path_factory.mktemp("fat") / "fat_host.so"
    run("cc", "-shared", "-fPIC", "-o", library, Path(__file__).with_name("fat_host.c"), "-ldl")
    sanitizer = os.environ.get("ASAN_OPTIONS", "") + ":verify_asan_link_order=0"
    return lambda magic: {**os.environ, "LD_PRELOAD": str(library), "HOST_MAGIC": magic,
                          "ASAN_OPTIONS": sanitizer}


def test_the_limit_of_fat_is_explained_before_anything_is_written(volume, scratch, host_of_type):
    cause = "is FAT, where a file has to be smaller than 4 GiB; choose a --size of at most 4095M"
    for arguments in [], ["--size", "4G"], ["--image", "--size", "5G"]:
        refused("format", scratch / "new", *arguments, cause=cause, env=host_of_type(FAT))
        assert not (scratch / "new").exists()
    refused("resize", volume.path, "--size", "4G", cause=cause, env=host_of_type(FAT))
    assert (volume.path / "data").stat().st_size == 128 * MIB
    refused("format", scratch / "new", "--size", "15T", cause="has space for",
            env=host_of_type(EXFAT))


@pytest.mark.parametrize("magic", [FAT, EXFAT])
def test_allocating_on_fat_shows_its_progress(new_volume, host_of_type, magic):
    volume = new_volume()
    for command, size in ("format", "64M"), ("resize", "128M"):
        shown = on_terminal(ALPHAFS, command, volume.path, "--size", size, env=host_of_type(magic))
        assert re.search(r"Allocating \[#* *\] +\d+ %", shown)
    assert allocated(volume.path / "data") >= 128 * MIB


def bytes_written(device):
    return int(Path(f"/sys/class/block/{device.name}/stat").read_text().split()[6]) * 512


@pytest.mark.parametrize("way", ["directory", "device", "alpha=auto"])
def test_measuring_writes_at_most_64_mib(scratch, cleanup, new_volume, way):
    device = cleanup.enter_context(loop_device(scratch / "disk", 8 * GIB))
    if way == "directory":
        run("mkfs.ext4", "-q", "-E", "lazy_journal_init=1", device)
        place = cleanup.enter_context(host_mount(scratch / "ext4", "-o", "noinit_itable", device))
    else:
        place = device
        alphafs("format", device, "--erase-size", "16M")
    before = bytes_written(device)
    if way == "alpha=auto":
        new_volume(device).mount(alpha="auto").umount()
    else:
        assert "   8M " in alphafs("probe", place).stdout
        run("sync", "--file-system" if way == "directory" else "--data", place)
    assert 32 * MIB < bytes_written(device) - before <= 64 * MIB
