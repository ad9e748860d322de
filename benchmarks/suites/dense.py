"""Planted problems of the easy family.

The `cg` rows are the floor, which is told the optimal multipliers and the number of steps to take.
The target is held against SciPy's `cg` on `A @ x`. The row with `symv`, which reads half of each
matrix as nearpoint does, is the harder yardstick. Memory bandwidth is compared as passes per
second, against a loop that does nothing but `symv` on the same matrices.

Three things limit the lead over the fastest peer. At n = 10 the time is Python's overhead. At
n = 500 about half of it is the exact test of convexity, which no peer makes. From n = 1,000 it is
the passes, and the dual by hand needs only five to six times as many of the same products.
"""

import time
from functools import partial

import cvxpy as cp

import nearpoint as npt
from benchmarks.peers import CLARABEL, DUAL, PAPER, PEERS, TRUST
from benchmarks.peers.products import product
from benchmarks.problems import Problem, cg_floor, cg_told, planted
from benchmarks.records import Answer, Figure, Row, ratio, speedup
from benchmarks.report.tables import duration
from benchmarks.runner import Runner

TITLE = "Two dense ellipsoids"
SYMV_PASSES = 10


def run(bench: Runner) -> None:
    sizes = bench.pick(
        smoke=[10, 20], quick=[10, 100, 1000], full=[10, 100, 500, 1000, 2000, 7000, 12000]
    )
    conic_size = bench.pick(smoke=20, quick=None, full=2000)
    floor_from = bench.pick(smoke=20, quick=4000, full=7000)
    small, large, conic, adapter, floors, bandwidth, memory = ([] for _ in range(7))
    with bench.table("Time against n"):
        for n in sorted({*sizes, floor_from}):
            case, problem = f"n = {n:,}", planted(n)
            ours = bench.ours(case, problem, n=n)
            # The peers that decide a target get the time to finish.
            limits = dict.fromkeys([DUAL, TRUST, PAPER], 4 * bench.peer_limit)
            if conic_size and n <= conic_size:
                limits[CLARABEL] = 15 * bench.peer_limit
            peers = bench.peers(case, problem, PEERS, limits, n=n)
            (small if n <= 500 else large).append(speedup(ours, peers.values()))
            if n == conic_size:
                conic.append(speedup(ours, [peers[CLARABEL]]))
                adapter.append(_adapter_speedup(bench, case, problem, peers[CLARABEL]))
            if n >= floor_from:
                told, bare = _yardsticks(bench, case, problem)
                floors.append(ratio(ours, told))
                share = ratio(ours, bare, "passes").value / ratio(ours, bare).value
                bandwidth.append(Figure(100 * share, case))
                memory = [Figure(100 * ours.get("memory") / (2 * 8 * n**2), case)]
    bench.target("Speed over the fastest peer, n = 10 to 500", "≥", 2, small)
    bench.target("Speed over the fastest peer, from n = 1,000", "≥", 5, large)
    bench.target("Speed over CVXPY with Clarabel", "≥", 200, conic)
    bench.target("CVXPY's `solve` through the adapter, speed over Clarabel's", "≥", 50, adapter)
    bench.target("Time over `cg` told the multipliers, large n", "≤", 1, floors)
    bench.target("Memory bandwidth, as a share of a bare `symv` loop's", "≥", None, bandwidth, "%")
    bench.target("Memory on top of the two matrices", "≤", 5, memory, "%")


def _yardsticks(bench: Runner, case: str, problem: Problem) -> tuple[Row, Row]:
    steps = cg_floor(problem, multiply=product)

    def told(*multiply: object) -> Answer:
        return Answer(cg_told(problem, steps, *multiply), steps + 1)

    def bare() -> Answer:
        for term in problem.terms * SYMV_PASSES:
            product(term.matrix, problem.x0)
        return Answer(None, SYMV_PASSES)

    measure = partial(bench.measure, case, role="reference")
    plain = measure("cg told λ*", told, problem.error, n=problem.x0.size)
    measure("cg told λ*, on symv", partial(told, product), problem.error)
    loop = measure("bare symv loop", bare)
    return plain, loop


def _adapter_speedup(bench: Runner, case: str, problem: Problem, clarabel: Row) -> Figure:
    def job() -> Answer:
        npt.cvxpy.register()
        x = cp.Variable(problem.x0.size)
        limits = [cp.quad_form(x - t.center, t.matrix) <= t.bound for t in problem.terms]
        program = cp.Problem(cp.Minimize(cp.sum_squares(x - problem.x0)), limits)
        start = time.perf_counter()
        program.solve(method="nearpoint")
        seconds = time.perf_counter() - start
        return Answer(x.value, note=f"solve alone {duration(seconds)}", facts={"solve": seconds})

    row = bench.measure(case, "CVXPY + nearpoint", job, problem.error)
    return speedup(row, [clarabel], "solve")
