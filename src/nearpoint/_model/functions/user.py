"""The user's own smooth function: it gets copies, and what it returns is checked."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nearpoint._errors import input_error, prefixed
from nearpoint._linalg.arithmetic import Arithmetic
from nearpoint._linalg.dense import Array, copied, norm
from nearpoint._linalg.implicit import Product, guessed_cost
from nearpoint._linalg.operators import Operator
from nearpoint._model.functions.base import Function
from nearpoint._model.functions.convexity import trial_points
from nearpoint._model.functions.gradient_check import GradientCheck
from nearpoint._model.inputs.arrays import real_array, returned_array

# How the `math` module words a point outside a function's domain, before and from Python 3.14.
# Its errors have no class or field of their own, so only the text identifies them.
_DOMAIN_ERRORS = (
    "math domain error",
    "expected a positive input",
    "expected a nonnegative input",
    "expected a number in range",
)
_OUTSIDE = object()
_CANCELLED = 1e-5  # of the terms in a value


class UserFunction(Function):
    """fun(x) with the gradient grad(x); `grad=True` means that `fun` returns both.

    `modulus` is that of strong convexity, as the user claims it.
    """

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
        self._shape, self._hessp = shape, hessp
        self._calls = _Calls(label, shape, fun, grad)
        self._results = Arithmetic(), Arithmetic()
        self.cost = guessed_cost(math.prod(shape))
        self.least_size = getattr(grad, "_least_size", 0.0)
        self._gradient_noise = getattr(grad, "_noise_at", None)
        error = getattr(grad, "_last_error", float)  # the SciPy adapter's differences know theirs
        self._check = GradientCheck(label, self._calls.value, self.probe, modulus, error)

    @property
    def precision(self) -> float:
        return max(each.precision for each in self._results)

    def probe(self, x: Array) -> tuple[float, Array]:
        value, gradient = self._calls.evaluate(x)
        # Near a boundary, cancellation leaves a float64 value with no more digits than float32 has.
        self._results[0].observe(value, lambda: abs(value) < _CANCELLED * norm(x) * norm(gradient))
        self._results[1].observe(gradient)
        return value, gradient

    def evaluate(self, x: Array) -> tuple[float, Array]:
        value, gradient = self.probe(x)
        self._check.observe(x, value, gradient)
        return value, gradient

    def hessian(self, x: Array, gradient: Array) -> tuple[float, Operator]:
        hessp, given = self._hessp, self._calls.given
        if hessp is None:
            return super().hessian(x, gradient)

        def product(vector: Array) -> Array:
            what = (self.label, "hessp")
            image = returned_array(hessp(given(x), given(vector)), self._shape, what)
            if not np.isfinite(image).all():
                raise input_error(
                    "evaluation", what, "returned NaN or infinity where fun is finite."
                )
            return image

        return 1.0, Product(product, x.size, self.cost)

    def magnitude(self, x: Array) -> float:
        return self._check.noise / self.precision

    def stiffness(self) -> float:
        return self._check.stiffness

    def local_stiffness(self) -> float:
        return self._check.local_stiffness

    def gradient_noise(self, x: Array) -> float:
        return self._gradient_noise(x) if self._gradient_noise else 0.0

    def check_gradient(self, x: Array, value: float, gradient: Array) -> int:
        return self._check.check_gradient(x, value, gradient)

    def check_convexity(self, x: Array, length: float, inside: Callable[[Array], Array]) -> None:
        for trial in trial_points(self._calls.evaluate, x, length):
            self.evaluate(x)  # each evaluation is compared with the one before
            self.evaluate(inside(trial))


@dataclass
class _Calls:
    """The user's two functions as they are called, with NaN wherever x is outside their domain."""

    label: str
    shape: tuple[int, ...]
    fun: Callable[..., Any]
    grad: Callable[..., Any] | bool

    def given(self, x: Array) -> Array:
        return copied(x).reshape(self.shape)

    def value(self, x: Array) -> float:
        return self._call(x)[0]

    def evaluate(self, x: Array) -> tuple[float, Array]:
        value, gradient = self._call(x)
        if math.isfinite(value) and callable(self.grad):
            gradient = _within_domain(self.grad, self.given(x))
        if not math.isfinite(value) or gradient is _OUTSIDE:
            return math.nan, np.full(x.size, math.nan)
        return value, returned_array(gradient, self.shape, (self.label, "grad"))

    def _call(self, x: Array) -> tuple[float, Any]:
        answer, gradient = _within_domain(self.fun, self.given(x)), None
        if answer is _OUTSIDE:
            return math.nan, None
        if self.grad is True and not (isinstance(answer, float) and not math.isfinite(answer)):
            if not isinstance(answer, tuple | list) or len(answer) != 2:
                raise input_error(
                    "type",
                    (self.label, None),
                    ": with grad=True, fun must return (value, gradient).",
                )
            answer, gradient = answer
        return float(answer) if isinstance(answer, float) else self._number(answer), gradient

    def _number(self, answer: Any) -> float:
        what = (self.label, "fun")
        if isinstance(answer, tuple):
            raise input_error("type", what, "returned a tuple. For that, pass grad=True.")
        array = real_array(answer, prefixed("the result of ", what))
        if array.dtype.kind == "b":
            raise input_error(
                "type",
                what,
                "returned True or False, not a number. For g(x) <= bound, return g(x) - bound.",
            )
        if array.size != 1:
            raise input_error(
                "shape",
                what,
                f"must return one number, not shape {array.shape}. "
                "Give each constraint its own Smooth.",
            )
        return float(array.item())


def _within_domain(function: Callable[..., Any], point: Array) -> Any:
    """What the function returns, or `_OUTSIDE` where Python raises and NumPy would give NaN."""
    try:
        return function(point)
    except ArithmeticError:
        return _OUTSIDE
    except ValueError as error:
        if str(error).startswith(_DOMAIN_ERRORS):
            return _OUTSIDE
        raise
