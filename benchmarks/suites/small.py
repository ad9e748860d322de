"""The time of one call, on random points that differ from call to call. `project` builds its
constraints each time, and each peer its solver. In the cases marked *kept*, a `Projector` is held
against peers that keep their solver and only update the point. The robots' controllers are
quadratic programs, given to `minimize`.
"""

import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from statistics import median
from typing import Any

import numpy as np

import nearpoint as npt
from benchmarks.known import scattered, tight_answers, worst_distance
from benchmarks.peers import CLARABEL, CVXPY, DAQP, IPOPT, PEERS, PIQP, QOCO, QUADPROG, by_hand
from benchmarks.problems import planted
from benchmarks.problems.real import ROBOTS, QuadraticProgram, controller
from benchmarks.records import Answer, Figure, Row, ratio, speedup
from benchmarks.runner import OURS, THREADED, Runner, Tuned
from benchmarks.timing import apart

TITLE = "Small problems in a loop"
POINTS = 20
EXACT = 1e-13  # the tolerance at which DAQP gives the answers to judge by
LONE_SETS = {"ball": (npt.Ball, by_hand.ball), "simplex": (npt.Simplex, by_hand.simplex)}


def run(bench: Runner) -> None:
    _rows(bench)
    _controllers(bench)
    _ellipsoids(bench)
    _lone_sets(bench)
    _two_cores(bench)


def _both_ways(
    bench: Runner,
    case: str,
    problem: Any,
    constraints: Callable,
    names: list,
    points: Any,
    error: Callable,
) -> tuple[Row, Row, dict[str, Row]]:
    """The rows of `project` and of a `Projector`, and those of the peers that keep nothing."""

    def project(x0: np.ndarray) -> np.ndarray:
        return npt.project(x0, constraints()).x

    def modelled(x0: np.ndarray) -> np.ndarray:
        changed = {"q": -x0} if isinstance(problem, QuadraticProgram) else {"x0": x0}
        return PEERS[CVXPY](replace(problem, **changed), tight=True).x

    cold = bench.loop(case, OURS, lambda: project, points, error)
    peers = bench.peers_loop(case, problem, [n for n in names if n != IPOPT], points, error)
    bench.loop(case, CVXPY, lambda: modelled, points, error, role="peer")
    kept = bench.loop(f"{case}, kept", OURS, lambda: npt.Projector(constraints()), points, error)
    bench.peers_loop(f"{case}, kept", problem, names, points, error, keep=True)
    return cold, kept, peers


def _rows(bench: Runner) -> None:
    colds, kepts = [], []
    with bench.table("Rows and bounds"):
        for n, m in bench.pick([(2, 2), (7, 5), (20, 10), (50, 25), (100, 50)], [(3, 2)]):
            rng, ones = np.random.default_rng(0), np.ones(n)
            A, upper = rng.normal(size=(m, n)) / n**0.5, rng.uniform(0.1, 0.5, m)
            program = QuadraticProgram(
                np.eye(n), 0 * ones, 0, A, -np.inf * upper, upper, -ones, ones
            )
            points = 1.5 * rng.normal(size=(POINTS, n))
            exact = np.array(list(map(PEERS[DAQP].prepare(program, EXACT), -points)))
            cold, kept, peers = _both_ways(
                bench,
                f"{m} × {n}",
                program,
                lambda A=A, upper=upper: [npt.Linear(A, upper=upper), npt.Box(-1, 1)],
                [DAQP, QUADPROG, PIQP, CLARABEL],
                points,
                partial(worst_distance, points, exact),
            )
            colds.append(ratio(cold, peers[DAQP]))
            kepts.append(ratio(kept, peers[DAQP]))
        bench.show("5 × 7", "5 × 7, kept", "50 × 100", "50 × 100, kept")
    bench.target("Rows and bounds, `project` over `daqp.solve`", "≤", 3, colds)
    bench.target("Rows and bounds, a `Projector` call over `daqp.solve`", "≤", 1, kepts)


def _controllers(bench: Runner) -> None:
    ratios = []
    with bench.table("Control"):
        for robot, name in ROBOTS.items():
            programs = [controller(robot, step) for step in range(bench.pick(30, 2))]
            ours, daqp = _control(bench, f"{name}, n = {programs[0].q.size}", programs)
            if daqp.finished:
                ratios += [ours.get(str(k)) / daqp.facts[str(k)] for k in range(len(programs))]
        bench.show("a walking robot, n = 16")
    figure = Figure(float(np.median(ratios)), f"{len(ratios)} problems") if ratios else None
    bench.target(
        "Controllers, all solved, median of `minimize` over `daqp.solve`", "≤", 3, [figure]
    )


def _control(bench: Runner, case: str, programs: list[QuadraticProgram]) -> tuple[Row, Row]:
    """The rows of nearpoint and DAQP. Their facts hold each problem's own median time."""
    exact = np.array([PEERS[DAQP].prepare(program, EXACT)() for program in programs])
    free = np.array([np.linalg.solve(program.P, -program.q) for program in programs])
    times = defaultdict(list)

    def error(answers: list) -> float:
        """Relative to ‖x*‖ if that is larger, since some minimisers are not moved at all."""
        scales = np.maximum(*(np.linalg.norm(x, axis=1) for x in (free - exact, exact)))
        return np.max(np.linalg.norm(answers - exact, axis=1) / np.where(scales, scales, 1))

    def each(solves: list[Callable]) -> Callable[[], list]:
        def job() -> list:
            answers = []
            for step, solve in enumerate(solves):
                start = time.perf_counter()
                answers.append(solve())
                times[step].append(time.perf_counter() - start)
            return answers

        return job

    def review(answers: list) -> Answer:
        return Answer(answers, facts={str(step): median(own) for step, own in times.items()})

    def minimize(program: QuadraticProgram) -> np.ndarray:
        objective = npt.QuadraticObjective(program.P, program.q)
        return npt.minimize(objective, npt.Linear(program.A, upper=program.upper)).x

    measure = partial(bench.measure, case, error=error, calls=len(programs))
    rows = [measure(OURS, each([partial(minimize, p) for p in programs]), review=review)]
    for name in (DAQP, QUADPROG, PIQP, CLARABEL):
        prepare, tolerances = PEERS[name]
        job = Tuned(lambda tol, f=prepare: each([f(p, tol) for p in programs]), tolerances)
        rows.append(measure(name, job, role="peer", review=review if name == DAQP else None))
    return rows[0], rows[1]


def _ellipsoids(bench: Runner) -> None:
    colds, kepts = [], []
    for title, box in [("Two ellipsoids", False), ("Two ellipsoids and bounds", True)]:
        with bench.table(title):
            for n in bench.pick([10, 30, 100], [4]):
                problem = planted(n, box=box)
                points = scattered(problem, POINTS if n < 100 else 4, np.random.default_rng(0))
                exact, residual = apart(lambda _, p=problem, x=points: tight_answers(p, x))
                cold, kept, peers = _both_ways(
                    bench,
                    f"n = {n}",
                    problem,
                    problem.constraints,
                    [CLARABEL, QOCO, IPOPT],
                    points,
                    lambda x, y=points, z=exact, r=residual: worst_distance(y, z, x) + r,
                )
                colds.append(speedup(cold, peers.values()))
                kepts.append(speedup(kept, peers.values()))
            if box:
                bench.show("n = 10", "n = 10, kept", "n = 100")
    bench.target("Two ellipsoids, `project`'s speed over Clarabel and QOCO", "≥", 5, colds)
    bench.target("Two ellipsoids, a `Projector`'s speed over Clarabel and QOCO", "≥", 10, kepts)


def _lone_sets(bench: Runner) -> None:
    singles, batches = [], []
    for name, (kind, hand) in LONE_SETS.items():
        with bench.table(f"A {name}"):
            for n in bench.pick([10, 100, 1000], [3]):
                count = bench.pick(min(10_000, 10**6 // n), POINTS)
                many = np.random.default_rng(0).normal(size=(count, n))
                case, points = f"n = {n:,}, kept", many[:POINTS]
                error = partial(worst_distance, points, hand(points))
                ours = bench.loop(case, OURS, partial(npt.Projector, kind()), points, error)
                peer = bench.loop(case, "by hand", lambda f=hand: f, points, error, role="peer")
                singles.append(ratio(ours, peer))
                case, error = (
                    f"{count:,} points, n = {n:,}",
                    partial(worst_distance, many, hand(many)),
                )
                ours = bench.measure(case, OURS, partial(_batch, [kind()], many), error)
                peer = bench.measure(case, "by hand", partial(hand, many), error, role="peer")
                batches.append(ratio(ours, peer))
            if name == "simplex":
                bench.show("n = 100, kept", "10,000 points, n = 10")
    bench.target("A lone set, a `Projector` call over NumPy by hand", "≤", 1, singles)
    bench.target("A lone set, a batch over NumPy by hand", "≤", 1, batches)


def _batch(constraints: list, points: np.ndarray) -> np.ndarray:
    return npt.Projector(constraints).batch(points).x


def _two_cores(bench: Runner) -> None:
    speedups = []
    with bench.table("A batch on two ellipsoids and bounds", THREADED):
        problem, count = planted(10, box=True), bench.pick(4096, 8)
        points = scattered(problem, count, np.random.default_rng(0))
        two, one = (
            bench.measure(
                f"{count:,} points, n = 10",
                name,
                lambda _: _batch(problem.constraints(), points),
                setup=partial(_threads, threads),
            )
            for name, threads in [("two cores", 2), ("one core", 1)]
        )
        speedups.append(speedup(two, [one]))
    bench.target("A batch's speed on two cores over one", "≥", 1.6, speedups)


@contextmanager
def _threads(count: int) -> Iterator[None]:
    os.environ["NEARPOINT_NUM_THREADS"] = str(count)  # of the contender's own process
    yield
