"""The point from which a solver starts, and the checks that need one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple, NoReturn

import numpy as np

from nearpoint._errors import NotFiniteError
from nearpoint._kkt.residuals import kkt_residuals
from nearpoint._linalg.dense import Array, norm
from nearpoint._model.problem import Point, Problem
from nearpoint._solvers.monitor import Monitor, Outcome
from nearpoint._solvers.warm_start import WarmStart

_NEAR = 0.5  # the error of an earlier answer, below which it is a better start than none


class Start(NamedTuple):
    """An evaluated point of the inner set, its multipliers, and what earlier solves left."""

    point: Point
    multipliers: Array
    warm: WarmStart = WarmStart()


# Every solver has this signature, with its settings as a last, optional argument.
Solver = Callable[[Problem, Start, Monitor], Outcome]


def first_start(problem: Problem, monitor: Monitor, warm: WarmStart) -> Start:
    """The earlier answer if it is near, or else the objective's own start."""

    def evaluate(x: Array) -> Point:
        monitor.spend()  # no limit applies before there is a point to return
        return problem.evaluate(x)

    if warm.x is not None and warm.multipliers is not None and not problem.direct:
        point = evaluate(problem.project(warm.x.copy()))
        if point.finite and (
            not problem.objective.projection
            or kkt_residuals(point, warm.multipliers, monitor.tol).error_per_distance(point) < _NEAR
        ):
            return Start(point, warm.multipliers, warm)
    point = evaluate(problem.project(problem.objective.start))
    point.is_projected_start = True
    if not point.finite:
        monitor.left_domain = True
        tried = (evaluate(x) for x in _domain_guesses(problem, point.x))
        point = next((trial for trial in tried if trial.finite), None) or _reject_start(point)
    if monitor.passes < monitor.max_passes:
        check_gradients(monitor, point)
    even = 1 / problem.count if problem.minimax else 0.0
    return Start(point, np.full(problem.count, even), warm)


def _domain_guesses(problem: Problem, x: Array) -> Iterator[Array]:
    """Points of the inner set at which logarithms, roots and exponentials tend to be finite."""
    if not np.isfinite(x).all():
        return
    ones, size = np.ones(x.size), norm(x) / x.size**0.5 or 1.0
    origin = problem.project(0 * ones)
    if problem.inner_set is not None:
        # A projection lies on the set's boundary. The mean of several lies further inside.
        yield (x + origin) / 2
        ends = problem.project(x + size), problem.project(x - size)
        yield (x + origin + ends[0] + ends[1]) / 4
    for guess in (np.abs(x) + size / 10, 0 * ones, ones / (x.size + 1), ones, -ones, size * ones):
        yield problem.project(guess)


def _reject_start(point: Point) -> NoReturn:
    problem = point.problem
    own = point.objective + point.scales.gradient_norm
    index = int(np.argmin(np.isfinite([own, *(point.values + point.gradient_norms)])))
    label = [problem.objective.function.label, *problem.labels][index]
    inner = problem.inner_set
    where = "x0" if inner is None else f"the point of {inner.label} nearest x0"
    if index == 0 and problem.objective.projection:
        raise NotFiniteError("The squared distance from x0 overflows. Rescale the problem.")
    raise NotFiniteError(
        f"{label} or its gradient is NaN or infinite at {where}. No point of its domain was "
        "found either. Give the domain as a Box, or rescale the problem if it overflows."
    )


def check_gradients(monitor: Monitor, point: Point) -> None:
    """Check the gradients of the user's functions against their values."""
    values = [point.objective, *point.values.tolist()]
    terms = zip(point.problem.terms, values, point.gradients, strict=False)
    monitor.passes += max([term.check_gradient(point.x, h, g) for term, h, g in terms])
