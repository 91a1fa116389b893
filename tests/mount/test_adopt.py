"""alphafs adopt and release, when nothing interrupts them."""

import contextlib
import fcntl
import os
import subprocess
import sys
import threading

import pytest

from host import ALPHAFS, MIB, NOBODY, loop_device, run, wait_until
from machine import NOTE, plant


@pytest.fixture
def directory(machine):
    return machine.data / "app"


def fails(result, cause, code=1):
    assert result.returncode == code and result.stderr.count("\n") == 1, result
    assert result.stderr.startswith("alphafs: ") and cause in result.stderr, result


@contextlib.contextmanager
def running(machine, *argv):
    """Yields a program of the machine, once that has printed a line. It ends with its input."""
    with subprocess.Popen(machine.command(*argv), stdin=subprocess.PIPE,
                          stdout=subprocess.PIPE) as process:
        assert process.stdout.readline()
        yield process


def python_with(machine, code):
    return running(machine, sys.executable, "-c",
                   f"import mmap, os, socket, sys; {code}; print(flush=True); sys.stdin.read()")


def test_all_that_a_directory_holds_goes_in_and_comes_back(machine, directory):
    picture = plant(machine, directory)
    machine.root("setfacl", "-m", "d:u:9:rwx", machine.data)
    machine.root("touch", "-a", "-d", "@1000", directory / "setuid")
    before = machine.belongings()

    assert machine.adopt(directory, "-o", "compress=lz4").stderr == ""
    kind, flags = machine.mounts()[directory]
    assert kind == "fuseblk.alphafs" and {"allow_other", "default_permissions"} <= set(flags)
    assert not {"nosuid", "nodev", "noexec"} & set(flags)
    assert "compress=lz4" in (machine / directory / ".alphafs/control").read_text()
    assert (machine / directory / "setuid").stat().st_atime == 1000
    assert (machine / directory / "sparse").stat().st_blocks < 64
    assert machine.picture(directory) == picture
    assert [path.suffix for path in (machine / machine.data).glob(".*")] == [".img"]
    assert machine.adopt("--list").stdout == f"{directory}\n"

    (machine / directory / "later").write_bytes(os.urandom(MIB))
    picture = machine.picture(directory)
    assert machine.reboot() == ""
    assert directory in machine.mounts() and machine.picture(directory) == picture

    assert machine.release(directory).stderr == ""
    assert machine.mounts() == {} and machine.picture(directory) == picture
    assert (machine / directory / "sparse").stat().st_blocks < 64
    assert machine.belongings() == before
    assert machine.adopt("--list").stdout == ""
    fails(machine.release(directory, check=False), "is not adopted")


def test_the_mount_has_the_flags_of_the_host(machine, directory):
    (machine / directory).mkdir()
    machine.root("mount", "-o", "remount,nosuid,noexec,noatime", machine.data)
    machine.adopt(directory)
    flags = set(machine.mounts()[directory][1])
    assert {"nosuid", "noexec", "noatime"} <= flags and "nodev" not in flags


def test_a_volume_that_a_user_could_replace_grants_no_privilege(machine, directory):
    (machine / directory).mkdir()
    machine.adopt(directory, "--volume", machine.home, "--size", "32M")
    assert {"nosuid", "nodev"} <= set(machine.mounts()[directory][1])
    machine.root("install", "-m", "4755", "/dev/null", directory / "program")
    fails(machine.release(directory, check=False), "a privileged program")
    assert directory in machine.mounts()


def test_flags_go_along_and_do_not_keep_the_original(machine, directory):
    machine.root_shell(f"""
        mkdir -p {directory}/locked && cd {directory}
        echo a > locked/fixed; echo b > growing; ln locked/fixed twin; ln twin ../outside
        chattr +i locked/fixed locked; chattr +aA growing
    """)

    def flags(*names):
        listing = machine.root("lsattr", "-d", *(directory / name for name in names)).stdout
        return [set(line.split()[0]) & set("iaA") for line in listing.splitlines()]

    assert "have hard links outside" in machine.adopt(directory).stderr
    assert [path.suffix for path in (machine / machine.data).glob(".*")] == [".img"]
    assert flags("../outside") == [{"i"}]
    for _ in "adopted", "released":
        assert flags("locked", "twin", "growing") == [{"i"}, {"i"}, {"a", "A"}]
        machine.release(directory, check=False)
    assert machine.mounts() == {}


@pytest.mark.parametrize("name", ['a b%n\\"$HOME\'é ', "-.x\\"])
def test_systemd_accepts_the_units_of_an_odd_name(machine, name):
    directory = machine.data / name / name
    (machine / directory).mkdir(parents=True)
    machine.adopt(directory)
    units = [path for path in (machine / "/etc/systemd/system").iterdir() if path.is_file()]
    escaped = machine.root("systemd-escape", "--path", "--suffix=mount", directory).stdout.strip()
    assert escaped in [unit.name for unit in units] and len(units) == 2
    verified = machine.root("env", "SYSTEMD_LOG_LEVEL=debug", "systemd-analyze", "verify",
                            "--man=no", "--", *(unit.name for unit in units))
    assert f"Where: {directory}\n" in verified.stdout
    assert f"RequiresMountsFor: {directory.parent} " in verified.stdout
    assert "gnoring" not in "".join(line for line in verified.stderr.splitlines()
                                    if line.startswith("/etc/systemd/system/"))
    assert machine.reboot() == "" and directory in machine.mounts()
    machine.release(directory)


def test_a_name_with_a_newline_works_without_the_boot(machine):
    directory = machine.data / "a\nb"
    picture = plant(machine, directory)
    fails(machine.adopt(directory, check=False), "a systemd unit cannot hold")
    machine.adopt(directory, "--no-boot")
    assert machine.adopt("--list").stdout == f"{machine.data}/a\\nb\n"
    machine.release(directory)
    assert machine.picture(directory) == picture


def test_a_relative_path_through_a_link_names_the_real_directory(machine, directory):
    (machine / directory).mkdir()
    (machine / machine.data / "link").symlink_to("app")
    machine.root("env", "-C", machine.data, ALPHAFS, "adopt", "link/", "--volume", "v.img")
    assert list(machine.mounts()) == [directory] and (machine / machine.data / "v.img").exists()
    machine.root("env", "-C", directory, ALPHAFS, "release", ".")
    assert machine.mounts() == {}


def test_what_cannot_work_is_refused_before_anything_changes(machine, directory):
    data = machine.data
    machine.root_shell(f"""
        cd {data} && mkdir -p app big held/inner named/.alphafs fixed taken/sub/dir ram
        head -c 40M /dev/zero > big/file; touch file; chattr +i fixed
        mount -t tmpfs none held/inner; mount -t tmpfs none ram
        touch "/etc/systemd/system/$(systemd-escape --path --suffix=mount {data}/big)"
    """)
    machine.adopt(data / "taken/sub", "--size", "32M")
    before = machine.belongings()
    for cause, *arguments in [
        ("No such file", data / "absent"),
        ("is not a directory", data / "file"),
        ("is a mount point", data / "ram"),
        ("has a mount inside", data / "held"),
        ("keeps for itself", data / "named"),
        ("is immutable", data / "fixed"),
        ("lies in the adopted directory", data / "taken/sub/dir"),
        ("holds the adopted directory", data / "taken"),
        ("lies in the adopted directory", directory, "--volume", data / "taken/sub/v"),
        ("is adopted already", data / "taken/sub", "--volume", data / "other"),
        ("in order to start", directory, "--volume", directory / "v"),
        ("in order to start", directory, "-o", f"log={directory}/log"),
        ("in order to start", "/var/lib"),
        ("in order to start", "/etc/systemd/system"),
        ("in order to start", "/usr/sbin"),
        ("gone after a reboot", directory, "--volume", data / "ram/v"),
        ("exists", directory, "--volume", data / "file"),
        (".mount' exists", data / "big"),
        ("too much for a volume of 32 MiB", data / "big", "--size", "32M", "--no-boot"),
        ("has room for", directory, "--size", "1G"),
        ("too small", directory, "--size", "1M"),
    ]:
        result = machine.adopt(*arguments, check=False)
        fails(result, cause)
        assert result.stdout == "" and machine.belongings() == before
    for arguments in [[], ["--list", directory], [directory, "-o", "nonsense"],
                      [directory, "--size", "x"], [directory, "--no-boot", "--next-boot"]]:
        fails(machine.adopt(*arguments, check=False), "", code=2)


@pytest.mark.parametrize("use", [
    "file = open('{}/file')",
    "os.chdir('{}')",
    "server = socket.socket(socket.AF_UNIX); server.bind('{}/socket')",
    "import ctypes; fd = os.open('{}/file', os.O_RDONLY); "
    "ctypes.CDLL(None).mmap(None, 1, 1, 1, fd, 0); os.close(fd)",
], ids=["open", "working", "listening", "mapping"])
def test_a_program_that_uses_the_directory_is_named(machine, directory, use):
    (machine / directory).mkdir()
    (machine / directory / "file").write_text("text")
    with python_with(machine, use.format(directory)) as program:
        fails(machine.adopt(directory, check=False),
              f"(process {program.pid}); end that use, or give --next-boot")
    assert machine.adopt("--list").stdout == ""


def test_uses_that_no_descriptor_shows_are_found_too(machine, directory):
    other = machine.data / "other"
    machine.root_shell(f"mkdir {directory} {other}; truncate -s 1M {directory}/disk")
    with running(machine, "unshare", "--mount", "sh", "-c",
                 f"mount --bind {directory} {other}; echo; exec cat") as container:
        fails(machine.adopt(directory, check=False), f"(process {container.pid})")
    with loop_device(machine / directory / "disk", MIB):
        fails(machine.adopt(directory, check=False), f"something that has '{directory}/disk' open")
    machine.root("mount", "--bind", directory, other)
    fails(machine.adopt(directory, check=False), f"the mount at '{other}'")


def test_a_program_that_works_there_through_a_mount_of_the_parent_is_named(machine, directory):
    view = machine.home / "view"
    machine.root("mkdir", "-p", directory / "spool", view)
    script = f"mount --bind {machine.data} {view}; cd {view}/app/spool; echo; exec cat"
    with running(machine, "unshare", "--mount", "sh", "-c", script) as user:
        fails(machine.adopt(directory, check=False), f"(process {user.pid})")


def answer(machine, reply, *arguments):
    """Runs a command on a terminal. Returns its exit code and what it showed."""
    screen, terminal = os.openpty()
    os.write(screen, reply)
    code = subprocess.call(machine.command(ALPHAFS, *arguments), stdin=terminal, stdout=terminal,
                           stderr=terminal)
    os.close(terminal)
    shown = b""
    with contextlib.suppress(OSError), open(screen, "rb", buffering=0) as stream:
        while True:
            shown += stream.read(4096)
    return code, shown.decode()


def test_a_busy_directory_moves_in_the_next_boot_both_ways(machine):
    directory = machine.data / "logs"
    plant(machine, directory)
    before = machine.belongings()
    for command, mounted_after in ("adopt", True), ("release", False):
        with python_with(machine, f"log = open('{directory}/log', 'a')"):
            assert answer(machine, b"n\n", command, directory)[0] == 1
            code, shown = answer(machine, b"\n", command, directory)
            assert code == 0 and "next boot? [Y/n]" in shown
            # A refusal does not call the move off.
            fails(machine.root(ALPHAFS, command, directory, check=False), "is in use by")
        (machine / directory / command).write_text("written after the question")
        picture = machine.picture(directory)
        assert (directory in machine.mounts()) != mounted_after
        assert machine.reboot() == ""
        assert (directory in machine.mounts()) == mounted_after
        assert machine.picture(directory) == picture
    assert machine.belongings() == before


def test_each_command_calls_off_what_the_other_has_left_to_the_boot(machine, directory):
    (machine / directory).mkdir()
    before = machine.belongings()
    machine.adopt(directory, "--next-boot")
    assert "called off" in machine.release(directory).stdout
    assert machine.belongings() == before
    machine.adopt(directory)
    machine.release(directory, "--next-boot")
    assert "called off" in machine.adopt(directory).stdout
    assert machine.reboot() == "" and directory in machine.mounts()


def test_a_move_that_fails_in_the_boot_leaves_things_as_they_were(machine, directory):
    picture = plant(machine, directory)
    filler = machine.data / "filler"
    fill = f"fallocate -l $(($(df -B1 --output=avail {machine.data} | tail -1) - 500000)) {filler}"
    before = machine.belongings()
    machine.adopt(directory, "--next-boot")
    machine.root_shell(fill)
    assert "has room for" in machine.reboot()
    assert machine.picture(directory) == picture and machine.belongings() == before

    (machine / filler).unlink()
    machine.adopt(directory)
    machine.release(directory, "--next-boot")
    machine.root_shell(fill)
    assert "free, but the files take" in machine.reboot()
    fails(machine.release(directory, check=False), "free, but the files take")
    assert directory in machine.mounts() and machine.picture(directory) == picture


def test_a_release_that_the_host_cannot_take_mounts_the_volume_again(machine, directory):
    plant(machine, directory)
    machine.adopt(directory)
    os.setxattr(machine / directory / "sparse", "user.large", bytes(60000))
    picture, before = machine.picture(directory), machine.belongings()
    fails(machine.release(directory, check=False), "cannot copy the attribute 'user.large' of")
    assert directory in machine.mounts() and machine.picture(directory) == picture
    assert machine.belongings() == before


def test_only_a_namespace_that_would_keep_the_mount_holds_up_a_release(machine, directory):
    (machine / directory).mkdir()
    machine.adopt(directory)

    def namespace(propagation):
        return running(machine, "unshare", "--mount", "--propagation", propagation,
                       "sh", "-c", "echo; exec cat")

    with namespace("private") as holder:
        fails(machine.release(directory, check=False), f"(process {holder.pid})")
    with namespace("slave"):
        machine.release(directory)


def test_without_its_volume_the_directory_is_locked_and_says_why(machine, directory):
    picture = plant(machine, directory)
    volume = machine / machine.data / "v.img"
    machine.adopt(directory, "--volume", machine.data / "v.img")
    volume.rename(volume.with_name("away"))
    assert "v.img" in machine.reboot()

    assert os.listdir(machine / directory) == [NOTE]
    assert f"{machine.data}/v.img" in (machine / directory / NOTE).read_text()
    with pytest.raises(PermissionError):
        (machine / directory / "fresh.db").touch()
    assert "Permission denied" in machine.run("ls", directory, check=False).stderr
    fails(machine.adopt(directory, check=False), f"is missing from '{machine.data}/v.img'\n")
    fails(machine.release(directory, check=False), "v.img")

    volume.with_name("away").rename(volume)
    machine.adopt(directory)
    assert machine.picture(directory) == picture


def test_a_release_leaves_a_volume_mounted_that_has_been_deleted(machine, directory):
    picture = plant(machine, directory)
    machine.adopt(directory, "--volume", machine.data / "v.img", "--size", "32M")
    (machine / machine.data / "v.img").unlink()
    for flags in [], ["--next-boot"]:
        fails(machine.release(directory, *flags, check=False), "while they are still mounted")
    assert machine.picture(directory) == picture


def test_adopting_again_notices_that_another_volume_is_mounted(machine, directory):
    volume = machine.data / "v.img"
    (machine / directory).mkdir()
    machine.adopt(directory, "--volume", volume, "--size", "32M")
    machine.root(ALPHAFS, "umount", directory)
    (machine / volume).unlink()
    machine.root(ALPHAFS, "format", "--image", "--size", "32M", volume)
    machine.root(ALPHAFS, "mount", volume, directory)
    fails(machine.adopt(directory, check=False), "is not the volume of")


def test_the_boot_mounts_no_other_volume_in_the_place_of_the_adopted_one(machine, directory):
    volume = machine.data / "v.img"
    (machine / directory).mkdir()
    machine.adopt(directory, "--volume", volume, "--size", "32M")
    unit, = (machine / "/etc/systemd/system").glob("*.mount")
    options, = [line[8:] for line in unit.read_text().splitlines() if line.startswith("Options=")]
    mount = ALPHAFS, "mount", "-o", options, volume, directory
    machine.root(ALPHAFS, "umount", directory)
    (machine / volume).unlink()
    fails(machine.root(*mount, check=False), f"is missing from '{volume}'\n")
    machine.root(ALPHAFS, "format", "--image", "--size", "32M", "--label", "other", volume)
    fails(machine.root(*mount, check=False), "has the label 'other', and not 'adopted-")


def test_an_encrypted_directory_is_not_copied_in_the_clear(machine):
    image, host = machine.home / "host.img", machine.home / "host"
    run("mkfs.ext4", "-q", "-O", "encrypt", machine / image, "64M")
    machine.root_shell(f"""
        mkdir {host}
        mount -o loop {image} {host}
        mkdir -p {host}/app/secret
    """)
    secret = os.open(machine / host / "app/secret", os.O_RDONLY)
    try:
        # FS_IOC_SET_ENCRYPTION_POLICY, with a policy of version 1, which needs no key yet.
        fcntl.ioctl(secret, 0x800c6613, bytes([0, 1, 4, 0]) + b"12345678")
    except OSError as error:
        pytest.skip(f"this kernel cannot encrypt directories: {error}")
    finally:
        os.close(secret)
    fails(machine.adopt(host / "app", check=False), "is encrypted")


@pytest.mark.parametrize("place", ["/tmp", "/var/tmp"])
def test_a_volume_is_not_put_among_temporary_files(machine, place):
    (machine / "/var/lib/app").mkdir()
    # The size keeps a volume from being made there, should the place be accepted.
    fails(machine.adopt("/var/lib/app", "--volume", place, "--size", "1M", check=False),
          "gone after a reboot")


def test_a_host_that_waits_for_the_network_gets_no_units(machine, directory):
    (machine / directory).mkdir()
    machine.root("mount", "-o", "remount,_netdev", machine.data)
    fails(machine.adopt(directory, check=False), "has _netdev")
    machine.adopt(directory, "--no-boot", "--size", "32M")
    fails(machine.adopt(directory, check=False), "has _netdev")


def test_the_mount_can_count_on_the_place_of_its_log(machine, directory):
    (machine / directory).mkdir()
    fails(machine.adopt(directory, "-o", "log=/run/absent/log", check=False), "does not exist", 2)
    machine.adopt(directory, "--next-boot", "-o", "log=/var/log/app")
    unit, = (machine / "/etc/systemd/system").glob("*.mount")
    assert 'RequiresMountsFor="/var/log"\n' in unit.read_text()


def test_the_logs_are_mounted_before_cloud_init_opens_its_own(machine):
    # The machine's own /var/log is a mount point, which cannot be adopted.
    machine.root_shell(f"""
        umount /var/lib /var/log
        mkdir -p {machine.data}/var/{{lib,log,tmp}}
        mount --bind {machine.data}/var /var
    """)
    machine.adopt("/var/log", "--next-boot")
    for name in "var-log.mount", "alphafs-adopt-var-log.service":
        text = (machine / "/etc/systemd/system" / name).read_text()
        assert "Before=cloud-init-main.service cloud-init-local.service\n" in text


def test_there_is_a_warning_before_journald_would_delete_journals(machine):
    journals = "/var/log/journal"
    (machine / journals).mkdir()
    (machine / journals / "system.journal").write_bytes(b"x" * 5 * MIB)
    assert "SystemMaxUse=" in machine.adopt(journals, "--next-boot", "--size", "32M").stderr
    assert machine.adopt(journals, "--next-boot", "--size", "128M").stderr == ""


def test_files_that_get_beneath_the_mount_are_kept(machine, directory):
    picture = plant(machine, directory)
    machine.adopt(directory, "--no-boot")
    assert machine.reboot() == "" and machine.mounts() == {}
    machine.root_shell(f"chattr -i {directory}; echo mine > {directory}/stray")
    assert "app.alphafs-found" in machine.adopt(directory, "--no-boot").stderr
    assert (machine / machine.data / "app.alphafs-found/stray").read_text() == "mine\n"
    assert machine.picture(directory) == picture


def test_an_adoption_can_be_abandoned(machine, directory):
    picture = plant(machine, directory)
    machine.adopt(directory, "--volume", machine.data / "v.img")
    machine.release(directory, "--abandon")
    assert os.listdir(machine / directory) == [] and machine.adopt("--list").stdout == ""
    machine.root(ALPHAFS, "mount", machine.data / "v.img", directory)
    assert machine.picture(directory) == picture


def test_adopting_again_changes_the_options_and_replaces_a_dead_daemon(machine, directory):
    picture = plant(machine, directory)
    machine.adopt(directory, "--no-boot")
    assert "from the next mount on" in machine.adopt(directory, "-o", "commit=7").stdout
    stats = (machine / directory / ".alphafs/stats").read_text()
    os.kill(int(dict(line.split(" ", 1) for line in stats.splitlines())["pid"]), 9)
    wait_until(lambda: machine.root("df", directory, check=False).returncode, "the daemon is dead")
    machine.adopt(directory)
    assert machine.picture(directory) == picture
    assert machine.reboot() == ""
    assert "commit=7" in (machine / directory / ".alphafs/control").read_text()


def test_the_daemon_of_the_logs_does_not_log_to_them(machine):
    (machine / "/var/log/journal").mkdir()
    machine.adopt("/var/log/journal")
    assert "mounted" in (machine / "/run/alphafs-var-log-journal.log").read_text()


def test_a_blank_device_is_used_and_left_blank(machine, directory, device):
    picture = plant(machine, directory)
    for _ in range(2):
        machine.adopt(directory, "--volume", device)
        assert machine.reboot() == "" and directory in machine.mounts()
        machine.release(directory)
    assert machine.picture(directory) == picture
    machine.root(ALPHAFS, "format", device)
    fails(machine.adopt(directory, "--volume", device, check=False), "holds a volume")


def test_a_lock_such_as_that_of_udev_is_waited_for(machine, directory, device):
    (machine / directory).mkdir()
    with running(machine, "flock", "--shared", device, "sh", "-c", "echo; sleep 3"):
        machine.adopt(directory, "--volume", device)


def test_two_runs_at_once_adopt_once(machine, directory):
    picture = plant(machine, directory)
    runs = [subprocess.Popen(machine.command(ALPHAFS, "adopt", directory), stdout=subprocess.PIPE)
            for _ in range(2)]
    assert sum(b"Copying" in run.communicate()[0] for run in runs) == 1
    assert [run.returncode for run in runs] == [0, 0]
    assert machine.picture(directory) == picture


def test_every_write_that_succeeds_during_the_moves_is_kept(machine, directory):
    plant(machine, directory)
    written, stop = [], threading.Event()

    def write():
        while not stop.wait(0.002):
            with contextlib.suppress(OSError):
                os.symlink("x", machine / directory / f"n{len(written)}")
                written.append(f"n{len(written)}")

    writer = threading.Thread(target=write)
    writer.start()
    try:
        assert "locked for the copy" in machine.adopt(directory).stdout
        wait_until(lambda: machine.release(directory, check=False).returncode == 0, "it is back")
    finally:
        stop.set()
        writer.join()
    assert set(written) <= set(os.listdir(machine / directory))
    assert not list((machine / machine.data).glob("*alphafs*"))


def test_a_user_can_adopt_a_directory_of_their_own(machine):
    directory = machine.home / "db"
    machine.shell("mkdir -p db/sub; echo x > db/sub/file; setfattr -n user.a db/sub/file; "
                  "chmod 444 db/sub/file; chmod 555 db/sub")
    fails(machine.alphafs("adopt", "db", check=False), "only root can set up a mount at boot")
    (machine / directory / "foreign").touch()
    fails(machine.alphafs("adopt", "db", "--no-boot", check=False), "belongs to another user")
    os.chown(machine / directory / "foreign", NOBODY, NOBODY)
    picture = machine.picture(directory)

    machine.alphafs("adopt", "db", "--no-boot", "--size", "32M")
    assert machine.mounts()[directory][0] == "fuse.alphafs"
    machine.alphafs("umount", "db")
    assert "Permission denied" in machine.run("touch", "db/new", check=False).stderr
    machine.alphafs("adopt", "db", "--no-boot")
    assert machine.run("cat", "db/sub/file").stdout == "x\n"
    machine.alphafs("release", "db")
    assert machine.picture(directory) == picture
    assert machine.run("find", ".", "-name", "*alphafs*").stdout == ""
