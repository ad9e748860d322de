"""Watching a user's function for a wrong gradient and for non-convexity.

A convex function obeys ∇h(x)ᵀs ≤ h(x + s) − h(x) ≤ ∇h(x + s)ᵀs. Every two evaluations in a row
are held to that for free. Only a breach is worth the further calls that find its cause: a wrong
gradient, negative curvature, or rounding in the user's arithmetic.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nearpoint._errors import input_error
from nearpoint._linalg.dense import EPS, Array, dot, norm

_PROBE = 1e-3  # length of the audit's step, relative to the size of x
_MISMATCH = 1e-4  # relative error in a slope that is reported; forward differences stay below it
_AGREEMENT = 0.05  # of three differences with each other, relative to their gap from the gradient
# Relative to the size of x. The ratio is not round, so that rounded values cannot agree by chance.
_DIFFERENCE_STEPS = 4.7 ** -np.arange(2.0, 16.0)
_INNER_POINTS = np.linspace(0, 1, 9)[1:-1]  # where a suspect step is searched for a falling slope
_ROUNDING = 100 * EPS  # assumed for the user's arithmetic until more is seen
_PLAIN_ROUNDING = 1e-11  # a breach this small is put down to rounding without further calls
_WORST_ROUNDING = 1e-5  # that single precision could explain
_MODULUS_SLACK = 1e-3  # a modulus quoted to three digits is not refused


class Sample(NamedTuple):
    """One finite evaluation, with the norms of its vectors."""

    x: Array
    value: float
    gradient: Array
    size: float
    slope: float

    @property
    def magnitude(self) -> float:
        """The size of the terms in the value, as far as it can be told from outside."""
        return abs(self.value) + self.slope * self.size

    @property
    def length(self) -> float:
        """A length that is typical of the problem near this point."""
        to_zero = self.value / self.slope if self.slope else 0.0
        return max(self.size, to_zero) or abs(to_zero) or 1.0

    def tolerance(self, direction: Array) -> float:
        """The error let through in the slope along a unit vector, even one that makes it zero."""
        typical = self.slope / math.sqrt(self.x.size)
        return _MISMATCH * max(abs(dot(self.gradient, direction)), typical)


class GradientCheck:
    """Sees each evaluation of one function, and raises an error once they prove a fault.

    `value` and `evaluate` call the function unwatched, and `modulus` is the strong convexity that
    the user claims.
    """

    def __init__(
        self,
        label: str,
        value: Callable[[Array], float],
        evaluate: Callable[[Array], tuple[float, Array]],
        modulus: float,
    ) -> None:
        self._label, self._value, self._evaluate, self._modulus = label, value, evaluate, modulus
        self.stiffness = 0.0  # how fast the gradient changed over the last step
        self._restart()

    def _restart(self) -> None:
        self._last: Sample | None = None
        self._largest = self._steepest = 0.0  # magnitude and slope
        self._noise = (0.0, 1.0)  # the last breach that was rounding, and the magnitude there

    @property
    def noise(self) -> float:
        """The rounding that the value has shown, near the last point."""
        breach, magnitude = self._noise
        if self._last is None or self._last.magnitude >= magnitude:
            return breach
        # Rounding seen among large values must not excuse an error among small ones.
        return breach * self._last.magnitude / magnitude

    def observe(self, x: Array, value: float, gradient: Array) -> None:
        """Hold one more evaluation against the last."""
        new, old = _sample(x, value, gradient), self._last
        if new is not None:
            self._largest = max(self._largest, new.magnitude)
            self._steepest = max(self._steepest, new.slope)
            if old is not None:
                self._compare(old, new)
            self._last = new

    def check_gradient(self, x: Array, value: float, gradient: Array) -> int:
        """Start afresh at x with one step in a random direction. Returns the evaluations spent.

        A solver's own steps follow the gradient, so they cannot see what it leaves out.
        """
        self._restart()
        self.observe(x, value, gradient)
        if (here := self._last) is None:
            return 0
        random = np.random.default_rng(0).standard_normal(x.size)
        there, spent = self._probe(x + random * (_PROBE * here.length / norm(random))), 1
        if there is None:
            # A step in proportion to each entry stays within a domain such as x > 0.
            there, spent = self._probe(x + _PROBE * random * x), 2
        if there is not None and (length := norm(there.x - x)):
            direction = (there.x - x) / length
            # The trapezoid rule is right to third order, so curvature hides no error from it.
            mean = (dot(here.gradient, direction) + dot(there.gradient, direction)) / 2
            gap = abs(there.value - value - mean * length)
            if gap > here.tolerance(direction) * length + _PLAIN_ROUNDING * here.magnitude:
                self._check_slope(here, direction, length)
            self._compare(here, there)
        return spent

    def _probe(self, x: Array) -> Sample | None:
        return _sample(x, *self._evaluate(x))

    def _compare(self, old: Sample, new: Sample) -> None:
        direction = new.x - old.x
        length = norm(direction)
        if not 0 < length < math.inf:
            return
        direction /= length
        self.stiffness = norm(new.gradient - old.gradient) / length
        self._check_curvature(old, new, direction, length)
        change = new.value - old.value
        before, after = dot(old.gradient, direction), dot(new.gradient, direction)
        breach = max(before * length - change, change - after * length)
        magnitude = max(old.magnitude, new.magnitude)
        if breach <= max(_ROUNDING * magnitude, 2 * self.noise):
            return
        if breach <= (old.tolerance(direction) + new.tolerance(direction)) * length:
            return
        if breach > _PLAIN_ROUNDING * magnitude:
            self._explain(old, new, direction, length)
        if breach <= _WORST_ROUNDING * self._largest:
            self._noise = (breach, magnitude)

    def _explain(self, old: Sample, new: Sample, direction: Array, length: float) -> None:
        """Raise the error that accounts for a breach, unless only rounding can."""
        self._check_slope(old, direction, length)
        self._check_slope(new, direction, length)
        # With a true gradient, a real breach means that the slope falls somewhere on the way.
        for fraction in _INNER_POINTS:
            inner = self._probe(old.x + fraction * length * direction)
            if inner is not None:
                self._check_curvature(old, inner, direction, fraction * length)
                self._check_curvature(inner, new, direction, (1 - fraction) * length)

    def _check_curvature(self, old: Sample, new: Sample, direction: Array, length: float) -> None:
        rise = dot(new.gradient, direction) - dot(old.gradient, direction)
        # A gradient is rounded itself, and is computed from a rounded x.
        moved = max(self.stiffness, self._modulus) * max(old.size, new.size)
        rounding = _WORST_ROUNDING * (old.slope + new.slope + moved) + _ROUNDING * self._steepest
        if rise >= self._modulus * length * (1 - _MODULUS_SLACK) - rounding:
            return
        self._check_slope(old, direction, length)
        self._check_slope(new, direction, length)
        if self._modulus:
            raise input_error(
                "modulus",
                (self._label, None),
                f"is not strongly convex with strong_convexity={self._modulus:g}: "
                f"its curvature between two points is {rise / length:.3g}. Give a smaller modulus "
                "if there is a positive one, or add a ridge term such as μ/2·‖x‖².",
            )
        raise input_error(
            "nonconvex",
            (self._label, None),
            "is not convex: its curvature between two points is "
            f"{rise / length:.3g}. The constraint is fun(x) ≤ 0. If you wrote it as SciPy's "
            "fun(x) ≥ 0, flip the sign of fun and grad.",
        )

    def _check_slope(self, at: Sample, direction: Array, length: float) -> None:
        claimed = dot(at.gradient, direction)
        steps = max(at.length, length) * _DIFFERENCE_STEPS
        ahead = np.array([self._value(at.x + step * direction) for step in steps]) - at.value
        behind = at.value - np.array([self._value(at.x - step * direction) for step in steps])
        with np.errstate(all="ignore"):
            measured = (ahead + behind) / (2 * steps)
            measured[measured == 0] = np.nan  # a step too short to change a rounded value
            gaps = np.abs(measured - claimed)
            if (gaps <= at.tolerance(direction) + _ROUNDING * self._steepest).any():
                return
            # A true slope lies between the one-sided differences, even at a kink.
            doubt = (np.abs(ahead - behind) + _ROUNDING * at.magnitude) / steps
            spread = np.ptp(sliding_window_view(measured, 3), axis=1)
            believed = (spread < _AGREEMENT * gaps[2:]) & (doubt < gaps)[2:]
        if believed.any():
            found = measured[2:][believed][spread[believed].argmin()]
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


def _sample(x: Array, value: float, gradient: Array) -> Sample | None:
    size, slope = norm(x), norm(gradient)
    if not math.isfinite(value + size * slope):
        return None
    return Sample(x.copy(), value, gradient.copy(), size, slope)
