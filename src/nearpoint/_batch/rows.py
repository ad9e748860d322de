"""From a matrix of points to one result for each row."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from nearpoint._edge.repeated import Repeated
from nearpoint._inputs.arrays import labels_of, real_array
from nearpoint._inputs.space import Space, result_type
from nearpoint._linalg import Array
from nearpoint._result import Result, Status


def rows_of(value: Any) -> tuple[Space, Array, Any]:
    """The space of one row, the rows as flat vectors, and their labels if they have any."""
    array, labels = real_array(value, "X"), labels_of(value)
    if array.ndim < 2 or 0 in array.shape[1:]:
        raise ValueError(
            f"X must have one point in each row, but has shape {array.shape}. For one point call "
            "the projector itself, or pass X[None]."
        )
    space = Space(array.shape[1:], result_type(array), None if labels is None else labels[1:])
    return space, array.reshape(len(array), space.size), None if labels is None else labels[0]


def project_rows(repeated: Repeated, points: Array) -> list[Result]:
    """The result for each row."""
    with np.errstate(all="ignore"):
        return [_alone(repeated, np.array(point, dtype=np.float64)) for point in points]


def _alone(repeated: Repeated, point: Array) -> Result:
    if np.isfinite(point).all():
        return repeated.solve(point)
    return _refused(repeated, point, "The point contains NaN or infinity. Replace it.")


def _refused(repeated: Repeated, point: Array, message: str) -> Result:
    """The result for a row that is bad input, which must not cost the others their answers."""
    layout, nan = repeated.layout, math.nan
    multipliers = layout.reported(np.full(repeated.problem(point).count, nan))
    x = layout.space.restore(np.full(point.size, nan))
    return Result(x, nan, multipliers, Status.STALLED, message, -math.inf, nan, 0, "", [])
