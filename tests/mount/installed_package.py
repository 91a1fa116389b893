"""The installed package, driven through mkfs(8), mount(8), umount(8) and fsck(8).

tests/package/run names this file, which pytest does not collect by itself.
"""

import os
import re
import shlex
import signal
import subprocess
import time
from pathlib import Path

import pytest
from commands import info
from host import (MIB, NOBODY, REPOSITORY, alphafs, as_user, is_mounted, mount_table, run, shell,
                  wait_until)

UNIT = Path("/lib/systemd/system/alphafs@.service")


def fstab_line(source, target, options):
    fields = [str(source), str(target), "alphafs", options, "0", "0"]
    return " ".join(field.replace(" ", r"\040") for field in fields) + "\n"


def umount(volume, *flags):
    """The daemon is held up for a while, so that only an umount that waits can pass."""
    volume.daemon.signal(signal.SIGSTOP)
    with subprocess.Popen(["umount", *map(str, flags), volume.root]) as process:
        time.sleep(0.3)
        volume.daemon.signal(signal.SIGCONT)
    assert process.returncode == 0
    assert not is_mounted(volume.root) and volume.daemon.has_ended()
    volume.wait()


@pytest.fixture
def odd(new_volume):
    volume = new_volume()
    volume.path = volume.path.with_name("my volume, größer")
    volume.root = volume.root.rename(volume.root.with_name("my files, 文"))
    run("mkfs", "-t", "alphafs", "-q", volume.path, 64 * 1024)
    assert (volume.path / "data").stat().st_size == 64 * MIB
    return volume


@pytest.mark.parametrize("kind, subtype", [("alphafs", "alphafs"), ("fuse.alphafs", "other")])
def test_mount_and_a_umount_that_waits_for_the_flush(odd, kind, subtype):
    run("mount", "-t", kind, "-o", f"noatime,alpha=16,subtype={subtype}", odd.path, odd.root)
    assert odd.adopt().stats()["cache.alpha"] == 16
    source, _, flags = mount_table()[odd.root]
    assert source == str(odd.path) and "noatime" in flags and "nosuid" not in flags
    (odd / "file").write_text("unsynced")
    assert as_user(NOBODY, (odd / "file").read_text) == "unsynced"
    umount(odd)
    assert (odd.mount() / "file").read_text() == "unsynced"


def test_an_fstab_line_mounts_once(odd, scratch):
    fstab = scratch / "fstab"
    fstab.write_text(fstab_line(odd.path, odd.root, "defaults,nofail,_netdev,relatime,lazytime,"
                                "x-systemd.mount-timeout=0,cache_size=16M"))
    run("mount", "--all", "--fstab", fstab)
    assert odd.adopt().stats()["cache.capacity_pages"] == 4096
    run("mount", "--all", "--fstab", fstab)
    umount(odd, "-c")  # As systemd does.


def test_the_type_fuseblk_mounts_once_remounts_and_unmounts_by_the_volume(odd, scratch):
    fstab = scratch / "fstab"
    line = fstab_line(odd.path, odd.root, "nofail")
    fstab.write_text(line.replace(" alphafs ", " fuseblk.alphafs "))
    for _ in range(2):
        run("mount", "--all", "--fstab", fstab)
    assert mount_table()[odd.adopt().root][:2] == (str(odd.path), "fuseblk.alphafs")
    run("mount", "-o", "remount,alpha=8", odd.root)
    assert odd.stats()["cache.alpha"] == 8
    run("umount", odd.path)
    assert not is_mounted(odd.root) and odd.daemon.has_ended()
    assert str(scratch) not in Path("/run/mount/utab").read_text()
    odd.wait()


def test_umount_finds_its_helper_after_alphafs_mount(volume):
    (volume.mount_in_background() / "file").write_bytes(bytes(4 * MIB))
    umount(volume)


def test_fstab_lets_an_ordinary_user_mount(ordinary_user):
    user = ordinary_user
    user.shell("mkdir 'my files' && /sbin/mkfs.alphafs volume 64M")
    root = user.home / "my files"
    (user.home / "fstab").write_text(fstab_line(user.home / "volume", root, "user,noauto"))
    user.run_as_root("mount", "--bind", user.home / "fstab", "/etc/fstab")
    user.run("mount", root)
    user.shell("echo mine > 'my files/file'")
    user.run("umount", root)
    user.run("mount", root)
    assert user.run("cat", root / "file").stdout == "mine\n"
    user.run("umount", root)


def test_the_flags_and_exit_codes_of_mount(odd):
    def mount(*flags):
        return run("mount", "-t", "alphafs", *flags, odd.path, odd.root, check=False).returncode

    assert mount("-f", "-n") == 0 and mount("-o", "nonsense") == 1
    assert not is_mounted(odd.root)
    assert mount("-sv", "-N", os.getpid(), "-o", r"nonsense,fsname=a\,b,alpha=4") == 0
    assert mount_table()[odd.root][0] == "a,b" and odd.adopt().stats()["cache.alpha"] == 4
    assert mount() == 32
    umount(odd, "-v", "-N", os.getpid())


def test_remount_changes_flags_and_live_options(odd):
    run("mount", "-t", "alphafs", odd.path, odd.root)
    odd.adopt()
    run("mount", "-o", "remount,ro", odd.root)
    assert "ro" in mount_table()[odd.root][2]
    run("mount", "-o", "remount,rw,noexec,alpha=8,cache_size=4M", odd.root)
    assert {"rw", "noexec"} <= set(mount_table()[odd.root][2])
    assert odd.stats()["cache.alpha"] == 8
    (odd / "file").touch()
    umount(odd)
    odd.mount(ro=True)
    assert run("mount", "-o", "remount,rw", odd.root, check=False).returncode == 32


def test_remount_keeps_and_changes_sync_and_access_times(odd):
    def remount(options):
        run("mount", "-o", f"remount,{options}", odd.root)
        return set(mount_table()[odd.root][2] + (odd / ".alphafs/control").read_text().split())

    run("mount", "-t", "alphafs", "-o", "sync,dirsync,strictatime", odd.path, odd.root)
    odd.adopt()
    assert {"sync", "sync=on", "dirsync", "dirsync=on", "strictatime=on"} <= remount("noexec")
    assert not {"sync", "sync=on"} & remount("async")
    assert {"sync", "sync=on", "noatime", "noatime=on", "noexec"} <= remount("sync,noatime")
    umount(odd)


def test_umount_of_a_busy_mount(volume):
    run("mount", "-t", "alphafs", volume.path, volume.root)
    mounted = volume.adopt()
    with open(mounted / "file", "w"):
        result = run("umount", mounted.root, check=False)
        assert result.returncode == 32 and "busy" in result.stderr
    with open(mounted / "file"):
        run("umount", "-r", mounted.root)
        assert "ro" in mount_table()[mounted.root][2]
        run("umount", "-l", mounted.root)
        assert not is_mounted(mounted.root)
    mounted.wait()


def test_umount_gets_rid_of_a_dead_or_stopped_daemon(mounted):
    mounted.daemon.signal(signal.SIGKILL)
    wait_until(mounted.daemon.has_ended, "it is dead")
    umount(mounted)
    mounted.mount().daemon.signal(signal.SIGSTOP)
    run("umount", "-fc", mounted.root)
    mounted.daemon.signal(signal.SIGCONT)
    mounted.wait()
    assert not is_mounted(mounted.root)


def test_mkfs_and_fsck_take_the_usual_flags(odd, scratch):
    assert run("mkfs", "-t", "alphafs", odd.path, "64M", check=False).returncode == 1
    run("mkfs", "-t", "alphafs", "-F", "-b", "8192", odd.path, "64M")
    assert odd.mount().stats()["page_size"] == 8192
    assert run("fsck.alphafs", odd.path, check=False).returncode == 8
    odd.umount()
    for flags in ["-a"], ["-pf"], ["-n", "-C0"], ["-cy"]:
        run("fsck.alphafs", *flags, odd.path)
    fstab = scratch / "fstab"
    fstab.write_text(fstab_line(odd.path, odd.root, "defaults"))
    assert "fsck.alphafs" in run("env", f"FSTAB_FILE={fstab}", "fsck", "-V", odd.root).stdout
    assert run("fsck.alphafs", "-z", odd.path, check=False).returncode == 16


def test_a_device_needs_only_mkfs_and_a_line_in_fstab(device, new_volume, scratch):
    volume = new_volume(device)
    run("mkfs", "-t", "alphafs", device)
    fstab = scratch / "fstab"
    fstab.write_text(fstab_line(device, volume.root, "defaults"))
    for _ in range(2):
        run("mount", "--all", "--fstab", fstab)
    (volume.adopt() / "file").write_text("unsynced")
    umount(volume)
    assert "clean" in run("fsck", "-t", "alphafs", device).stdout
    run("mount", "-t", "alphafs", scratch / "disk", volume.root)
    assert (volume.adopt() / "file").read_text() == "unsynced"
    umount(volume)


# Runs "$@" with a /dev that has no disk but $DEVICE, and with a database of udev's own.
ONE_DISK = """
    mkdir dev && mount -t tmpfs none dev && cp -a /dev/null /dev/fuse "$DEVICE" dev
    mount --no-mtab --move dev /dev && mount --no-mtab -t tmpfs none /run
    mkdir /run/udev
    exec "$@"
"""


def test_labels_and_uuids_reach_mount_through_udev_or_in_lower_case(device, new_volume, scratch):
    volume, label = new_volume(device), "größer/my card"
    run("mkfs", "-t", "alphafs", "-L", label, device)
    uuid = info(volume)["uuid"]
    sources = [f"label={label}", f"uuid={uuid}", f"LABEL={label}", f"UUID={uuid}"]
    for number, source in enumerate(sources):
        (scratch / f"fstab{number}").write_text(fstab_line(source, volume.root, "defaults"))
    script = """
        use() { mount --fstab "$1" "$ROOT" && echo "$1" >> "$ROOT/file" && umount "$ROOT"; }
        use fstab0
        use fstab1
        if use fstab2; then exit 1; fi
        udevadm test --action=add "/sys/class/block/${DEVICE##*/}" >&2
        use fstab2
        use fstab3
        for _ in 1 2; do mount --all --fstab fstab2; done
        umount "$ROOT"
        lsblk --noheadings --output FSTYPE,UUID,LABEL "$DEVICE"
    """
    listed = run("unshare", "--mount", "sh", "-ec", ONE_DISK, "sh", "sh", "-ec", script,
                 cwd=scratch, env={**os.environ, "DEVICE": str(device), "ROOT": str(volume.root),
                                   "LC_ALL": "C.UTF-8"}).stdout
    assert listed.strip().split(maxsplit=2) == ["alphafs", uuid, label]
    assert (volume.mount() / "file").read_text().split() == [f"fstab{n}" for n in range(4)]


def test_the_systemd_unit_is_sound_and_its_commands_work(odd):
    result = run("systemd-analyze", "verify", "--man=no", "alphafs@test.service")
    assert "alphafs" not in result.stderr
    variables = {"VOLUME": odd.path, "MOUNTPOINT": odd.root, "OPTIONS": "defaults"}

    def execute(key):
        line, = re.findall(rf"^{key}=-?(.*)", UNIT.read_text(), flags=re.M)
        run(*(variables.get(word.strip("${}"), word) for word in shlex.split(line)))

    execute("ExecStart")
    odd.adopt()
    execute("ExecStop")
    assert odd.daemon.has_ended()
    odd.wait()


def test_every_program_has_help_a_version_and_a_man_page():
    files = run("dpkg", "--listfiles", "alphafs").stdout.splitlines()
    programs = [Path(file) for file in files if re.match(r"/usr/s?bin/", file)]
    assert len(programs) == 9
    for program in programs:
        assert "example" in run(program, "--help").stdout.lower()
        assert run(program, "--version").stdout == alphafs("--version").stdout
        assert any(re.search(rf"/man./{program.name}\..\.gz$", file) for file in files)


def test_the_package_has_the_programs_version():
    version = run("dpkg-query", "--show", "--showformat=${Version}", "alphafs").stdout
    assert alphafs("--version").stdout == f"alphafs {version}\n"


@pytest.mark.parametrize("action, listing, warns", [
    ("remove", r"printf '/var/log\n/srv/my data\n'", True),
    ("upgrade", "echo /var/log", False),
    ("remove", "true", False),
    ("remove", "false", False),
])
def test_only_a_removal_warns_of_adopted_directories(scratch, action, listing, warns):
    (scratch / "alphafs").write_text(f'#!/bin/sh\n[ "$*" = "adopt --list" ] && {listing}\n')
    (scratch / "alphafs").chmod(0o755)
    script = run("dpkg-query", "--control-show", "alphafs", "prerm").stdout
    said = run("sh", "-c", script, "prerm", action, env={"PATH": f"{scratch}:/usr/bin"}).stderr
    if warns:
        assert ":\n  /var/log\n  /srv/my data\n" in said and "alphafs release" in said
    else:
        assert not said


def test_cmake_installs_a_tree_that_works_wherever_it_is(scratch, volume):
    run("cmake", "--install", REPOSITORY / "build-release", "--prefix", scratch / "first")
    (scratch / "first").rename(scratch / "moved")
    shell(f"{scratch}/moved/sbin/mount.fuse.alphafs -n {volume.path} {volume.root}")
    assert Path(f"/proc/{volume.adopt().daemon.pid}/exe").resolve() == scratch / "moved/bin/alphafs"
