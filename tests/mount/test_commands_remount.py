"""mount -o remount, and the options that the kernel and the daemon both keep."""

import os

import pytest
from commands import refused
from host import NOBODY, alphafs, bind_mount, mount_table, require_root, run

FLAGS = {"ro", "nosuid", "nodev", "noexec", "sync", "dirsync", "noatime", "relatime", "nodiratime"}


def kernel_flags(volume):
    return FLAGS & set(mount_table()[volume.root][2])


def in_force(volume):
    return set((volume / ".alphafs/control").read_text().split())


@pytest.fixture
def remount(helpers):
    """Calls the helper as mount(8) does: with the mount table's options, then the new ones."""
    require_root()

    def call(volume, *added, without=(), at=None, **options):
        kept = [flag for flag in mount_table()[at or volume.root][2] if flag not in without]
        return run(helpers / "mount.alphafs", volume.path, at or volume.root,
                   "-o", ",".join([*kept, "remount", *added]), **options)

    return call


@pytest.mark.parametrize("options", [
    "sync", "dirsync", "noexec", "noatime", "strictatime", "nodiratime", "suid,dev", "allow_root",
    "sync,dirsync,strictatime,nodiratime,noexec"])
def test_a_remount_keeps_every_flag(volume, remount, options):
    volume.mount(**dict.fromkeys(options.split(","), True))
    flags, settings = kernel_flags(volume), in_force(volume)
    assert ("relatime" in flags) == ("relatime=on" in settings)
    assert ("nodiratime" in flags) == ("diratime=off" in settings)
    assert not remount(volume, "cache_size=16M").stderr
    remount(volume, "ro")
    assert kernel_flags(volume) == flags | {"ro"}
    remount(volume, "rw")
    assert kernel_flags(volume) == flags
    assert in_force(volume) ^ settings == {"cache_size=8M", "cache_size=16M"}


def test_a_remount_changes_the_kernel_and_the_daemon_alike(mounted, remount):
    for added, without, flags, settings in [
        (["sync"], [], {"sync", "relatime"}, {"sync=on"}),
        ([], ["sync"], {"relatime"}, {"sync=off"}),  # This is how mount(8) passes on async.
        (["sync=on", "noatime"], [], {"sync", "noatime"}, {"sync=on", "noatime=on"}),
        (["async", "strictatime"], [], set(), {"sync=off", "strictatime=on"}),
        (["relatime", "nodiratime"], [], {"relatime", "nodiratime"}, {"diratime=off"}),
        # The kernel lets no filesystem change dirsync, so the daemon does it alone.
        (["dirsync", "exec=off"], ["nodiratime"], {"relatime", "noexec"}, {"dirsync=on"}),
        ([], [], {"relatime", "noexec"}, {"dirsync=on", "diratime=on"}),
    ]:
        remount(mounted, *added, without=without)
        assert kernel_flags(mounted) == flags | {"nosuid", "nodev"}
        assert settings <= in_force(mounted)


@pytest.mark.parametrize("from_the_start", [True, False])
def test_writes_are_durable_after_a_remount_with_sync(volume, remount, mode, from_the_start):
    volume.mount(kernel_cache=mode, sync=from_the_start, commit=0, dirty_expire=0)
    remount(volume, "alpha=8" if from_the_start else "sync")
    (volume / "file").write_text("acknowledged")
    assert (volume.crash_and_mount() / "file").read_text() == "acknowledged"


@pytest.mark.parametrize("option", ["sync", "dirsync"])
def test_names_are_durable_after_a_remount_with(volume, remount, option):
    remount(volume.mount(commit=0), option)
    (volume / "directory").mkdir()
    assert (volume.crash_and_mount() / "directory").is_dir()


def test_nothing_is_flushed_after_a_remount_with_async(volume, remount):
    remount(volume.mount(sync=True, commit=0, dirty_expire=0), "async")
    before = volume.stats()["ftl.device_bytes"]
    (volume / "file").write_text("text")
    assert volume.stats()["ftl.device_bytes"] == before


def test_access_times_follow_a_remount(volume, remount):
    def reading_changes_atime():
        before = (volume / "file").stat().st_atime_ns
        (volume / "file").read_text()
        return int(run("stat", "--cached=never", "-c", "%.9X", volume / "file")
                   .stdout.replace(".", "")) != before

    (volume.mount(kernel_cache="off", noatime=True) / "file").write_text("text")
    os.utime(volume / "file", (1, 2))
    assert not reading_changes_atime()
    remount(volume, "relatime", "ro")
    assert not reading_changes_atime()
    remount(volume, "rw")
    assert reading_changes_atime()


def test_a_refused_remount_changes_nothing(mounted, remount):
    before = kernel_flags(mounted), in_force(mounted)
    with open(mounted / "file", "w"):
        for added, cause in [(["ro", "alpha=8"], "busy"), (["policy=lur"], "lru"),
                             (["alpha=5000"], "must be below"), (["trace=/"], "its log")]:
            result = remount(mounted, "sync", "noexec", *added, check=False)
            assert result.returncode == 32 and cause in result.stderr
            assert (kernel_flags(mounted), in_force(mounted)) == before


def test_a_remount_says_what_it_cannot_change(mounted, remount):
    said = remount(mounted, "kernel_cache=off", "alhpa=8", "nofail", "alpha=4", "ro").stderr
    assert "'kernel_cache=off'" in said and "'alhpa'" in said and said.count("\n") == 2
    assert mounted.stats()["cache.alpha"] == 4
    assert "'alpha=2': the mount is read-only" in remount(mounted, "alpha=2").stderr


def test_remounting_a_bind_mount_changes_sync_for_the_filesystem(mounted, remount, scratch):
    (mounted / "directory").mkdir()
    with bind_mount(mounted / "directory", scratch / "bound") as bound:
        remount(mounted, "sync", "noexec", "noatime", at=bound)
        assert "noexec" in mount_table()[bound][2]
    assert kernel_flags(mounted) == {"sync", "nosuid", "nodev", "relatime"}
    assert {"sync=on", "relatime=on"} <= in_force(mounted)


def test_set_tells_the_kernel_too(volume):
    require_root()
    volume.mount(noexec=True)
    alphafs("set", volume.root, "sync", "noatime")
    assert kernel_flags(volume) == {"sync", "noatime", "nosuid", "nodev", "noexec"}
    alphafs("set", volume.root, "async", "atime")
    assert kernel_flags(volume) == {"relatime", "nosuid", "nodev", "noexec"}
    refused("set", volume.root, "sync", "trace=/", cause="not a regular file")
    assert "sync" not in kernel_flags(volume)


def test_a_user_changes_what_the_daemon_does_alone(ordinary_user):
    user = ordinary_user
    user.shell("mkdir mnt")
    user.alphafs("mount", "volume", "mnt", "--create", "--size", "32M")
    user.alphafs("set", "mnt", "dirsync", "noatime")
    result = user.alphafs("set", "mnt", "sync", check=False)
    assert result.returncode == 1 and "only root" in result.stderr
    settings = user.shell("cat mnt/.alphafs/control").stdout.split()
    assert {"dirsync=on", "noatime=on", "sync=off"} <= set(settings)
    user.alphafs("umount", "mnt")


def test_a_users_mount_stays_nosuid_unless_root_says_otherwise(ordinary_user, helpers, scratch):
    user = ordinary_user
    (scratch / "fuse.conf").write_text("user_allow_other\n")
    user.run_as_root("mount", "--bind", scratch / "fuse.conf", "/etc/fuse.conf")
    user.shell("mkdir mnt")
    user.alphafs("mount", "volume", "mnt", "--create", "--size", "32M", "-o", "allow_other")
    user.run_as_root(helpers / "mount.alphafs", "none", user.home / "mnt", "-o", "remount,noexec")
    flags = user.run("findmnt", "-no", "OPTIONS", "mnt").stdout.split(",")
    assert {"nosuid", "nodev", "noexec", f"user_id={NOBODY}"} <= set(flags)
    user.alphafs("umount", "mnt")
