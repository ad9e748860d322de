"""Newton's method on the dual function d(λ) = minₓ L(x, λ).

The gradient of d is h(x(λ)) and its Hessian is −J H⁻¹Jᵀ. How x(λ) is found is left to a `Dual`.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Generic, Protocol, TypeVar

import numpy as np

from nearpoint._dual.limits import Limits
from nearpoint._dual.quadratic_program import best_step
from nearpoint._linalg import Array

_ARMIJO = 1e-4
_FLATTENED = 0.9  # share of its first slope below which a shortened step is long enough
_STILL_STEEP = 0.3  # share of its first slope above which a full step was too short
_MOST_BOOST = 1e3
_TRIALS = 30

Inner = TypeVar("Inner")


class State(Generic[Inner]):
    """The dual function at one λ, with whatever its `Dual` keeps of x(λ)."""

    __slots__ = ("inner", "multipliers", "noise", "value", "values")

    def __init__(
        self, multipliers: Array, value: float, values: Array, noise: float, inner: Inner
    ) -> None:
        self.multipliers, self.value, self.values = multipliers, value, values
        self.noise, self.inner = noise, inner  # `noise` bounds the error in `value`


class Dual(Protocol[Inner]):
    """A way to minimise the Lagrangian."""

    def minimise(
        self, multipliers: Array, origin: State[Inner] | None, gain: float
    ) -> State[Inner] | None:
        """The state at λ, reached from `origin` by a step that promised `gain`; None on failure."""

    def curvature(self, state: State[Inner]) -> tuple[Array | None, Array]:
        """The constraints that may move next (None for all), and J H⁻¹Jᵀ on them."""


def ascend(
    dual: Dual[Inner], multipliers: Array, limits: Limits
) -> Iterator[tuple[State[Inner], Array, float]]:
    """Yield each state, the Newton step from it, and the slope along that step."""
    state, boost = dual.minimise(multipliers, None, 0.0), 1.0
    while state is not None:
        step, gain = _direction(dual, state, limits)
        yield state, step, gain
        if boost > 1 and not limits.balanced:
            longer = np.clip(state.multipliers + boost * step, limits.least, limits.most)
            longer -= state.multipliers
            if (promise := float(longer.dot(state.values))) > gain:
                step, gain = longer, promise
        state = _search(dual, state, step, gain)
        # Far from the answer d is like −1/λ, on which Newton's steps only add half of λ.
        steep = state is not None and step.dot(state.values) > _STILL_STEEP * gain > 0
        boost = min(2 * boost, _MOST_BOOST) if steep else 1.0


def _direction(dual: Dual[Inner], state: State[Inner], limits: Limits) -> tuple[Array, float]:
    multipliers, values = state.multipliers, state.values
    if not values.size:
        return values, 0.0
    moving, curvature = dual.curvature(state)
    least, most, depths = limits.least - multipliers, limits.most - multipliers, limits.depths
    if moving is not None:
        values, least, most, depths = values[moving], least[moving], most[moving], depths[moving]
    gain = 0.0
    if values.size and not limits.balanced:
        step = best_step(curvature, secular(values, depths), least, most)
        gain = float(step.dot(values))
    if not gain > 0:
        balanced = limits.balanced
        step = (
            best_step(curvature, values, least, most, balanced=balanced) if values.size else values
        )
        gain = max(float(step.dot(values)), 0.0)
    if moving is None:
        return step, gain
    whole = np.zeros_like(multipliers)
    whole[moving] = step
    return whole, gain


def secular(values: Array, depths: Array) -> Array:
    """The slopes that make a step Newton's for 1/r − 1/√(h + r²), which is nearly linear in λ."""
    ratio = np.maximum(values / depths + 1, _DEEP_INSIDE)
    return values * (ratio / (0.5 + 0.5 * np.sqrt(ratio)))


_DEEP_INSIDE = 1e-12  # the least (h + r²)/r², which keeps the slope's sign at a centre


def _search(
    dual: Dual[Inner], origin: State[Inner], step: Array, gain: float
) -> State[Inner] | None:
    """A point along the step at which d has risen. Slopes decide where values cannot."""
    share, low, high = 1.0, (0.0, origin.value, gain), None
    best = None
    for _ in range(_TRIALS):
        state = dual.minimise(origin.multipliers + share * step, origin, share * gain)
        if state is None:
            high = (share, -np.inf, -np.inf)
        else:
            slope, rise = float(step.dot(state.values)), state.value - origin.value
            noise = origin.noise + state.noise
            if slope >= 0 or gain == 0:
                if high is None or slope <= _FLATTENED * gain:
                    return state
                low, best = (share, state.value, slope), state
            elif rise > _ARMIJO * share * gain + noise or (rise > -noise and slope > -gain):
                return state
            else:
                high = (share, state.value, slope)
        assert high is not None
        share = _between(low, high, origin.noise)
    return best


def _between(
    low: tuple[float, float, float], high: tuple[float, float, float], noise: float
) -> float:
    """The next trial between two that are given as (share of the step, value, slope)."""
    width, drop = high[0] - low[0], low[2] - high[2]
    if not 0 < drop < np.inf:
        return low[0] + 0.1 * width
    place = low[2] / drop
    # Tangents to a parabola meet half way. Where they do not, they point to a kink.
    meeting = (high[1] - low[1] - high[2] * width) / (drop * width)
    if drop * width > 10 * noise and abs(meeting - 0.5) > 0.1:
        place = meeting
    return low[0] + width * min(max(place, 1e-4), 0.9)
