"""The benchmark command runs every suite, and reports honestly."""

import math
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.problems import data
from benchmarks.records import Figure, Row, Target, load, speedup
from benchmarks.report.page import write_page
from benchmarks.report.tables import target_line
from benchmarks.suites import SUITES

ROOT = Path(__file__).parents[2]
SAMPLE = ROOT / "tests" / "samples" / "benchmark-record-v1.json"

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks need Linux")

# The runner forks, which is safe only in a process that has not run other tests' threads.
CONTENDERS = """
import sys, time, numpy as np
from pathlib import Path
from benchmarks.records import Answer, Record, save
from benchmarks.runner import Runner, Tuned

record = Record("dense", "full", {})
bench = Runner(record)
with bench.table("table"):
    for n, case in enumerate(["small", "large"], 1):
        bench.measure(case, "endless", lambda: time.sleep(1e6), role="peer", limit=0.1, n=n)
    bench.measure("large", "absent", lambda: __import__("no_such_solver"), role="peer")
    bench.measure("large", "tuned", Tuned(lambda tol: lambda: tol, [1e-6, 1e-8, 1e-10]), abs)
    bench.measure("large", "wrong", lambda: Answer(1e-3), abs, role="peer")
    bench.measure("large", "broken", lambda: 1 / 0, role="peer")
    bench.measure("large", "hungry", lambda: Answer(np.ones(10**7).std()), abs, role="peer")
save([record], Path(sys.argv[1]))
"""


def python(*arguments):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@linux_only
def test_every_suite_runs_and_nearpoint_is_right_in_each(tmp_path):
    suites = [name for name in SUITES if name != "smooth"]
    printed = python("-m", "benchmarks", "--smoke", "--into", tmp_path, "--only", *suites)
    records = load(tmp_path / "benchmarks.json")
    assert [record.suite for record in records] == suites
    for record in records:
        for omission in record.omissions:
            missing = any(text in omission for text in ("No module", "not installed", "no commit"))
            assert missing or ("NEARPOINT_DATA" in omission and not data.available())
        assert record.rows or record.omissions
        assert [row for row in record.rows if not (row.competes or row.facts.get("missing"))] == []
        assert all(target.text in printed for target in record.targets)
    assert (tmp_path / "images" / "time-against-n.png").exists()


@linux_only
def test_each_way_for_a_peer_to_end_is_told_apart(tmp_path):
    python("-c", CONTENDERS, tmp_path / "rows.json")
    rows = load(tmp_path / "rows.json")[0].rows
    statuses = ["stopped", "skipped", "skipped", "ok", "inaccurate", "failed", "ok"]
    assert [row.status for row in rows] == statuses
    assert rows[2].note == "no_such_solver is not installed"
    assert rows[3].facts["tol"] == 1e-8  # the loosest that gives the accuracy
    assert rows[-1].memory == pytest.approx(2 * 8e7, rel=0.1)  # the array and its deviations


def row(role, seconds, status="ok", error=0.0):
    return Row("table", "case", role, role, status, seconds, error=error)


def test_speedup_counts_near_misses_and_time_limits_but_not_wrong_answers():
    ours, wrong = row("ours", 1), row("peer", 2, "inaccurate", 0.1)
    near, stopped = row("peer", 3, "inaccurate", 1e-6), row("peer", 5, "stopped")
    assert speedup(ours, [wrong, near, stopped]) == Figure(3, "table, case", False)
    assert speedup(ours, [wrong, stopped]) == Figure(5, "table, case", True)
    assert math.isnan(speedup(row("ours", 1, "inaccurate", 1e-6), [near]).value)


@pytest.mark.parametrize(
    ("relation", "figures", "verdict"),
    [
        ("≥", [Figure(2), Figure(9)], "met"),
        ("≥", [Figure(9), Figure(1.9)], "missed"),
        ("≥", [Figure(9), Figure(math.nan)], "missed"),
        ("≥", [Figure(9), Figure(1.9, at_least=True)], "undecided"),
        ("≥", [], "not measured"),
        ("≤", [Figure(1), Figure(2)], "met"),
        ("≤", [Figure(1), Figure(2.1)], "missed"),
        ("≤", [Figure(1), Figure(math.nan)], "missed"),
    ],
)
def test_a_target_is_judged_by_its_worst_case(relation, figures, verdict):
    assert Target("text", relation, 2, "×", figures).verdict == verdict


def test_a_saved_record_shows_the_miss_and_the_peer_that_wins(tmp_path):
    (record,) = load(SAMPLE)
    assert target_line(record.targets[0]).split() == [
        "[missed]",
        "Speed",
        "≥",
        "1",
        "×:",
        "0.5",
        "×",
        "(case)",
    ]
    page = write_page([record], tmp_path).read_text(encoding="utf-8")
    assert "| Table | fast peer | case (2.0 ×) |" in page
    assert "slow peer" not in page


def test_a_section_holds_nearpoint_against_the_fastest_peer(tmp_path):
    (record,) = load(SAMPLE)
    record.suite = "dense"
    for each in record.rows:
        each.shown = True
    page = write_page([record], tmp_path).read_text(encoding="utf-8")
    assert "| Table, case | 1 s | fast peer | 500 ms | 0.5 × |" in page
    assert (tmp_path / "images" / "benchmark-dense.png").exists()
