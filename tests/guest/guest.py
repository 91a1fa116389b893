"""A Debian machine under qemu, with real systemd on ext4 and this checkout's package installed.

A scenario is a pytest function in a file tests/guest/test_NAME.py, and needs no entry in any list.
The fixture `guest` is a machine of its own that has booted:

    def test_a_synced_file_survives_a_power_cut(guest):
        guest.run("echo kept > /root/file; sync /root/file /root")
        guest.cut_power()
        guest.boot()
        assert guest.run("cat /root/file").stdout == "kept\\n"

Run it with `tests/guest/run scenarios -k NAME`. `new_guest(disks=["1G"], memory="512M")` makes a
machine with other hardware. Start what is to go on in the background with systemd-run. Files pass
through the directory `guest.shared`, which the guest sees as /shared. image.py lists the packages
that are installed; there is no network. A test that fails shows the end of the console.

The processor is emulated, so a boot takes about half a minute, and timings mean nothing.
"""

import json
import os
import shutil
import socket
import subprocess
from pathlib import Path

import emulator

# Multiplies every timeout.
PATIENCE = float(os.environ.get("ALPHAFS_PATIENCE", 1))
TIMEOUT = 900


class Disk:
    """A disk that loses what has not been flushed when qemu is killed.

    Each boot writes to a new overlay. qemu keeps the overlay's tables in memory until a flush, so a
    kill forgets each block that was first written after the last flush.
    """

    def __init__(self, base, stem):
        self.path, self.kind = base, "raw"
        self._stem = stem
        self._overlays = 0

    def add_overlay(self):
        self._overlays += 1
        overlay = Path(f"{self._stem}.{self._overlays}.qcow2")
        subprocess.run(["qemu-img", "create", "-q", "-f", "qcow2", "-o", "cluster_size=4096",
                        "-F", self.kind, "-b", self.path, overlay], check=True)
        self.path, self.kind = overlay, "qcow2"

    def save(self, path):
        """Copies the contents to a plain file. The guest has to be off."""
        subprocess.run(["qemu-img", "convert", "-f", self.kind, "-O", "raw", self.path, path],
                       check=True)


class Guest:
    """One machine, which keeps its files in `directory` and is off at first. Not thread-safe.

    Each of `disks` is a size such as "1G" for a blank disk, or the Path of a file to start from,
    which is not changed. They are /dev/vdb, /dev/vdc and so on, and `self.disks` from index 1.
    """

    def __init__(self, image, directory, disks=(), memory="1G"):
        self.shared = directory / "shared"
        self.shared.mkdir(parents=True)
        self.console = directory / "console.log"
        self.disks = [Disk(image.root, directory / "disk0")]
        for number, base in enumerate(disks, start=1):
            if not isinstance(base, Path):
                size, base = base, directory / f"disk{number}.raw"
                subprocess.run(["truncate", "--size", size, base], check=True)
            self.disks.append(Disk(base, directory / f"disk{number}"))
        self._command = image.emulator_command(directory, self.console, memory)
        self._process = self._socket = self._replies = None

    def boot(self):
        """Waits for the end of the boot. Returns systemd's verdict, such as "running"."""
        assert not self._process, "the guest is already on"
        self._socket, theirs = socket.socketpair()
        command = [*self._command, "-chardev", f"socket,id=agent,fd={theirs.fileno()}",
                   "-device", "virtio-serial-pci", "-device", "virtserialport,chardev=agent",
                   "-virtfs", f"local,path={emulator.escaped(self.shared)},mount_tag=shared,"
                              "security_model=none"]
        for number, disk in enumerate(self.disks):
            disk.add_overlay()
            command += emulator.disk(disk.path, disk.kind, number)
        with theirs:
            self._process = subprocess.Popen(command, stdin=subprocess.DEVNULL,
                                             pass_fds=[theirs.fileno()])
        self._replies = self._socket.makefile()
        assert self._receive(TIMEOUT) == {"ready": True}
        return self.run("""
            until [[ -S /run/systemd/private ]]; do sleep 1; done
            # systemctl gives up on a systemd that is too busy to answer.
            until [[ $(systemctl is-system-running --wait) =~ running|degraded|maintenance ]]; do
              sleep 1
            done
            echo "${BASH_REMATCH[0]}"
            mount -t 9p -o trans=virtio,msize=524288 shared /shared
        """).stdout.strip()

    def install(self, package):
        """Installs a Debian package, durably."""
        shutil.copy(package, self.shared / "package.deb")
        self.run("dpkg --install /shared/package.deb; sync")

    def run(self, script, check=True, timeout=TIMEOUT):
        """Runs a script as root, under `bash -euo pipefail`, and returns a CompletedProcess.

        With `check` it has to succeed. `timeout` is how many seconds it may stay silent.
        """
        parts = {"stdout": [], "stderr": [], "status": []}
        for kind, value in self.stream(script, timeout):
            parts[kind].append(value)
        result = subprocess.CompletedProcess(script, parts["status"][0], "".join(parts["stdout"]),
                                             "".join(parts["stderr"]))
        assert not check or result.returncode == 0, (
            f"{script}\nexited with {result.returncode}:\n{result.stdout}{result.stderr}")
        return result

    def stream(self, script, timeout=TIMEOUT):
        """Yields ("stdout", text) and ("stderr", text) as they come, and last ("status", number).

        A caller that stops early has to cut the power next.
        """
        self._send(script)
        kind = None
        while kind != "status":
            (kind, value), = self._receive(timeout).items()
            yield kind, value

    def shut_down(self):
        """Has systemd stop everything, and waits until the guest is off."""
        self._send("systemctl reboot")  # qemu exits in place of a reset.
        self._process.wait(TIMEOUT * PATIENCE)
        self.cut_power()

    def reboot(self):
        """A clean shutdown, and then `boot`."""
        self.shut_down()
        return self.boot()

    def cut_power(self):
        """Turns the guest off at once, if it is on. Its disks lose writes as `Disk` says."""
        if self._process:
            self._process.kill()
            self._process.wait()
            self._replies.close()
            self._socket.close()
            self._process = None

    def console_tail(self, lines=60):
        text = self.console.read_text(errors="replace") if self.console.exists() else ""
        return "\n".join(text.splitlines()[-lines:])

    def _send(self, script):
        assert self._process, "the guest is off"
        self._socket.sendall(json.dumps({"script": script}).encode() + b"\n")

    def _receive(self, timeout):
        self._socket.settimeout(timeout * PATIENCE)
        line = self._replies.readline()
        assert line, f"the guest has stopped:\n{self.console_tail()}"
        return json.loads(line)
