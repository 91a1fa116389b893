"""alphafs backup and alphafs upgrade on real mounts. tests/crash cuts the power during both."""

import errno
import mmap
import os
import sqlite3
import threading

import pytest
from commands import refused
from host import ALPHAFS, MIB, alphafs, run
from syscalls import noise


@pytest.fixture
def restore(new_volume):
    """Gives the image that a backup wrote as a volume that is mounted."""
    def mount(image):
        alphafs("check", "--scrub", image)
        copy = new_volume()
        copy.path = image
        return copy.mount()

    return mount


def format1(volume, size):
    run(ALPHAFS.with_name("make_format1"), volume.path, size)
    return volume


def test_an_image_has_what_was_not_synced_and_takes_only_its_space(new_volume, restore, scratch):
    volume = new_volume().format(size="256M").mount(commit=0, dirty_expire=0)
    (volume / "deleted").write_bytes(noise(60 * MIB))
    data = noise(3 * MIB)
    (volume / "kept").write_bytes(data)
    volume.control("flush")
    (volume / "deleted").unlink()
    (volume / "unsynced").write_text("in the cache")
    with open(volume / "kept", "r+b") as file, mmap.mmap(file.fileno(), 0) as mapping:
        mapping[:6] = b"mapped"
        alphafs("backup", volume.root, scratch / "image")
    assert (scratch / "image").stat().st_blocks * 512 < 20 * MIB
    assert (scratch / "image").stat().st_mode & 0o777 == 0o600
    copy = restore(scratch / "image")
    assert sorted(os.listdir(copy.root)) == ["kept", "unsynced"]
    assert (copy / "kept").read_bytes() == b"mapped" + data[6:]
    assert (copy / "unsynced").read_text() == "in the cache"


def test_a_database_that_never_syncs_is_whole_in_each_image(new_volume, restore, scratch):
    volume = new_volume().format(size="256M").mount()
    ready, stop, failures = threading.Event(), threading.Event(), []

    def transfer():
        try:
            database = sqlite3.connect(volume / "db", isolation_level=None)
            database.executescript("""
                pragma synchronous=off;
                create table accounts(id integer primary key, balance, filler);
                with recursive n(i) as (select 0 union all select i + 1 from n where i < 4999)
                insert into accounts select i, 0, randomblob(400) from n;""")
            step = 0
            while not stop.is_set():
                step += 1
                database.executescript(f"""begin;
                    update accounts set balance = balance - 1 where id = {step * 37 % 5000};
                    update accounts set balance = balance + 1 where id = {step * 91 % 5000};
                    commit;""")
                ready.set()
            database.close()
        except sqlite3.Error as error:
            failures.append(error)
            ready.set()

    writer = threading.Thread(target=transfer)
    writer.start()
    try:
        assert ready.wait(60)
        for number in range(3):
            alphafs("backup", volume.root, scratch / f"image{number}")
    finally:
        stop.set()
        writer.join()
    assert not failures
    for number in range(3):
        database = sqlite3.connect(restore(scratch / f"image{number}") / "db")
        assert database.execute("pragma integrity_check").fetchall() == [("ok",)]
        total, moved = database.execute(
            "select sum(balance), sum(abs(balance)) from accounts").fetchone()
        database.close()
        assert total == 0 and moved > 0


def test_a_backup_that_stalls_gives_way_to_the_writers(new_volume, scratch):
    volume = new_volume().format(size="32M").mount()
    (volume / "file").write_bytes(noise(14 * MIB))
    assert "backup" not in os.listdir(volume / ".alphafs")
    with open(volume / ".alphafs/backup", "rb", buffering=0) as view:
        assert view.read(7) == b"alphafs"
        refused("backup", volume.root, scratch / "image", cause="another backup")
        with open(volume / "file", "r+b") as file:
            for seed in (1, 2, 3):
                os.pwrite(file.fileno(), noise(14 * MIB, seed), 0)
                os.fsync(file.fileno())
        with pytest.raises(OSError) as failure:
            view.read(1)
        assert failure.value.errno == errno.ECANCELED
    assert "the backup is canceled" in volume.log()
    assert volume.stats()["health"] == "ok"


def test_nothing_is_replaced_unasked_or_by_half_an_image(new_volume, restore, scratch):
    volume = new_volume().format().mount()
    (volume / "file").write_text("first")
    image = scratch / "image"
    image.write_text("precious")
    refused("backup", volume.root, image, cause="--force")
    refused("backup", volume.root, volume / "image", cause="inside the mount")
    refused("backup", volume.root, scratch, "--force", cause="not a regular file")
    refused("backup", scratch, image, "--force", cause="not an alphafs mount")
    refused("backup", volume.root, volume.path / "data", "--force", cause="in use")
    too_small = run("bash", "-c", 'ulimit -f 1000; exec "$@"', "-", ALPHAFS, "backup",
                    volume.root, image, "--force", check=False)
    assert too_small.returncode == 1 and "too large" in too_small.stderr
    assert image.read_text() == "precious"
    assert not list(scratch.glob("image.*"))

    volume.remount(ro=True)
    alphafs("backup", volume.root, image, "--force")
    volume.umount()
    alphafs("backup", volume.path, scratch / "offline")
    for path in (image, scratch / "offline"):
        assert (restore(path) / "file").read_text() == "first"


def test_format_1_is_upgraded_in_place_and_can_then_be_backed_up(new_volume, scratch):
    volume = format1(new_volume(), "64M").mount()
    data = noise(30 * MIB)
    (volume / "file").write_bytes(data)
    refused("backup", volume.root, scratch / "image", cause="alphafs upgrade")
    refused("upgrade", volume.path, cause="mounted")
    run("sync", volume.root)
    volume.kill()
    assert "Upgraded" in alphafs("upgrade", volume.path).stdout
    assert os.listdir(volume.path) == ["data"]
    assert "already" in alphafs("upgrade", volume.path).stdout
    assert (volume.mount() / "file").read_bytes() == data
    alphafs("backup", volume.root, scratch / "image")


def test_an_upgrade_without_room_says_how_much_and_changes_nothing(new_volume):
    volume = format1(new_volume(), "64M").mount()
    data = noise(os.statvfs(volume.root).f_bavail * 4096)
    (volume / "file").write_bytes(data)
    volume.umount()
    refused("upgrade", volume.path, cause="M more free space")
    assert (volume.path / "map").is_dir()
    assert (volume.mount() / "file").read_bytes() == data
