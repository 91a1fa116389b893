"""Labels, and naming a volume by LABEL= or UUID=. installed_package.py adds mount(8) and udev."""

import ctypes
import os

import pytest
from commands import info, on_terminal, refused, snapshot
from host import ALPHAFS, MIB, alphafs, loop_device, require_fuse, run, with_directories

ODD = os.fsdecode(b"../a b'\"$(x)\\\n\x1b[2J%s\xc3\xa4\xff")


@pytest.fixture
def disks(scratch, cleanup):
    """Three devices, and what runs a command that finds no other in sysfs."""
    devices = [cleanup.enter_context(loop_device(scratch / f"disk{number}", 32 * MIB))
               for number in range(3)]
    listed = scratch / "block"
    listed.mkdir()
    for device in devices:
        (listed / device.name).symlink_to(os.path.realpath(f"/sys/class/block/{device.name}"))
    return devices, with_directories({"/sys/class/block": listed})


def test_a_label_is_given_shown_changed_and_removed(new_volume, helpers):
    volume = new_volume()
    run(helpers / "mkfs.alphafs", "-L", "first one", volume.path, "32M")
    assert info(volume)["label"] == "first one"
    assert "Label       'first one'\n" in alphafs("info", volume.path).stdout
    uuid = info(volume)["uuid"]
    alphafs("label", volume.path, "ä" * 32)
    assert alphafs("label", volume.mount().path).stdout == "ä" * 32 + "\n"
    refused("label", volume.path, "other", cause="has it mounted")
    volume.umount()
    alphafs("label", volume.path, "--clear")
    assert (info(volume)["label"], info(volume)["uuid"]) == ("", uuid)


def test_relabelling_a_volume_that_was_killed_keeps_what_was_synced(mounted):
    (mounted / "file").write_text("synced")
    run("sync", mounted.root)
    mounted.kill()
    alphafs("label", mounted.path, "new")
    assert (mounted.mount() / "file").read_text() == "synced"
    mounted.umount()
    alphafs("resize", mounted.path, "--size", "160M")
    assert info(mounted)["label"] == "new"


def test_a_refused_label_changes_nothing(volume, scratch):
    before = snapshot(scratch)
    refused("label", volume.path, "x" * 65, cause="65 bytes, and the most is 64", code=2)
    refused("format", scratch / "new", "-L", "ä" * 33, cause="66 bytes", code=2)
    refused("label", volume.path, "x", "--clear", cause="only one of", code=2)
    refused("label", volume.path, "", cause="empty", code=2)
    assert snapshot(scratch) == before


def test_a_label_stays_text_wherever_it_is_printed(new_volume):
    volume = new_volume().format("--label", ODD, size="32M")
    assert alphafs("label", volume.path).stdout == ODD + "\n"
    assert info(volume)["label"] == ODD[:-1] + "\ufffd"
    for shown in alphafs("info", volume.path).stdout, on_terminal(ALPHAFS, "label", volume.path):
        assert r"""'../a b\'"$(x)\\\n\x1b[2J%sä\xff'""" in shown

    lines = alphafs("label", volume.path, "--udev").stdout.splitlines()
    properties = dict(line.split("=", 1) for line in lines)
    encoded = ctypes.create_string_buffer(300)
    ctypes.CDLL("libblkid.so.1").blkid_encode_string(os.fsencode(ODD), encoded,
                                                     ctypes.c_size_t(len(encoded)))
    uuid = info(volume)["uuid"]
    assert properties == {
        "ID_FS_TYPE": "alphafs", "ID_FS_USAGE": "filesystem", "ID_FS_VERSION": "2",
        "ID_FS_UUID": uuid, "ID_FS_UUID_ENC": uuid, "ID_FS_LABEL": ".._a_b____x_____2J_sä_",
        "ID_FS_LABEL_ENC": encoded.value.decode()}


def test_commands_find_a_device_by_its_label_or_uuid(disks, new_volume):
    require_fuse()
    (first, second, _), within = disks
    alphafs("format", first, "-L", "my card")
    alphafs("format", second, "-L", "my card 2")
    volume = new_volume(first)
    uuid = info(volume)["uuid"]
    for tag in ["LABEL=my card", 'LABEL="my card"', "label=my card", f"UUID={uuid.upper()}",
                f"uuid={uuid}"]:
        assert f"Volume      '{first}'" in run(*within, ALPHAFS, "info", tag).stdout
    for command in "check", "probe":
        run(*within, ALPHAFS, command, "LABEL=my card")
    script = '"$0" mount "$1" .; echo text > "$PWD/file"; "$0" umount "LABEL=my card"'
    run(*within, "sh", "-ec", script, ALPHAFS, f"UUID={uuid}", cwd=volume.root)
    assert (volume.mount() / "file").read_text() == "text\n"


def test_a_tag_has_to_name_exactly_one_volume(disks, scratch):
    (first, second, third), within = disks

    def failure(tag):
        result = run(*within, ALPHAFS, "info", tag, check=False)
        assert result.returncode == 1 and result.stderr.count("\n") == 1
        return result.stderr

    for device in first, second, third:
        alphafs("format", device, "-L", "card")
    assert "no block device holds" in failure("LABEL=Card")
    run("mkfs.ext4", "-qF", "-E", "nodiscard", "-L", "card", third)
    message = failure("LABEL=card")
    assert "both" in message and f"'{first}'" in message and f"'{second}'" in message
    alphafs("label", second, "spare")
    assert f"'{first}'" in run(*within, ALPHAFS, "info", "LABEL=card").stdout

    alphafs("format", "LABEL=card", "--size", "32M", cwd=scratch)
    assert str(scratch) in run(*within, ALPHAFS, "info", "LABEL=card", cwd=scratch).stdout
