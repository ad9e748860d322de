"""Symmetric matrices with bounded eigenvalues."""

from __future__ import annotations

import math
from typing import Any, ClassVar

import numpy as np
from scipy import linalg

from nearpoint._errors import input_error
from nearpoint._linalg.dense import EPS, ROUNDING_UNITS, TINY, Array, matmul, row_dots, row_lengths
from nearpoint._model.constraints.adjoint import AdjointSolution, Gradients
from nearpoint._model.constraints.base import BuiltIn
from nearpoint._model.inputs.arrays import checked_number, checked_values
from nearpoint._model.inputs.roles import Role
from nearpoint._model.inputs.space import Space
from nearpoint._model.sets.base import Derivative, Measure, SimpleSet


class Semidefinite(BuiltIn):
    """A square 2-D point that is symmetric, with its eigenvalues between the bounds.

    Parameters
    ----------
    lower, upper : float
        Either may be infinite.
    name : str, optional

    Examples
    --------
    >>> import nearpoint as npt
    >>> npt.project([[1.0, 3.0], [3.0, 1.0]], npt.Semidefinite()).x.round(6)
    array([[2., 2.],
           [2., 2.]])
    """

    __slots__ = ("_lower", "_upper")
    _file_type = "semidefinite"
    _roles: ClassVar = {"lower": Role.NUMBER, "upper": Role.NUMBER}
    _differentiable = True
    _may_be_infinite = ("lower", "upper")
    _reported = "none"
    _needs_square = True

    def __init__(self, lower: Any = 0, upper: Any = math.inf, *, name: str | None = None) -> None:
        self._store({"lower": lower, "upper": upper}, name)

    def _check(self, lower: Any, upper: Any) -> None:
        self._lower = _bound(lower, -math.inf, (self._label, "lower"))
        self._upper = _bound(upper, math.inf, (self._label, "upper"))
        if self._lower > self._upper:
            raise input_error(
                "value",
                (self._label, None),
                f": the bounds are crossed: lower is {self._lower:g} and upper is "
                f"{self._upper:g}. Check whether they are swapped.",
            )

    def _bind(self, space: Space, label: str) -> SpectralBox:
        if len(space.shape) != 2 or space.shape[0] != space.shape[1]:
            raise input_error(
                "shape",
                (label, None),
                f"is for a square matrix, but the point has shape {space.shape}. Reshape it to "
                "(n, n).",
            )
        if space.labels is not None and not _same_order(*space.labels):
            raise input_error(
                "labels",
                (label, None),
                "needs the point's rows and columns in one order. Use x0.loc[x0.columns].",
            )
        return SpectralBox(self._lower, self._upper, space.shape[0], label)

    def _vjp(self, at: AdjointSolution) -> Gradients:
        # A bound moves x along vvᵀ for each eigenvector v that the normal pushes against it.
        order, sizes = math.isqrt(at.space.size), row_lengths(at.x)[:, None]
        normals = at.mu / (row_lengths(at.mu)[:, None] + TINY)
        shifted = (at.x + np.where(sizes > 0, sizes, 1.0) * normals).reshape(-1, order, order)
        values, vectors = np.linalg.eigh((shifted + shifted.mT) / 2)
        loads = np.sum(vectors * (at.nu.reshape(shifted.shape) @ vectors), axis=1)
        below, above = values < self._entries("lower"), values > self._entries("upper")
        return {
            "lower": row_dots(loads, 1.0 * below)[:, None],
            "upper": row_dots(loads, 1.0 * above)[:, None],
        }


def _bound(value: Any, open_side: float, what: Any) -> float:
    array = checked_values(value, what, infinite=True).array
    return open_side if array.size == 1 and array == open_side else checked_number(value, what)


def _same_order(rows: Any, columns: Any) -> bool:
    return rows.equals(columns) or set(rows) != set(columns)


class SpectralBox(SimpleSet):
    """The set, on flattened matrices of this order."""

    polyhedral, homogeneous = False, True

    def __init__(self, lower: float, upper: float, order: int, label: str) -> None:
        self.lower, self.upper, self.order, self.label = lower, upper, order, label
        self.diameter = (upper - lower) * math.sqrt(order)
        self._measured: tuple[Array, Array] | None = None
        self._last: tuple[Array, Array, Array] | None = None

    def _symmetric(self, point: Array) -> Array:
        matrix = point.reshape(self.order, self.order)
        return (matrix + matrix.T) / 2

    def spectrum(self, point: Array) -> tuple[Array, Array]:
        """The eigenvalues of its symmetric part, and the eigenvectors in rows."""
        last = self._last  # a derivative is asked for where a projection has just been
        if last is None or not np.array_equal(last[0], point):
            values, vectors = linalg.eigh(self._symmetric(point), driver="evd", check_finite=False)
            last = self._last = point.copy(), values, np.ascontiguousarray(vectors.T)
        return last[1:]

    def _values(self, point: Array) -> Array:
        last = self._measured  # a report follows the certificate at the same point
        if last is None or not np.array_equal(last[0], point):
            values = linalg.eigvalsh(self._symmetric(point), driver="ev", check_finite=False)
            last = self._measured = point.copy(), values
        return last[1]

    def project(self, point: Array) -> Array:
        if not np.isfinite(point).all():
            return np.full(point.size, np.nan)
        values, vectors = self.spectrum(point)
        clipped = values.clip(self.lower, self.upper)
        if (clipped == values).all():
            return self._symmetric(point).ravel()
        # Built from the eigenvalues that are kept, the answer has none of a far point's rounding.
        base = clipped[0] if clipped[self.order // 2] == clipped[0] else 0.0
        kept = vectors[clipped != base]
        nearest = matmul(kept.T * (clipped[clipped != base] - base), kept)
        nearest.ravel()[:: self.order + 1] += base
        return self._symmetric(nearest).ravel()

    def derivative(self, point: Array, nearest: Array) -> Derivative:
        # With X = VᵀΛV, the derivative scales the entries of VHVᵀ by divided differences of the
        # clipped eigenvalues. They are 1 among the eigenvalues that are not clipped, and 0 among
        # those clipped to one bound. So only the rows outside the largest such group are needed.
        values, vectors = self.spectrum(point)
        clipped = values.clip(self.lower, self.upper)
        groups = (values > self.lower).astype(int) + (values >= self.upper)
        largest = int(np.bincount(groups).argmax())
        rows, constant = groups != largest, float(largest == 1)
        same = groups[rows, None] == groups
        gaps = np.where(same, 1.0, values[rows, None] - values)
        ratios = np.where(same, groups[rows, None] == 1, (clipped[rows, None] - clipped) / gaps)
        weights, chosen = (ratios - constant) * np.where(rows, 0.5, 1.0), vectors[rows]

        def product(vector: Array) -> Array:
            matrix = self._symmetric(vector)
            half = matmul(
                chosen.T, matmul(weights * matmul(matmul(chosen, matrix), vectors.T), vectors)
            )
            return (half + half.T + constant * matrix).ravel()

        return Derivative(product)

    def violation(self, x: Array, precision: float) -> float:
        if not np.isfinite(x).all():
            return math.inf
        values = self._values(x)
        size = max(-values[0], values[-1]) + TINY
        noise = ROUNDING_UNITS * precision * math.sqrt(self.order) * size
        worst = (2 * np.abs(x - self._symmetric(x).ravel()).max() - noise) / size
        for excess, bound in (
            (self.lower - values[0], self.lower),
            (values[-1] - self.upper, self.upper),
        ):
            if excess > noise:
                worst = max(worst, (excess - noise) / (abs(bound) or size))
        return max(float(worst), 0.0)

    def holds_exactly(self, x: Array) -> bool:
        values = self._values(x)
        room = self.order * EPS * max(-values[0], values[-1])
        inside = self.lower + room <= values[0] and values[-1] <= self.upper - room
        return bool(inside or self.lower == self.upper)

    def tightened(self, margin: float, precision: float, x: Array) -> SpectralBox:
        size = float(np.abs(self._values(x)).max())
        step = (margin + 4 * self.order * precision) * size
        step = min(step, (self.upper - self.lower) / 2)
        return SpectralBox(self.lower + step, self.upper - step, self.order, self.label)

    def usage(self, x: Array) -> Measure | None:
        least, most = self._values(x)[[0, -1]].tolist()
        if self.upper - most < least - self.lower:
            return most, self.upper, "≤"
        return (least, self.lower, "≥") if self.lower > -math.inf else None

    def support(self, direction: Array) -> float:
        if self.diameter == math.inf:
            return math.inf
        values = self._values(direction)
        return float(values @ np.where(values > 0, self.upper, self.lower))
