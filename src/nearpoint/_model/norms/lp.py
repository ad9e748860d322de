"""The lp norms."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import accumulate

import numpy as np
from scipy.linalg import blas

from nearpoint._linalg.dense import TINY, Array, row_dots
from nearpoint._linalg.stored import Diagonal
from nearpoint._model.norms.base import Gauge, largest, length, row_norms, unmoved
from nearpoint._model.norms.powers import onto_unit_sphere
from nearpoint._model.sets.base import Face
from nearpoint._model.sets.derivatives import Faces
from nearpoint._model.sets.thresholds import BLOCK, project_l1, project_simplex_rows, with_signs

_MOST_BEND = 1e100  # as good as fixing an entry, yet safe to multiply


def lp(p: float, size: int) -> Lp:
    """The p-norm of vectors with `size` entries."""
    return {1.0: L1, 2.0: L2, math.inf: LInfinity}.get(p, Lp)(p, size)


def conjugate(p: float) -> float:
    """The q with 1/p + 1/q = 1."""
    return math.inf if p == 1 else 1.0 if p == math.inf else p / (p - 1)


class Lp(Gauge):
    """(Σ|vᵢ|ᵖ)^(1/p)."""

    def __init__(self, p: float, size: int) -> None:
        self.p, self.size = p, size
        self.circumradius = size ** max(1 / 2 - 1 / p, 0.0)

    def value(self, vector: Array) -> float:
        return float(row_norms(vector, self.p))

    def dual(self) -> Lp:
        return lp(conjugate(self.p), self.size)

    def project(self, vector: Array, radius: float) -> Array:
        if self.value(vector) <= radius:
            return vector
        return self._project_outside(vector[None], radius)[0]

    def project_rows(self, rows: Array, radius: float) -> Array:
        outside = row_norms(rows, self.p) > radius
        if outside.all():
            return self._project_outside(rows, radius)
        nearest = rows.copy()
        if outside.any():
            nearest[outside] = self._project_outside(rows[outside], radius)
        return nearest

    def _project_outside(self, rows: Array, radius: float) -> Array:
        return np.copysign(radius * onto_unit_sphere(np.abs(rows), radius, self.p), rows)

    def _boundary(self, rows: Array, nearest: Array, radius: float) -> tuple[Array, Array, Array]:
        """The entries that move, the normal and the curvature, along the last axis."""
        # v − x = t·n with nᵢ = ±|xᵢ/r|^(p−1), so the curvature is (p − 1)(vᵢ − xᵢ)/xᵢ.
        sizes = np.abs(nearest) / radius
        free = (sizes > TINY) | (self.p > 2)
        normal = free * (sizes / (sizes.max(axis=-1, keepdims=True) + TINY)) ** (self.p - 1)
        # One t for all entries: a difference vᵢ − xᵢ alone may be lost to rounding.
        pushes = row_dots(np.abs(rows - nearest) / radius, normal)
        distance = (pushes / (row_dots(normal, normal) + TINY))[..., None]
        with np.errstate(over="ignore"):
            set_curvature = (self.p - 1) * distance * (normal / np.maximum(sizes, TINY))
        return free, np.sign(nearest) * normal, np.minimum(set_curvature, _MOST_BEND)

    def derivative(self, vector: Array, nearest: Array, radius: float) -> Face:
        free, normal, set_curvature = self._boundary(vector, nearest, radius)
        if free.all():
            return Face(None, normal, set_curvature)
        return Face(np.flatnonzero(free), normal[free], set_curvature[free])

    def derivative_rows(self, rows: Array, nearest: Array, radius: float) -> Faces:
        (free, normal, set_curvature), inside = (
            self._boundary(rows, nearest, radius),
            unmoved(rows, nearest),
        )
        return Faces(free | inside, normal * ~inside, set_curvature)


class L1(Lp):
    """Σ|vᵢ|. Its projection lowers the magnitudes onto a simplex."""

    def value(self, vector: Array) -> float:
        return math.fsum(_block_sums(vector))

    def project(self, vector: Array, radius: float) -> Array:
        # A point outside usually shows it within the first blocks.
        outside = any(partial > radius for partial in accumulate(_block_sums(vector)))
        return project_l1(vector, radius) if outside else vector

    def _project_outside(self, rows: Array, radius: float) -> Array:
        return with_signs(project_simplex_rows(np.abs(rows), radius), rows)

    def derivative(self, vector: Array, nearest: Array, radius: float) -> Face:
        free = np.flatnonzero(nearest)
        return Face(free, np.sign(nearest[free]) if free.size else None)

    def derivative_rows(self, rows: Array, nearest: Array, radius: float) -> Faces:
        inside = unmoved(rows, nearest)
        return Faces((nearest != 0) | inside, np.sign(nearest) * ~inside)


def _block_sums(vector: Array) -> Iterator[float]:
    for start in range(0, vector.size, BLOCK):
        yield blas.dasum(vector[start : start + BLOCK])


class L2(Lp):
    """The Euclidean norm."""

    def __init__(self, p: float, size: int) -> None:
        super().__init__(p, size)
        self.matrix = Diagonal(1.0, size)

    def value(self, vector: Array) -> float:
        return length(vector)

    def project(self, vector: Array, radius: float) -> Array:
        size = length(vector)
        if size <= radius:
            return vector
        nearest = vector / size
        nearest *= radius
        return nearest

    def _project_outside(self, rows: Array, radius: float) -> Array:
        return rows / row_norms(rows, 2)[:, None] * radius

    def derivative(self, vector: Array, nearest: Array, radius: float) -> Face:
        size = length(vector)
        return Face(None, vector / size, min(max(size / radius - 1, 0.0), _MOST_BEND))

    def derivative_rows(self, rows: Array, nearest: Array, radius: float) -> Faces:
        sizes = row_norms(rows, 2)[:, None]
        normals = rows / np.where(unmoved(rows, nearest), math.inf, sizes)
        return Faces(np.ones(sizes.shape), normals, np.clip(sizes / radius - 1, 0.0, _MOST_BEND))


class LInfinity(Lp):
    """max |vᵢ|."""

    def value(self, vector: Array) -> float:
        return largest(vector)

    def _project_outside(self, rows: Array, radius: float) -> Array:
        return rows.clip(-radius, radius)

    def derivative(self, vector: Array, nearest: Array, radius: float) -> Face:
        return Face(np.flatnonzero(np.abs(vector) <= radius))

    def derivative_rows(self, rows: Array, nearest: Array, radius: float) -> Faces:
        return Faces(np.abs(rows) <= radius)
