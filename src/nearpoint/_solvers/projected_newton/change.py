"""How much a step changes the Lagrangian, and the rounding error of that figure."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from nearpoint._linalg.dense import ROUNDING_UNITS, Array, dot, norm
from nearpoint._model.problem import Point
from nearpoint._solvers.projected_newton.faces import NewtonStep


class LagrangianChange:
    """L(y) − L(x) for points y along a step from x, to within `noise`.

    For a far point L is so large that its rounding, `value_noise`, hides changes on the scale of
    the set. The trapezoid rule, which is exact for a quadratic, then finds them from two gradients.
    """

    def __init__(self, step: NewtonStep, multipliers: Array, value_noise: float) -> None:
        point = self._point = step.point
        self._multipliers, self._value_noise = multipliers, value_noise
        self._value, self.noise = point.lagrangian(multipliers), value_noise
        if point.shrinkage < 1 and point.problem.quadratic and not point.penalty_terms:
            self.noise = min(value_noise, _trapezoid_noise(step, multipliers))

    @cached_property
    def _gradient(self) -> Array:
        return self._point.lagrangian_gradient(self._multipliers)

    def to(self, end: Point) -> float:
        """The change from the step's first point to `end`."""
        change = end.lagrangian(self._multipliers) - self._value
        if max(abs(change), self.noise) < self._value_noise:
            move, gradient = end.x - self._point.x, end.lagrangian_gradient(self._multipliers)
            return (dot(self._gradient, move) + dot(gradient, move)) / 2
        return change


def _trapezoid_noise(step: NewtonStep, multipliers: Array) -> float:
    point, problem = step.point, step.point.problem
    slopes = point.scales.gradient_norm + float(np.abs(multipliers) @ point.gradient_norms)
    length = norm(step.cauchy + step.direction - point.x)
    if problem.inner_set is not None and not problem.inner_set.separable:
        length += norm(point.x)  # both ends are off the boundary by their rounding
    return ROUNDING_UNITS * problem.precision * slopes * length
