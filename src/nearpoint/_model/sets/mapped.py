"""The points x for which Mx + offset lies in a set."""

from __future__ import annotations

import copy
import math
from functools import cached_property

import numpy as np

from nearpoint._linalg.dense import ROUNDING_UNITS, TINY, Array, dot, norm
from nearpoint._linalg.operators import Operator
from nearpoint._linalg.stored import written_out
from nearpoint._model.sets.base import Measure, SimpleSet
from nearpoint._native import blocks
from nearpoint._native.blocks import Block
from nearpoint._native.matrices import row_squares

_LENT = 1e-3  # of a row's norm times the largest entry of x: the least size of its bound
_PROBES = 4  # random products, from which the norms of an operator's rows are estimated


class MappedSet:
    """Mx + offset ∈ `inner`. Without a matrix it is `inner` itself, so one mechanism serves both.

    `offset` is None or has an entry for each row of M.
    """

    def __init__(
        self, inner: SimpleSet, matrix: Operator | None = None, offset: Array | None = None
    ) -> None:
        self.inner, self.matrix, self.offset, self.label = inner, matrix, offset, inner.label

    def image(self, x: Array) -> Array:
        """Mx + offset. It must not be written to."""
        image = self.apply(x)
        return image if self.offset is None else image + self.offset

    def apply(self, vector: Array) -> Array:
        """Mv. It must not be written to."""
        return vector if self.matrix is None else self.matrix.apply(vector)

    def adjoint(self, vector: Array) -> Array:
        """Mᵀv. It must not be written to."""
        return vector if self.matrix is None else self.matrix.adjoint(vector)

    @cached_property
    def row_norms(self) -> Array:
        """The norm of each row of M, or an estimate of the typical one."""
        if self.matrix is None:
            return np.array(1.0)
        if isinstance(array := self.matrix.stored(), np.ndarray):
            return np.sqrt(row_squares(array))
        if array is not None:
            return np.sqrt(np.ravel((array * array).sum(axis=1), order="K").astype(float))
        rng = np.random.default_rng(0)
        images = [self.apply(rng.standard_normal(self.matrix.shape[1])) for _ in range(_PROBES)]
        return np.array(math.sqrt(np.mean(np.square(images))))

    @cached_property
    def scale(self) -> Array:
        """What turns a distance in the image into one in x: each row's own norm under a box."""
        norms = self.row_norms
        typical = math.sqrt(np.mean(norms**2)) or 1.0
        return np.where(norms > 0, norms, typical) if self.inner.separable else np.array(typical)

    def rounding(self, x: Array, precision: float) -> Array | float:
        """The error in each entry of the image from rounding x to `precision`."""
        if self.matrix is None or self.matrix.stored() is None:
            terms = self.row_norms * (norm(x) / math.sqrt(x.size))
        else:
            terms = self.matrix.apply_absolute(np.abs(x))
        return (
            ROUNDING_UNITS
            * precision
            * (terms + (0.0 if self.offset is None else abs(self.offset)))
        )

    def violation(self, x: Array, precision: float, unit: float = 0.0) -> float:
        """How far the image lies outside, relative to the set's own radius or bounds."""
        if self.matrix is None:
            return self.inner.violation(x, precision)
        image = self.image(x)
        gap, noise = image - self.inner.project(image), self.rounding(x, precision)
        if not gap.any():
            return 0.0
        # A bound of zero, or a cone, has no size of its own, so x lends it one.
        lent = self.scale * (np.abs(x).max() + unit / math.sqrt(x.size)) + TINY
        if self.inner.separable:
            sizes = np.maximum(np.abs(image - gap), _LENT * lent)
            return max(float(np.max((np.abs(gap) - noise) / sizes)), 0.0)
        excess = max(norm(gap) - norm(np.broadcast_to(noise, gap.shape).copy()), 0.0)
        if self.inner.diameter == math.inf:
            return excess / (norm(image) + float(lent)) / (_LENT if self.inner.homogeneous else 1)
        return self.inner.violation(image, precision) * excess / norm(gap)

    def holds_exactly(self, x: Array) -> bool:
        """As for a set."""
        return self.inner.holds_exactly(self.image(x))

    def tightened(self, margin: float, precision: float, x: Array) -> MappedSet:
        """As for a set. Bounds on rows move by the rounding of their products too."""
        inner = self.inner.tightened(margin, precision, self.image(x))
        if self.matrix is not None:
            step = self.rounding(x, precision) + margin * _LENT * self.scale * np.abs(x).max()
            inner = inner.narrowed(step)
        twin = copy.copy(self)
        twin.inner = inner
        return twin

    def stepped_inside(self, x: Array, margin: float, precision: float) -> Array:
        """x after a subgradient step into the set, by a margin that survives rounding."""
        image = self.image(x)
        if not self.inner.separable:
            size = min(norm(image), self.inner.diameter / 2) + TINY
            margin += norm(self.rounding(x, precision) + 0 * image) / ROUNDING_UNITS / size
        gap = image - self.tightened(margin, precision, x).inner.project(image)
        normal = self.adjoint(weighted := gap / self.scale**2)
        return x - dot(gap, weighted) / (dot(normal, normal) + TINY) * normal

    def usage(self, x: Array) -> Measure | None:
        """As for a set."""
        return self.inner.usage(self.image(x))

    def as_block(self, most_order: int) -> Block | None:
        """It in the dense solver's form, which a cone has."""
        own = self.inner.as_block(most_order)
        if own is None or own.kind != blocks.CONE or self.matrix is None:
            return None
        matrix = written_out(self.matrix, most_order)
        return None if matrix is None else own._replace(matrix=matrix, first=self.offset)
