"""From a matrix of points to one result for each row."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from nearpoint._batch.choice import blocks, shared_steps
from nearpoint._batch.passes import Reached
from nearpoint._edge.options import Options
from nearpoint._edge.outcome import result_of
from nearpoint._edge.repeated import Repeated
from nearpoint._edge.watching import new_run, shown
from nearpoint._engine.problem import Point
from nearpoint._engine.run import Finished
from nearpoint._errors import NotFiniteError
from nearpoint._linalg import Array
from nearpoint._paths.start import audit
from nearpoint._paths.warm import Warm
from nearpoint._result import Result, Status

_HOPELESS = 4  # rows tried for each that is solved
_SHARE = 0.5  # of `max_passes`, which leaves the rest for finishing a row alone


def project_rows(repeated: Repeated, points: Array) -> list[Result]:
    """The result for each row. Rows that the shared steps leave unsolved are solved alone."""
    options, results = repeated.options, []
    steps, count = shared_steps(repeated, *points.shape)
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
                    message = "The point contains NaN or infinity. Replace it."
                    results.append(_refused(repeated, point, message))
                elif steps is None or (row := next(reached, None)) is None:
                    results.append(_alone(repeated, point))
                else:
                    result = _certified(repeated, point, steps.method, row, display)
                    solved += result is not None
                    results.append(result or _alone(repeated, point, row))
    return results


def _limits(options: Options) -> Callable[[int], bool]:
    """Says whether a row that has made so many passes may make another."""
    deadline = time.monotonic() + options.time_limit
    return lambda passes: passes < _SHARE * options.max_passes and time.monotonic() < deadline


def _certified(
    repeated: Repeated, point: Array, method: str, reached: Reached, display: Any
) -> Result | None:
    """The result of a row, if it passes the certificate."""
    run = new_run(repeated.options, repeated.layout.space, reached.passes, display)
    run.begin(method)
    problem = repeated.problem(point)
    if problem.splitting is not None and reached.stage is not None:
        problem.splitting.weight, problem.splitting.normals = reached.stage
    answer = Point(problem, reached.x.copy(), reached.values, reached.gradients)
    answer.own_projection = problem.direct
    if problem.foreign:
        audit(run, answer)
    with suppress(Finished, NotFiniteError):
        run.offer(answer, reached.multipliers, stuck=True)
    return result_of(run, repeated.layout) if run.status is Status.SOLVED else None


def _alone(repeated: Repeated, point: Array, reached: Reached | None = None) -> Result:
    try:
        if reached is None:
            return repeated.solve(point)
        return repeated.solve(point, Warm(reached.x, reached.multipliers), reached.passes)
    except NotFiniteError as error:
        return _refused(repeated, point, str(error))


def _refused(repeated: Repeated, point: Array, message: str) -> Result:
    """The result for a row that is bad input, which must not cost the others their answers."""
    layout, nan = repeated.layout, math.nan
    multipliers = layout.reported(np.full(repeated.problem(point).count, nan))
    x = layout.space.restore(np.full(point.size, nan))
    return Result(x, nan, multipliers, Status.STALLED, message, -math.inf, nan, 0, "", [])
