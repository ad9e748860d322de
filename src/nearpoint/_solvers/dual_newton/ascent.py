"""Newton's method on the dual function d(λ) = minₓ L(x, λ).

The gradient of d is h(x(λ)) and its Hessian is −M = −J H⁻¹Jᵀ. How x(λ) is found is left to a
`Dual`, so this one loop serves the factorised, subspace and projected Newton solvers.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Generic, Protocol, TypeVar

import numpy as np

from nearpoint._linalg.box_qp import solve_box_qp
from nearpoint._linalg.dense import TINY, Array
from nearpoint._solvers.dual_newton.bounds import MultiplierBounds
from nearpoint._solvers.dual_newton.settings import DEFAULTS, Settings

_DEEP_INSIDE = 1e-12  # the least (h + r²)/r², which keeps the slope's sign at a centre

Inner = TypeVar("Inner")
_Trial = tuple[float, float, float]  # a step length, and the value and slope of d there


class State(Generic[Inner]):
    """The dual function at one λ, with whatever its `Dual` keeps of x(λ).

    Attributes
    ----------
    value, values : d(λ), and its gradient h(x(λ))
    noise : a bound on the error in `value`
    scaling : the root of M's diagonal were there no set, if steps may need damping
    inexactness : the part of `noise` that is due to an unfinished minimisation
    """

    __slots__ = ("inexactness", "inner", "multipliers", "noise", "scaling", "value", "values")

    def __init__(
        self,
        multipliers: Array,
        value: float,
        values: Array,
        noise: float,
        inner: Inner,
        scaling: Array | None = None,
        inexactness: float = 0.0,
    ) -> None:
        self.multipliers, self.value, self.values = multipliers, value, values
        self.noise, self.inner, self.scaling = noise + inexactness, inner, scaling
        self.inexactness = inexactness


class Dual(Protocol[Inner]):
    """A way to minimise the Lagrangian."""

    def minimise(
        self, multipliers: Array, origin: State[Inner] | None, gain: float
    ) -> State[Inner] | None:
        """The state at λ, reached from `origin` by a step with this slope; None on failure."""

    def curvature(self, state: State[Inner]) -> tuple[Array | None, Array]:
        """The constraints that may move next (None for all), and M on them."""


def ascend(
    dual: Dual[Inner], multipliers: Array, bounds: MultiplierBounds, settings: Settings = DEFAULTS
) -> Iterator[tuple[State[Inner], Array, float]]:
    """Yield each state, the Newton step from it, and the slope of d along that step."""
    state, extrapolation = dual.minimise(multipliers, None, 0.0), 1.0
    first, refreshed = not np.count_nonzero(multipliers), False
    damping, step_length = settings.first_damping if first else 0.0, 1.0
    while state is not None:
        # Newton direction.
        plain = step_length < settings.secular_cutoff
        step, gain = _direction(dual, state, bounds, damping + settings.least_damping, plain=plain)
        yield state, step, gain
        if extrapolation > 1 and not bounds.balanced:
            longer = np.clip(state.multipliers + extrapolation * step, bounds.lower, bounds.upper)
            longer -= state.multipliers
            if (slope := float(longer.dot(state.values))) > gain:
                step, gain = longer, slope

        # Line search. An inexact value at the origin can mislead it, so that is refined once.
        origin, scaling = state, state.scaling
        least_gain = 0.0 if refreshed else origin.inexactness
        state, step_length = _line_search(dual, origin, step, gain, least_gain, settings)
        refreshed = state is None and not refreshed
        if refreshed:
            state, step_length = dual.minimise(origin.multipliers, origin, 0.0), settings.short_step
        del origin

        # Far from the answer d is like −1/λ, on which a Newton step adds only half of λ.
        full = state is not None and step_length == 1
        steep = full and state and step.dot(state.values) > settings.steep_slope * gain > 0
        if scaling is not None and step_length < settings.short_step and extrapolation == 1:
            # On a small face of the set, M lacks the curvature that d has on the next face. Damp
            # by the curvature that the line search met.
            squared_length = float(np.sum((step * scaling) ** 2))
            met = gain / (step_length * squared_length + TINY)
            damping = max(damping, settings.damping_gain * met)
        elif step_length == 1:
            damping *= 0.0 if first and not steep else settings.damping_decay
        first = False
        extrapolation = min(2 * extrapolation, settings.longest_extrapolation) if steep else 1.0


def _direction(
    dual: Dual[Inner], state: State[Inner], bounds: MultiplierBounds, damping: float, *, plain: bool
) -> tuple[Array, float]:
    multipliers, values = state.multipliers, state.values
    if not values.size:
        return values, 0.0
    moving, curvature = dual.curvature(state)
    plain = plain or bounds.balanced
    lower, upper = bounds.lower - multipliers, bounds.upper - multipliers
    radii = bounds.squared_radii
    if moving is not None:
        values, lower, upper, radii = values[moving], lower[moving], upper[moving], radii[moving]
        if not moving.size:
            return np.zeros_like(multipliers), 0.0
    if state.scaling is not None:
        curvature = curvature + np.diag(damping * state.scaling[moving] ** 2)
    gain = 0.0
    if not plain:
        step = solve_box_qp(curvature, secular(values, radii), lower, upper)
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
    """The gradient that makes a step Newton's for 1/r − 1/√(h + r²), nearly linear in λ."""
    ratio = np.maximum(values / squared_radii + 1, _DEEP_INSIDE)
    return values * (ratio / (0.5 + 0.5 * np.sqrt(ratio)))


def _line_search(
    dual: Dual[Inner],
    origin: State[Inner],
    step: Array,
    gain: float,
    least_gain: float,
    settings: Settings,
) -> tuple[State[Inner] | None, float]:
    """A state along the step at which d has risen, and its step length.

    Where the change in d is below its rounding, the sign of the slope decides. The search ends
    once it has less than `least_gain` to gain.
    """
    length, low, high = 1.0, (0.0, origin.value, gain), None
    best = None
    for _ in range(settings.line_search_trials):
        state = dual.minimise(origin.multipliers + length * step, origin, length * gain)
        if state is None:
            high = (length, -np.inf, -np.inf)
        else:
            slope, rise = float(step.dot(state.values)), state.value - origin.value
            noise = origin.noise + state.noise
            if gain == 0 or (slope >= 0 and rise >= -noise):
                if high is None or slope <= settings.wolfe * gain:
                    return state, length
                low, best = (length, state.value, slope), state
            elif rise > settings.armijo * length * gain + noise or (
                rise > -noise and slope > -gain
            ):
                return state, length
            else:
                high = (length, state.value, slope if slope < 0 else -np.inf)
        assert high is not None
        if high[0] * gain < least_gain:
            break
        length = _interpolate(low, high, origin.noise)
    return best, low[0]


def _interpolate(low: _Trial, high: _Trial, noise: float) -> float:
    """The next step length to try between two trials."""
    width, drop = high[0] - low[0], low[2] - high[2]
    if not 0 < drop * width < np.inf:
        return low[0] + 0.1 * width
    place = low[2] / drop
    # Tangents to a parabola meet half way. Where they do not, they point to a kink.
    meeting = (high[1] - low[1] - high[2] * width) / (drop * width)
    if drop * width > 10 * noise and abs(meeting - 0.5) > 0.1:
        place = meeting
    return low[0] + width * min(max(place, 1e-4), 0.9)
