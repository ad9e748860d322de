"""A few linear rows on a long vector, through their Gram matrix.

One sweep gives GGᵀ, with which each Newton step in the multipliers is exact and needs no row again.
The Gram matrix squares the condition of nearly dependent rows, so the steps are repeated with the
rows' true values, as iterative refinement.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nearpoint._linalg.box_qp import solve_box_qp
from nearpoint._model.problem import Problem
from nearpoint._solvers.dual_newton.bounds import MultiplierBounds
from nearpoint._solvers.monitor import Monitor, Outcome
from nearpoint._solvers.stall import StallDetector
from nearpoint._solvers.start import Start


@dataclass(frozen=True)
class Settings:
    """Tuning constants."""

    stall_iterations: int = 3  # refinements that do not halve the error


DEFAULTS = Settings()


def solve(
    problem: Problem, start: Start, monitor: Monitor, settings: Settings = DEFAULTS
) -> Outcome:
    """Maximise the dual, whose Hessian is −GGᵀ/2."""
    assert problem.linear_constraints is not None
    matrix, (point, multipliers, _) = problem.linear_constraints.matrix, start
    if not monitor.spend(reserve=1):
        return monitor.outcome()
    curvature, bounds = problem.row_gram / 2, MultiplierBounds(point, multipliers)
    stall, x = StallDetector(settings.stall_iterations), point.x
    if not point.is_projected_start:
        x = problem.objective.start - matrix.adjoint(multipliers / 2)
        point = monitor.evaluate(problem, x) or point
    while not monitor.stopped:
        lower, upper = bounds.lower - multipliers, bounds.upper - multipliers
        step = solve_box_qp(curvature, point.values, lower, upper)
        multipliers = np.maximum(multipliers + step, bounds.lower)
        x = matrix.adjoint(step / -2)
        x += point.x
        if (reached := monitor.evaluate(problem, x)) is None:
            break
        point, error = reached, monitor.check(reached, multipliers).error
        if bounds.reached(multipliers) and not monitor.check_infeasible(point, multipliers):
            if not bounds.widen():
                break
        elif stall.stalled(max(error, monitor.acceptance.corner)):
            monitor.check(point, multipliers, stalled=True)
            break
    return monitor.outcome()
