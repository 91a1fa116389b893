"""fstrim(8)."""

import re

from host import MIB, as_user, require_root, run
from syscalls import allocated, noise


def trim(root, *arguments):
    return int(re.search(r"\((\d+) bytes\)", run("fstrim", "-v", *arguments, root).stdout)[1])


def test_fstrim_gives_back_the_space_of_deleted_files_and_takes_root(fs):
    require_root()
    (fs / "kept").write_bytes(noise(4 * MIB))
    (fs / "gone").write_bytes(noise(24 * MIB, 1))
    run("sync", fs / "gone")
    trim(fs.root)
    (fs / "gone").unlink()
    run("sync", "--file-system", fs.root)
    assert trim(fs.root) >= 16 * MIB
    assert "not permitted" in as_user(1001, lambda: run("fstrim", fs.root, check=False).stderr)
    for arguments in ["--offset", "1T"], ["--length", "1"]:
        assert "Invalid argument" in run("fstrim", *arguments, fs.root, check=False).stderr
    for _ in fs.now_and_after_remount():
        assert (fs / "kept").read_bytes() == noise(4 * MIB)


def test_fstrim_finds_runs_for_a_large_minimum(new_volume):
    require_root()
    volume = new_volume().format(size="512M").mount()
    assert trim(volume.root, "--minimum", "65M") >= 65 * MIB


def test_fstrim_reaches_the_device_and_keeps_to_its_range(new_volume, device, scratch):
    volume = new_volume(device).format().mount()
    (volume / "kept").write_bytes(noise(4 * MIB))
    (volume / "gone").write_bytes(noise(32 * MIB, 1))
    run("sync", volume.root)
    (volume / "gone").unlink()
    before = allocated(scratch / "disk")
    assert 0 < (part := trim(volume.root, "--offset", "80M", "--length", "16M")) <= 16 * MIB
    assert trim(volume.root, "--minimum", "100M") == 0
    total = part + trim(volume.root)
    assert total == volume.stats()["ftl.discarded_bytes"] > 64 * MIB
    assert before - allocated(scratch / "disk") > 24 * MIB
    assert trim(volume.root) == 0
    assert (volume / "kept").read_bytes() == noise(4 * MIB)
