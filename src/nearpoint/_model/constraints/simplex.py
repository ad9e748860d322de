"""The simplex, alone or inside a box."""

from __future__ import annotations

import math
from typing import Any, ClassVar

import numpy as np

from nearpoint._linalg.dense import EPS, ROUNDING_UNITS, TINY, Array, dot
from nearpoint._model.constraints.adjoint import (
    AdjointSolution,
    Gradients,
    scale_vjp,
)
from nearpoint._model.constraints.base import BuiltIn
from nearpoint._model.constraints.box import Boxed, BoxSet, knapsack_value
from nearpoint._model.inputs.arrays import (
    checked_number,
)
from nearpoint._model.inputs.roles import Role
from nearpoint._model.inputs.space import Space
from nearpoint._model.rows import Rows
from nearpoint._model.sets.base import EmptyError, Face, Measure, SimpleSet
from nearpoint._model.sets.derivatives import Faces
from nearpoint._model.sets.thresholds import (
    SUM_ROUNDING,
    project_capped_simplex,
    project_simplex,
    project_simplex_rows,
)
from nearpoint._native import blocks
from nearpoint._native.blocks import Block


class Simplex(BuiltIn):
    """x ≥ 0 and Σx = total.

    Parameters
    ----------
    total : float
    name : str, optional

    Examples
    --------
    >>> import nearpoint as npt
    >>> npt.project([1.0, 0.5, -1.0], npt.Simplex()).x
    array([0.75, 0.25, 0.  ])
    """

    __slots__ = ("_total",)
    _file_type = "simplex"
    _roles: ClassVar = {"total": Role.NUMBER}
    _differentiable = True
    _kind = blocks.SIMPLEX
    _places = (None, None, None, "total")
    _reported = "none"

    def __init__(self, total: Any = 1, *, name: str | None = None) -> None:
        self._store({"total": total}, name)

    def _check(self, total: Any) -> None:
        self._total = checked_number(total, (self._label, "total"), least=0)

    def _bind(self, space: Space, label: str) -> SimplexSet:
        return SimplexSet(self._total, space.size, label)

    def _vjp(self, at: AdjointSolution) -> Gradients:
        unit = SimplexSet(1.0, at.space.size, self._label)
        return {"total": scale_vjp(at, 0.0, self._entries("total"), lambda: unit)}


class SimplexSet(SimpleSet):
    """x ≥ 0 and Σx = total."""

    def __init__(self, total: float, size: int, label: str) -> None:
        self.total, self.size, self.label = total, size, label
        self.diameter = math.sqrt(2) * total

    def project(self, point: Array) -> Array:
        if point.min() >= 0 and self._adds_up(point):
            return point.copy()  # a threshold of −1e-18 would turn its zeros into holdings
        return project_simplex(point, self.total) if self.total else np.zeros(point.shape)

    def project_rows(self, points: Array) -> Array:
        nearest = project_simplex_rows(points, self.total) if self.total else np.zeros(points.shape)
        inside = (points.min(axis=1) >= 0) & self._adds_up(points)
        nearest[inside] = points[inside]
        return nearest

    def _adds_up(self, points: Array) -> Array:
        return abs(points.sum(axis=-1) - self.total) <= SUM_ROUNDING * self.total

    def derivative(self, point: Array, nearest: Array) -> Face:
        return _level_face(nearest > 0)

    def derivative_rows(self, points: Array, nearest: Array) -> Faces:
        return Faces(nearest > 0, np.ones((1, self.size)))

    def violation(self, x: Array, precision: float) -> float:
        excess = max(abs(float(x.sum()) - self.total), -float(x.min()))
        scale = self.total or float(np.abs(x).sum()) + TINY
        return max(excess / scale - precision - ROUNDING_UNITS * EPS, 0.0)

    def holds_exactly(self, x: Array) -> bool:
        return bool(x.min() >= 0)

    def merged(self, other: SimpleSet) -> SimpleSet | None:
        return BoxedSimplex(self, other) if isinstance(other, BoxSet) else None

    def as_box_and_rows(self) -> tuple[SimpleSet, Rows]:
        signs = BoxSet(np.array(0.0), np.array(math.inf), self.size, self.label)
        return signs, self.row()

    def as_block(self, most_order: int) -> Block:
        return Block(blocks.SIMPLEX, number=self.total)

    def row(self) -> Rows:
        """The equality Σx = total."""
        level = np.array([self.total])
        return Rows(np.ones((1, self.size)), level, level, self.label, reported="none")

    def usage(self, x: Array) -> Measure:
        return float(x.sum()), self.total, "="

    def support(self, direction: Array) -> float:
        return self.total * float(direction.max())


class BoxedSimplex(Boxed):
    """lower ≤ x ≤ upper and Σx = total, where lower ≥ 0."""

    inner: SimplexSet

    def __init__(self, simplex: SimplexSet, box: BoxSet) -> None:
        super().__init__(simplex, box)
        self.total = total = simplex.total
        self.lower, self.upper = np.asarray(np.maximum(box.lower, 0.0)), box.upper
        if self.upper.min() < 0:
            entry = int(self.upper.argmin())
            raise EmptyError(f"entry {entry} must be at most {self.upper.min():g} yet not negative")
        least, most = (
            float(np.broadcast_to(b, box.size).sum())
            for b in (self.lower, np.minimum(self.upper, 2 * total))
        )
        if least > total * (1 + ROUNDING_UNITS * EPS):
            raise EmptyError(f"the lower bounds add up to {least:.12g}, above the total {total:g}")
        if most < total * (1 - ROUNDING_UNITS * EPS):
            raise EmptyError(f"the upper bounds add up to {most:.12g}, below the total {total:g}")
        self._caps, self._spare = self.upper - self.lower, max(total - least, 0.0)
        self._raised = bool(self.lower.any())

    def project(self, point: Array) -> Array:
        if not self._raised:
            return project_capped_simplex(point, self._caps, self._spare)
        heights = project_capped_simplex(point - self.lower, self._caps, self._spare)
        free = (heights > 0) & (heights < self._caps)
        first = free.argmax(axis=-1, keepdims=True)
        level = np.take_along_axis(point, first, -1) * np.take_along_axis(free, first, -1)
        if (np.abs(level) > self.total).any():
            # A large common offset has rounded the lower bounds away, so take it off first.
            heights = project_capped_simplex(point - level - self.lower, self._caps, self._spare)
        return self._placed(heights)

    def project_rows(self, points: Array) -> Array:
        return self.project(points)

    def _placed(self, heights: Array) -> Array:
        inside = np.minimum(self.lower + heights, self.upper)
        return np.where(heights < self._caps, inside, self.upper)

    def derivative(self, point: Array, nearest: Array) -> Face:
        return _level_face((nearest > self.lower) & (nearest < self.upper))

    def derivative_rows(self, points: Array, nearest: Array) -> Faces:
        return Faces((nearest > self.lower) & (nearest < self.upper), np.ones((1, self.box.size)))

    def as_box_and_rows(self) -> tuple[SimpleSet, Rows]:
        return BoxSet(self.lower, self.upper, self.box.size, self.label), self.inner.row()

    def support(self, direction: Array) -> float:
        base = dot(direction, np.full(direction.size, self.lower))
        return base + knapsack_value(direction, self._caps, self._spare)


def _level_face(moving: Array) -> Face:
    free = np.flatnonzero(moving)
    return Face(free, np.ones(free.size) if free.size else None)
