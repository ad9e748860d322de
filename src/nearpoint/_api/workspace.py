"""Solving again and again under the same constraints."""

from collections.abc import Sequence

import numpy as np

from nearpoint._api.compiled import presolved_projector, solve_presolved
from nearpoint._api.options import Options
from nearpoint._api.presolve import Presolve
from nearpoint._api.result import Result
from nearpoint._api.solve import bound_metric, finished, require_start, run_solve, warm_start
from nearpoint._linalg.dense import Array, norm
from nearpoint._linalg.modulus import Curvature
from nearpoint._linalg.operators import Operator
from nearpoint._model.constraints.base import Constraint
from nearpoint._model.functions.objective import Objective
from nearpoint._model.inputs.matrices import Matrix
from nearpoint._model.inputs.space import Space
from nearpoint._model.problem import Problem
from nearpoint._model.status import Status
from nearpoint._solvers.factorised import spectrum_if_repaid
from nearpoint._solvers.warm_start import WarmStart

_NEARBY = 0.5  # a point that moved by less than this times the last distance starts warm


class Workspace:
    """Constraints presolved for one kind of point, and what their last solve left."""

    def __init__(
        self,
        constraints: Sequence[Constraint],
        matrix: Matrix | None,
        options: Options,
        space: Space,
        metric: tuple[Operator, Curvature] | None = None,
    ) -> None:
        self.options = options
        self.presolved = Presolve(
            constraints, space, options.method, euclidean=matrix is None, dual_only=options.strict
        )
        self.metric = metric or bound_metric(matrix, space)  # the caller may have bound it
        self._unpaid = self.presolved.probes  # passes of checks, which the first solve reports
        if self.metric is not None:
            self._unpaid = max(self._unpaid, self.metric[0].probes) + self.metric[1].passes
        objective = Objective.distance(np.zeros(space.size), self.metric)
        self.compiled = presolved_projector(self.presolved, objective, options)
        self._warm, self._passes = WarmStart(), 0
        self._last: tuple[Array, float] | None = None  # the last point, and how far it moved

    def problem(self, point: Array) -> Problem:
        """The problem of projecting this point."""
        return self.presolved.problem(Objective.distance(point, self.metric))

    def solve(self, point: Array, start: Result | None = None) -> Result:
        """The result for a flat point, solved or not."""
        require_start(start)
        objective = Objective.distance(point, self.metric)
        result = solve_presolved(self.compiled, self.presolved, objective, self.options.tol, start)
        return result or self.solve_generally(point, start)

    def solve_generally(
        self, point: Array, start: Result | WarmStart | None = None, spent: int = 0
    ) -> Result:
        """The same by the general solvers, when `spent` passes have been made on it."""
        problem, warm = self.problem(point), self._warm
        given = (
            start if isinstance(start, WarmStart) else warm_start(start, self.presolved, problem)
        )
        if given is not None:
            warm = warm._replace(x=given.x, multipliers=given.multipliers)
        elif self._last is None or norm(point - self._last[0]) > _NEARBY * self._last[1]:
            warm = warm._replace(x=None)
        passes, self._unpaid = self._unpaid + spent, 0
        monitor = run_solve(problem, self.presolved, self.options, warm, passes)
        assert monitor.best is not None
        self._passes += monitor.passes
        self._last, spectrum = None, warm.spectrum
        if spectrum is None and monitor.method == "subspace":
            spectrum = spectrum_if_repaid(problem, self._passes)
        x = monitor.best.point.x.copy()
        self._warm = (monitor.warm or warm)._replace(
            x=x, multipliers=monitor.best.multipliers, spectrum=spectrum
        )
        if monitor.status is not Status.INFEASIBLE:
            self._last = point.copy(), norm(point - x)
        return finished(monitor, self.presolved)
