"""A batch's points are spread around a planted point, as far from it as it is from the set. Its
time includes building the `Projector`. On two ellipsoids the error is the worst of a sample of
rows. Elsewhere it is the worst distance from a tighter solve, plus that solve's residual in the
optimality conditions, and the loop calls one `Projector` on each row. The warm starts solve a point
that has moved by 10⁻⁴ of its distance, in a random direction, once.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

import nearpoint as npt
from benchmarks.known import answer_apart, error_bound, scattered, worst_error
from benchmarks.problems import Problem, planted, planted_losses, planted_smooth
from benchmarks.records import Answer, Figure, ratio
from benchmarks.runner import Runner

TITLE = "Batches and warm starts"
MOVE = 1e-4
MIXES = [
    ("two ellipsoids and a box, n = 100", lambda: planted(100, box=True)),
    ("two ellipsoids and a box, n = 1,000", lambda: planted(1000, box=True)),
    ("the same, sparse, n = 2,000", lambda: planted(2000, 2, "medium", form="sparse", box=True)),
    ("the same, stiff, n = 300", lambda: planted(300, 2, "stiff", box=True)),
    ("20 ellipsoids, n = 200", lambda: planted(200, 20)),
    ("two losses, n = 200", lambda: planted_losses(200)),
    ("two `Smooth`, n = 200", lambda: planted_smooth(200, 2, "medium")),
]
SMOKE = [("two ellipsoids and a box, n = 10", lambda: planted(10, box=True))]


def run(bench: Runner) -> None:
    batches, warm = [], []
    n, count = bench.pick(smoke=(10, 4), quick=(1000, 256), full=(1000, 256))
    with bench.table("A batch on two dense ellipsoids"):
        batches.append(_batch(bench, planted(n), count))
    with bench.table("A batch of 128 points under other constraints", brief=True):
        for case, make in bench.pick(smoke=SMOKE, quick=MIXES[:2], full=MIXES):
            _against_a_loop(bench, case, make(), bench.pick(smoke=6, quick=128, full=128))
    with bench.table("A point that has moved a little", brief=True):
        n = bench.pick(smoke=10, quick=1000, full=2000)
        cases = [("easy", "dense"), ("medium", "operator"), ("hard", "operator")]
        for family, form in bench.pick(smoke=cases[:1], quick=cases, full=cases):
            warm += _warm(bench, f"{family}, {form}, n = {n:,}", planted(n, 2, family, form=form))
    bench.target("Time of a batch's row over a single `project`", "≤", 0.25, batches)
    bench.target("Passes of a warm start over a cold one", "≤", 2 / 3, warm)


def _batch(bench: Runner, problem: Problem, count: int) -> Figure:
    points = scattered(problem, count, np.random.default_rng(0))
    first = replace(problem, x0=points[0])
    answer_apart(first)

    def job() -> Answer:
        return Answer(npt.Projector(problem.constraints()).batch(points).x)

    case = f"{count} points, n = {problem.x0.size:,}"
    single = bench.ours(case, first, solver="one project")
    batch = bench.measure(case, "Projector.batch", job, lambda x: worst_error(problem, points, x))
    return Figure(ratio(batch, single).value / count, case)


def _against_a_loop(bench: Runner, case: str, problem: Problem, count: int) -> None:
    points = scattered(problem, count, np.random.default_rng(0))

    def batch() -> Answer:
        return Answer(npt.Projector(problem.constraints()).batch(points).x)

    def loop() -> Answer:
        return Answer(np.array(list(map(npt.Projector(problem.constraints()), points))))

    for name, job in {"Projector.batch": batch, "a loop": loop}.items():
        bench.measure(case, name, job, lambda x: error_bound(problem, points, x))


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

    cold = bench.ours(case, moved, solver="cold", once=True)
    jobs = {
        "start=": (earlier_result, lambda kept: npt.project(moved.x0, kept[0], start=kept[1])),
        "Projector": (used_projector, lambda projector: projector.solve(moved.x0)),
    }
    rows = [
        bench.measure(case, name, job, moved.error, setup=setup, once=True)
        for name, (setup, job) in jobs.items()
    ]
    return [ratio(row, cold, "passes") for row in rows]
