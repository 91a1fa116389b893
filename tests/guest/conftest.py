"""The fixtures of the scenarios; guest.py says how to write one. tests/guest/run starts them."""

import os
import sys
import tempfile
from pathlib import Path

import pytest

pytest.register_assert_rewrite("guest")

from guest import Guest  # noqa: E402
from image import image_for  # noqa: E402


@pytest.fixture(scope="session")
def package():
    if "ALPHAFS_PACKAGE" not in os.environ:
        pytest.exit("start these tests with tests/guest/run", returncode=2)
    return Path(os.environ["ALPHAFS_PACKAGE"])


@pytest.fixture(scope="session")
def image(package):
    return image_for(int(os.environ["ALPHAFS_DEBIAN"]), package)


@pytest.fixture
def scratch():
    """An empty directory of the host. /tmp may be too small for disks."""
    with tempfile.TemporaryDirectory(prefix="alphafs-guest-", dir="/var/tmp") as directory:
        yield Path(directory)


@pytest.fixture
def new_guest(image, package, scratch):
    """Makes Guests that have booted and have alphafs installed. It takes Guest's options."""
    guests = []

    def make(**hardware):
        guest = Guest(image, scratch / f"guest{len(guests)}", **hardware)
        guests.append(guest)
        assert guest.boot() == "running", guest.run("systemctl --failed").stdout
        guest.install(package)
        return guest

    yield make
    for guest in guests:
        guest.cut_power()
        print(guest.console_tail(), file=sys.stderr)


@pytest.fixture
def guest(new_guest):
    return new_guest()
