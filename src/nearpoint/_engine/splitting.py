"""The method of multipliers for sets beyond the one that stays in the inner problem.

Each set C adds (ρ/2)·dist²(x + u/ρ, C) to the objective, which is smooth and convex. Its gradient
is normal to C, and becomes the next u. The limit is the nearest point, not merely a common one.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nearpoint._engine.objective import Objective, Scales
from nearpoint._linalg import TINY, Array, dot, norm
from nearpoint._operators.base import Operator
from nearpoint._operators.implicit import Product, guessed_cost
from nearpoint._operators.stored import Dense, Diagonal, DiagonalPlusLowRank
from nearpoint._parts.region import Face, Region

_FIRST_WEIGHT = 10.0  # ρ, relative to the objective's curvature
_MOST_WEIGHT = 1e7  # beyond it rounding in x swamps the normals
GROWTH = 5.0
_OPPOSED = 1e3
GOOD_SHRINK = 0.1  # of the gap in one stage, at which ρ is left alone


class Contact(NamedTuple):
    """How x stands to one set."""

    region: Region
    shifted: Array  # x + u/ρ
    nearest: Array  # its projection
    normal: Array  # to the set at `nearest`; the penalty's gradient
    force: float  # the norm of `normal`
    penalty: float


def contact_of(region: Region, x: Array, last: Array, weight: float) -> Contact:
    """The contact for u = `last` and ρ = `weight`."""
    shifted = x + last / weight
    nearest = region.project(shifted)
    normal = weight * (shifted - nearest)
    force = norm(normal)
    return Contact(region, shifted, nearest, normal, force, force * force / (2 * weight))


def first_weight(objective: Objective) -> float:
    """ρ at the first stage."""
    return _FIRST_WEIGHT * max(objective.function.stiffness(), objective.modulus)


class Splitting:
    """The state of the method: ρ, and u for each set."""

    def __init__(self, regions: Sequence[Region], objective: Objective) -> None:
        self.regions = regions
        self.weight = first_weight(objective)
        self._unit = self.weight / _FIRST_WEIGHT
        self.normals = [np.zeros(objective.start.size) for _ in regions]
        self._gap = math.inf

    def contacts(self, x: Array) -> list[Contact]:
        """The contact of x with each set."""
        pairs = zip(self.regions, self.normals, strict=True)
        return [contact_of(region, x, last, self.weight) for region, last in pairs]

    def advance(self, x: Array, contacts: Sequence[Contact], scales: Scales) -> None:
        """Begin the next stage, from the minimiser x of this one."""
        _, length, pull = scales
        if pull > _FIRST_WEIGHT * self._unit * length > 0:
            # A nearly linear objective has too little curvature to measure ρ by.
            self._unit = pull / length
            self.weight = max(self.weight, self._unit)
        self.normals = [contact.normal for contact in contacts]
        gap = max(norm(x - contact.nearest) for contact in contacts)
        if gap > GOOD_SHRINK * self._gap:
            # Normals that dwarf the objective mean an empty set, whose proof needs them larger yet.
            opposed = max(contact.force for contact in contacts) > _OPPOSED * pull
            most = math.inf if opposed else max(_MOST_WEIGHT * self._unit, self.weight)
            self.weight = min(GROWTH * self.weight, most)
        self._gap = gap

    def hessian(self, contact: Contact) -> tuple[float, Operator]:
        """A weight and a matrix whose product is the Hessian of one penalty, ρ(I − D)."""
        size = contact.nearest.size
        slope = contact.region.derivative(contact.shifted, contact.nearest)
        if not isinstance(slope, Face):
            return self.weight, Product(lambda v: v - slope.apply(v), size, guessed_cost(size))
        free = slice(None) if slope.free is None else slope.free
        diagonal = np.ones(size)
        diagonal[free] = 1 - 1 / (1 + slope.bend)
        if slope.normal is None:
            return self.weight, Diagonal(diagonal, size)
        pushed = slope.normal / (1 + slope.bend)
        factor = np.zeros((size, 1))
        factor[free, 0] = pushed / math.sqrt(dot(pushed, slope.normal) + TINY)
        return self.weight, DiagonalPlusLowRank(Dense(factor), diagonal)
