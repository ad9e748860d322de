"""Solving again and again under the same constraints."""

from collections.abc import Sequence
from dataclasses import replace

from nearpoint._constraints.base import Constraint
from nearpoint._edge.layout import Layout
from nearpoint._edge.options import Options
from nearpoint._edge.solving import bound_metric, finished, run_solve, warm_start
from nearpoint._engine.objective import Objective
from nearpoint._engine.problem import Problem
from nearpoint._inputs.matrices import Matrix
from nearpoint._inputs.space import Space
from nearpoint._linalg import Array, norm
from nearpoint._paths.warm import Warm, earned_spectrum
from nearpoint._result import Result, Status

_NEARBY = 0.5  # a point that moved by less than this share of the last distance starts warm


class Repeated:
    """Constraints laid out for one kind of point, and what their last solve left."""

    def __init__(
        self,
        constraints: Sequence[Constraint],
        matrix: Matrix | None,
        options: Options,
        space: Space,
    ) -> None:
        self.options = options
        self.layout = Layout(constraints, space, options.method, euclidean=matrix is None)
        self.metric = bound_metric(matrix, space)
        self._unpaid = self.layout.probes  # passes of checks, which the first solve reports
        if self.metric is not None:
            self._unpaid = max(self._unpaid, self.metric[0].probes) + self.metric[1].passes
        self._warm, self._passes = Warm(), 0
        self._last: tuple[Array, float] | None = None  # the last point, and how far it moved

    def problem(self, point: Array) -> Problem:
        """The problem of projecting this point."""
        return self.layout.problem(Objective.distance(point, self.metric))

    def solve(self, point: Array, start: Result | Warm | None = None, spent: int = 0) -> Result:
        """The result for a flat point, solved or not, on which `spent` passes have been made."""
        problem, warm = self.problem(point), self._warm
        given = start if isinstance(start, Warm) else warm_start(start, self.layout, problem)
        if given is not None:
            warm = replace(warm, x=given.x, multipliers=given.multipliers)
        elif self._last is None or norm(point - self._last[0]) > _NEARBY * self._last[1]:
            warm = replace(warm, x=None)
        passes, self._unpaid = self._unpaid + spent, 0
        run = run_solve(problem, self.layout, self.options, warm, passes)
        assert run.best is not None
        self._passes += run.passes
        self._last, spectrum = None, warm.spectrum
        if spectrum is None and run.method == "subspace":
            spectrum = earned_spectrum(problem, self._passes)
        x = run.best.point.x.copy()
        self._warm = Warm(x, run.best.multipliers, run.memory or warm.recycled, spectrum)
        if run.status is not Status.INFEASIBLE:
            self._last = point.copy(), norm(point - x)
        return finished(run, self.layout)
