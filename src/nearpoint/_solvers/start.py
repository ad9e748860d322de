"""The point from which a solve starts, and the checks that need one."""

from __future__ import annotations

import numpy as np

from nearpoint._errors import NotFiniteError
from nearpoint._kkt.residuals import kkt_residuals
from nearpoint._linalg.dense import Array
from nearpoint._model.problem import Point, Problem
from nearpoint._solvers.monitor import Monitor
from nearpoint._solvers.warm_start import WarmStart

_NEAR = 0.5  # the error of an earlier answer, below which it is a better start than none


def first_point(problem: Problem, monitor: Monitor, warm: WarmStart) -> tuple[Point, Array]:
    """The earlier answer if it is near, or else the objective's own start."""
    if warm.x is not None and warm.multipliers is not None and not problem.direct:
        point = monitor.evaluate(problem, _inside(problem, warm.x.copy()))
        if point.finite and (
            not problem.objective.projection
            or kkt_residuals(point, warm.multipliers, monitor.tol).error < _NEAR
        ):
            return point, warm.multipliers
    point = monitor.evaluate(problem, _inside(problem, problem.objective.start))
    point.is_projected_start = True
    if not point.finite and problem.inner_set is not None:
        # A projection lands on the set's edge, where a function such as entropy has no gradient.
        inward = monitor.evaluate(problem, (point.x + _inside(problem, np.zeros(problem.size))) / 2)
        point = inward if inward.finite else point
    if not point.finite:
        _reject_start(point)
    if monitor.passes < monitor.max_passes:
        check_gradient(monitor, point)
    even = 1 / problem.count if problem.minimax else 0.0
    return point, np.full(problem.count, even)


def _inside(problem: Problem, x: Array) -> Array:
    return x if problem.inner_set is None else problem.inner_set.project(x)


def _reject_start(point: Point) -> None:
    problem = point.problem
    sizes = np.concatenate(
        [[point.objective + point.scales.gradient_norm], point.values + point.gradient_norms]
    )
    index = int(np.argmin(np.isfinite(sizes)))
    label = [problem.objective.function.label, *problem.labels][index]
    where = (
        "x0" if problem.inner_set is None else f"the point of {problem.inner_set.label} nearest x0"
    )
    if index == 0 and problem.objective.projection:
        raise NotFiniteError("The squared distance from x0 overflows. Rescale the problem.")
    raise NotFiniteError(
        f"{label} or its gradient is NaN or infinite at {where}. It must be finite there: check "
        "its domain, or rescale the problem if it overflows."
    )


def check_gradient(monitor: Monitor, point: Point) -> None:
    """Check the gradients of the user's functions."""
    values = [point.objective, *point.values.tolist()]
    terms = zip(point.problem.terms, values, point.gradients, strict=False)
    monitor.passes += max(
        [term.check_gradient(point.x, value, gradient) for term, value, gradient in terms]
    )
