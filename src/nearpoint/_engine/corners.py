"""How far a point lies from the corner in which its boundaries meet.

The certificate measures the distance to each boundary alone. Boundaries that meet at a small angle
have their corner further away, by one over that angle.
"""

import numpy as np

from nearpoint._engine.certificate import rounding
from nearpoint._engine.problem import Point
from nearpoint._linalg import EPS, TINY, Array, dot, norm
from nearpoint._memory import fits
from nearpoint._parts.region import ROUNDING_UNITS, Derivative, Region

_SHALLOWEST = 1e-5  # angle; boundaries closer than this count as one
_MOST_BOUNDARIES = 64


def face_of(region: Region, x: Array, point: Point, multipliers: Array) -> Derivative:
    """The derivative of a set's projection where the Lagrangian at `point` pushes x against it."""
    gradient = point.lagrangian_gradient(multipliers)
    pushed = x - gradient * (point.scales.length / (norm(gradient) + point.scales.pull + TINY))
    return region.derivative(pushed, region.project(pushed))


def corner_distance(point: Point, multipliers: Array) -> float:
    """The shortest step onto all the linearised boundaries, relative to the distance moved."""
    problem, x = point.problem, point.x
    active = np.flatnonzero((multipliers != 0) | (point.values > 0) | problem.equal)
    contacts = [contact for contact in point.contacts if contact.force]
    count = active.size + len(contacts)
    if not (1 < count + bool(problem.regions) <= _MOST_BOUNDARIES and fits(24 * count * x.size)):
        return 0.0
    units = point.slopes[active] + TINY
    rows = [*(point.jacobian(active) / units[:, None]), *(c.normal / c.force for c in contacts)]
    gaps = np.array(
        [
            *(point.values[active] / units),
            *(dot(c.normal, x - c.nearest) / c.force for c in contacts),
        ]
    )
    noise = np.full(count, ROUNDING_UNITS * EPS * (norm(x) + point.scales.length))
    if active.size:
        noise[: active.size] += rounding(point, EPS, cancelling=False)[active] / units
    face = face_of(problem.regions[0], x, point, multipliers) if problem.regions else None
    along = rows if face is None else [face.apply(row) for row in rows]
    gram = np.einsum("in,jn->ij", rows, along)
    if not np.isfinite(gram).all():
        return 0.0
    squares, directions = np.linalg.eigh((gram + gram.T) / 2)
    kept = squares > _SHALLOWEST**2
    parts = np.maximum(np.abs(gaps @ directions[:, kept]) - norm(noise), 0.0)
    return norm(parts / np.sqrt(squares[kept])) / (point.scales.length + TINY)
