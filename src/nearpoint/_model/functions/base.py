"""Smooth convex functions of a flat float64 vector."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from nearpoint._linalg.dense import EPS, Array, difference, dot, norm, row_dots
from nearpoint._linalg.implicit import Product
from nearpoint._linalg.operators import Operator, Sweep
from nearpoint._linalg.stored import written_out
from nearpoint._model.functions.hessians import Hessians, SharedHessian
from nearpoint._native import blocks
from nearpoint._native.blocks import Block


class Function:
    """A smooth convex function: an objective, or the h of a constraint h(x) ≤ 0.

    A subclass gives `evaluate`. One built on a matrix that has a pool also splits it into `sweep`
    and `finish`, so that one pass serves all such functions.
    """

    label: str  # for messages, such as "Ellipsoid 'risk'"
    cost: float  # of one evaluation
    scale = 0.0  # what a violation is relative to: the radius² or |bound|; 0 if there is none
    squared_radius = math.inf  # for a quadratic, a number r² such that h + r² is a sum of squares
    quadratic: Operator | None = None  # A, when the Hessian is 2A everywhere
    matrix: Operator | None = None  # the matrix that an evaluation sweeps over
    smoothness: float | None = None  # a known bound on the Hessian
    least_size = 0.0  # the ‖x‖ below which its gradient gets no more exact
    reported = "number"  # or "none" if it stands for a set, whose multiplier results leave out
    foreign = False  # whether it runs the user's code

    @property
    def precision(self) -> float:
        """That of the arithmetic behind its value and gradient."""
        return EPS if self.matrix is None else self.matrix.arithmetic

    def evaluate(self, x: Array) -> tuple[float, Array]:
        """The value, and the gradient as a new array. Either may be non-finite."""
        return self.finish(x, self.sweep(x).run())

    def probe(self, x: Array) -> tuple[float, Array]:
        """`evaluate`, at a point too unusual to count as evidence of a fault in the function."""
        return self.evaluate(x)

    def sweep(self, x: Array) -> Sweep:
        """The work on `matrix` that an evaluation at x needs."""
        raise NotImplementedError

    def finish(self, x: Array, answer: Any) -> tuple[float, Array]:
        """The value and gradient, from the answer to `sweep`."""
        raise NotImplementedError

    def evaluate_rows(self, points: Array) -> tuple[Array, Array]:
        """The value and gradient at each row."""
        values, gradients = zip(*(self.evaluate(x) for x in points), strict=True)
        return np.array(values), np.array(gradients)

    def curvature_sweep(self, direction: Array) -> Sweep:
        """For a quadratic, the work whose answer is, or ends with, A times `direction`."""
        assert self.quadratic is not None
        return Sweep(self.quadratic, direction)

    def hessian(self, x: Array, gradient: Array) -> tuple[float, Operator]:
        """A weight and a matrix whose product is the Hessian at x, where the gradient is given."""
        if self.quadratic is not None:
            return 2.0, self.quadratic
        step_length = math.sqrt(self.precision) * (max(norm(x), self.least_size) or 1.0)

        def differenced(vector: Array) -> Array:
            step = step_length / (norm(vector) or 1.0)
            change = (self.evaluate(x + step * vector)[1] - gradient) / step
            return change if np.isfinite(change).all() else np.zeros_like(change)

        return 1.0, Product(differenced, x.size, self.cost)

    def hessians(self, points: Array, gradients: Array, wanted: Array) -> Hessians:
        """The Hessian at each row of `points` whose index is in `wanted`."""
        if self.quadratic is not None:
            return SharedHessian(self.quadratic, self.label)
        terms = {row: self.hessian(points[row], gradients[row]) for row in wanted.tolist()}
        return Hessians(terms.__getitem__)

    def magnitude(self, x: Array) -> float:
        """The size of the terms that cancel in the value, which sets its rounding error."""
        return self.scale

    def stiffness(self) -> float:
        """An estimate of the Hessian's norm, which sets the rounding error of the gradient."""
        return 0.0 if self.quadratic is None else 2 * self.quadratic.size

    def local_stiffness(self) -> float:
        """`stiffness`, or zero if that may have been measured far from the last point."""
        return self.stiffness()

    def reach(self, x: Array) -> float:
        """A bound on the distance from x to any point at which the function is at most zero."""
        return math.inf

    def as_block(self, most_order: int) -> Block | None:
        """It in the dense solver's form, with structured matrices written out up to that order."""
        return None

    def gradient_noise(self, x: Array) -> float:
        """The norm of the error in the gradient at x, if it is known to be beyond float64's own."""
        return 0.0

    def check_gradient(self, x: Array, value: float, gradient: Array) -> int:
        """Check the gradient at x against differences, and return the evaluations spent."""
        return 0

    def check_convexity(self, x: Array, length: float, inside: Callable[[Array], Array]) -> None:
        """Raise if trials around x, moved by `inside`, show that the function is not convex."""

    def usage(self, value: float) -> tuple[float, float]:
        """The constrained quantity and its limit in the user's units, when h has this value."""
        return value, 0.0


class Bounded(Function):
    """A function of the form measure(x) − bound. With `squared`, users see the square roots."""

    def __init__(self, label: str, bound: float, *, squared: bool) -> None:
        self.label, self.bound, self.squared = label, bound, squared
        self.scale = abs(bound)
        if squared:
            self.squared_radius = bound

    def check_convexity(self, x: Array, length: float, inside: Callable[[Array], Array]) -> None:
        """Raise if trials around x, moved by `inside`, show that the function is not convex."""

    def usage(self, value: float) -> tuple[float, float]:
        if self.squared:
            return math.sqrt(max(value + self.bound, 0.0)), math.sqrt(self.bound)
        return value + self.bound, self.bound


class QuadraticFunction(Bounded):
    """(x − center)ᵀA(x − center) + linearᵀx − bound. `center` may be 0-d."""

    quadratic: Operator

    def __init__(
        self,
        label: str,
        matrix: Operator,
        center: Array | None = None,
        linear: Array | None = None,
        bound: float = 0.0,
        *,
        squared: bool = False,
    ) -> None:
        super().__init__(label, bound, squared=squared)
        self.quadratic = self.matrix = matrix
        self.center, self.linear = center, linear
        self.cost, self.foreign = matrix.cost, matrix.foreign
        if linear is None and bound > 0:
            self.squared_radius = bound

    def _offset(self, x: Array) -> Array:
        return x if self.center is None else difference(x, self.center)

    def evaluate(self, x: Array) -> tuple[float, Array]:
        offset = self._offset(x)
        return self._assemble(x, offset, self.quadratic.apply(offset))

    def sweep(self, x: Array) -> Sweep:
        return Sweep(self.quadratic, self._offset(x))

    def finish(self, x: Array, answer: Array) -> tuple[float, Array]:
        return self._assemble(x, self._offset(x), answer)

    def _assemble(self, x: Array, offset: Array, image: Array) -> tuple[float, Array]:
        value = dot(offset, image)
        image *= 2
        if self.linear is not None:
            value += dot(self.linear, x)
            image += self.linear
        return value - self.bound, image

    def evaluate_rows(self, points: Array) -> tuple[Array, Array]:
        offsets = self._offset(points)
        images = self.quadratic.apply_rows(offsets)
        values = row_dots(offsets, images)
        images *= 2
        if self.linear is not None:
            values += row_dots(points, self.linear)
            images += self.linear
        return values - self.bound, images

    def reach(self, x: Array) -> float:
        if not (self.quadratic.is_diagonal and self.squared_radius < math.inf):
            return math.inf
        least = float(np.min(self.quadratic.entries().base))
        return norm(self._offset(x)) + math.sqrt(self.bound / least) if least > 0 else math.inf

    def as_block(self, most_order: int) -> Block | None:
        if (matrix := written_out(self.quadratic, most_order, symmetric=True)) is None:
            return None
        if self.squared:
            return Block(blocks.ELLIPSOID, matrix, self.center, number=math.sqrt(self.bound))
        return Block(blocks.QUADRATIC, matrix, self.linear, number=self.bound)

    def magnitude(self, x: Array) -> float:
        # Rounding in the linear term is that of x itself, unless the gradient's terms cancel.
        linear = 0.0 if self.linear is None else dot(np.abs(self.linear), np.abs(x))
        return self.scale + self.quadratic.form_magnitude(self._offset(x)) + linear
