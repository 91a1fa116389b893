"""A small sync logs only the bytes that changed, and all that was synced survives a crash."""

import mmap
import os
import random
import sqlite3
import time

import pytest

from syscalls import PAGE, fsync, noise
from trees import assert_content


def device_bytes(volume):
    return volume.stats()["ftl.device_bytes"]


@pytest.mark.parametrize("journal", ["wal", "delete"])
def test_a_database_writes_less_with_patches_and_keeps_every_commit(new_volume, mode, journal):
    written = {}
    for small_syncs in ("pages", "patches"):
        volume = new_volume().format().mount(kernel_cache=mode, small_syncs=small_syncs)
        path = volume / "readings.db"
        database = sqlite3.connect(path, isolation_level=None)
        database.executescript(
            f"""pragma locking_mode=exclusive; pragma journal_mode={journal};
            pragma synchronous=full; create table readings(a, b, c);
            create index by_a on readings(a); create index by_b on readings(b);
            create index by_c on readings(c);"""
        )
        before = device_bytes(volume)
        for row in range(60):
            database.execute("insert into readings values(?, ?, ?)", (row, -row, str(row)))
        written[small_syncs] = device_bytes(volume) - before
        volume.kill()
        database.close()

        volume.mount(kernel_cache=mode)
        database = sqlite3.connect(path)
        database.execute("pragma locking_mode=exclusive")
        assert database.execute("select count(*) from readings").fetchone() == (60,)
        assert database.execute("pragma integrity_check").fetchone() == ("ok",)
        database.close()
        volume.umount()
    assert written["patches"] < written["pages"] / 2


def test_stores_to_a_mapping_are_found_by_comparison(volume, mode):
    volume.mount(kernel_cache=mode)
    data = bytearray(noise(40 * PAGE))
    (volume / "ring").write_bytes(data)
    volume.remount()
    before = volume.stats()
    with open(volume / "ring", "r+b") as file, mmap.mmap(file.fileno(), 0) as mapping:
        for page in range(40):
            at = page * PAGE + random.Random(page).randrange(PAGE - 8)
            mapping[at:at + 8] = data[at:at + 8] = b"8 bytes!"
        mapping.flush()
    after = volume.stats()
    assert after["patch.pages"] - before["patch.pages"] == 40
    assert after["ftl.device_bytes"] - before["ftl.device_bytes"] <= 3 * PAGE
    volume.crash_and_mount()
    assert_content(volume / "ring", bytes(data))


def test_a_modification_time_waits_for_its_data_and_becomes_durable_with_it(volume):
    volume.mount(commit=1, dirty_expire=5)
    with open(volume / "log", "ab", buffering=0) as log:
        os.fsync(log.fileno())
        flushes = volume.stats()["ftl.device_flushes"]
        log.write(b"one line\n")
        modified = os.fstat(log.fileno()).st_mtime_ns
    # The first flush from now on has to cover the data too, although `commit` is shorter.
    give_up = time.monotonic() + 60
    while volume.stats()["ftl.device_flushes"] == flushes:
        assert time.monotonic() < give_up
        time.sleep(0.05)
    volume.crash_and_mount()
    assert (volume / "log").stat().st_mtime_ns == modified
    assert (volume / "log").read_bytes() == b"one line\n"


def test_the_statistics_tell_what_programs_wrote_and_what_reached_the_device(volume):
    volume.mount()
    (volume / "file").write_bytes(noise(100 * PAGE))
    fsync(volume / "file")
    stats = volume.stats()
    assert stats["written.program_bytes"] == 100 * PAGE
    assert stats["written.device_bytes"] == stats["ftl.device_bytes"] + stats["map.bytes_written"]
    assert stats["written.device_bytes_per_day"] > stats["written.device_bytes"]
    volume.remount()
    assert volume.stats()["written.device_bytes"] < 100 * PAGE
    assert volume.stats()["written.lifetime_bytes"] > stats["written.lifetime_bytes"] > 100 * PAGE
