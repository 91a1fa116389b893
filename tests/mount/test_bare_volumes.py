"""Volumes that are one block device or one file, and what format does to what was there."""

import json
import os
import shutil
from errno import ENOSPC

import pytest
from commands import info, refused, snapshot
from host import KIB, MIB, alphafs, host_mount, loop_device, require_fuse, run
from syscalls import allocated, fails, fsync, noise
from trees import assert_content

SIZE = 128 * MIB


def overwrite(path, offset, data):
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(data)
        os.fsync(file.fileno())


def superblocks(path):
    """The offsets of the intact-looking copies."""
    with open(path, "rb") as file:
        return [offset for offset in [0, *(MIB << step for step in range(8))]
                if os.pread(file.fileno(), 8, offset) == b"alphafs\0"]


@pytest.fixture(params=["device", "image"])
def place(request, scratch):
    """A blank device, or an image file of the same size."""
    if request.param == "device":
        return request.getfixturevalue("device")
    run("truncate", "--size", SIZE, scratch / "image")
    return scratch / "image"


@pytest.fixture
def bare(place, new_volume):
    alphafs("format", place)
    return new_volume(place)


def test_mkfs_mount_and_fsck_need_nothing_but_the_device_or_image(place, new_volume, helpers):
    require_fuse()
    assert f"Made '{place}': 128 MiB" in run(helpers / "mkfs.alphafs", place).stdout
    volume = new_volume(place)
    run(helpers / "mount.alphafs", "-n", place, volume.root)
    (volume.adopt() / "file").write_bytes(noise(20 * MIB))
    volume.umount()
    assert "clean" in run(helpers / "fsck.alphafs", "-c", place).stdout
    found = info(volume)
    assert (found["volume"], found["data"]) == (str(place), str(place))
    assert (found["format_version"], found["backing_bytes"]) == (2, SIZE)
    assert found["block_device"] == place.is_block_device() and 0 < found["map_bytes"] < SIZE
    assert "version 2" in alphafs("info", place).stdout
    assert_content(volume.mount() / "file", noise(20 * MIB))


@pytest.mark.parametrize("command", [
    "truncate --size 40M image", "fallocate --length 40M image", "head -c 40M /dev/zero > image"])
def test_an_empty_image_gives_its_size_and_is_allocated(scratch, command):
    run("sh", "-c", command, cwd=scratch)
    alphafs("format", scratch / "image")
    assert (scratch / "image").stat().st_size == 40 * MIB <= allocated(scratch / "image")
    alphafs("check", scratch / "image")


def test_a_new_path_becomes_an_image_only_on_request(scratch, helpers):
    for command in [alphafs, "format"], [run, helpers / "mkfs.alphafs"]:
        command[0](command[1], scratch / "directory", "--size", "32M")
        assert os.listdir(scratch / "directory") == ["data"]
        command[0](command[1], scratch / "image", "--size", "32M", "--image")
        found = (scratch / "image").stat()
        assert (found.st_mode, found.st_size) == (0o100600, 32 * MIB)
        refused("format", scratch / "directory", "--image", "--force", cause="is a directory")
        run("rm", "-r", scratch / "directory", scratch / "image")


def test_format_makes_nothing_of_a_mistyped_or_unsuitable_device(scratch):
    refused("format", "/dev/no-such-disk", cause="no device")
    assert not os.path.lexists("/dev/no-such-disk")
    os.mkfifo(scratch / "fifo")
    refused("format", scratch / "fifo", "--force", cause="neither a regular file")
    refused("info", scratch / "fifo", cause="not an alphafs volume")


def test_what_is_there_needs_force(place):
    overwrite(place, MIB + 5, b"x")
    refused("format", place, cause="holds data; --force")
    refused("info", place, cause="it has no superblock")
    run("mkfs.ext4", "-qF", place)
    refused("format", place, cause="a filesystem (ext4)")
    refused("check", "--repair", place, cause="a filesystem (ext4)", code=8)
    run("e2fsck", "-fn", place)
    alphafs("format", place, "--force")
    assert not run("wipefs", "--no-act", place).stdout
    refused("format", place, cause="already holds a volume")


def test_one_byte_at_the_very_end_of_an_image_needs_force(scratch):
    (scratch / "image").write_bytes(bytes(40 * MIB + 7) + b"x")
    refused("format", scratch / "image", cause="holds data")


def test_a_device_in_use_is_refused_even_with_force(device, new_volume, scratch):
    run("mkfs.ext4", "-q", device)
    with host_mount(scratch / "ext4", device):
        refused("format", device, "--force", cause="mounted")
    run("e2fsck", "-fn", device)
    alphafs("format", device, "--force")
    volume = new_volume(device).mount()
    for command in ["format", "--force"], ["resize"], ["probe"], ["info"]:
        refused(*command, device, cause=f"has it mounted at '{volume.root}'")


@pytest.mark.parametrize("linked", [False, True])
@pytest.mark.parametrize("successor", ["ext4", "partitions", "swap"])
def test_what_has_replaced_a_volume_is_not_mended_away(device, new_volume, scratch, successor,
                                                       linked):
    require_fuse()
    volume = new_volume(None if linked else device)
    volume.check_at_end = False
    volume.format(*["--data", device] * linked)
    if successor == "ext4":
        run("mkfs.ext4", "-qF", "-E", "nodiscard", device)
    elif successor == "swap":
        run("mkswap", device)
    else:
        run("sfdisk", "--no-reread", "--no-tell-kernel", device, input="label: dos\n,\n")
    assert superblocks(device), "without a stale copy, this test shows nothing"
    before = snapshot(scratch / "disk")
    cause = "in place of one"
    refused("mount", volume.path, volume.root, cause=cause)
    refused("check", "--repair", volume.path, cause=cause, code=8)
    refused("resize", volume.path, cause=cause)
    refused("label", volume.path, "new", cause=cause)
    refused("label", volume.path, "--udev", cause=cause)
    refused("mount", volume.path, volume.root, "--create", cause="--force")
    assert snapshot(scratch / "disk") == before


def test_a_signature_among_a_volumes_own_bytes_is_no_successor(bare, scratch):
    """A file may hold a disk image, and the log may put any part of it at the device's end."""
    run("truncate", "--size", SIZE, scratch / "gpt")
    run("sfdisk", scratch / "gpt", input="label: gpt\n,\n")
    overwrite(bare.path, SIZE - 32 * KIB, (scratch / "gpt").read_bytes()[-32 * KIB:])
    assert "gpt" in run("wipefs", "--no-act", bare.path).stdout
    bare.mount()


def test_a_volume_that_has_lost_its_start_opens_by_the_far_superblock(bare):
    (bare.mount() / "file").write_bytes(noise(MIB))
    bare.umount()
    copies = superblocks(bare.path)
    for offset in 0, MIB:
        overwrite(bare.path, offset, bytes(4096))
    assert_content(bare.mount() / "file", noise(MIB))
    assert superblocks(bare.path) == copies and len(copies) == 3


def test_a_smaller_format_leaves_no_superblock_of_the_volume_before(device):
    alphafs("format", device)
    assert superblocks(device)[-1] > 40 * MIB
    alphafs("format", device, "--force", "--size", "40M")
    assert len(superblocks(device)) == 3 and superblocks(device)[-1] < 40 * MIB


def test_resize_grows_over_an_enlarged_device_or_image(bare, scratch):
    (bare.mount() / "file").write_bytes(noise(MIB))
    bare.umount()
    if bare.path.is_block_device():
        os.truncate(scratch / "disk", 200 * MIB)
        run("losetup", "--set-capacity", bare.path)
        alphafs("resize", bare.path)
    else:
        alphafs("resize", bare.path, "--size", "200M")
    assert info(bare)["backing_bytes"] == 200 * MIB
    (bare.mount() / "large").write_bytes(noise(SIZE))
    assert_content(bare / "file", noise(MIB))


def test_probe_measures_a_volumes_free_space_and_spares_its_files(place, new_volume):
    volume = new_volume(place).format("--page-size", "16K")
    (volume.mount() / "file").write_bytes(noise(30 * MIB))
    volume.umount()
    found = json.loads(alphafs("probe", place, "--json").stdout)
    assert found["alpha"] * 16 * KIB == found["alpha_bytes"]
    assert info(volume)["clean"]
    assert_content(volume.mount() / "file", noise(30 * MIB))


def test_probe_does_not_write_to_what_is_no_volume(scratch):
    (scratch / "letter").write_text("dear")
    refused("probe", scratch / "letter", cause="not an alphafs volume")
    assert (scratch / "letter").read_text() == "dear"


def test_a_directory_and_its_data_are_one_volume_with_one_opener(mounted, new_volume):
    data = new_volume(mounted.path / "data")
    (mounted / "file").write_text("text")
    refused("mount", data.path, data.root, cause=f"mounted at '{mounted.root}'")
    mounted.umount()
    assert (data.mount() / "file").read_text() == "text"
    refused("mount", mounted.path, mounted.root, cause=f"mounted at '{data.root}'")
    refused("format", mounted.path, "--force", cause=f"mounted at '{data.root}'")


def test_an_image_and_a_loop_device_over_it_have_one_opener(device, new_volume, scratch):
    alphafs("format", device)
    image, loop = new_volume(scratch / "disk"), new_volume(device)
    for first, second in (image, loop), (loop, image):
        first.mount()
        refused("mount", second.path, second.root, cause=f"mounted at '{first.root}'")
        refused("format", second.path, "--force", cause=f"mounted at '{first.root}'")
        first.umount()


@pytest.mark.parametrize("offset", [0, MIB])
def test_an_image_in_use_through_a_loop_device_is_refused_even_with_force(scratch, cleanup, offset):
    image = scratch / "disk"
    used = cleanup.enter_context(loop_device(image, SIZE, "--offset", offset))
    other = cleanup.enter_context(loop_device(image, SIZE))
    os.link(image, scratch / "link")
    run("mkfs.ext4", "-q", used)
    with host_mount(scratch / "ext4", used):
        for path in image, scratch / "link", other:
            refused("format", path, "--force", cause=f"is in use through '{used}'")
    run("e2fsck", "-fn", used)
    alphafs("format", image, "--force")


def test_each_volume_within_an_image_has_one_opener(new_volume, scratch, cleanup):
    def volume_at(offset):
        return new_volume(cleanup.enter_context(loop_device(scratch / "disk", SIZE, "-o", offset)))

    first, alias, second = volume_at(MIB), volume_at(MIB), volume_at(64 * MIB)
    first.format(size="32M").mount()
    for options in "rw", "ro":
        refused("mount", alias.path, alias.root, "-o", options, cause=f"in use from byte {MIB} on")
    second.format(size="32M").mount()
    first.umount()
    alias.mount().umount()


def test_a_write_protected_device_says_so_and_mounts_read_only(volume, new_volume, cleanup):
    (volume.mount() / "file").write_text("text")
    volume.umount()
    data = volume.path / "data"
    locked = new_volume(cleanup.enter_context(loop_device(data, data.stat().st_size, "-r")))
    refused("mount", locked.path, locked.root, cause="write-protected; lift the protection, or")
    refused("format", locked.path, "--force", cause="write-protected")
    assert (locked.mount(ro=True) / "file").read_text() == "text"


@pytest.mark.parametrize("state", ["closed", "killed"])
def test_one_file_is_the_whole_volume_wherever_it_is_copied(mounted, new_volume, scratch, cleanup,
                                                            state):
    for number in range(300):
        (mounted / f"file{number}").write_bytes(noise(5000, seed=number))
    run("sync", mounted.root)
    mounted.umount() if state == "closed" else mounted.kill()
    shutil.copy(mounted.path / "data", scratch / "copy")
    shutil.rmtree(mounted.path)
    copy = new_volume(cleanup.enter_context(loop_device(scratch / "copy", SIZE))).mount()
    for number in range(300):
        assert_content(copy / f"file{number}", noise(5000, seed=number))


def test_the_data_of_a_copy_that_went_its_own_way_brings_its_own_names(volume, new_volume):
    other = new_volume()
    shutil.copytree(volume.path, other.path)
    for one, name in (volume, "a"), (other, "b"):
        (one.mount() / name).write_bytes(noise(MIB, seed=ord(name)))
        one.umount()
    shutil.copy(other.path / "data", volume.path / "data")
    assert os.listdir(volume.mount().root) == ["b"]
    assert_content(volume / "b", noise(MIB, seed=ord("b")))


@pytest.mark.timeout(240)
def test_a_full_host_is_nothing_to_a_volume_full_of_names(new_volume, scratch, cleanup):
    host = cleanup.enter_context(host_mount(scratch / "host", "-t", "tmpfs", "-o", "size=32M", "x"))
    volume = new_volume(host / "volume").format(size="32M").mount()
    with fails(ENOSPC):
        (host / "more").write_text("x")
    with fails(ENOSPC):
        for number in range(10**6):
            (volume / noise(100, seed=number).hex()).touch()
    fsync(volume.root)
    assert len(os.listdir(volume.remount().root)) == number > 1000
    run("find", volume.root, "-type", "f", "-delete")
    (volume / "file").write_bytes(noise(4 * MIB))
    assert volume.stats()["health"] == "ok"
