"""From a matrix of points to one result for each row."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from nearpoint._api.batch.choice import blocks, shared_steps
from nearpoint._api.batch.results import Batch, Table
from nearpoint._api.monitoring import new_monitor, shown
from nearpoint._api.options import Options
from nearpoint._api.postsolve import result_of
from nearpoint._api.record import STATUS, UNFINISHED
from nearpoint._api.result import Result
from nearpoint._api.workspace import Workspace
from nearpoint._errors import NotFiniteError
from nearpoint._linalg.dense import Array
from nearpoint._model.inputs.space import result_type
from nearpoint._model.problem import Point
from nearpoint._model.status import Status
from nearpoint._native.threads import allowed_threads
from nearpoint._solvers.batch.passes import Reached
from nearpoint._solvers.start import check_gradients
from nearpoint._solvers.warm_start import WarmStart

_NOT_FINITE = "The point contains NaN or infinity. Replace it."
_HOPELESS = 4  # rows tried for each that is solved
_SHARE = 0.5  # of `max_passes`, which leaves the rest for finishing a row alone


def project_rows(workspace: Workspace, points: Array, index: Any) -> Batch:
    """The results for all rows: by the dense solver, or else by the general ones."""
    space = workspace.presolved.space
    table, left = compiled_rows(workspace.compiled, points)
    results = _by_shared_steps(workspace, points if table is None else points[left]) if left else []
    return Batch(dict(zip(left, results, strict=True)), space, index, table, workspace.options.tol)


def compiled_rows(solver: Any, points: Array) -> tuple[Table | None, Sequence[int]]:
    """What the dense solver finds, and the rows that it leaves."""
    if solver is not None and points.dtype.char not in "fd":
        points = points.astype(result_type(points))
    if solver is None or (answer := solver.batch(points, allowed_threads)) is None:
        return None, range(len(points))
    table = Table(*answer)
    left = np.flatnonzero(table.records[:, STATUS] == UNFINISHED).tolist() if table.unsolved else []
    return table, left


def project_row(workspace: Workspace, point: Array) -> Result:
    """The result for a row that has its own constraints."""
    if not np.isfinite(point).all():
        return _refused(workspace, point, _NOT_FINITE)
    try:
        return workspace.solve(np.ascontiguousarray(point, dtype=np.float64))
    except NotFiniteError as error:
        return _refused(workspace, point, str(error))


def _by_shared_steps(workspace: Workspace, points: Array) -> list[Result]:
    """The result for each row. Rows that the shared steps leave unsolved are solved alone."""
    options, results = workspace.options, []
    steps, count = shared_steps(workspace, *points.shape)
    tried = solved = 0
    with shown(options.progress, options.tol) as display, np.errstate(all="ignore"):
        for taken in blocks(len(points), count):
            block = np.array(points[taken], dtype=np.float64, order="C")
            finite: Any = np.isfinite(block).all(axis=1)
            rows: list[Reached | None] = []
            # Steps that have failed on most rows so far are not spent on the rest.
            if steps is not None and finite.any() and tried <= _HOPELESS * (solved + 1):
                with suppress(NotFiniteError):  # alone, it costs only the row that caused it
                    rows = steps.advance(block[finite], _limits(options))
            tried, reached = tried + len(rows), iter(rows)
            for point, usable in zip(block, finite, strict=True):
                if not usable:
                    results.append(_refused(workspace, point, _NOT_FINITE))
                elif steps is None or (row := next(reached, None)) is None:
                    results.append(_alone(workspace, point))
                else:
                    result = _certified(workspace, point, steps.method, row, display)
                    solved += result is not None
                    results.append(result or _alone(workspace, point, row))
    return results


def _limits(options: Options) -> Callable[[int], bool]:
    """Says whether a row that has made so many passes may make another."""
    deadline = time.monotonic() + options.time_limit
    return lambda passes: passes < _SHARE * options.max_passes and time.monotonic() < deadline


def _certified(
    workspace: Workspace, point: Array, method: str, reached: Reached, display: Any
) -> Result | None:
    """The result of a row, if it passes the certificate."""
    monitor = new_monitor(workspace.options, workspace.presolved.space, reached.passes, display)
    monitor.begin(method)
    problem = workspace.problem(point)
    answer = Point(problem, reached.x.copy(), reached.values, reached.gradients)
    answer.is_projected_start = problem.direct
    if problem.foreign:
        check_gradients(monitor, answer)
    with suppress(NotFiniteError):
        monitor.check(answer, reached.multipliers, stalled=True)
    return result_of(monitor, workspace.presolved) if monitor.status is Status.SOLVED else None


def _alone(workspace: Workspace, point: Array, reached: Reached | None = None) -> Result:
    try:
        if reached is None:
            return workspace.solve_generally(point)
        return workspace.solve_generally(
            point, WarmStart(reached.x, reached.multipliers), reached.passes
        )
    except NotFiniteError as error:
        return _refused(workspace, point, str(error))


def _refused(workspace: Workspace, point: Array, message: str) -> Result:
    """The result for a row that is bad input, which must not cost the others their answers."""
    presolved, nan = workspace.presolved, math.nan
    multipliers = presolved.unknown_multipliers()
    x = presolved.space.restore(np.full(point.size, nan))
    return Result(x, nan, multipliers, Status.STALLED, message, -math.inf, nan, 0, "", [])
