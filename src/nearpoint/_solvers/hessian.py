"""The Hessian of the Lagrangian."""

from __future__ import annotations

from nearpoint._linalg.definiteness import watch_curvature
from nearpoint._linalg.dense import Array, combination
from nearpoint._linalg.factor import weighted_sum
from nearpoint._linalg.operators import Operator, Sweep, run_together
from nearpoint._linalg.stored import Diagonal
from nearpoint._model.functions.base import Function
from nearpoint._model.problem import Point


class Hessian:
    """A weighted sum of symmetric matrices."""

    def __init__(self, point: Point, multipliers: Array) -> None:
        problem = point.problem
        self.weights: list[float] = []
        self.operators: list[Operator] = []
        self.owners: list[Function | None] = []
        weights = [1.0, *multipliers[: problem.curved].tolist()]
        for weight, term, gradient in zip(weights, problem.terms, point.gradients, strict=True):
            if weight > 0:
                self._add(weight, *term.hessian(point.x, gradient), term)
        for penalty_term in point.penalty_terms:
            assert problem.augmented is not None
            self._add(1.0, *problem.augmented.hessian(penalty_term), None)

    def _add(self, weight: float, factor: float, matrix: Operator, owner: Function | None) -> None:
        self.weights.append(weight * factor)
        self.operators.append(matrix)
        self.owners.append(owner if owner is not None and owner.quadratic is matrix else None)

    def diagonal(self) -> Array | float | None:
        """The matrix as a number or a vector, if it is diagonal."""
        if not all(operator.is_diagonal for operator in self.operators):
            return None
        return weighted_sum([operator.entries() for operator in self.operators], self.weights).base

    def apply(self, vector: Array) -> Array:
        """H v, in one pass. A matrix that was only probed is watched for negative curvature."""
        weights, images, sweeps = [], [], {}
        for index, (matrix, owner) in enumerate(zip(self.operators, self.owners, strict=True)):
            if isinstance(matrix, Diagonal) and isinstance(matrix.diagonal, float):
                weights.append(self.weights[index] * matrix.diagonal)
                images.append(vector)
            elif owner is None or owner.matrix is None or owner.matrix.pool is None:
                sweeps[index] = Sweep(matrix, vector)
            else:
                sweeps[index] = owner.curvature_sweep(vector)
        for index, answer in zip(sweeps, run_together(list(sweeps.values())), strict=True):
            image, owner = answer[-1] if isinstance(answer, tuple) else answer, self.owners[index]
            if owner is not None and owner.quadratic is not None:
                watch_curvature(owner.quadratic, owner.label, vector, image)
            weights.insert(0, self.weights[index])
            images.insert(0, image)
        return combination(weights, images, images[0] if sweeps else None)
