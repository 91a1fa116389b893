"""What the tests need from the machine: commands, other users, loop devices and host mounts."""

import contextlib
import multiprocessing
import os
import re
import shlex
import shutil
import subprocess
import time
import traceback
from pathlib import Path

import pytest

KIB, MIB, GIB, TIB = (1 << shift for shift in (10, 20, 30, 40))
NOBODY = 65534
REPOSITORY = Path(__file__).resolve().parents[2]
ALPHAFS = Path(os.environ.get("ALPHAFS", REPOSITORY / "build-release/alphafs")).resolve()
# Beside the program, unless that is an installed one.
MAKE_FORMAT1 = shutil.which("make_format1", path=f"{ALPHAFS.parent}:{REPOSITORY}/build-release")
# Multiplies every timeout, for builds with sanitizers and for busy machines.
PATIENCE = float(os.environ.get("ALPHAFS_PATIENCE", 1))


def require_root():
    if os.geteuid() != 0:
        pytest.skip("needs root")


def require_linux(*version):
    if tuple(map(int, re.findall(r"\d+", os.uname().release)[:2])) < version:
        pytest.skip("needs Linux %d.%d" % version)


def require_fuse():
    if not os.access("/dev/fuse", os.R_OK | os.W_OK):
        pytest.skip("needs a mount, and /dev/fuse cannot be opened")


def run(*argv, check=True, timeout=120, **popen):
    """Runs a command, captures its output as text and, with `check`, asserts that it succeeds."""
    if "input" not in popen:
        popen.setdefault("stdin", subprocess.DEVNULL)
    argv = [str(word) for word in argv]
    result = subprocess.run(argv, capture_output=True, errors="surrogateescape",
                            timeout=timeout * PATIENCE, **popen)
    if check and result.returncode != 0:
        pytest.fail(f"{argv} exited with {result.returncode}:\n{result.stdout}{result.stderr}")
    return result


def shell(script, **options):
    return run("bash", "-euo", "pipefail", "-c", script, **options)


def alphafs(*arguments, **options):
    return run(ALPHAFS, *arguments, **options)


def wait_until(condition, what, timeout=30):
    """Polls `condition` and returns its first true result."""
    deadline = time.monotonic() + timeout * PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.005)
    return result


def mount_table():
    """Maps each mount point to (source, type, options), without touching any of them."""
    def unescape(field):
        return os.fsdecode(re.sub(rb"\\([0-7]{3})", lambda code: bytes([int(code[1], 8)]), field))

    rows = [line.split(b" ") for line in Path("/proc/self/mounts").read_bytes().split(b"\n")[:-1]]
    return {Path(unescape(point)): (unescape(source), unescape(kind), unescape(flags).split(","))
            for source, point, kind, flags, *_ in rows}


def is_mounted(path):
    return Path(path) in mount_table()


class Child:
    """Runs `function` in a forked process. `result` returns what it returned, or raises."""

    def __init__(self, function, uid=None, gid=None, groups=()):
        def main():
            try:
                if uid is not None:
                    os.setgroups(groups)
                    os.setgid(uid if gid is None else gid)
                    os.setuid(uid)
                sender.send((function(), None))
            except OSError as error:
                sender.send((None, error))
            except BaseException:
                sender.send((None, AssertionError(traceback.format_exc())))

        self._receiver, sender = multiprocessing.Pipe(duplex=False)
        self._process = multiprocessing.get_context("fork").Process(target=main, daemon=True)
        self._process.start()
        sender.close()

    def result(self):
        try:
            value, error = self._receiver.recv()
        finally:
            self._process.kill()
            self._process.join()
        if error:
            raise error
        return value


def as_user(uid, function, gid=None, groups=()):
    """Calls `function` as another user, whose group is by default numbered like the user."""
    require_root()
    return Child(function, uid, gid, groups).result()


@contextlib.contextmanager
def loop_device(image, size, *options):
    """Yields the path of a new block device of `size` bytes that is kept in the file `image`."""
    require_root()
    if not os.path.exists("/dev/loop-control"):
        pytest.skip("needs loop devices")
    with open(image, "ab") as file:
        file.truncate(size)
    device = Path(run("losetup", "--find", "--show", *options, image).stdout.strip())
    try:
        yield device
    finally:
        run("losetup", "--detach", device)


@contextlib.contextmanager
def host_mount(directory, *arguments):
    """Yields `directory` with something on it: host_mount(path, "-t", "tmpfs", "none")."""
    require_root()
    directory.mkdir(exist_ok=True)
    run("mount", *arguments, directory)
    try:
        yield directory
    finally:
        run("umount", "--lazy", directory)


def with_directories(replacements):
    """The words before a command that make it alone see each value in place of its key."""
    require_root()
    mounts = [shlex.join(["mount", "--no-mtab", "--bind", str(source), target])
              for target, source in replacements.items()]
    return ["unshare", "--mount", "sh", "-ec", "; ".join([*mounts, 'exec "$@"']), "sh"]


class Ext4:
    """The yardstick: an ext4 on a loop device, with as much of Volume's interface as applies."""

    mode = "ext4"

    def __init__(self, device, root):
        self._device = device
        self.root = root

    @classmethod
    @contextlib.contextmanager
    def mounted(cls, directory, size=GIB):
        with loop_device(directory / "ext4.img", size) as device:
            run("mkfs.ext4", "-q", "-b", 4096, "-I", 256, "-m", 0, "-E", "nodiscard", device)
            with host_mount(directory / "ext4", device) as root:
                (root / "lost+found").rmdir()
                yield cls(device, root)

    def __truediv__(self, name):
        return self.root / name

    def remount(self):
        run("umount", self.root)
        run("mount", self._device, self.root)

    def now_and_after_remount(self):
        yield
        self.remount()
        yield


class OrdinaryUser:
    """The user nobody, on what looks like an ordinary Debian, where anyone may open /dev/fuse.

    Its commands run in a mount namespace of their own, so only they see what they mount. `home` is
    its directory, where commands start, and `binary` a copy of alphafs that it may run.
    """

    # The namespace drops its copies of other mounts, which would keep their daemons and devices
    # busy, and covers /dev/fuse with a node of its own.
    _SETUP = """
        findmnt -rno TARGET,SOURCE,FSTYPE | while read -r target source type; do
          if [[ ($type == fuse* || $source == /dev/loop*) && $PWD/ != "${target%/}"/* ]]; then
            umount --no-canonicalize --internal-only --lazy "$(printf %b "$target")" || true
          fi
        done
        mount -t tmpfs none dev
        mknod -m "$0" dev/fuse c 10 229
        mount --bind dev/fuse /dev/fuse
        echo ready
        exec cat
    """

    def __init__(self, directory, fuse_mode="0666"):
        require_root()
        require_fuse()
        self.home = directory / "home"
        self.home.mkdir()
        os.chown(self.home, NOBODY, NOBODY)
        self.binary = Path(shutil.copy(ALPHAFS, directory))
        (directory / "dev").mkdir()
        self._holder = subprocess.Popen(
            ["unshare", "--mount", "bash", "-ec", self._SETUP, fuse_mode],
            cwd=directory, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert self._holder.stdout.readline() == b"ready\n"

    def run_as_root(self, *argv, **options):
        return run("nsenter", "--mount", "--target", self._holder.pid, *argv, **options)

    def run(self, *argv, **options):
        return self.run_as_root("setpriv", "--clear-groups", f"--reuid={NOBODY}",
                                f"--regid={NOBODY}", "env", "--chdir", self.home,
                                f"HOME={self.home}", *argv, **options)

    def shell(self, script, **options):
        return self.run("bash", "-euo", "pipefail", "-c", script, **options)

    def alphafs(self, *arguments, **options):
        return self.run(self.binary, *arguments, **options)

    def close(self):
        """Unmounts what a failed test left behind, which ends its daemons."""
        run("nsenter", "--mount", "--target", self._holder.pid,
            "umount", "--all", "--types", "fuse.alphafs,fuseblk.alphafs", "--internal-only",
            "--lazy", check=False)
        self._holder.communicate()


@contextlib.contextmanager
def bind_mount(source, target):
    """Yields `target`, a new file or directory that shows `source`. The test may unmount it."""
    require_root()
    target.mkdir() if source.is_dir() else target.touch()
    run("mount", "--bind", source, target)
    try:
        yield target
    finally:
        if is_mounted(target):
            run("umount", "--internal-only", "--no-canonicalize", "--lazy", target)
