"""Nudging an optimal point onto the feasible side of its constraints.

This serves `strict`, bounds of zero, and answers that are rounded to float32.
"""

import numpy as np

from nearpoint._engine.certificate import outside, rounding
from nearpoint._engine.corners import face_of
from nearpoint._engine.problem import Point
from nearpoint._engine.quadratic_program import best_step
from nearpoint._linalg import EPS, TINY, Array
from nearpoint._parts.region import ROUNDING_UNITS, Region

_ROOM = 0.25  # share of the rounding allowance left for another order of evaluation
_GROWTH = 2.0  # of the margin from one attempt to the next
_MOST_SWEEPS = 100
_FARTHEST = 1e6  # a nudge may be this many times as long as one constraint alone asks for


def exactly_feasible(point: Point, precision: float, *, roomy: bool) -> bool:
    """Whether every inequality holds as evaluated, and if `roomy` by a margin for rounding."""
    problem = point.problem
    values = point.values
    unmoved = problem.objective.projection and point.objective == 0
    if roomy and problem.count and not unmoved:
        values = values + _ROOM * rounding(point, precision)
    if (values[~problem.equal] > 0).any():
        return False
    return all(region.holds_exactly(point.x) for region in problem.regions)


def restored(
    point: Point, multipliers: Array, attempt: int, precision: float, *, strict: bool
) -> Array:
    """The nearest point inside the linearised constraints, by a margin growing with `attempt`."""
    problem, x = point.problem, point.x
    growth = _GROWTH ** (attempt - 1)
    regions = problem.regions
    if strict:
        margin = 2 * growth * outside(point, EPS) + (growth - 1) * ROUNDING_UNITS * precision
        regions = [region.tightened(margin, precision, x) for region in regions]
    margins = np.zeros(problem.count)
    if strict and problem.count:
        margins = 2 * _ROOM * growth * rounding(point, precision)
    # Projections in turn onto tightened sets end inside the true ones.
    for _ in range(_MOST_SWEEPS):
        for region in reversed(regions):
            x = region.project(x)
        if problem.count:
            x = _stepped_inside(point, multipliers, x, margins, regions)
        if not strict or all(region.holds_exactly(x) for region in problem.regions[1:]):
            break
    return x


def _stepped_inside(
    point: Point, multipliers: Array, x: Array, margins: Array, regions: list[Region]
) -> Array:
    problem = point.problem
    values = point.values + point.changes(x - point.x) + np.where(problem.equal, 0.0, margins)
    needed = np.where(problem.equal, np.abs(values), values) / (point.slopes + TINY)
    if not needed.max() > 0:
        return x
    near = np.flatnonzero(needed > -_FARTHEST * needed.max())
    normals = point.jacobian(near)
    choices = [normals]
    if regions:
        # The step keeps to the face of the set on which the answer lies, so that zeros stay zeros.
        # Where that is not enough, as at a vertex, a little of every other step is let in.
        face = face_of(regions[0], x, point, multipliers)
        along = np.array([face.apply(row) for row in normals])
        choices = [along, along + normals / _FARTHEST]
    most = _FARTHEST**2 * needed.max() / (point.slopes[near] + TINY)
    least = np.where(problem.equal[near], -most, 0.0)
    for directions in choices:
        weights = best_step(point.changes(directions)[:, near], values[near], least, most)
        if (np.abs(weights) < most).all():
            break
    x = x - weights @ directions
    return regions[0].project(x) if regions else x
