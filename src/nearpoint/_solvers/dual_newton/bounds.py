"""The box that holds the multipliers.

An empty set, or a model of the problem that is not yet feasible, sends them to infinity. They are
capped, and the caps are raised in stages until they are slack or the set is proven empty.
"""

import numpy as np

from nearpoint._linalg.dense import Array
from nearpoint._model.problem import Point, Problem

_FIRST_CAP = 1e4  # times the multiplier at which a constraint balances the objective
WIDENING = 1e3
_MOST_WIDENINGS = 10
REACHED = 0.999  # share of a cap that counts as on it


class MultiplierBounds:
    """Bounds `lower` ≤ λ ≤ `upper`, scaled for each constraint from one point."""

    def __init__(self, point: Point, multipliers: Array) -> None:
        problem = point.problem
        self.balanced, self.widenings = problem.minimax, 0
        self.squared_radii = problem.squared_radii
        # A cap of 2 is slack on the simplex.
        self.upper = np.full(problem.count, 2.0) if problem.minimax else _caps(point, multipliers)
        self.lower = -self.upper * problem.equal
        self._list()

    def _list(self) -> None:
        columns = self.lower.tolist(), self.upper.tolist(), self.squared_radii.tolist()
        self.listed = list(zip(*columns, strict=True))

    def reached(self, multipliers: Array) -> bool:
        """Whether a multiplier is on its cap."""
        for weight, (_, upper, _) in zip(multipliers.tolist(), self.listed, strict=True):
            if abs(weight) >= REACHED * upper:
                return True
        return False

    def widen(self) -> bool:
        """Raise the caps, unless they are already beyond what float64 can use."""
        if self.widenings == _MOST_WIDENINGS:
            return False
        self.widenings += 1
        self.upper, self.lower = WIDENING * self.upper, WIDENING * self.lower
        self._list()
        return True


def _caps(point: Point, multipliers: Array) -> Array:
    problem, (_, length, gradient_norm) = point.problem, point.scales
    caps = first_caps(
        problem, point.values.tolist(), point.gradient_norms.tolist(), length, gradient_norm
    )
    return np.maximum(caps, WIDENING * np.abs(multipliers))


def first_caps(
    problem: Problem,
    values: list[float],
    gradient_norms: list[float],
    length: float = 0,
    gradient_norm: float = 0,
) -> list[float]:
    """Caps far above the multipliers at which each constraint would balance the objective."""
    for value, slope, equal in zip(values, gradient_norms, problem.equal.tolist(), strict=True):
        if slope > 0 and (equal or value > 0):
            length = max(length, abs(value) / slope)
    length, objective = length or 1.0, problem.objective
    force = _FIRST_CAP * (
        length * max(objective.modulus, objective.function.stiffness()) + gradient_norm
    )
    return [
        force / (s + abs(v) / length or 1.0) for v, s in zip(values, gradient_norms, strict=True)
    ]
