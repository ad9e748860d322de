"""Newton steps on the quadratic model of the Lagrangian, along the faces of a set."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nearpoint._linalg.dense import Array, dot
from nearpoint._model.problem import Point
from nearpoint._model.sets.base import SimpleSet
from nearpoint._solvers.projected_newton.systems import Hessian, System, Systems

_OUTWARD = 1e-7  # share of the normal kept in a step, so that projecting it keeps exact zeros
_MOST_FACES = 25
_KEPT = 0.9  # share of its decrease that a step must keep when it is projected


class NewtonStep(NamedTuple):
    """The Newton step from a point."""

    point: Point
    landing: Array  # after the projected gradient step
    onward: Array  # the step from there
    decrease: float  # that the two promise
    system: System
    softness: float = 0.0  # a typical size of the inverse Hessian
    outward: Array | float = 0.0


class GradientStep(NamedTuple):
    """A projected gradient step on the model."""

    step: float  # γ
    pushed: Array
    nearest: Array
    bent: Array  # the Hessian times the way from x to `nearest`
    decrease: float


class QuadraticModel(NamedTuple):
    """The model at one point, for systems with about `rhs_count` right-hand sides."""

    point: Point
    gradient: Array
    hessian: Hessian
    convex_set: SimpleSet
    systems: Systems
    rhs_count: int

    def land(self, origin: Array, gradient: Array, step: float) -> GradientStep:
        """Step from `origin`, where the model has this gradient. It takes one pass."""
        pushed = origin - step * gradient
        nearest = self.convex_set.project(pushed)
        jump = nearest - self.point.x
        self.systems.monitor.spend()
        bent = self.hessian.apply(jump)
        return GradientStep(step, pushed, nearest, bent, -dot(self.gradient + bent / 2, jump))

    def along(self, landing: GradientStep, short: float, softness: float) -> NewtonStep:
        """Go on to the model's minimiser on the face landed on. `short` is a γ that is safe."""
        step, pushed, nearest, bent, decrease = landing
        slope = self.convex_set.derivative(pushed, nearest)
        system = self.systems.make(self.hessian, slope, step, self.rhs_count)
        # The normal is taken out first, so that it cannot swamp a small residual.
        normal = (pushed - nearest) / step
        residual = self.gradient + normal + bent
        onward = -system.solve(residual)
        outward = 0.0 if self.convex_set.separable else _OUTWARD * short * normal
        decrease -= dot(residual, onward) / 2
        return NewtonStep(self.point, nearest, onward, decrease, system, softness, outward)

    def across(self, move: NewtonStep, landing: GradientStep, noise: float) -> NewtonStep:
        """Go from face to face until a step stays in the set: a primal-dual active-set method.

        Clipping a step spoils its balance along stiff directions, so a line search would keep
        only a sliver of it. This method takes whole steps instead. It may cycle, and then the
        step from the best landing is returned.
        """
        best, most, short = move, landing.decrease, landing.step
        # A box finds the same face with any γ. On a ball, a short one lets entries change sign.
        step = short if self.convex_set.separable else 1 / self.point.problem.objective.modulus
        for _ in range(_MOST_FACES):
            end = move.landing + move.onward
            self.systems.monitor.spend()
            gradient = self.gradient + self.hessian.apply(end - self.point.x)
            if not np.isfinite(gradient).all():
                break
            if step > short:
                # Along the face only rounding is left, which the longer γ would magnify.
                slope = self.convex_set.derivative(landing.pushed, landing.nearest)
                gradient -= (1 - short / step) * slope.apply(gradient)
            landing = self.land(end, gradient, step)
            if landing.decrease + noise >= _KEPT * move.decrease and move.decrease + noise >= most:
                return move
            move = self.along(landing, short, move.softness)
            if landing.decrease > most:
                best, most = move, landing.decrease
        return best
