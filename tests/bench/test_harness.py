"""The parts of the benchmark that decide what is reported. Nothing here mounts or times."""

import json
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import pytest
from harness import arguments, charts, fio, report, rows
from harness.alphafs import Stats, join_options, parse_options
from harness.amplification import amplification, greedy_amplification
from harness.devices import Writes
from harness.mounts import mountpoints
from harness.process import Failure, Process, run
from harness.results import Cell, Invocation, Results
from harness.runner import interleave
from harness.svg import round_ticks
from harness.units import parse_size


def results_of(row, figure, **runs):
    results = Results({key: Invocation("bench/run", "a machine", "1.0", shrink)
                       for key, shrink in (("first", 1), ("second", 1), ("shrunk", 8))})
    for label, values in runs.items():
        results.put(row, label, Cell("first", samples=[{figure: value} for value in values]))
    return results


def verdicts(name, medians):
    return [target.verdict(medians) for target in rows.select([name])[0].targets]


@pytest.mark.parametrize("ours, verdict", [(100, "met"), (101, "not met")])
def test_a_target_is_met_at_its_bound_and_not_beyond(ours, verdict):
    medians = {"alphafs": {"requests": ours}, "ext4": {"requests": 4000}}
    assert verdicts("requests-fsync", medians) == [verdict]


def test_the_best_fuse_peer_is_the_faster_and_needs_both():
    medians = {"alphafs": {"writes/s": 130}, "fuse2fs": {"writes/s": 50}}
    assert verdicts("disk-fdatasync", medians) == ["not measured"]
    assert verdicts("disk-fdatasync", {**medians, "ntfs-3g": {"writes/s": 101}}) == ["not met"]
    assert verdicts("disk-fdatasync", {**medians, "ntfs-3g": {"writes/s": 99}}) == ["met"]


@pytest.mark.parametrize("four, cpu, verdict",
                         [(200, 50, "met"), (150, 95, "met by % CPU"), (150, 50, "not met")])
def test_four_readers_must_double_the_rate_or_fill_the_cpu(four, cpu, verdict):
    medians = {"alphafs": {"reads/s": 100, "reads/s, 4 jobs": four, "% CPU, 4 jobs": cpu}}
    assert verdicts("cold-read", medians)[1] == verdict


def test_the_table_gives_medians_spread_and_the_ratio_beside_its_target():
    results = results_of("requests-fsync", "requests", alphafs=[90, 50, 60], ext4=[7440] * 3)
    text = " ".join(report.document(results).split())
    assert "| alphafs | 60 (50–90) | 3 |" in text
    assert "| ext4 | 7,440 | 3 |" in text
    assert "| requests-fsync | requests, ext4 / alphafs | 124 | ≥ 40 | met |" in text


def test_a_contender_that_failed_once_has_no_figure_and_its_error_stays_text():
    results = results_of("requests-fsync", "requests", ext4=[7440])
    results.put("requests-fsync", "alphafs", Cell("first", "", [{"requests": 1}], "a|b\n<i>"))
    text = report.document(results)
    assert "not measured" in text
    assert r"alphafs failed: a\|b \<i\>" in text


def test_a_later_invocation_replaces_only_what_it_measured(tmp_path):
    results_of("slow-4k", "writes/s", alphafs=[1], ext4=[2]).save(tmp_path / "results.json")
    results = Results.load(tmp_path / "results.json")
    results.put("slow-4k", "alphafs", Cell("second", samples=[{"writes/s": 40}]))
    assert results.medians("slow-4k") == {"alphafs": {"writes/s": 40}, "ext4": {"writes/s": 2}}
    assert "slow-4k; separate invocations" in report.document(results)


def test_shrunk_figures_are_marked_and_never_compared_with_full_ones():
    results = results_of("slow-4k", "writes/s", ext4=[2])
    results.put("slow-4k", "alphafs", Cell("shrunk", samples=[{"writes/s": 40}]))
    assert list(results.medians("slow-4k")) == ["alphafs"]
    assert "slow-4k; sizes / 8" in report.document(results)


@pytest.mark.parametrize("content", ["", "[]", '{"invocations": {}, "rows": {"a": {"b": 1}}}'])
def test_a_foreign_results_file_is_refused(tmp_path, content):
    (tmp_path / "results.json").write_text(content)
    with pytest.raises(Failure, match="does not hold results"):
        Results.load(tmp_path / "results.json")


def test_bars_are_in_proportion_and_charts_without_figures_are_left_out(tmp_path):
    charts.draw(results_of("slow-4k", "writes/s", alphafs=[4000], ext4=[1000]), tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["headline.svg"]
    bars = ElementTree.parse(tmp_path / "headline.svg").iterfind("{*}rect")
    widths = {bar.get("class"): float(bar.get("width")) for bar in bars}
    assert widths["ours"] == 4 * widths["peer"]


def test_an_axis_ends_on_a_round_number_beyond_the_data():
    assert round_ticks(23) == [0, 5, 10, 15, 20, 25]
    assert round_ticks(1.05) == [0, 0.2, 0.4, 0.6, 0.8, 1, 1.2]


def test_each_run_has_every_contender_and_another_goes_first():
    assert "".join(interleave("abc", 3)) == "abc" "bca" "cab"


def test_only_what_is_measured_needs_building():
    assert arguments.parse(["--only", "cached-read", "--fs", "ext4,ceiling"]).used == {"ceiling"}


def test_the_large_rows_run_only_when_asked_for():
    left_out = {row.name for row in rows.ROWS} - {row.name for row in arguments.parse([]).only}
    assert left_out == {"memory-large", "recovery-large"}


@pytest.mark.parametrize("words, complaint", [
    (["--only", "slow"], "no row or group is named 'slow'"),
    (["--fs", "zfs"], "'zfs' is not one of alphafs"),
    (["--runs", "0"], "from 1 up"),
    (["--only", "memory", "--fs", "xfs"], "none of those rows")])
def test_a_bad_argument_is_named(capsys, words, complaint):
    with pytest.raises(SystemExit):
        arguments.parse(words)
    assert complaint in capsys.readouterr().err


def test_every_row_is_in_the_manual():
    manual = (Path(__file__).parents[2] / "docs/benchmarks.md").read_text(encoding="utf-8")
    assert [row.name for row in rows.ROWS if f"`{row.name}`" not in manual] == []


def test_later_mount_options_override_earlier_ones():
    assert join_options(parse_options("alpha=1,discard,,alpha=8")) == "alpha=8,discard"


def test_sizes_read_as_alphafs_reads_them():
    assert [parse_size(text) for text in ("4096", "64k", "1GiB", "1.5g")] == [
        4096, 65536, 1 << 30, 3 << 29]


def test_amplification_counts_the_map_and_only_the_interval():
    before = Stats.parse("policy lru\nftl.user_bytes 10\nftl.device_bytes 10\nmap.bytes_written 5")
    after = Stats.parse("ftl.user_bytes 110\nftl.device_bytes 280\nmap.bytes_written 35\n")
    assert amplification(after - before) == 3
    with pytest.raises(Failure, match="cache.hits"):
        after["cache.hits"]


def test_greedy_cleaning_at_80_percent_gives_the_known_figure():
    assert greedy_amplification(0.8) == pytest.approx(2.69, abs=0.005)


def test_device_counters_are_write_requests_and_sectors():
    assert Writes.parse("1 2 3 4 50 6 70 8 9") - Writes(10, 512) == Writes(40, 69 * 512)


def test_a_mount_point_may_hold_spaces():
    assert mountpoints(r"36 35 0:4 / /a\040b rw - fuse x rw") == [Path("/a b")]


def test_fio_output_is_read_past_its_notes():
    side = {"total_ios": 1000, "io_bytes": 4 << 20, "runtime": 500,
            "clat_ns": {"bins": {"900": 998, "10000": 1, "2000": 1}}}
    job = {"error": 0, "read": {"total_ios": 0}, "write": side}
    outcome = fio.Outcome.parse("note: something\n" + json.dumps({"jobs": [job]}))
    assert (outcome.per_second, outcome.mib_per_second) == (2000, 8)
    assert fio.percentile(outcome.latencies_ns, 99.9) == 2000
    assert fio.percentile(Counter({7: 1}), 99.9) == 7


def test_each_seed_gives_its_own_offsets(tmp_path):
    def offsets(seed, log):
        fio.measure(tmp_path / "file", "randwrite", 4096, 1 << 30, ioengine="null", direct=0,
                    io_size=100 * 4096, norandommap=1, randseed=seed, write_iolog=tmp_path / log)
        lines = (tmp_path / log).read_text().splitlines()
        return {line.split()[-2] for line in lines if " write " in line}

    first = offsets(1, "a")
    assert len(first) > 90
    assert len(first & offsets(2, "b")) < 10


def test_a_failed_command_reports_its_last_words():
    with pytest.raises(Failure, match="status 3: no room"):
        run("sh", "-c", "echo no room >&2; exit 3")


def test_a_command_that_overstays_is_killed():
    with pytest.raises(Failure, match="did not finish"), Process("sleep", 600) as sleeper:
        sleeper.finish(timeout=0.01)
    assert not sleeper.running()
