"""The method of multipliers for the sets that do not stay in the inner problem.

Each constraint Mx + offset ∈ C adds ½ρ·dist²(Mx + offset + u/ρ, C) to the objective, which is
smooth and convex. Its gradient is Mᵀ times a normal to C, which becomes the next u. The limit is
the nearest point, not merely a common one. A second set on x itself has M = I.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nearpoint._linalg.dense import EPS, TINY, Array, dot, norm
from nearpoint._linalg.implicit import Gram, Product, guessed_cost
from nearpoint._linalg.operators import Operator
from nearpoint._linalg.stored import Dense, Diagonal, DiagonalPlusLowRank, stored_operator
from nearpoint._model.functions.objective import Objective, Scales
from nearpoint._model.sets.base import Face
from nearpoint._model.sets.mapped import MappedSet

_FIRST_WEIGHT = 10.0  # ρ, relative to the objective's curvature
_MOST_SINGLE_WEIGHT = 10.0  # of ρ over that curvature, if a projection computes in float32
_MOST_WEIGHT = 1e7  # beyond it the rounding of x hides the multipliers
_WRITTEN_OUT = 50  # entries of an image, up to which a derivative is written out
_GROWTH = 5.0  # of ρ
_DIVERGING = 1e3  # ‖u‖ over the objective's gradient
_GOOD_SHRINK = 0.1  # of the consensus residual in one iteration, at which ρ is left alone


class PenaltyTerm(NamedTuple):
    """One set's term of the augmented Lagrangian, evaluated at x. Its ρ is divided by scale²."""

    mapped: MappedSet
    shifted: Array  # Mx + offset + u/ρ
    nearest: Array  # its projection
    dual: Array  # the normal to the set at `nearest`
    offset: Array  # Mx + offset − nearest
    normal: Array  # Mᵀdual, the term's gradient
    normal_norm: float  # of `dual`, in the units of x
    penalty: float

    @property
    def gap(self) -> float:
        """The consensus residual, as a distance in x."""
        return norm(self.offset if self.mapped.matrix is None else self.offset / self.mapped.scale)

    @property
    def value(self) -> float:
        """dualᵀoffset, which is at most zero wherever the constraint holds."""
        return dot(self.dual, self.offset)


def penalty_term_at(mapped: MappedSet, image: Array, last: Array, weight: float) -> PenaltyTerm:
    """The term at the image of x, for u = `last` and ρ = `weight`."""
    weights = weight / mapped.scale**2
    shifted = image + last / weights
    nearest = mapped.inner.project(shifted)
    dual = weights * (shifted - nearest)
    size = norm(dual if mapped.matrix is None else dual * mapped.scale)
    normal, penalty = mapped.adjoint(dual), size * size / (2 * weight)
    return PenaltyTerm(mapped, shifted, nearest, dual, image - nearest, normal, size, penalty)


def penalty_hessian(term: PenaltyTerm) -> list[Operator]:
    """Matrices that add up to Mᵀ(I − D)M/scale², the term's Hessian over ρ."""
    mapped, size = term.mapped, term.nearest.size
    matrix, weights = mapped.matrix, 1 / mapped.scale**2
    slope = mapped.inner.derivative(term.shifted, term.nearest)
    stored = None if matrix is None else matrix.stored()
    if not isinstance(slope, Face) and stored is not None and size <= _WRITTEN_OUT:
        whole = np.eye(size) - np.array([slope.apply(unit) for unit in np.eye(size)])
        values, vectors = np.linalg.eigh((whole + whole.T) / 2)
        mixing = sparse.csr_array(vectors.T) if sparse.issparse(stored) else vectors.T
        return [Gram(stored_operator(mixing @ stored), weights * values.clip(0.0, 1.0))]
    if not isinstance(slope, Face):

        def product(vector: Array) -> Array:
            image = mapped.apply(vector)
            return mapped.adjoint(weights * (image - slope.apply(image)))

        return [Product(product, term.normal.size, guessed_cost(size))]
    free = slice(None) if slope.free is None else slope.free
    diagonal = np.ones(size)
    diagonal[free] = 1 - 1 / (1 + slope.set_curvature)
    parts: list[Operator] = []
    if diagonal.any():
        parts.append(
            Diagonal(diagonal, size) if matrix is None else Gram(matrix, weights * diagonal)
        )
    if slope.normal is not None:
        scaled_normal, column = slope.normal / (1 + slope.set_curvature), np.zeros(size)
        column[free] = scaled_normal / math.sqrt(dot(scaled_normal, slope.normal) + TINY)
        parts.append(rank_one(mapped.adjoint(column / mapped.scale)))
    return parts


def rank_one(vector: Array) -> Operator:
    """vvᵀ."""
    if vector.size == 1:
        return Diagonal(vector**2, 1)
    return DiagonalPlusLowRank(Dense(vector[:, None]), 0.0)


def _first_weight(objective: Objective) -> float:
    """ρ at the first iteration."""
    return _FIRST_WEIGHT * max(objective.function.stiffness(), objective.modulus)


class AugmentedLagrangian:
    """The state of the method: ρ, and u for each set."""

    def __init__(self, sets: Sequence[MappedSet], objective: Objective) -> None:
        self.sets = sets
        self.weight = _first_weight(objective)
        self._unit = self.weight / _FIRST_WEIGHT
        size = objective.start.size
        self.duals = [np.zeros(size if s.matrix is None else s.matrix.shape[0]) for s in sets]
        self._gap = math.inf

    @property
    def _single(self) -> bool:
        return any(mapped.inner.precision > EPS for mapped in self.sets)

    def hides_normals(self, slope: float) -> bool:
        """Whether ρ is so large that the normals of float32 projections are mostly rounding.

        `slope` is the objective's, over the unit of length.
        """
        return self._single and self.weight > _MOST_SINGLE_WEIGHT * max(self._unit, slope)

    def penalty_terms(self, x: Array) -> list[PenaltyTerm]:
        """Each set's term at x."""
        pairs = zip(self.sets, self.duals, strict=True)
        return [
            penalty_term_at(mapped, mapped.image(x), last, self.weight) for mapped, last in pairs
        ]

    def advance(self, penalty_terms: Sequence[PenaltyTerm], scales: Scales) -> None:
        """Update u and ρ, from the terms at the minimiser of the augmented Lagrangian."""
        _, length, gradient_norm = scales
        if gradient_norm > _FIRST_WEIGHT * self._unit * length > 0:
            # A nearly linear objective has too little curvature to measure ρ by.
            self._unit = gradient_norm / length
            self.weight = max(self.weight, self._unit)
        self.duals = [term.dual for term in penalty_terms]
        gap = max(term.gap for term in penalty_terms)
        if gap > _GOOD_SHRINK * self._gap:
            # Diverging multipliers mean an empty set, whose proof needs them larger yet.
            diverging = max(term.normal_norm for term in penalty_terms) > _DIVERGING * gradient_norm
            most = _MOST_SINGLE_WEIGHT if self._single else _MOST_WEIGHT
            most = math.inf if diverging else max(most * self._unit, self.weight)
            self.weight = min(_GROWTH * self.weight, most)
        self._gap = gap
