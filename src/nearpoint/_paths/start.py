"""The point from which a solve starts, and the checks that need one."""

from __future__ import annotations

import numpy as np

from nearpoint._engine.certificate import judge
from nearpoint._engine.problem import Point, Problem
from nearpoint._engine.run import Run
from nearpoint._errors import NotFiniteError
from nearpoint._linalg import Array
from nearpoint._paths.warm import Warm

_NEAR = 0.5  # the error of an earlier answer, below which it is a better start than none


def first_point(problem: Problem, run: Run, warm: Warm) -> tuple[Point, Array]:
    """The earlier answer if it is near, or else the objective's own start."""
    if warm.x is not None and warm.multipliers is not None and not problem.direct:
        point = run.evaluate(problem, _inside(problem, warm.x.copy()))
        if point.finite and (
            not problem.objective.projection
            or judge(point, warm.multipliers, run.tol).error < _NEAR
        ):
            return point, warm.multipliers
    point = run.evaluate(problem, _inside(problem, problem.objective.start))
    point.own_projection = True
    if not point.finite and problem.region is not None:
        # A projection lands on the set's edge, where a function such as entropy has no gradient.
        inward = run.evaluate(problem, (point.x + _inside(problem, np.zeros(problem.size))) / 2)
        point = inward if inward.finite else point
    if not point.finite:
        _reject_start(point)
    if run.passes < run.max_passes:
        audit(run, point)
    even = 1 / problem.count if problem.minimax else 0.0
    return point, np.full(problem.count, even)


def _inside(problem: Problem, x: Array) -> Array:
    return x if problem.region is None else problem.region.project(x)


def _reject_start(point: Point) -> None:
    problem = point.problem
    sizes = np.concatenate([[point.objective + point.scales.pull], point.values + point.slopes])
    index = int(np.argmin(np.isfinite(sizes)))
    label = [problem.objective.function.label, *problem.labels][index]
    where = "x0" if problem.region is None else f"the point of {problem.region.label} nearest x0"
    if index == 0 and problem.objective.projection:
        raise NotFiniteError("The squared distance from x0 overflows. Rescale the problem.")
    raise NotFiniteError(
        f"{label} or its gradient is NaN or infinite at {where}. It must be finite there: check "
        "its domain, or rescale the problem if it overflows."
    )


def audit(run: Run, point: Point) -> None:
    """Check the gradients of the user's functions."""
    values = [point.objective, *point.values.tolist()]
    terms = zip(point.problem.terms, values, point.gradients, strict=False)
    run.passes += max([term.audit(point.x, value, gradient) for term, value, gradient in terms])
