"""The method of multipliers for sets beyond the one that stays in the inner problem.

Each set C adds (ρ/2)·dist²(x + u/ρ, C) to the objective, which is smooth and convex. Its gradient
is normal to C, and becomes the next u. The limit is the nearest point, not merely a common one.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nearpoint._linalg.dense import TINY, Array, dot, norm
from nearpoint._linalg.implicit import Product, guessed_cost
from nearpoint._linalg.operators import Operator
from nearpoint._linalg.stored import Dense, Diagonal, DiagonalPlusLowRank
from nearpoint._model.functions.objective import Objective, Scales
from nearpoint._model.sets.base import Face, SimpleSet

_FIRST_WEIGHT = 10.0  # ρ, relative to the objective's curvature
_MOST_WEIGHT = 1e7  # beyond it the rounding of x hides the multipliers
GROWTH = 5.0  # of ρ
_DIVERGING = 1e3  # ‖u‖ over the objective's gradient
GOOD_SHRINK = 0.1  # of the consensus residual in one iteration, at which ρ is left alone


class PenaltyTerm(NamedTuple):
    """One set's term of the augmented Lagrangian, evaluated at x."""

    convex_set: SimpleSet
    shifted: Array  # x + u/ρ
    nearest: Array  # its projection
    normal: Array  # to the set at `nearest`; the penalty's gradient
    normal_norm: float  # the norm of `normal`
    penalty: float


def penalty_term_at(convex_set: SimpleSet, x: Array, last: Array, weight: float) -> PenaltyTerm:
    """The term for u = `last` and ρ = `weight`."""
    shifted = x + last / weight
    nearest = convex_set.project(shifted)
    normal = weight * (shifted - nearest)
    normal_norm = norm(normal)
    return PenaltyTerm(
        convex_set, shifted, nearest, normal, normal_norm, normal_norm * normal_norm / (2 * weight)
    )


def first_weight(objective: Objective) -> float:
    """ρ at the first iteration."""
    return _FIRST_WEIGHT * max(objective.function.stiffness(), objective.modulus)


class AugmentedLagrangian:
    """The state of the method: ρ, and u for each set."""

    def __init__(self, sets: Sequence[SimpleSet], objective: Objective) -> None:
        self.sets = sets
        self.weight = first_weight(objective)
        self._unit = self.weight / _FIRST_WEIGHT
        self.normals = [np.zeros(objective.start.size) for _ in sets]
        self._gap = math.inf

    def penalty_terms(self, x: Array) -> list[PenaltyTerm]:
        """Each set's term at x."""
        pairs = zip(self.sets, self.normals, strict=True)
        return [penalty_term_at(convex_set, x, last, self.weight) for convex_set, last in pairs]

    def advance(self, x: Array, penalty_terms: Sequence[PenaltyTerm], scales: Scales) -> None:
        """Update u and ρ, from the minimiser x of the augmented Lagrangian."""
        _, length, gradient_norm = scales
        if gradient_norm > _FIRST_WEIGHT * self._unit * length > 0:
            # A nearly linear objective has too little curvature to measure ρ by.
            self._unit = gradient_norm / length
            self.weight = max(self.weight, self._unit)
        self.normals = [penalty_term.normal for penalty_term in penalty_terms]
        gap = max(norm(x - penalty_term.nearest) for penalty_term in penalty_terms)
        if gap > GOOD_SHRINK * self._gap:
            # Diverging multipliers mean an empty set, whose proof needs them larger yet.
            diverging = (
                max(penalty_term.normal_norm for penalty_term in penalty_terms)
                > _DIVERGING * gradient_norm
            )
            most = math.inf if diverging else max(_MOST_WEIGHT * self._unit, self.weight)
            self.weight = min(GROWTH * self.weight, most)
        self._gap = gap

    def hessian(self, penalty_term: PenaltyTerm) -> tuple[float, Operator]:
        """A weight and a matrix whose product is the Hessian of one penalty, ρ(I − D)."""
        size = penalty_term.nearest.size
        slope = penalty_term.convex_set.derivative(penalty_term.shifted, penalty_term.nearest)
        if not isinstance(slope, Face):
            return self.weight, Product(lambda v: v - slope.apply(v), size, guessed_cost(size))
        free = slice(None) if slope.free is None else slope.free
        diagonal = np.ones(size)
        diagonal[free] = 1 - 1 / (1 + slope.set_curvature)
        if slope.normal is None:
            return self.weight, Diagonal(diagonal, size)
        pushed = slope.normal / (1 + slope.set_curvature)
        factor = np.zeros((size, 1))
        factor[free, 0] = pushed / math.sqrt(dot(pushed, slope.normal) + TINY)
        return self.weight, DiagonalPlusLowRank(Dense(factor), diagonal)
