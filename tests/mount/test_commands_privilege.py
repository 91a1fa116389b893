"""What an ordinary user leaves on a path cannot turn a command of root's against other files."""

import os
import re
import shutil
import subprocess

import pytest
from commands import refused, snapshot
from host import (ALPHAFS, MIB, NOBODY, alphafs, as_user, bind_mount, host_mount, is_mounted,
                  require_fuse, require_root, run)

SIM = ["sim", "--generate", "loop:pages=10,requests=100", "--pages", 8, "--alpha", 2, "--report"]


def give(path):
    run("chown", "-hR", f"{NOBODY}:{NOBODY}", path)
    return path


def users_link(path, target):
    path.symlink_to(target)
    return give(path)


@pytest.fixture
def home(scratch):
    """The ordinary user's directory."""
    require_root()
    require_fuse()
    (scratch / "user").mkdir()
    return give(scratch / "user")


@pytest.fixture
def roots(scratch):
    """Root's directory with an empty file, neither of which may change."""
    directory = scratch / "roots"
    directory.mkdir()
    (directory / "file").touch()
    before = snapshot(directory), directory.stat().st_mode, (directory / "file").stat().st_mode
    yield directory
    assert (snapshot(directory), directory.stat().st_mode,
            (directory / "file").stat().st_mode) == before


@pytest.fixture(params=["file", "missing", "directory", "chain", "sticky", "hard link"])
def trap(request, scratch, home, roots):
    """A path that the user has pointed at root's files, and what a refusal says of it."""
    path = home / "out"
    if request.param == "hard link":
        path.hardlink_to(roots / "file")
        return path, "is a hard link"
    if request.param == "directory":
        path = users_link(path, roots) / "new"
    elif request.param == "chain":
        (scratch / "roots-link").symlink_to(roots / "file")
        users_link(path, "../roots-link")
    elif request.param == "sticky":
        (scratch / "tmp").mkdir()
        (scratch / "tmp").chmod(0o1777)
        path = users_link(scratch / "tmp/out", roots / "file")
    else:
        users_link(path, roots / request.param)
    return path, f"is a symbolic link of user {NOBODY}"


def test_no_output_of_root_follows_a_users_link(trap, volume, scratch):
    path, cause = trap
    # A dangling link is no trace file for anyone, nor a place for data.
    dangles = path.is_symlink() and not path.exists()
    refused("mount", volume.path, volume.root, "-o", f"log={path}", cause=cause)
    refused("mount", volume.path, volume.root, "-o", f"trace={path}",
            cause="not a regular file" if dangles else cause)
    refused("format", scratch / "new", "--size", "32M", "--force", "--data", path, cause=cause)
    refused("format", path, "--size", "32M", "--force", "--image", cause=cause)
    result = alphafs(*SIM, path, check=False)
    assert result.returncode == 1 and cause in result.stderr
    volume.mount()
    refused("set", volume.root, f"trace={path}", cause="not a regular file" if dangles else cause)
    with pytest.raises(OSError):
        volume.control(f"trace={path}")


def test_a_users_fifo_neither_gets_roots_output_nor_holds_root_up(home, volume):
    os.mkfifo(home / "fifo")
    give(home / "fifo")
    result = alphafs(*SIM, home / "fifo", check=False, timeout=20)
    assert result.returncode == 1 and "is a FIFO" in result.stderr
    with open(home / "fifo", "r+b", buffering=0):
        refused("mount", volume.path, volume.root, "-o", f"log={home}/fifo", cause="is a FIFO")


def test_a_users_link_leads_no_command_into_roots_directory(home, roots, volume):
    link = users_link(home / "link", roots)
    for command in [["format", link, "--force", "--size", "32M"], ["probe", link],
                    ["format", link / "new", "--size", "32M"]]:
        refused(*command, cause="is a symbolic link of user")
    with host_mount(home.with_name("other"), "-t", "tmpfs", "-o", "mode=755", "none") as other:
        refused("mount", volume.path, users_link(home / "mnt", other), cause="symbolic link")


def test_a_users_link_turns_no_command_against_roots_mount(home, mounted):
    link = users_link(home / "mnt", mounted.root)
    for command in [["umount", link], ["set", link, "alpha=8"],
                    ["mount", "none", link, "-o", "remount,ro"]]:
        refused(*command, cause="is a symbolic link of user")
    (mounted / "file").touch()
    assert mounted.stats()["cache.alpha"] != 8


@pytest.mark.parametrize("kind, linked", [
    ("volume", ["data"]), ("volume", []), ("format1", ["data", "map"]), ("format1", ["data"]),
    ("format1", ["map"])])
def test_a_users_volume_cannot_stand_for_roots(request, home, kind, linked):
    volume = request.getfixturevalue(kind)
    fake = home / "volume"
    if linked:
        give(shutil.copytree(volume.path, fake))
    else:
        users_link(fake, volume.path)
    for name in linked:
        run("rm", "-r", fake / name)
        users_link(fake / name, volume.path / name)
    before = snapshot(volume.path)
    cause = "is a symbolic link of user"
    refused("resize", fake, "--size", "160M", cause=cause)
    refused("check", "--repair", fake, cause=cause, code=8)
    refused("info", fake, cause=cause)
    refused("label", fake, "name", cause=cause)
    refused("mount", fake, volume.root, cause=cause)
    assert snapshot(volume.path) == before


def test_format_leaves_alone_what_a_user_has_linked_into_its_directory(home, roots, volume):
    before = snapshot(volume.path)
    users_link(home / "format-in-progress", volume.path)
    refused("format", home, "--size", "32M", cause="no part of a volume")
    assert snapshot(volume.path) == before

    (home / "format-in-progress").unlink()
    (home / "data").hardlink_to(roots / "file")
    refused("format", home, "--size", "32M", "--force", cause="is a hard link")


def coming_files(volume):
    """The names that RocksDB is about to use."""
    last = max(int(number) for name in os.listdir(volume.path / "map")
               for number in re.findall(r"\d+", name))
    return [volume.path / "map" / pattern.format(number) for number in range(last + 1, last + 20)
            for pattern in ["{:06}.sst", "{:06}.dbtmp", "MANIFEST-{:06}"]]


@pytest.mark.parametrize("kind", ["symbolic link", "hard link", "FIFO"])
def test_a_map_with_a_users_trap_in_it_is_refused(home, roots, format1, kind):
    give(format1.path)
    format1.check_at_end = False
    for path in coming_files(format1):
        if kind == "FIFO":
            os.mkfifo(path)
        elif kind == "hard link":
            path.hardlink_to(roots / "file")
        else:
            users_link(path, roots / "file")
    refused("resize", format1.path, "--size", "160M", timeout=20,
            cause="not a regular file" if kind == "FIFO" else kind)


def test_a_link_put_into_the_map_of_a_live_mount_is_not_followed(home, roots, format1):
    give(format1.path)
    format1.mount()
    for path in coming_files(format1):
        users_link(path, roots / "file")
    (format1 / "file").write_text("text")
    alphafs("set", format1.root, "flush", check=False)
    format1.kill()
    for path in format1.path.glob("map/*"):
        if path.is_symlink():
            path.unlink()


def test_renaming_a_mounted_volume_does_not_redirect_its_map(home, roots, new_volume):
    volume = new_volume()
    volume.path = home / "volume"
    volume.format_1().mount()
    volume.path = volume.path.rename(home / "moved")
    (home / "volume").mkdir()
    users_link(give(home / "volume") / "map", roots)
    (volume / "file").write_text("kept")
    volume.control("flush")
    assert (volume.remount() / "file").read_text() == "kept"


def test_root_still_follows_its_own_links_and_a_users_to_that_users_files(home, new_volume):
    volume = new_volume()
    (home / "disk").mkdir()
    volume.path = users_link(home / "link", give(home / "disk")) / "volume"
    volume.format("--data", home / "image")
    give(home)
    volume.mount(log=users_link(home / "log", "real.log"))
    (volume / "file").write_bytes(os.urandom(MIB))
    volume.umount()
    assert "unmounted" in (home / "real.log").read_text()
    alphafs("resize", volume.path, "--size", "160M")

    other = new_volume()
    other.path = home / "roots"
    other.format("--data", home.with_name("image")).mount()
    assert (other.path / "data").is_symlink()


def test_a_users_link_may_lead_through_roots_directory_to_that_users_own(home, new_volume):
    (home.with_name("disk") / "users").mkdir(parents=True)
    give(home.with_name("disk") / "users")
    volume = new_volume()
    volume.path = users_link(home / "disk", home.with_name("disk")) / "users/volume"
    (volume.format().mount() / "file").touch()


def test_a_link_that_served_for_mounting_serves_for_the_other_commands(home, volume):
    link = users_link(home / "mnt", give(volume.root))
    alphafs("mount", volume.path, link)
    volume.adopt()
    alphafs("set", link, "alpha=8")
    alphafs("mount", "none", link, "-o", "remount,noexec")
    assert volume.stats()["cache.alpha"] == 8
    alphafs("umount", link)
    assert not is_mounted(volume.root)
    volume.wait()


def test_an_error_in_a_users_map_names_the_file(home, format1):
    format1.check_at_end = False
    manifest, = give(format1.path).glob("map/MANIFEST-*")
    manifest.unlink()
    refused("mount", format1.path, format1.root, cause=str(manifest))


def test_standard_streams_serve_as_files_even_if_they_are_a_users(home, volume):
    reader, writer = os.pipe()
    os.fchown(writer, NOBODY, NOBODY)  # As under sudo.
    with open(reader) as pipe:
        subprocess.run([ALPHAFS, "mount", volume.path, volume.root, "-o", "log=/dev/stderr"],
                       stderr=writer, check=True, timeout=60)
        os.close(writer)
        volume.adopt().umount()
        assert "unmounted" in pipe.read()
    assert "<html" in alphafs(*SIM, "/dev/stdout").stdout


def test_a_directory_that_looks_like_the_control_directory_is_not_used(volume, scratch, roots):
    volume.mount(allow_other=True)
    (volume / "home").mkdir()
    fake = give(volume / "home") / ".alphafs"

    def imitate():
        fake.mkdir()
        (fake / "stats").write_text("pid 1\npage_size 4096\nhealth ok\n")
        (fake / "stats.json").write_text("forged")
        (fake / "control").symlink_to(roots / "file")

    as_user(NOBODY, imitate)
    with bind_mount(volume / "home", scratch / "bound") as bound:
        alphafs("set", bound, "alpha=8")
        assert volume.stats()["cache.alpha"] == 8
        assert "forged" not in alphafs("stats", bound, "--json").stdout
        alphafs("umount", volume.root)
        for command in ["set", bound, "flush"], ["stats", bound], ["top", bound, "-n", 1]:
            refused(*command, cause="a bind mount of a part")
        (bound / ".alphafs/stats").unlink()
        os.mkfifo(bound / ".alphafs/stats")
        alphafs("umount", bound, timeout=20)
        assert not is_mounted(bound)
    assert volume.wait() == 0
