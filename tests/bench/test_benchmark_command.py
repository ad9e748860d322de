"""The benchmark command runs every suite, and reports honestly."""

import math
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.problems import data
from benchmarks.records import Figure, Record, Row, Target, speedup
from benchmarks.report.page import write_page
from benchmarks.suites import SUITES

ROOT = Path(__file__).parents[2]
SAMPLE = ROOT / "tests" / "samples" / "benchmark-record-v1.json"

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks need Linux")

# The runner forks, which is safe only in a process that has not run other tests' threads.
CONTENDERS = """
import sys, time, numpy as np
from pathlib import Path
from benchmarks.records import Answer, Record
from benchmarks.runner import Runner

record = Record("dense", "smoke", {})
bench = Runner(record)
with bench.table("table"):
    for case in ("small", "large"):
        bench.measure(case, "endless", lambda: time.sleep(1e6), role="peer", limit=0.1)
    bench.measure("large", "wrong", lambda: Answer(1e-3), abs, role="peer")
    bench.measure("large", "broken", lambda: 1 / 0, role="peer")
    bench.measure("large", "hungry", lambda: Answer(np.ones(10**7).std()), abs, role="peer")
record.save(Path(sys.argv[1]))
"""


def python(*arguments):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


@linux_only
def test_every_suite_runs_and_nearpoint_is_right_in_each(tmp_path):
    python("-m", "benchmarks", "--smoke", "--into", tmp_path)
    page = (tmp_path / "benchmarks.md").read_text(encoding="utf-8")
    for name in SUITES:
        record = Record.load(tmp_path / f"{name}.json")
        for omission in record.omissions:
            assert "No module" in omission or (
                "NEARPOINT_DATA" in omission and not data.available()
            )
        assert record.rows or record.omissions
        assert all(row.competes or "cvxpylayers" in row.note for row in record.rows), name
        assert all(target.text in page for target in record.targets)
    assert (tmp_path / "images" / "time-against-n.png").exists()


@linux_only
def test_each_way_for_a_peer_to_end_is_told_apart(tmp_path):
    python("-c", CONTENDERS, tmp_path)
    rows = Record.load(tmp_path / "dense.json").rows
    assert [row.status for row in rows] == ["stopped", "skipped", "inaccurate", "failed", "ok"]
    assert rows[-1].memory == pytest.approx(2 * 8e7, rel=0.1)  # the array and its deviations


def row(role, seconds, status="ok", error=0.0):
    return Row("table", "case", role, role, status, seconds, error=error)


def test_speedup_counts_near_misses_and_time_limits_but_not_wrong_answers():
    ours, wrong = row("ours", 1), row("peer", 2, "inaccurate", 0.1)
    near, stopped = row("peer", 3, "inaccurate", 1e-6), row("peer", 5, "stopped")
    assert speedup(ours, [wrong, near, stopped]) == Figure(3, "case", False)
    assert speedup(ours, [wrong, stopped]) == Figure(5, "case", True)
    assert math.isnan(speedup(row("ours", 1, "inaccurate", 1e-6), [near]).value)


@pytest.mark.parametrize(
    ("relation", "figures", "verdict"),
    [
        ("≥", [Figure(2), Figure(9)], "met"),
        ("≥", [Figure(9), Figure(1.9)], "missed"),
        ("≥", [Figure(9), Figure(math.nan)], "missed"),
        ("≥", [Figure(9), Figure(1.9, at_least=True)], "undecided"),
        ("≤", [Figure(1), Figure(2)], "met"),
        ("≤", [Figure(1), Figure(2.1)], "missed"),
        ("≤", [Figure(1), Figure(math.nan)], "missed"),
    ],
)
def test_a_target_is_judged_by_its_worst_case(relation, figures, verdict):
    assert Target("text", relation, 2, "×", figures).verdict == verdict


def test_page_from_a_saved_record_shows_the_miss_and_the_peer_that_wins(tmp_path):
    page = write_page([Record.load(SAMPLE)], tmp_path).read_text(encoding="utf-8")
    targets, wins = page.split("## Method")[0].split("## Where a peer wins")
    assert "0 of 1 targets" in targets
    assert "| ≥ 1 × | 0.5 × |" in targets
    assert "| fast peer | 2 × |" in wins
    assert "slow peer" not in wins
    assert "| slow peer | > 5 s |" in page
