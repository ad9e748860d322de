"""The objective of a CVXPY problem, as a projection where it is one."""

from typing import Any

import numpy as np

import nearpoint as npt
from nearpoint._errors import NonConvexError, fault_of
from nearpoint._interfaces.cvxpy.affine import uniform
from nearpoint._interfaces.cvxpy.errors import UnsupportedError, cp, quote
from nearpoint._interfaces.cvxpy.quadric import quadric
from nearpoint._interfaces.cvxpy.terms import Square, Terms
from nearpoint._linalg.dense import Array
from nearpoint._model.objectives import ConvexObjective


class Objective:
    """A smooth convex function, or a 2-norm, which is minimised through its square."""

    def __init__(self, objective: Any, shape: tuple[int, ...], size: int) -> None:
        self.sign = -1.0 if isinstance(objective, cp.Maximize) else 1.0
        self.shape, self.norm = shape, None
        terms = self.terms = Terms(objective.expr, np.array([self.sign]), size)
        if kinked := terms.kinked:
            norm = terms.norms[0] if terms.norms else None
            if (
                norm is None
                or (norm.p != 2 and norm.inner.offset.size > 1)
                or norm.groups is not None
                or len(kinked) + len(terms.squares) + len(terms.divergences) + terms.linear.any()
                > 1
            ):
                raise UnsupportedError(
                    f"{quote(kinked[0].source)} is not smooth. Move it into a constraint."
                )
            self.norm = terms.norms.pop()
            terms.squares.append(Square(1.0, norm.inner))

    def solve(self, constraints: list[Any], **options: Any) -> tuple[npt.Result, float]:
        """The result, and the factor from its multipliers to those of `terms`."""
        terms, shape = self.terms, self.shape
        if terms.divergences:
            smooth: Any = ConvexObjective(
                lambda x: terms.value(x.ravel()),
                lambda x: terms.gradient(x.ravel()),
                x0=np.full(shape, 1 / terms.size),
            )
            return npt.minimize(smooth, constraints, **options), 1.0
        if not terms.squares:
            if not terms.linear.any():  # any feasible point will do
                return npt.project(np.zeros(shape), constraints, **options), 0.0
            cost = npt.QuadraticObjective(0, terms.linear.reshape(shape))
            return npt.minimize(cost, constraints, **options), 1.0
        form = quadric(terms)
        matrix = form.matrix
        if isinstance(matrix, np.ndarray) and matrix.ndim == 1 and matrix.all():
            point = (form.center - form.linear / (2 * matrix)).reshape(shape)
            if uniform(matrix):
                return npt.project(point, constraints, **options), form.scale * matrix[0]
            return npt.project(point, constraints, metric=matrix, **options), form.scale
        if form.center.any() and not form.linear.any():
            try:  # expanding the square would lose digits to a far centre
                point = form.center.reshape(shape)
                return npt.project(point, constraints, metric=matrix, **options), form.scale
            except NonConvexError as error:
                if fault_of(error).kind != "modulus":
                    raise
        half = npt.QuadraticObjective(matrix, (form.expanded()[0] / 2).reshape(shape))
        return npt.minimize(half, constraints, **options), 2 * form.scale

    def slope(self, x: Array) -> float:
        """The derivative of the user's objective with respect to `terms`."""
        if self.norm is None:
            return 1.0
        length = float(np.linalg.norm(self.norm.inner(x)))
        return self.norm.weight / (2 * length) if length else 0.0
