"""The curvature K = Σ μᵢ∇²hᵢ(x) of the active constraints, for many rows at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nearpoint._linalg import Array, matmul
from nearpoint._operators.base import Operator

Term = tuple[float, Operator]  # a weight and a matrix


class Curvature(NamedTuple):
    """Quadratic constraints give all rows the same matrices; others give each row its own."""

    shared: list[Operator]
    weights: Array  # of the shared matrices, with shape (rows, matrices)
    own: dict[int, list[Term]]

    def select(self, rows: Array) -> Curvature:
        """The curvature of those rows alone, without the matrices that none of them needs."""
        used = np.flatnonzero(self.weights[rows].any(axis=0))
        own = {new: self.own[old] for new, old in enumerate(rows.tolist()) if old in self.own}
        return Curvature([self.shared[index] for index in used], self.weights[rows][:, used], own)

    def terms(self, row: int) -> list[Term]:
        """The terms of one row's sum."""
        shared = zip(self.weights[row].tolist(), self.shared, strict=True)
        return [term for term in shared if term[0]] + self.own.get(row, [])

    def apply(self, vectors: Array) -> Array:
        """K v for one vector in each row. Rows of zeros cost no product."""
        images, moving = np.zeros(vectors.shape), np.asarray(vectors.any(axis=1))
        for weights, matrix in zip(self.weights.T, self.shared, strict=True):
            rows = np.flatnonzero(moving & (weights != 0))
            if rows.size:
                images[rows] += weights[rows, None] * matrix.apply_rows(vectors[rows])
        for row, terms in self.own.items():
            if moving[row]:
                images[row] += sum(weight * matrix.apply(vectors[row]) for weight, matrix in terms)
        return images

    def dense(self, size: int) -> Array:
        """Every row's K written out, with shape (rows, size, size)."""
        entries = np.array([matrix.dense() for matrix in self.shared]).reshape(-1, size * size)
        stack = matmul(self.weights, entries).reshape(-1, size, size)
        for row, terms in self.own.items():
            stack[row] += sum(weight * matrix.dense() for weight, matrix in terms)
        return stack
