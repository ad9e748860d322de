"""From a matrix of points to one result for each row."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nearpoint._batch.subspaces import Subspaces
from nearpoint._edge.options import Options
from nearpoint._edge.outcome import result_of
from nearpoint._edge.repeated import Repeated
from nearpoint._edge.watching import new_run, shown
from nearpoint._engine.problem import Point, Problem
from nearpoint._engine.run import Finished
from nearpoint._inputs.arrays import Values, labels_of, real_array
from nearpoint._inputs.space import Space, result_type
from nearpoint._linalg import Array, row_dots
from nearpoint._memory import fits
from nearpoint._paths.start import OutsideDomainError
from nearpoint._paths.warm import Warm
from nearpoint._result import Result, Status

_BLOCK_BYTES = 2**25  # of the bases of one block, which are read at every step
_FEWEST_ROWS, _MOST_ROWS = 16, 512  # in a block; fewer would waste the matrix-matrix product
_FEW = 16  # constraints, up to which the stacked dual problems are cheap


def rows_of(value: Any) -> tuple[Space, Array, Any]:
    """The space of one row, the rows as flat vectors, and their labels if they have any."""
    if isinstance(value, list | tuple) and any(labels_of(row) for row in value):
        value = _one_table(value)
    array, labels = real_array(value, "X"), labels_of(value)
    if array.ndim < 2 or 0 in array.shape[1:]:
        raise ValueError(
            f"X must have one point in each row, but has shape {array.shape}. For one point call "
            "the projector itself, or pass X[None]."
        )
    space = Space(array.shape[1:], result_type(array), None if labels is None else labels[1:])
    return space, array.reshape(len(array), space.size), None if labels is None else labels[0]


def _one_table(rows: Any) -> Any:
    """A list of Series as a DataFrame, matched by label."""
    if any(len(labels_of(row) or ()) != 1 for row in rows):
        raise TypeError("X mixes labelled rows with others. Pass a DataFrame, or plain arrays.")
    space = Space.of(rows[0].fillna(0.0), "X")[0]
    vectors = []
    for number, row in enumerate(rows):
        what = f"row {number} of X"
        vectors.append(space.vector(Values(real_array(row, what), labels_of(row), what)))
    return sys.modules["pandas"].DataFrame(np.array(vectors), columns=rows[0].index)


def project_rows(repeated: Repeated, points: Array) -> list[Result]:
    """The result for each row. Rows that the shared steps leave unsolved are solved alone."""
    options, template = repeated.options, repeated.problem(np.zeros(points.shape[1]))
    together, count = _shared_steps(repeated, template, len(points))
    results: list[Result] = []
    with shown(options.progress, options.tol) as display, np.errstate(all="ignore"):
        for first in range(0, len(points), count):
            block = np.array(points[first : first + count], dtype=np.float64, order="C")
            finite: Any = np.isfinite(block).all(axis=1)
            reached = iter(together(block[finite])) if together and finite.any() else None
            for point, usable in zip(block, finite, strict=True):
                if not usable:
                    message = "The point contains NaN or infinity. Replace it."
                    results.append(_refused(repeated, point, message))
                elif reached is None:
                    results.append(_alone(repeated, point))
                else:
                    results.append(_certified(repeated, point, next(reached), display))
    return results


class _Reached(NamedTuple):
    """Where the shared steps left one row."""

    x: Array
    multipliers: Array
    values: Array  # of the objective and then of each constraint
    gradients: Array
    passes: int
    method: str


def _shared_steps(
    repeated: Repeated, problem: Problem, rows: int
) -> tuple[Callable[[Array], list[_Reached]] | None, int]:
    """What advances a block of rows together, if anything can, and the rows in a block."""
    options = repeated.options
    count = max(_BLOCK_BYTES // (8 * problem.size), 1)
    if options.method != "auto" or options.callback is not None or repeated.layout.empty:
        return None, count
    if problem.direct:
        return partial(_onto_set, problem), count
    usable = problem.quadratic and problem.region is None and not problem.pooled
    if not (usable and 0 < problem.count <= _FEW and rows > 1 and options.max_passes > _FEW):
        return None, count
    subspaces = Subspaces(problem, rows, new_run(options, repeated.layout.space, 0).tol)
    count = min(max(_BLOCK_BYTES // subspaces.row_bytes, _FEWEST_ROWS), _MOST_ROWS)
    if not fits(count * subspaces.row_bytes):
        return None, _FEWEST_ROWS
    return partial(_by_subspaces, subspaces, options), count


def _onto_set(problem: Problem, points: Array) -> list[_Reached]:
    assert problem.region is not None
    nearest = problem.region.project_rows(points)
    rows = zip(nearest, *_evaluated(problem, nearest, points), strict=True)
    return [
        _Reached(x, np.zeros(0), values, gradients, 1, "direct") for x, values, gradients in rows
    ]


def _by_subspaces(subspaces: Subspaces, options: Options, points: Array) -> list[_Reached]:
    problem, deadline = subspaces.problem, time.monotonic() + options.time_limit
    values, gradients = _evaluated(problem, points, points)
    outside = np.where(problem.equal, values[:, 1:] != 0, values[:, 1:] > 0).any(axis=1)
    x, multipliers = points.copy(), np.zeros((len(points), problem.count))
    passes = np.ones(len(points), dtype=int)
    if outside.any():
        x[outside], multipliers[outside], steps = subspaces.advance(
            points[outside],
            values[outside, 1:],
            gradients[outside, 1:],
            lambda step: step + 2 < options.max_passes and time.monotonic() < deadline,
        )
        passes[outside] += steps + 1
        values[outside], gradients[outside] = _evaluated(problem, x[outside], points[outside])
    rows = zip(x, multipliers, values, gradients, passes.tolist(), strict=True)
    return [_Reached(*row, "subspace") for row in rows]


def _evaluated(problem: Problem, x: Array, points: Array) -> tuple[Array, Array]:
    """One pass at each row of x, as `Problem.evaluate` makes for the projection of each point."""
    values = np.empty((len(x), 1 + problem.count))
    gradients = np.empty((len(x), 1 + problem.curved, problem.size))
    metric, offsets = problem.objective.function.quadratic, x - points
    assert metric is not None
    images = metric.apply_rows(offsets)
    values[:, 0], gradients[:, 0] = row_dots(offsets, images), 2 * images
    for index, function in enumerate(problem.functions, 1):
        values[:, index], gradients[:, index] = function.evaluate_rows(x)
    if problem.sides is not None:
        values[:, 1 + problem.curved :] = problem.sides.matrix.apply_rows(x) - problem.sides.levels
    return values, gradients


def _certified(repeated: Repeated, point: Array, reached: _Reached, display: Any) -> Result:
    """The result of a row, if it passes the certificate, and else that of solving it alone."""
    run = new_run(repeated.options, repeated.layout.space, reached.passes, display)
    run.begin(reached.method)
    answer = Point(repeated.problem(point), reached.x.copy(), reached.values, reached.gradients)
    answer.own_projection = reached.method == "direct"
    with suppress(Finished):
        run.offer(answer, reached.multipliers, stuck=True)
    if run.status is Status.SOLVED:
        return result_of(run, repeated.layout)
    return _alone(repeated, point, Warm(reached.x, reached.multipliers))


def _alone(repeated: Repeated, point: Array, start: Warm | None = None) -> Result:
    try:
        return repeated.solve(point, start)
    except OutsideDomainError as error:
        return _refused(repeated, point, str(error))


def _refused(repeated: Repeated, point: Array, message: str) -> Result:
    """The result for a row that is bad input, which must not cost the others their answers."""
    layout, nan = repeated.layout, math.nan
    multipliers = layout.reported(np.full(repeated.problem(point).count, nan))
    x = layout.space.restore(np.full(point.size, nan))
    return Result(x, nan, multipliers, Status.STALLED, message, -math.inf, nan, 0, "", [])
