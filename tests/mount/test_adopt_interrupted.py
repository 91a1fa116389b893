"""Kills alphafs adopt and release at each step, with and without a power cut, and goes on."""

import itertools
import os

import pytest

from host import ALPHAFS
from machine import NOTE, plant

SIZE = ("--size", "32M")


def signalled(machine, call, number, *arguments, signal="KILL"):
    """Runs a command, which gets `signal` as it makes its `number`th system call named `call`."""
    return machine.root("strace", "-o", "/dev/null", "-e", f"trace={call}",
                        "-e", f"inject={call}:signal={signal}:when={number}",
                        ALPHAFS, *arguments, check=False)


def assert_whole_or_locked(machine, directory, picture):
    if (machine / directory / NOTE).exists():
        assert os.listdir(machine / directory) == [NOTE]
    else:
        assert machine.picture(directory) == picture


def interrupt_at_each(machine, command, call, ways, stride=1):
    """Takes the `ways` of going on in turn. Returns how many times the command was killed."""
    directory = machine.data / "app"
    picture = plant(machine, directory)
    before = machine.belongings()
    arguments = [command, directory, *SIZE] if command == "adopt" else [command, directory]
    for kills, way in enumerate(itertools.cycle(ways)):
        if command == "release":
            machine.adopt(directory, *SIZE)
        # What is written now is in only one of the copies, and tells a stale one.
        (machine / directory / "round").write_text(str(kills))
        machine.root("sync", directory / "round", directory)
        picture = machine.picture(directory)
        result = signalled(machine, call, 1 + kills * stride, *arguments)
        if result.returncode == 0:
            return kills
        assert result.returncode == -9, result
        assert_whole_or_locked(machine, directory, picture)

        if way == "power cut":
            assert machine.reboot(cut_power=True) == ""
        elif way == "adopt":
            machine.adopt(directory, *SIZE)
        else:
            result = machine.release(directory, check=False)
            assert result.returncode == 0 or "is not adopted" in result.stderr, result
        assert machine.picture(directory) == picture, (kills, way)
        if command == "adopt":
            result = machine.release(directory, check=False)
            assert result.returncode == 0 or "is not adopted" in result.stderr, result
            assert machine.picture(directory) == picture and machine.mounts() == {}
            assert machine.belongings() == before, (kills, way)


# Each change that lasts is followed by an fsync, so this stops after every one.
@pytest.mark.timeout(300)
@pytest.mark.parametrize("command", ["adopt", "release"])
def test_nothing_is_lost_at_any_flush(machine, command):
    assert interrupt_at_each(machine, command, "fsync", ["power cut", "adopt", "release"]) > 10


@pytest.mark.long
@pytest.mark.timeout(900)
@pytest.mark.parametrize("way", ["power cut", "adopt", "release"])
@pytest.mark.parametrize("call, stride", [("fsync", 1), ("wait4", 1), ("umount2", 1), ("mount", 1),
                                          ("clone3", 1), ("unlinkat", 7), ("fchownat", 7)])
@pytest.mark.parametrize("command", ["adopt", "release"])
def test_nothing_is_lost_at_any_step_in_any_way(machine, command, call, stride, way):
    assert interrupt_at_each(machine, command, call, [way], stride) > 0


def test_an_interrupt_takes_a_move_back(machine):
    directory = machine.data / "app"
    picture = plant(machine, directory)
    for command, mounted in ("adopt", False), ("release", True):
        before = machine.belongings()
        result = signalled(machine, "fchownat", 3, command, directory, signal="INT")
        assert (result.returncode, result.stderr) == (1, "alphafs: interrupted; nothing is lost\n")
        assert (directory in machine.mounts()) == mounted
        assert machine.picture(directory) == picture and machine.belongings() == before
        machine.root(ALPHAFS, command, directory)


@pytest.mark.parametrize("command", ["adopt", "release"])
@pytest.mark.parametrize("call, what", [("pwrite64:retval=1", "contents"),
                                        ("setxattr:retval=0", "extended attributes"),
                                        ("utimensat:retval=0", "modification time")])
def test_a_bad_copy_is_noticed_and_the_original_stays(machine, command, call, what):
    directory = machine.data / "app"
    picture = plant(machine, directory)
    if command == "release":
        machine.adopt(directory, *SIZE)
    # The call is skipped, and seems to have worked.
    result = machine.root("strace", "-o", "/dev/null", "-e", f"inject={call}:when=1+100",
                          ALPHAFS, command, directory, check=False)
    assert result.returncode == 1 and f"differs in its {what}" in result.stderr, result
    assert machine.picture(directory) == picture


def test_root_cannot_write_into_the_placeholder_while_it_is_not_immutable(machine):
    directory = machine.data / "app"
    picture = plant(machine, directory)
    # One of these calls comes between the exchange and the sealing.
    for number in itertools.count(1):
        assert signalled(machine, "fchmod", number, "adopt", directory, *SIZE).returncode == -9
        if (machine / directory / NOTE).exists():
            break
    assert "i" not in machine.root("lsattr", "-d", directory).stdout.split()[0]
    with pytest.raises(OSError, match="Read-only"):
        (machine / directory / "fresh.db").touch()
    machine.adopt(directory)
    assert machine.picture(directory) == picture


def test_an_original_that_has_changed_since_its_copy_is_not_removed(machine):
    directory = machine.data / "app"
    picture = plant(machine, directory)
    # The fifth program that it waits for is the one that mounts the volume in place.
    assert signalled(machine, "wait4", 5, "adopt", directory, "--no-boot").returncode == -9
    original, = (path for path in (machine / machine.data).glob(".alphafs-*") if path.is_dir())
    (original / "two words").write_text("newer")
    assert "app.alphafs-found" in machine.adopt(directory).stderr
    assert (machine / machine.data / "app.alphafs-found/two words").read_text() == "newer"
    assert machine.picture(directory) == picture


def test_a_move_in_the_boot_mounts_nothing_that_systemd_could_take_for_the_volume(machine):
    directory = machine.data / "app"
    plant(machine, directory)
    machine.adopt(directory, "--next-boot", *SIZE)
    assert signalled(machine, "mount", 1, "adopt", "--resume", directory).returncode == 0
    assert os.listdir(machine / directory) == [NOTE]
