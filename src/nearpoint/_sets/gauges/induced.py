"""The norm √(vᵀAv) of a positive semidefinite matrix, and its dual."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, cg

from nearpoint._errors import NonConvexError
from nearpoint._linalg import EPS, TINY, Array, dot, matvec
from nearpoint._operators.base import Entries, Operator
from nearpoint._operators.factor import entries_of, factor_cost, factorise, form_of, weighted_sum
from nearpoint._operators.stored import Diagonal
from nearpoint._parts.region import ROUNDING_UNITS, Derivative
from nearpoint._sets.gauges.base import Gauge, largest, length
from nearpoint._sets.gauges.converted import Converted, Source

_DECOMPOSED = 500  # order up to which any matrix is worth an eigendecomposition
_DECOMPOSED_DENSE = 3_000  # the same for one that is stored densely
_PRODUCTS = 300  # what a solve by conjugate gradients is assumed to take, against a factorisation
_MOST_STEPS = 100


class Axes(Gauge):
    """‖(Qᵀv) / widths‖: the unit ball has orthonormal axes Q and half-widths in [0, ∞]."""

    def __init__(self, axes: Array | None, widths: Array) -> None:
        self._axes, self._widths, self.size = axes, widths, widths.size
        self._flat, self._open = widths == 0, widths == math.inf
        self._curved = ~(self._flat | self._open)
        self.reach, self.definite = float(widths.max()), not self._open.any()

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
        astray = self._astray(along) - precision * length(x) / (length(vector) + TINY)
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
        pushed = factors * normal
        weight = dot(normal, pushed) + TINY

        def product(direction: Array) -> Array:
            change = self._along(direction)
            return self._back(factors * change - pushed * (dot(pushed, change) / weight))

        return Derivative(product)


class Form(Source):
    """√(vᵀAv). It is projected through A's eigenvectors if those are cheap, else through solves."""

    matrix: Operator
    definite = False  # A may be singular

    def __init__(self, matrix: Operator, label: str) -> None:
        self.matrix, self.size, self._label = matrix, matrix.shape[0], label

    @cached_property
    def _axes(self) -> Axes | None:
        matrix, axes = self.matrix, None
        dense = isinstance(matrix.stored(), np.ndarray)
        if isinstance(matrix, Diagonal):
            values = np.full(self.size, matrix.diagonal)
        elif self.size <= (_DECOMPOSED_DENSE if dense else _DECOMPOSED):
            values, axes = linalg.eigh(matrix.dense())
            values[values <= math.sqrt(self.size) * ROUNDING_UNITS * EPS * values[-1]] = 0.0
        else:
            return None
        return Axes(axes, np.sqrt(np.maximum(values, 0.0))).dual()

    def value(self, vector: Array) -> float:
        top = largest(vector) or 1.0
        unit = vector / top
        return top * math.sqrt(max(dot(unit, self.matrix.apply(unit)), 0.0))

    def rounding(self, x: Array) -> float:
        top = largest(x) or 1.0
        return top * math.sqrt(self.matrix.form_magnitude(x / top))

    def excess(self, vector: Array, radius: float, x: Array, precision: float) -> float:
        # Terms cancel in vᵀAv, so its root is uncertain by more than the rounding of x explains.
        terms, value = self.rounding(vector), self.value(vector)
        noise = ROUNDING_UNITS * max(self.matrix.precision, EPS) * terms
        excess = value - radius - noise * (terms / (value + radius + TINY))
        excess -= (precision + ROUNDING_UNITS * EPS) * self.rounding(x)
        return max(excess, 0.0) / (radius or terms + TINY)

    def dual(self) -> Gauge:
        if self._axes is not None:
            return self._axes.dual()
        dual = Converted(self)
        dual.known, dual.definite = False, True
        return dual

    def project(self, vector: Array, radius: float) -> Array:
        if self.value(vector) <= radius:
            return vector
        if self._axes is not None:
            return self._axes.project(vector, radius)
        top = largest(vector)
        vector, radius = vector / top, radius / top
        # Below this radius, rounding in Av hides the form, and x has settled in A's null space.
        floor = EPS * self.rounding(vector)
        multiplier, nearest, solve = 0.0, vector, np.copy
        for _ in range(_MOST_STEPS):
            image = (vector - nearest) / multiplier if multiplier else self.matrix.apply(vector)
            if multiplier * self.matrix.size < 1:
                image = self.matrix.apply(nearest)
            form = dot(nearest, image)
            miss = math.sqrt(max(form, 0.0)) / max(radius, floor) - 1
            if miss <= ROUNDING_UNITS * EPS:
                break
            turn = solve(image)
            step = miss * form / dot(image, turn)  # Newton's method on 1/√form, as in `Axes`
            if step <= math.sqrt(EPS) * multiplier:
                nearest = nearest - step * turn
                break
            multiplier += step
            solve = self._inverse(multiplier)
            nearest = solve(vector)
        return nearest * top

    def derivative(self, vector: Array, nearest: Array, radius: float) -> Derivative | None:
        if self._axes is not None:
            return self._axes.derivative(vector, nearest, radius)
        if radius == 0:
            return None
        push = (vector - nearest) / radius
        solve = self._inverse(max(dot(push, nearest / radius), 0.0))
        pushed = solve(push)
        weight = dot(push, pushed) + TINY
        return Derivative(lambda d: solve(d) - pushed * (dot(pushed, d) / weight))

    @cached_property
    def _factorable(self) -> bool:
        matrix = self.matrix
        return form_of(matrix) is not None and factor_cost([matrix]) < _PRODUCTS * matrix.cost

    def _inverse(self, multiplier: float) -> Callable[[Array], Array]:
        """Products with (I + λA)⁻¹."""
        if self._factorable:
            terms = [Entries(1.0), entries_of(self.matrix)]
            if (solve := factorise(weighted_sum(terms, [1.0, multiplier]))) is not None:
                return solve

        def product(vector: Array) -> Array:
            image = self.matrix.apply(vector)
            bend = dot(vector, image)
            if bend < -math.sqrt(self.matrix.precision) * self.matrix.form_magnitude(vector):
                raise NonConvexError(
                    f"{self._label}: A is not positive semidefinite: it has curvature "
                    f"{bend / dot(vector, vector):.3g} somewhere. Clip its eigenvalues at 0."
                )
            return vector + multiplier * image

        system = LinearOperator(self.matrix.shape, product, dtype=np.float64)
        return lambda vector: cg(system, vector, rtol=EPS, atol=0.0)[0]
