"""`Projector`: many projections onto the same constraints."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from nearpoint._api.batch.per_row import Stack
from nearpoint._api.batch.results import Batch
from nearpoint._api.batch.rows import project_rows
from nearpoint._api.batch.table import rows_of
from nearpoint._api.compiled import compiled_projector, solve_directly
from nearpoint._api.options import Options
from nearpoint._api.postsolve import checked
from nearpoint._api.presolve import checked_constraints
from nearpoint._api.result import Result
from nearpoint._api.solve import checked_metric
from nearpoint._api.workspace import Workspace
from nearpoint._model.inputs.per_row import PerRow, as_per_row, only_in_batches
from nearpoint._model.inputs.space import Space
from nearpoint._model.status import Step
from nearpoint._pickling import PickledByArguments


class Projector(PickledByArguments):
    """Projects many points onto the same constraints, reusing the work of earlier calls.

    Inputs are checked once, and must not be changed afterwards. Answers do not depend on earlier
    calls beyond `tol`. It pickles. Threads must not share one; give each its own copy.

    The arguments are those of `project`.

    Examples
    --------
    >>> import nearpoint as npt
    >>> onto_disc = npt.Projector(npt.Ellipsoid([1.0, 1.0]))
    >>> onto_disc([3.0, 4.0]).round(6)
    array([0.6, 0.8])
    >>> onto_disc.batch([[0.0, 2.0], [0.1, 0.2]]).x.round(6)
    array([[0. , 1. ],
           [0.1, 0.2]])
    """

    __slots__ = ("_bound", "_compiled", "_constraints", "_matrix", "_options")
    _matrix_argument = "metric"

    def __init__(
        self,
        constraints: Any,
        *,
        metric: Any = None,
        method: str = "auto",
        tol: float = 1e-8,
        start: Result | None = None,
        max_passes: int | None = None,
        time_limit: float | None = None,
        strict: bool = False,
        progress: bool = False,
        callback: Callable[[Step], Any] | None = None,
        raise_on_failure: bool = True,
    ) -> None:
        self._options = Options(
            method, tol, max_passes, time_limit, strict, progress, callback, raise_on_failure
        )
        self._constraints = checked_constraints(constraints)
        self._matrix = as_per_row(metric) or checked_metric(metric)
        self._compiled = self._compiled_for(metric)
        self._arguments = {
            "constraints": self._constraints,
            "metric": metric,
            "method": method,
            "tol": tol,
            "start": start,
            "max_passes": max_passes,
            "time_limit": time_limit,
            "strict": strict,
            "progress": progress,
            "callback": callback,
            "raise_on_failure": raise_on_failure,
        }
        self._bound: Workspace | None = None

    def __call__(self, x0: Any) -> Any:
        """The nearest point to x0."""
        compiled = self._compiled
        x = None if compiled is None or self._arguments["start"] else compiled.point(x0)
        return self.solve(x0).x if x is None else x

    def solve(self, x0: Any, *, start: Result | None = None) -> Result:
        """The `Result` for x0. `start` is used in place of the last call's answer."""
        if (first := self._arguments["start"]) is not None:  # it serves the first call only
            start, self._arguments = start or first, self._arguments | {"start": None}
        if (result := solve_directly(self._compiled, x0, start, self._options.tol)) is None:
            space, point = Space.of(x0)
            result = self._bind(space).solve(point, start)
        return checked(result) if self._options.raise_on_failure else result

    def batch(self, X: Any) -> Batch:
        """One `Result` for each row of X, in a sequence whose `x` stacks their points.

        Arguments marked `PerRow` give each row its own constraints or metric.

        It also has `status`, `success`, `multipliers` and the other fields, by row. Every row is
        solved before an error is raised for one that is not, and `error.result` holds them all.
        """
        space, points, index = rows_of(X)
        if isinstance(self._matrix, PerRow) or any(c._per_row() for c in self._constraints):
            stack = Stack(self._constraints, self._matrix, self._options, space, len(points), index)
            batch = stack.project(points)
        else:
            batch = project_rows(self._bind(space), points, index)
        return batch._checked() if self._options.raise_on_failure else batch

    def _compiled_for(self, metric: Any) -> Any:
        """The core's solver for points that are plain arrays, if the arguments are too."""
        plain = metric is None or type(metric) is np.ndarray
        if not plain or any(constraint._block is None for constraint in self._constraints):
            return None
        blocks = [constraint._block for constraint in self._constraints]
        return compiled_projector(blocks, metric, self._options)

    def _bind(self, space: Space) -> Workspace:
        if isinstance(self._matrix, PerRow):
            raise only_in_batches("metric")
        if self._bound is None or not space.same_as(self._bound.presolved.space):
            self._bound = Workspace(self._constraints, self._matrix, self._options, space)
        self._bound.presolved.space.name = space.name
        return self._bound
