"""Newton steps on the quadratic model of the Lagrangian, along the faces of a set."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nearpoint._engine.problem import Point
from nearpoint._linalg import Array, dot
from nearpoint._parts.region import Region
from nearpoint._primal.newton_system import Hessian, System, Systems

_OUTWARD = 1e-7  # share of the normal kept in a step, so that projecting it keeps exact zeros
_MOST_FACES = 25
_KEPT = 0.9  # share of its decrease that a step must keep when it is projected


class Move(NamedTuple):
    """The Newton step from a point."""

    point: Point
    landing: Array  # after the projected gradient step
    onward: Array  # the step from there
    decrease: float  # that the two promise
    system: System
    softness: float = 0.0  # a typical size of the inverse Hessian
    outward: Array | float = 0.0


class Landing(NamedTuple):
    """A projected gradient step on the model."""

    step: float  # γ
    pushed: Array
    nearest: Array
    bent: Array  # the Hessian times the way from x to `nearest`
    decrease: float


class FaceModel(NamedTuple):
    """The model at one point, for systems with about `sides` right-hand sides."""

    point: Point
    gradient: Array
    hessian: Hessian
    region: Region
    systems: Systems
    sides: int

    def land(self, origin: Array, gradient: Array, step: float) -> Landing:
        """Step from `origin`, where the model has this gradient. It takes one pass."""
        pushed = origin - step * gradient
        nearest = self.region.project(pushed)
        jump = nearest - self.point.x
        self.systems.run.spend()
        bent = self.hessian.apply(jump)
        return Landing(step, pushed, nearest, bent, -dot(self.gradient + bent / 2, jump))

    def along(self, landing: Landing, short: float, softness: float) -> Move:
        """Go on to the model's minimiser on the face landed on. `short` is a γ that is safe."""
        step, pushed, nearest, bent, decrease = landing
        slope = self.region.derivative(pushed, nearest)
        system = self.systems.make(self.hessian, slope, step, self.sides)
        # The normal is taken out first, so that it cannot swamp a small residual.
        normal = (pushed - nearest) / step
        residual = self.gradient + normal + bent
        onward = -system.solve(residual)
        outward = 0.0 if self.region.separable else _OUTWARD * short * normal
        decrease -= dot(residual, onward) / 2
        return Move(self.point, nearest, onward, decrease, system, softness, outward)

    def across(self, move: Move, landing: Landing, noise: float) -> Move:
        """Go from face to face until a step stays in the set: a primal-dual active-set method.

        Clipping a step spoils its balance along stiff directions, so a line search would keep
        only a sliver of it. This method takes whole steps instead. It may cycle, and then the
        step from the best landing is returned.
        """
        best, most, short = move, landing.decrease, landing.step
        # A box finds the same face with any γ. On a ball, a short one lets entries change sign.
        step = short if self.region.separable else 1 / self.point.problem.objective.modulus
        for _ in range(_MOST_FACES):
            end = move.landing + move.onward
            self.systems.run.spend()
            gradient = self.gradient + self.hessian.apply(end - self.point.x)
            if not np.isfinite(gradient).all():
                break
            if step > short:
                # Along the face only rounding is left, which the longer γ would magnify.
                slope = self.region.derivative(landing.pushed, landing.nearest)
                gradient -= (1 - short / step) * slope.apply(gradient)
            landing = self.land(end, gradient, step)
            if landing.decrease + noise >= _KEPT * move.decrease and move.decrease + noise >= most:
                return move
            move = self.along(landing, short, move.softness)
            if landing.decrease > most:
                best, most = move, landing.decrease
        return best
