"""One pass at many points, and what the shared steps hand back for each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nearpoint._linalg.dense import Array, row_dots
from nearpoint._model.problem import Problem

GEMM_SHARE = 1 / 6  # the cost of one row in a matrix-matrix product, beside a lone product


class Reached(NamedTuple):
    """Where the shared steps left one row."""

    x: Array
    multipliers: Array
    values: Array  # of the objective and then of each constraint
    gradients: Array
    passes: int


def evaluate_rows(problem: Problem, x: Array, points: Array) -> tuple[Array, Array]:
    """One pass at each row of x, as `Problem.evaluate` makes for the projection of each point."""
    values = np.empty((len(x), 1 + problem.count))
    gradients = np.empty((len(x), 1 + problem.curved, problem.size))
    metric, offsets = problem.objective.function.quadratic, x - points
    assert metric is not None
    images = offsets if problem.objective.euclidean else metric.apply_rows(offsets)
    values[:, 0] = row_dots(offsets, images)
    np.multiply(images, 2, out=gradients[:, 0])
    for index, function in enumerate(problem.functions, 1):
        values[:, index], gradients[:, index] = function.evaluate_rows(x)
    if problem.linear_constraints is not None:
        values[:, 1 + problem.curved :] = (
            problem.linear_constraints.matrix.apply_rows(x) - problem.linear_constraints.rhs
        )
    return values, gradients


def tallest(problem: Problem) -> int:
    """The length of the longest vector that a pass makes: n, or the rows of a loss's matrix."""
    heights = [f.matrix.shape[0] for f in problem.functions if f.matrix is not None]
    return max([problem.size, *heights])
