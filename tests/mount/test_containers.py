"""What container engines ask for: an upper layer for overlayfs, and id-mapped mounts."""

import contextlib
import os
import stat
import struct
import subprocess
from errno import EACCES, EEXIST, EINVAL, EPERM
from pathlib import Path

import pytest

from host import Child, alphafs, as_user, host_mount, require_linux, require_root, run
from syscalls import (EXCHANGE, NOREPLACE, PAGE, PUNCH_HOLE, WHITEOUT, create, enter_user_namespace,
                      fails, fallocate, mount_id_mapped, opened, renameat2)

ALICE, STAFF, SHIFT = 1001, 2000, 100000
CAPABILITY = "security.capability"
NET_RAW_PERMITTED = struct.pack("<5I", 0x02000000, 1 << 13, 0, 0, 0)


@pytest.fixture(autouse=True)
def root():
    require_root()


def make(path, mode, uid=0, gid=0):
    path.mkdir() if stat.S_ISDIR(mode) else path.write_bytes(b"data")
    os.chown(path, uid, gid)
    os.chmod(path, stat.S_IMODE(mode))
    return path


def identity(path):
    status = os.lstat(path)
    return status.st_uid, status.st_gid, stat.S_IMODE(status.st_mode)


def test_a_rename_can_leave_a_whiteout(fs):
    make(fs / "file", 0o644)
    (fs / "directory").mkdir()
    create(fs / "taken")
    with fails(EINVAL):
        renameat2(fs / "file", fs / "taken", WHITEOUT | EXCHANGE)
    with fails(EEXIST):
        renameat2(fs / "file", fs / "taken", WHITEOUT | NOREPLACE)
    renameat2(fs / "file", fs / "taken", WHITEOUT)
    renameat2(fs / "directory", fs / "moved", WHITEOUT | NOREPLACE)
    for _ in fs.now_and_after_remount():
        assert (fs / "taken").read_bytes() == b"data" and (fs / "moved").is_dir()
        for name in "file", "directory":
            assert (os.lstat(fs / name).st_mode, os.lstat(fs / name).st_rdev) == (stat.S_IFCHR, 0)
        assert fs.root.stat().st_nlink == 3


@contextlib.contextmanager
def overlay(fs, scratch):
    """Of the directories `lower` and `upper` in `fs`."""
    for name in "upper", "work":
        (fs / name).mkdir(exist_ok=True)
    layers = f"lowerdir={fs / 'lower'},upperdir={fs / 'upper'},workdir={fs / 'work'}"
    with host_mount(scratch / "merged", "-t", "overlay", "-o", layers, "overlay") as merged:
        yield merged


def test_an_overlay_keeps_its_changes_in_the_upper_layer(fs, scratch):
    (fs / "lower/directory").mkdir(parents=True)
    for name in "changed", "moved", "removed", "directory/file":
        (fs / "lower" / name).write_text(name)
    with overlay(fs, scratch) as merged:
        run("sh", "-ec", "echo ! >>changed; mv moved new; rm -r removed directory; mkdir directory",
            cwd=merged)
    for _ in fs.now_and_after_remount():
        with overlay(fs, scratch) as merged:
            assert sorted(os.listdir(merged)) == ["changed", "directory", "new"]
            assert os.listdir(merged / "directory") == []
            assert (merged / "changed").read_text() == "changed!\n"
            assert (merged / "new").read_text() == "moved"
    assert (fs / "lower/changed").read_text() == "changed"


def test_a_copy_in_the_upper_layer_keeps_privileges_until_it_is_changed(fs, scratch):
    make(fs / "lower", stat.S_IFDIR | 0o777)
    for name in "moved", "written", "punched", "given":
        make(fs / "lower" / name, 0o6777, 0, STAFF)
        os.setxattr(fs / "lower" / name, CAPABILITY, NET_RAW_PERMITTED)
        os.setxattr(fs / "lower" / name, "trusted.note", b"kept")

    def change():
        os.rename(merged / "moved", merged / "new")
        with opened(merged / "written") as fd:
            os.write(fd, b"x")
        with opened(merged / "punched") as fd:
            fallocate(fd, PUNCH_HOLE, 0, PAGE)

    with overlay(fs, scratch) as merged:
        merged.chmod(0o777)
        as_user(ALICE, change)
        os.chown(merged / "given", ALICE, STAFF)
    assert identity(fs / "upper/new") == (0, STAFF, 0o6777)
    assert os.getxattr(fs / "upper/new", CAPABILITY) == NET_RAW_PERMITTED
    for name in "written", "punched", "given":
        assert identity(fs / "upper" / name)[2] == 0o777
        assert CAPABILITY not in os.listxattr(fs / "upper" / name)
        assert os.getxattr(fs / "upper" / name, "trusted.note") == b"kept"


class Container:
    """A user namespace whose IDs are SHIFT higher outside, and its view of a filesystem."""

    def __init__(self, namespace, root):
        self._namespace = namespace
        self.root = root

    def __truediv__(self, name):
        return self.root / name

    def run(self, uid, function, groups=()):
        def main():
            enter_user_namespace(self._namespace)
            os.setuid(0)  # Only from root does a change of user drop the capabilities.
            os.setgroups(groups)
            os.setgid(uid)
            os.setuid(uid)
            return function()

        return Child(main).result()


@pytest.fixture
def namespace():
    with subprocess.Popen(["unshare", "--user", "sh", "-c", "echo; read _"],
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        for name in "uid_map", "gid_map":
            Path(f"/proc/{holder.pid}/{name}").write_text(f"0 {SHIFT} 65536")
        with opened(f"/proc/{holder.pid}/ns/user", os.O_RDONLY) as fd:
            yield fd


@contextlib.contextmanager
def container_on(fs, scratch, namespace):
    if fs.mode != "ext4":
        require_linux(6, 12)
    (scratch / "mapped").mkdir(exist_ok=True)
    mount_id_mapped(fs.root, scratch / "mapped", namespace)
    try:
        yield Container(namespace, scratch / "mapped")
    finally:
        run("umount", "--internal-only", "--no-canonicalize", scratch / "mapped")


@pytest.fixture
def container(fs, scratch, namespace):
    with container_on(fs, scratch, namespace) as view:
        yield view


def test_an_id_mapped_mount_shifts_owners_and_stores_them_unshifted(fs, container):
    def populate():
        create(container / "shared/file")
        create(container / "shared/renamed")
        (container / "shared/directory").mkdir()
        os.symlink("file", container / "shared/link")
        os.mkfifo(container / "shared/fifo")
        renameat2(container / "shared/renamed", container / "shared/moved", WHITEOUT)

    make(fs / "shared", stat.S_IFDIR | 0o777)
    make(fs / "secret", 0o600)
    container.run(ALICE, populate)
    assert len(names := os.listdir(fs / "shared")) == 6
    for name in names:
        assert identity(fs / "shared" / name)[:2] == (ALICE, ALICE)
        assert identity(container / "shared" / name)[:2] == (SHIFT + ALICE, SHIFT + ALICE)
    assert container.run(0, (container / "secret").read_bytes) == b"data"
    with fails(EACCES):
        container.run(ALICE, (container / "secret").read_bytes)


def test_setid_bits_follow_the_rights_within_an_id_mapped_mount(fs, container):
    def set_acl(name):
        return lambda: run("setfacl", "-m", "u:7:r", container / name) and None

    def write():
        with opened(container / "written") as fd:
            os.write(fd, b"x")

    for name in "by-root", "by-owner", "by-stranger", "written":
        make(fs / name, 0o4777, ALICE, ALICE)
    container.run(0, lambda: os.chown(container / "by-root", 5, 5))
    container.run(ALICE, lambda: os.chown(container / "by-owner", -1, STAFF), groups=[STAFF])
    with fails(EPERM):
        container.run(7, lambda: os.chown(container / "by-stranger", -1, -1))
    container.run(7, write)
    assert identity(fs / "by-root") == (5, 5, 0o777)
    assert identity(fs / "by-owner") == (ALICE, STAFF, 0o777)
    assert identity(fs / "by-stranger") == (ALICE, ALICE, 0o4777)
    assert identity(fs / "written") == (ALICE, ALICE, 0o777)

    for name, uid, groups, kept in [("root", 0, [], True), ("member", ALICE, [STAFF], True),
                                    ("outsider", ALICE, [], False)]:
        make(fs / name, stat.S_IFDIR | 0o2777, ALICE, STAFF)
        container.run(uid, lambda: create(container / name / "new", 0o2755), groups)
        container.run(uid, set_acl(name), groups)
        assert identity(fs / name / "new") == (uid, STAFF, 0o2755 if kept else 0o755)
        assert identity(fs / name)[2] == (0o2777 if kept else 0o777)
        assert "user:7:r" in run("getfacl", "-n", fs / name).stdout


def test_a_containers_root_has_no_say_over_the_daemon(volume, scratch, namespace):
    volume.mount(allow_other=True, idmap="on")
    make(volume / "file", 0o644)
    os.setxattr(volume / "file", "trusted.note", b"")
    with container_on(volume, scratch, namespace) as container:
        for name, access in ("control", os.O_WRONLY), ("backup", os.O_RDONLY):
            with fails(EACCES):
                container.run(0, lambda: os.open(container / ".alphafs" / name, access))
        assert container.run(0, lambda: os.listxattr(container / "file")) == []
        assert "not permitted" in container.run(
            0, lambda: run("fstrim", container.root, check=False).stderr)
        container.run(ALICE, lambda: (container / "file").read_bytes())
    volume.control("flush")


def test_an_overlay_gives_a_containers_root_no_say_either(volume, scratch, namespace):
    volume.mount(allow_other=True, idmap="on")
    script = """mkdir lower work merged
        mount -t overlay -o userxattr,lowerdir=lower,upperdir=.alphafs,workdir=work overlay merged
        echo flush | dd of=merged/control conv=notrunc,nocreat"""
    with container_on(volume, scratch, namespace) as container:
        assert "merged/control': Permission denied" in container.run(0, lambda: run(
            "unshare", "--mount", "sh", "-ec", script, cwd=container.root, check=False).stderr)


def test_tenants_are_the_hosts_users_whether_or_not_the_mount_is_id_mapped(volume, scratch,
                                                                           namespace):
    volume.mount(allow_other=True, idmap="on", share="equal", kernel_cache="off")
    volume.root.chmod(0o777)
    as_user(ALICE, lambda: (volume / "plain").write_bytes(b"x"))
    with container_on(volume, scratch, namespace) as container:
        container.run(7, lambda: (container / "mapped").write_bytes(b"x"))
    stats = (volume / ".alphafs/stats").read_text()
    assert f"tenant.{ALICE}." in stats and f"tenant.{SHIFT + 7}." in stats


@pytest.mark.parametrize("options", [{"idmap": "off", "allow_other": True}, {"allow_root": True}])
def test_id_mapping_can_be_off_and_is_under_allow_root(volume, scratch, namespace, options):
    volume.mount(**options)
    create(volume / "file")
    with fails(EINVAL), container_on(volume, scratch, namespace):
        pass


def test_id_mapping_cannot_be_forced_under_allow_root(volume):
    result = alphafs("mount", volume.path, volume.root, "-o", "idmap=on,allow_root", check=False)
    assert result.returncode == 2 and "does not go with allow_root" in result.stderr
