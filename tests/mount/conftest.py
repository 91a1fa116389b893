"""The fixtures of the tests that drive the real program. $ALPHAFS names it."""

import contextlib
import itertools
import os
import shutil
import signal
import tempfile
import time
from pathlib import Path

import pytest

pytest.register_assert_rewrite("host", "volume", "trees")

from host import (ALPHAFS, MIB, PATIENCE, REPOSITORY, Ext4, OrdinaryUser,  # noqa: E402
                  loop_device, run)
from machine import Machine  # noqa: E402
from volume import MODES, Volume  # noqa: E402

DEFAULT_TIMEOUT = 120


def pytest_generate_tests(metafunc):
    chosen = [mark.args[0] for mark in metafunc.definition.iter_markers("parametrize")]
    if "mode" in metafunc.fixturenames and "mode" not in chosen:
        metafunc.parametrize("mode", ["ext4"] if metafunc.config.getoption("ext4") else MODES)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    report = (yield).get_result()
    if report.when == "call":
        item.has_passed = report.passed


@pytest.fixture(autouse=True)
def deadline(request):
    """When the test counts as hung, and its daemons are killed."""
    marker = request.node.get_closest_marker("timeout")
    seconds = (marker.args[0] if marker else DEFAULT_TIMEOUT) * PATIENCE
    signal.signal(signal.SIGALRM, lambda *_: pytest.fail(f"still running after {seconds} s"))
    signal.alarm(int(seconds) + 5)
    yield time.monotonic() + seconds
    signal.alarm(0)


@pytest.fixture(autouse=True)
def usual_umask():
    previous = os.umask(0o022)
    yield
    os.umask(previous)


@pytest.fixture
def scratch():
    """An empty directory that, unlike tmp_path, other users can reach."""
    directory = Path(tempfile.mkdtemp(prefix="alphafs-test-")).resolve()
    directory.chmod(0o755)
    yield directory
    run("rm", "-rf", "--one-file-system", directory)


@pytest.fixture
def cleanup(scratch):
    """An ExitStack that unwinds after the volumes are closed, for what they rest on."""
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def mount_type(request):
    """What Volumes are mounted as, or None to leave that to alphafs. A test file may replace it."""
    return request.config.getoption("mount_type")


@pytest.fixture
def new_volume(request, scratch, cleanup, deadline, mount_type):
    """Makes Volumes that are not formatted yet. After the test they are unmounted and checked."""
    numbers = itertools.count()

    def make(path=None):
        volume = Volume(scratch / f"v{next(numbers)}", deadline, mount_type, path)
        volumes.callback(lambda: volume.close(verify=getattr(request.node, "has_passed", False)))
        return volume

    with contextlib.ExitStack() as volumes:
        yield make


@pytest.fixture
def volume(new_volume):
    """A small volume, formatted and not mounted."""
    return new_volume().format()


@pytest.fixture
def format1(new_volume):
    """The same in format 1."""
    return new_volume().format_1()


@pytest.fixture
def device(scratch, cleanup):
    """A blank block device, kept in the file `scratch / "disk"`."""
    return cleanup.enter_context(loop_device(scratch / "disk", 128 * MIB))


@pytest.fixture
def mounted(volume):
    """A small volume, mounted with a small cache."""
    return volume.mount()


@pytest.fixture
def fs(request, mode, scratch, cleanup, new_volume):
    """A mount in each kernel_cache mode, or ext4 with --ext4. As root it admits every user.

    A test that takes `mode` alone also runs once in each.
    """
    if mode == "ext4":
        return cleanup.enter_context(Ext4.mounted(scratch))
    shared = dict.fromkeys(["allow_other", "suid", "dev"], os.geteuid() == 0)
    return new_volume().format(size="256M").mount(kernel_cache=mode, **shared)


@pytest.fixture
def ordinary_user(scratch):
    with contextlib.closing(OrdinaryUser(scratch)) as user:
        yield user


@pytest.fixture
def machine(scratch, cleanup, helpers):
    """A place to adopt directories in, with two disks of 256 MiB."""
    disks = [cleanup.enter_context(loop_device(scratch / name, 256 * MIB)) for name in "ab"]
    return cleanup.enter_context(contextlib.closing(Machine(scratch, helpers, disks)))


@pytest.fixture
def small(new_volume, mode):
    """A mount that is soon filled, in each kernel_cache mode."""
    return new_volume().format(size="32M").mount(kernel_cache=mode, cache_size="4M")


@pytest.fixture
def helpers(scratch):
    """A directory with the helpers of mount(8), which run the program under test."""
    (scratch / "bin").mkdir()
    (scratch / "bin/alphafs").symlink_to(ALPHAFS)
    return Path(shutil.copytree(REPOSITORY / "packaging/helpers", scratch / "sbin"))
