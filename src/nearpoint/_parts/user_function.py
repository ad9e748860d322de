"""The user's own smooth function, watched for a wrong gradient and for non-convexity.

A convex function obeys ∇h(x)ᵀs ≤ h(x + s) − h(x) ≤ ∇h(x + s)ᵀs. Every two evaluations in a row
are held to that for free. Only a breach is worth the finite differences that find its cause.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nearpoint._errors import NonConvexError
from nearpoint._inputs.arrays import real_array, returned_array
from nearpoint._linalg import EPS, Array, dot, norm
from nearpoint._operators.base import Operator
from nearpoint._operators.implicit import Product, guessed_cost
from nearpoint._parts.function import Function

_PROBE = 1e-5  # length of the audit's step, relative to the size of x
_SUSPICIOUS = 1e-4  # a breach worth explaining, relative to the change that the slopes predict
_MISMATCH = 1e-3  # relative gap between a gradient and agreeing differences that is an error
_DIFFERENCE_STEPS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)  # relative to the size of x
_ROUNDING = 100 * EPS  # assumed for the user's arithmetic until more is seen
_WORST_ROUNDING = 1e-5  # that single precision could explain


class _Sample(NamedTuple):
    x: Array
    value: float
    gradient: Array

    @property
    def magnitude(self) -> float:
        return abs(self.value) + norm(self.gradient) * norm(self.x)


class UserFunction(Function):
    """fun(x) with the gradient grad(x); `grad=True` means that `fun` returns both."""

    foreign = True

    def __init__(
        self,
        label: str,
        shape: tuple[int, ...],
        fun: Callable[..., Any],
        grad: Callable[..., Any] | bool,
        hessp: Callable[..., Any] | None = None,
        smoothness: float | None = None,
        modulus: float = 0.0,
    ) -> None:
        self.label, self.smoothness = label, smoothness
        self._shape, self._fun, self._grad, self._hessp = shape, fun, grad, hessp
        self._modulus = modulus  # of strong convexity, as the user claims it
        self.cost = guessed_cost(math.prod(shape))
        self._last: _Sample | None = None
        self._noise = 0.0  # the largest breach that turned out to be rounding
        self._stiffness = 0.0

    def _given(self, x: Array) -> Array:
        return x.reshape(self._shape).copy()

    def _call(self, x: Array) -> tuple[float, Any]:
        try:
            answer = self._fun(self._given(x))
        except (OverflowError, ZeroDivisionError, FloatingPointError):
            return math.inf, None
        except ValueError as error:
            if "math domain" not in str(error):
                raise
            return math.inf, None
        gradient = None
        if self._grad is True:
            if not isinstance(answer, tuple | list) or len(answer) != 2:
                raise TypeError(f"{self.label}: with grad=True, fun must return (value, gradient).")
            answer, gradient = answer
        if not isinstance(answer, float):
            if isinstance(answer, tuple):
                raise TypeError(f"{self.label}: fun returned a tuple. For that, pass grad=True.")
            array = real_array(answer, f"the result of {self.label}: fun")
            if array.size != 1:
                raise ValueError(
                    f"{self.label}: fun must return one number, not shape {array.shape}. "
                    "Give each constraint its own Smooth."
                )
            answer = array.item()
        return float(answer), gradient

    def evaluate(self, x: Array) -> tuple[float, Array]:
        value, gradient = self._call(x)
        if not math.isfinite(value):
            return math.nan, np.full(x.size, math.nan)
        if callable(self._grad):
            gradient = self._grad(self._given(x))
        gradient = returned_array(gradient, self._shape, f"{self.label}: grad")
        if math.isfinite(dot(gradient, gradient)):
            sample = _Sample(x.copy(), value, gradient.copy())
            if self._last is not None:
                self._watch(self._last, sample)
            self._last = sample
        return value, gradient

    def hessian(self, x: Array, gradient: Array) -> tuple[float, Operator]:
        hessp = self._hessp
        if hessp is None:
            return super().hessian(x, gradient)

        def product(vector: Array) -> Array:
            what = f"{self.label}: hessp"
            image = returned_array(hessp(self._given(x), self._given(vector)), self._shape, what)
            if not np.isfinite(image).all():
                raise ValueError(f"{what} returned NaN or infinity where fun is finite.")
            return image

        return 1.0, Product(product, x.size, self.cost)

    def magnitude(self, x: Array) -> float:
        return self._noise / EPS

    def stiffness(self) -> float:
        return self._stiffness

    def audit(self, x: Array, value: float, gradient: Array) -> int:
        # The solver's own steps follow the gradient, so they cannot see what it leaves out.
        here = self._last = _Sample(x.copy(), value, gradient.copy())
        direction = np.random.default_rng(0).standard_normal(x.size)
        self.evaluate(x + direction * (_PROBE * _length(here) / norm(direction)))
        self._last = here
        return 1

    def _watch(self, old: _Sample, new: _Sample) -> None:
        step = new.x - old.x
        length = norm(step)
        if length == 0:
            return
        before, after = dot(old.gradient, step), dot(new.gradient, step)
        change = new.value - old.value
        self._stiffness = norm(new.gradient - old.gradient) / length
        magnitude = old.magnitude + new.magnitude
        breach = max(before - change, change - after)
        if breach > _SUSPICIOUS * (abs(before) + abs(after)) + max(
            _ROUNDING * magnitude, 2 * self._noise
        ):
            self._explain(old, new, breach)
        slopes = (norm(old.gradient) + norm(new.gradient)) * length
        if after - before < self._modulus * length**2 * (1 - _MISMATCH) - _WORST_ROUNDING * slopes:
            self._reject_curvature(old, new, (after - before) / length**2)

    def _explain(self, old: _Sample, new: _Sample, breach: float) -> None:
        """Raise the error that accounts for a breach, or else record it as rounding."""
        direction = (new.x - old.x) / norm(new.x - old.x)
        self._check_slope(old, direction)
        self._check_slope(new, direction)
        if breach > _WORST_ROUNDING * (old.magnitude + new.magnitude) + 10 * self._jitter(new):
            raise self._not_convex()
        self._noise = max(self._noise, breach)

    def _jitter(self, at: _Sample) -> float:
        """The size of the rounding in the value, from high differences along a short line."""
        gradient = at.gradient / (norm(at.gradient) or 1.0)
        reach = _PROBE * max(_length(at), 1 / (norm(at.gradient) or 1.0) * abs(at.value))
        values = [self._call(at.x + k * reach * gradient)[0] for k in np.linspace(0, 1, 8)]
        return float(np.nan_to_num(np.abs(np.diff(values, 4)).max(), posinf=0.0))

    def _check_slope(self, at: _Sample, direction: Array) -> None:
        claimed, length = dot(at.gradient, direction), _length(at)
        steps = length * np.array(_DIFFERENCE_STEPS)
        ahead = np.array([self._call(at.x + step * direction)[0] for step in steps])
        behind = np.array([self._call(at.x - step * direction)[0] for step in steps])
        measured = (ahead - behind) / (2 * steps)
        gaps = np.abs(measured - claimed)
        # Differences are believed only where two step sizes agree far better with each other
        # than with the gradient.
        spread = np.abs(np.diff(measured)) + _ROUNDING * at.magnitude / steps[1:]
        believed = (spread < _MISMATCH * 10 * gaps[1:]) & (measured[1:] != 0)
        if believed.any() and np.nanmin(gaps) > _MISMATCH * abs(claimed):
            raise ValueError(
                f"{self.label}: grad disagrees with fun. Along one direction the gradient gives "
                f"the slope {claimed:.6g}, but differences of fun give "
                f"{measured[1:][believed][0]:.6g}. Check grad for a wrong sign, factor or term."
            )

    def _reject_curvature(self, old: _Sample, new: _Sample, curvature: float) -> None:
        length = norm(new.x - old.x)
        if length < _PROBE / 2 * _length(old):
            return  # too short a step to tell curvature from rounding
        self._check_slope(old, (new.x - old.x) / length)
        if not self._modulus:
            raise self._not_convex()
        raise NonConvexError(
            f"{self.label} is not strongly convex with strong_convexity={self._modulus:g}: its "
            f"curvature between two points is {curvature:.3g}. Give a smaller modulus if there is "
            "a positive one, or add a ridge term such as μ/2·‖x‖²."
        )

    def _not_convex(self) -> NonConvexError:
        hint = (
            "The objective must be strongly convex."
            if self._modulus
            else "The constraint is fun(x) ≤ 0. If you wrote it as SciPy's fun(x) ≥ 0, flip the "
            "sign of fun and grad."
        )
        return NonConvexError(f"{self.label} is not convex: it dips below a tangent. {hint}")


def _length(at: _Sample) -> float:
    """A length that is typical of the problem near this point."""
    slope = norm(at.gradient)
    return norm(at.x) or (abs(at.value) / slope if slope else 0.0) or 1.0
