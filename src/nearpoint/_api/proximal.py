"""Objectives that are convex but not strongly so, by the proximal-point method.

Each step minimises f(x) + ½ε‖x − c‖² about the last answer c, and is certified as usual. Its
multipliers then hold for f itself, with the stationarity residual ε‖x − c‖. The steps end when that
is negligible, so no ridge is left in the answer.
"""

from __future__ import annotations

import copy
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nearpoint._api.messages import Cause, Explanation
from nearpoint._api.options import Options
from nearpoint._api.presolve import Presolve
from nearpoint._api.result import Result
from nearpoint._kkt.unboundedness import is_recession_direction
from nearpoint._linalg.definiteness import negative_curvature, slack
from nearpoint._linalg.dense import EPS, TINY, Array, dot, norm
from nearpoint._linalg.modulus import Curvature, strong_curvature
from nearpoint._linalg.operators import Operator
from nearpoint._model.functions.base import Function, QuadraticFunction
from nearpoint._model.functions.objective import Objective
from nearpoint._model.functions.proximal import Proximal, shifted
from nearpoint._model.status import Status

Solve = Callable[[Objective, Presolve, Options, Result | None], Result]


@dataclass(frozen=True)
class Settings:
    """ε is relative to the objective's curvature, or to its slope over the size of the set."""

    first_weight: float = 1e-4
    first_smooth_weight: float = 1e-2  # for a function that is not quadratic
    least_weight: float = 1e-11  # beside the curvature, below which factorisations lose it
    reduction: float = 0.03  # of ε, after a step that left more than
    good_shrink: float = 0.03  # this fraction of the residual
    accuracy: float = 1e-2  # of `tol`; the objective's range may be far below its slope
    flat: float = 1e-3  # where the gradient vanishes, this much of curvature·‖x‖ stands for it
    rounding: float = 100.0  # units, below which a residual says nothing more
    extra_steps: int = 8
    extra_passes: int = 200  # for each, if the steps so far took fewer
    steps: int = 40


DEFAULTS = Settings()


class _Steps:
    """The strongly convex objectives of the steps."""

    def __init__(self, function: Function, start: Array) -> None:
        self._function, self._start = function, start
        self._factorised: tuple[float, Operator, Curvature] | None = None

    def objective(self, weight: float, center: Array) -> tuple[float, Objective]:
        """The least ε from `weight` up that outweighs the rounding of the matrix, with its sum."""
        function = self._function
        if not isinstance(function, QuadraticFunction):
            total: Function = Proximal(function, weight, center)
            # `tol` stays relative to the whole way moved, not to this ever shorter step.
            return weight, Objective(total, self._start, Curvature(weight), projection=False)
        while self._factorised is None or self._factorised[0] != weight:
            matrix = shifted(function.quadratic, weight / 2)
            if (curvature := strong_curvature(matrix)) is not None:
                self._factorised = weight, matrix, curvature
            elif weight > 2 * slack(function.quadratic) * function.quadratic.size:
                raise negative_curvature((function.label, "P"), -weight / 2, exact=False)
            else:
                weight /= DEFAULTS.reduction
        _, matrix, curvature = self._factorised
        assert function.linear is not None
        total = QuadraticFunction(function.label, matrix, linear=function.linear - weight * center)
        return weight, Objective(total, np.zeros(center.size), curvature, projection=False)


def minimise(
    given: Any,
    presolved: Presolve,
    options: Options,
    start: Result | None,
    solve: Solve,
    settings: Settings = DEFAULTS,
) -> Result:
    """The result for the user's objective, where `solve` gives that of one step."""
    function, began = given._function, time.monotonic()
    x = getattr(given, "_start", np.zeros(presolved.space.size))
    if start is not None and start.status in (Status.SOLVED, Status.LIMIT):
        x = presolved.flat_start(start)
    steps = _Steps(function, x)
    # The steps run in float64, and without `strict`.
    exact, limits = copy.copy(presolved), copy.copy(options)
    exact.space = copy.copy(presolved.space)
    exact.space.dtype, limits.strict = np.dtype(np.float64), False
    problem = presolved.problem(Objective.distance(x))
    weight = _first_weight(function, problem, settings)
    passes, history, last, finishing, extra = given._passes, [], math.inf, False, 0
    cause: Cause = "stalled"
    first = 0.0  # the scale of the first step
    earlier: Array | None = None  # the gradient at the centre
    optimum: tuple[Result, Array, float, Array, float] | None = None  # a step with the least value
    narrow = presolved.space.dtype != np.float64 or options.strict  # which takes one more step

    if (callback := options.callback) is not None:
        limits.callback = lambda step: callback(step._replace(passes=step.passes + passes))

    for _ in range(settings.steps):
        limits.max_passes = max(options.max_passes - passes, 1)
        if optimum is not None:
            limits.max_passes = min(limits.max_passes, max(passes, settings.extra_passes))
        limits.time_limit = max(options.time_limit - (time.monotonic() - began), 0.0)
        center, (weight, objective) = x, steps.objective(weight, x)
        result = start = solve(objective, presolved if finishing else exact, limits, start)
        history += [step._replace(passes=step.passes + passes) for step in result.history]
        passes += result.passes + 1
        x = presolved.flat_start(result)
        value, gradient = function.evaluate(x)
        if not result.success:
            if optimum is not None:
                # Only the value is then accurate, since rounding hides the faint curvature.
                result, x, value, center, weight = optimum
                cause = "solved"
            break
        curvature = function.stiffness()
        if function.quadratic is None:
            # Its estimate may come from a far trial point, so the last two answers must confirm it.
            change = 0.0 if earlier is None else norm(gradient - earlier)
            curvature, earlier = min(curvature, change / (norm(x - center) + TINY)), gradient
        if finishing:
            cause = "solved"
            break
        residual, size = weight * norm(x - center), max(norm(x), function.least_size)
        slope = max(norm(gradient), settings.flat * curvature * size)
        error = residual / (slope + TINY)
        moved, least = norm(x - center), settings.least_weight * curvature
        optimal = error <= settings.accuracy * options.tol or moved <= EPS * size
        first = first or norm(x) + moved
        # A faint curvature fixes x long after the value is right, so a few more steps follow it.
        extra += optimal
        converging = residual <= settings.good_shrink * last
        settled = (converging and moved <= options.tol * size) or error <= settings.rounding * EPS
        if optimal and not narrow:
            optimum = result, x, value, center, weight
        if optimal and (settled or extra > settings.extra_steps):
            finishing, limits.strict = True, options.strict
            if not narrow:
                cause = "solved"
                break
        elif not converging:
            if not optimal and is_recession_direction(problem, function, x, x - center, first):
                cause = "unbounded"
                break
            weight = max(settings.reduction * weight, min(least, weight))
        if not finishing and (passes >= options.max_passes or not limits.time_limit):
            cause = "time_limit" if limits.time_limit == 0 else "max_passes"
            break
        last = residual

    fields: dict[str, Any] = {"objective": given._scale * value, "history": history}
    fields["message"] = result._explanation()
    fields["passes"] = int(min(passes, max(options.max_passes, result.passes)))
    if result.status is not Status.INFEASIBLE:
        # f(z) ≥ f(x) − gap + ε(c − x)ᵀ(z − x) for every feasible z.
        reach = min((convex_set.diameter for convex_set in problem.sets), default=math.inf)
        reach = min(reach, norm(x) + norm(center)) if cause == "solved" else reach
        remainder = weight * norm(x - center) * reach if (x != center).any() else 0.0
        gap = result.objective - result.lower_bound + given._scale * remainder
        fields["lower_bound"] = -math.inf if cause == "unbounded" else fields["objective"] - gap
    if result.success and cause != "solved":
        status = {"unbounded": Status.UNBOUNDED, "stalled": Status.STALLED}.get(cause, Status.LIMIT)
        message = Explanation(cause, options.tol, error=error, passes=fields["passes"])
        fields |= {"status": status, "message": message}
    return replace(result, **fields)


def _first_weight(function: Function, problem: Any, settings: Settings) -> float:
    with np.errstate(all="ignore"):
        point = problem.evaluate(problem.project(problem.objective.start))
        gradient, size = function.evaluate(point.x)[1], point.set_size()
    size = size if size < math.inf else norm(point.x) or 1.0
    scale = max(function.stiffness(), math.sqrt(dot(gradient, gradient)) / size)
    first = settings.first_smooth_weight if function.quadratic is None else settings.first_weight
    return first * scale if 0 < scale < math.inf else 1.0
