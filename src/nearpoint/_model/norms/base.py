"""What a ball asks of its norm."""

from __future__ import annotations

import math

import numpy as np

from nearpoint._linalg.dense import EPS, ROUNDING_UNITS, Array, dot
from nearpoint._linalg.operators import Operator
from nearpoint._model.sets.base import Derivative
from nearpoint._model.sets.derivatives import Derivatives

# A sum of squares between these has neither overflowed nor lost digits to underflow.
_SAFE_SQUARES = (1e-280, 1e280)


class Gauge:
    """A norm P of flat float64 vectors. A radius is positive if P is `definite`.

    No method writes to its arguments.
    """

    size: int  # entries of a vector
    spread = 1.0  # the most that changing signs of entries can multiply P by
    known = True  # whether `value` is a formula, and not a search through the user's projection
    definite = True  # whether P is zero at the origin only
    circumradius = math.inf  # an upper bound on ‖v‖₂ where P(v) ≤ 1
    matrix: Operator | None = None  # A, when P(v)² = vᵀAv

    def value(self, vector: Array) -> float:
        """P(v)."""
        raise NotImplementedError

    def dual(self) -> Gauge:
        """The dual norm."""
        raise NotImplementedError

    def support(self, direction: Array) -> float:
        """The dual norm of `direction` if it comes cheaply, and infinity otherwise."""
        dual = self.dual()
        return dual.value(direction) if dual.known else math.inf

    def project(self, vector: Array, radius: float) -> Array:
        """The nearest point with P ≤ radius: a new array, or `vector` itself if it is inside."""
        raise NotImplementedError

    def project_near(self, vector: Array, radius: float, guess: Array) -> Array:
        """`project`, given a guess at the answer."""
        return self.project(vector, radius)

    def project_rows(self, rows: Array, radius: float) -> Array:
        """`project` for each row, as a new array."""
        return np.array([self.project(row, radius) for row in rows]).reshape(rows.shape)

    def derivative(self, vector: Array, nearest: Array, radius: float) -> Derivative | None:
        """The derivative of `project` at a vector outside the ball; None if there is no formula."""
        stack = self.derivative_rows(vector[None], nearest[None], radius)
        if stack is None:
            return None
        return Derivative(lambda direction: stack.apply(stack.trim(direction[None, None]))[0, 0])

    def derivative_rows(self, rows: Array, nearest: Array, radius: float) -> Derivatives | None:
        """The same at each row, inside the ball or not; None if there is no formula for many."""
        return None

    def excess(self, vector: Array, radius: float, x: Array, precision: float) -> float:
        """P(v)/radius − 1 or 0, less what rounding x = center + v to `precision` could cause."""
        excess = self.value(vector) - radius
        if excess <= ROUNDING_UNITS * EPS * radius:
            return 0.0
        return max(excess - self.rounding_tolerance(vector, radius, x, precision), 0.0) / (
            radius or excess
        )

    def rounding_tolerance(self, vector: Array, radius: float, x: Array, precision: float) -> float:
        """The error in P(v) near the boundary, from computing it and from rounding x."""
        return (precision + ROUNDING_UNITS * EPS) * self.rounding(x)

    def rounding(self, x: Array) -> float:
        """A bound on P(e) where |eᵢ| ≤ |xᵢ|."""
        return self.spread * self.value(x)

    def by_bisection(self) -> Gauge:
        """The same norm, projected by the paper's bisection if it is projected by duality."""
        return self


def unmoved(rows: Array, nearest: Array) -> Array:
    """Whether each row is its own projection, as a column."""
    return (rows == nearest).all(axis=-1, keepdims=True)


def largest(vector: Array) -> float:
    """‖v‖∞, without a temporary."""
    return max(float(vector.max()), -float(vector.min()))


def length(vector: Array) -> float:
    """‖v‖₂ at any scale."""
    square = dot(vector, vector)
    if _SAFE_SQUARES[0] < square < _SAFE_SQUARES[1]:
        return math.sqrt(square)
    top = largest(vector)
    if top in (0, math.inf):
        return top
    scaled = vector / top
    return top * math.sqrt(dot(scaled, scaled))


def row_norms(rows: Array, p: float) -> Array:
    """The p-norms along the last axis, at any scale."""
    if p == 2:
        squares = np.einsum("...i,...i->...", rows, rows)
        if squares.size and _SAFE_SQUARES[0] < squares.min() and squares.max() < _SAFE_SQUARES[1]:
            return np.sqrt(squares)
    sizes = np.abs(rows)
    if p == 1:
        return sizes.sum(axis=-1)
    tops = sizes.max(axis=-1)
    if p == math.inf:
        return tops
    sizes /= np.where(tops > 0, tops, 1.0)[..., None]
    sizes **= p
    return tops * sizes.sum(axis=-1) ** (1 / p)
