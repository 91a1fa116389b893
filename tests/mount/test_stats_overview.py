"""alphafs stats without a mount point."""

import json
import re
import shutil

import pytest

from host import ALPHAFS, MIB, run, wait_until

ODD = 'odd "%\\\n'


def stats(machine, *flags):
    return machine.root(ALPHAFS, "stats", *flags).stdout


@pytest.fixture
def mounts(machine):
    """Three mounts, of which the last has lost its daemon, and a bind mount of the first."""
    points = [machine.data / name for name in ("busy", ODD, "stale")]
    for number, point in enumerate(points):
        (machine / point).mkdir()
        machine.root(ALPHAFS, "mount", "--create", "--size", "32M", machine.data / str(number),
                     point)
    machine.root("mount", "--bind", points[0], machine.home)
    (machine / points[0] / "file").write_bytes(b"x" * MIB)
    machine.root("sync", points[0])
    machine.root("kill", "-9", json.loads(stats(machine, points[2], "--json"))["pid"])
    wait_until(lambda: machine.root("df", points[2], check=False).returncode, "the daemon is dead")
    return points


def test_no_mount_is_no_error(machine):
    assert stats(machine) == "No alphafs volume is mounted.\n"
    assert json.loads(stats(machine, "--json")) == []


def test_each_filesystem_is_listed_once_with_what_it_writes_a_day(machine, mounts):
    data = machine.data
    heading, busy, odd, stale = stats(machine).splitlines()
    assert heading.split()[-4:] == ["GB", "a", "day", "volume"]
    rate = re.fullmatch(rf"{data}/busy +ok +1 MiB .* ([0-9.]+) +{data}/0", busy)
    assert rate and float(rate[1]) > 0, busy
    assert odd.startswith(f'{data}/odd "%25\\%0A ') and "alphafs umount" in stale

    busy, _, stale = json.loads(stats(machine, "--json"))
    assert (busy.pop("mountpoint"), busy.pop("volume")) == (f"{data}/busy", f"{data}/0")
    assert busy["written.program_bytes"] == MIB
    assert busy.keys() == json.loads(stats(machine, mounts[0], "--json")).keys()
    assert stale.keys() == {"mountpoint", "volume", "error"}


def test_the_metrics_of_all_mounts_make_one_document(machine, mounts):
    metrics = stats(machine, "--prometheus")
    assert f'alphafs_written_program_bytes_total{{mountpoint="{mounts[0]}"}} {MIB}\n' in metrics
    assert f'alphafs_up{{mountpoint="{mounts[2]}"}} 0\n' in metrics
    assert metrics.count('value="ok"} 1\n') == 2 and metrics.count("# TYPE alphafs_pid ") == 1
    promtool = shutil.which("promtool") or shutil.which("promtool", path=ALPHAFS.parent)
    if not promtool:
        pytest.skip("needs promtool, which tests/unpack-promtool provides")
    run(promtool, "check", "metrics", input=metrics)
