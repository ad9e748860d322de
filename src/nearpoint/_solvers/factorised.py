"""Dual Newton on a quadratic problem that is written out whole: small, or diagonalised."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg

from nearpoint._linalg.definiteness import negative_curvature, slack
from nearpoint._linalg.dense import Array, matmul, matvec
from nearpoint._linalg.memory import fits
from nearpoint._linalg.operators import CALL_COST, FLOP_COST
from nearpoint._model.problem import Point, Problem
from nearpoint._solvers.dual_newton.bounds import MultiplierBounds
from nearpoint._solvers.dual_newton.models import (
    DenseModel,
    DiagonalModel,
    Model,
    Solution,
    model_accuracy,
    relaxed,
    worst_violation,
)
from nearpoint._solvers.monitor import Monitor, Outcome
from nearpoint._solvers.stall import StallDetector
from nearpoint._solvers.start import Start


@dataclass(frozen=True)
class Settings:
    """Tuning constants."""

    stall_iterations: int = 2  # refinements that do not halve the error
    eigen_flops: float = 40  # times n³, in the time of a blocked kernel's operations
    step_overhead: float = 40 * CALL_COST  # of one step of the subspace method besides its pass


DEFAULTS = Settings()


def solve_dense(
    problem: Problem, start: Start, monitor: Monitor, settings: Settings = DEFAULTS
) -> Outcome:
    """Solve with a Cholesky factorisation at each step."""
    order = problem.size + 1
    forms = np.zeros((1 + problem.count, order, order))
    for form, term in zip(forms, problem.terms, strict=False):
        assert term.quadratic is not None
        form[1:, 1:] = term.quadratic.dense()
    if problem.linear_constraints is not None:
        halves = problem.linear_constraints.matrix.dense() / 2
        forms[1 + problem.curved :, 0, 1:] = forms[1 + problem.curved :, 1:, 0] = halves

    def model(anchor: Point) -> Model:
        curved = forms[: 1 + problem.curved]
        curved[:, 0, 1:] = curved[:, 1:, 0] = anchor.gradients / 2
        forms[1:, 0, 0] = relaxed(anchor.values)
        return DenseModel(forms)

    return _refine(problem, start, monitor, settings, model, lambda y: y, step_passes=1)


def solve_spectral(
    problem: Problem, start: Start, monitor: Monitor, settings: Settings = DEFAULTS
) -> Outcome:
    """Project onto one quadratic constraint whose eigendecomposition the warm start holds."""
    assert start.warm.spectrum is not None
    values, vectors = start.warm.spectrum

    def model(anchor: Point) -> Model:
        halves = matmul(anchor.gradients / 2, vectors)
        return DiagonalModel(values, halves, float(relaxed(anchor.values)[0]))

    lift = partial(matvec, vectors)
    return _refine(problem, start, monitor, settings, model, lift, step_passes=0)


def spectrum_if_repaid(
    problem: Problem, passes: int, settings: Settings = DEFAULTS
) -> tuple[Array, Array] | None:
    """A lone constraint's eigendecomposition, once the passes on it have cost as much."""
    if not (problem.count == problem.curved == 1 and problem.objective.euclidean):
        return None
    matrix, order = problem.functions[0].quadratic, problem.size
    if problem.sets or matrix is None or matrix.form is None or matrix.form.base != "dense":
        return None
    spent = passes * (problem.cost + settings.step_overhead)
    if spent < settings.eigen_flops * FLOP_COST * order**3 or not fits(3 * 8 * order**2):
        return None
    values, vectors = linalg.eigh(matrix.entries().base, driver="evd", check_finite=False)
    if values[0] < -slack(matrix) * values[-1]:
        raise negative_curvature(f"The matrix of {problem.labels[0]}", values[0], exact=True)
    return np.maximum(values, 0.0), vectors


def _refine(
    problem: Problem,
    start: Start,
    monitor: Monitor,
    settings: Settings,
    model: Callable[[Point], Model],
    lift: Callable[[Array], Array],
    step_passes: int,
) -> Outcome:
    """Iterative refinement: solve the model about an anchor, and move the anchor to its answer."""
    anchor, multipliers, _ = start
    bounds, stall = MultiplierBounds(anchor, multipliers), StallDetector(settings.stall_iterations)

    def proceed(solution: Solution) -> bool:
        violation = worst_violation(solution.values, problem.scales)
        monitor.record(
            (0.0, violation, solution.last_step), lambda: anchor.x + lift(solution.coordinates)
        )
        return monitor.spend(step_passes, reserve=1)

    while monitor.spend(reserve=1):
        solution = model(anchor).solve(multipliers, bounds, model_accuracy(monitor.tol), proceed)
        if solution is None:
            break
        x, multipliers = anchor.x + lift(solution.coordinates), solution.multipliers
        if (point := monitor.evaluate(problem, x)) is None:
            monitor.keep_last(problem, x, multipliers)
            break
        anchor, error = point, monitor.check(point, multipliers).error
        if bounds.reached(multipliers):
            monitor.check_infeasible(anchor, multipliers)
            if bounds.widen():
                stall.reset()
        if stall.stalled(error):
            monitor.check(anchor, multipliers, stalled=True)
            break
    return monitor.outcome()
