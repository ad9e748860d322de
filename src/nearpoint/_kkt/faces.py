"""Linear systems restricted to a face of a set, by factorisation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nearpoint._linalg.dense import Array, dot
from nearpoint._linalg.factor import Solve, factorise, restricted, weighted_sum
from nearpoint._linalg.operators import Entries
from nearpoint._model.sets.base import Face


class FaceFactor:
    """The inverse of H on the vectors that are zero off the face and orthogonal to its normal."""

    def __init__(self, inverse: Solve, face: Face) -> None:
        self._inverse, self._free, self._normal = inverse, face.free, None
        if face.normal is not None and face.normal.any():
            solved = inverse(face.normal)
            self._normal = solved / np.sqrt(dot(solved, face.normal))

    def restrict(self, rows: Array) -> Array:
        """The free entries of a vector, or of each row."""
        return rows if self._free is None else rows.take(self._free, axis=-1)

    def solve_restricted(self, rows: Array) -> Array:
        """The solution, with both sides given on the free entries only."""
        solved = self._inverse(rows)
        if self._normal is None:
            return solved
        return solved - np.multiply.outer(np.einsum("...n,n", rows, self._normal), self._normal)

    def solve(self, rows: Array) -> Array:
        """The solution for a vector, or for each row."""
        solved = self.solve_restricted(self.restrict(rows))
        if self._free is None:
            return solved
        whole = np.zeros(rows.shape)
        whole[..., self._free] = solved
        return whole


def factorise_on_face(
    terms: Sequence[Entries], weights: Sequence[float], face: Face, step: float
) -> FaceFactor | None:
    """For H = Σ wᵢAᵢ + (the set's curvature)/step. None if that is not positive definite."""
    if face.free is not None:
        if not face.free.size:
            return FaceFactor(lambda rows: rows, face)
        terms = [restricted(term, face.free) for term in terms]
    inverse = factorise(weighted_sum([*terms, Entries(face.set_curvature)], [*weights, 1 / step]))
    return None if inverse is None else FaceFactor(inverse, face)
