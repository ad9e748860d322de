"""The nuclear and spectral norms: the l1 and l∞ norms of a matrix's singular values."""

from __future__ import annotations

import math

import numpy as np
from scipy import linalg

from nearpoint._linalg.dense import TINY, Array
from nearpoint._model.norms.base import Gauge, length, unmoved
from nearpoint._model.norms.lp import conjugate, lp
from nearpoint._model.sets.derivatives import Products


class Singular(Gauge):
    """The p-norm of the singular values, for p = 1 or ∞."""

    def __init__(self, p: float, rows: int, columns: int) -> None:
        self.p, self.shape, self.size = p, (rows, columns), rows * columns
        self._inner = lp(p, min(rows, columns))
        self.circumradius, self.spread = self._inner.circumradius, math.sqrt(self._inner.size)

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
        left, values, right = _decomposed(rows.reshape(-1, *self.shape))
        moved = self._inner.project_rows(values, radius)
        nearest = ((left * moved[:, None]) @ right).reshape(rows.shape)
        return np.where(unmoved(values, moved), rows, nearest)

    def derivative_rows(self, rows: Array, nearest: Array, radius: float) -> Products:
        # In the singular bases, with f the projected values s: the symmetric part of a direction
        # is scaled by (fᵢ − fⱼ)/(sᵢ − sⱼ), the skew part by (fᵢ + fⱼ)/(sᵢ + sⱼ), the part
        # outside the bases by f/s, and the diagonal follows the derivative of s → f.
        left, values, right = _decomposed(rows.reshape(-1, *self.shape))
        moved = self._inner.project_rows(values, radius)
        diagonal = self._inner.derivative_rows(values, moved, radius)
        free = (moved > 0) | unmoved(values, moved) if self.p == 1 else moved == values
        left, right = left[:, None], right[:, None]
        values, moved, free = values[:, None, None], moved[:, None, None], free[:, None, None]
        # f has slope 1 on the free values and 0 on the rest, so ties need no quotient.
        gaps = np.abs(values - values.mT)
        rises = np.minimum(np.abs(moved - moved.mT), gaps)
        symmetric = np.where(free == free.mT, free, rises / (gaps + TINY))
        skew = _ratio(moved + moved.mT, values + values.mT, free)
        outer = _ratio(moved, values, free)

        def product(directions: Array) -> Array:
            change = directions.reshape(*directions.shape[:2], *self.shape)
            across, down = left.mT @ change, change @ right.mT
            core = across @ right.mT
            image = (symmetric * (core + core.mT) + skew * (core - core.mT)) / 2
            along = diagonal.apply(diagonal.trim(np.einsum("...ii->...i", core)))
            np.einsum("...ii->...i", image)[...] = along
            beside = outer.mT * (across - core @ right)
            below = (down - left @ core) * outer
            return (left @ (image @ right + beside) + below @ right).reshape(directions.shape)

        return Products(product)


def _ratio(moved: Array, values: Array, at_zero: Array) -> Array:
    return np.where(values > 0, moved / np.where(values > 0, values, 1.0), at_zero)


def _decomposed(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin SVD of one matrix, or of each in a stack."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        if matrix.ndim > 2:
            left, values, right = zip(*map(_decomposed, matrix), strict=True)
            return np.array(left), np.array(values), np.array(right)
        # Divide and conquer fails on rare matrices where the slower QR iteration does not.
        return linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
