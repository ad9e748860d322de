"""The curvature K = Σ μᵢ∇²hᵢ(x) of a weighted sum of functions, for many rows at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nearpoint._linalg.dense import Array, matmul
from nearpoint._model.functions.hessians import Hessians, Term


class Curvature(NamedTuple):
    """Quadratics give all rows the same matrices; other functions give each row its own."""

    hessians: list[Hessians]
    weights: Array  # μ, with shape (rows, functions)
    rows: Array  # the number by which the Hessians know each row

    @property
    def shared(self) -> bool:
        """Whether every function is quadratic."""
        return all(hessians.shared is not None for hessians in self.hessians)

    def select(self, rows: Array) -> Curvature:
        """The curvature of those rows alone, without the functions that none of them needs."""
        used = np.flatnonzero(self.weights[rows].any(axis=0))
        hessians = [self.hessians[index] for index in used]
        return Curvature(hessians, self.weights[rows][:, used], self.rows[rows])

    def terms(self, row: int) -> list[Term]:
        """The terms of one row's sum."""
        terms = []
        for weight, hessians in zip(self.weights[row].tolist(), self.hessians, strict=True):
            if weight:
                factor, matrix = hessians.term(int(self.rows[row]))
                terms.append((weight * factor, matrix))
        return terms

    def apply(self, vectors: Array) -> Array:
        """K v for one vector in each row. Rows of zeros cost no product."""
        images, moving = np.zeros(vectors.shape), np.asarray(vectors.any(axis=1))
        for weights, hessians in zip(self.weights.T, self.hessians, strict=True):
            needed = moving & (weights != 0)
            if needed.any():
                rows = slice(None) if needed.all() else np.flatnonzero(needed)
                image = hessians.apply(vectors[rows], self.rows[rows])
                image *= weights[rows, None]
                images[rows] += image
        return images

    def dense(self, size: int) -> Array:
        """Every row's K written out, with shape (rows, size, size)."""
        shared = {i: h.shared for i, h in enumerate(self.hessians) if h.shared is not None}
        entries = np.array([matrix.dense() for matrix in shared.values()]).reshape(-1, size * size)
        stack = matmul(2 * self.weights[:, list(shared)], entries).reshape(-1, size, size)
        for index, hessians in enumerate(self.hessians):
            for row in [] if index in shared else np.flatnonzero(self.weights[:, index]).tolist():
                factor, matrix = hessians.term(int(self.rows[row]))
                stack[row] += self.weights[row, index] * factor * matrix.dense()
        return stack
