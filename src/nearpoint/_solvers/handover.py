"""When a solver that is still making progress should give way to the semismooth Newton method."""

from __future__ import annotations

import math
from dataclasses import dataclass

from nearpoint._linalg.factor import factor_cost
from nearpoint._linalg.operators import CALL_COST
from nearpoint._model.problem import Point, Problem
from nearpoint._solvers.monitor import Monitor
from nearpoint._solvers.semismooth.curvature import SMALL_ORDER, Differences
from nearpoint._solvers.semismooth.interior import Interior, split_off_box


@dataclass(frozen=True)
class Settings:
    """Passes are counted from the first solver's start."""

    first_passes: int = 25  # after which its rate is judged
    first_iterates: int = 25  # in place of that on a quadratic problem
    slow_passes: int = 100  # that it may still need at that rate
    factorisations: int = 10  # The passes made must have cost as much as this many.
    pass_overhead: float = 20 * CALL_COST


DEFAULTS = Settings()


class Handover:
    """Is called after each iterate, and says whether to hand over now."""

    def __init__(self, problem: Problem, monitor: Monitor, settings: Settings = DEFAULTS) -> None:
        self._problem, self._monitor, self._settings = problem, monitor, settings
        self._first = monitor.passes
        self._errors: list[tuple[int, float]] = []
        self._cg_iterations = [0]  # the most that one Newton system had taken, at each iterate
        self._probed, self._price = not problem.has_user_functions, -1.0

    def __call__(self) -> bool:
        problem, monitor, settings = self._problem, self._monitor, self._settings
        assert monitor.best is not None
        passes, (point, _, residuals) = monitor.passes - self._first, monitor.best
        if monitor.left_domain and problem.has_user_functions:
            return True
        # A solver that goes on below `tol` is working on a shallow corner, and shows no progress.
        self._errors.append((passes, max(residuals.error, 2 * monitor.tol)))
        self._cg_iterations.append(monitor.warm.cg_iterations if monitor.warm else 0)
        if self._too_early() or not self._far_to_go():
            return False
        if not self._probed:
            self._probed = True
            return problem.size <= SMALL_ORDER or self._separable(point)
        if not problem.quadratic:
            return False
        if self._price < 0:
            matrices = [term.quadratic for term in problem.terms if term.quadratic is not None]
            self._price = settings.factorisations * factor_cost(matrices)
        return passes * (problem.cost + settings.pass_overhead) >= self._price

    def _too_early(self) -> bool:
        """Whether the rate so far says little about the rate to come."""
        settings, errors = self._settings, self._errors
        if not self._problem.quadratic:
            return errors[-1][0] < settings.first_passes
        # Newton's method in λ converges fast only near the answer, so it gets a number of iterates.
        # One costly step ends that, unless its slow CG may make the solver factorise from now on.
        costly = len(errors) > 1 and errors[-1][0] - errors[-2][0] >= settings.first_passes
        may_factorise = self._cg_iterations[-1] > self._cg_iterations[-2]
        return len(errors) < settings.first_iterates and (may_factorise or not costly)

    def _far_to_go(self) -> bool:
        """Whether the rate of the later half of the passes leaves many to come."""
        passes, error = self._errors[-1]
        before, earlier = max(
            (pair for pair in self._errors if 2 * pair[0] <= passes), default=self._errors[0]
        )
        needed, gained = math.log(error / self._monitor.tol), math.log(earlier / error)
        return not needed * (passes - before) <= gained * self._settings.slow_passes

    def _separable(self, point: Point) -> bool:
        problem, differences = self._problem, Differences(self._monitor)
        if (box := split_off_box(problem.inner_set)[0]) is not None:
            interior = Interior(box, point.x)
            if (inside := self._monitor.evaluate(problem, interior.entered(point.x))) is None:
                return False
            point, differences.room = inside, interior.room(inside.x)
        terms = zip(problem.terms, point.gradients, strict=True)
        own = [pair for pair in terms if pair[0].foreign and pair[0].matrix is None]
        return all(differences.separable(term, point.x, gradient) for term, gradient in own)
