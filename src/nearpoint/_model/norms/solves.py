"""Linear solves with a large semidefinite matrix A, for the norms that it induces."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from nearpoint._errors import NonConvexError
from nearpoint._linalg.dense import EPS, ROUNDING_UNITS, Array, dot, norm
from nearpoint._linalg.factor import Solve, entries_of, factor_cost, factorise, weighted_sum
from nearpoint._linalg.operators import Entries, Operator

_SINGULAR = 1e-13  # an eigenvalue below this share of the matrix's size may be a rounded zero
_SWEEPS = 100  # steps of conjugate gradients for each variable; one would do without rounding
_PRODUCTS = 3_000  # what conjugate gradients are assumed to take, to weigh against factorising


class Solver:
    """Factorises where that is cheap, and uses conjugate gradients elsewhere."""

    def __init__(self, matrix: Operator, label: str) -> None:
        self.matrix, self._label = matrix, label

    @cached_property
    def _factorable(self) -> bool:
        return factor_cost([self.matrix]) < _PRODUCTS * self.matrix.cost

    @cached_property
    def _definite(self) -> bool:
        """Whether a factorisation proves that A has no null space."""
        return self._factorised(-_SINGULAR * self.matrix.size, 1.0) is not None

    def _factorised(self, shift: float, weight: float) -> Solve | None:
        if not self._factorable:
            return None
        return factorise(weighted_sum([Entries(shift), entries_of(self.matrix)], [1.0, weight]))

    def inverse(self, shift: float, weight: float) -> Solve:
        """Products with (shift·I + weight·A)⁻¹. With no shift, vectors must lie in A's range."""
        if not (shift or self._definite):
            shift = ROUNDING_UNITS * EPS * weight * self.matrix.size  # as small as rounding in A
        if (solve := self._factorised(shift, weight)) is not None:
            return solve

        def product(vector: Array) -> Array:
            return shift * vector + weight * self._curvature(vector)

        return lambda vector: self._iterate(product, vector, 0.0)

    def null_part(self, vector: Array) -> Array:
        """The projection onto A's null space, or zero if that is mere rounding."""
        if self._definite:
            return np.zeros(vector.size)
        null, noise = vector, ROUNDING_UNITS * EPS * self.matrix.size * norm(vector)
        for _ in range(2):
            # Conjugate gradients stay in the range of A.
            null = null - self._iterate(self._curvature, self.matrix.apply(null), noise)
        return null if norm(null) > ROUNDING_UNITS * EPS * norm(vector) else np.zeros(vector.size)

    def _curvature(self, vector: Array) -> Array:
        """Av, watched for a sign that A is not semidefinite."""
        image = self.matrix.apply(vector)
        curvature = dot(vector, image)
        if curvature < -math.sqrt(self.matrix.precision) * self.matrix.form_magnitude(vector):
            raise NonConvexError(
                f"{self._label}: A is not positive semidefinite: it has an eigenvalue below "
                f"{curvature / dot(vector, vector):.3g}. Clip its eigenvalues at 0."
            )
        return image

    def _iterate(self, product: Callable[[Array], Array], target: Array, noise: float) -> Array:
        system = LinearOperator(self.matrix.shape, product, dtype=np.float64)
        with np.errstate(all="ignore"):
            solution, failed = cg(
                system, target, rtol=EPS, atol=noise, maxiter=_SWEEPS * target.size
            )
        if failed:
            # The certificate trusts every projection, so an inexact one must not be returned.
            raise ValueError(
                f"{self._label}: A is too ill-conditioned to project with by products alone. Pass "
                "it as a dense or sparse matrix, or rescale the variables."
            )
        return solution
