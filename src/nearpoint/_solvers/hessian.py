"""The Hessian of the Lagrangian."""

from __future__ import annotations

from collections.abc import Callable

from nearpoint._linalg.definiteness import watch_curvature
from nearpoint._linalg.dense import Array, combination
from nearpoint._linalg.factor import weighted_sum
from nearpoint._linalg.operators import Operator, Sweep, run_together
from nearpoint._linalg.stored import Diagonal, Sparse
from nearpoint._model.functions.base import Function
from nearpoint._model.penalty import penalty_hessian
from nearpoint._model.problem import Point
from nearpoint._native.matrices import multiply_sparse_sum

HessianOf = Callable[[Function, Array, Array], tuple[float, Operator]]


def _own_hessian(function: Function, x: Array, gradient: Array) -> tuple[float, Operator]:
    return function.hessian(x, gradient)


class Hessian:
    """A weighted sum of symmetric matrices."""

    def __init__(
        self, point: Point, multipliers: Array, hessian_of: HessianOf | None = None
    ) -> None:
        problem = point.problem
        self.estimate: Array | float = 0.0  # of the diagonal of the terms that have no entries
        self.weights: list[float] = []
        self.operators: list[Operator] = []
        self.owners: list[Function | None] = []
        weights = [1.0, *multipliers[: problem.curved].tolist()]
        for weight, term, gradient in zip(weights, problem.terms, point.gradients, strict=True):
            if weight > 0:
                factor, matrix = (hessian_of or _own_hessian)(term, point.x, gradient)
                self.add(weight * factor, matrix, term)
        for penalty_term in point.penalty_terms:
            assert problem.augmented is not None
            for matrix in penalty_hessian(penalty_term):
                self.add(problem.augmented.weight, matrix)

    def add(self, weight: float, matrix: Operator, owner: Function | None = None) -> None:
        """Add a term, which may be the Hessian of a function."""
        self.weights.append(weight)
        self.operators.append(matrix)
        if (estimate := getattr(matrix, "estimate", None)) is not None:
            self.estimate = self.estimate + weight * estimate
        self.owners.append(owner if owner is not None and owner.quadratic is matrix else None)

    def diagonal(self) -> Array | float | None:
        """The matrix as a number or a vector, if it is diagonal."""
        if not all(operator.is_diagonal for operator in self.operators):
            return None
        return weighted_sum([operator.entries() for operator in self.operators], self.weights).base

    def apply(self, vector: Array) -> Array:
        """H v, in one pass. A matrix that was only probed is watched for negative curvature."""
        shift, others = 0.0, []
        for weight, matrix, owner in zip(self.weights, self.operators, self.owners, strict=True):
            if isinstance(matrix, Diagonal) and isinstance(matrix.diagonal, float):
                shift += weight * matrix.diagonal
            else:
                others.append((weight, matrix, owner))
        if not others:
            return shift * vector
        weights = [weight for weight, _, _ in others]
        if all(isinstance(matrix, Sparse) for _, matrix, _ in others):
            arrays = [matrix.stored() for _, matrix, _ in others]
            total, forms = multiply_sparse_sum(arrays, weights, shift, vector)
            if (forms >= 0).all():  # otherwise the curvature is judged below
                return total
        sweeps = [
            Sweep(matrix, vector)
            if owner is None or owner.matrix is None or owner.matrix.pool is None
            else owner.curvature_sweep(vector)
            for _, matrix, owner in others
        ]
        images = [a[-1] if isinstance(a, tuple) else a for a in run_together(sweeps)]
        for (_, _, owner), image in zip(others, images, strict=True):
            if owner is not None and owner.quadratic is not None:
                watch_curvature(owner.quadratic, owner.label, vector, image)
        return combination([*weights, shift], [*images, vector], images[0])
