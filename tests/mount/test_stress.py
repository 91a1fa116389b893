"""Many processes at once, on a volume and a cache small enough to keep every thread busy."""

import itertools
import os
import random
import struct
import time
from errno import EEXIST, EINVAL, EISDIR, ENOENT, ENOTDIR, ENOTEMPTY, EPERM

import pytest

from host import MIB, Child, shell, wait_until
from syscalls import (EXCHANGE, PAGE, PUNCH_HOLE, fallocate, free_bytes, opened, renameat2,
                      used_inodes)
from trees import assert_content, snapshot

SHARED_PAGES = 2048
WRITERS = 2


def stamped(page, version):
    return struct.pack("<II", page, version) * (PAGE // 8)


def own_a_file(path, rng, running):
    """Changes a file that nobody else does, so that every read can be checked."""
    model = bytearray()
    with opened(path) as fd:
        while running():
            offset, length = rng.randrange(2 * MIB), rng.randrange(1, 20 * PAGE)
            choice = rng.random()
            if choice < 0.55:
                data = rng.randbytes(length)
                os.pwrite(fd, data, offset)
                model = model.ljust(offset, b"\0")
                model[offset:offset + length] = data
            elif choice < 0.85:
                assert os.pread(fd, length, offset) == model[offset:offset + length]
            elif choice < 0.90:
                fallocate(fd, PUNCH_HOLE, offset, length)
                model[offset:offset + length] = bytes(len(model[offset:offset + length]))
            elif choice < 0.92:
                os.ftruncate(fd, offset)
                model = model[:offset].ljust(offset, b"\0")
            else:
                os.fsync(fd)
    return model


def share_a_file(path, writer, rng, running):
    """Writes every WRITERS-th page. Anyone's page must be in its place and never go back."""
    versions = [0] * SHARED_PAGES
    with opened(path) as fd:
        while running():
            page = rng.randrange(SHARED_PAGES)
            data = os.pread(fd, PAGE, page * PAGE)
            where, version = struct.unpack_from("<II", data)
            assert where == page and version >= versions[page]
            versions[page] = version
            if page % WRITERS == writer:
                assert data == stamped(page, versions[page])
                versions[page] += 1
                os.pwrite(fd, stamped(page, versions[page]), page * PAGE)
    return versions


def fight_over_names(root, rng, running):
    def path():
        return root.joinpath(*rng.choices("ab", k=rng.randrange(1, 4)))

    def use(file):
        with opened(file) as fd:
            os.pwrite(fd, b"x" * 5000, rng.randrange(5000))
            os.setxattr(fd, "user.a", b"x")
            os.pread(fd, PAGE, 0)
            os.ftruncate(fd, rng.randrange(5000))

    actions = [lambda: use(path()), lambda: os.mkdir(path()), lambda: os.rmdir(path()),
               lambda: os.unlink(path()), lambda: os.link(path(), path()),
               lambda: os.rename(path(), path()), lambda: renameat2(path(), path(), EXCHANGE),
               lambda: [entry.stat() for entry in list(os.scandir(path().parent))]]
    while running():
        try:
            rng.choice(actions)()
        except OSError as error:
            if error.errno not in (EEXIST, EINVAL, EISDIR, ENOENT, ENOTDIR, ENOTEMPTY, EPERM):
                raise


def meddle(volume, running):
    commands = ["flush", "policy=mark", "clean", "compress=lz4", "drop_cache", "cache_size=4M",
                "policy=optmark", "alpha=64", "compress=none", "policy=lru", "cache_size=1M"]
    for command in itertools.takewhile(lambda _: running(), itertools.cycle(commands)):
        volume.control(command)
        volume.stats()
        time.sleep(0.1)


@pytest.mark.parametrize("seconds", [
    4, pytest.param(60, marks=[pytest.mark.long, pytest.mark.timeout(300)])])
def test_concurrent_users_each_see_what_they_should(new_volume, mode, seconds):
    volume = new_volume().format(size="48M").mount(kernel_cache=mode, cache_size="1M", alpha=16,
                                                   commit=1, dirty_expire=1)
    empty = free_bytes(volume.root), used_inodes(volume.root)
    (volume / "names").mkdir()
    (volume / "shared").write_bytes(b"".join(stamped(page, 0) for page in range(SHARED_PAGES)))
    end = time.monotonic() + seconds
    seeds = map(random.Random, itertools.count())

    def start(function, *arguments):
        rng = next(seeds)
        return Child(lambda: function(*arguments, rng, lambda: time.monotonic() < end))

    owners = {name: start(own_a_file, volume / name) for name in ("first", "second")}
    sharers = [start(share_a_file, volume / "shared", writer) for writer in range(WRITERS)]
    others = [start(fight_over_names, volume / "names") for _ in range(3)]
    meddle(volume, lambda: time.monotonic() < end)
    models = {name: child.result() for name, child in owners.items()}
    versions = [child.result() for child in sharers]
    models["shared"] = b"".join(stamped(page, versions[page % WRITERS][page])
                                for page in range(SHARED_PAGES))
    for child in others:
        child.result()

    tree = snapshot(volume / "names")
    for _ in volume.now_and_after_remount():
        assert snapshot(volume / "names") == tree
        for name, model in models.items():
            assert_content(volume / name, model)
    shell("rm -r *", cwd=volume.root)
    wait_until(lambda: (free_bytes(volume.root), used_inodes(volume.root)) == empty,
               "the space is back")
