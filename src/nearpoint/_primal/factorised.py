"""Dual Newton on a quadratic problem that is written out whole: small, or diagonalised."""

from collections.abc import Callable
from functools import partial

import numpy as np

from nearpoint._dual.limits import Limits
from nearpoint._engine.problem import Point
from nearpoint._engine.run import Run
from nearpoint._linalg import Array, matmul, matvec
from nearpoint._operators.base import Operator
from nearpoint._primal.models import DenseModel, DiagonalModel, Model, Solution, relaxed
from nearpoint._primal.progress import Patience, evaluated_on_limit, model_accuracy, worst_share


def small_newton(run: Run, point: Point, multipliers: Array) -> None:
    """Solve with a Cholesky factorisation at each step."""
    problem, order = point.problem, point.problem.size + 1
    forms = np.zeros((1 + problem.count, order, order))
    for form, term in zip(forms, problem.terms, strict=False):
        assert isinstance(term.quadratic, Operator)
        form[1:, 1:] = term.quadratic.dense()
    if problem.sides is not None:
        halves = problem.sides.matrix.dense() / 2
        forms[1 + problem.curved :, 0, 1:] = forms[1 + problem.curved :, 1:, 0] = halves

    def model(anchor: Point) -> Model:
        curved = forms[: 1 + problem.curved]
        curved[:, 0, 1:] = curved[:, 1:, 0] = anchor.gradients / 2
        forms[1:, 0, 0] = relaxed(anchor.values)
        return DenseModel(forms)

    _refine(run, point, multipliers, model, lambda y: y, step_passes=1)


def spectral_newton(
    run: Run, point: Point, multipliers: Array, spectrum: Array, vectors: Array
) -> None:
    """Project onto one quadratic constraint whose matrix has these eigenvalues and vectors."""

    def model(anchor: Point) -> Model:
        halves = matmul(anchor.gradients / 2, vectors)
        return DiagonalModel(spectrum, halves, float(relaxed(anchor.values)[0]))

    _refine(run, point, multipliers, model, partial(matvec, vectors), step_passes=0)


def _refine(
    run: Run,
    anchor: Point,
    multipliers: Array,
    model: Callable[[Point], Model],
    lift: Callable[[Array], Array],
    step_passes: int,
) -> None:
    """Solve the model about an anchor, and move the anchor there until the answer passes."""
    problem, limits, patience = anchor.problem, Limits(anchor, multipliers), Patience(2)
    latest: list[Solution] = []

    def current() -> tuple[Array, Array] | None:
        if not latest:
            return None
        return anchor.x + lift(latest[0].coordinates), latest[0].multipliers

    def watch(solution: Solution) -> None:
        latest[:] = [solution]
        violation = worst_share(solution.values, problem.scales)
        run.note((0.0, violation, solution.settled), lambda: anchor.x + lift(solution.coordinates))
        run.spend(step_passes, reserve=1)

    while True:
        with evaluated_on_limit(run, problem, current):
            run.spend(reserve=1)
            solution = model(anchor).solve(multipliers, limits, model_accuracy(run.tol), watch)
        if solution is None:
            return
        latest.clear()
        multipliers = solution.multipliers
        anchor = run.evaluate(problem, anchor.x + lift(solution.coordinates))
        verdict = run.offer(anchor, multipliers)
        if limits.reached(multipliers):
            run.refute(anchor, multipliers)
            if limits.widen():
                patience.reset()
        if patience.exhausted(verdict.error):
            run.offer(anchor, multipliers, stuck=True)
            return
