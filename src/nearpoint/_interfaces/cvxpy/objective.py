"""The objective of a CVXPY problem, as a projection where it is one."""

from typing import Any

import numpy as np

import nearpoint as npt
from nearpoint._interfaces.cvxpy.affine import UnsupportedError, cp, quote
from nearpoint._interfaces.cvxpy.quadric import quadric
from nearpoint._interfaces.cvxpy.terms import Square, Terms
from nearpoint._linalg.dense import Array

_RIDGE = "Add a term such as 1e-6 * sum_squares(x) if that suits the problem."


class Objective:
    """A strongly convex quadratic, or a 2-norm, which is minimised through its square."""

    def __init__(self, objective: Any, shape: tuple[int, ...]) -> None:
        self.sign = -1.0 if isinstance(objective, cp.Maximize) else 1.0
        self.shape = shape
        terms = self.terms = Terms(objective.expr, np.array([self.sign]), int(np.prod(shape)))
        self.norm = None
        if terms.norms:
            norm = self.norm = terms.norms.pop()
            euclidean = norm.p == 2 or norm.inner.offset.size == 1
            if not euclidean or terms.norms or terms.squares or terms.linear.any():
                raise UnsupportedError(
                    f"{quote(norm.source)} is not quadratic. The only other objective is a 2-norm "
                    "on its own."
                )
            terms.squares.append(Square(1.0, norm.inner))
        if not terms.squares:
            raise UnsupportedError(
                f"it has no quadratic term, so it is not strongly convex. {_RIDGE}"
            )
        self.form = form = quadric(terms)
        self.diagonal = isinstance(form.matrix, np.ndarray) and form.matrix.ndim == 1
        rank = sum(square.inner.offset.size for square in terms.squares)
        if rank < terms.size or (self.diagonal and not form.matrix.all()):
            raise UnsupportedError(
                f"it is flat along some direction, so it is not strongly convex. {_RIDGE}"
            )

    def solve(self, constraints: list[Any], **options: Any) -> tuple[npt.Result, float]:
        """The result, and the factor from its multipliers to those of the quadratic `terms`."""
        form = self.form
        if self.diagonal:
            point = (form.center - form.linear / (2 * form.matrix)).reshape(self.shape)
            if not np.ptp(form.matrix):
                return npt.project(point, constraints, **options), form.scale * form.matrix[0]
            return npt.project(point, constraints, metric=form.matrix, **options), form.scale
        if not form.linear.any():
            point = form.center.reshape(self.shape)
            return npt.project(point, constraints, metric=form.matrix, **options), form.scale
        half = npt.QuadraticObjective(form.matrix, (form.expanded()[0] / 2).reshape(self.shape))
        return npt.minimize(half, constraints, **options), 2 * form.scale

    def slope(self, x: Array) -> float:
        """The derivative of the user's objective with respect to the quadratic `terms`."""
        if self.norm is None:
            return 1.0
        length = float(np.linalg.norm(self.norm.inner(x)))
        return self.norm.weight / (2 * length) if length else 0.0
