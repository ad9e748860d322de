"""Norms whose balls are reached through the projection onto the dual ball."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from nearpoint._linalg.dense import EPS, ROUNDING_UNITS, TINY, Array, dot
from nearpoint._model.norms import duality
from nearpoint._model.norms.base import Gauge, length
from nearpoint._model.norms.roots import by_root_finding
from nearpoint._model.sets.base import Derivative, UserSet

_ORIGIN_SLACK = 1e-6  # of the size of a user's set; an iterative projection may miss by this much
_UNSEEN = 4.0  # an oracle measures σ from below, since tiny entries hardly move its answer


class Source(Gauge):
    """A norm with a projection of its own, from which that of its dual is made."""

    dual_circumradius = math.inf  # the `circumradius` of the dual norm

    def dual_value(self, vector: Array) -> float:
        """The dual norm of v."""
        return dot(duality.farthest(self.onto_unit_ball, vector), vector)

    def dual(self) -> Gauge:
        return Converted(self)

    def onto_unit_ball(self, vector: Array) -> Array:
        """The oracle of the paper's conversion."""
        return self.project(vector, 1.0)


class Converted(Gauge):
    """The dual of `source`, projected by the paper's conversion."""

    def __init__(self, source: Source, *, bisection: bool = False) -> None:
        self.source, self._bisection = source, bisection
        self.size, self.circumradius = source.size, source.dual_circumradius
        self.known, self.definite = source.known, source.definite

    def value(self, vector: Array) -> float:
        return self.source.dual_value(vector)

    def dual(self) -> Gauge:
        return self.source

    def by_bisection(self) -> Gauge:
        return Converted(self.source, bisection=True)

    def project(self, vector: Array, radius: float) -> Array:
        if not self._bisection:
            return self.project_near(vector, radius, None)
        if self.value(vector) <= radius:
            return vector
        nearest = duality.by_bisection(self.source.onto_unit_ball, vector, radius)
        if self.excess(nearest, radius, nearest, 0.0) > 0:
            # From far away, rounding in the vector leaves x outside.
            return self.project_near(nearest, radius, None)
        return nearest

    def project_near(self, vector: Array, radius: float, guess: Array | None) -> Array:
        value = self.value(vector) if self.known else None
        if value is not None and value <= radius:
            return vector
        oracle = self.source.onto_unit_ball
        return by_root_finding(oracle, vector, radius, value=value, guess=guess)

    def excess(self, vector: Array, radius: float, x: Array, precision: float) -> float:
        if self.known:
            return super().excess(vector, radius, x, precision)
        normal = duality.farthest(self.source.onto_unit_ball, vector)
        rounding = (precision + ROUNDING_UNITS * EPS) * dot(np.abs(normal), np.abs(x))
        excess = dot(normal, vector) - radius - rounding
        # The polar of an unbounded set has σ = ∞ just outside it. There, distance counts instead.
        scale = max(radius, length(normal) * length(vector) / math.sqrt(self.size))
        return _UNSEEN * max(excess, 0.0) / (scale + TINY)

    def derivative(self, vector: Array, nearest: Array, radius: float) -> Derivative | None:
        # Differentiate x = v − tΠ(v/t) with σ(x) = r. If D is the derivative of Π and
        # w = (I − D)y, the result is I − D − wwᵀ/yᵀw.
        push = vector - nearest
        if radius == 0 or not (t := dot(push, nearest / radius)) > 0:
            return None
        scaled = vector / t
        y = self.source.onto_unit_ball(scaled)
        inner = None if y is scaled else self.source.derivative(scaled, y, 1.0)
        if inner is None:
            return None
        normal = y - inner.apply(y)
        weight = dot(y, normal) + TINY
        return Derivative(lambda d: d - inner.apply(d) - normal * (dot(normal, d) / weight))


class UserSource(Source):
    """The norm, or more generally the gauge, whose unit ball the user's function projects onto."""

    known = False

    def __init__(
        self, project: Callable[[Array], Any], shape: tuple[int, ...], label: str, *, definite: bool
    ) -> None:
        self._ball, self._label = UserSet(project, shape, label), label
        self.size, self.definite = math.prod(shape), definite

    def onto_unit_ball(self, vector: Array) -> Array:
        nearest = self._ball.project(vector)
        # If the set holds the origin, the angle at the projection between v and 0 is not acute.
        scale = length(nearest)
        if scale and dot(vector, nearest / scale) < scale - _ORIGIN_SLACK * (
            scale + length(vector)
        ):
            self._require_origin(scale)
        return nearest

    def _require_origin(self, scale: float) -> None:
        if (gap := length(self._ball.project(np.zeros(self.size)))) > _ORIGIN_SLACK * max(scale, 1):
            raise ValueError(
                f"{self._label}: project moves the origin by {gap:.3g}, but its set must contain "
                "the origin. Shift the set, and give the shift as center."
            )

    def project(self, vector: Array, radius: float) -> Array:
        scaled = vector / radius
        nearest = self.onto_unit_ball(scaled)
        return vector if np.array_equal(nearest, scaled) else nearest * radius

    def excess(self, vector: Array, radius: float, x: Array, precision: float) -> float:
        nearest = self.project(vector, radius)
        rounding = (precision + ROUNDING_UNITS * EPS) * length(x)
        return max(length(vector - nearest) - rounding, 0.0) / (length(nearest) + TINY)

    def rounding(self, x: Array) -> float:
        return 0.0  # unknown, so `strict` finds its margin by trial

    def derivative(self, vector: Array, nearest: Array, radius: float) -> Derivative:
        return self._ball.derivative(vector / radius, nearest / radius)
