"""The mount and the simulator agree to the last count, and a trace carries one to the other."""

import json
import os
import random

import pytest

from host import MIB, alphafs, host_mount, wait_until
from pages import EXACT, PAGE, fill, policies

PAGES, ALPHA, FILE_PAGES = 256, 16, 1500
SETTING = {**EXACT, "cache_size": PAGES * PAGE, "alpha": ALPHA, "history": "unbounded", "seed": 7}


def requests(count):
    """A hot set that drifts, short runs and noise; a third of them are writes."""
    dice = random.Random(1)
    page = 0
    for step in range(count):
        hot = step // 50 + int(dice.expovariate(1 / 80))
        page = dice.choices([hot, page + 1, dice.randrange(FILE_PAGES)], [6, 3, 1])[0] % FILE_PAGES
        yield dice.choice("RRW"), page


def replay(path, trace):
    with open(path, "r+b", buffering=0) as file:
        for access, page in trace:
            if access == "R":
                os.pread(file.fileno(), PAGE, page * PAGE)
            else:
                os.pwrite(file.fileno(), b"w" * PAGE, page * PAGE)


def simulate(trace, policy):
    runs = alphafs("sim", trace, "--policy", policy, "--pages", PAGES, "--alpha", ALPHA,
                   "--history", "unbounded", "--seed", 7, "--json").stdout
    return json.loads(runs)[0]


def assert_same_counts(stats, trace, policy):
    run = simulate(trace, policy)
    assert run["evictions"] > 50
    assert (stats["cache.evictions"], stats["cache.faults"]) == (run["evictions"], run["faults"])


def lines(trace):
    header, *rest = trace.read_text().splitlines()
    assert header == "# alphafs trace page_size=4096"
    return rest


def test_replaying_a_trace_gives_the_simulators_counts(mounted, scratch):
    trace = scratch / "trace"
    trace.write_text("".join(f"{access} {page}\n" for access, page in requests(8000)))
    optimum = simulate(trace, "min")["evictions"]
    fill(mounted / "file", FILE_PAGES * PAGE)
    for policy in policies():
        mounted.remount(policy=policy, **SETTING)
        replay(mounted / "file", requests(8000))
        stats = mounted.stats()
        print(f"{policy}: {stats['cache.evictions']} evictions, optimum {optimum}")
        assert_same_counts(stats, trace, policy)
        assert (stats["cache.optimal_evictions"], stats["cache.optimal_exact"]) == (optimum, 1)


def test_a_recorded_trace_simulates_to_the_same_counts(volume, scratch):
    trace = scratch / "trace"
    for policy in policies():
        volume.mount(policy=policy, trace=trace, **SETTING)
        for name in "abc":
            replay(fill(volume / name, FILE_PAGES * PAGE), requests(1000))
            os.truncate(volume / name, 40 * PAGE + 1)
        (volume / "a").unlink()
        replay(volume / "b", requests(1000))
        wait_until(lambda: volume.stats()["fs.inodes"] == 3, "the file is removed")
        volume.control("flush")
        stats = volume.stats()
        assert (stats["trace.recorded"], stats["trace.dropped"]) == (len(lines(trace)), 0)
        assert_same_counts(stats, trace, policy)
        assert stats["cache.optimal_evictions"] == simulate(trace, "min")["evictions"]
        volume.umount()


def test_the_optimum_is_marked_as_an_estimate_after_a_resize(volume):
    volume.mount(**SETTING)
    fill(volume / "file", 2 * MIB)
    assert volume.stats()["cache.optimal_exact"] == 1
    volume.control("cache_size=512k")
    assert volume.stats()["cache.optimal_exact"] == 0


def test_a_trace_is_switched_on_and_off_live(volume, scratch):
    file = fill(volume.mount(**EXACT) / "file", 8 * PAGE)
    inode = file.stat().st_ino
    alphafs("set", volume.root, "trace=a, b", cwd=scratch)
    replay(file, [("R", 3), ("W", 1)])
    alphafs("set", volume.root, f"trace={scratch}/second")
    os.truncate(file, 2 * PAGE)
    alphafs("set", volume.root, "trace=off")
    replay(file, [("R", 0)])
    assert [line.split()[:2] for line in lines(scratch / "a, b")] == [
        ["R", f"{inode}:3"], ["W", f"{inode}:1"]]
    assert [line.split()[:2] for line in lines(scratch / "second")] == [["D", f"{inode}:2"]]


def test_a_trace_never_overwrites_data_or_records_itself(volume, scratch):
    volume.format("--force", "--data", scratch / "image").mount()
    with host_mount(scratch / "alias", "--bind", volume.root) as alias:
        for path in [volume / "trace", volume / ".alphafs/control", alias / "trace",
                     scratch / "image", volume.path / "data", volume.path / "other"]:
            with pytest.raises(OSError):
                volume.control(f"trace={path}")
    assert volume.log().count("cannot trace to") == 6
    assert os.listdir(volume.remount().root) == []


def test_a_full_disk_ends_the_trace_but_not_the_work(volume, scratch, cleanup):
    small = cleanup.enter_context(host_mount(scratch / "small", "-ttmpfs", "-osize=16k", "none"))
    volume.mount(trace=small / "trace", **EXACT)
    content = fill(volume / "file", 16 * MIB).read_bytes()
    assert alphafs("set", volume.root, "flush", check=False).returncode == 1
    stats = volume.stats()
    assert stats["trace.recorded"] == len(lines(small / "trace"))
    assert stats["trace.dropped"] > 0
    assert (stats["trace.recorded"] + stats["trace.dropped"]
            == stats["cache.hits"] + stats["cache.faults"])
    assert (volume / "file").read_bytes() == content
