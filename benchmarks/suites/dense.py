"""Planted problems with dense matrices of condition 100 and multipliers near 1. In the *stiff*
family those are 10⁶ and 10⁴. From a few thousand variables on, the time is that of reading the
matrices about twenty times.
"""

from functools import partial

import cvxpy as cp
import numpy as np

import nearpoint as npt
from benchmarks.peers import ADMM, CLARABEL, CVXPY, DUAL, QOCO, SCS, SLSQP, TRUST
from benchmarks.peers.products import product
from benchmarks.problems import Problem, cg_floor, cg_told, planted
from benchmarks.records import Answer, Figure, ratio, speedup
from benchmarks.runner import BRIEF, THREADED, Runner

TITLE = "Dense ellipsoids"


def run(bench: Runner) -> None:
    _sizes(bench)
    _harder(bench)


def _sizes(bench: Runner) -> None:
    middle, large, adapter, floors, memory = [], [], [], [], []
    with bench.table("Two dense ellipsoids", THREADED):
        sizes = bench.pick([100, 200, 300, 500, 2000, 7000], [12])
        for n in sizes:
            case, problem = f"n = {n:,}", planted(n)
            ours = bench.ours(case, problem, n=n)
            peers = bench.peers(case, problem, [DUAL], n=n)
            if n <= 500:
                middle.append(speedup(ours, peers.values()))
            if n >= 500 or bench.smoke:
                names = [TRUST, SLSQP, ADMM] + [CLARABEL, QOCO, CVXPY, SCS] * (n <= 500)
                peers |= bench.peers(case, problem, names[: 1 if n > 2000 else None], n=n)
            if n > 500:
                large.append(speedup(ours, peers.values()))
            if CVXPY in peers:
                job = partial(_through_cvxpy, problem)
                row = bench.measure(case, "CVXPY + nearpoint", job, problem.error)
                adapter.append(speedup(row, [peers[CVXPY]]))
            if n == sizes[-1]:
                job = partial(_told, problem, cg_floor(problem, multiply=product))
                told = bench.measure(case, "cg told λ*", job, problem.error, role="reference")
                floors.append(ratio(ours, told))
                memory.append(Figure(100 * ours.get("memory") / (2 * 8 * n**2), case))
        bench.show("n = 500", "n = 2,000", "n = 7,000")
    bench.target("Speed over the dual by hand, n = 100 to 500", "≥", 2, middle)
    bench.target("Speed over the fastest peer, from n = 2,000", "≥", 5, large)
    bench.target("Through CVXPY, speed over CVXPY with Clarabel", "≥", 50, adapter)
    bench.target("Time over `cg` on `symv`, told the multipliers and the steps", "≤", None, floors)
    bench.target("Memory on top of the two matrices", "≤", 5, memory, "%")


def _told(problem: Problem, steps: int) -> Answer:
    return Answer(cg_told(problem, steps, product), steps + 1)


def _through_cvxpy(problem: Problem) -> np.ndarray:
    npt.cvxpy.register()
    x = cp.Variable(problem.x0.size)
    limits = [cp.quad_form(x - t.center, t.matrix) <= t.bound for t in problem.terms]
    cp.Problem(cp.Minimize(cp.sum_squares(x - problem.x0)), limits).solve(method="nearpoint")
    return x.value


def _harder(bench: Runner) -> None:
    speedups = []
    cases = [(100, 2, "stiff"), (1000, 2, "hard"), (1000, 2, "stiff"), (500, 1, "easy")]
    with bench.table("Dense ellipsoids", THREADED):
        for n, m, family in bench.pick(
            [*cases, (500, 15, "easy"), (500, 50, "easy")], [(8, 3, "medium")]
        ):
            case = f"{family if m == 2 else f'm = {m}'}, n = {n:,}"
            problem, pace = planted(n, m, family), BRIEF if n == 100 else None
            names = [DUAL, TRUST, ADMM if m <= 2 else SLSQP] + [CLARABEL, QOCO] * (n <= 100)
            ours = bench.ours(case, problem, pace=pace)
            speedups.append(speedup(ours, bench.peers(case, problem, names, pace=pace).values()))
        bench.show("stiff, n = 1,000", "m = 50, n = 500")
    bench.target("Speed over the fastest peer, harder families and m = 1 to 50", "≥", 1, speedups)
