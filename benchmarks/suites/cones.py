"""Judged to six digits of the squared distance and the constraints. The friction cones are those of
four feet under a force balance, on points that differ from call to call. The other answers are
planted. Higham's method is alternating projections with Dykstra's correction, in NumPy.
"""

from dataclasses import replace
from functools import partial

import numpy as np

import nearpoint as npt
from benchmarks.peers import CLARABEL, CVXPY, PEERS, QOCO, by_hand
from benchmarks.problems import cones
from benchmarks.records import Figure, speedup
from benchmarks.runner import OURS, SIX_DIGITS, THREADED, Runner, Tuned
from benchmarks.timing import apart

TITLE = "Cones, divergences and total variation"
POINTS = 20


def run(bench: Runner) -> None:
    friction, correlation, divergence, variation, memory = [], [], [], [], []
    ours = partial(bench.ours, accuracy=SIX_DIGITS)
    peers = partial(bench.peers, accuracy=SIX_DIGITS)
    with bench.table("Friction cones"):
        friction = [_friction(bench, "feet down", 0), _friction(bench, "two feet lifted", 2)]
        bench.show("feet down", "two feet lifted")
    with bench.table("Nearest correlation matrix", THREADED):
        for n in bench.pick([100, 500], [8]):
            case, problem = f"order {n}", cones.correlation(n)
            row = ours(case, problem)
            job = Tuned(
                lambda tol, y=problem.x0: partial(by_hand.higham, y, tol), [1e-6, 1e-7, 1e-8]
            )
            options = {"role": "peer", "accuracy": SIX_DIGITS, "limit": 15}
            peer = bench.measure(case, "Higham's method", job, problem.error, **options)
            correlation.append(speedup(row, [peer]))
        bench.show("order 500")
    with bench.table("Divergence limit"):
        for n in bench.pick([100, 10**4, 10**6], [8]):
            case, problem = f"n = {n:,}", cones.divergence(n)
            row = ours(case, problem)
            divergence.append(speedup(row, peers(case, problem, [CLARABEL, CVXPY], n=n).values()))
        bench.show("n = 100", "n = 1,000,000")
    with bench.table("Total variation"):
        for side in bench.pick([128, 512], [8]):
            case, problem = f"{side} × {side}", cones.total_variation(side)
            row = ours(case, problem, limit=300)
            rivals = peers(case, problem, [CLARABEL, QOCO], n=side**2, limit=5)
            variation.append(speedup(row, [rivals[CLARABEL]]))
            memory = [Figure(row.get("memory") / 1e6, case)]
        bench.show()
    bench.target("Friction cones, speed over Clarabel", "≥", 3, friction)
    bench.target("Nearest correlation matrix, speed over Higham's method", "≥", 3, correlation)
    bench.target("Divergence limit, speed over Clarabel", "≥", 10, divergence)
    bench.target("Total variation, speed over Clarabel", "≥", 1, variation)
    bench.target("Total variation, memory", "≤", None, memory, "MB")


def _friction(bench: Runner, case: str, lifted: int) -> Figure | None:
    points = np.tile([0, 0, 0.25], cones.FEET) + 0.3 * np.random.default_rng(0).normal(
        size=(POINTS, 12)
    )
    problem = cones.friction_cones(lifted, points[0])
    exact = apart(lambda _: list(map(PEERS[CLARABEL].prepare(problem, 1e-13), -points)))
    known = [
        replace(problem, x0=x0, objective=np.sum((x - x0) ** 2))
        for x0, x in zip(points, exact, strict=True)
    ]

    def error(answers: list) -> float:
        return max(each.error(x) for each, x in zip(known, answers, strict=True))

    def project(x0: np.ndarray) -> np.ndarray:
        return npt.project(x0, problem.constraints()).x

    ours = partial(bench.loop, points=points, error=error, accuracy=SIX_DIGITS)
    peers = partial(bench.peers_loop, points=points, error=error, accuracy=SIX_DIGITS)
    cold, rivals = ours(case, OURS, lambda: project), peers(case, problem, [CLARABEL, QOCO])
    ours(f"{case}, kept", OURS, lambda: npt.Projector(problem.constraints()))
    peers(f"{case}, kept", problem, [CLARABEL, QOCO], keep=True)
    return speedup(cold, [rivals[CLARABEL]])
