"""The field rows: their programs, the card's model, and what is counted. Nothing mounts."""

import json
import os
import sqlite3
import zlib
from contextlib import closing
from types import SimpleNamespace

import pytest
from harness import card, field, field_jobs, rows
from harness.devices import Medium, Writes
from harness.runner import volume_size
from harness.units import GIB, MIB


def row(name):
    return rows.select([name])[0]


@pytest.fixture
def syncs(monkeypatch):
    """The size of the file at each sync, which is not passed on."""
    sizes = []
    for name in "fsync", "fdatasync":
        monkeypatch.setattr(os, name, lambda file: sizes.append(os.fstat(file.fileno()).st_size))
    return sizes


def fake_trial(medium):
    """Returns a trial whose every step writes one MiB, and the list of its steps."""
    steps = []

    def having(*names, **rest):
        return SimpleNamespace(**{name: lambda name=name: steps.append(name) for name in names},
                               **rest)

    device = having("remount_ext4", "flush_ext4", "unmount_ext4", medium=medium,
                    writes=lambda: Writes(len(steps), len(steps) * MIB))
    filesystem = having("mount", "unmount", "flush", format_bytes=7 * MIB)
    return SimpleNamespace(device=device, filesystem=filesystem), steps


def test_the_count_has_the_run_and_both_unmounts_and_nothing_before():
    trial, steps = fake_trial(Medium.COUNTED)
    sample = field.to_the_unmount(trial, lambda: steps.append("run") or 5.0)
    assert steps == ["unmount", "remount_ext4", "mount", "flush", "flush_ext4",
                     "run", "unmount", "unmount_ext4"]
    assert sample == {"MiB": 3, "requests": 3, "MiB to format": 7}


def test_the_card_reports_the_seconds_that_the_program_gives():
    assert field.to_the_unmount(fake_trial(Medium.CARD)[0], lambda: 5.0)["seconds"] == 5


def test_the_card_keeps_its_data_and_charges_for_each_request_and_byte(monkeypatch):
    waits = []
    monkeypatch.setattr(card.time, "sleep", waits.append)
    card.config("size", "8192")
    with card.open(False) as handle:
        card.pwrite(handle, b"abc", 4096, 0)
        back = bytearray(5)
        card.pread(handle, memoryview(back), 4095, 0)
        assert (card.get_size(handle), back) == (8192, b"\0abc\0")
    assert waits == [card.WRITE.seconds(3), card.READ.seconds(5)]
    assert card.Cost(2, 100).seconds(300) == 5


def test_a_row_on_the_card_runs_the_workload_whose_bytes_are_counted():
    for timed in rows.GROUPS["card"]:
        counted = row(timed.name.removeprefix("card-"))
        assert (timed.medium, counted.medium) == (Medium.CARD, Medium.COUNTED)
        assert (timed.workload, timed.volume_bytes) == (counted.workload, counted.volume_bytes)


@pytest.mark.parametrize("name, figure, ours, ext4", [
    ("recorder-wal", "MiB", 20, 80), ("state-file", "MiB", 2, 24), ("ring-files", "MiB", 3.2, 16),
    ("random-sync", "MiB", 11, 10), ("trickle", "KiB/min", 70, 140),
    ("card-recorder-wal", "seconds", 4, 10)])
def test_a_field_target_is_met_at_its_bound_and_not_beyond(name, figure, ours, ext4):
    verdicts = [row(name).targets[0].verdict({"alphafs": {figure: value}, "ext4": {figure: ext4}})
                for value in (ours, ours * 1.01)]
    assert verdicts == ["met", "not met"]


def test_shrinking_never_enlarges_a_small_volume():
    assert volume_size(row("recorder-long"), 8) == field.LONG_VOLUME_BYTES
    assert [volume_size(row("trickle"), shrink) for shrink in (1, 100)] == [2 * GIB, 768 * MIB]


@pytest.mark.parametrize("wal, mode", [(1, "wal"), (0, "delete")])
def test_the_recorder_adds_three_readings_a_commit(tmp_path, monkeypatch, wal, mode):
    monkeypatch.setattr(field_jobs, "HISTORY_ROWS", 10)
    field_jobs.make_history(tmp_path, wal)
    field_jobs.record(tmp_path, wal, 2)
    with closing(sqlite3.connect(tmp_path / "recorder.db")) as database:
        assert database.execute("SELECT count(*) FROM readings").fetchone() == (16,)
        assert database.execute("PRAGMA journal_mode").fetchone() == (mode,)


def test_each_line_of_the_log_is_synced(tmp_path, syncs):
    field_jobs.append_synced(tmp_path, 3)
    lines = (tmp_path / "log").read_bytes().splitlines(keepends=True)
    assert syncs == [len(b"".join(lines[:count])) for count in (1, 2, 3)]


def test_a_trickle_is_never_synced(tmp_path, syncs, monkeypatch):
    monkeypatch.setattr(field_jobs.time, "sleep", lambda seconds: None)
    field_jobs.trickle(tmp_path, 3)
    assert ((tmp_path / "log").stat().st_size, syncs) == (300, [])


def test_a_saved_state_is_synced_whole_and_differs_in_a_few_values(tmp_path, syncs):
    path = tmp_path / "state.json"
    field_jobs.make_state(tmp_path)
    before = json.loads(path.read_text())
    field_jobs.save_state(tmp_path, 1)
    after = json.loads(path.read_text())
    assert 10 <= sum(before[name] != after[name] for name in before) <= 20
    assert (list(tmp_path.iterdir()), syncs[1:]) == ([path], [path.stat().st_size])


def test_a_round_changes_four_slots_of_a_ring(tmp_path, monkeypatch):
    monkeypatch.setattr(field_jobs, "RINGS", 1)
    monkeypatch.setattr(field_jobs, "_sync_all", lambda root: None)
    field_jobs.make_rings(tmp_path)
    before = (tmp_path / "0.ring").read_bytes()
    field_jobs.update_rings(tmp_path, 1)
    after = (tmp_path / "0.ring").read_bytes()
    assert len({at // 8 for at, byte in enumerate(before) if after[at] != byte}) == 4


def test_scattered_writes_are_distinct_incompressible_and_synced_to_the_last(tmp_path, syncs):
    def pages():
        data = (tmp_path / "noise").read_bytes()
        return {data[at:][:4096] for at in range(0, len(data), 4096)}

    field_jobs.make_noise(tmp_path, MIB)
    before = pages()
    field_jobs.scatter(tmp_path, 70, 32)
    written = pages() - before
    assert (len(written), syncs[1:]) == (70, [MIB] * 3)
    assert len(zlib.compress(b"".join(written))) >= 70 * 4096
