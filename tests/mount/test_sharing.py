"""Tenants keep their share of the cache, and a green cache's memory follows its boxes."""

import collections
import contextlib
import os
import statistics
from pathlib import Path

import pytest

from host import MIB, Child, as_user, require_root, wait_until
from pages import EXACT, PAGE, fill, read_through, resident_bytes

CACHE = 64 * MIB
Tenant = collections.namedtuple("Tenant", "id read")


@contextlib.contextmanager
def control_group(name):
    """Yields the path of a new group below our own, and a function that moves a process there."""
    require_root()
    mounts = (line.split() for line in Path("/proc/self/mounts").read_text().splitlines())
    root = next((fields[1] for fields in mounts if fields[2] == "cgroup2"), None)
    if not root or not os.access(root, os.W_OK):
        pytest.skip("needs a writable cgroup2 hierarchy")
    own = Path("/proc/self/cgroup").read_text().rpartition("0::")[2].strip()
    group = f"{own.rstrip('/')}/alphafs-test-{os.getpid()}-{name}"
    os.mkdir(root + group)
    try:
        yield group, lambda: Path(root + group, "cgroup.procs").write_text("0")
    finally:
        os.rmdir(root + group)


def tenant(key, path, uid, cleanup):
    """One who reads `path`, and is told apart from others by `key` alone."""
    if key == "uid":
        return Tenant(uid, lambda: as_user(uid, lambda: read_through(path)))
    if key == "dir":
        return Tenant(path.parent.name, lambda: read_through(path))
    group, join = cleanup.enter_context(control_group(path.parent.name))
    return Tenant(group, lambda: Child(lambda: (join(), read_through(path))).result())


@pytest.fixture
def stocked(new_volume):
    volume = new_volume().format(size="256M").mount()
    fill(volume / "database/file", 4 * MIB)
    fill(volume / "backup/file", 96 * MIB)
    volume.umount()
    return volume


def hit_rate_beside_a_scan(volume, cleanup, key, **options):
    if key == "uid":
        require_root()
    volume.mount(cache_size=CACHE, kernel_cache="off", tenant=key, allow_other=key == "uid",
                 **options)
    database = tenant(key, volume / "database/file", 1001, cleanup)
    backup = tenant(key, volume / "backup/file", 1002, cleanup)
    database.read()
    before = volume.stats()
    for _ in range(3):
        backup.read()
        database.read()
    after = volume.stats()

    def change(key):
        return after[key] - before[key]

    assert after["cache.pages"] <= CACHE // PAGE
    assert after[f"tenant.{backup.id}.pages"] > CACHE // PAGE // 2, "free memory is not used"
    hits, faults = (change(f"tenant.{database.id}.{name}") for name in ("hits", "faults"))
    assert hits + faults == 3 * 4 * MIB // PAGE
    print(f"{key} {options}: {hits / (hits + faults):.1%} hits")
    return hits / (hits + faults)


@pytest.mark.parametrize("key", ["uid", "cgroup", "dir"])
@pytest.mark.parametrize("share", ["det-par", "rand-par"])
def test_a_scan_does_not_flush_another_tenant(stocked, cleanup, key, share):
    # Pages read ahead would count as hits, even if the scan had flushed them.
    rate = hit_rate_beside_a_scan(stocked, cleanup, key, share=share, policy="lru", readahead=0)
    assert rate >= 0.95


@pytest.mark.parametrize("share", ["equal", "det-par", "rand-par"])
def test_shares_hold_with_the_default_policy_and_read_ahead(stocked, cleanup, share):
    assert hit_rate_beside_a_scan(stocked, cleanup, "dir", share=share) >= 0.95
    before = stocked.stats()["ftl.device_read_bytes"]
    read_through(stocked / "backup/file")
    scanned = stocked.stats()["ftl.device_read_bytes"]
    read_through(stocked / "database/file")
    assert stocked.stats()["ftl.device_read_bytes"] == scanned > before


def test_a_scan_flushes_everyone_under_global_lru(stocked, cleanup):
    assert hit_rate_beside_a_scan(stocked, cleanup, "dir", policy="lru", readahead=0) == 0


def test_an_open_file_keeps_its_tenant_and_written_back_pages_go_to_it(volume):
    volume.mount(kernel_cache="writeback", tenant="dir", share="equal")
    for name in ("first", "second"):
        (volume / name / "deep").mkdir(parents=True)
    with open(volume / "first/deep/file", "wb", buffering=0) as file:
        (volume / "first/deep/file").rename(volume / "second/deep/file")
        file.write(bytes([1]) * 10 * PAGE)
    stats = volume.stats()
    assert (stats["tenant.first.pages"], stats.get("tenant.second.pages", 0)) == (10, 0)


def test_tenants_beyond_the_limit_share_one_name(volume):
    volume.mount(tenant="dir", share="det-par", **EXACT)
    for number in range(80):
        fill(volume / f"d{number}/file", PAGE)
    stats = volume.stats()
    faults = {key: value for key, value in stats.items() if key.startswith("tenant.")
              and key.endswith(".faults")}
    assert len(faults) <= 65 and sum(faults.values()) == 80
    assert faults["tenant._overflow.faults"] >= 16


def test_resident_memory_follows_the_green_boxes(stocked, monkeypatch):
    monkeypatch.setenv("ASAN_OPTIONS", "quarantine_size_mb=0")  # Or freed memory stays resident.
    stocked.mount(cache_size=CACHE, green=True, seed=1, **EXACT)
    floor, top = CACHE // 8, CACHE
    assert stocked.stats()["cache.limit_pages"] * PAGE == floor

    resident = collections.defaultdict(list)
    with open(stocked / "backup/file", "rb", buffering=0) as file:
        def has_come_down():
            return top in resident and limit < top and len(resident) > 2

        limit = floor
        while not has_come_down():
            if not file.read(4 * MIB):
                file.seek(0)
            limit = stocked.stats()["cache.limit_pages"] * PAGE
            resident[limit].append(resident_bytes(stocked))

    medians = {size: statistics.median(resident[size]) for size in sorted(resident)}
    print({size // MIB: round(median / MIB) for size, median in medians.items()})
    assert list(medians.values()) == sorted(medians.values())
    assert medians[top] - medians[floor] > 0.8 * (top - floor)
    wait_until(lambda: stocked.stats()["cache.limit_pages"] * PAGE == floor, "it is at the floor")
    wait_until(lambda: resident_bytes(stocked) < medians[top] - 0.8 * (top - floor),
               "the memory is given back")
    print(f"idle: {resident_bytes(stocked) // MIB} MiB")
