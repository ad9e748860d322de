"""Feasibility restoration: a short step from an optimal point to the feasible side.

This serves `strict`, bounds of zero, and answers that are rounded to float32.
"""

import numpy as np

from nearpoint._kkt.corners import face_of
from nearpoint._kkt.residuals import rounding, set_violation
from nearpoint._linalg.box_qp import solve_box_qp
from nearpoint._linalg.dense import EPS, ROUNDING_UNITS, TINY, Array
from nearpoint._model.problem import Point
from nearpoint._model.sets.base import SimpleSet
from nearpoint._model.sets.mapped import MappedSet

_MARGIN = 0.25  # fraction of the rounding allowance left for another order of evaluation
_GROWTH = 2.0  # of the margin from one attempt to the next
_MOST_SWEEPS = 100
_FARTHEST = 1e6  # the step may be this many times as long as one constraint alone asks for


def exactly_feasible(point: Point, precision: float, *, with_margin: bool) -> bool:
    """Whether every inequality holds as evaluated, and perhaps with a margin for rounding."""
    problem = point.problem
    values = point.values
    unmoved = problem.objective.projection and point.objective == 0
    if with_margin and problem.count and not unmoved:
        values = values + _MARGIN * rounding(point, precision)
    if (values[~problem.equal] > 0).any():
        return False
    sets: list[SimpleSet | MappedSet] = [*problem.sets, *problem.mapped]
    return all(each.holds_exactly(point.x) for each in sets)


def restored(
    point: Point, multipliers: Array, attempt: int, precision: float, *, strict: bool
) -> Array:
    """The nearest point inside the linearised constraints, by a margin growing with `attempt`."""
    problem, x = point.problem, point.x
    growth = _GROWTH ** (attempt - 1)
    sets, margin = problem.sets, 0.0
    if strict:
        margin = 2 * growth * set_violation(point, EPS) + (growth - 1) * ROUNDING_UNITS * precision
        sets = [convex_set.tightened(margin, precision, x) for convex_set in sets]
    margins = np.zeros(problem.count)
    if strict and problem.count:
        margins = 2 * _MARGIN * growth * rounding(point, precision)
    outer: list[SimpleSet | MappedSet] = [*problem.sets[1:], *problem.mapped]
    # Projections in turn onto tightened sets end inside the true ones.
    for _ in range(_MOST_SWEEPS):
        for mapped in problem.mapped if strict else ():
            x = mapped.stepped_inside(x, margin, precision)
        for convex_set in reversed(sets):
            x = convex_set.project(x)
        if problem.count:
            x = _stepped_inside(point, multipliers, x, margins, sets)
        if not strict or all(each.holds_exactly(x) for each in outer):
            break
    return x


def _stepped_inside(
    point: Point, multipliers: Array, x: Array, margins: Array, sets: list[SimpleSet]
) -> Array:
    problem = point.problem
    values = point.values + np.where(problem.equal, 0.0, margins)
    if x is not point.x:
        values += point.changes(x - point.x)
    needed = np.where(problem.equal, np.abs(values), values) / (point.gradient_norms + TINY)
    if not needed.max() > 0:
        return x
    near = np.flatnonzero(needed > -_FARTHEST * needed.max())
    upper = _FARTHEST**2 * needed.max() / (point.gradient_norms[near] + TINY)
    lower = np.where(problem.equal[near], -upper, 0.0)
    if problem.only_few_rows:
        weights = np.zeros(problem.count)
        weights[near] = solve_box_qp(
            problem.row_gram[np.ix_(near, near)], values[near], lower, upper
        )
        return x - point.combined(weights)
    normals = point.jacobian(near)
    choices = [normals]
    if sets:
        # The step keeps to the face of the set on which the answer lies, so that zeros stay zeros.
        # Where that is not enough, as at a vertex, a little of every other step is let in.
        face = face_of(sets[0], x, point, multipliers)
        along = np.array([face.apply(row) for row in normals])
        choices = [along, along + normals / _FARTHEST]
    for directions in choices:
        weights = solve_box_qp(point.changes(directions)[:, near], values[near], lower, upper)
        if (np.abs(weights) < upper).all():
            break
    x = x - weights @ directions
    return sets[0].project(x) if sets else x
