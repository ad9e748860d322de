"""The norm √(vᵀAv) of a positive semidefinite matrix, and its dual."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import linalg

from nearpoint._linalg.dense import EPS, ROUNDING_UNITS, TINY, Array, dot
from nearpoint._linalg.factor import Solve
from nearpoint._linalg.operators import Operator
from nearpoint._linalg.stored import Diagonal
from nearpoint._model.norms.axes import Axes
from nearpoint._model.norms.base import Gauge, largest, length
from nearpoint._model.norms.solves import Solver
from nearpoint._model.sets.base import Derivative

_DECOMPOSED = 500  # order up to which any matrix is worth an eigendecomposition
_DECOMPOSED_DENSE = 3_000  # the same for one that is stored densely
_MOST_STEPS = 100
_UNRESOLVED = 1e-8  # of a vector's size: the square of anything smaller is lost in vᵀAv


class Form(Gauge):
    """√(vᵀAv). It is projected through A's eigenvectors if those are cheap, else through solves."""

    matrix: Operator
    definite = False  # A may be singular

    def __init__(self, matrix: Operator, label: str) -> None:
        self.matrix, self.size, self.solver = matrix, matrix.shape[0], Solver(matrix, label)

    @cached_property
    def _axes(self) -> Axes | None:
        matrix, axes = self.matrix, None
        if isinstance(matrix, Diagonal):
            values = np.full(self.size, matrix.diagonal)
        elif self.size <= (
            _DECOMPOSED_DENSE if isinstance(matrix.stored(), np.ndarray) else _DECOMPOSED
        ):
            values, axes = linalg.eigh(matrix.dense())
            values[values <= ROUNDING_UNITS * EPS * values[-1]] = 0.0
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

    def rounding_tolerance(self, vector: Array, radius: float, x: Array, precision: float) -> float:
        # Terms cancel in vᵀAv, so its root is uncertain by more than the rounding of x explains.
        terms = self.rounding(vector)
        noise = ROUNDING_UNITS * EPS * terms * (terms / (self.value(vector) + radius + TINY))
        return noise + super().rounding_tolerance(vector, radius, x, precision)

    def excess(self, vector: Array, radius: float, x: Array, precision: float) -> float:
        excess = self.value(vector) - radius
        if excess <= 0:
            return 0.0
        excess -= self.rounding_tolerance(vector, radius, x, precision)
        return max(excess, 0.0) / (radius or self.rounding(vector) + TINY)

    def dual(self) -> Gauge:
        return InverseForm(self) if self._axes is None else self._axes.dual()

    def support(self, direction: Array) -> float:
        cheap = self.size <= _DECOMPOSED or isinstance(self.matrix, Diagonal)
        return super().support(direction) if cheap else math.inf

    def project(self, vector: Array, radius: float) -> Array:
        if self.value(vector) <= radius:
            return vector
        if self._axes is not None:
            return self._axes.project(vector, radius)
        top = largest(vector)
        vector, radius = vector / top, radius / top
        if radius > _UNRESOLVED * self.rounding(vector):
            return self._shrunk(vector, radius) * top
        # λ is so large that I + λA would lose its identity, which alone acts on A's null space.
        null = self.solver.null_part(vector)
        if length(null) <= _UNRESOLVED * length(vector):
            null.fill(0.0)  # the error of the solves, which would outweigh a tiny answer
        return (null + self._shrunk(vector - null, radius) if radius else null) * top

    def _shrunk(self, vector: Array, radius: float) -> Array:
        """(I + λA)⁻¹v on the boundary, by Newton's method on 1/√form as in `Axes`."""
        multiplier, nearest = 0.0, vector
        solve: Solve = np.copy
        for _ in range(_MOST_STEPS):
            if multiplier * self.matrix.size < 1:
                image = self.matrix.apply(nearest)
            else:
                image = (vector - nearest) / multiplier  # the same, with less cancellation
            form, turn = dot(nearest, image), solve(image)
            step = (math.sqrt(max(form, 0.0)) / radius - 1) * form / (dot(image, turn) + TINY)
            if step <= math.sqrt(EPS) * multiplier:
                return nearest - step * turn
            multiplier += step
            solve = self.solver.inverse(1.0, multiplier)
            nearest = solve(vector)
        return nearest

    def derivative(self, vector: Array, nearest: Array, radius: float) -> Derivative:
        if self._axes is not None:
            return self._axes.derivative(vector, nearest, radius)
        if radius == 0:
            return Derivative(self.solver.null_part)
        push = (vector - nearest) / radius
        return _tangent(self.solver.inverse(1.0, max(dot(push, nearest / radius), 0.0)), push)


class InverseForm(Gauge):
    """√(vᵀA⁻¹v) for a large A, and infinity outside its range."""

    def __init__(self, form: Form) -> None:
        self._form, self._solver, self.size = form, form.solver, form.size

    def _split(self, vector: Array) -> tuple[float, float]:
        """The norm of the part in A's range, and the share of the vector that lies outside."""
        top = largest(vector) or 1.0
        null = self._solver.null_part(unit := vector / top)
        inside = unit - null
        form = dot(inside, self._solver.inverse(0.0, 1.0)(inside))
        return top * math.sqrt(max(form, 0.0)), length(null) / (length(unit) + TINY)

    def value(self, vector: Array) -> float:
        value, astray = self._split(vector)
        return math.inf if astray > _UNRESOLVED else value

    def rounding(self, x: Array) -> float:
        return self._split(x)[0]

    def excess(self, vector: Array, radius: float, x: Array, precision: float) -> float:
        value, astray = self._split(vector)
        rounding = (precision + ROUNDING_UNITS * EPS) * length(x) / (length(vector) or 1.0)
        return max(value / radius - 1 - rounding, astray - rounding, 0.0)

    def dual(self) -> Form:
        return self._form

    def project(self, vector: Array, radius: float) -> Array:
        # x = Au with u = (A + λI)⁻¹v, whose norm squared is uᵀx; Newton's method as in `Axes`.
        top = largest(vector) or 1.0
        null = self._solver.null_part(vector / top)
        inside, radius, multiplier = vector / top - null, radius / top, 0.0
        for _ in range(_MOST_STEPS):
            solve = self._solver.inverse(multiplier, 1.0)
            u = solve(inside)
            large = multiplier > self._form.matrix.size
            nearest = self._form.matrix.apply(u) if large else inside - multiplier * u
            form, turn = dot(u, nearest), solve(nearest)
            if not multiplier and form <= radius * radius:
                return inside * top if null.any() else vector
            step = (math.sqrt(form) / radius - 1) * form / dot(u, turn)
            if step <= math.sqrt(EPS) * multiplier:
                return (nearest - step * turn) * top
            multiplier += step
        return nearest * top

    def derivative(self, vector: Array, nearest: Array, radius: float) -> Derivative:
        push = (vector - nearest) / radius
        multiplier = dot(push, nearest / radius)
        if multiplier <= ROUNDING_UNITS * EPS * length(push) * length(vector) / radius:
            return Derivative(lambda d: d - self._solver.null_part(d))
        solve = self._solver.inverse(multiplier, 1.0)
        return _tangent(lambda d: d - multiplier * solve(d), push)


def _tangent(shrink: Solve, normal: Array) -> Derivative:
    """`shrink`, the derivative at a fixed multiplier, held orthogonal to `normal`."""
    scaled_normal = shrink(normal)
    weight = dot(normal, scaled_normal) + TINY
    return Derivative(lambda d: shrink(d) - scaled_normal * (dot(scaled_normal, d) / weight))
