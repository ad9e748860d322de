"""Splitting the normal of an intersection of sets into one normal for each set.

Results give no multiplier for a set. But if r is normal to the intersection at x, then x is the
projection of x + r, and the dual variables of that projection are the sets' normals. They are found
by Dykstra's method with Nesterov's momentum (Chambolle and Pock 2015), for all rows together.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nearpoint._linalg.dense import EPS, Array, row_dots, row_lengths
from nearpoint._linalg.operators import Operator
from nearpoint._model.sets.base import SimpleSet

_MOST_STEPS = 50_000
_POWER_STEPS, _POWER_MARGIN = 30, 1.2  # for an upper estimate of ‖M‖²
_ROUNDING = 32 * EPS
_USABLE = 1e-6  # the relative error that is accepted after the last step


class Image(NamedTuple):
    """Mx + offset lies in a set. Without a matrix, x itself does.

    `guess` is near its normal in each row, if the solver has left that.
    """

    convex_set: SimpleSet
    matrix: Operator | None = None
    offset: Array | float = 0.0
    guess: Array | None = None

    def apply(self, vectors: Array) -> Array:
        """M v for each row."""
        return vectors if self.matrix is None else self.matrix.apply_rows(vectors)

    def adjoint(self, vectors: Array) -> Array:
        """Mᵀ v for each row."""
        return vectors if self.matrix is None else self.matrix.adjoint_rows(vectors)

    def rank(self) -> tuple[bool, bool]:
        """Lowest for the set whose normal is best taken as what the others leave."""
        return self.guess is not None, not self.convex_set.separable

    def squared_norm(self) -> float:
        """A little more than ‖M‖², or 1 in place of zero."""
        if self.matrix is None:
            return 1.0
        vector = np.random.default_rng(0).standard_normal((1, self.matrix.shape[1]))
        for _ in range(_POWER_STEPS):
            vector = self.matrix.normal(vector / (row_lengths(vector).item() or 1.0))
        return _POWER_MARGIN * row_lengths(vector).item() or 1.0


class Normal(NamedTuple):
    """A set's normal in each row, as scale·(z − P(z))."""

    shifted: Array  # z
    nearest: Array  # P(z)
    scale: float = 1.0

    @property
    def vectors(self) -> Array:
        """The normals."""
        return self.scale * (self.shifted - self.nearest)


def split_normals(
    images: Sequence[Image], x: Array, shifted: Array, unit: float, tol: float
) -> list[Normal] | None:
    """The normal of each set, where x is the projection of `shifted` onto them all.

    The guesses are `unit` times too large. None if the iteration does not converge.
    """
    # One set that has no matrix is projected onto exactly in each step.
    plain = [index for index, image in enumerate(images) if image.matrix is None]
    exact = min(plain, key=lambda index: images[index].rank(), default=None)
    others = [image for index, image in enumerate(images) if index != exact]
    steps = [1 / (len(others) * image.squared_norm()) for image in others]
    duals = ahead = [
        np.zeros_like(i.apply(x)) if i.guess is None else i.guess / unit for i in others
    ]
    distance, rounding = row_lengths(shifted - x), _ROUNDING * row_lengths(shifted)
    age = np.zeros((len(x), 1))
    for count in range(_MOST_STEPS + 1):
        rest = shifted - sum(image.adjoint(dual) for image, dual in zip(others, ahead, strict=True))
        primal = rest if exact is None else images[exact].convex_set.project_rows(rest)
        normals, errors, slopes = [], np.zeros(len(x)), np.zeros(len(x))
        for image, step, start, last in zip(others, steps, ahead, duals, strict=True):
            z = start / step + image.apply(primal) + image.offset
            normals.append(normal := Normal(z, image.convex_set.project_rows(z), step))
            change = normal.vectors - start
            errors += np.maximum(
                row_lengths(change) / math.sqrt(step)
                - _ROUNDING * math.sqrt(step) * row_lengths(z),
                0.0,
            )
            slopes += row_dots(change, normal.vectors - last) / step
        if np.all(errors <= (tol if count < _MOST_STEPS else _USABLE) * distance + rounding):
            if exact is not None:
                normals.insert(exact, Normal(rest, primal))
            return normals
        # The momentum starts again wherever it has carried the iterate too far.
        age = np.where(slopes[:, None] < 0, 0.0, age + 1)
        previous, duals = duals, [normal.vectors for normal in normals]
        ahead = [
            new + age / (age + 3) * (new - old) for new, old in zip(duals, previous, strict=True)
        ]
    return None
