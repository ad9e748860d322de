"""A function in SciPy's conventions, with one output or several and with or without a Jacobian."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from nearpoint._errors import COMPLEX_ADVICE, input_error
from nearpoint._interfaces.scipy.bounds import Bounds
from nearpoint._linalg.dense import EPS, Array, norm
from nearpoint._model.functions.gradient_check import GradientCheck

_STEP = EPS ** (1 / 3)  # balances rounding against truncation in a central difference
_FOURTH_ORDER_STEP = EPS ** (1 / 5)  # the same for a difference of the fourth order
_SHORT_STEP = 1e-3  # relative to an entry that is near zero, or to the usual step near a kink
_ROUNDING = 100 * EPS  # of a function's values, relative to the terms in them
_KINK_GROWTH = 2.2  # between 2 for a kink and 2.8 for the power 1.5
_STEPS_ACROSS = 8  # the least number of steps from one bound to the other
# By side, the offsets and weights of a difference of the second order.
_STENCILS = {
    0: ((1, 0.5), (-1, -0.5)),
    1: ((0, -1.5), (1, 2.0), (2, -0.5)),
    -1: ((0, 1.5), (-1, -2.0), (-2, 0.5)),
}


def dense(matrix: Any) -> Array:
    """A matrix in any of the forms that SciPy accepts, as an array."""
    if hasattr(matrix, "rmatmat"):
        return matrix.rmatmat(np.eye(matrix.shape[0])).T
    return matrix.toarray() if sparse.issparse(matrix) else matrix


class VectorFunction:
    """fun(x, *args) as a vector, which is NaN outside the bounds.

    Its outputs share one call of `fun` and of `jac` at each point.
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        jac: Any,
        args: Any,
        what: str,
        x0: Array,
        bounds: Bounds,
        unit: float = 1.0,
    ) -> None:
        if not callable(fun):
            raise input_error("type", what, f": fun must be a function, not {type(fun).__name__}.")
        self._fun, self._args, self.what, self.bounds = fun, tuple(args), what, bounds
        self._jac = jac if callable(jac) else None
        self.differenced = self._jac is None
        self.unit = unit  # the size that an entry of x is taken to have, if it is smaller
        self._fourth_order = self._short_steps = False
        self.calls = self.jacobian_calls = 0
        self._squared: dict[int, tuple[float, float]] = {}  # by output: the sign and the offset
        with np.errstate(all="ignore"):
            self._at, self._given = x0.copy(), self._call(x0.copy())
        self.count = self._given.size
        self._jacobian: Array | None = None
        self._noise = np.zeros(self.count)  # the part of `errors` that comes from rounding
        self.errors = np.zeros(self.count)  # of the rows of the last Jacobian

    def _real(self, value: Any, name: str) -> Array:
        if isinstance(value, float):
            return np.array(value)
        if np.iscomplexobj(value):
            raise input_error(
                "type", self.what, f": {name} returned complex numbers. {COMPLEX_ADVICE}"
            )
        if value is None:
            raise input_error(
                "type", self.what, f": {name} returned None. Is its return statement missing?"
            )
        if np.ma.is_masked(value):  # as np.ma.log gives outside its domain
            value = np.ma.filled(value.astype(float), np.nan)
        return np.array(value, dtype=float)

    def _call(self, inside: Array | None) -> Array:
        if inside is None:
            return np.full(self.count, np.nan)
        self.calls += 1
        return self._real(self._fun(inside, *self._args), "fun").ravel()

    def square(self, output: int, sign: float, offset: float | None) -> None:
        """Replace a value v by sign·max(sign·v + offset, 0)², or stop doing so if offset is None.

        That keeps the order of the values and convexity, and makes a norm smooth.
        """
        self._squared.pop(output, None)
        if offset is not None:
            self._squared[output] = sign, offset
        self._jacobian = None

    def transformed(self, given: Array) -> Array:
        """What `square` makes of the user's values."""
        values = given.copy() if self._squared else given
        for output, (sign, offset) in self._squared.items():
            root = max(sign * float(given[output]) + offset, 0.0)
            values[output] = sign * root * root
        return values

    def slopes(self, given: Array) -> Array:
        """The derivative of `transformed`."""
        slopes = np.ones(self.count)
        for output, (sign, offset) in self._squared.items():
            slopes[output] = 2 * max(sign * given[output] + offset, 0.0)
        return slopes

    def probe(self, x: Array) -> Array:
        """The values at a point that the user never promised to handle; NaN if it is refused."""
        with np.errstate(all="ignore"):
            return self._tried(self.bounds.admitted(x))

    def _tried(self, inside: Array | None) -> Array:
        try:
            return self.transformed(self._call(inside))
        except (ArithmeticError, ValueError):
            return np.full(self.count, np.nan)

    def given(self, x: Array) -> Array:
        """The values as the user's function gives them, which must not be written to."""
        if not np.array_equal(x, self._at):
            with np.errstate(all="ignore"):  # trial points may lie outside the function's domain
                self._given = self._call(self.bounds.admitted(x))
            self._at, self._jacobian = x.copy(), None
        return self._given

    def values(self, x: Array) -> Array:
        """The values, which must not be written to."""
        return self.transformed(self.given(x))

    def jacobian(self, x: Array) -> Array:
        """One row for each output, which must not be written to."""
        values = self.values(x)
        if self._jacobian is None:
            self.jacobian_calls += 1
            if (inside := self.bounds.admitted(x)) is None:
                self._jacobian = np.full((self.count, x.size), np.nan)
            elif self._jac is None:
                self._jacobian = self._differenced(inside, values)
            else:
                self._jacobian = self._given_jacobian(self._jac, inside)
        return self._jacobian

    def _given_jacobian(self, jac: Callable[..., Any], x: Array) -> Array:
        shape = (self.count, x.size)
        with np.errstate(all="ignore"):
            given = self._real(dense(jac(x, *self._args)), "jac")
            if given.shape != shape and not (1 in shape and given.size == self.count * x.size):
                raise input_error(
                    "shape",
                    self.what,
                    f": jac returned shape {given.shape}. With {self.count} "
                    f"outputs and {x.size} variables it must have shape {shape}.",
                )
            given = given.reshape(shape)
            if self._squared:
                slopes = self.slopes(self._given)[:, None]
                given = slopes * given
                for output in self._squared:  # at its kink a norm's gradient is 0/0
                    given[output, np.isnan(given[output])] = 0.0
        return given

    def noise_at(self, x: Array) -> Array:
        """The norm of the noise in each row of the Jacobian, if that was last computed at x."""
        return self._noise * (self._jacobian is not None and np.array_equal(x, self._at))

    def gradient_of(self, output: int, sign: float = 1.0) -> "Gradient":
        """The function that gives one row of the Jacobian, times `sign`."""
        return Gradient(self, output, sign)

    def check_jacobian(self, x: Array, output: int, sign: float, label: str) -> None:
        """Test a given `jac` inside the bounds, since the solver's own test may step outside."""
        if self.differenced or not self.bounds.finite or not (movable := self.bounds.movable).any():
            return
        center = self.bounds.room(x, _SHORT_STEP**0.5 * self.extent(x))[0]

        def evaluate(part: Array) -> tuple[float, Array]:
            point = center.copy()
            point[movable] = part
            if not np.isfinite(value := self.probe(point)[output]):
                return np.nan, np.full(part.size, np.nan)
            return sign * value, sign * self.jacobian(point)[output, movable]

        with np.errstate(all="ignore"):
            check = GradientCheck(label, lambda part: evaluate(part)[0], evaluate, 0.0)
            check.check_gradient(center[movable], *evaluate(center[movable]))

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
        lower, upper = self.bounds
        steps = (_FOURTH_ORDER_STEP if self._fourth_order else _STEP) * self.extent(x)
        steps = np.minimum(steps, (upper - lower) / _STEPS_ACROSS)
        # Near a bound both lengths of step must go to the same side, for their errors to cancel.
        reach = steps * (1 + self._fourth_order)
        sides = np.where(x - reach < lower, 1, np.where(x + reach > upper, -1, 0))
        jacobian, errors = self.differences(x, values, steps, sides)
        if self._fourth_order:  # Richardson's extrapolation
            jacobian += (jacobian - self.differences(x, values, 2 * steps, sides)[0]) / 3
        # Near zero a function such as log changes on the scale of the entry itself. A shorter
        # step is used where it differs from the usual one by more than its own rounding.
        short = _SHORT_STEP * np.abs(x)
        if self._short_steps:
            longest = _SHORT_STEP * _STEP * self.extent(x)
            short = np.where(short < EPS * steps, longest, np.minimum(short, longest))
        short[(short >= steps) | (short < EPS * steps)] = 0.0
        with np.errstate(all="ignore"):
            # The terms that cancel in a value may be far larger than the value.
            terms = np.abs(values) + np.abs(np.nan_to_num(jacobian)) @ self.extent(x)
            if short.any():
                closer, closer_errors = self.differences(x, values, short)
                same = np.abs(closer - jacobian) * short <= _ROUNDING * terms[:, None]
                usual = (
                    same
                    | (np.abs(closer - jacobian) <= errors)
                    | ~np.isfinite(closer)
                    | (short == 0)
                )
                jacobian = np.where(usual, jacobian, closer)
                errors = np.where(usual, errors, closer_errors)
            # A slope that is only rounding would keep a solver from ever coming to rest.
            jacobian[np.abs(jacobian) <= errors] = 0.0
            # Only the finest differences have a noise that a solve has to accept.
            self._noise = self._fourth_order * np.linalg.norm(np.nan_to_num(errors), axis=1)
            errors += np.where(steps > 0, EPS * terms[:, None] / steps, 0.0)
            if (edge := np.flatnonzero(sides)).size:
                # At a bound the curvature may be infinite, as for x^1.5, and truncation large.
                ahead = self._along(x, values, edge, sides * steps) - values[:, None]
                errors[:, edge] += np.abs(ahead / (sides * steps)[edge] - jacobian[:, edge])
                # Like an exact jac, differences have no gradient to give at the kink of a norm.
                jacobian[self._kinked(x, values, sides * steps, ahead, terms)] = np.nan
        self.errors = np.array([norm(row) for row in np.nan_to_num(errors)])
        return jacobian

    def _kinked(self, x: Array, values: Array, moves: Array, changes: Array, terms: Array) -> Array:
        """Whether each output has a kink at this corner of the bounds, where its slopes mislead.

        Moving the entries together then differs from the sum of the single `changes` at first
        order, so that the gap doubles with the moves. For a smooth function it grows fourfold.
        """
        gap = self.probe(x + moves) - values - changes.sum(axis=1)
        noise = _ROUNDING * changes.shape[1] * terms + _SHORT_STEP * np.abs(changes).sum(axis=1)
        if not (suspect := np.abs(gap) > noise).any():
            return suspect
        changes = self._along(x, values, np.flatnonzero(moves), 2 * moves) - values[:, None]
        doubled = self.probe(x + 2 * moves) - values - changes.sum(axis=1)
        return suspect & (np.abs(doubled) < _KINK_GROWTH * np.abs(gap))

    def differences(
        self, x: Array, values: Array, steps: Array, sides: Array | None = None
    ) -> tuple[Array, Array]:
        """The Jacobian by differences, and the rounding error of each entry.

        They are central, but for those with a side of ±1 or at the edge of the function's domain.
        A column whose step is zero is left as zero.
        """
        jacobian, errors = np.zeros((2, self.count, x.size))
        steps, sides = (x + steps) - x, np.zeros(x.size, int) if sides is None else sides
        pending = np.broadcast_to(steps > 0, jacobian.shape).copy()
        with np.errstate(all="ignore"):
            for side, stencil in _STENCILS.items():
                columns = np.flatnonzero(pending.any(axis=0) & ((sides == 0) | (sides == side)))
                if not columns.size:
                    continue
                terms = np.array(
                    [weight * self._along(x, values, columns, at * steps) for at, weight in stencil]
                )
                new, sums = pending[:, columns], (terms.sum(axis=0), EPS * abs(terms).sum(axis=0))
                for whole, part in zip((jacobian, errors), sums, strict=True):
                    whole[:, columns] = np.where(new, part / steps[columns], whole[:, columns])
                pending[:, columns] = ~np.isfinite(jacobian[:, columns])
        return jacobian, errors

    def _along(self, x: Array, values: Array, columns: Array, moves: Array) -> Array:
        """The values after a move in each of these entries in turn, by column."""
        if not moves.any():
            return np.repeat(values[:, None], columns.size, axis=1)
        found, moved = np.full((self.count, columns.size), np.nan), x + moves
        inside = (self.bounds.lower <= moved) & (moved <= self.bounds.upper)
        for place, k in enumerate(columns.tolist()):
            if inside[k]:
                point = x.copy()
                point[k] = moved[k]
                found[:, place] = self._tried(point)
        return found


class Gradient:
    """One row of a Jacobian as a function of x, which tells the solver how exact it is."""

    def __init__(self, function: VectorFunction, output: int, sign: float) -> None:
        self._least_size = function.differenced * function.unit  # see `Function.least_size`
        self._function, self._output, self._sign = function, output, sign

    def __call__(self, x: Array) -> Array:
        return self._sign * self._function.jacobian(x)[self._output]

    def _noise_at(self, x: Array) -> float:
        return float(self._function.noise_at(x)[self._output])

    def _last_error(self) -> float:
        """The norm of the error in the last gradient."""
        return float(self._function.errors[self._output])
