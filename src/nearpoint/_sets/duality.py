"""The paper's conversion: projecting onto {x : σ(x) ≤ r} given the projection Π onto a set K.

σ(x) is the largest yᵀx over K, so it is the norm whose dual unit ball is K. With t = λ/2, the
Lagrangian ‖x − v‖² + λ(σ(x) − r) is least at x = v − ty, where y = Π(v/t). There σ(x) = yᵀx, and
the dual function's derivative is yᵀx − r, which falls as t grows. Its root gives the projection.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nearpoint._linalg import EPS, TINY, Array, dot
from nearpoint._sets.gauges.base import largest, length

Oracle = Callable[[Array], Array]

# The depth of a call is ‖v/t‖ / ‖y‖, and x is within ‖v‖ / depth of v. A plainly written oracle
# loses that factor of accuracy, and may break down altogether near 1 / EPS.
_FIRST_ENTRY = 1024.0  # the largest entry of the first probe, while the size of K is unknown
_DEEPEST = 1e13  # at this depth v counts as inside
_MEASURING = 1e10  # the depth at which σ is measured
_DESCENT = 1e6  # the most that t shrinks by in one step
_SHALLOW = 16.0  # an oracle is accurate down to this depth
_NOISE = 4 * EPS
_FAR = 1e-13  # a share of the radius lost to rounding in v, past which x is projected once more
_AIM, _LANDING = 8, 64  # the first of those two projections ends this many roundings outside
_PATIENCE = 4  # steps without progress before the bracket is halved
_MOST_CALLS = 200


class Probe(NamedTuple):
    """What one call of the oracle shows."""

    t: float
    x: Array
    height: float  # σ(x)
    noise: float  # the rounding in `height`
    steepest: float  # ‖y‖², an upper bound on how fast the height falls
    gentlest: float  # (σ(x) / ‖x‖)², a lower bound


def _probe(oracle: Oracle, vector: Array, t: float, radius: float) -> Probe:
    scaled = vector / t
    y = oracle(scaled)
    x = scaled - y
    x *= t
    height, reach, size = float(np.sum(y * x)), length(y), length(x)
    noise = _NOISE * dot(np.abs(y), np.abs(vector))
    doubt = _NOISE * math.sqrt(x.size) * size * size / t
    if size > _SHALLOW * t * reach and noise < abs(height - radius) <= doubt:
        # The sign may be the oracle's own rounding. Since x is normal to K at y, a short step
        # along x projects back to y, this time accurately.
        height = float(np.sum(oracle(y + x * (reach / size)) * x))
    return Probe(t, x, height, noise, reach * reach, (height / (size + TINY)) ** 2)


def farthest(oracle: Oracle, direction: Array) -> Array:
    """A point of K as far along `direction` as can be found, in three calls as a rule."""
    unit = direction / (largest(direction) or 1.0)
    entry = _FIRST_ENTRY
    for _ in range(round(math.log(_DEEPEST**2, _DESCENT))):
        y = oracle(entry * unit)
        if (size := largest(y)) * _SHALLOW < entry:
            break
        entry *= _DESCENT
    else:
        return y  # K is unbounded this way
    if entry < size * _MEASURING:
        y = oracle(size * _MEASURING * unit)
    return oracle(y + _SHALLOW * size * unit)


def by_root_finding(
    oracle: Oracle,
    vector: Array,
    radius: float,
    *,
    value: float | None = None,
    guess: Array | None = None,
) -> Array:
    """The projection, or `vector` itself if it is inside.

    `value` is σ(vector) > radius where that is known, and `guess` is a guess at the answer.
    """
    start = None
    if guess is not None and radius > 0:
        start = dot(vector - guess, guess / radius)  # exact when v − x = ty and yᵀx = r
    while (top := largest(vector)) > 0:
        unit = 2.0 ** (math.frexp(top)[1] - 1)
        search = _Search(oracle, vector / unit, radius / unit, refine=guess is None)
        found = search.run(value and value / unit, start and start / unit)
        if found is None:
            break
        vector, value = found.x * unit, None
        if not search.landed(found):
            break
        start = unit * (found.height - search.radius) / found.steepest
    return vector


class _Search:
    """A bracketed secant method on σ(x(t)) = r, in variables that make it nearly linear."""

    def __init__(self, oracle: Oracle, vector: Array, radius: float, *, refine: bool) -> None:
        self.oracle, self.vector, self.radius = oracle, vector, radius
        self.size = length(vector)
        self.refine = refine and radius > 0
        self.low: Probe | None = None  # the last probe outside the ball
        self.high: Probe | None = None  # the last one inside
        self.recent: list[Probe] = []  # the last two where x is not zero

    def _far(self, probe: Probe) -> bool:
        """Whether x = v − ty cancels so much that it would miss the boundary."""
        return self.refine and probe.noise > _FAR * self.radius

    def landed(self, probe: Probe) -> bool:
        """Whether x is outside by rounding in v alone, so that its projection is that of v."""
        return self._far(probe) and 1 < (probe.height - self.radius) / probe.noise <= _LANDING

    def _target(self, probe: Probe) -> float:
        return self.radius + _AIM * probe.noise if self._far(probe) else self.radius

    def run(self, value: float | None, start: float | None) -> Probe | None:
        """The probe at the root, or None if the vector is inside."""
        if value is not None:
            self.low = Probe(0.0, self.vector, value, 0.0, 0.0, (value / self.size) ** 2)
        if start is not None and start * _DEEPEST * self.radius > self.size**2:
            t = start
        elif self.low is not None:
            t = min(value - self.radius, value * (1 - _AIM * _LANDING * EPS)) / self.low.gentlest
        else:
            t = 1 / _FIRST_ENTRY
        least, idle = math.inf, 0
        for _ in range(_MOST_CALLS):
            probe = _probe(self.oracle, self.vector, t, self.radius)
            miss = probe.height - self.radius
            if self.landed(probe):
                return probe
            if abs(miss) <= probe.noise and not (self._far(probe) and self._has_room(probe)):
                return probe if probe.steepest else None
            if miss > probe.noise:
                self.low = probe
            else:
                self.high = probe
            if probe.height > probe.noise:
                self.recent = [*self.recent[-1:], probe]
                error = abs(math.log(probe.height / (self._target(probe) or probe.noise)))
                least, idle = (error, -1) if error < least / 2 else (least, idle)
            idle += 1
            if self.low is None and t * math.sqrt(probe.steepest) * _DEEPEST <= 2 * self.size:
                return None
            if self.low and self.high and self._closed(self.low, self.high):
                break
            t = self._next(probe, stuck=idle >= _PATIENCE and idle % 2 == 0)
            if self.low is None:
                t = max(t, self.size / (math.sqrt(probe.steepest) * _DEEPEST))
        return self.high or probe

    def _has_room(self, probe: Probe) -> bool:
        """Whether a smaller t could lift the height above rounding; for a cone it cannot."""
        return self.low is not None or probe.t * _DEEPEST**2 > 1

    def _closed(self, low: Probe, high: Probe) -> bool:
        """Whether the two ends give the same x, as they come to with an inexact oracle."""
        return (high.t - low.t) * math.sqrt(high.steepest) <= _NOISE * self.size

    def _next(self, probe: Probe, *, stuck: bool) -> float:
        below = self.low.t if self.low else 0.0
        above = self.high.t if self.high else math.inf
        if not (stuck and self.low and self.high):
            for t in self._proposals(probe):
                if below < t < above:
                    return t
        if self.low is None:
            return above / _DESCENT
        if self.high is None:
            return 2 * below
        return math.sqrt(below) * math.sqrt(above) if below else above / _SHALLOW

    def _proposals(self, probe: Probe) -> list[float]:
        """Values of t to try, the most promising first."""
        low, high, target = self.low, self.high, self._target(probe)
        proposals = []
        if len(self.recent) == 2 and self.recent[1] is probe:
            proposals.append(_secant(*self.recent, target or probe.noise))
        if low is probe or (low is not None and probe.height <= probe.noise):
            proposals.append(low.t + (low.height - target) / low.gentlest)
        if high is probe and probe.steepest and probe.height > probe.noise:
            proposals.append(probe.t - (target - probe.height) / probe.steepest)
        if low is not None and high is not None:
            share = (low.height - target) / (low.height - high.height)
            proposals.append(low.t + share * (high.t - low.t))
        return proposals


def _secant(old: Probe, new: Probe, target: float) -> float:
    """The secant step in a power of t or of the height; NaN if there is none.

    The height's slope follows `gentlest` where x is sparse, as for the l1 norm, and `steepest`
    where y is. The bound that lies nearer to the observed slope says how the slope changes.
    """
    fall, run = old.height - new.height, new.t - old.t
    if fall * run <= 0:
        return math.nan
    gentlest = math.sqrt(old.gentlest * new.gentlest)
    steepest = math.sqrt(old.steepest * new.steepest)
    log_fall, log_run = _log_ratio(old.height, new.height), _log_ratio(old.t, new.t)
    with np.errstate(all="ignore"):
        if fall / run < math.sqrt(gentlest * steepest):
            power = np.clip(1 - math.log(old.gentlest / new.gentlest) / log_fall, -1, 2) or EPS
            rest = _log_ratio(target, new.height)
            return float(new.t - run * np.expm1(power * rest) / np.expm1(power * log_fall))
        power = np.clip(1 + math.log(old.steepest / new.steepest) / log_run, -2, 2) or EPS
        change = np.expm1(power * log_run) * (target - new.height) / fall
        return float(new.t * np.exp(np.log1p(change) / power))


def _log_ratio(a: float, b: float) -> float:
    """log(a / b), also where they nearly agree."""
    return math.log1p((a - b) / b) if a > b / 2 else math.log(a / b)


def by_bisection(oracle: Oracle, vector: Array, radius: float) -> Array:
    """The projection of a vector outside, by the paper's bisection on λ in [0, R].

    R doubles from 1 until it bounds the multiplier, in units where the vector has size 1. The
    answer is the iterate with the least residual, since dual values resolve half the digits only.
    """
    unit = largest(vector)
    vector, radius = vector / unit, radius / unit

    def at(multiplier: float) -> Probe:
        return _probe(oracle, vector, multiplier / 2, radius)

    least, most = 0.0, 1.0
    while (best := at(most)).height - radius > best.noise:
        most *= 2
    for _ in range(_MOST_CALLS):
        middle = (least + most) / 2
        probe = at(middle)
        least, most = (middle, most) if probe.height > radius else (least, middle)
        if abs(probe.height - radius) <= abs(best.height - radius):
            best = probe
        if (most - least) * math.sqrt(probe.steepest) <= _NOISE or abs(
            best.height - radius
        ) <= best.noise:
            break
    return best.x * unit
