"""The nuclear and spectral norms: the l1 and l∞ norms of a matrix's singular values."""

from __future__ import annotations

import math

import numpy as np
from scipy import linalg

from nearpoint._linalg import TINY, Array
from nearpoint._parts.region import Derivative
from nearpoint._sets.gauges.base import Gauge, length
from nearpoint._sets.gauges.lp import conjugate, lp


class Singular(Gauge):
    """The p-norm of the singular values, for p = 1 or ∞."""

    def __init__(self, p: float, rows: int, columns: int) -> None:
        self.p, self.shape, self.size = p, (rows, columns), rows * columns
        self._inner = lp(p, min(rows, columns))
        self.reach, self.spread = self._inner.reach, math.sqrt(self._inner.size)

    def value(self, vector: Array) -> float:
        return self._inner.value(np.linalg.svd(vector.reshape(self.shape), compute_uv=False))

    def rounding(self, x: Array) -> float:
        return length(x) * (self.spread if self.p == 1 else 1.0) + self.value(x)

    def dual(self) -> Singular:
        return Singular(conjugate(self.p), *self.shape)

    def project(self, vector: Array, radius: float) -> Array:
        left, values, right = _decomposed(vector.reshape(self.shape))
        moved = self._inner.project(values, radius)
        if moved is values:
            return vector
        rank = np.count_nonzero(moved)
        return ((left[:, :rank] * moved[:rank]) @ right[:rank]).ravel()

    def project_rows(self, rows: Array, radius: float) -> Array:
        try:
            left, values, right = np.linalg.svd(rows.reshape(-1, *self.shape), full_matrices=False)
        except np.linalg.LinAlgError:
            return super().project_rows(rows, radius)
        moved = self._inner.project_rows(values, radius)
        nearest = ((left * moved[:, None]) @ right).reshape(rows.shape)
        return np.where((moved == values).all(axis=1, keepdims=True), rows, nearest)

    def derivative(self, vector: Array, nearest: Array, radius: float) -> Derivative:
        # In the singular bases, with f the projected values s: the symmetric part of a direction
        # is scaled by (fᵢ − fⱼ)/(sᵢ − sⱼ), the skew part by (fᵢ + fⱼ)/(sᵢ + sⱼ), the part
        # outside the bases by f/s, and the diagonal follows the derivative of s → f.
        left, values, right = _decomposed(vector.reshape(self.shape))
        moved = self._inner.project(values, radius)
        diagonal = self._inner.derivative(values, moved, radius)
        free = moved > 0 if self.p == 1 else moved == values
        # f has slope 1 on the free values and 0 on the rest, so ties need no quotient.
        gaps = np.abs(values - values[:, None])
        rises = np.minimum(np.abs(moved - moved[:, None]), gaps)
        symmetric = np.where(free == free[:, None], free, rises / (gaps + TINY))
        skew = _ratio(moved + moved[:, None], values + values[:, None], free)
        outer = _ratio(moved, values, free)

        def product(direction: Array) -> Array:
            change = direction.reshape(self.shape)
            across, down = left.T @ change, change @ right.T
            core = across @ right.T
            image = (symmetric * (core + core.T) + skew * (core - core.T)) / 2
            np.fill_diagonal(image, diagonal.apply(core.diagonal()))
            beside = outer[:, None] * (across - core @ right)
            below = (down - left @ core) * outer
            return (left @ (image @ right + beside) + below @ right).ravel()

        return Derivative(product)


def _ratio(moved: Array, values: Array, at_zero: Array) -> Array:
    return np.where(values > 0, moved / np.where(values > 0, values, 1.0), at_zero)


def _decomposed(matrix: Array) -> tuple[Array, Array, Array]:
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        # Divide and conquer fails on rare matrices where the slower QR iteration does not.
        return linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
