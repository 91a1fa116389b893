"""Real programs, on a cache much smaller than their data."""

import pytest

from host import MIB, run, shell
from syscalls import PAGE, free_bytes

LONG = [pytest.mark.long, pytest.mark.timeout(1800)]


@pytest.fixture
def volume(new_volume, mode):
    return new_volume().format(size="512M").mount(kernel_cache=mode, cache_size="32M")


def fio(path, *options):
    run("fio", "--name=job", f"--filename={path}", "--verify_state_save=0", "--verify_fatal=1",
        *options, timeout=1500)


@pytest.mark.parametrize("source", ["/usr/include/linux", pytest.param("/usr/include", marks=LONG)])
def test_a_copied_tree_compares_equal(volume, source):
    run("cp", "-a", source, volume / "copy", timeout=600)
    volume.remount()
    run("diff", "-r", "--no-dereference", source, volume / "copy", timeout=600)
    changes = run("rsync", "-aHAXni", "--modify-window=-1", "--delete", "--no-owner", "--no-group",
                  f"{source}/", volume / "copy")
    assert changes.stdout == ""


def test_random_writes_verify_and_leave_in_full_bundles(volume):
    job = ["--rw=randwrite", "--bs=4k", "--size=80m", "--verify=crc32c"]
    volume.remount(alpha=256)
    fio(volume / "file", *job, "--do_verify=0")
    stats = volume.stats()
    assert stats["ftl.bundles"] >= 40
    assert stats["ftl.user_bytes"] / stats["ftl.bundles"] >= 0.95 * 256 * PAGE
    volume.remount()
    fio(volume / "file", *job, "--verify_only")


@pytest.mark.parametrize("size, block", [
    (48 * MIB, "32k"), pytest.param(512 * MIB, "4k", marks=LONG)])
def test_a_volume_70_percent_full_takes_five_times_its_size(new_volume, mode, size, block):
    volume = new_volume().format(size=size).mount(kernel_cache=mode, cache_size=size // 16)
    used = int(0.7 * free_bytes(volume.root)) // MIB * MIB
    job = ["--rw=randwrite", f"--bs={block}", f"--size={used}", "--verify=pattern", "--end_fsync=1"]
    for lap in range(1 + -(-5 * size // used)):
        lap_job = [*job, f"--randseed={lap}", "--randrepeat=0", f"--verify_pattern=%o{lap + 1}"]
        fio(volume / "file", *lap_job, "--do_verify=0")
    assert volume.stats()["ftl.user_bytes"] >= 5 * size
    volume.remount()
    fio(volume / "file", *lap_job, "--verify_only")


def test_git_clones_commits_and_repacks(volume, scratch):
    git = "git -c user.name=test -c user.email=test@example.invalid"
    shell(f"""
        git init -q origin
        cp -r /usr/include/linux/net* origin
        {git} -C origin add .
        {git} -C origin commit -qm first
        git clone -q --no-local origin {volume / "clone"}
        cd {volume / "clone"}
        sed -i s/struct/class/ *.h
        {git} commit -qam second
        git gc -q
    """, cwd=scratch)
    volume.remount()
    shell("git fsck --strict --full", cwd=volume / "clone")
    assert shell("git status --porcelain; git log --format=%s",
                 cwd=volume / "clone").stdout == "second\nfirst\n"


@pytest.mark.parametrize("journal", ["delete", "wal"])
def test_sqlite_keeps_its_integrity(volume, journal):
    updates = "".join(f"""
        UPDATE t SET n = n + 1, payload = randomblob(1000) WHERE id % 200 = {lap};
        BEGIN; DELETE FROM t WHERE id % 300 = {lap}; ROLLBACK;""" for lap in range(20))
    result = run("sqlite3", "-bail", volume / "db", input=f"""
        PRAGMA journal_mode = {journal};
        CREATE TABLE t(id INTEGER PRIMARY KEY, n, payload);
        CREATE INDEX by_n ON t(n);
        INSERT INTO t SELECT value, 0, randomblob(1000) FROM generate_series(1, 36000);
        {updates}""")
    assert result.stdout == f"{journal}\n"
    volume.remount()
    assert run("sqlite3", volume / "db", "PRAGMA integrity_check; SELECT count(*), sum(n) FROM t"
               ).stdout == "ok\n36000|3600\n"
