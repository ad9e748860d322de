"""The second-order cone."""

from __future__ import annotations

import math
from typing import Any, ClassVar

import numpy as np
from scipy.linalg import blas

from nearpoint._linalg.dense import (
    EPS,
    ROUNDING_UNITS,
    TINY,
    Array,
    dot,
    norm,
    row_dots,
    row_lengths,
)
from nearpoint._model.constraints.adjoint import AdjointSolution, Gradients
from nearpoint._model.constraints.base import BuiltIn
from nearpoint._model.inputs.arrays import checked_number
from nearpoint._model.inputs.roles import Role
from nearpoint._model.inputs.space import Space
from nearpoint._model.sets.base import Derivative, Face, Measure, SimpleSet
from nearpoint._native import blocks
from nearpoint._native.blocks import Block


class SecondOrderCone(BuiltIn):
    """‖x[:-1]‖ ≤ slope · x[-1], for the flattened point.

    For a cone on some of the entries, or on any affine function of x, put it in a `Preimage`.

    Parameters
    ----------
    slope : float
        Such as a coefficient of friction. With slope 0 the cone is the ray x[:-1] = 0, x[-1] ≥ 0.
    name : str, optional

    Examples
    --------
    >>> import nearpoint as npt
    >>> npt.project([3.0, 4.0, 1.0], npt.SecondOrderCone()).x.round(6)
    array([1.8, 2.4, 3. ])
    """

    __slots__ = ("_slope",)
    _file_type = "second_order_cone"
    _roles: ClassVar = {"slope": Role.NUMBER}
    _differentiable = True
    _kind = blocks.CONE
    _places = (None, None, None, "slope")
    _reported = "none"

    def __init__(self, slope: Any = 1, *, name: str | None = None) -> None:
        self._store({"slope": slope}, name)

    def _check(self, slope: Any) -> None:
        self._slope = checked_number(slope, (self._label, "slope"), least=0)

    def _bind(self, space: Space, label: str) -> ConeSet:
        return ConeSet(self._slope, label)

    def _vjp(self, at: AdjointSolution) -> Gradients:
        # For h = ‖x[:-1]‖ − slope·x[-1], the first entries of n are μe and those of f hold νe.
        mu = row_lengths(at.mu[:, :-1])
        nu = row_dots(at.nu[:, :-1], at.mu[:, :-1] / (mu[:, None] + TINY))
        return {"slope": (mu * at.u[:, -1] + nu * at.x[:, -1])[:, None]}


def _length(vector: Array) -> float:
    """The Euclidean norm, even if its square overflows."""
    return blas.dnrm2(vector) if (length := norm(vector)) == math.inf else length


class ConeSet(SimpleSet):
    """‖u‖ ≤ slope·t and t ≥ 0, for x = (u, t)."""

    homogeneous = True

    def __init__(self, slope: float, label: str) -> None:
        self.slope, self.label = slope, label
        self._cosine, self._sine = 1 / math.hypot(1, slope), slope / math.hypot(1, slope)

    def _split(self, point: Array) -> tuple[float, float, float]:
        """‖u‖, and the point's coordinates along the nearest ray of the boundary and across it."""
        length, height = _length(point[:-1]), float(point[-1])
        along = self._sine * length + self._cosine * height
        return length, along, self._cosine * length - self._sine * height

    def project(self, point: Array) -> Array:
        length, along, across = self._split(point)
        if across <= 0 <= point[-1]:
            return point.copy()
        if along <= 0:
            return np.zeros(point.size)
        nearest = point * (self._sine * along / length)
        nearest[-1] = self._cosine * along
        return nearest

    def derivative(self, point: Array, nearest: Array) -> Derivative:
        length, along, across = self._split(point)
        if along <= 0:
            return Face(np.zeros(0, dtype=int))
        if not self.slope:
            return Face(np.array([point.size - 1]))
        if across <= 0:
            return Face()
        direction, shrink = point[:-1] / length, self._sine * along / length
        ray = np.append(self._sine * direction, self._cosine)

        def product(vector: Array) -> Array:
            # The ray is kept, the normal is removed, and what is across both shrinks.
            image = dot(ray, vector) * ray
            image[:-1] += shrink * (vector[:-1] - dot(direction, vector[:-1]) * direction)
            return image

        return Derivative(product)

    def violation(self, x: Array, precision: float) -> float:
        size = _length(x) + TINY
        return max(_length(x - self.project(x)) / size - ROUNDING_UNITS * precision, 0.0)

    def holds_exactly(self, x: Array) -> bool:
        return bool(x[-1] >= 0 and norm(x[:-1]) * (1 + ROUNDING_UNITS * EPS) <= self.slope * x[-1])

    def tightened(self, margin: float, precision: float, x: Array) -> ConeSet:
        return ConeSet(self.slope * (1 - margin - 4 * ROUNDING_UNITS * precision), self.label)

    def usage(self, x: Array) -> Measure:
        return norm(x[:-1]), self.slope * float(x[-1]), "≤"

    def as_block(self, most_order: int) -> Block | None:
        return Block(blocks.CONE, number=self.slope) if self.slope else None
