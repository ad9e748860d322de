"""The box that holds the multipliers.

An empty set, or a model of the problem that is not yet feasible, sends them to infinity. They are
capped, and the caps are raised in stages until they are slack or the set is proven empty.
"""

import numpy as np

from nearpoint._engine.problem import Point
from nearpoint._linalg import Array, norm

_FIRST_CAP = 1e4  # times the multiplier at which a constraint balances the objective
_WIDENING = 1e3
_MOST_WIDENINGS = 10
_REACHED = 0.999  # share of a cap that counts as on it


class Limits:
    """Bounds `least` ≤ λ ≤ `most`, scaled for each constraint from one point."""

    def __init__(self, point: Point, multipliers: Array) -> None:
        problem = point.problem
        self.balanced, self.widenings = problem.minimax, 0
        self.depths = problem.depths
        if problem.minimax:
            self.most = np.full(problem.count, 2.0)  # slack on the simplex
        else:
            self.most = np.maximum(_FIRST_CAP * _natural(point), _WIDENING * np.abs(multipliers))
        self.least = -self.most * problem.equal

    def reached(self, multipliers: Array) -> bool:
        """Whether a multiplier is on its cap."""
        return bool((np.abs(multipliers) >= _REACHED * self.most).any())

    def widen(self) -> bool:
        """Raise the caps, unless they are already beyond what float64 can use."""
        if self.widenings == _MOST_WIDENINGS:
            return False
        self.widenings += 1
        self.most, self.least = _WIDENING * self.most, _WIDENING * self.least
        return True


def _natural(point: Point) -> Array:
    problem, (_, length, pull) = point.problem, point.scales
    columns = point.values.tolist(), point.slopes.tolist(), problem.equal.tolist()
    gaps = [
        abs(value) / slope
        for value, slope, equal in zip(*columns, strict=True)
        if slope and (equal or value > 0)
    ]
    length = max([length, *gaps]) or norm(point.x) or 1.0
    objective = problem.objective
    force = max(pull, length * max(objective.modulus, objective.function.stiffness()))
    pairs = zip(*columns[:2], strict=True)
    return np.array([force / (slope + abs(value) / length or 1.0) for value, slope in pairs])
