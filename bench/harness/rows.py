"""Every row of the benchmark: its workload, device, contenders and targets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from . import applications, field, postgres, small_machine, studies, workloads
from .amplification import steady_state
from .devices import Medium
from .filesystems import FUSE_PEERS, PEERS
from .targets import Target, figure, over_best_fuse_peer, own_ratio, ratio
from .trial import Contender, Workload
from .units import GIB, KIB


@dataclass(frozen=True)
class Row:
    name: str
    title: str
    medium: Medium
    workload: Workload
    contenders: Sequence[Contender]
    targets: Sequence[Target]
    runs: int = 3
    volume_bytes: int = 4 * GIB


def _beside(*peers: str, options: str = "") -> list[Contender]:
    return [Contender("alphafs", "alphafs", options), *(Contender(peer, peer) for peer in peers)]


def _counted() -> list[Contender]:
    """Counts hardly vary, so the peers that no target names run once."""
    return _beside() + [Contender(peer, peer, once=peer != "ext4") for peer in PEERS]


def _speed(name: str, peer: str, least: float) -> Target:
    return Target(f"{name}, alphafs / {peer}", ratio(name, "alphafs", peer), least)


def _speed_in_fuse(name: str, least: float) -> Target:
    return Target(f"{name}, alphafs / best FUSE peer", over_best_fuse_peer(name), least)


def _fewer_requests(least: float) -> list[Target]:
    return [Target("requests, ext4 / alphafs", ratio("requests", "ext4", "alphafs"), least)]


_COMPARISON = [
    Row("requests-fsync", "8,192 random 4 KiB writes, one fsync", Medium.COUNTED,
        partial(workloads.scattered_requests, fdatasync_every=0), _counted(), _fewer_requests(40)),
    Row("requests-fdatasync", "8,192 random 4 KiB writes, fdatasync every 32", Medium.COUNTED,
        partial(workloads.scattered_requests, fdatasync_every=32), _counted(), _fewer_requests(6)),
    Row("requests-sqlite", "SQLite, 200 transactions of 50 updates", Medium.COUNTED,
        applications.sqlite_requests, _counted(), _fewer_requests(3)),
    Row("slow-4k", "Random 4 KiB O_DIRECT writes", Medium.SLOW,
        partial(workloads.random_writes, block=4 * KIB), _beside(*PEERS),
        [_speed("writes/s", "ext4", 18)]),
    Row("slow-128k", "Random 128 KiB O_DIRECT writes", Medium.SLOW,
        partial(workloads.random_writes, block=128 * KIB), _beside(*PEERS),
        [_speed("writes/s", "ext4", 2)]),
    Row("slow-sqlite", "SQLite, transactions of 50 updates", Medium.SLOW,
        applications.sqlite_speed, _beside(*PEERS), [_speed("transactions/s", "ext4", 3)]),
    Row("slow-pgbench", "pgbench, 4 clients", Medium.SLOW, postgres.pgbench,
        _beside("ext4", options="allow_other"),
        [_speed("transactions/s", "ext4", 1), _speed("transactions/s with checkpoint", "ext4", 1)]),
    Row("disk-4k", "Random 4 KiB O_DIRECT writes", Medium.DISK,
        partial(workloads.random_writes, block=4 * KIB), _beside(*PEERS, "ceiling"),
        [_speed("writes/s", "ext4", 1.2), _speed_in_fuse("writes/s", 2),
         _speed("writes/s", "ceiling", 0.8)]),
    Row("disk-fdatasync", "A 4 KiB write, then fdatasync", Medium.DISK, workloads.synced_writes,
        _beside(*PEERS, "ceiling"), [_speed_in_fuse("writes/s", 1.3)]),
    Row("sequential", "Sequential 1 MiB O_DIRECT writes and cold reads", Medium.DISK,
        workloads.sequential, _beside(*PEERS),
        [_speed("write MiB/s", "ext4", 0.7), _speed("cold read MiB/s", "ext4", 0.7)]),
    Row("read-after-random", "Sequential cold read of a file written at random", Medium.DISK,
        workloads.read_after_random_writes, _beside("ext4", options="cache_size=32M"),
        [Target("MiB/s, alphafs / ext4", ratio("MiB/s, written at random", "alphafs", "ext4"))]),
    Row("cached-read", "Random 4 KiB reads that hit the daemon's cache", Medium.DISK,
        workloads.cached_reads, _beside("ceiling"), [_speed("reads/s", "ceiling", 0.9)]),
    Row("cold-read", "Cold random 4 KiB reads", Medium.DISK, workloads.cold_reads,
        _beside("ext4", *FUSE_PEERS),
        [_speed_in_fuse("reads/s", 0.8),
         Target("reads/s, 4 jobs / 1 job", own_ratio("reads/s, 4 jobs", "reads/s"), 2,
                otherwise=Target("% CPU", figure("% CPU, 4 jobs"), 90))]),
    Row("unpack", "Unpacking /usr/include", Medium.DISK, applications.unpack, _beside(*PEERS),
        [Target("seconds, fuse2fs / alphafs", ratio("seconds", "fuse2fs", "alphafs"), 3)]),
]


def _times(*factors: int) -> list[Contender]:
    return [Contender(f"{factor}x", "alphafs", parameter=factor) for factor in factors]


def _alphas(page_size: int, cache_size: str, *alphas: int) -> list[Contender]:
    return [Contender(f"α={alpha}", "alphafs", f"cache_size={cache_size}", page_size, alpha)
            for alpha in alphas]


def _growth(most: float, *names: str) -> list[Target]:
    return [Target(f"{name}, 10x / 1x", ratio(name, "10x", "1x"), most=most) for name in names]


def _memory(name: str, gib: int, files: int) -> Row:
    return Row(name, f"Resident memory with {gib} GiB and {files:,} files", Medium.DISK,
               partial(studies.memory, data_bytes=gib * GIB, files=files),
               _beside(options="cache_size=256M"),
               [Target("peak / (1.15 × cache_size + 128 MiB)",
                       own_ratio("peak resident MiB", "allowed MiB"), most=1)],
               runs=1, volume_bytes=(gib * 3 // 2 + 2) * GIB)


_STUDIES = [
    Row("alpha-4k", "The 2009 paper's Figure 1 with 4 KiB pages, and α in between", Medium.SLOW,
        studies.paper_figure, _alphas(4 * KIB, "16M", 1, 4, 16, 64, 256, 1024),
        [Target("seconds, α=1 / α=1024", ratio("seconds", "α=1", "α=1024"))], runs=1),
    Row("alpha-128k", "The 2009 paper's Figure 1 with 128 KiB pages", Medium.SLOW,
        studies.paper_figure, _alphas(128 * KIB, "64M", 1, 4, 32),
        [Target("seconds, α=1 / α=32", ratio("seconds", "α=1", "α=32"))], runs=1),
    Row("compress", "Codecs, on C headers and on noise", Medium.COUNTED, studies.compression,
        [Contender(codec, "alphafs", f"compress={codec}") for codec in ("none", "lz4", "zstd")],
        [Target(f"{name}, {codec} / none", ratio(name, codec, "none"))
         for codec in ("lz4", "zstd")
         for name in ("text write MiB/s", "device bytes per text byte")]),
    Row("more-data", "Ten times the data", Medium.DISK, studies.more_data, _times(1, 10),
        _growth(1.5, "µs per cold read", "µs per write")),
    Row("more-files", "Ten times the files", Medium.DISK, studies.more_files, _times(1, 10),
        _growth(1.5, "µs per create", "µs per cold open and read")),
    Row("recovery", "Mounting after a crash under load", Medium.DISK, studies.recovery,
        _times(1, 10),
        [*(Target(f"seconds to mount, {size}", figure("seconds to mount, spread", size), most=2)
           for size in ("1x", "10x")),
         *_growth(1, "seconds to mount, same load", "seconds to mount, spread")]),
    _memory("memory", 1, 10_000),
]

# A small cache, so that the FTL sees the pattern that the row names and not what a cache leaves.
_FTL_OPTIONS = "compress=none,cache_size=32M"
_AGREEMENT = Target("the host's count / alphafs's",
                    own_ratio("by the host's counters", "write amplification"), 0.95, 1.05)


def _steady(name: str, title: str, workload: Workload, live: float, *targets: Target) -> Row:
    return Row(name, title, Medium.COUNTED, workload,
               [Contender("alphafs", "alphafs", _FTL_OPTIONS, parameter=live)],
               [*targets, _AGREEMENT], runs=1)


def _amplified(most: float) -> Target:
    return Target("write amplification", figure("write amplification"), most=most)


_AMPLIFICATION = [
    _steady("wa-uniform", "Uniform random 4 KiB writes, 80 % live",
            partial(steady_state, pattern="uniform"), 0.8, _amplified(3.2),
            Target("p99.9 latency, cleaning / not",
                   own_ratio("p99.9 µs, cleaning", "p99.9 µs, no cleaning"), most=10)),
    _steady("wa-skewed", "90 % of the writes to 10 % of the data, 80 % live",
            partial(steady_state, pattern="skewed"), 0.8, _amplified(2.2)),
    _steady("wa-sequential", "Sequential overwrite, 80 % live",
            partial(steady_state, pattern="sequential"), 0.8, _amplified(1.05)),
    _steady("wa-full", "Uniform random 4 KiB writes at 95 % of what df offers",
            partial(steady_state, pattern="uniform", share_of="space.capacity_bytes"), 0.95,
            Target("write amplification", figure("write amplification"))),
    Row("wa-curve", "Uniform random 4 KiB writes against fullness, on 2 GiB", Medium.COUNTED,
        partial(steady_state, pattern="uniform"),
        [Contender(f"{percent} %", "alphafs", _FTL_OPTIONS, parameter=percent / 100)
         for percent in (50, 60, 70, 80)], [], runs=1, volume_bytes=2 * GIB),
    Row("wa-unpack", "Device bytes for unpacking /usr/include with zstd", Medium.COUNTED,
        applications.unpack_bytes, _beside("ext4", options="compress=zstd"),
        [Target("bytes, alphafs / ext4", ratio("MiB written, settled", "alphafs", "ext4"),
                most=0.5)], runs=1),
]

_FIELD_VOLUME_BYTES = 2 * GIB


def _bytes(name: str, title: str, workload: Workload, *targets: Target, options: str = "") -> Row:
    return Row(name, title, Medium.COUNTED, workload, _beside("ext4", options=options), targets,
               runs=1, volume_bytes=_FIELD_VOLUME_BYTES)


def _fewer(least: float = -math.inf, name: str = "MiB") -> Target:
    return Target(f"{name}, ext4 / alphafs", ratio(name, "ext4", "alphafs"), least)


_FIELD = [
    _bytes("recorder-wal", "A sensor database, 1,000 commits with a write-ahead log",
           partial(field.recorder, wal=True, commits=1000), _fewer(4)),
    _bytes("recorder-rollback", "A sensor database, 400 commits with a rollback journal",
           partial(field.recorder, wal=False, commits=400), _fewer(3)),
    _bytes("log-fsync", "1,000 lines of a log, each synced", field.synced_log, _fewer(3)),
    _bytes("state-file", "A JSON file, replaced 100 times", field.state_file, _fewer(12)),
    _bytes("ring-files", "100 mapped round-robin files, updated 10 times", field.ring_files,
           Target("MiB", figure("MiB"), most=3.2), _fewer()),
    _bytes("random-sync", "8,192 random 4 KiB writes of noise, fdatasync every 32",
           field.random_sync,
           Target("MiB, alphafs / ext4", ratio("MiB", "alphafs", "ext4"), most=1.1)),
    _bytes("bytes-pgbench", "pgbench, 2,000 transactions", field.pgbench, _fewer(),
           options="allow_other"),
    _bytes("bytes-rrdtool", "rrdtool, 100 files updated 30 times", field.rrdtool, _fewer()),
    _bytes("bytes-journal", "A systemd journal, 100 batches of 50 entries", field.journal,
           _fewer()),
]

_FIELD_LONG = [
    Row("trickle", "100 bytes a second without fsync", Medium.COUNTED, field.trickle,
        [*_beside("ext4"), Contender("64 KiB pages", "alphafs", page_size=64 * KIB)],
        [Target(f"KiB/min, {label} / ext4", ratio("KiB/min", label, "ext4"), most=0.5)
         for label in ("alphafs", "64 KiB pages")], runs=1, volume_bytes=_FIELD_VOLUME_BYTES),
    Row("recorder-long", "The sensor database on an aged volume, 70 % full", Medium.COUNTED,
        field.long_recorder, _beside("ext4"),
        [_fewer(name="MiB per 1,000 commits"),
         Target("turns of the log", figure("turns of the log"), 1)],
        runs=1, volume_bytes=field.LONG_VOLUME_BYTES),
]


def _on_card(name: str, least: float = -math.inf) -> Row:
    """The row of _FIELD with this name, timed."""
    row = next(row for row in _FIELD if row.name == name)
    return replace(row, name=f"card-{name}", medium=Medium.CARD, runs=3,
                   targets=[_fewer(least, "seconds"), _fewer(name="seconds with unmount")])


_CARD = [
    _on_card("recorder-wal", 2.5),
    _on_card("recorder-rollback", 2),
    _on_card("log-fsync", 2),
    _on_card("state-file", 2),
    _on_card("ring-files"),
    replace(_on_card("random-sync"),
            contenders=[*_beside("ext4"), Contender("pages", "alphafs", "small_syncs=pages")],
            targets=[Target("seconds, pages / alphafs",
                            ratio("seconds", "pages", "alphafs"), 1),
                     _fewer(name="seconds")]),
]

_SMALL_MEMORY = "machine_memory=512M"


def _idle(name: str, title: str, used: bool) -> Row:
    types = ("fuse", "fuseblk")
    return Row(name, title, Medium.COUNTED, partial(small_machine.idle, used=used),
               [Contender(kind, "alphafs", f"mount_type={kind}") for kind in types],
               [Target(f"{what}, {kind}", figure(what, kind), most=most)
                for kind in types for what, most in (("wake-ups/s", 1), ("bytes written", 0))],
               runs=1, volume_bytes=_FIELD_VOLUME_BYTES)


_SMALL = [
    Row("memory-small", "Resident memory on a machine of 512 MiB, under many loads at once",
        Medium.DISK, small_machine.peak_memory, _beside(options=_SMALL_MEMORY),
        [Target("peak resident MiB", figure("peak resident MiB"), most=80),
         Target("segments cleaned", figure("segments cleaned"), 1)],
        runs=1, volume_bytes=2 * GIB),
    _idle("idle-fresh", "A mount that has not been used", used=False),
    _idle("idle-used", "A mount that has been used, with a file open and mapped", used=True),
    *(replace(row, name=f"small-{row.name}", title=f"{row.title}, on a machine of 512 MiB",
              contenders=_beside("ext4", options=_SMALL_MEMORY))
      for row in _FIELD[:5]),
]

_LARGE = [
    _memory("memory-large", 20, 1_000_000),
    Row("recovery-large", "Mounting after a crash, with ten times the data again", Medium.DISK,
        studies.recovery, _times(10, 100),
        [Target("seconds to mount, 100x", figure("seconds to mount, spread", "100x"), most=2),
         Target("seconds to mount, spread, 100x / 10x",
                ratio("seconds to mount, spread", "100x", "10x"), most=1)],
        runs=1, volume_bytes=32 * GIB),
]

GROUPS = {"comparison": _COMPARISON, "studies": _STUDIES, "amplification": _AMPLIFICATION,
          "field": _FIELD, "field-long": _FIELD_LONG, "card": _CARD, "small": _SMALL,
          "large": _LARGE}
ROWS = [row for group in GROUPS.values() for row in group]


def select(names: Sequence[str]) -> list[Row]:
    """The rows with these names or in these groups, in the order of ROWS."""
    wanted: set[str] = set()
    for name in names:
        matches = GROUPS.get(name) or [row for row in ROWS if row.name == name]
        if not matches:
            raise ValueError(f"no row or group is named '{name}'; --list shows them")
        wanted.update(row.name for row in matches)
    return [row for row in ROWS if row.name in wanted]
