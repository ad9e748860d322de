"""The default search for the root in the paper's conversion, in the notation of `duality`."""

import math
from collections.abc import Iterator

import numpy as np

from nearpoint._linalg.dense import EPS, Array, dot
from nearpoint._model.norms.base import largest, length
from nearpoint._model.norms.duality import (
    DEEPEST,
    DESCENT,
    FIRST_ENTRY,
    MOST_CALLS,
    NOISE,
    SHALLOW,
    Oracle,
    Probe,
    farthest,
    probe_at,
)

# Far from the ball, x = v − ty cancels. Once that costs this share of the radius, the search lands
# a few roundings outside and x is projected again, by calls about as deep as its inverse.
_FAR_WITH_OWN_ORACLE, _FAR_WITH_USERS_ORACLE = 1e-13, 1e-7
_AIM, _LANDING = 8, 64  # roundings outside: where it aims, and the most that it accepts
_MEASURABLE = 1e-11  # the least share of the radius that `farthest` could find x outside by
_PATIENCE = 4  # steps without progress before the bracket is halved
_LOWEST_POWER, _HIGHEST_POWER = -2, 2  # of the variables that the secant works in


def by_root_finding(
    oracle: Oracle,
    vector: Array,
    radius: float,
    *,
    value: float | None = None,
    guess: Array | None = None,
) -> Array:
    """The projection, or `vector` itself if it is inside.

    `value` is σ(vector) > radius where σ has a formula. `guess` is a guess at the answer; with
    one, the result is only accurate to rounding in `vector`, and not in itself.
    """
    start, far = None, _FAR_WITH_USERS_ORACLE if value is None else _FAR_WITH_OWN_ORACLE
    if guess is not None or radius == 0:
        far = math.inf
    if guess is not None and radius > 0:
        start = dot(vector - guess, guess / radius)  # exact when v − x = ty and yᵀx = r
    while (top := largest(vector)) > 0:
        unit = 2.0 ** (math.frexp(top)[1] - 1)
        search = _Search(oracle, vector / unit, radius / unit, far)
        found = search.run(value and value / unit, start and start / unit)
        if found is None:
            break
        vector, value, miss = found.x * unit, None, found.height - search.radius
        if not search.landed(found):
            if far < math.inf and max(miss, found.noise) > _MEASURABLE * search.radius:
                vector /= max(dot(farthest(oracle, vector), vector) / radius, 1.0)
            break
        start = unit * miss / found.steepest
    return vector


class _Search:
    """A bracketed secant method on σ(x(t)) = r, in variables that make it nearly linear."""

    def __init__(self, oracle: Oracle, vector: Array, radius: float, far: float) -> None:
        self.oracle, self.vector, self.radius = oracle, vector, radius
        self.size = length(vector)
        self._most_noise = far * radius if far < math.inf else far
        self.low: Probe | None = None  # the last probe outside the ball
        self.lower: Probe | None = None  # the one before that
        self.high: Probe | None = None  # the last one inside
        self.recent: list[Probe] = []  # the last two where the height is above rounding
        self._overshot = False  # whether a probe has gone past the t where x becomes zero

    def landed(self, probe: Probe) -> bool:
        """Whether x is outside by rounding in v alone, so that its projection is that of v."""
        far = probe.noise > self._most_noise
        return far and 1 < (probe.height - self.radius) / probe.noise <= _LANDING

    def _target(self, probe: Probe) -> float:
        if probe.noise > self._most_noise:
            return self.radius + _AIM * probe.noise
        return self.radius or probe.noise / 2

    def run(self, value: float | None, start: float | None) -> Probe | None:
        """The probe at the root, or None if the vector is inside."""
        t = 1 / FIRST_ENTRY
        if value is not None:
            self.low = Probe(0.0, self.vector, value, 0.0, 0.0, (value / self.size) ** 2)
            t = min(value - self.radius, value * (1 - _AIM * NOISE)) / self.low.gentlest
        if start is not None and start * DEEPEST * self.radius > self.size**2:
            t = start
        least, idle = math.inf, 0
        for _ in range(MOST_CALLS):
            probe = probe_at(self.oracle, self.vector, t, self.radius)
            if self.landed(probe) or self._at_root(probe):
                return probe if probe.steepest else None
            if probe.height - self.radius > probe.noise:
                self.lower, self.low = self.low, probe
            else:
                self.high = probe
            idle += 1
            if probe.height > probe.noise:
                self.recent = [*self.recent[-1:], probe]
                target = self._target(probe)
                if (error := abs(probe.height - target) / min(probe.height, target)) < least / 2:
                    least, idle = error, 0
            elif self.low is not None:
                self._overshot = True
            if (best := self._as_good_as_it_gets()) is not None:
                return best
            shortest = self.size / (math.sqrt(probe.steepest) * DEEPEST or math.inf)
            if self.low is None and (t <= 2 * shortest or not probe.steepest):
                return None
            t = self._next(probe, stalled=idle >= _PATIENCE and idle % 2 == 0)
            if self.low is None:
                t = max(t, shortest)
        return self.high or probe

    def _at_root(self, probe: Probe) -> bool:
        if abs(probe.height - self.radius) > probe.noise:
            return False
        # If rounding hides the radius, a smaller t lifts the height above it, unless K is a cone.
        return probe.noise <= self._most_noise or (self.low is None and probe.t * DEEPEST**2 < 1)

    def _as_good_as_it_gets(self) -> Probe | None:
        """The best probe, if the oracle's own error is all that is left."""
        low, high = self.low, self.high
        if low is None:
            return None
        if high and (high.t - low.t) * math.sqrt(high.steepest) <= EPS * self.size:
            return high
        if len(self.recent) < 2:
            return None
        early, late = sorted(self.recent, key=lambda probe: probe.t)
        best = min(self.recent, key=lambda probe: abs(probe.height - self.radius))
        fall, run = early.height - late.height, late.t - early.t
        unexplained = max(fall - 2 * early.steepest * run, late.gentlest * run / 2 - fall)
        return best if abs(best.height - self.radius) <= 4 * unexplained else None

    def _next(self, probe: Probe, *, stalled: bool) -> float:
        below = self.low.t if self.low else 0.0
        above = self.high.t if self.high else math.inf
        if not (stalled and self.low):
            for t in self._proposals(probe):
                if below < t < above:
                    return t
        if self.low is None:
            return above / DESCENT
        if self.high is None:
            return 2 * below
        return math.sqrt(below) * math.sqrt(above) if below else above / SHALLOW

    def _proposals(self, probe: Probe) -> Iterator[float]:
        """Values of t to try, the most promising first."""
        low, high, target = self.low, self.high, self._target(probe)
        informative = probe.height > probe.noise
        # Newton's method on the convex ‖x(t)‖ never passes the t where x becomes zero.
        careful = low.t + (low.height - target) / low.gentlest if low else math.nan
        if not informative or (self._overshot and probe.height > SHALLOW * target):
            yield careful
        if informative and len(self.recent) == 2:
            yield _secant(self.recent[0], probe, target)
        if low and self.lower and self.lower.t:
            yield _secant(self.lower, low, target)
        if probe is low:
            yield careful
        elif informative and not (low and low.t):
            yield probe.t - (target - probe.height) / probe.steepest
        if low and high and not low.t:
            yield high.t * (low.height - target) / (low.height - high.height)


def _secant(old: Probe, new: Probe, target: float) -> float:
    """The secant step in a power of t or of the height; NaN if there is none.

    The height's slope follows `gentlest` where x is sparse, as for the l1 norm, and `steepest`
    where y is. The bound that lies nearer to the observed slope says how the slope changes.
    """
    fall, run = old.height - new.height, new.t - old.t
    if fall * run <= 0:
        return math.nan
    gentlest = math.sqrt(old.gentlest) * math.sqrt(new.gentlest)
    steepest = math.sqrt(old.steepest) * math.sqrt(new.steepest)
    with np.errstate(all="ignore"):
        if fall / run < math.sqrt(gentlest) * math.sqrt(steepest):
            span = _log_ratio(old.height, new.height)
            power = _bounded(1 - _log_ratio(old.gentlest, new.gentlest) / span)
            share = np.expm1(power * _log_ratio(target, new.height)) / np.expm1(power * span)
            return float(new.t - run * share)
        span = _log_ratio(old.t, new.t)
        power = _bounded(1 + _log_ratio(old.steepest, new.steepest) / span)
        change = np.expm1(power * span) * (target - new.height) / fall
        return float(new.t * np.exp(np.log1p(change) / power))


def _bounded(power: float) -> float:
    return min(max(power, _LOWEST_POWER), _HIGHEST_POWER) or EPS  # a tiny power is a logarithm


def _log_ratio(a: float, b: float) -> float:
    """log(a / b), also where they nearly agree."""
    return math.log1p((a - b) / b) if a > b / 2 else math.log(a) - math.log(b)
