"""The shape, type and labels of the point, and how other inputs are laid out to match."""

from __future__ import annotations

import math
import sys
from typing import TYPE_CHECKING, Any

import numpy as np

from nearpoint._errors import What, input_error, named
from nearpoint._linalg.dense import Array
from nearpoint._linalg.finite import require_finite
from nearpoint._linalg.operators import Operator
from nearpoint._model.inputs.arrays import Labels, Values, labels_of, per_row_hint, real_array
from nearpoint._model.inputs.labels import Dimensions, by_dimension, identical, positions

if TYPE_CHECKING:
    from nearpoint._model.inputs.matrices import Matrix

_FLOAT64 = np.dtype(np.float64)


class Space:
    """The point's shape, type and labels. Solvers see only flat float64 vectors of `size`."""

    def __init__(
        self, shape: tuple[int, ...], dtype: np.dtype[Any] = _FLOAT64, labels: Labels | None = None
    ) -> None:
        self.shape, self.dtype = shape, dtype
        self._axes = labels  # what other inputs are matched to
        self.labels = None if isinstance(labels, Dimensions) else labels  # what x comes back with
        self.size = math.prod(shape)
        self.name: Any = None  # of a Series; it plays no part in the layout
        self._first_labelled: tuple[Labels, What] | None = None

    @classmethod
    def of(cls, point: Any, what: What = "x0") -> tuple[Space, Array]:
        """The space of the user's point, and the point as a flat vector not to be written to."""
        array = real_array(point, what)
        if array.size == 0:
            raise input_error("shape", what, "is empty. It needs at least one entry.")
        require_finite(array, what)
        space = cls(array.shape, result_type(array), labels_of(point))
        if space.labels is not None and array.ndim == 1:
            space.name = point.name
        return space, np.ascontiguousarray(array, dtype=np.float64).ravel()

    def same_as(self, other: Space) -> bool:
        """Whether constraints laid out for `other` fit here too."""
        if self.shape != other.shape or self.dtype != other.dtype:
            return False
        if self._axes is None or other._axes is None:
            return self._axes is other._axes
        if getattr(self._axes, "names", None) != getattr(other._axes, "names", None):
            return False
        return all(map(identical, self._axes, other._axes))

    def restore(self, x: Array) -> Any:
        """A flat vector in the user's shape, type and labels."""
        array = x.astype(self.dtype, copy=False).reshape(self.shape)
        if self.labels is None:
            return array
        pandas = sys.modules["pandas"]
        if array.ndim == 1:
            return pandas.Series(array, *self.labels, name=self.name)
        return pandas.DataFrame(array, *self.labels)

    def restore_rows(self, points: Array, index: Any) -> Any:
        """The same for one vector in each row, where the rows have these labels."""
        array = points.reshape(len(points), *self.shape)
        if self.labels is None:
            return array
        return sys.modules["pandas"].DataFrame(array, index, self.labels[0])

    def vector(self, values: Values) -> Array:
        """An input with one entry per entry of the point, flat. A number stays 0-d."""
        array = values.array
        if array.ndim == 0:
            return array
        if values.labels is not None:
            array = self._aligned(array, values.labels, values.what)
        if array.shape == self.shape or array.shape == (self.size,):
            return array.ravel()
        lengths = zip(array.shape, self.shape, strict=False)
        if array.ndim != len(self.shape) or any(have not in (1, want) for have, want in lengths):
            raise input_error(
                "shape",
                values.what,
                f"has shape {array.shape}, but the point has shape {self.shape}. Give it the "
                "point's shape, in which an axis to be broadcast may have length 1."
                + per_row_hint(array, self.shape),
            )
        return np.broadcast_to(array, self.shape).flatten()

    def operator(self, matrix: Matrix) -> Operator:
        """A matrix that acts on the flattened point."""
        order = None
        if matrix.columns is not None:
            order = self._flat_order(matrix.columns, matrix.what)
        if matrix.operator.shape[1] != self.size:
            raise input_error(
                "shape",
                matrix.what,
                f"has shape {matrix.operator.shape}, but the point has {self.size} "
                f"entries. It needs {self.size} columns.",
            )
        return matrix.operator if order is None else matrix.reordered(order)

    def _aligned(self, array: Array, labels: Labels, what: What) -> Array:
        """A labelled array with its axes and entries in the point's order."""
        if isinstance(labels, Dimensions) and isinstance(self._axes, Dimensions):
            array, labels = by_dimension(array, labels, self._axes, what, "the point")
        if array.ndim == len(self.shape):
            for axis, order in enumerate(self._orders(labels, what)):
                array = array if order is None else array.take(order, axis)
        elif array.shape == (self.size,):
            order = self._flat_order(labels[0], what)
            array = array if order is None else array[order]
        return array

    def _flat_order(self, index: Any, what: What) -> Array | None:
        """Where each entry of the flattened point stands in `index`, as `stack` labels them."""
        if len(self.shape) == 1:
            return self._orders((index,), what)[0]
        axes = self._axes
        if not axes or index is None or any(axis is None or axis.nlevels > 1 for axis in axes):
            return None
        if index.nlevels != len(axes):
            return None  # it does not name entries of the point
        return positions(
            index, sys.modules["pandas"].MultiIndex.from_product(axes), what, "the point"
        )

    def _orders(self, labels: Labels, what: What) -> list[Array | None]:
        if self._axes is not None:
            pairs = zip(labels, self._axes, strict=True)
            return [positions(have, want, what, "the point") for have, want in pairs]
        first, owner = self._first_labelled = self._first_labelled or (labels, what)
        names = [getattr(each, "names", ()) for each in (labels, first)]
        if (names[0] != names[1] and set(names[0]) == set(names[1])) or any(
            positions(have, want, what, owner) is not None
            for have, want in zip(labels, first, strict=True)
        ):
            raise input_error(
                "labels",
                what,
                f"and {named(owner)} list their labels in different orders, and the point has "
                "no labels to say which order it is in. Pass the point as a pandas Series, or "
                "with labels like theirs.",
            )
        return [None] * len(labels)


def result_type(array: Array) -> np.dtype[Any]:
    """float32 for a point of single precision or less, otherwise float64."""
    narrow = array.dtype.kind == "f" and array.dtype.itemsize < _FLOAT64.itemsize
    return np.dtype(np.float32) if narrow else _FLOAT64
