"""When a solver that is still making progress should give way to the semismooth Newton method."""

from __future__ import annotations

from dataclasses import dataclass

from nearpoint._linalg.factor import factor_cost
from nearpoint._linalg.operators import CALL_COST
from nearpoint._model.problem import Problem
from nearpoint._solvers.monitor import Monitor
from nearpoint._solvers.semismooth.curvature import Differences


@dataclass(frozen=True)
class Settings:
    """Passes are counted from the first solver's start."""

    separable_passes: int = 25  # after which the user's functions are tested for a diagonal Hessian
    slow_passes: int = 100  # after which factorisations are priced,
    factorisations: int = 10  # and take over once the passes have cost as much as this many
    nearly_solved: float = 1e-3  # the error below which a solver is left to finish
    pass_overhead: float = 20 * CALL_COST


DEFAULTS = Settings()


class Handover:
    """Is called after each iterate, and says whether to hand over now."""

    def __init__(self, problem: Problem, monitor: Monitor, settings: Settings = DEFAULTS) -> None:
        self._problem, self._monitor, self._settings = problem, monitor, settings
        self._first = monitor.passes
        self._probed, self._price = not problem.has_user_functions, -1.0

    def __call__(self) -> bool:
        problem, monitor, settings = self._problem, self._monitor, self._settings
        assert monitor.best is not None
        passes, (point, _, residuals) = monitor.passes - self._first, monitor.best
        if monitor.left_domain and problem.has_user_functions:
            return True
        if residuals.error <= max(monitor.tol**0.5 * settings.nearly_solved, monitor.tol):
            return False
        if not self._probed and passes >= settings.separable_passes:
            self._probed, differences = True, Differences(monitor)
            terms = zip(problem.terms, point.gradients, strict=True)
            own = [pair for pair in terms if pair[0].foreign and pair[0].matrix is None]
            return all(differences.separable(term, point.x, gradient) for term, gradient in own)
        if passes < settings.slow_passes or not problem.quadratic:
            return False
        if self._price < 0:
            matrices = [term.quadratic for term in problem.terms if term.quadratic is not None]
            self._price = settings.factorisations * factor_cost(matrices)
        return passes * (problem.cost + settings.pass_overhead) >= self._price
