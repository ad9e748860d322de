"""A strongly convex objective, and the lengths that `tol` is relative to."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nearpoint._linalg.dense import (
    EPS,
    LEAST_SQUARE,
    ROUNDING_UNITS,
    TINY,
    Array,
    dot,
    norm,
    row_dots,
    row_lengths,
)
from nearpoint._linalg.modulus import Curvature
from nearpoint._linalg.operators import CALL_COST, STREAM_COST, Operator
from nearpoint._linalg.stored import Diagonal
from nearpoint._model.functions.base import Function, QuadraticFunction

# `minimize` measures x against the shorter of two distances: to the first guess and to the
# unconstrained minimiser. Either may be zero, so the scale is at least this fraction of the longer,
# or of ‖x‖ if that is less.
_MIN_FRACTION = 1e-3
# ‖x‖ gives no scale at the origin. x counts as the origin below these fractions of those distances.
_ORIGIN_MOVED, _ORIGIN_FREE = 1e-11, 1e-14
_CHUNK = 10_000  # entries worked on at a time, so that they stay in the cache


class Scales(NamedTuple):
    """The sizes, at one point, from which the units of the residuals follow."""

    distance: float  # the distance moved, in the norm of W
    length: float  # the same in the Euclidean norm
    gradient_norm: float  # the Euclidean norm of the objective's gradient


class SquaredDistance(Function):
    """‖x − center‖²."""

    label = "the distance"
    smoothness = 2.0

    def __init__(self, center: Array) -> None:
        self.center = center
        self.quadratic = Diagonal(1.0, center.size)
        self.cost = CALL_COST + 3 * STREAM_COST * center.size

    def evaluate(self, x: Array) -> tuple[float, Array]:
        if x is self.center:
            return 0.0, np.zeros(x.size)  # which takes no memory until it is written to
        gradient, value = np.empty(x.size), 0.0
        for first in range(0, x.size, _CHUNK):
            chunk = slice(first, first + _CHUNK)
            offset = np.subtract(x[chunk], self.center[chunk], out=gradient[chunk])
            value += dot(offset, offset)
            offset += offset
        return value, gradient

    def stiffness(self) -> float:
        return 2.0


class Objective:
    """A function with its curvature and a point to start from.

    For a projection `start` is the point that is projected, where the function is zero.
    """

    def __init__(
        self, function: Function, start: Array, curvature: Curvature, *, projection: bool
    ) -> None:
        self.function, self.start, self.projection = function, start, projection
        self.modulus, self.solve = curvature.modulus, curvature.solve
        self.euclidean = isinstance(function, SquaredDistance)

    @classmethod
    def distance(cls, point: Array, metric: tuple[Operator, Curvature] | None = None) -> Objective:
        """The squared distance to `point`, in a metric or the Euclidean one."""
        if metric is None:
            return cls(SquaredDistance(point), point, _EUCLIDEAN, projection=True)
        function = QuadraticFunction("metric", metric[0], point)
        return cls(function, point, metric[1], projection=True)

    def dual_norm(self, gradient: Array) -> float:
        """The norm of a gradient under W⁻¹, or an upper bound on it."""
        if self.solve is None:
            return norm(gradient) / math.sqrt(self.modulus)
        square = abs(dot(gradient, self.solve(gradient)))
        if square < LEAST_SQUARE and (size := norm(gradient)):
            return size * math.sqrt(abs(dot(gradient / size, self.solve(gradient / size))))
        return math.sqrt(square)

    def step_length(self, gradient: Array) -> float:
        """The Euclidean length of W⁻¹ times a gradient; zero if W is not factorised."""
        return 0.0 if self.solve is None else norm(self.solve(gradient))

    def residual_noise(self, x: Array, residual: Array, shift: float, length: float) -> float:
        """How much of a residual's norm the rounding of the objective's gradient can explain.

        x may be off by `shift`, and x − x0, of about this `length`, by its own rounding. With d²
        the diagonal of W, an error e changes entry i by about dᵢ‖d∘e‖. If W is badly scaled, that
        is tiny in just the entries that would move x far, which the norm of W hides.
        """
        stiffness, matrix = self.function.stiffness(), self.function.quadratic
        noise = (shift + EPS * length) * stiffness
        if not (length and stiffness) or self.solve is None or matrix is None:
            return noise
        scaled_error = noise / math.sqrt(stiffness)  # ‖d∘e‖
        if self.projection:
            root_curvature = math.sqrt(2 * matrix.form_magnitude((x - self.start) / length))
            scaled_error = shift * math.sqrt(stiffness)
            scaled_error += ROUNDING_UNITS * EPS * length * root_curvature
        # A change δ explains r if δᵀ|s| ≥ rᵀs, for the step s = W⁻¹r.
        residual = residual / norm(residual)
        step = self.solve(residual)
        step = step / norm(step)
        bound = scaled_error * math.sqrt(2 * x.size * matrix.form_magnitude(step))
        return min(noise, bound / (abs(dot(residual, step)) + TINY))

    def dual_norms(self, rows: Array) -> Array:
        """`dual_norm` of each row."""
        if self.solve is None:
            return row_lengths(rows) / math.sqrt(self.modulus)
        return np.sqrt(np.abs(row_dots(rows, self.solve(rows))))

    def scales(self, x: Array, value: float, gradient: Array) -> Scales:
        """The scales at x, where the function has this value and gradient."""
        if self.euclidean:
            length = norm(gradient) / 2 if value < LEAST_SQUARE else math.sqrt(value)
            return Scales(math.sqrt(2) * length, length, 2 * length)
        gradient_norm, moved = norm(gradient), norm(x - self.start)
        if self.projection:
            least = math.sqrt(self.modulus) * moved if abs(value) < LEAST_SQUARE else 0.0
            return Scales(least or math.sqrt(2 * abs(value)), moved, gradient_norm)
        size, stiffness = norm(x), max(self.function.stiffness(), self.modulus)
        if self.function.quadratic is not None and self.solve is not None:
            # The start is the origin, so the function is ½xᵀWx + qᵀx with ∇f = Wx + q.
            norm_ratio = math.sqrt(abs(2 * (dot(x, gradient) - value))) / (size + TINY)
        else:
            norm_ratio = math.sqrt(self.modulus)
        size = max(size, self.function.least_size)
        distance = _length_scale(self.dual_norm(gradient), norm_ratio * moved, norm_ratio * size)
        return Scales(
            distance, _length_scale(gradient_norm / stiffness, moved, size), gradient_norm
        )


def _length_scale(free: float, moved: float, size: float) -> float:
    """The scale from the distances to the unconstrained minimiser and the start, and ‖x‖."""
    if size <= _ORIGIN_FREE * free:
        size = free * _ORIGIN_FREE / _ORIGIN_MOVED
    elif max(size, free) <= _ORIGIN_MOVED * moved:
        size = moved
    return float(np.maximum(min(free, moved), _MIN_FRACTION * min(max(free, moved), size)))


_EUCLIDEAN = Curvature(2.0)
