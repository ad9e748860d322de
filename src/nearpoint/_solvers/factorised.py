"""Dual Newton on a quadratic problem that is written out whole: small, or diagonalised."""

from collections.abc import Callable
from functools import partial

import numpy as np

from nearpoint._linalg.dense import Array, matmul, matvec
from nearpoint._linalg.operators import Operator
from nearpoint._model.problem import Point
from nearpoint._solvers.dual_newton.bounds import MultiplierBounds
from nearpoint._solvers.dual_newton.models import (
    DenseModel,
    DiagonalModel,
    Model,
    Solution,
    relaxed,
)
from nearpoint._solvers.monitor import Monitor
from nearpoint._solvers.progress import (
    StallDetector,
    evaluated_on_limit,
    model_accuracy,
    worst_share,
)


def small_newton(monitor: Monitor, point: Point, multipliers: Array) -> None:
    """Solve with a Cholesky factorisation at each step."""
    problem, order = point.problem, point.problem.size + 1
    forms = np.zeros((1 + problem.count, order, order))
    for form, term in zip(forms, problem.terms, strict=False):
        assert isinstance(term.quadratic, Operator)
        form[1:, 1:] = term.quadratic.dense()
    if problem.linear_constraints is not None:
        halves = problem.linear_constraints.matrix.dense() / 2
        forms[1 + problem.curved :, 0, 1:] = forms[1 + problem.curved :, 1:, 0] = halves

    def model(anchor: Point) -> Model:
        curved = forms[: 1 + problem.curved]
        curved[:, 0, 1:] = curved[:, 1:, 0] = anchor.gradients / 2
        forms[1:, 0, 0] = relaxed(anchor.values)
        return DenseModel(forms)

    _refine(monitor, point, multipliers, model, lambda y: y, step_passes=1)


def spectral_newton(
    monitor: Monitor, point: Point, multipliers: Array, spectrum: Array, vectors: Array
) -> None:
    """Project onto one quadratic constraint whose matrix has these eigenvalues and vectors."""

    def model(anchor: Point) -> Model:
        halves = matmul(anchor.gradients / 2, vectors)
        return DiagonalModel(spectrum, halves, float(relaxed(anchor.values)[0]))

    _refine(monitor, point, multipliers, model, partial(matvec, vectors), step_passes=0)


def _refine(
    monitor: Monitor,
    anchor: Point,
    multipliers: Array,
    model: Callable[[Point], Model],
    lift: Callable[[Array], Array],
    step_passes: int,
) -> None:
    """Solve the model about an anchor, and move the anchor there until the answer passes."""
    problem, bounds, stall = anchor.problem, MultiplierBounds(anchor, multipliers), StallDetector(2)
    latest: list[Solution] = []

    def current() -> tuple[Array, Array] | None:
        if not latest:
            return None
        return anchor.x + lift(latest[0].coordinates), latest[0].multipliers

    def watch(solution: Solution) -> None:
        latest[:] = [solution]
        violation = worst_share(solution.values, problem.scales)
        monitor.note(
            (0.0, violation, solution.settled), lambda: anchor.x + lift(solution.coordinates)
        )
        monitor.spend(step_passes, reserve=1)

    while True:
        with evaluated_on_limit(monitor, problem, current):
            monitor.spend(reserve=1)
            solution = model(anchor).solve(multipliers, bounds, model_accuracy(monitor.tol), watch)
        if solution is None:
            return
        latest.clear()
        multipliers = solution.multipliers
        anchor = monitor.evaluate(problem, anchor.x + lift(solution.coordinates))
        residuals = monitor.check(anchor, multipliers)
        if bounds.reached(multipliers):
            monitor.check_infeasible(anchor, multipliers)
            if bounds.widen():
                stall.reset()
        if stall.exhausted(residuals.error):
            monitor.check(anchor, multipliers, stalled=True)
            return
