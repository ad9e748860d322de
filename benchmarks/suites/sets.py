"""The l1 ball's answer is planted: a standard normal point, shrunk towards zero by a threshold that
keeps a stated share of its entries. PyProximal bisects, and is given the tolerance that the
accuracy needs. `FromDual` reaches the same ball through the projection onto the l∞ ball alone.
"""

import numpy as np
import pyproximal
from scipy import special

import nearpoint as npt
from benchmarks.problems import Problem
from benchmarks.records import Answer, Figure, speedup
from benchmarks.runner import OURS, TOL, Runner
from benchmarks.timing import ONCE


def run(bench: Runner) -> None:
    n = bench.pick(10**6, 1000)
    speedups, errors, calls = [], [], []
    with bench.table(f"The l1 ball, n = {n:,}"):
        for kept in bench.pick([0.01, 0.5], [0.1]):
            figures = _l1_ball(bench, n, kept)
            for found, figure in zip((speedups, errors, calls), figures, strict=True):
                found.append(figure)
        bench.show("1% kept")
    bench.target("l1 ball, speed over PyProximal", "≥", 10, speedups)
    bench.target("l1 ball, error", "≤", 1e-12, errors, "")
    bench.target("`FromDual`, calls of the dual ball's projection", "≤", 30, calls, "")


def _l1_ball(bench: Runner, n: int, kept: float) -> tuple[Figure, Figure, Figure]:
    x0 = np.random.default_rng(0).normal(size=n)
    threshold = special.ndtri(1 - kept / 2)
    problem = Problem(x0, [], x0 - np.clip(x0, -threshold, threshold))
    radius = np.abs(problem.x).sum()

    def direct() -> npt.Result:
        return npt.project(x0, npt.Ball(1, radius=radius))

    def from_dual() -> Answer:
        calls = 0

        def onto_cube(y: np.ndarray) -> np.ndarray:
            nonlocal calls
            calls += 1
            return np.clip(y, -1, 1)

        x = npt.project(x0, npt.Ball(npt.norms.FromDual(onto_cube), radius=radius)).x
        return Answer(x, note=f"{calls} calls", facts={"calls": calls})

    def peer() -> Answer:
        return Answer(pyproximal.L1Ball(n, radius, xtol=TOL).prox(x0, 1.0))

    case = f"{kept:.0%} kept"
    ours = bench.measure(case, OURS, direct, problem.error)
    dual = bench.measure(case, "nearpoint, FromDual", from_dual, problem.error, pace=ONCE)
    bisection = bench.measure(case, "PyProximal", peer, problem.error, role="peer")
    errors, calls = Figure(ours.get("error"), case), Figure(dual.get("calls"), case)
    return speedup(ours, [bisection]), errors, calls
