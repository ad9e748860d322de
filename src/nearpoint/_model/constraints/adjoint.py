"""What a constraint needs to differentiate a projection with respect to its own arguments.

With the notation of `_kkt/derivative/conditions.py`, a change in the arguments changes the loss by

    −Σ μᵢ uᵀd∇hᵢ − Σ νᵢ dhᵢ    for functions and linear rows hᵢ,
    wᵀdP                       for a set with the projection P.

Each constraint's `_vjp` gives the coefficients of these forms, for each row of the batch.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nearpoint._linalg.dense import TINY, Array, matmul, row_dots
from nearpoint._linalg.operators import Operator
from nearpoint._model.inputs.space import Space
from nearpoint._model.sets.base import SimpleSet

_FAR = 1e8  # in radii: from this distance a set is projected onto as if its radius were zero
_BLOCK_ENTRIES = 2**20  # of the temporaries for a sparse gradient


class AdjointSolution(NamedTuple):
    """The answers and the adjoint variables, with one row for each point of the batch."""

    part: Any  # what the constraint's `_bind` returned
    space: Space
    x: Array
    mu: Array  # half of this constraint's multipliers, in columns; zero where it is not active
    nu: Array  # the adjoint variables of the same columns
    u: Array
    w: Array
    z: Array  # the point that is projected onto the set
    nearest: Array  # P(z)


class Outer(NamedTuple):
    """The gradient Σ l rᵀ for a matrix, kept as pairs (l, r) with one row for each point."""

    pairs: list[tuple[Array, Array]]
    is_symmetric: bool = False

    @classmethod
    def symmetric(cls, left: Array, right: Array) -> Outer:
        """The symmetric part of l rᵀ."""
        half = left / 2
        return cls([(half, right), (right, half)], is_symmetric=True)

    def dense(self) -> Array:
        """All entries, summed over the batch."""
        left, right = (np.concatenate(side) for side in zip(*self.pairs, strict=True))
        total = matmul(left.T, right)
        return (total + total.T) / 2 if self.is_symmetric else total  # exactly so

    def diagonal(self) -> Array:
        """The diagonal, for each point."""
        return np.sum([left * right for left, right in self.pairs], axis=0)

    def at(self, rows: Array, columns: Array) -> Array:
        """The entries at these indices, summed over the batch."""
        entries, height = np.zeros(rows.size), max(_BLOCK_ENTRIES // max(rows.size, 1), 1)
        for left, right in self.pairs:
            for start in range(0, len(left), height):
                block = slice(start, start + height)
                entries += np.einsum("bi,bi->i", left[block, rows], right[block, columns])
        return entries

    def for_factor(self, factor: Operator) -> Outer:
        """The gradient (G + Gᵀ)F for F, if this is the gradient G for FFᵀ + diag(d)."""
        both = [*self.pairs, *((right, left) for left, right in self.pairs)]
        return Outer([(left, factor.adjoint_rows(right)) for left, right in both])


# By argument: an array with the batch first and then the argument's flat entries, or an `Outer`.
Gradients = dict[str, Array | Outer]


def loss_vjp(at: AdjointSolution) -> tuple[Outer, Array]:
    """For h = f(Mx + s) − bound, the gradients for M and for the shift s.

    With g and H the gradient and Hessian of f, they are −μ g uᵀ − q xᵀ and −q, for q = μHMu + νg.
    """
    matrix, loss = at.part.matrix, at.part.loss
    images, directions = matrix.apply_rows(at.x), matrix.apply_rows(at.u)
    gradients, weights = loss.evaluate_rows(images)[1], loss.curvatures(images)
    if loss.centred:
        directions = directions - row_dots(weights, directions)[:, None]
    shift = -(at.mu * weights * directions + at.nu * gradients)
    return Outer([(-at.mu * gradients, at.u), (shift, at.x)]), shift


def scale_vjp(
    at: AdjointSolution, center: Array | float, scale: float, unit: Callable[[], SimpleSet]
) -> Array:
    """For P(z) = c + r·P₁((z − c)/r), the gradient for r. `unit` makes the set of P₁."""
    inside, outside = at.nearest - center, at.z - center
    if scale > 0:
        return ((row_dots(at.w, inside) - row_dots(at.u, outside)) / scale)[:, None]
    # The set is one point and u = 0. As the set grows, x leaves along the limit of P₁.
    directions = outside / (np.abs(outside).max(axis=1, keepdims=True) + TINY)
    return row_dots(at.w, unit().project_rows(_FAR * directions))[:, None]
