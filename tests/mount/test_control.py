"""The files in .alphafs, and changing a live mount through them."""

import errno
import json
import os
import random
import shutil
import threading
import time

import pytest

from host import ALPHAFS, MIB, NOBODY, alphafs, as_user, require_root, run, wait_until
from pages import EXACT, PAGE, fill, policies, read_through, resident_bytes
from volume import parse_stats

NO_DEADLINES = {"commit": 0, "dirty_expire": 0}


def options(volume):
    lines = (volume / ".alphafs/control").read_text().splitlines()
    return dict(line.split("=", 1) for line in lines)


def test_control_files_are_reachable_but_not_listed(mounted):
    assert os.listdir(mounted.root) == []
    assert set(os.listdir(mounted / ".alphafs")) == {"stats", "stats.json", "metrics", "control"}


def test_each_open_sees_one_snapshot(volume, mode):
    volume.mount(kernel_cache=mode)
    with open(volume / ".alphafs/stats", "rb", buffering=0) as stats:
        start = stats.read(10)
        fill(volume / "file", MIB)
        volume.control("flush")
        assert volume.stats()["ftl.user_bytes"] == MIB
        assert parse_stats((start + stats.readall()).decode())["ftl.user_bytes"] == 0


def test_statistics_count_what_was_done(volume):
    volume.mount(**EXACT, **NO_DEADLINES)
    with open(volume / "file", "w+b", buffering=0) as file:
        for _ in range(100):
            file.write(os.urandom(PAGE))
        assert volume.stats()["cache.dirty_pages"] == 100
        os.fsync(file.fileno())
        for index in range(30):
            os.pread(file.fileno(), PAGE, index * PAGE)
    volume.control("seed=1")
    stats = volume.stats()
    expected = {"health": "ok", "page_size": PAGE, "cache.capacity_pages": 2048, "cache.pages": 100,
                "cache.dirty_pages": 0, "cache.faults": 100, "cache.hits": 30, "ftl.bundles": 1,
                "ftl.user_bytes": 100 * PAGE, f"tenant.{os.geteuid()}.hits": 30,
                "latency.read.requests": 30, "latency.write.requests": 100,
                "latency.sync.requests": 1}
    assert {key: stats[key] for key in expected} == expected
    assert 0 < stats["latency.write.p50_seconds"] <= stats["latency.write.max_seconds"]
    space = os.statvfs(volume.root)
    assert stats["space.capacity_bytes"] // space.f_frsize == space.f_blocks


def test_any_tenant_name_is_safe_in_every_format(volume):
    promtool = shutil.which("promtool") or shutil.which("promtool", path=ALPHAFS.parent)
    if not promtool:
        pytest.skip("needs promtool, which tests/unpack-promtool provides")
    ids = {"my db": "my%20db", "two\nlines": "two%0Alines", 'a"b\\c}': 'a"b\\c}', "é.x": "é.x",
           os.fsdecode(b"\xff\xfe"): "%FF%FE", "%FF%FE": "%25FF%25FE"}
    volume.mount(tenant="dir", share="equal", **EXACT)
    for name in ids:
        fill(volume / name / "file", 3 * PAGE)

    as_json = json.loads(alphafs("stats", volume.root, "--json").stdout)
    assert list(as_json) == list(volume.stats())
    assert [as_json[f"tenant.{id}.faults"] for id in ids.values()] == [3] * len(ids)
    metrics = alphafs("stats", volume.root, "--prometheus").stdout
    checked = run(promtool, "check", "metrics", input=metrics)
    assert checked.stdout + checked.stderr == ""
    assert 'alphafs_tenant_faults_total{tenant="two\\nlines"} 3\n' in metrics


def test_control_shows_the_options_in_force(volume):
    volume.format("--force", "--page-size", "16K").mount(commit=0.5, noatime=True)
    before = options(volume)
    assert (before["alpha"], before["commit"], before["noatime"]) == ("64", "0.5", "on")
    alphafs("set", volume.root, "policy=fifo", "cache_size=1m,alpha=8", "green")
    assert options(volume) == {**before, "policy": "fifo", "cache_size": "1M", "alpha": "8",
                               "green": "on"}
    assert volume.stats()["cache.capacity_pages"] == 64


def test_the_seed_that_control_shows_is_the_one_in_use(volume):
    fill(volume.mount() / "file", 40 * PAGE)

    def faults(seed):
        volume.remount(**{**EXACT, "policy": "mark", "cache_size": "128K", "alpha": 2,
                          "seed": seed})
        counts = []
        for _ in range(20):
            read_through(volume / "file")
            counts.append(volume.stats()["cache.faults"])
        return counts

    drawn = faults("random")
    seed = int(options(volume)["seed"])
    assert faults(seed) == drawn != faults(seed + 1)
    volume.control("seed=random")
    assert int(options(volume)["seed"]) != seed + 1


@pytest.mark.parametrize("diratime", ["on", "off"])
def test_diratime_decides_whether_a_listing_is_an_access(volume, diratime):
    file = fill(volume.mount(diratime=diratime, **EXACT) / "directory/file", PAGE)
    for path in (file, file.parent):
        os.utime(path, (1, 2))
    run("grep", "--recursive", "--count", "", file.parent)
    volume.remount()
    assert file.stat().st_atime > 1
    assert (file.parent.stat().st_atime > 1) == (diratime == "on")


def test_an_ordinary_user_controls_a_mount_of_their_own(ordinary_user):
    shown = ordinary_user.shell(f"""
        mkdir mnt
        {ordinary_user.binary} mount volume mnt --create --size 128M -o cache_size=8M
        {ordinary_user.binary} set mnt policy=fifo trace=trace
        echo data >mnt/file
        echo flush >mnt/.alphafs/control
        {ordinary_user.binary} stats mnt
        cat trace
        {ordinary_user.binary} umount mnt""").stdout
    assert "fifo, alpha=256" in shown and f"tenant {NOBODY}" in shown and "\nW " in shown


@pytest.mark.parametrize("bad, cause", [
    ("alpha=5000", "alpha=5000 must be below"), ("kernel_cache=off", "remount"),
    ("flsuh", "did you mean 'flush'"), ("trace=/no/such/file", "No such file")])
def test_a_refused_write_changes_nothing_and_is_logged(volume, bad, cause):
    volume.mount(**NO_DEADLINES)
    fill(volume / "file", PAGE)
    before = options(volume)
    with pytest.raises(OSError) as refusal:
        volume.control(f"policy=fifo\nflush\n{bad}")
    assert refusal.value.errno == errno.EINVAL
    assert options(volume) == before
    assert volume.stats()["cache.dirty_pages"] == 1
    assert cause in volume.log()


def test_set_refuses_with_the_words_and_the_code_of_mount(volume):
    bad = ["polcy=lru", "policy=lur", "alpha=2048", "cache_size=900T", "commit=soon",
           f"trace={volume.root}/trace", f"trace={volume.path}/data"]
    at_mount = [alphafs("mount", volume.path, volume.root, "-o", f"cache_size=8M,{setting}",
                        check=False) for setting in bad]
    volume.mount()
    for setting, mount in zip(bad, at_mount):
        result = alphafs("set", volume.root, setting, check=False)
        assert (result.returncode, result.stderr) == (mount.returncode, mount.stderr)
        assert len(result.stderr.splitlines()) == 1


def test_others_may_look_but_not_change(volume):
    require_root()
    volume.mount(allow_other=True)
    assert as_user(NOBODY, volume.stats)["health"] == "ok"
    with pytest.raises(PermissionError):
        as_user(NOBODY, lambda: volume.control("drop_cache"))


def test_flush_leaves_nothing_to_lose_or_replay(volume):
    volume.mount(**NO_DEADLINES)
    content = fill(volume / "file", 3 * MIB).read_bytes()
    volume.control("flush")
    volume.crash_and_mount()
    assert (volume / "file").read_bytes() == content
    assert (volume.stats()["recovery.was_clean"], volume.stats()["recovery.bundles"]) == (0, 0)


def test_only_the_action_flush_fetches_the_kernels_dirty_pages(volume, scratch):
    volume.mount(kernel_cache="writeback", **NO_DEADLINES)
    with open(volume / "file", "wb", buffering=0) as file:
        file.write(os.urandom(PAGE))
        volume.control(f"# flush\ntrace={scratch}/flush")
        assert volume.stats()["latency.write.requests"] == 0
        volume.control("flush")
        assert volume.stats()["ftl.user_bytes"] == PAGE


def test_drop_cache_empties_the_cache_and_keeps_the_data(volume):
    volume.mount(**EXACT, **NO_DEADLINES)
    content = fill(volume / "file", MIB).read_bytes()
    volume.control("drop_cache")
    before = volume.stats()
    assert before["cache.pages"] == 0
    assert (volume / "file").read_bytes() == content
    assert volume.stats()["cache.faults"] - before["cache.faults"] == MIB // PAGE


def test_clean_frees_mostly_dead_segments(mounted):
    files = [fill(mounted / str(number), 32 * PAGE) for number in range(200)]
    kept = {path: path.read_bytes() for path in files[::8]}
    mounted.control("flush")
    for path in set(files) - set(kept):
        path.unlink()
    mounted.control("flush")
    before = mounted.stats()
    mounted.control("clean\nflush\ndrop_cache")
    assert mounted.stats()["ftl.free_segments"] > before["ftl.free_segments"]
    assert all(path.read_bytes() == content for path, content in kept.items())


def test_a_deadline_set_live_covers_pages_already_dirty(volume):
    volume.mount(**NO_DEADLINES)
    fill(volume / "file", PAGE)
    assert volume.stats()["cache.dirty_pages"] == 1
    alphafs("set", volume.root, "dirty_expire=0.1", "commit=0.1")
    wait_until(lambda: volume.stats()["cache.dirty_pages"] == 0, "the page is written")


def test_live_changes_lose_no_dirty_page(volume, mode, scratch):
    volume.mount(kernel_cache=mode, **NO_DEADLINES)
    model = bytearray(fill(volume / "file", 12 * MIB).read_bytes())
    sizes = [(2, 1), (16, 15), (256, 8), (2048, 256), (4096, 1)]
    choices = {"policy": policies(), "share": ["global", "equal", "det-par", "rand-par"],
               "green": ["on", "off"], "history": [1, 8, "unbounded"], "seed": [1, 2],
               "compress": ["none", "lz4", "zstd"], "discard": ["on", "off"],
               "readahead": [0, "1M"], "dirty_expire": [0, 0.01], "tenant": ["uid", "dir"],
               "trace": ["off", scratch / "trace"]}
    changes = []

    def change():
        dice = random.Random(1)
        for _ in range(150):
            pages, alpha = dice.choice(sizes)
            lines = [f"{key}={dice.choice(choices[key])}" for key in dice.sample(list(choices), 3)]
            volume.control("\n".join([f"cache_size={pages * PAGE}", f"alpha={alpha}", *lines]))
            changes.append(lines)
            time.sleep(0.01)

    changer = threading.Thread(target=change)
    dice = random.Random(2)
    with open(volume / "file", "r+b", buffering=0) as file:
        changer.start()
        while changer.is_alive():
            data = dice.randbytes(dice.choice([100, PAGE, 40 * PAGE]))
            offset = dice.randrange(len(model) - len(data))
            assert os.pread(file.fileno(), len(data), offset) == model[offset:offset + len(data)]
            model[offset:offset + len(data)] = data
            os.pwrite(file.fileno(), data, offset)
    assert len(changes) == 150
    for _ in volume.now_and_after_remount():
        assert (volume / "file").read_bytes() == model


def test_a_shrunken_cache_gives_its_memory_back(new_volume):
    volume = new_volume().format(size="256M").mount(cache_size="128M", **EXACT)
    fill(volume / "file", 128 * MIB)
    read_through(volume / "file")
    full = resident_bytes(volume)
    alphafs("set", volume.root, "cache_size=8M")
    wait_until(lambda: resident_bytes(volume) < full - 108 * MIB, "nine tenths are given back")
    assert volume.stats()["cache.pages"] <= 2048
    print(f"resident: {full // MIB} MiB, then {resident_bytes(volume) // MIB} MiB")
