"""format, mount and umount as a user meets them, bad input above all."""

import ctypes
import errno
import os
import resource
import signal
import subprocess
import time

import pytest
from commands import refused, snapshot
from host import (ALPHAFS, MIB, NOBODY, REPOSITORY, OrdinaryUser, alphafs, host_mount, is_mounted,
                  mount_table, require_fuse, run, shell, wait_until)


@pytest.mark.parametrize("arguments, cause, code", [
    (["--size", "lots"], "--size", 2),
    (["--size", "1M"], "too small", 1),
    (["--size", "15T"], "has space for", 1),
    (["--size", "4000T"], "too large", 1),
    (["--page-size", "5K"], "power of two", 2),
    (["--page-size", "4194308K"], "power of two", 2),
    (["--data", "missing/file"], "No such file", 1),
    (["--data", "."], "neither a regular file nor a block device", 1),
    (["--data", "/dev/no-such-disk"], "no device", 1),
    (["--image", "--size", "1M"], "too small", 1),
    (["--image", "--size", "15T"], "has space for", 1),
    (["--image", "--data", "file"], "--data goes with a directory", 2),
    (["--erase-size", "0"], "--erase-size", 2),
    (["--erase-size", "5000"], "multiple of 4K", 2),
    (["--sise", "1G"], "--sise", 2),
    (["--two\nlines"], "--two\\nlines", 2),
    (["--size", ""], "--size: the value is empty", 2),
    (["--size", "64M", "--data", ""], "--data: the value is empty", 2),
])
def test_a_refused_format_leaves_nothing(scratch, arguments, cause, code):
    refused("format", "volume", *arguments, cause=cause, code=code, cwd=scratch)
    assert not list(scratch.iterdir())


def test_format_destroys_nothing_without_force(volume, scratch):
    (scratch / "full").mkdir()
    (scratch / "full/letter").write_text("dear")
    before = snapshot(scratch)
    refused("format", volume.path, cause="already holds a volume")
    refused("format", scratch / "full", cause="not empty")
    refused("format", scratch / "full/letter", cause="holds data")
    refused("format", scratch / "full/letter", "--data", scratch / "new", cause="not a directory")
    for data in scratch / "full/letter", volume.path / "data":
        refused("format", scratch / "new", "--data", data, cause="--force erases")
    refused("mount", scratch / "full", volume.root, "--create", cause="not empty")
    assert snapshot(scratch) == before


def test_force_makes_an_empty_volume(mounted):
    (mounted / "old").write_text("old")
    mounted.umount()
    mounted.format("--force", "--page-size", "16K", size="96M").mount()
    assert not os.listdir(mounted.root)
    assert (mounted.path / "data").stat().st_size == 96 * MIB
    assert mounted.stats()["page_size"] == 16384


def test_a_file_size_limit_is_an_error_and_no_signal(scratch):
    refused("format", scratch / "volume", "--size", "64M", cause="File too large",
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (MIB, MIB)))
    assert not list(scratch.iterdir())


@pytest.mark.parametrize("foreground", [[], ["-f"]])
def test_mount_names_what_is_wrong(volume, scratch, foreground):
    require_fuse()
    (scratch / "file").touch()
    before = snapshot(volume.path / "data")
    for arguments, cause, code in [
        ([scratch / "missing", volume.root], "not an alphafs volume", 1),
        ([scratch, volume.root], "not an alphafs volume", 1),
        ([scratch / "file", volume.root], "not an alphafs volume", 1),
        ([volume.path, scratch / "missing"], "does not exist", 1),
        ([volume.path, scratch / "file"], "not a directory", 1),
        ([volume.path, scratch], "would hide", 1),
        ([volume.path, volume.path], "would hide", 1),
        ([volume.path / "data", volume.path], "would hide", 1),
        ([volume.path, volume.root, "-o", f"log={volume.root}/log"], "would hide", 1),
        ([volume.path, volume.root, "-o", f"log={volume.path}/data"], "into the volume", 1),
        ([volume.path, volume.root, "-o", f"log={scratch}/missing/log"], "the log", 1),
        ([volume.path, volume.root, "-o", "cach_size=8M"], "cache_size", 2),
        ([volume.path, volume.root, "-o", "policy=lur"], "lru", 2),
        ([volume.path, volume.root, "-o", "cache_size=1M", "-o", "alpha=256"], "alpha", 1),
        ([volume.path, volume.root, "--size", "1G"], "--create", 2),
        ([scratch / "new", volume.root, "--create", "-o", "cache_size=1M,alpha=256"], "alpha", 1),
    ]:
        refused("mount", *foreground, *arguments, cause=cause, code=code)
        assert not is_mounted(volume.root)
    assert not (scratch / "new").exists()
    assert snapshot(volume.path / "data") == before


def test_damage_is_refused_with_what_to_do_next(volume):
    require_fuse()
    volume.check_at_end = False
    with open(volume.path / "data", "r+b") as data:
        superblock = data.read(4096)
        data.write(bytes(128 * MIB - len(superblock)))
    for command in ["mount", volume.path, volume.root], ["info", volume.path]:
        refused(*command, cause="; restore a backup")
    refused("resize", volume.path, "--size", "256M", cause="; restore a backup")
    refused("check", volume.path, cause="; restore a backup", code=4)


def test_a_cause_with_advice_of_its_own_gets_no_more(volume):
    volume.check_at_end = False
    os.truncate(volume.path / "data", 8 * MIB)
    assert alphafs("info", volume.path, check=False).stderr.count("; ") == 1


@pytest.mark.parametrize("command, code", [("info", 1), ("probe", 1), ("check", 8)])
def test_results_that_cannot_be_printed_are_a_failure(volume, command, code):
    result = run("sh", "-c", '"$@" >/dev/full', "sh", ALPHAFS, command, volume.path, check=False)
    assert result.returncode == code and "cannot write to standard output" in result.stderr


def test_a_newer_format_is_refused(volume):
    require_fuse()
    volume.check_at_end = False
    xxh3 = ctypes.CDLL("libxxhash.so.0").XXH3_64bits
    xxh3.argtypes, xxh3.restype = (ctypes.c_char_p, ctypes.c_size_t), ctypes.c_uint64
    with open(volume.path / "data", "r+b") as data:
        block = data.read(4088)
        block = block[:8] + bytes([block[8] + 1]) + block[9:]  # The version follows the magic.
        os.pwrite(data.fileno(), block + xxh3(block, len(block)).to_bytes(8, "little"), 0)
    before = snapshot(volume.path)
    refused("mount", volume.path, volume.root, cause="newer")
    refused("info", volume.path, cause="newer")
    assert snapshot(volume.path) == before


def test_a_mounted_volume_is_refused_with_its_holder(mounted, new_volume):
    twin = new_volume()
    twin.check_at_end = False
    twin.path.mkdir()
    (twin.path / "data").symlink_to(mounted.path / "data")
    holder = f"process {mounted.daemon.pid}, which has it mounted at '{mounted.root}'"
    refused("mount", mounted.path, twin.root, cause=holder)
    refused("mount", twin.path, twin.root, "-o", "ro", cause=holder)
    refused("format", mounted.path, "--force", cause=holder)
    refused("resize", mounted.path, "--size", "1G", cause=holder)
    refused("info", mounted.path, cause=holder)


def test_a_busy_mount_point_is_refused(mounted, new_volume):
    refused("mount", new_volume().format().path, mounted.root, cause="already mounted")


def test_a_background_mount_takes_relative_paths_and_lets_go_of_its_caller(new_volume):
    require_fuse()
    volume = new_volume()
    directory = volume.path.parent
    # Capturing the output would never end if the daemon kept a pipe.
    shell(f"'{ALPHAFS}' mount volume mnt/ --create --size 64M -o log=the.log -o alpha=8 "
          "7>&1 8>inherited", cwd=directory)
    volume.adopt()
    process = f"/proc/{volume.daemon.pid}"
    assert os.readlink(f"{process}/cwd") == "/"
    assert os.getsid(volume.daemon.pid) != os.getsid(0)
    assert not any("inherited" in os.path.realpath(fd) for fd in os.scandir(f"{process}/fd"))
    assert mount_table()[volume.root][:2] == (str(volume.path), "fuse.alphafs")
    assert volume.stats()["cache.alpha"] == 8
    alphafs("umount", "mnt/", cwd=directory)
    assert volume.daemon.has_ended()
    volume.wait()
    assert "unmounted" in (directory / "the.log").read_text()


def test_create_keeps_an_existing_volume(mounted):
    (mounted / "file").write_text("kept")
    mounted.umount()
    alphafs("mount", mounted.path, mounted.root, "--create", "--size", "64M")
    assert (mounted.adopt() / "file").read_text() == "kept"


def test_messages_stay_out_of_the_volume_when_standard_streams_are_closed(volume):
    require_fuse()
    shell(f"'{ALPHAFS}' mount '{volume.path}' '{volume.root}' <&- >&- 2>&-")
    volume.adopt()
    assert {os.readlink(f"/proc/{volume.daemon.pid}/fd/{fd}") for fd in range(3)} == {"/dev/null"}


def test_odd_paths_and_names_can_be_mounted_and_unmounted(new_volume):
    require_fuse()
    volume = new_volume()
    volume.path = volume.path.with_name("v, ä\\040 #\t")
    volume.root = volume.root.rename(volume.root.with_name("m, ö\\040 #\n"))
    volume.format().mount_in_background()
    assert mount_table()[volume.root][0] == str(volume.path)
    volume.umount()
    volume.mount_in_background(fsname="disk", subtype="other")
    assert mount_table()[volume.root][:2] == ("disk", "fuse.other")
    alphafs("umount", volume.root)
    assert volume.daemon.has_ended()
    volume.wait()


def test_sigterm_flushes_and_unmounts(mounted):
    (mounted / "file").write_text("unsynced")
    mounted.daemon.signal(signal.SIGTERM)
    assert mounted.wait() == 0
    assert not is_mounted(mounted.root)
    assert (mounted.mount() / "file").read_text() == "unsynced"


def test_a_mount_waits_for_the_daemon_of_a_plain_unmount(volume, new_volume):
    other = new_volume().format()
    volume.mount(cache_size="64M")
    content = os.urandom(20 * MIB)
    (volume / "file").write_bytes(content)
    volume.daemon.signal(signal.SIGSTOP)
    run("fusermount3", "-uz", volume.root)
    other.mount()  # It is likely to be given the device number that has just become free.
    with subprocess.Popen([ALPHAFS, "mount", volume.path, volume.root]) as second:
        time.sleep(0.5)
        waited = second.poll() is None
        volume.daemon.signal(signal.SIGCONT)
    assert waited and second.returncode == 0 and volume.wait() == 0
    assert (volume.adopt() / "file").read_bytes() == content


def test_a_stale_mount_is_named_and_umount_clears_it(mounted):
    mounted.daemon.signal(signal.SIGKILL)
    mounted.wait()
    refused("mount", mounted.path, mounted.root, cause="'alphafs umount' clears it")
    assert "stale" in alphafs("umount", f"{mounted.root}/").stderr
    assert not is_mounted(mounted.root)
    mounted.mount()


def test_umount_refuses_what_is_not_an_alphafs_mount(scratch):
    refused("umount", scratch, cause="not mounted")
    refused("umount", scratch / "a/b", cause="No such file")
    with host_mount(scratch / "other", "-t", "tmpfs", "none") as other:
        refused("umount", other, cause="tmpfs")
        assert is_mounted(other)


def test_a_busy_mount_stays_unless_umount_is_lazy(mounted):
    with open(mounted / "file", "w") as file:
        refused("umount", mounted.root, cause="busy")
        assert "stays" in alphafs("umount", "--lazy", mounted.root).stderr
        assert not is_mounted(mounted.root)
        file.write("late")
    assert mounted.wait() == 0
    assert (mounted.mount() / "file").read_text() == "late"


def test_umount_does_not_wait_for_a_daemon_that_another_mount_needs(mounted, scratch):
    with host_mount(scratch / "bound", "--bind", mounted.root):
        assert "stays" in alphafs("umount", mounted.root).stderr
    assert mounted.wait() == 0


def test_umount_and_the_daemon_report_a_failed_flush(volume):
    volume.mount(commit=0, dirty_expire=0)
    (volume / "file").write_bytes(os.urandom(8192))
    resource.prlimit(volume.daemon.pid, resource.RLIMIT_FSIZE, (MIB, MIB))
    refused("umount", volume.root, cause="flushing it failed")
    assert not is_mounted(volume.root)
    assert volume.wait() == 1
    assert "File too large" in volume.log()


def test_reading_a_crashed_volume_writes_nothing(mounted):
    (mounted / "file").write_text("synced")
    run("sync", mounted.root)
    mounted.kill()
    before = snapshot(mounted.path)
    assert "not closed" in alphafs("info", mounted.path).stdout
    mounted.mount(ro=True, alpha="auto")
    assert (mounted / "file").read_text() == "synced"
    with pytest.raises(OSError) as failure:
        (mounted / "new").touch()
    assert failure.value.errno == errno.EROFS
    mounted.umount()
    assert snapshot(mounted.path) == before


def test_an_ordinary_user_needs_no_root(ordinary_user):
    user = ordinary_user
    user.shell("mkdir mnt")
    user.alphafs("mount", "volume", "mnt", "--create", "--size", "64M")
    user.shell("echo mine > mnt/file")
    busy = user.shell(f"cd mnt && ! {user.binary} umount ../mnt")
    assert "it is busy" in busy.stderr
    user.alphafs("umount", "mnt")
    assert "clean" in user.alphafs("info", "volume").stdout
    user.alphafs("mount", "volume", "mnt")
    assert user.shell("cat mnt/file; stat -c %u mnt").stdout.split() == ["mine", str(NOBODY)]

    user.shell("echo more > mnt/file")
    assert not user.run_as_root(ALPHAFS, "umount", user.home / "mnt").stderr
    user.alphafs("mount", "volume", "mnt")
    assert user.shell("cat mnt/file").stdout == "more\n"
    user.shell("kill -KILL $(sed -n 's/^pid //p' mnt/.alphafs/stats)")
    wait_until(lambda: user.run("stat", "-f", "mnt", check=False).returncode, "it is stale")
    assert "stale" in user.alphafs("umount", "mnt").stderr


def test_an_ordinary_user_is_told_what_is_forbidden(volume, ordinary_user):
    ordinary_user.shell("mkdir mnt")
    result = ordinary_user.alphafs("mount", volume.path, "mnt", check=False)
    assert result.returncode == 1 and "belongs to user 0" in result.stderr
    result = ordinary_user.alphafs("mount", "own", volume.root, "--create", "--size", "64M",
                                   check=False)
    assert result.returncode == 1 and result.stderr.count("\n") == 1
    assert "write access" in result.stderr


def test_no_access_to_dev_fuse_is_named(scratch, cleanup):
    user = OrdinaryUser(scratch, fuse_mode="0600")
    cleanup.callback(user.close)
    user.shell("mkdir mnt")
    result = user.alphafs("mount", "volume", "mnt", "--create", check=False)
    assert result.returncode == 1 and "/dev/fuse: Permission denied" in result.stderr
    assert not (user.home / "volume").exists()


def test_the_quickstart_can_be_run_again(volume):
    require_fuse()

    def quickstart():
        return run(REPOSITORY / "packaging/quickstart", volume.path.parent,
                   env={**os.environ, "ALPHAFS": str(ALPHAFS)}).stdout

    words = quickstart().split()
    volume.adopt()
    writes, bundles = int(words[words.index("page") - 1]), int(words[words.index("became") + 1])
    assert 0 < 10 * bundles < writes
    (volume / "file").write_text("kept")
    assert f"umount {volume.root}" in quickstart()
    assert os.listdir(volume.root) == ["file"]
