"""What a constraint needs to differentiate a projection with respect to its own arguments.

With the notation of `_kkt/derivative/conditions.py`, a change in the arguments changes the loss by

    −Σ μᵢ uᵀd∇hᵢ − Σ νᵢ dhᵢ    for functions and linear rows hᵢ,
    (u + f)ᵀdP                 for a set with the projection P.

Each constraint's `_vjp` gives the coefficients of these forms, for each row of the batch.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from nearpoint._linalg.dense import TINY, Array, matmul, row_dots
from nearpoint._model.inputs.space import Space
from nearpoint._model.sets.base import SimpleSet

_FAR = 1e8  # in radii: from this distance a set is projected onto as if its radius were zero
_BLOCK_ENTRIES = 2**20  # of the temporaries for a sparse gradient


class AdjointSolution(NamedTuple):
    """The answers and one constraint's adjoint variables, with one row for each point."""

    space: Space
    x: Array
    u: Array
    mu: Array  # half of its multipliers, in columns; for a set, half of its normal: n
    nu: Array  # the adjoint variables of the same columns; for a set, its part of the load: f


class RowProducts(Protocol):
    """An `Operator`, or `Stacked` matrices."""

    def apply_rows(self, rows: Array) -> Array:
        """A v for each row v."""

    def adjoint_rows(self, rows: Array) -> Array:
        """Aᵀ v for each row v."""


class Stacked(NamedTuple):
    """A matrix or a diagonal for each row."""

    array: Array

    def apply_rows(self, rows: Array) -> Array:
        """Each matrix times its own row."""
        return self.array * rows if self.array.ndim == 2 else (self.array @ rows[..., None])[..., 0]

    def adjoint_rows(self, rows: Array) -> Array:
        """Each transpose times its own row."""
        return self.array * rows if self.array.ndim == 2 else (rows[:, None] @ self.array)[:, 0]


class Outer(NamedTuple):
    """The gradient Σ l rᵀ for a matrix, kept as pairs (l, r) with one row for each point.

    With `each`, a method keeps the points apart along a first axis. Otherwise it sums over them.
    """

    pairs: list[tuple[Array, Array]]
    is_symmetric: bool = False

    @classmethod
    def symmetric(cls, left: Array, right: Array) -> Outer:
        """The symmetric part of l rᵀ."""
        half = left / 2
        return cls([(half, right), (right, half)], is_symmetric=True)

    def dense(self, *, each: bool) -> Array:
        """All entries."""
        lefts, rights = zip(*self.pairs, strict=True)
        if each:
            return np.stack(lefts, axis=2) @ np.stack(rights, axis=1)
        total = matmul(np.concatenate(lefts).T, np.concatenate(rights))
        return (total + total.T) / 2 if self.is_symmetric else total  # exactly so

    def diagonal(self) -> Array:
        """The diagonal, for each point."""
        return np.sum([left * right for left, right in self.pairs], axis=0)

    def at(self, rows: Array, columns: Array, *, each: bool) -> Array:
        """The entries at these indices."""
        if each:
            return np.sum([left[:, rows] * right[:, columns] for left, right in self.pairs], axis=0)
        entries, height = np.zeros(rows.size), max(_BLOCK_ENTRIES // max(rows.size, 1), 1)
        for left, right in self.pairs:
            for start in range(0, len(left), height):
                block = slice(start, start + height)
                entries += np.einsum("bi,bi->i", left[block, rows], right[block, columns])
        return entries

    def for_factor(self, factor: RowProducts) -> Outer:
        """The gradient (G + Gᵀ)F for F, if this is the gradient G for FFᵀ + diag(d)."""
        both = [*self.pairs, *((right, left) for left, right in self.pairs)]
        return Outer([(left, factor.adjoint_rows(right)) for left, right in both])


# By argument: an array with the batch first and then the argument's flat entries, an `Outer`, or
# for an inner constraint its own `AdjointSolution`.
Gradients = dict[str, Any]


def loss_vjp(at: AdjointSolution, function: Any) -> tuple[Outer, Array]:
    """For a `LossFunction` h = f(Mx + s) − bound, the gradients for M and for the shift s.

    With g and H the gradient and Hessian of f, they are −μ g uᵀ − q xᵀ and −q, for q = μHMu + νg.
    """
    matrix, loss = function.matrix, function.loss
    images, directions = matrix.apply_rows(at.x), matrix.apply_rows(at.u)
    gradients, weights = loss.evaluate_rows(images)[1], loss.curvatures(images)
    if loss.centred:
        directions = directions - row_dots(weights, directions)[:, None]
    shift = -(at.mu * weights * directions + at.nu * gradients)
    return Outer([(-at.mu * gradients, at.u), (shift, at.x)]), shift


def scale_vjp(
    at: AdjointSolution, center: Array | float, scale: Array, unit: Callable[[], SimpleSet]
) -> Array:
    """For the set c + r·S, the gradient for r, which is given as a column. `unit` makes S."""
    change = (row_dots(at.nu, at.x - center) - row_dots(at.u, at.mu))[:, None]
    if scale.all():
        return change / scale
    # The set is one point. As it grows, x leaves towards the point of S that has the normal n.
    directions = at.mu / (np.abs(at.mu).max(axis=1, keepdims=True) + TINY)
    growing = row_dots(at.nu, unit().project_rows(_FAR * directions))[:, None]
    return np.divide(change, scale, out=growing, where=scale > 0)
