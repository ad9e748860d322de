"""Polyhedral sets that CVXPY's atoms describe, and that have no public class."""

import math

import numpy as np
from scipy.optimize import isotonic_regression

from nearpoint._linalg.dense import EPS, Array, dot
from nearpoint._model.constraints.base import Constraint
from nearpoint._model.inputs.space import Space
from nearpoint._model.sets.base import Derivative, Face, Measure, SimpleSet


class Polyhedron(Constraint, SimpleSet):
    """A constraint that is its own set of flat vectors."""

    def _bind(self, space: Space, label: str) -> SimpleSet:
        self.label = label
        return self


class WeightedL1(Polyhedron):
    """Σ weightsᵢ|xᵢ − centerᵢ| ≤ radius. An entry of weight zero is free."""

    def __init__(self, weights: Array, center: Array, radius: float, name: str) -> None:
        super().__init__(name=name)
        self.weights, self.center, self.radius = weights, center, radius
        self._used = np.flatnonzero(weights)
        self.diameter = 2 * radius / weights.min() if weights.all() else math.inf

    def project(self, point: Array) -> Array:
        # Each |xᵢ − centerᵢ| falls by θ·weightᵢ, or to zero.
        offsets = point - self.center
        sizes, weights = np.abs(offsets[self._used]), self.weights[self._used]
        order = np.argsort(-sizes / weights)
        # θ if exactly the first k entries stay; the true θ is the largest of these.
        excess = np.cumsum((weights * sizes)[order]) - self.radius
        cuts = self.weights * max((excess / np.cumsum(weights[order] ** 2)).max(), 0.0)
        return np.where(np.abs(offsets) < cuts, self.center, point - np.sign(offsets) * cuts)

    def derivative(self, point: Array, nearest: Array) -> Derivative:
        if np.array_equal(point, nearest):
            return Face()
        free = np.flatnonzero((nearest != self.center) | (self.weights == 0))
        return Face(free, (self.weights * np.sign(nearest - self.center))[free])

    def usage(self, x: Array) -> Measure:
        return dot(self.weights, np.abs(x - self.center)), self.radius, "≤"


class PositivePart(Polyhedron):
    """Σ max(uᵢ, 0) ≤ limit. With no limit, Σ max(uᵢ, 0) ≤ −t for the point (u, t)."""

    def __init__(self, limit: float | None, name: str) -> None:
        super().__init__(name=name)
        self.limit = limit

    def project(self, point: Array) -> Array:
        # Each positive entry falls by θ, or to zero. θ is found as for a simplex, in which t stays.
        if self.limit is None:
            sums = np.cumsum(np.r_[point[-1], -np.sort(-point[:-1])])
        else:
            sums = np.cumsum(-np.sort(-point)) - self.limit
        cut = max((sums / np.arange(1, point.size + 1)).max(), 0.0)
        nearest = point - np.clip(point, 0.0, cut)
        if self.limit is None:
            nearest[-1] = point[-1] - cut
        return nearest

    def derivative(self, point: Array, nearest: Array) -> Derivative:
        if np.array_equal(point, nearest):
            return Face()
        lowered, kept = nearest > 0, point < 0
        lowered[-1] |= self.limit is None
        free = np.flatnonzero(lowered | kept)
        return Face(free, lowered[free].astype(float))


class SumOfLargest(Polyhedron):
    """The cone in which the `count` largest entries sum to at most zero, for any count > 1."""

    def __init__(self, count: float, name: str) -> None:
        super().__init__(name=name)
        self.count = count

    def _solved(self, point: Array) -> tuple[Array, Array, Array, Array] | None:
        """The decreasing order, the answer in it, and its runs of ties with their mean weights.

        The answer is the decreasing regression of the sorted point less θ·weights. Its weighted sum
        is convex and piecewise linear in θ, so Newton's method rises to the root in a few steps.
        """
        order = np.argsort(-point)
        values, weights = point[order], np.clip(self.count - np.arange(point.size), 0.0, 1.0)
        if dot(weights, values) <= 0:
            return None
        cut = dot(weights, values) / dot(weights, weights)
        while True:
            fit = isotonic_regression(values - cut * weights, increasing=False)
            lengths = np.diff(fit.blocks)
            means = np.add.reduceat(weights, fit.blocks[:-1]) / lengths
            step = dot(weights, fit.x) / dot(lengths * means, means)
            if not step > 4 * EPS * cut:
                return order, fit.x, fit.blocks, means
            cut += step

    def project(self, point: Array) -> Array:
        nearest = point.copy()
        if (solved := self._solved(point)) is not None:
            nearest[solved[0]] = solved[1]
        return nearest

    def derivative(self, point: Array, nearest: Array) -> Derivative:
        if (solved := self._solved(point)) is None:
            return Face()
        order, _, blocks, means = solved
        lengths = np.diff(blocks)
        normal = np.repeat(means, lengths)

        def product(vector: Array) -> Array:
            tied = np.repeat(np.add.reduceat(vector[order], blocks[:-1]) / lengths, lengths)
            image = np.empty_like(vector)
            image[order] = tied - normal * (dot(normal, tied) / dot(normal, normal))
            return image

        return Derivative(product)
