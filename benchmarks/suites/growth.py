"""One planted problem at every size: two ellipsoids with tridiagonal matrices of condition 100.
nearpoint gets them as arrays up to n = 100, and as sparse matrices beyond. A line ends where its
solver would pass its time limit.
"""

from dataclasses import replace
from itertools import pairwise

from benchmarks.peers import CLARABEL, CVXPY, DUAL, IPOPT, QOCO, SLSQP
from benchmarks.problems import Problem, planted_long
from benchmarks.records import Figure, ratio, speedup
from benchmarks.runner import Runner
from benchmarks.timing import TWICE

TITLE = "From two variables to ten million"
SIZES = (2, 10, 30, 100, 1000, 10**4, 10**5, 10**6, 10**7)
LARGEST_ARRAY = 100


def run(bench: Runner) -> None:
    rows, speedups = [], []
    with bench.table("Two banded ellipsoids"):
        for n in bench.pick(SIZES, [2, 10]):
            case, problem = f"n = {n:,}", planted_long("sparse", n)
            small = _as_arrays(problem) if n <= LARGEST_ARRAY else problem
            ours = bench.ours(case, small, n=n, pace=TWICE if n >= 10**6 else None)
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
    vectors = [Figure(row.get("memory") / (8 * row.facts["n"]), row.case) for row in rows[-1:]]
    bench.target("Memory at the largest size", "≤", 25, vectors, "vectors")


def _as_arrays(problem: Problem) -> Problem:
    return replace(problem, terms=[replace(t, matrix=t.matrix.toarray()) for t in problem.terms])
