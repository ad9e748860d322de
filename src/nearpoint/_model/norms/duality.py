"""The paper's conversion: projecting onto {x : σ(x) ≤ r} given the projection Π onto a set K.

σ(x) is the largest yᵀx over K, so it is the norm whose dual unit ball is K. With t = λ/2, the
Lagrangian ‖x − v‖² + λ(σ(x) − r) is least at x = v − ty, where y = Π(v/t). There σ(x) = yᵀx, and
the dual function's derivative is yᵀx − r, which falls as t grows. Its root gives the projection.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nearpoint._linalg.dense import EPS, TINY, Array, dot
from nearpoint._model.norms.base import largest, length

Oracle = Callable[[Array], Array]

# The depth of a call is ‖v/t‖ / ‖y‖, and x is within ‖v‖ / depth of v. A plainly written oracle
# loses that factor of accuracy, and may break down altogether near 1 / EPS.
DEEPEST = 1e13  # at this depth v counts as inside
DESCENT = 1e6  # the most that the depth grows by in one step
FIRST_ENTRY = 1024.0  # the largest entry of the first probe, while the size of K is unknown
SHALLOW = 16.0  # an oracle is accurate down to this depth
NOISE = 4 * EPS
MOST_CALLS = 200
_MEASURING = 1e10  # the depth at which σ is measured


class Probe(NamedTuple):
    """What one call of the oracle shows."""

    t: float
    x: Array
    height: float  # σ(x)
    noise: float  # the rounding in `height`
    steepest: float  # ‖y‖², an upper bound on how fast the height falls
    gentlest: float  # (σ(x) / ‖x‖)², a lower bound


def probe_at(oracle: Oracle, vector: Array, t: float, radius: float) -> Probe:
    """Minimise the Lagrangian at λ = 2t."""
    scaled = vector / t
    y = oracle(scaled)
    x = scaled - y
    x *= t
    height, reach, size = float(np.sum(y * x)), length(y), length(x)
    noise = NOISE * dot(np.abs(y), np.abs(vector))
    doubt = NOISE * math.sqrt(x.size) * size * size / t
    if size > SHALLOW * t * reach and noise < abs(height - radius) <= doubt:
        # The sign may be the oracle's own rounding. Since x is normal to K at y, a short step
        # along x projects back to y, this time accurately.
        height = float(np.sum(oracle(y + x * (reach / size)) * x))
    return Probe(t, x, height, noise, reach * reach, (height / (size + TINY)) ** 2)


def farthest(oracle: Oracle, direction: Array) -> Array:
    """A point of K as far along `direction` as can be found, in three calls as a rule."""
    unit = direction / (largest(direction) or 1.0)
    entry = FIRST_ENTRY
    while (size := largest(y := oracle(entry * unit))) * SHALLOW >= entry:
        if entry > DEEPEST**2:
            return y  # K is unbounded this way
        entry *= DESCENT
    if entry < size * _MEASURING:
        y = oracle(size * _MEASURING * unit)
    return oracle(y + SHALLOW * size * unit)


def by_bisection(oracle: Oracle, vector: Array, radius: float) -> Array:
    """The projection of a vector outside, by the paper's bisection on λ in [0, R].

    R doubles from 1 until it bounds the multiplier, in units where the vector has size 1. The
    answer is the iterate with the least residual, since dual values resolve half the digits only.
    """
    unit = largest(vector)
    vector, radius = vector / unit, radius / unit

    def at(multiplier: float) -> Probe:
        return probe_at(oracle, vector, multiplier / 2, radius)

    least, most = 0.0, 1.0
    while (best := at(most)).height - radius > best.noise:
        most *= 2
    for _ in range(MOST_CALLS):
        middle = (least + most) / 2
        probe = at(middle)
        least, most = (middle, most) if probe.height > radius else (least, middle)
        if abs(probe.height - radius) <= abs(best.height - radius):
            best = probe
        closed = (most - least) * math.sqrt(probe.steepest) <= NOISE
        if closed or abs(best.height - radius) <= best.noise:
            break
    return best.x * unit
