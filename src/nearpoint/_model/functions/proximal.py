"""A convex function plus ½ε‖x − center‖², which makes it strongly convex."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from nearpoint._linalg.dense import EPS, Array, dot, norm
from nearpoint._linalg.implicit import Product
from nearpoint._linalg.operators import Operator
from nearpoint._linalg.stored import Diagonal, DiagonalPlusLowRank, Sparse, Symmetric
from nearpoint._model.functions.base import Function

_OF_ROUNDING = 1e-2  # of the gradient's; the certificate allows far more only after a stall


def shifted(matrix: Operator, shift: float) -> Operator:
    """A + shift·I, in the form of A."""
    order = matrix.shape[0]
    if isinstance(matrix, DiagonalPlusLowRank):
        return DiagonalPlusLowRank(matrix.factor, matrix.diagonal + shift)
    if matrix.is_diagonal:
        return Diagonal(matrix.entries().base + shift, order)
    if (array := matrix.stored()) is None:
        product = Product(lambda v: matrix.apply(v) + shift * v, order, matrix.cost)
        product.foreign, product.precision = matrix.foreign, matrix.precision
        return product
    if sparse.issparse(array):
        return Sparse((array + shift * sparse.eye_array(order)).tocsr())
    array = array.astype(np.float64, order="F")
    array[np.diag_indices(order)] += shift
    return Symmetric(array)


class Proximal(Function):
    """The sum, for a function that is not quadratic."""

    def __init__(self, function: Function, weight: float, center: Array) -> None:
        self._function, self._weight, self._center = function, weight, center
        self.label, self.cost, self.foreign = function.label, function.cost, function.foreign
        self.least_size = function.least_size

    @property
    def precision(self) -> float:
        return self._function.precision

    def evaluate(self, x: Array) -> tuple[float, Array]:
        value, gradient = self._function.evaluate(x)
        offset = x - self._center
        return value + self._weight * dot(offset, offset) / 2, gradient + self._weight * offset

    def magnitude(self, x: Array) -> float:
        return self._function.magnitude(x)

    def stiffness(self) -> float:
        return self._function.stiffness() + self._weight

    def gradient_noise(self, x: Array) -> float:
        # ε is not the true modulus, so it cannot scale the rounding that a stalled step is allowed.
        rounding = EPS * self._function.local_stiffness() * norm(x)
        return self._function.gradient_noise(x) + _OF_ROUNDING * rounding

    def check_gradient(self, x: Array, value: float, gradient: Array) -> int:
        offset = x - self._center
        own = value - self._weight * dot(offset, offset) / 2
        return self._function.check_gradient(x, own, gradient - self._weight * offset)

    def check_convexity(self, x: Array, length: float, inside: Callable[[Array], Array]) -> None:
        self._function.check_convexity(x, length, inside)
