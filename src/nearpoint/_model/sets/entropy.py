"""The projection onto Σ xᵢ log(xᵢ/rᵢ) ≤ bound, within bounds and perhaps with Σx = total.

For multipliers λ and ν, each entry solves x + λ log(x/r) = y − ν − λ and is then clipped, so that
x = λ·ω((y − ν)/λ − 1 + log(r/λ)) with Wright's ω. Both sums fall as their multipliers rise.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.special import rel_entr

from nearpoint._linalg.dense import EPS, ROUNDING_UNITS, TINY, Array, dot
from nearpoint._model.sets.thresholds import project_capped_simplex

_MOST_STEPS = 200
_LONGEST_STEP = 8.0  # in log λ, until there is a bracket
_NEGLIGIBLE = 1e-17  # λ over the sum of x, below which the limit does not move x


def _root(function: Callable[[float], tuple[float, float]], at: float, reach: float) -> float:
    """Where a decreasing function, which gives its value and slope, is zero.

    Newton's method within a bracket. Until there is one, steps are at most `reach`, which doubles.
    The last call is at the root.
    """
    low, high, earlier = -math.inf, math.inf, math.inf
    for _ in range(_MOST_STEPS):
        value, slope = function(at)
        if not value or math.isnan(value):
            break
        low, high = (at, high) if value > 0 else (low, at)
        step = -value / slope if slope < 0 else math.copysign(math.inf, value)
        if high - low == math.inf:
            if abs(step) > reach:
                step, reach = math.copysign(reach, value), 2 * reach
        elif not (low < at + step < high and abs(step) < abs(earlier) / 2):
            step = (low + high) / 2 - at
        if not low < at + step < high or abs(step) <= EPS * abs(at):
            break
        at, earlier = at + step, step if high - low < math.inf else math.inf
    return at


def log_omega(z: Array) -> Array:
    """The w with eʷ + w = z, by Halley's method from a guess that is within a few per cent."""
    soft = np.maximum(z, 0.0) + np.log1p(np.exp(-np.abs(z)))
    guess = soft * (1 - np.log1p(soft) / (2 + soft))
    w = np.where(z < 1, z - guess, np.log(np.maximum(guess, TINY)))
    for _ in range(2):
        power = np.exp(w)
        step = (power + w - z) / (power + 1)
        w -= step / (1 - step * power / (2 * power + 2))
    return w


def least_entropy(reference: Array, lower: Array, upper: Array, total: float | None) -> Array:
    """The point of the bounds and the sum at which the relative entropy is least."""
    if total is None or not total * reference.sum():
        return (reference / math.e * (total is None)).clip(lower, upper)
    x = reference

    def excess(shift: float) -> tuple[float, float]:
        nonlocal x
        free = reference * math.exp(-max(shift, math.log(TINY)))
        x = free.clip(lower, upper)
        gap = float(x.sum()) - total
        return gap * (abs(gap) > ROUNDING_UNITS * EPS * total), -float(x[x == free].sum())

    _root(excess, math.log(reference.sum() / total), 1.0)
    return x if abs(x.sum() - total) <= math.sqrt(EPS) * total else np.full(x.size, math.inf)


def project_entropy(
    y: Array, reference: Array, bound: float, lower: Array, upper: Array, total: float | None
) -> tuple[Array, float]:
    """The nearest point, and λ. It is infinite if the set is a single point."""
    if not np.isfinite(y).all():
        return np.full(y.size, np.nan), math.nan
    if total is None:
        x = y.clip(lower, upper)
    else:
        y = y - y.max()
        spare = max(total - float(np.broadcast_to(lower, y.size).sum()), 0.0)
        x = lower + project_capped_simplex(y - lower, np.asarray(upper - lower), spare)
    if rel_entr(x, reference).sum() <= bound:
        return x, 0.0
    centre = least_entropy(reference, lower, upper, total)
    size, least = float(centre.sum()), float(rel_entr(centre, reference).sum())
    if not bound - least > ROUNDING_UNITS * EPS * (size + abs(bound)):
        return centre, math.inf
    search = _Search(y, np.log(np.maximum(reference, TINY)), lower, upper, total)

    def excess(log_weight: float) -> tuple[float, float]:
        # The entropy above its least falls like 1/λ², so its logarithm is nearly linear in log λ.
        weight = math.exp(log_weight)
        value, slope = search.entropy(weight)
        noise = ROUNDING_UNITS * EPS * (abs(bound) + search.x.sum())
        if abs(value - bound) <= noise or (value < bound and weight < _NEGLIGIBLE * size):
            return 0.0, slope
        above = max(value - least, TINY)
        return math.log(above / (bound - least)), weight * slope / above

    # For large λ the entropy above its least is Σ cᵢ(yᵢ − cᵢ − ν)²/(2λ²).
    pushes = y - centre
    pushes -= 0.0 if total is None else dot(centre, pushes) / size
    first = math.sqrt(dot(centre, pushes * pushes) / (2 * (bound - least))) or size
    weight = math.exp(_root(excess, math.log(first), _LONGEST_STEP))
    return search.x, weight


class _Search:
    """x as a function of λ, with ν chosen for the sum."""

    def __init__(
        self, y: Array, logs: Array, lower: Array, upper: Array, total: float | None
    ) -> None:
        self._y, self._logs, self._total = y, logs, total
        self._limits = (lower, upper) if lower.any() or (upper < math.inf).any() else None
        self._last: tuple[float, float, float] | None = None  # λ, ν and dν/dλ

    def _place(self, weight: float, shift: float) -> None:
        offsets = self._logs - math.log(weight)
        w = log_omega((self._y - shift) / weight - 1 + offsets)
        omega = np.exp(w)
        self.x, self._slopes, self._ratios = weight * omega, omega / (1 + omega), w - offsets
        if self._limits is not None:
            free, self.x = self.x, self.x.clip(*self._limits)
            self._slopes *= (inside := free == self.x)
            clipped = np.log(np.maximum(self.x, TINY)) - self._logs
            self._ratios = np.where(inside, self._ratios, clipped)

    def entropy(self, weight: float) -> tuple[float, float]:
        """The relative entropy of x(λ), and its derivative."""
        total = self._total
        if total is None:
            self._place(weight, 0.0)
            return dot(self.x, self._ratios), -dot(self._slopes, (self._ratios + 1) ** 2)

        def excess(shift: float) -> tuple[float, float]:
            self._place(weight, shift)
            mass = float(self.x.sum()) + TINY
            if abs(mass - total) <= ROUNDING_UNITS * EPS * total:
                return 0.0, 0.0
            return math.log(mass / total), -float(self._slopes.sum()) / mass

        if self._last is None:
            # Without its own term x, each entry would be r·exp((y − ν)/λ − 1).
            exponents = self._logs + self._y / weight - 1
            top = float(exponents.max())
            shift = weight * (top + math.log(np.exp(exponents - top).sum() / total))
        else:
            shift = self._last[1] + (weight - self._last[0]) * self._last[2]
        shift = _root(excess, shift, _LONGEST_STEP * weight + total)
        normal = self._ratios + 1
        mean = dot(self._slopes, normal) / (float(self._slopes.sum()) + TINY)
        self._last = weight, shift, -mean
        return dot(self.x, self._ratios), -dot(self._slopes, (normal - mean) ** 2)
