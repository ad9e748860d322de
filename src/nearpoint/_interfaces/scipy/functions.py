"""A function in SciPy's conventions, with one output or several and with or without a Jacobian."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from nearpoint._errors import input_error
from nearpoint._linalg.dense import EPS, Array

_STEP = EPS ** (1 / 3)  # balances rounding against truncation in a central difference
_FOURTH_ORDER_STEP = EPS ** (1 / 5)  # the same for a difference of the fourth order
_SHORT_STEP = 1e-3  # relative to an entry that is near zero, or to the usual step near a kink
_ROUNDING = 100 * EPS  # of a function's values, relative to the terms in them


def dense(matrix: Any) -> Array:
    """A matrix in any of the forms that SciPy accepts, as an array."""
    if hasattr(matrix, "rmatmat"):
        return matrix.rmatmat(np.eye(matrix.shape[0])).T
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


class VectorFunction:
    """fun(x, *args) as a vector. Its outputs share one call of `fun` and of `jac` at each point."""

    def __init__(
        self, fun: Callable[..., Any], jac: Any, args: Any, what: str, x0: Array, unit: float = 1.0
    ) -> None:
        if not callable(fun):
            raise input_error("type", what, f": fun must be a function, not {type(fun).__name__}.")
        self._fun, self._args, self.what = fun, tuple(args), what
        self._jac = jac if callable(jac) else None
        self.differenced = self._jac is None
        self.unit = unit  # the size that an entry of x is taken to have, if it is smaller
        self._fourth_order = self._short_steps = False
        self.calls = self.jacobian_calls = 0
        self._at, self._values = x0.copy(), self._call(x0)
        self._jacobian: Array | None = None
        self.count = self._values.size

    def _real(self, value: Any, name: str) -> Array:
        if np.iscomplexobj(value):
            raise input_error(
                "type", self.what, f": {name} returned complex numbers. Return the real part."
            )
        if value is None:
            raise input_error(
                "type", self.what, f": {name} returned None. Is its return statement missing?"
            )
        return np.array(value, dtype=float)

    def _call(self, x: Array) -> Array:
        self.calls += 1
        with np.errstate(all="ignore"):  # trial points may lie outside the function's domain
            return self._real(self._fun(x.copy(), *self._args), "fun").ravel()

    def probe(self, x: Array) -> Array:
        """The values at a point that the user never promised to handle; NaN if it is refused."""
        try:
            return self._call(x)
        except (ArithmeticError, ValueError):
            return np.full(self.count, np.nan)

    def values(self, x: Array) -> Array:
        """The values, which must not be written to."""
        if not np.array_equal(x, self._at):
            self._values, self._at, self._jacobian = self._call(x), x.copy(), None
        return self._values

    def jacobian(self, x: Array) -> Array:
        """One row for each output, which must not be written to."""
        values = self.values(x)
        if self._jacobian is None:
            self.jacobian_calls += 1
            if self._jac is None:
                self._jacobian = self._differenced(x, values)
            else:
                with np.errstate(all="ignore"):
                    given = self._real(dense(self._jac(x.copy(), *self._args)), "jac")
                shape = (self.count, x.size)
                if given.shape != shape and not (1 in shape and given.size == self.count * x.size):
                    raise input_error(
                        "shape",
                        self.what,
                        f": jac returned shape {given.shape}. With {self.count} "
                        f"outputs and {x.size} variables it must have shape {shape}.",
                    )
                self._jacobian = given.reshape(shape)
        return self._jacobian

    def extent(self, x: Array) -> Array:
        """The length that steps along each entry are relative to."""
        return np.maximum(np.abs(x), self.unit)

    def refine(self) -> bool:
        """Switch to fourth-order differences, at twice the cost. False if nothing changes."""
        possible = self.differenced and not self._fourth_order
        self._fourth_order, self._jacobian = True, None
        return possible

    def shorten_steps(self) -> bool:
        """Try shorter steps in every entry, as near a kink. False if that is done already."""
        possible = self.differenced and not self._short_steps
        self._short_steps, self._jacobian = True, None
        return possible

    def _differenced(self, x: Array, values: Array) -> Array:
        steps = (_FOURTH_ORDER_STEP if self._fourth_order else _STEP) * self.extent(x)
        jacobian = self.differences(x, values, steps)
        if self._fourth_order:  # Richardson's extrapolation
            jacobian += (jacobian - self.differences(x, values, 2 * steps)) / 3
        # Near zero a function such as log changes on the scale of the entry itself. A shorter
        # step is used where it differs from the usual one by more than its own rounding.
        short = _SHORT_STEP * np.abs(x)
        if self._short_steps:
            longest = _SHORT_STEP * _STEP * self.extent(x)
            short = np.where(short < EPS * steps, longest, np.minimum(short, longest))
        short[(short >= steps) | (short < EPS * steps)] = 0.0
        closer = self.differences(x, values, short)
        with np.errstate(all="ignore"):
            terms = np.abs(values) + np.abs(np.nan_to_num(jacobian)) @ np.abs(x)
            same = np.abs(closer - jacobian) * short <= _ROUNDING * terms[:, None]
        return np.where(same | ~np.isfinite(closer), jacobian, closer)

    def differences(self, x: Array, values: Array, steps: Array) -> Array:
        """The Jacobian by central differences, or one-sided ones at the edge of the domain.

        A column whose step is zero is left as NaN.
        """
        jacobian = np.full((self.count, x.size), np.nan)
        for k in np.flatnonzero(steps):
            step = (x[k] + steps[k]) - x[k]
            move = np.zeros(x.size)
            move[k] = step
            with np.errstate(all="ignore"):
                slopes = (self.probe(x + move) - self.probe(x - move)) / (2 * step)
                for side in (1, -1):
                    if (bad := ~np.isfinite(slopes)).any():
                        near, far = self.probe(x + side * move), self.probe(x + 2 * side * move)
                        slopes[bad] = ((4 * near - far - 3 * values) / (2 * side * step))[bad]
            jacobian[:, k] = slopes
        return jacobian
