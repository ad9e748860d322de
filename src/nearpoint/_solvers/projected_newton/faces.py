"""Newton steps on the quadratic model of the Lagrangian, along the faces of a set."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nearpoint._linalg.dense import Array, combination, difference, dot
from nearpoint._model.problem import Point
from nearpoint._model.sets.base import SimpleSet
from nearpoint._solvers.hessian import Hessian
from nearpoint._solvers.projected_newton.systems import System, Systems


class NewtonStep(NamedTuple):
    """A projected gradient step, and the Newton step on the face that it reaches."""

    point: Point
    cauchy: Array  # the point after the projected gradient step
    direction: Array  # the Newton step from there
    decrease: float  # that the model predicts for the two
    system: System
    inverse_curvature: float = 0.0  # a typical size of the inverse Hessian
    normal_offset: Array | float = 0.0  # see `Settings.normal_kept`


class GradientStep(NamedTuple):
    """A projected gradient step on the model."""

    length: float  # γ
    unprojected: Array
    cauchy: Array
    gradient_change: Array  # H(cauchy − x)
    decrease: float


class QuadraticModel(NamedTuple):
    """The model at one point, for systems with about `rhs_count` right-hand sides."""

    point: Point
    gradient: Array
    hessian: Hessian
    convex_set: SimpleSet
    systems: Systems
    rhs_count: int

    def gradient_step(self, origin: Array, gradient: Array, length: float) -> GradientStep | None:
        """From `origin`, where the model has this gradient. None if no pass is left for it."""
        if not self.systems.monitor.spend():
            return None
        unprojected = combination((-length, 1.0), (gradient, origin))
        cauchy = self.convex_set.project(unprojected)
        step = difference(cauchy, self.point.x)
        change = self.hessian.apply(step)
        decrease = -dot(self.gradient, step) - dot(change, step) / 2
        return GradientStep(length, unprojected, cauchy, change, decrease)

    def newton_step(self, first: GradientStep, safe: float, inverse_curvature: float) -> NewtonStep:
        """Go on to the model's minimiser on the face reached. `safe` is a γ that descends."""
        length, unprojected, cauchy, change, decrease = first
        derivative = self.convex_set.derivative(unprojected, cauchy)
        system = self.systems.make(self.hessian, derivative, length, self.rhs_count)
        # The normal is taken out first, so that its rounding cannot hide a small residual.
        normal = difference(unprojected, cauchy)
        normal /= length
        residual = combination((1.0, 1.0, 1.0), (self.gradient, normal, change))
        direction = -system.solve(residual)
        kept = self.systems.settings.normal_kept
        offset = 0.0 if self.convex_set.separable else kept * safe * normal
        decrease -= dot(residual, direction) / 2
        return NewtonStep(
            self.point, cauchy, direction, decrease, system, inverse_curvature, offset
        )

    def active_set_step(self, step: NewtonStep, first: GradientStep, noise: float) -> NewtonStep:
        """Go from face to face until a step stays in the set: a primal-dual active-set method.

        Projecting an ill-conditioned Newton step destroys most of its decrease, so a line search
        would accept only a small part of it. This method takes full steps instead. It may cycle,
        and then the step from the best Cauchy point is returned.
        """
        settings, convex_set = self.systems.settings, self.convex_set
        best, most, safe = step, first.decrease, first.length
        # A box finds the same face with any γ. On a ball, a short one lets entries change sign.
        length = safe if convex_set.separable else 1 / self.point.problem.objective.modulus
        for _ in range(settings.faces):
            end = step.cauchy + step.direction
            if not self.systems.monitor.spend():
                break
            gradient = self.gradient + self.hessian.apply(end - self.point.x)
            if not np.isfinite(gradient).all():
                break
            if length > safe:
                # Along the face only rounding is left, which the longer γ would magnify.
                derivative = convex_set.derivative(first.unprojected, first.cauchy)
                gradient -= (1 - safe / length) * derivative.apply(gradient)
            if (following := self.gradient_step(end, gradient, length)) is None:
                break
            first = following
            kept = first.decrease + noise >= settings.decrease_kept * step.decrease
            if kept and step.decrease + noise >= most:
                return step
            step = self.newton_step(first, safe, step.inverse_curvature)
            if first.decrease > most:
                best, most = step, first.decrease
        return best
