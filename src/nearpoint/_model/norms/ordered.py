"""The dual of the ordered weighted l1 norm, whose ball is a signed permutahedron."""

import numpy as np
from scipy.optimize import isotonic_regression

from nearpoint._linalg.dense import Array
from nearpoint._model.norms.base import length
from nearpoint._model.norms.converted import Source
from nearpoint._model.sets.base import Derivative

_FAR = 1e3  # times the largest weight, past which subtracting the weights loses digits that matter


class OrderedDual(Source):
    """The largest over k of (sum of the k largest magnitudes) / (sum of the first k weights).

    By Moreau's identity its projection is v less the proximal point of the ordered weighted l1
    norm, and that is an isotonic regression of the sorted magnitudes less the weights.
    """

    def __init__(self, weights: Array) -> None:
        self.weights, self.size = weights, weights.size
        self._totals = weights.cumsum()
        self.circumradius = length(weights)
        # The primal ball's vertices have k entries of size 1 / (sum of the first k weights).
        self.dual_circumradius = float(np.max(np.sqrt(np.arange(1, self.size + 1)) / self._totals))

    def value(self, vector: Array) -> float:
        # Summing differences from the weights keeps the rounding of a long sum out of the ratio.
        sizes = _descending(vector)
        rough = float(np.max(sizes.cumsum() / self._totals))
        return rough + float(np.max((sizes - rough * self.weights).cumsum() / self._totals))

    def dual_value(self, vector: Array) -> float:
        return float(np.sum(_descending(vector) * self.weights))

    def _blocks(self, vector: Array, radius: float) -> tuple[Array, Array, Array]:
        """The entries that move, largest first, and the starts and lengths of the pooled runs."""
        sizes = np.abs(vector)
        order = np.argsort(sizes)[::-1]
        fit = isotonic_regression(sizes[order] - radius * self.weights, increasing=False)
        edges = fit.blocks[: np.count_nonzero(fit.x[fit.blocks[:-1]] > 0) + 1]
        return order[: edges[-1]], edges[:-1], np.diff(edges)

    def project(self, vector: Array, radius: float) -> Array:
        moving, starts, counts = self._blocks(vector, radius)
        if not moving.size:
            return vector
        # Each run keeps its differences and takes its weights' mean. Measuring from the run's
        # first entry keeps a large offset from rounding the weights away.
        sizes = np.abs(vector[moving])
        sizes -= np.repeat(sizes[starts], counts)
        sizes += _run_means(radius * self.weights[: moving.size] - sizes, starts, counts)
        nearest = vector.copy()
        nearest[moving] = np.copysign(np.maximum(sizes, 0.0), vector[moving])
        if np.abs(vector[moving[0]]) > _FAR * radius * self.weights[0]:
            # Rounding may have pooled the wrong runs, and left the point outside.
            return self.project(nearest, radius)
        return nearest

    def derivative(self, vector: Array, nearest: Array, radius: float) -> Derivative:
        moving, starts, counts = self._blocks(vector, radius)
        signs = np.sign(vector[moving])

        def product(direction: Array) -> Array:
            image = direction.copy()
            if moving.size:
                image[moving] -= signs * _run_means(signs * direction[moving], starts, counts)
            return image

        return Derivative(product)


def _descending(vector: Array) -> Array:
    return np.sort(np.abs(vector))[::-1]


def _run_means(values: Array, starts: Array, counts: Array) -> Array:
    return np.repeat(np.add.reduceat(values, starts) / counts, counts)
