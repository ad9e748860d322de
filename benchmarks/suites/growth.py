"""One planted problem at every size: two ellipsoids with tridiagonal matrices of condition 100.
nearpoint gets them as arrays up to n = 100, and as sparse matrices beyond. A line ends where its
solver would pass its time limit.
"""

from dataclasses import replace
from itertools import pairwise

from benchmarks.peers import CLARABEL, CVXPY, DUAL, IPOPT, QOCO, SLSQP
from benchmarks.problems import Problem, plant, planted
from benchmarks.records import ratio, speedup
from benchmarks.runner import BRIEF, Runner
from benchmarks.timing import Pace

TITLE = "From two variables to ten million"
SIZES = (2, 10, 30, 100, 1000, 10**4, 10**5, 10**6, 10**7)
LARGEST_ARRAY = 100
MULTIPLIERS = (1.0, 1.5)
# A long call is warmed up just as a short one is, since the first pays for fresh memory.
TWICE = Pace(0.001, 0, 60, least_calls=1)


def run(bench: Runner) -> None:
    rows, speedups = [], []
    with bench.table("Two banded ellipsoids"):
        for n in bench.pick(SIZES, [2, 10]):
            case, problem = f"n = {n:,}", _alike(planted(n, form="sparse"))
            small = _as_arrays(problem) if n <= LARGEST_ARRAY else problem
            ours = bench.ours(
                case, small, n=n, pace=TWICE if n >= 10**6 else bench.pick(BRIEF, None)
            )
            peers = bench.peers(case, problem, [CLARABEL, QOCO, IPOPT, CVXPY], n=n)
            peers |= bench.peers(case, small, [DUAL], n=n, limit=40)
            if n <= 1000:  # beyond, its dense matrices fill the memory
                peers |= bench.peers(case, small, [SLSQP], n=n)
            rows.append(ours)
            speedups.append(speedup(ours, peers.values()))
        bench.show("n = 2", "n = 100", "n = 10,000", "n = 1,000,000", "n = 10,000,000")
    growth = [ratio(b, a) for a, b in pairwise(rows) if a.facts["n"] >= 10**4]
    bench.target("Speed over the fastest peer", "≥", 1, speedups)
    bench.target("Time for ten times the variables", "≤", 12, growth)


def _alike(problem: Problem) -> Problem:
    """The same problem with fixed multipliers, so that every size has the same conditioning."""
    return plant(problem.x, problem.terms, MULTIPLIERS)


def _as_arrays(problem: Problem) -> Problem:
    return replace(problem, terms=[replace(t, matrix=t.matrix.toarray()) for t in problem.terms])
