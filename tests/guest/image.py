"""Makes what a guest boots from: Debian with systemd on ext4, its kernel, and an initramfs.

The images are kept in $ALPHAFS_CACHE, and making one needs root. An image is used for as long as it
has all the packages that are wanted, and `second-stage` has not changed.

Usage: image.py {12|13} PACKAGE
"""

import fcntl
import hashlib
import lzma
import os
import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import emulator

HERE = Path(__file__).resolve().parent
REPOSITORY = HERE.parents[1]
CACHE = Path(os.environ.get("ALPHAFS_CACHE", "/var/cache/alphafs"))
ROOT_SIZE = "16G"

SYSTEM = "busybox-static dbus e2fsprogs kmod mawk mount procps python3 systemd systemd-sysv udev"
TOOLS = """acl attr bash-completion btrfs-progs fdisk fio gcc git libc6-dev python3-pytest rsync
           sqlite3 util-linux-extra zsh"""
# Debian 12 has no kernel with pages of 16 KiB.
KERNELS = {(12, "amd64"): "linux-image-amd64", (13, "amd64"): "linux-image-amd64",
           (12, "arm64"): "linux-image-arm64", (13, "arm64"): "linux-image-arm64-16k"}
BOOT_MODULES = "virtio_pci virtio_blk virtio_console virtio_rng crc32c_generic ext4".split()
UNUSED_MODULES = "sound drivers/gpu drivers/iio drivers/media drivers/net drivers/staging".split()


def _run(*argv, **options):
    return subprocess.run(list(map(str, argv)), check=True, **options)


def _output(*argv):
    return _run(*argv, stdout=subprocess.PIPE, text=True).stdout


@dataclass(frozen=True)
class Image:
    """A directory with `root.ext4`, `kernel`, the list `packages`, and `initramfs/`."""

    directory: Path
    architecture: str

    @property
    def root(self):
        return self.directory / "root.ext4"

    def emulator_command(self, scratch, console, memory, parameters=""):
        """The command that boots it, less the disks. `scratch` gets the initramfs."""
        initramfs = scratch / "initramfs.cpio"
        with open(initramfs, "wb") as archive:
            for directory, names in (self.directory / "initramfs", "."), (HERE, "init agent.py"):
                _run("sh", "-ec", f"find {names} | cpio --quiet -o -H newc -R 0:0", cwd=directory,
                     stdout=archive)
        return emulator.command(self.architecture, self.directory / "kernel", initramfs, console,
                                memory, parameters)


def image_for(release, package):
    """An image of that release of Debian, in which the file `package` can be installed."""
    architecture = _output("dpkg-deb", "--field", package, "Architecture").strip()
    needs = re.findall(r"(?:^|, )([^ ,\n]+)", _output("dpkg-deb", "--field", package, "Depends"))
    return image_with(release, architecture, needs)


def image_with(release, architecture, packages):
    wanted = {*SYSTEM.split(), *TOOLS.split(), KERNELS[release, architecture], *packages}
    recipe = hashlib.sha256((HERE / "second-stage").read_bytes()).hexdigest()[:8]
    prefix = f"guest-debian{release}-{architecture}-"
    CACHE.mkdir(parents=True, exist_ok=True)
    with open(CACHE / f"{prefix}lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        for listing in CACHE.glob(f"{prefix}{recipe}-*/packages"):
            if wanted <= set(listing.read_text().split()):
                return Image(listing.parent, architecture)
        image = Image(Path(tempfile.mkdtemp(prefix=f"{prefix}{recipe}-", dir=CACHE)), architecture)
        log = CACHE / f"{prefix}log"
        print(f"Making a guest of Debian {release} for {architecture}; the log is {log}",
              file=sys.stderr)
        try:
            _make(image, release, wanted, log)
        except BaseException:
            _run("rm", "-rf", "--one-file-system", image.directory)
            raise
        return image


def _make(image, release, wanted, log):
    tree = image.directory / "tree"
    log.write_text("")
    with open(log, "a") as output:
        logged = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
        installed = _extract(tree, release, image.architecture, wanted, logged)
        _take_kernel(tree, image.directory)
        shutil.copy(HERE / "second-stage", tree)
        native = image.architecture == _output("dpkg", "--print-architecture").strip()
        if native:
            _run("bwrap", "--bind", tree, "/", "--dev", "/dev", "--proc", "/proc", "--clearenv",
                 "--cap-add", "ALL", "/second-stage", **logged)
        _run("mke2fs", "-q", "-t", "ext4", "-E", "lazy_itable_init=0", "-d", tree, image.root,
             ROOT_SIZE, **logged)
        _run("rm", "-rf", "--one-file-system", tree)
        if not native:
            _run(*image.emulator_command(image.directory, log, "1G", "first_program=/second-stage"),
                 *emulator.disk(image.root, "raw", 0), **logged)
            if b"The second stage is complete" not in log.read_bytes():
                raise RuntimeError(f"the second stage failed; see {log}")
    (image.directory / "packages").write_text("\n".join(sorted(installed)) + "\n")


def _extract(tree, release, architecture, wanted, logged):
    """Runs no program of the packages. Leaves their files for the second stage, and their names."""
    links = "; ".join(f'mkdir -p "$1/usr/{name}"; ln -s usr/{name} "$1/{name}"'
                      for name in ["bin", "sbin", "lib", *["lib64"] * (architecture == "amd64")])
    _run(REPOSITORY / "packaging/bootstrap", release, tree, "--variant=extract",
         f"--architectures={architecture}", "--include=?essential",
         f"--include={','.join(sorted(wanted))}", f"--setup-hook={links}",
         "--skip=check/qemu,essential/unlink,cleanup/apt", **logged)
    archives = list((tree / "var/cache/apt/archives").glob("*.deb"))
    for archive in archives:
        if archive.name.startswith("linux-image-"):
            archive.unlink()  # Installing the kernel would only make an initramfs of Debian's.
    return {archive.name.partition("_")[0] for archive in archives}


def _take_kernel(tree, directory):
    """Fills in the kernel, and the files of the initramfs that come from the system."""
    kernel, = (tree / "boot").glob("vmlinuz-*")
    version = kernel.name.removeprefix("vmlinuz-")
    shutil.copy(kernel, directory / "kernel")
    for unused in UNUSED_MODULES:
        shutil.rmtree(tree / "lib/modules" / version / "kernel" / unused, ignore_errors=True)
    _run("depmod", "--basedir", tree, version)

    initramfs = directory / "initramfs"
    for name in "bin", "dev", "modules", "proc", "root":
        (initramfs / name).mkdir(parents=True)
    shutil.copy(tree / "bin/busybox", initramfs / "bin")
    steps = _output("modprobe", "--dirname", tree, "--set-version", version, "--config",
                    os.devnull, "--show-depends", "--all", *BOOT_MODULES)
    # Some accelerated modules refuse a processor, and ext4 can do without them.
    modules = [path for path in re.findall(r"^insmod (\S+)", steps, re.M) if "/arch/" not in path]
    for number, path in enumerate(dict.fromkeys(modules)):
        with (lzma.open if path.endswith(".xz") else open)(path, "rb") as module:
            (initramfs / f"modules/{number:02}.ko").write_bytes(module.read())


if __name__ == "__main__":
    image_for(int(sys.argv[1]), sys.argv[2])
