"""The Hessian of one function at each of many points."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from nearpoint._linalg.definiteness import watch_curvature
from nearpoint._linalg.dense import Array
from nearpoint._linalg.implicit import Gram
from nearpoint._linalg.operators import Operator

Term = tuple[float, Operator]  # a weight and a matrix


class Hessians:
    """`term` gives one row's Hessian. A subclass has a quicker product than a loop over those."""

    shared: Operator | None = None  # A, when every row's Hessian is 2A

    def __init__(self, term: Callable[[int], Term]) -> None:
        self.term = term

    def apply(self, vectors: Array, rows: Array) -> Array:
        """The product of each of these rows' Hessians with its own vector, as a new array."""
        terms = (self.term(row) for row in rows.tolist())
        pairs = zip(terms, vectors, strict=True)
        return np.array([weight * matrix.apply(vector) for (weight, matrix), vector in pairs])


class SharedHessian(Hessians):
    """The Hessians of a quadratic, which are all 2A."""

    shared: Operator

    def __init__(self, matrix: Operator, label: str) -> None:
        super().__init__(lambda row: (2.0, matrix))
        self.shared, self._label = matrix, label

    def apply(self, vectors: Array, rows: Array) -> Array:
        images = self.shared.apply_rows(vectors)
        watch_curvature(self.shared, self._label, vectors, images)
        images *= 2
        return images


class GramHessians(Hessians):
    """The Hessians of a loss of Mx, which differ only in the weights of a `Gram`."""

    def __init__(self, matrix: Operator, weights: Array, *, centred: bool) -> None:
        self._gram = lambda rows: Gram(matrix, weights[rows], centred=centred)
        super().__init__(lambda row: (1.0, self._gram(row)))

    def apply(self, vectors: Array, rows: Array) -> Array:
        return self._gram(rows).apply_rows(vectors)
