"""Checking a user's function for a wrong gradient and for non-convexity.

A convex function obeys ∇h(x)ᵀs ≤ h(x + s) − h(x) ≤ ∇h(x + s)ᵀs. Each two consecutive evaluations
are tested against that, which costs no call. Only after a violation are further calls made to find
its cause: a wrong gradient, negative curvature, or rounding in the user's arithmetic.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nearpoint._errors import input_error
from nearpoint._linalg.definiteness import random_vectors
from nearpoint._linalg.dense import (
    EPS,
    LEAST_SQUARE,
    LONG,
    Array,
    combination,
    copied,
    dot,
    norm,
)
from nearpoint._native.vectors import combine


@dataclass(frozen=True)
class GradientCheckSettings:
    """The tuning constants of the check. Steps are relative to `Sample.length`."""

    # The length of the first, random step.
    probe_step: float = 1e-3
    # The relative error in a directional derivative above which the gradient is wrong. Gradients
    # from forward differences stay below it.
    slope_tolerance: float = 1e-4
    # The multiple of a gradient's known rounding error that is allowed besides.
    error_margin: float = 10.0
    # The steps of the central differences. Their ratio is not a round number, so that rounded
    # values cannot agree by chance.
    difference_steps: tuple[float, ...] = tuple((4.7 ** -np.arange(2.0, 16.0)).tolist())
    # Three consecutive differences are trusted if their range is below this fraction of their
    # distance from the gradient's value.
    agreement: float = 0.05
    # The fractions of a step that violates convexity at which negative curvature is looked for.
    inner_points: tuple[float, ...] = tuple(k / 8 for k in range(1, 8))
    # The relative rounding error assumed of the user's arithmetic, until more is observed.
    assumed_rounding: float = 100 * EPS
    # A relative violation below this is taken as rounding, without further calls.
    negligible_violation: float = 1e-11
    # The largest relative error that rounding can explain, as in single precision.
    max_rounding: float = 1e-5
    # The relative shortfall in curvature that is allowed, so that a modulus quoted to three digits
    # is accepted.
    modulus_tolerance: float = 1e-3


SETTINGS = GradientCheckSettings()


class Sample(NamedTuple):
    """One finite evaluation, with the norms of its vectors."""

    x: Array
    value: float
    gradient: Array
    size: float
    gradient_norm: float
    gradient_error: float = 0.0  # known beforehand, as for a gradient from differences

    @property
    def magnitude(self) -> float:
        """The size of the terms in the value, estimated as |h| + ‖∇h‖‖x‖."""
        return abs(self.value) + self.gradient_norm * self.size

    @property
    def length(self) -> float:
        """A length that is typical of the problem near this point."""
        to_zero = self.value / self.gradient_norm if self.gradient_norm else 0.0
        return max(self.size, to_zero) or abs(to_zero) or 1.0

    def tolerance(self, slope: float) -> float:
        """The error allowed in this derivative along a unit vector, even where that is zero."""
        typical = self.gradient_norm / math.sqrt(self.x.size)
        allowed = SETTINGS.slope_tolerance * max(abs(slope), typical)
        return allowed + SETTINGS.error_margin * self.gradient_error


class _Step:
    """The step between two samples: its length, and the slopes along it at both ends."""

    def __init__(self, old: Sample, new: Sample) -> None:
        self.old, self.new = old, new
        if not (old.x.size >= LONG and self._measure_in_one_sweep()):
            self.length = norm(new.x - old.x)
            self.gradient_change = norm(new.gradient - old.gradient)
            self.before = dot(old.gradient, self.direction)
            self.after = dot(new.gradient, self.direction)

    def _measure_in_one_sweep(self) -> bool:
        """False if the products are out of range, so that the step has to be normalised first."""
        gradients = self.old.gradient, self.new.gradient
        differences = [[-1.0, 1.0, 0.0, 0.0], [0.0, 0.0, -1.0, 1.0]]
        products = combine(differences, (self.old.x, self.new.x, *gradients), against=gradients)
        if not (np.isfinite(products).all() and products[:, 2].min() >= LEAST_SQUARE):
            return False
        self.length, self.gradient_change = np.sqrt(products[:, 2]).tolist()
        self.before, self.after = (products[0, :2] / self.length).tolist()
        return True

    @cached_property
    def direction(self) -> Array:
        """The step as a unit vector."""
        return (self.new.x - self.old.x) / (self.length or 1.0)


class GradientCheck:
    """Observes each evaluation of one function, and raises an error once they prove a fault.

    `value` and `evaluate` call the function unchecked, and `modulus` is the strong convexity that
    the user claims. `last_error` gives the known rounding error of the last gradient.
    """

    def __init__(
        self,
        label: str,
        value: Callable[[Array], float],
        evaluate: Callable[[Array], tuple[float, Array]],
        modulus: float,
        last_error: Callable[[], float] = float,
    ) -> None:
        self._last_error = last_error
        self._label, self._value, self._evaluate, self._modulus = label, value, evaluate, modulus
        self.stiffness = 0.0  # ‖Δ∇h‖/‖Δx‖ over the last step
        self.local_stiffness = 0.0  # the largest since the last long step
        self._max_stiffness = 0.0
        self._restart()

    def _restart(self) -> None:
        self._last: Sample | None = None
        self._max_magnitude = self._max_gradient_norm = 0.0  # over all samples
        self._noise = (0.0, 1.0)  # the last violation due to rounding, and its magnitude

    @property
    def noise(self) -> float:
        """The rounding error observed in the value, scaled to the last point."""
        violation, magnitude = self._noise
        if self._last is None or self._last.magnitude >= magnitude:
            return violation
        # Rounding seen among large values must not excuse an error among small ones.
        return violation * self._last.magnitude / magnitude

    def observe(self, x: Array, value: float, gradient: Array) -> None:
        """Test one more evaluation against the previous one."""
        new, old = _sample(x, value, gradient, self._last_error()), self._last
        if new is not None:
            self._max_magnitude = max(self._max_magnitude, new.magnitude)
            self._max_gradient_norm = max(self._max_gradient_norm, new.gradient_norm)
            if old is not None:
                self._compare(_Step(old, new))
            self._last = new

    def check_gradient(self, x: Array, value: float, gradient: Array) -> int:
        """Start afresh at x with one step in a random direction. Returns the evaluations spent.

        A solver's own steps follow the gradient, so they cannot reveal a missing component.
        """
        self._restart()
        self.observe(x, value, gradient)
        if (here := self._last) is None:
            return 0
        random = random_vectors(x.size, 1)[0]
        size = SETTINGS.probe_step * here.length / norm(random)
        there, spent = self._probe(combination((size, 1.0), (random, x))), 1
        if there is None:
            # A step in proportion to each entry stays within a domain such as x > 0.
            there, spent = self._probe(x + SETTINGS.probe_step * random * x), 2
        if there is not None and (length := (step := _Step(here, there)).length):
            # The trapezoid rule errs at third order, so curvature does not mask a wrong gradient.
            gap = abs(there.value - value - (step.before + step.after) / 2 * length)
            if (
                gap
                > here.tolerance(step.before) * length
                + SETTINGS.negligible_violation * here.magnitude
            ):
                self._check_slope(here, step.direction, length)
            self._compare(step)
        return spent

    def _probe(self, x: Array) -> Sample | None:
        return _sample(x, *self._evaluate(x), self._last_error())

    def _compare(self, step: _Step) -> None:
        old, new, length, before, after = step.old, step.new, step.length, step.before, step.after
        if not 0 < length < math.inf:
            return
        self.stiffness = step.gradient_change / length
        short = length <= SETTINGS.probe_step * new.size
        self.local_stiffness = max(self.local_stiffness, self.stiffness) if short else 0.0
        self._max_stiffness = max(self._max_stiffness, self.stiffness)
        self._check_curvature(step)
        change = new.value - old.value
        violation = max(before * length - change, change - after * length)
        magnitude = max(old.magnitude, new.magnitude)
        if violation <= max(SETTINGS.assumed_rounding * magnitude, 2 * self.noise):
            return
        if violation <= (old.tolerance(before) + new.tolerance(after)) * length:
            return
        if violation > SETTINGS.negligible_violation * magnitude:
            self._diagnose(old, new, step.direction, length)
        if violation <= SETTINGS.max_rounding * self._max_magnitude:
            self._noise = (violation, magnitude)

    def _diagnose(self, old: Sample, new: Sample, direction: Array, length: float) -> None:
        """Raise the error that explains a violation. Returns if only rounding explains it."""
        self._check_slope(old, direction, length)
        self._check_slope(new, direction, length)
        # With a true gradient, a violation means negative curvature somewhere on the step.
        for fraction in SETTINGS.inner_points:
            inner = self._probe(old.x + fraction * length * direction)
            if inner is not None:
                self._check_curvature(_Step(old, inner))
                self._check_curvature(_Step(inner, new))

    def _check_curvature(self, step: _Step) -> None:
        old, new, length, slope_change = step.old, step.new, step.length, step.after - step.before
        # A gradient is rounded itself, and is computed from a rounded x.
        size = max(old.size, new.size)
        moved = max(self.stiffness, self._modulus) * size
        rounding = (
            SETTINGS.max_rounding * (old.gradient_norm + new.gradient_norm + moved)
            + SETTINGS.assumed_rounding * (self._max_gradient_norm + self._max_stiffness * size)
            + SETTINGS.error_margin * (old.gradient_error + new.gradient_error)
        )
        if slope_change >= self._modulus * length * (1 - SETTINGS.modulus_tolerance) - rounding:
            return
        self._check_slope(old, step.direction, length)
        self._check_slope(new, step.direction, length)
        if self._modulus:
            raise input_error(
                "modulus",
                (self._label, None),
                f"is not strongly convex with strong_convexity={self._modulus:g}: "
                f"its curvature between two points is {slope_change / length:.3g}. Give a smaller "
                "modulus if there is a positive one. A linear one is QuadraticObjective(0, q).",
            )
        raise input_error(
            "nonconvex",
            (self._label, None),
            "is not convex: its curvature between two points is "
            f"{slope_change / length:.3g}. The constraint is fun(x) ≤ 0. If you wrote it as "
            "SciPy's fun(x) ≥ 0, flip the sign of fun and grad.",
        )

    def _check_slope(self, at: Sample, direction: Array, length: float) -> None:
        claimed = dot(at.gradient, direction)
        steps = max(at.length, length) * np.array(SETTINGS.difference_steps)
        ahead = np.array([self._value(at.x + step * direction) for step in steps]) - at.value
        behind = at.value - np.array([self._value(at.x - step * direction) for step in steps])
        with np.errstate(all="ignore"):
            measured = (ahead + behind) / (2 * steps)
            measured[measured == 0] = np.nan  # a step too short to change a rounded value
            gaps = np.abs(measured - claimed)
            if (
                gaps <= at.tolerance(claimed) + SETTINGS.assumed_rounding * self._max_gradient_norm
            ).any():
                return
            # A true slope lies between the one-sided differences, even at a kink.
            uncertainty = (
                np.abs(ahead - behind) + SETTINGS.assumed_rounding * at.magnitude
            ) / steps
            spread = np.ptp(sliding_window_view(measured, 3), axis=1)
            trusted = (spread < SETTINGS.agreement * gaps[2:]) & (uncertainty < gaps)[2:]
        if trusted.any():
            found = measured[2:][trusted][spread[trusted].argmin()]
            detail = "disagrees with fun. " + mismatch_text("grad", claimed, found)
            raise input_error(
                "gradient", (self._label, "grad"), detail, claimed=claimed, found=float(found)
            )


def mismatch_text(argument: str, claimed: float, found: float) -> str:
    """The evidence that the gradient passed as `argument` is wrong, and the advice."""
    return (
        f"Along one direction the gradient gives the slope {claimed:.6g}, but differences of fun "
        f"give {found:.6g}. Check {argument} for a wrong sign, factor or term."
    )


def _sample(x: Array, value: float, gradient: Array, error: float) -> Sample | None:
    size, gradient_norm = norm(x), norm(gradient)
    if not math.isfinite(value + size * gradient_norm):
        return None
    return Sample(copied(x), value, copied(gradient), size, gradient_norm, error)
