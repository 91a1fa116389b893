"""Block devices, resize, info, probe and alpha=auto."""

import json
import os

import pytest
from commands import info, refused, snapshot
from host import KIB, MIB, alphafs, host_mount, run


def capacity(volume):
    space = os.statvfs(volume.root)
    return space.f_blocks * space.f_frsize


def test_a_block_device_is_used_whole_and_claimed(device, new_volume):
    volume, other = new_volume(), new_volume()
    alphafs("format", volume.path, "--data", device)
    assert info(volume)["backing_bytes"] == 128 * MIB and info(volume)["block_device"]
    content = os.urandom(20 * MIB)
    (volume.mount() / "file").write_bytes(content)
    refused("format", other.path, "--data", device, "--force", cause="has it mounted")
    assert run("mkfs.ext4", "-q", device, check=False).returncode != 0
    assert (volume.remount() / "file").read_bytes() == content
    volume.umount()
    refused("format", other.path, "--data", device, cause="holds data")


def test_a_device_with_a_filesystem_needs_force_and_a_mounted_one_is_safe(device, new_volume,
                                                                          scratch):
    volume = new_volume()
    run("mkfs.ext4", "-q", device)
    with host_mount(scratch / "ext4", device):
        refused("format", volume.path, "--data", device, "--force", cause="mounted")
    refused("format", volume.path, "--data", device, cause="a filesystem (ext4)")
    refused("format", volume.path, "--data", device, "--force", "--size", "1G", cause="128")
    assert not volume.path.exists()
    run("e2fsck", "-fn", device)


def test_force_erases_a_partition_table_at_both_ends(device, new_volume):
    volume = new_volume()
    run("sfdisk", "--no-reread", "--no-tell-kernel", device, input="label: gpt\n,\n")
    refused("format", volume.path, "--data", device, cause="a partition table")
    volume.format("--data", device, "--force", size="64M")
    assert not run("wipefs", "--no-act", device).stdout


@pytest.mark.parametrize("on_device", [False, True])
def test_discard_gives_space_back_to_the_host(request, scratch, new_volume, on_device):
    volume = new_volume()
    backing = scratch / "disk"
    volume.format("--data", request.getfixturevalue("device") if on_device else backing)
    (volume.mount(discard=True) / "file").write_bytes(os.urandom(64 * MIB))
    volume.control("flush")
    before = backing.stat().st_blocks * 512
    (volume / "file").unlink()
    volume.remount().control("clean")
    volume.umount()
    assert backing.stat().st_blocks * 512 < before - 48 * MIB


def test_resize_keeps_the_files_and_offers_more(mounted):
    content = os.urandom(capacity(mounted) // 2)
    (mounted / "old").write_bytes(content)
    run("sync", mounted.root)
    before = capacity(mounted)
    mounted.kill()
    alphafs("resize", mounted.path, "--size", "320M")
    assert (mounted.path / "data").stat().st_blocks * 512 >= 320 * MIB
    assert capacity(mounted.mount()) > 2 * before
    (mounted / "new").write_bytes(content * 3)
    assert (mounted.remount() / "old").read_bytes() == content
    assert (mounted / "new").read_bytes() == content * 3


def test_a_refused_resize_changes_nothing(volume):
    refused("resize", volume.path, "--size", "64M", cause="can only grow")
    refused("resize", volume.path, "--size", "4000T", cause="too large")
    refused("resize", volume.path, "--size", "more", cause="--size", code=2)
    assert "already" in alphafs("resize", volume.path, "--size", "128M").stdout
    assert info(volume)["backing_bytes"] == (volume.path / "data").stat().st_size == 128 * MIB


def test_a_resize_that_stopped_after_growing_the_file_can_be_finished(volume):
    os.truncate(volume.path / "data", 200 * MIB)
    volume.mount().umount()
    assert info(volume)["backing_bytes"] == 128 * MIB
    alphafs("resize", volume.path)
    assert info(volume)["backing_bytes"] == 200 * MIB


def test_resize_stays_within_a_block_device(device, new_volume):
    volume = new_volume().format("--data", device, size="64M")
    refused("resize", volume.path, "--size", "129M", cause="the device has")
    alphafs("resize", volume.path)
    assert info(volume)["backing_bytes"] == 128 * MIB


def test_info_agrees_with_the_mount_and_writes_nothing(new_volume):
    volume = new_volume()
    volume.path = volume.path.with_name(os.fsdecode(b'"odd"\n\xff'))
    (volume.format().mount() / "file").write_bytes(os.urandom(3 * MIB))
    stats = volume.remount().stats()
    volume.umount()
    before = snapshot(volume.path)
    found = info(volume)
    assert found["volume"].endswith('"odd"\n\ufffd') and found["clean"]
    assert (found["capacity_bytes"], found["used_bytes"], found["inodes"]) == (
        stats["space.capacity_bytes"], stats["space.used_bytes"], stats["fs.inodes"])
    assert found["uuid"] in alphafs("info", volume.path).stdout
    assert snapshot(volume.path) == before


def test_probe_draws_a_curve_and_leaves_nothing(scratch):
    found = json.loads(alphafs("probe", scratch, "--json", "--page-size", "16K").stdout)
    sizes = [point["write_bytes"] for point in found["curve"]]
    assert sizes == [4 * KIB << step for step in range(12)]
    assert found["alpha"] * 16 * KIB == found["alpha_bytes"] in sizes
    text = alphafs("probe", scratch).stdout
    assert "#" * 40 in text and "-o alpha=" in text
    assert not list(scratch.iterdir())


def test_probe_says_why_it_cannot_measure(scratch):
    refused("probe", scratch / "missing", cause="No such file")
    with host_mount(scratch / "small", "-t", "tmpfs", "-o", "size=1M", "none") as small:
        refused("probe", small, cause="free space")
        assert not list(small.iterdir())


def test_alpha_auto_measures_once_spares_the_data_and_fits_the_cache(mounted):
    content = os.urandom(10 * MIB)
    (mounted / "file").write_bytes(content)
    mounted.umount()
    assert info(mounted)["alpha_bytes"] is None
    alpha = mounted.mount(alpha="auto", cache_size="64M").stats()["cache.alpha"]
    assert (mounted / "file").read_bytes() == content
    mounted.kill()
    assert info(mounted)["alpha_bytes"] == alpha * 4 * KIB
    assert mounted.mount(alpha="auto", cache_size="64K").stats()["cache.alpha"] == 4
    assert mounted.log().count("alpha=auto") == 1
