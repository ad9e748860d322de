"""Bounds on the multipliers.

An empty set, or a model of the problem that is not yet feasible, sends the multipliers to infinity.
So they are bounded, and the bounds grow until they are slack or the set is proven empty.
"""

from __future__ import annotations

import numpy as np

from nearpoint._linalg.dense import Array
from nearpoint._model.problem import Point, Problem
from nearpoint._solvers.dual_newton.settings import DEFAULTS, Settings


class MultiplierBounds:
    """`lower` ≤ λ ≤ `upper`, scaled for each constraint from one point."""

    def __init__(self, point: Point, multipliers: Array, settings: Settings = DEFAULTS) -> None:
        problem, scales = point.problem, point.scales
        self._settings, self._growths = settings, 0
        self.balanced, self.squared_radii = problem.minimax, problem.squared_radii
        if problem.minimax:
            self.upper = np.full(problem.count, 2.0)  # slack on the unit simplex
        else:
            values, norms = point.values.tolist(), point.gradient_norms.tolist()
            first = first_bounds(problem, values, norms, scales.length, scales.gradient_norm)
            self.upper = np.maximum(first, settings.bound_growth * np.abs(multipliers))
        self.lower = -self.upper * problem.equal

    def reached(self, multipliers: Array) -> bool:
        """Whether a multiplier is on its bound."""
        return bool((np.abs(multipliers) >= self._settings.on_bound * self.upper).any())

    def widen(self) -> bool:
        """Raise the bounds, unless they are already beyond what float64 can use."""
        if self._growths == self._settings.most_bound_growths:
            return False
        self._growths += 1
        growth = self._settings.bound_growth
        self.upper, self.lower = growth * self.upper, growth * self.lower
        return True


def first_bounds(
    problem: Problem,
    values: list[float],
    gradient_norms: list[float],
    length: float = 0,
    objective_slope: float = 0,
    settings: Settings = DEFAULTS,
) -> list[float]:
    """Bounds far above the multipliers at which each constraint would balance the objective."""
    for value, slope, equal in zip(values, gradient_norms, problem.equal.tolist(), strict=True):
        if slope > 0 and (equal or value > 0):
            length = max(length, abs(value) / slope)
    length, objective = length or 1.0, problem.objective
    curvature = max(objective.modulus, objective.function.stiffness())
    largest = settings.first_bound * (length * curvature + objective_slope)
    pairs = zip(values, gradient_norms, strict=True)
    return [largest / (slope + abs(value) / length or 1.0) for value, slope in pairs]
