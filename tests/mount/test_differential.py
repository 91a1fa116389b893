"""The same random operations on alphafs and on ext4 give the same results, errors and trees.

ALPHAFS_SEED moves every case to other seeds.
"""

import collections
import itertools
import os

import pytest

from host import KIB, Ext4
from operations import HANDLES, Player, random_operations
from trees import snapshot
from volume import MODES

POLICIES = ["lru", "fifo", "mark", "optmark", "adaptive"]
CODECS = ["none", "lz4", "zstd"]
PAGE_SIZES = [4 * KIB, 16 * KIB, 128 * KIB]
# Any two values of different options meet in some case.
CASES = [(policy, mode, CODECS[(i + j) % 3], PAGE_SIZES[(2 * i + j) % 3])
         for i, policy in enumerate(POLICIES) for j, mode in enumerate(MODES)]
FIRST_SEED = int(os.environ.get("ALPHAFS_SEED", 0)) * len(CASES)


def compare(subject, reference, operations, count):
    """Plays `count` operations on both, and returns how many of them succeeded."""
    players = Player(subject), Player(reference)
    recent = collections.deque(maxlen=30)
    successes = 0
    try:
        for operation in itertools.islice(operations, count):
            actual, expected = (player.play(*operation) for player in players)
            recent.append(f"{operation} -> {expected}")
            assert actual == expected, "\n".join(recent)
            successes += not isinstance(expected, str)
    finally:
        for player, handle in itertools.product(players, range(HANDLES)):
            player.close(handle)
    return successes


@pytest.mark.parametrize("laps", [
    3, pytest.param(30, marks=[pytest.mark.long, pytest.mark.timeout(1800)])])
@pytest.mark.parametrize("case", CASES, ids=lambda case: "-".join(map(str, case)))
def test_random_operations_have_the_same_outcome_as_on_ext4(new_volume, cleanup, scratch, case,
                                                            laps):
    policy, mode, codec, page_size = case
    seed = FIRST_SEED + CASES.index(case)
    ext4 = cleanup.enter_context(Ext4.mounted(scratch))
    volume = new_volume().format("--page-size", page_size, size="256M").mount(
        policy=policy, kernel_cache=mode, compress=codec, cache_size="2M", alpha=4, seed=seed,
        allow_other=True)
    for root in (volume.root, ext4.root):
        root.chmod(0o777)
    operations = random_operations(seed, page_size)
    for _ in range(laps):
        assert compare(volume.root, ext4.root, operations, 1000) > 250
        expected = snapshot(ext4.root)
        for _ in volume.now_and_after_remount():
            assert snapshot(volume.root) == expected
