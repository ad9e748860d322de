"""Convex functions of u = Mx, and the constraint function built from one."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from nearpoint._linalg.dense import Array, norm, row_dots
from nearpoint._linalg.implicit import Gram
from nearpoint._linalg.operators import Operator, Sweep
from nearpoint._linalg.stored import written_out
from nearpoint._model.functions.base import Bounded
from nearpoint._model.functions.hessians import GramHessians, Hessians
from nearpoint._native import blocks
from nearpoint._native.blocks import Block

Part = tuple[float, Array]


class Loss:
    """A `RowLoss` with one number of data for each row. By default the blocks' parts add up."""

    centred = False  # whether the Hessian is diag(w) − wwᵀ rather than diag(w)

    def __init__(self, data: Array, count: int | None = None) -> None:
        self.data = data
        self.count = data.size if count is None else count  # rows of the whole matrix

    def restrict(self, rows: slice) -> Loss:
        return type(self)(self.data[rows], self.count)

    def evaluate(self, image: Array) -> Part:
        value, gradient = self.evaluate_rows(image)
        return float(value), gradient

    def evaluate_rows(self, images: Array) -> tuple[Array, Array]:
        """The value and gradient for each u along the last axis."""
        raise NotImplementedError

    def combine(self, parts: Sequence[Part]) -> Part:
        return math.fsum(part[0] for part in parts), np.sum([part[1] for part in parts], axis=0)

    def curvatures(self, image: Array) -> Array:
        """The w of the Hessian with respect to each u along the last axis."""
        raise NotImplementedError

    def magnitude(self, bound: float, typical: float) -> float:
        """The size of the terms that cancel near the bound, if entries of u have that size."""
        return abs(bound) + typical


class SquaredResidual(Loss):
    """‖u − b‖²."""

    def evaluate_rows(self, images: Array) -> tuple[Array, Array]:
        residuals = images - self.data
        return row_dots(residuals, residuals), 2 * residuals

    def magnitude(self, bound: float, typical: float) -> float:
        return bound + 2 * math.sqrt(bound) * (typical + float(np.abs(self.data).max()))


class SoftMaximum(Loss):
    """log Σ exp(u + b)."""

    centred = True

    def evaluate_rows(self, images: Array) -> tuple[Array, Array]:
        terms = images + self.data
        largest = terms.max(axis=-1, keepdims=True)
        softmax = np.exp(terms - largest)
        total = softmax.sum(axis=-1, keepdims=True)
        return (largest + np.log(total))[..., 0], softmax / total

    def combine(self, parts: Sequence[Part]) -> Part:
        value, softmax = SoftMaximum(np.zeros(1)).evaluate(np.array([part[0] for part in parts]))
        return value, softmax @ np.array([part[1] for part in parts])

    def curvatures(self, image: Array) -> Array:
        return self.evaluate_rows(image)[1]

    def magnitude(self, bound: float, typical: float) -> float:
        return 1 + abs(bound) + typical


class MeanLogistic(Loss):
    """The mean of log(1 + exp(−yu))."""

    def evaluate_rows(self, images: Array) -> tuple[Array, Array]:
        margins = -self.data * images
        values = np.logaddexp(0.0, margins).sum(axis=-1) / self.count
        return values, expit(margins) * self.data / -self.count

    def curvatures(self, image: Array) -> Array:
        return expit(image) * expit(-image) / self.count

    def magnitude(self, bound: float, typical: float) -> float:
        return abs(bound) * (1 + typical)


class LossFunction(Bounded):
    """loss(Mx) − bound."""

    matrix: Operator

    def __init__(
        self, label: str, matrix: Operator, loss: Loss, bound: float, *, squared: bool = False
    ) -> None:
        super().__init__(label, bound, squared=squared)
        self.matrix, self.loss = matrix, loss
        self.cost, self.foreign = 2 * matrix.cost, matrix.foreign

    def sweep(self, x: Array) -> Sweep:
        return Sweep(self.matrix, x, self.loss)

    def finish(self, x: Array, answer: Part) -> Part:
        return answer[0] - self.bound, answer[1]

    def evaluate_rows(self, points: Array) -> tuple[Array, Array]:
        if self.matrix.pool is not None and self.quadratic is None:
            return super().evaluate_rows(points)
        values, gradients = self.loss.evaluate_rows(self.matrix.apply_rows(points))
        return values - self.bound, self.matrix.adjoint_rows(gradients)

    def hessian(self, x: Array, gradient: Array) -> tuple[float, Operator]:
        if self.quadratic is not None or self.matrix.pool is not None:
            return super().hessian(x, gradient)
        weights = self.loss.curvatures(self.matrix.apply(x))
        return 1.0, Gram(self.matrix, weights, centred=self.loss.centred)

    def hessians(self, points: Array, gradients: Array, wanted: Array) -> Hessians:
        if self.quadratic is not None or self.matrix.pool is not None:
            return super().hessians(points, gradients, wanted)
        weights = self.loss.curvatures(self.matrix.apply_rows(points))
        return GramHessians(self.matrix, weights, centred=self.loss.centred)

    def _row_size(self) -> float:
        rows, columns = self.matrix.shape
        return self.matrix.size * math.sqrt(columns / rows)

    def magnitude(self, x: Array) -> float:
        return self.loss.magnitude(self.bound, self._row_size() * norm(x) / math.sqrt(x.size))

    def stiffness(self) -> float:
        return self._row_size() ** 2


class LeastSquaresFunction(LossFunction):
    """‖Mx − b‖² − radius²."""

    def __init__(self, label: str, matrix: Operator, target: Array, radius: float) -> None:
        super().__init__(label, matrix, SquaredResidual(target), radius**2, squared=True)
        self.quadratic = Gram(matrix)
        self._without_target = SquaredResidual(np.zeros(target.size))

    def curvature_sweep(self, direction: Array) -> Sweep:
        # The gradient of ‖Mv‖² at v = direction/2 is MᵀM direction, in one pass over M.
        return Sweep(self.matrix, direction / 2, self._without_target)

    def as_block(self, most_order: int) -> Block | None:
        if not self.bound or (matrix := written_out(self.matrix, most_order)) is None:
            return None
        return Block(blocks.LEAST_SQUARES, matrix, self.loss.data, number=math.sqrt(self.bound))

    def stiffness(self) -> float:
        return 2 * self.matrix.size**2
