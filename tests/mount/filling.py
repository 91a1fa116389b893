"""Fills a volume."""

import os
from errno import ENOSPC

from host import KIB, MIB
from syscalls import fails, free_bytes, noise, opened

CHUNK = 64 * KIB


def fill(volume, name="filler", chunk=CHUNK):
    """Appends until ENOSPC, and returns what the volume has accepted."""
    data = noise(free_bytes(volume.root) + MIB)
    accepted = 0
    with opened(volume / name, os.O_WRONLY | os.O_CREAT) as fd, fails(ENOSPC):
        while accepted < len(data):
            accepted += os.write(fd, data[accepted:accepted + chunk])
    return data[:accepted]


def fill_to_the_last_page(volume):
    fill(volume)
    fill(volume, "crumbs", chunk=512)
    assert free_bytes(volume.root) == 0
