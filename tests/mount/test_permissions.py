"""Modes, owners, ACLs and privileges, as other users meet them."""

import contextlib
import os
import shutil
import stat
import struct
import subprocess
from errno import EACCES, EPERM, ETXTBSY
from pathlib import Path

import pytest

from host import as_user, require_root, run
from syscalls import PAGE, PUNCH_HOLE, create, fails, fallocate, opened

ALICE, BOB, STAFF = 1001, 1002, 2000
CAPABILITY = "security.capability"
NET_RAW_PERMITTED = struct.pack("<5I", 0x02000000, 1 << 13, 0, 0, 0)


@pytest.fixture(autouse=True)
def root():
    require_root()


def make(path, mode, uid=0, gid=0):
    if stat.S_ISDIR(mode):
        path.mkdir()
    else:
        path.write_bytes(b"data")
    os.chown(path, uid, gid)
    os.chmod(path, stat.S_IMODE(mode))
    return path


def mode_of(path):
    return stat.S_IMODE(os.lstat(path).st_mode)


def identity(path):
    status = os.lstat(path)
    return status.st_uid, status.st_gid, stat.S_IMODE(status.st_mode)


def acl(path):
    return ",".join(run("getfacl", "-cnpE", path).stdout.split())


def test_no_other_user_gets_in_without_allow_other(mounted):
    mounted.root.chmod(0o777)
    make(mounted / "file", 0o666)
    for attempt in [mounted.root.stat, (mounted / "file").read_bytes, mounted.stats,
                    (mounted / "new").touch, lambda: os.listdir(mounted.root)]:
        with fails(EACCES):
            as_user(ALICE, attempt)


@pytest.mark.parametrize("version", [1, 2])
def test_the_volumes_own_files_are_private(new_volume, version):
    os.umask(0)
    volume = new_volume().format_1() if version == 1 else new_volume().format().format("--force")
    volume.mount()
    make(volume / "secret", 0o600)
    volume.remount()
    files = [path for path in volume.path.rglob("*") if path.is_file()]
    assert volume.path / "data" in files and (len(files) > 1) == (version == 1)
    for path in files:
        with fails(EACCES):
            as_user(ALICE, lambda: os.open(path, os.O_RDONLY))


def test_modes_decide_who_may_do_what(fs):
    file = make(fs / "file", 0o640, ALICE, STAFF)
    make(fs / "closed", stat.S_IFDIR | 0o700)
    hidden = make(fs / "closed/file", 0o666)
    for _ in fs.now_and_after_remount():
        as_user(ALICE, lambda: file.write_bytes(b"new"))
        assert as_user(BOB, file.read_bytes, groups=[STAFF]) == b"new"
        assert hidden.read_bytes() == b"data"
        for code, attempt in [
            (EACCES, lambda: file.write_bytes(b"")), (EACCES, lambda: os.truncate(file, 0)),
            (EACCES, file.unlink), (EACCES, (fs / "new").touch), (EACCES, hidden.read_bytes),
            (EACCES, lambda: os.setxattr(file, "user.a", b"")), (EACCES, lambda: os.utime(file)),
            (EPERM, lambda: os.utime(file, (1, 1))), (EPERM, lambda: file.chmod(0o666)),
            (EPERM, lambda: os.chown(file, BOB, -1)),
        ]:
            with fails(code):
                as_user(BOB, attempt, groups=[STAFF])
        with fails(EACCES):
            as_user(BOB, file.read_bytes)


def test_an_open_file_stays_writable_whatever_its_mode(fs):
    def write():
        with opened(fs / "file", mode=0) as fd:
            os.write(fd, b"data and more")
            os.ftruncate(fd, 4)

    fs.root.chmod(0o777)
    as_user(ALICE, write)
    for _ in fs.now_and_after_remount():
        assert identity(fs / "file") == (ALICE, ALICE, 0)
        assert (fs / "file").read_bytes() == b"data"


def test_a_sticky_directory_protects_each_users_names(fs):
    make(fs / "tmp", stat.S_IFDIR | 0o1777)
    theirs = make(fs / "tmp/alice", 0o666, ALICE)
    mine = make(fs / "tmp/bob", 0o666, BOB)
    for _ in fs.now_and_after_remount():
        for attempt in [theirs.unlink, lambda: theirs.rename(mine), lambda: mine.rename(theirs)]:
            with fails(EPERM):
                as_user(BOB, attempt)
    as_user(ALICE, theirs.unlink)


def test_new_files_take_their_group_from_a_setgid_directory(fs):
    def populate(directory):
        os.umask(0o027)
        create(directory / "file", 0o666)
        create(directory / "setgid", 0o2777)
        (directory / "dir").mkdir()
        (directory / "link").symlink_to("file")
        os.mkfifo(directory / "fifo")

    for name, mode in [("plain", 0o777), ("shared", 0o2777)]:
        directory = make(fs / name, stat.S_IFDIR | mode, gid=STAFF)
        as_user(ALICE, lambda: populate(directory))
    for _ in fs.now_and_after_remount():
        for name, gid, modes in [("plain", ALICE, [0o640, 0o2750, 0o750, 0o777, 0o640]),
                                 ("shared", STAFF, [0o640, 0o750, 0o2750, 0o777, 0o640])]:
            assert [identity(fs / name / leaf) for leaf in "file setgid dir link fifo".split()] == [
                (ALICE, gid, mode) for mode in modes]


def through_descriptor(action, flags=os.O_RDWR):
    def act(path):
        with opened(path, flags) as fd:
            action(fd)
    return act


def copy_into(fd):
    os.copy_file_range(fd, fd, 2, 0, 2)


CHANGES = {
    "write": through_descriptor(lambda fd: os.write(fd, b"x")),
    "append": through_descriptor(lambda fd: os.write(fd, b"x"), os.O_WRONLY | os.O_APPEND),
    "truncate": lambda path: os.truncate(path, 1),
    "ftruncate": through_descriptor(lambda fd: os.ftruncate(fd, 1)),
    "O_TRUNC": through_descriptor(lambda fd: None, os.O_WRONLY | os.O_TRUNC),
    "fallocate": through_descriptor(lambda fd: fallocate(fd, 0, 0, PAGE)),
    "punch": through_descriptor(lambda fd: fallocate(fd, PUNCH_HOLE, 0, 1)),
    "copy_file_range": through_descriptor(copy_into),
}


def test_changing_a_file_takes_its_privileges_away(fs):
    cases = {  # Who changes it, their groups, whether it has a capability, its mode, its new mode.
        "setid": (BOB, [], False, 0o6777, 0o777),
        "capable": (BOB, [], True, 0o777, 0o777),
        "both": (BOB, [], True, 0o6777, 0o777),
        "setgid without execute": (BOB, [], False, 0o2666, 0o666),
        "the same, by a member": (BOB, [STAFF], False, 0o2666, 0o2666),
        "setid, by root": (0, [], False, 0o6777, 0o6777),
        "capable, by root": (0, [], True, 0o777, 0o777),
    }
    expected = {}
    for case, (uid, groups, capable, before, after) in cases.items():
        for name, change in CHANGES.items():
            path = make(fs / f"{case}: {name}", before, ALICE, STAFF)
            if capable:
                os.setxattr(path, CAPABILITY, NET_RAW_PERMITTED)
            assert mode_of(path) == before
            as_user(uid, lambda: change(path), groups=groups)
            expected[path] = oct(after), []
    for _ in fs.now_and_after_remount():
        assert {path: (oct(mode_of(path)), os.listxattr(path)) for path in expected} == expected


def test_chown_takes_privileges_from_files_but_not_from_directories(fs):
    cases = {"program": (0o6755, 0o755), "locked": (0o6644, 0o2644),
             "dir": (stat.S_IFDIR | 0o6755, 0o6755)}
    make(fs / "same owner", 0o6755)
    os.chown(fs / "same owner", -1, -1)
    for name, (before, _) in cases.items():
        make(fs / name, before)
    os.setxattr(fs / "program", CAPABILITY, NET_RAW_PERMITTED)
    for name in cases:
        os.chown(fs / name, ALICE, 2**32 - 2)
    for _ in fs.now_and_after_remount():
        for name, (_, after) in cases.items():
            assert identity(fs / name) == (ALICE, 2**32 - 2, after)
        assert os.listxattr(fs / "program") == []
        assert mode_of(fs / "same owner") == 0o755


def test_only_a_member_of_the_group_keeps_setgid_on_a_change_of_mode(fs):
    changes = {"chmod": lambda path: path.chmod(0o2750),
               "setfacl": lambda path: run("setfacl", "-m", f"u:{BOB}:r,o::-", path)}
    for name, change in changes.items():
        for who, groups in [("member", [STAFF]), ("outsider", [])]:
            path = make(fs / f"{name}-{who}", 0o2755, ALICE, STAFF)
            as_user(ALICE, lambda: change(path), groups=groups)
    for _ in fs.now_and_after_remount():
        for name in changes:
            assert mode_of(fs / f"{name}-member") == 0o2750
            assert mode_of(fs / f"{name}-outsider") == 0o750


def test_a_setuid_program_runs_as_its_owner(fs):
    shutil.copy("/usr/bin/id", fs / "id")
    os.chown(fs / "id", ALICE, -1)
    os.chmod(fs / "id", 0o4755)
    for _ in fs.now_and_after_remount():
        assert run(fs / "id", "-u", user=BOB).stdout == f"{ALICE}\n"


def test_an_acl_grants_access_and_stays_in_step_with_the_mode(fs):
    file = make(fs / "file", 0o600)
    run("setfacl", "-m", f"u:{ALICE}:rw,g:{STAFF}:r", file)
    for _ in fs.now_and_after_remount():
        assert mode_of(file) == 0o660
        as_user(ALICE, lambda: file.write_bytes(b"new"))
        assert as_user(BOB, file.read_bytes, groups=[STAFF]) == b"new"
        with fails(EACCES):
            as_user(BOB, file.read_bytes)

    file.chmod(0o741)
    for _ in fs.now_and_after_remount():
        assert acl(file) == (f"user::rwx,user:{ALICE}:rw-,group::---,group:{STAFF}:r--,"
                             "mask::r--,other::--x")
        with fails(EACCES):
            as_user(ALICE, lambda: file.write_bytes(b""))

    run("setfacl", "--set", "u::r,g::w,o::x", file)  # The mode can say all of that.
    for _ in fs.now_and_after_remount():
        assert (mode_of(file), os.listxattr(file)) == (0o421, [])


def test_a_default_acl_is_inherited_and_overrides_the_umask(fs):
    default = f"user::rwx,user:{ALICE}:rwx,group::r-x,mask::rwx,other::r--"
    for name, entries in [("named", default), ("simple", "u::rwx,g::rwx,o::-")]:
        (fs / name).mkdir()
        run("setfacl", "-d", "--set", entries, fs / name)
    fs.remount()
    os.umask(0o077)
    for parent in (fs / "named", fs / "simple"):
        create(parent / "file", 0o666)
        os.mkfifo(parent / "fifo", 0o640)
        (parent / "dir").mkdir()
        (parent / "link").symlink_to("file")
    run("setfacl", "-k", fs / "named")
    create(fs / "named/later", 0o666)
    for _ in fs.now_and_after_remount():
        inherited = f"user::rw-,user:{ALICE}:rwx,group::r-x"
        assert acl(fs / "named/file") == f"{inherited},mask::rw-,other::r--"
        assert acl(fs / "named/fifo") == f"{inherited},mask::r--,other::---"
        assert acl(fs / "named/dir") == default + ("," + default).replace(",", ",default:")
        assert os.listxattr(fs / "named/link", follow_symlinks=False) == []
        assert (mode_of(fs / "named/later"), os.listxattr(fs / "named/later")) == (0o600, [])
        assert (mode_of(fs / "simple/file"), os.listxattr(fs / "simple/file")) == (0o660, [])


@pytest.mark.parametrize("bits", [0o4755, 0o2755, 0o2644])
def test_only_the_owner_clears_setid_bits_with_an_empty_chown(fs, bits):
    path = make(fs / "file", bits, ALICE, STAFF)
    with fails(EPERM):
        as_user(BOB, lambda: os.chown(path, -1, -1))
    with opened(path), contextlib.suppress(PermissionError):  # While someone else may write to it.
        as_user(BOB, lambda: os.chown(path, -1, -1))
    assert mode_of(path) == bits
    as_user(ALICE, lambda: os.chown(path, -1, -1))
    assert mode_of(path) == bits & 0o777


def without(capability, *command):
    """Runs a command as root, but without one capability."""
    return run("setpriv", f"--bounding-set=-{capability}", f"--inh-caps=-{capability}", *command)


def test_privilege_goes_by_capability_and_not_by_user(fs):
    path = make(fs / "file", 0o4755)
    os.setxattr(path, "trusted.secret", b"value")
    assert "secret" in run("getfattr", "-m", "-", path).stdout
    assert "secret" not in without("sys_admin", "getfattr", "-m", "-", path).stdout

    os.chown(path, ALICE, STAFF)
    os.chmod(path, 0o2755)
    run("setfacl", "-m", f"u:{BOB}:r", path)
    assert mode_of(path) == 0o2755
    without("fsetid", "setfacl", "-m", f"u:{BOB}:rx", path)
    assert mode_of(path) == 0o755


def test_root_of_a_user_namespace_changes_the_owner_of_its_users_setuid_file(fs):
    path = make(fs / "file", 0o4755, ALICE + 1, ALICE + 1)
    command = ["unshare", "--user", "sh", "-c", 'echo; read _; exec chown 2 "$0"', path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                          user=ALICE, group=ALICE) as container:
        container.stdout.readline()
        for name in "uid_map", "gid_map":
            Path(f"/proc/{container.pid}/{name}").write_text(f"0 {ALICE} 3")
        container.communicate(b"\n")
    assert (container.returncode, path.stat().st_uid, mode_of(path)) == (0, ALICE + 2, 0o755)


@pytest.mark.parametrize("access", [os.O_RDONLY, os.O_WRONLY])
def test_a_running_program_is_not_emptied(fs, access):
    program = Path(shutil.copy("/bin/cat", fs.root))
    with subprocess.Popen([program], stdin=subprocess.PIPE), fails(ETXTBSY):
        os.open(program, access | os.O_TRUNC)
    for _ in fs.now_and_after_remount():
        assert program.read_bytes() == Path("/bin/cat").read_bytes()
