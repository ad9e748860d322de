"""Newton's method on the dual function d(λ) = minₓ L(x, λ).

The gradient of d is h(x(λ)) and its Hessian is −J H⁻¹Jᵀ. How x(λ) is found is left to a `Dual`.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Generic, Protocol, TypeVar

import numpy as np

from nearpoint._linalg.box_qp import solve_box_qp
from nearpoint._linalg.dense import TINY, Array
from nearpoint._solvers.dual_newton.bounds import MultiplierBounds
from nearpoint._solvers.dual_newton.few import DEEP_INSIDE, FEW, quick_step

_ARMIJO = 1e-4
_FLATTENED = 0.9  # share of its first slope below which a shortened step is long enough
_STILL_STEEP = 0.3  # share of its first slope above which a full step was too short
_MOST_BOOST = 1e3
_CUT_SHORT = 0.3  # share of a step below which the next is damped
_DAMPING, _EASING = 0.3, 0.1
_FIRST_DAMPING, _LEAST_DAMPING = 1e-3, 1e-15  # the latter covers rounding in a face's curvature
_TRIALS = 20
# A secular step may turn almost square to the slope, so a plain one follows any cut this short.
_JAMMED = 1e-3

Inner = TypeVar("Inner")


class State(Generic[Inner]):
    """The dual function at one λ, with whatever its `Dual` keeps of x(λ)."""

    __slots__ = ("inner", "multipliers", "noise", "units", "value", "values")

    def __init__(
        self,
        multipliers: Array,
        value: float,
        values: Array,
        noise: float,
        inner: Inner,
        units: Array | None = None,
    ) -> None:
        self.multipliers, self.value, self.values = multipliers, value, values
        self.noise, self.inner = noise, inner  # `noise` bounds the error in `value`
        self.units = units  # the root of M's diagonal were there no set, if steps may need damping


class Dual(Protocol[Inner]):
    """A way to minimise the Lagrangian."""

    def minimise(
        self, multipliers: Array, origin: State[Inner] | None, gain: float
    ) -> State[Inner] | None:
        """The state at λ, reached from `origin` by a step that promised `gain`; None on failure."""

    def curvature(self, state: State[Inner]) -> tuple[Array | None, Array]:
        """The constraints that may move next (None for all), and J H⁻¹Jᵀ on them."""


def ascend(
    dual: Dual[Inner], multipliers: Array, bounds: MultiplierBounds
) -> Iterator[tuple[State[Inner], Array, float]]:
    """Yield each state, the Newton step from it, and the slope along that step."""
    state, boost = dual.minimise(multipliers, None, 0.0), 1.0
    first, refreshed = not np.count_nonzero(multipliers), False
    damping, step_length = _FIRST_DAMPING if first else 0.0, 1.0
    while state is not None:
        step, gain = _direction(dual, state, bounds, damping, plain=step_length < _JAMMED)
        yield state, step, gain
        if boost > 1 and not bounds.balanced:
            longer = np.clip(state.multipliers + boost * step, bounds.lower, bounds.upper)
            longer -= state.multipliers
            if (promise := float(longer.dot(state.values))) > gain:
                step, gain = longer, promise
        origin, units = state, state.units
        state, step_length = _search(dual, origin, step, gain)
        if state is None and not refreshed:
            # An inexact value at the origin may have misled the search.
            state, step_length, refreshed = (
                dual.minimise(origin.multipliers, origin, 0.0),
                _CUT_SHORT,
                True,
            )
        else:
            refreshed = False
        del origin
        # Far from the answer d is like −1/λ, on which Newton's steps only add half of λ.
        steep = (
            state is not None
            and step_length == 1
            and step.dot(state.values) > _STILL_STEEP * gain > 0
        )
        if units is not None and step_length < _CUT_SHORT and boost == 1:
            # On a set's small faces M misses directions in which d soon bends. They are given
            # the curvature that the search met.
            length = float(np.sum((step * units) ** 2))
            damping = max(damping, _DAMPING * gain / (step_length * length + TINY))
        elif step_length == 1:
            damping *= 0.0 if first and not steep else _EASING
        first = False
        boost = min(2 * boost, _MOST_BOOST) if steep else 1.0


def _direction(
    dual: Dual[Inner], state: State[Inner], bounds: MultiplierBounds, damping: float, *, plain: bool
) -> tuple[Array, float]:
    multipliers, values = state.multipliers, state.values
    if not values.size:
        return values, 0.0
    moving, curvature = dual.curvature(state)
    plain = plain or bounds.balanced
    if moving is None and values.size <= FEW and not plain:
        quick = quick_step(curvature.tolist(), values.tolist(), multipliers.tolist(), bounds.listed)
        if quick is not None:
            return np.array(quick[0]), quick[1]
    lower, upper, squared_radii = (
        bounds.lower - multipliers,
        bounds.upper - multipliers,
        bounds.squared_radii,
    )
    if moving is not None:
        values, lower, upper, squared_radii = (
            values[moving],
            lower[moving],
            upper[moving],
            squared_radii[moving],
        )
        if not moving.size:
            return np.zeros_like(multipliers), 0.0
    if state.units is not None:
        curvature = curvature + np.diag((damping + _LEAST_DAMPING) * state.units[moving] ** 2)
    gain = 0.0
    if not plain:
        step = solve_box_qp(curvature, secular(values, squared_radii), lower, upper)
        gain = float(step.dot(values))
    if not gain > 0:
        step = solve_box_qp(curvature, values, lower, upper, balanced=bounds.balanced)
        gain = max(float(step.dot(values)), 0.0)
    if moving is None:
        return step, gain
    whole = np.zeros_like(multipliers)
    whole[moving] = step
    return whole, gain


def secular(values: Array, squared_radii: Array) -> Array:
    """The slopes that make a step Newton's for 1/r − 1/√(h + r²), which is nearly linear in λ."""
    ratio = np.maximum(values / squared_radii + 1, DEEP_INSIDE)
    return values * (ratio / (0.5 + 0.5 * np.sqrt(ratio)))


def _search(
    dual: Dual[Inner], origin: State[Inner], step: Array, gain: float
) -> tuple[State[Inner] | None, float]:
    """A state along the step at which d has risen, and its share of the step.

    Slopes decide where values cannot.
    """
    step_length, low, high = 1.0, (0.0, origin.value, gain), None
    best = None
    for _ in range(_TRIALS):
        state = dual.minimise(origin.multipliers + step_length * step, origin, step_length * gain)
        if state is None:
            high = (step_length, -np.inf, -np.inf)
        else:
            slope, rise = float(step.dot(state.values)), state.value - origin.value
            noise = origin.noise + state.noise
            if gain == 0 or (slope >= 0 and rise >= -noise):
                if high is None or slope <= _FLATTENED * gain:
                    return state, step_length
                low, best = (step_length, state.value, slope), state
            elif rise > _ARMIJO * step_length * gain + noise or (rise > -noise and slope > -gain):
                return state, step_length
            else:
                high = (step_length, state.value, slope if slope < 0 else -np.inf)
        assert high is not None
        step_length = _between(low, high, origin.noise)
    return best, low[0]


def _between(
    low: tuple[float, float, float], high: tuple[float, float, float], noise: float
) -> float:
    """The next trial between two that are given as (share of the step, value, slope)."""
    width, drop = high[0] - low[0], low[2] - high[2]
    if not 0 < drop * width < np.inf:
        return low[0] + 0.1 * width
    place = low[2] / drop
    # Tangents to a parabola meet half way. Where they do not, they point to a kink.
    meeting = (high[1] - low[1] - high[2] * width) / (drop * width)
    if drop * width > 10 * noise and abs(meeting - 0.5) > 0.1:
        place = meeting
    return low[0] + width * min(max(place, 1e-4), 0.9)
