"""A batch's points are spread around a planted point, as far from it as it is from the set. Its
time includes building the `Projector`. The error is the worst distance from a tighter solve, plus
that solve's residual in the optimality conditions. The loop calls one `Projector` on each row. The
warm starts solve a point that has moved by 10⁻⁴ of its distance, in a random direction, once.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

import nearpoint as npt
from benchmarks.known import answer_apart, error_bound, scattered
from benchmarks.problems import Problem, planted, planted_losses, planted_smooth
from benchmarks.records import Answer, Figure, ratio, speedup
from benchmarks.runner import OURS, THREADED, Runner
from benchmarks.timing import ONCE

MOVE = 1e-4
MIXES = [
    ("two ellipsoids, n = 1,000", lambda: planted(1000)),
    ("two ellipsoids and a box, n = 1,000", lambda: planted(1000, box=True)),
    ("the same, sparse, n = 2,000", lambda: planted(2000, 2, "medium", form="sparse", box=True)),
    ("the same, stiff, n = 600", lambda: planted(600, 2, "stiff", box=True)),
    ("20 ellipsoids, n = 300", lambda: planted(300, 20)),
    ("two losses, n = 200", lambda: planted_losses(200)),
    ("two `Smooth`, n = 200", lambda: planted_smooth(200, 2, "medium")),
]
SMOKE = [("two ellipsoids and a box, n = 10", lambda: planted(10, box=True))]


def run(bench: Runner) -> None:
    batches, warm = [], []
    with bench.table("A batch of 64", THREADED):
        for case, make in bench.pick(MIXES, SMOKE):
            batches.append(_against_a_loop(bench, case, make(), bench.pick(64, 6)))
    with bench.table("A point that has moved a little"):
        n = bench.pick(2000, 10)
        cases = [("easy", "dense"), ("medium", "operator"), ("hard", "operator")]
        for family, form in bench.pick(cases, cases[:1]):
            warm += _warm(bench, f"{family}, {form}, n = {n:,}", planted(n, 2, family, form=form))
    bench.target("A batch's speed over a loop, beyond the compiled core", "≥", None, batches)
    bench.target("Passes of a warm start over a cold one", "≤", 2 / 3, warm)


def _against_a_loop(bench: Runner, case: str, problem: Problem, count: int) -> Figure | None:
    points = scattered(problem, count, np.random.default_rng(0))

    def batch() -> Answer:
        return Answer(npt.Projector(problem.constraints()).batch(points).x)

    def loop() -> Answer:
        return Answer(np.array(list(map(npt.Projector(problem.constraints()), points))))

    error = partial(error_bound, problem, points)
    ours = bench.measure(case, OURS, batch, error)
    return speedup(ours, [bench.measure(case, "a Projector loop", loop, role="reference")])


def _warm(bench: Runner, case: str, problem: Problem) -> list[Figure]:
    direction = np.random.default_rng(0).normal(size=problem.x0.size)
    move = MOVE * problem.objective**0.5 / np.linalg.norm(direction) * direction
    moved = replace(problem, x0=problem.x0 + move)
    answer_apart(moved)

    @contextmanager
    def earlier_result() -> Iterator[tuple[list, npt.Result]]:
        constraints = problem.constraints()
        yield constraints, npt.project(problem.x0, constraints)

    @contextmanager
    def used_projector() -> Iterator[npt.Projector]:
        projector = npt.Projector(problem.constraints())
        projector(problem.x0)
        yield projector

    cold = bench.ours(case, moved, solver="cold", pace=ONCE)
    jobs = {
        "start=": (earlier_result, lambda kept: npt.project(moved.x0, kept[0], start=kept[1])),
        "Projector": (used_projector, lambda projector: projector.solve(moved.x0)),
    }
    rows = [
        bench.measure(case, name, job, moved.error, setup=setup, pace=ONCE)
        for name, (setup, job) in jobs.items()
    ]
    return [ratio(row, cold, "passes") for row in rows]
