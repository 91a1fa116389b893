"""Page-sized requests to a mount, and what they do to its daemon."""

import os
import re
from pathlib import Path

from host import KIB, alphafs

PAGE = 4 * KIB
# The kernel would split a larger request in the middle of a page, which then counts twice.
STEP = 256 * KIB
# With these, each read or write of a page is one request to the cache, and nothing else is.
EXACT = {"kernel_cache": "off", "readahead": 0}


def policies():
    return re.search(r"policy=([a-z|]+)", alphafs("set", "--help").stdout)[1].split("|")


def read_through(path):
    with open(path, "rb", buffering=0) as file:
        while file.read(STEP):
            pass


def fill(path, size):
    path.parent.mkdir(exist_ok=True)
    with open(path, "wb", buffering=0) as file:
        for offset in range(0, size, STEP):
            file.write(os.urandom(min(STEP, size - offset)))
    return path


def resident_bytes(volume):
    status = Path(f"/proc/{volume.daemon.pid}/status").read_text()
    return int(re.search(r"VmRSS:\s*(\d+)", status)[1]) * KIB
