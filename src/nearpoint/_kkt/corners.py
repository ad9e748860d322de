"""How far a point lies from the corner in which its boundaries meet.

The residuals measure the distance to each boundary alone. Boundaries that meet at a small angle
have their corner further away, by one over that angle.
"""

import numpy as np

from nearpoint._kkt.residuals import rounding
from nearpoint._linalg.dense import EPS, ROUNDING_UNITS, TINY, Array, norm
from nearpoint._linalg.memory import fits
from nearpoint._model.problem import Point
from nearpoint._model.sets.base import Derivative, Face, SimpleSet

_SHALLOWEST = 1e-5  # angle; boundaries closer than this count as one
_MOST_BOUNDARIES = 64


def face_of(convex_set: SimpleSet, x: Array, point: Point, multipliers: Array) -> Derivative:
    """The derivative of a set's projection where the Lagrangian at `point` pushes x against it."""
    gradient = point.lagrangian_gradient(multipliers)
    shifted = x - gradient * (point.unit / (norm(gradient) + point.scales.gradient_norm + TINY))
    return convex_set.derivative(shifted, convex_set.project(shifted))


def hides_corners(point: Point, multipliers: Array) -> bool:
    """Whether a set may have faces at x that `corner_distance` cannot see.

    It takes a penalised set as one tangent plane, and sees a user's set only through differences.
    """
    problem = point.problem
    if len(problem.sets) != 1 or not multipliers.any():
        return len(problem.sets) > 1
    return not isinstance(face_of(problem.sets[0], point.x, point, multipliers), Face)


def corner_distance(point: Point, multipliers: Array) -> float:
    """The shortest step onto all the linearised boundaries, relative to `Point.unit`."""
    problem, x = point.problem, point.x
    active = np.flatnonzero((multipliers != 0) | (point.values > 0) | problem.equal)
    penalty_terms = [
        penalty_term for penalty_term in point.penalty_terms if penalty_term.normal.any()
    ]
    count = active.size + len(penalty_terms)
    affordable = problem.only_few_rows or (count < _MOST_BOUNDARIES and fits(24 * count * x.size))
    if count + bool(problem.sets) < 2 or not affordable:
        return 0.0
    units = point.gradient_norms[active] + TINY
    gaps = np.array(
        [
            *(point.values[active] / units),
            *(c.value / norm(c.normal) for c in penalty_terms),
        ]
    )
    noise = np.full(count, ROUNDING_UNITS * problem.precision * (norm(x) + point.unit))
    if active.size:
        noise[: active.size] += rounding(point, EPS, cancelling=False)[active] / units
    if problem.only_few_rows:
        gram = problem.row_gram[np.ix_(active, active)] / np.outer(units, units)
    else:
        rows = [*(point.jacobian(active) / units[:, None])]
        rows += [term.normal / norm(term.normal) for term in penalty_terms]
        face = face_of(problem.sets[0], x, point, multipliers) if problem.sets else None
        gram = np.einsum("in,jn->ij", rows, rows if face is None else [*map(face.apply, rows)])
    if not np.isfinite(gram).all():
        return 0.0
    squares, directions = np.linalg.eigh((gram + gram.T) / 2)
    kept = squares > _SHALLOWEST**2
    parts = np.maximum(np.abs(gaps @ directions[:, kept]) - norm(noise), 0.0)
    return norm(parts / np.sqrt(squares[kept])) / (point.unit + TINY)
