"""Runs a command in a new guest, in a copy of the checkout, and exits as the command does.

Usage: inside.py {12|13} PACKAGE COMMAND...
The test programs beside PACKAGE are installed beside alphafs.
"""

import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from guest import Guest
from image import REPOSITORY, image_for

# The mount tests have deadlines of their own, and some are silent for long.
SILENCE = 4 * 3600


def copy_checkout(guest, build):
    files = subprocess.run(["git", "-c", "safe.directory=*", "ls-files", "-z", "--cached",
                            "--others", "--exclude-standard"],
                           cwd=REPOSITORY, check=True, stdout=subprocess.PIPE).stdout
    subprocess.run(["tar", "--create", "--null", "--ignore-failed-read", "--files-from=-",
                    "--file", guest.shared / "checkout.tar"],
                   cwd=REPOSITORY, check=True, input=files)
    guest.run("mkdir /checkout; tar --extract --no-same-owner -f /shared/checkout.tar -C /checkout")
    if (build / "make_format1").exists():
        shutil.copy(build / "make_format1", guest.shared)
        guest.run("cp /shared/make_format1 /usr/bin/")


def main(release, package, *command):
    image = image_for(int(release), package)
    with tempfile.TemporaryDirectory(prefix="alphafs-guest-", dir="/var/tmp") as directory:
        guest = Guest(image, Path(directory), memory="3G")
        try:
            guest.boot()
            guest.install(package)
            copy_checkout(guest, Path(package).parent)
            for kind, value in guest.stream(f"cd /checkout; {shlex.join(command)}", SILENCE):
                if kind == "status":
                    return value
                stream = getattr(sys, kind).buffer
                stream.write(value.encode(errors="surrogateescape"))
                stream.flush()
        finally:
            guest.cut_power()


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
