"""An ellipsoidal norm whose axes are known."""

from __future__ import annotations

import math

import numpy as np

from nearpoint._linalg.dense import EPS, ROUNDING_UNITS, TINY, Array, dot, matvec
from nearpoint._model.norms.base import Gauge, largest, length
from nearpoint._model.sets.base import Derivative

_MOST_STEPS = 100


class Axes(Gauge):
    """‖(Qᵀv) / widths‖: the unit ball has orthonormal axes Q and half-widths in [0, ∞]."""

    def __init__(self, axes: Array | None, widths: Array) -> None:
        self._axes, self._widths, self.size = axes, widths, widths.size
        self._flat, self._open = widths == 0, widths == math.inf
        self._curved = ~(self._flat | self._open)
        self.circumradius, self.definite = float(widths.max()), not self._open.any()

    def _along(self, vector: Array) -> Array:
        return vector if self._axes is None else matvec(self._axes.T, vector)

    def _back(self, coordinates: Array) -> Array:
        return coordinates if self._axes is None else matvec(self._axes, coordinates)

    def _measure(self, along: Array) -> float:
        return length(np.where(self._curved, along, 0.0) / np.where(self._curved, self._widths, 1))

    def _astray(self, along: Array) -> float:
        """How far it reaches where the ball has no width, beyond rounding, as a share of itself."""
        share = length(along * self._flat) / (length(along) + TINY)
        return max(share - (self._axes is not None) * ROUNDING_UNITS * self.size * EPS, 0.0)

    def value(self, vector: Array) -> float:
        along = self._along(vector)
        return math.inf if self._astray(along) else self._measure(along)

    def rounding(self, x: Array) -> float:
        if self._axes is None:
            return self._measure(x)
        return length(x) / float(self._widths.min(where=self._curved, initial=math.inf))

    def excess(self, vector: Array, radius: float, x: Array, precision: float) -> float:
        along, precision = self._along(vector), precision + ROUNDING_UNITS * EPS
        excess = max(self._measure(along) - radius - precision * self.rounding(x), 0.0)
        if astray := self._astray(along):
            astray -= precision * length(x) / length(vector)
        return max(excess / (radius or excess + TINY), astray)

    def dual(self) -> Axes:
        with np.errstate(divide="ignore"):
            return Axes(self._axes, 1 / self._widths)

    def _factors(self, along: Array, radius: float) -> Array:
        """What the projection multiplies each coordinate by: w² / (w² + λ) for a half-width w."""
        factors = np.where(self._flat, 0.0, 1.0)
        if self._measure(along) <= radius:
            return factors
        widths = self._widths[self._curved]
        scaled, squares = along[self._curved] / widths, (widths / widths.max()) ** 2
        multiplier = 0.0 if radius else math.inf
        for _ in range(_MOST_STEPS if radius else 0):
            shrunk = scaled * (squares / (squares + multiplier))
            size = length(shrunk)
            # 1/size is concave in λ and nearly linear, so Newton's method rises to the root.
            step = (size / radius - 1) / np.sum((shrunk / size) ** 2 / (squares + multiplier))
            multiplier += step
            if size <= radius * (1 + ROUNDING_UNITS * EPS) or multiplier == math.inf:
                break
        factors[self._curved] = squares / (squares + multiplier)
        return factors

    def project(self, vector: Array, radius: float) -> Array:
        along = self._along(vector)
        if self._measure(along) <= radius and not self._astray(along):
            return vector
        return self._back(along * self._factors(along, radius))

    def derivative(self, vector: Array, nearest: Array, radius: float) -> Derivative:
        along = self._along(vector)
        factors = self._factors(along, radius)
        normal = along * (1 - factors) * self._curved * (radius > 0)
        normal /= largest(normal) or 1.0
        scaled_normal = factors * normal
        weight = dot(normal, scaled_normal) + TINY

        def product(direction: Array) -> Array:
            change = self._along(direction)
            return self._back(
                factors * change - scaled_normal * (dot(scaled_normal, change) / weight)
            )

        return Derivative(product)
