"""A mount namespace in which `alphafs adopt` finds a machine of its own, and trees to adopt."""

import fcntl
import os
import re
import shlex
import socket
import struct
from pathlib import Path

import trees
from host import ALPHAFS, OrdinaryUser, run

NOTE = "ALPHAFS-IS-NOT-MOUNTED.txt"

# Stands in for systemd, and only starts mount units. tests/guest has the real one.
SYSTEMCTL = r"""#!/bin/bash
set -euo pipefail
[[ $1 == start ]] || exit 0
unit=/etc/systemd/system/${*: -1}
values() { sed -n "s/%%/%/g; s/^$1=|\?//p" "$unit"; }
wanted=
while read -r path; do [[ ! -e $path ]] || wanted=yes; done < <(values ConditionPathExists)
[[ -n $wanted ]] || exit 0
[[ -e $(values AssertPathExists) ]] || { echo "Assertion failed" >&2; exit 1; }
exec mount -t "$(values Type)" -o "$(values Options)" "$(values What)" "$(values Where)"
"""


class Machine(OrdinaryUser):
    """Has its own /var/lib, /var/log, /etc/systemd/system, /run and /usr/sbin.

    The first three are on the ext4 at `system`, and `data` is another, so that nothing orders the
    writes to the two. `machine / path` is how this process reaches a path of the machine.
    """

    def __init__(self, directory, helpers, devices):
        super().__init__(directory)
        self._directory, self._devices = directory, devices
        self.system, self.data = directory / "system", directory / "data"
        tools = directory / "tools"
        for folder in tools, self.system, self.data:
            folder.mkdir()
        for helper in helpers.iterdir():
            (tools / helper.name).symlink_to(helper)
        (tools / "systemctl").write_text(SYSTEMCTL)
        (tools / "systemctl").chmod(0o755)
        for device in devices:
            run("mkfs.ext4", "-q", "-b", 4096, "-I", 256, "-m", 0, "-E", "nodiscard", device)
        self.root_shell(f"""
            mount -n -t tmpfs none /run
            mkdir -p /run/systemd/system /run/mount
            mount -n --bind {tools} /usr/sbin
            mount --make-rshared /
        """)
        self._mount_disks()

    def __truediv__(self, path):
        return Path(f"/proc/{self._holder.pid}/root{path}")

    def command(self, *argv):
        """The words that run `argv` there as root."""
        return ["nsenter", "--mount", "--target", str(self._holder.pid),
                "env", "PATH=/usr/sbin:/usr/bin", *map(str, argv)]

    def root(self, *argv, **options):
        return run(*self.command(*argv), **options)

    def root_shell(self, script, **options):
        return self.root("bash", "-euo", "pipefail", "-c", script, **options)

    def adopt(self, *arguments, **options):
        return self.root(ALPHAFS, "adopt", *arguments, **options)

    def release(self, *arguments, **options):
        return self.root(ALPHAFS, "release", *arguments, **options)

    def mounts(self):
        """Maps each mount point of alphafs to (type, options)."""
        def unescape(field):
            return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)

        table = Path(f"/proc/{self._holder.pid}/mounts").read_text(errors="surrogateescape")
        rows = [line.split(" ") for line in table.split("\n")[:-1]]
        return {Path(unescape(point)): (kind, flags.split(","))
                for _, point, kind, flags, *_ in rows if kind.endswith(".alphafs")}

    def belongings(self):
        """The paths of all that is on the two disks and is hidden or the machine's own."""
        own = (self / self.system).rglob("*")
        return {str(path) for path in [*own, *(self / self.data).glob("*alphafs*")]}

    def picture(self, directory):
        """All that a move has to keep."""
        extra = ("st_mtime_ns",)
        return trees.describe(self / directory, extra), trees.snapshot(self / directory, extra)

    def shut_down(self, cut_power=False):
        """Unmounts the volumes and the disks. A power cut first drops what is not durable."""
        if cut_power:
            for disk in self.system, self.data:
                fd = os.open(self / disk, os.O_RDONLY)
                fcntl.ioctl(fd, 0x8004587D, struct.pack("I", 2))  # EXT4_IOC_SHUTDOWN, at once.
                os.close(fd)
        for point in self.mounts():
            self.root(ALPHAFS, "umount", point, check=not cut_power)
        self.root_shell(f"""
            umount /var/lib /var/log /etc/systemd/system
            until umount --recursive {self.system}; do sleep 0.02; done
            until umount --recursive {self.data}; do sleep 0.02; done
        """, timeout=30)

    def boot(self):
        """Runs the units that are enabled. Returns what those that failed have printed."""
        self._mount_disks()
        units = self / "/etc/systemd/system"
        names = [link.name for link in units.glob("local-fs.target.wants/*")]
        results = []
        for name in (name for name in names if name.endswith(".service")):
            line, = re.findall("^ExecStart=(.*)", (units / name).read_text(), re.M)
            words = shlex.split(line.replace("%%", "%").replace("$$", "$"))
            results.append(self.root(*words, check=False))
        for name in (name for name in names if name.endswith(".mount")):
            if (units / name).exists():
                results.append(self.root("systemctl", "start", name, check=False))
        return "".join(result.stderr for result in results if result.returncode != 0)

    def reboot(self, cut_power=False):
        self.shut_down(cut_power)
        return self.boot()

    def _mount_disks(self):
        self.root_shell(f"""
            mount {self._devices[0]} {self.system}
            mount {self._devices[1]} {self.data}
            for place in /var/lib /var/log /etc/systemd/system; do
              mkdir -p {self.system}$place
              mount --bind {self.system}$place $place
            done
            sync --file-system {self.system}
        """)


def plant(machine, directory):
    """Durably makes a directory with one of everything, and returns its picture."""
    machine.root("bash", "-ec", r"""
        mkdir "$0" && cd "$0"
        mkdir -p deep/er empty shared
        head -c 1500000 /dev/urandom > deep/er/random
        echo text > 'two words' && echo line > $'new\nline' && : > $'\xff\\%'
        echo end | dd of=sparse bs=1M seek=4 status=none && truncate -s 9M sparse
        ln 'two words' deep/twin && ln -s nowhere dangling && ln -s deep link && ln -P link link2
        mkfifo fifo && mknod null c 1 3 && chown -h 12:34 fifo dangling deep
        echo program > setuid && chown 5:6 setuid && chmod 6750 setuid
        setfattr -n security.capability -v 0x0100000200200000000000000000000000000000 setuid
        setfattr -n user.colour -v blue . deep/twin && setfattr -h -n trusted.mark -v 1 dangling
        echo plain > shared/older && setfacl -m u:7:rwx,d:g:8:rx shared . && chmod 1777 empty
        touch -h -d '2001-02-03 04:05:06.789' dangling deep/er/random deep
        chown 77:88 . && chmod 2775 .
    """, directory)
    parent = os.open(machine / directory, os.O_PATH)
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(f"/proc/self/fd/{parent}/socket")
    os.close(parent)
    machine.root("sync", "--file-system", directory)
    return machine.picture(directory)
