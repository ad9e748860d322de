"""The Hessians of the user's functions, by differences that learn their diagonal.

A sum of functions of single entries, such as entropy or Σ exp(xᵢ), has a diagonal Hessian, which
one difference gives whole. If it is nearly diagonal, that difference still makes a preconditioner.
"""

from __future__ import annotations

import math

import numpy as np

from nearpoint._linalg.dense import Array, dot, norm
from nearpoint._linalg.factor import entries_of
from nearpoint._linalg.implicit import Product
from nearpoint._linalg.operators import Operator
from nearpoint._linalg.stored import Diagonal, Symmetric
from nearpoint._model.functions.base import Function
from nearpoint._solvers.monitor import Monitor

_AGREEMENT = 0.1  # between the diagonals from two differences, if the Hessian is diagonal
_SMALL_ENTRY = 1e-3  # of the typical one; smaller entries take the step of this size
SMALL_ORDER = 200  # up to which any other Hessian is written out, and kept while it fits
_STALE = 0.5  # the error in the change of gradient that it predicts, beyond which it does not
_LONGEST = 1e-3  # relative step, for a nearly linear function
_OF_ROOM = 1e-4  # the longest step, as a fraction of the distance from a bound


class Differences:
    """Hessians for one solve. `room` is each entry's distance from the edge of the domain."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._separable: dict[Function, bool] = {}
        self._written: dict[Function, tuple[Array, Array, Array]] = {}  # with x and the gradient
        self.room: Array | float = math.inf

    def separable(self, function: Function, x: Array, gradient: Array) -> bool:
        """Whether its Hessian is diagonal, as far as two differences show."""
        self.hessian(function, x, gradient)
        return self._separable.get(function, False)

    def hessian(self, function: Function, x: Array, gradient: Array) -> tuple[float, Operator]:
        """A weight and a matrix, as `Function.hessian` gives them."""
        if function.quadratic is not None or function.matrix is not None:
            return function.hessian(x, gradient)
        if function in self._written and (known := self._updated(function, x, gradient)):
            return 1.0, known
        relative = math.sqrt(function.precision)
        floor = _SMALL_ENTRY * (norm(x) / math.sqrt(x.size) or 1.0)
        # A nearly linear function needs longer steps for its gradient to change beyond rounding.
        flatness = norm(gradient) / (function.stiffness() * norm(x) or math.inf)
        longer = min(math.sqrt(max(flatness, 1.0)), max(_LONGEST / relative, 1.0))
        steps = 10 * longer * relative * np.maximum(np.abs(x), floor)
        steps = np.minimum(steps, max(_OF_ROOM, longer * relative) * self.room)
        diagonal, noise = self._diagonal(function, x, gradient, steps)
        if not self._separable.get(function):
            # Random signs leave a diagonal as it is, and scramble what is off it.
            signs = np.random.default_rng(0).choice([-1.0, 1.0], x.size)
            signs[:2] = (1.0, -1.0)[: x.size]
            other = self._diagonal(function, x, gradient, signs * steps)[0]
            agree = np.abs(diagonal - other) <= _AGREEMENT * np.abs(diagonal) + noise
            if agree.all() and (diagonal > noise).any():
                self._separable[function] = True
            if not agree.all():
                product = self._product(function, x, gradient, steps)
                if x.size <= SMALL_ORDER and self._monitor.spend(x.size):
                    entries = entries_of(product).base
                    self._written[function] = entries, x, gradient
                    return 1.0, Symmetric(entries)
                product.estimate = np.maximum(np.minimum(diagonal, other), 0.0) * (
                    agree.mean() > 0.5
                )
                return 1.0, product
        return 1.0, Diagonal(np.maximum(diagonal, 0.0), x.size)

    def _updated(self, function: Function, x: Array, gradient: Array) -> Operator | None:
        """The Hessian that was written out, after a BFGS update, unless it no longer fits."""
        entries, before, earlier = self._written[function]
        step, change = x - before, gradient - earlier
        if norm(step) <= math.sqrt(function.precision) * norm(x):
            return Symmetric(entries)  # the change in the gradient is mostly rounding
        predicted = entries @ step
        expected, seen = dot(step, predicted), dot(step, change)
        if not (norm(change - predicted) < _STALE * norm(change) and min(expected, seen) > 0):
            return None
        entries = (
            entries + np.outer(change, change) / seen - np.outer(predicted, predicted) / expected
        )
        self._written[function] = entries, x, gradient
        return Symmetric(entries)

    def _diagonal(
        self, function: Function, x: Array, gradient: Array, steps: Array
    ) -> tuple[Array, Array]:
        """Δgradient/Δx for each entry, and its rounding."""
        self._monitor.spend()
        moved = x + steps
        steps = np.where(moved != x, moved - x, np.inf)
        ratios = (function.evaluate(moved)[1] - gradient) / steps
        noise = 10 * function.precision * np.abs(gradient / steps)
        return np.where(np.isfinite(ratios), ratios, 0.0), noise

    def _product(self, function: Function, x: Array, gradient: Array, steps: Array) -> Product:
        longest = np.where(steps > 0, np.minimum(norm(steps), _OF_ROOM * self.room), np.inf)

        def difference(vector: Array) -> Array:
            vector = vector * (steps > 0)
            if not (size := float(np.max(np.abs(vector) / longest))):
                return np.zeros(x.size)
            change = (function.evaluate(x + vector / size)[1] - gradient) * size
            return change if np.isfinite(change).all() else np.zeros(x.size)

        return Product(difference, x.size, function.cost)
