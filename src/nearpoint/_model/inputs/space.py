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
from nearpoint._model.inputs.arrays import Labels, Values, labels_of, real_array
from nearpoint._model.inputs.labels import positions

if TYPE_CHECKING:
    from nearpoint._model.inputs.matrices import Matrix

_FLOAT64 = np.dtype(np.float64)


class Space:
    """The point's shape, type and labels. Solvers see only flat float64 vectors of `size`."""

    def __init__(
        self, shape: tuple[int, ...], dtype: np.dtype[Any] = _FLOAT64, labels: Labels | None = None
    ) -> None:
        self.shape, self.dtype, self.labels = shape, dtype, labels
        self.size = math.prod(shape)
        self.name: Any = None  # of a Series; it plays no part in the layout
        self._first_labelled: tuple[Any, What] | None = None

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
        if self.labels is None or other.labels is None:
            return self.labels is other.labels
        return all(a.equals(b) for a, b in zip(self.labels, other.labels, strict=True))

    def restore(self, x: Array) -> Any:
        """A flat vector in the user's shape, type and labels."""
        array = x.astype(self.dtype, copy=False).reshape(self.shape)
        if self.labels is None:
            return array
        pandas = sys.modules["pandas"]
        if array.ndim == 1:
            return pandas.Series(array, *self.labels, name=self.name)
        return pandas.DataFrame(array, *self.labels)

    def vector(self, values: Values) -> Array:
        """An input with one entry per entry of the point, flat. A number stays 0-d."""
        array = values.array
        if array.ndim == 0:
            return array
        if values.labels is not None and array.ndim == len(self.shape):
            for axis, index in enumerate(values.labels):
                order = self._order(index, axis, values.what)
                array = array if order is None else array.take(order, axis)
        if array.shape != self.shape and array.shape != (self.size,):
            raise input_error(
                "shape",
                values.what,
                f"has shape {array.shape}, but the point has shape {self.shape}. "
                "Give it the point's shape; it is never broadcast.",
            )
        return array.ravel()

    def operator(self, matrix: Matrix) -> Operator:
        """A matrix that acts on the flattened point."""
        order = None
        if matrix.columns is not None and len(self.shape) == 1:
            order = self._order(matrix.columns, 0, matrix.what)
        if matrix.operator.shape[1] != self.size:
            raise input_error(
                "shape",
                matrix.what,
                f"has shape {matrix.operator.shape}, but the point has {self.size} "
                f"entries. It needs {self.size} columns.",
            )
        return matrix.operator if order is None else matrix.reordered(order)

    def _order(self, index: Any, axis: int, what: What) -> Array | None:
        if self.labels is not None:
            return positions(index, self.labels[axis], what, "the point")
        if len(self.shape) == 1:
            first, owner = self._first_labelled = self._first_labelled or (index, what)
            if positions(index, first, what, owner) is not None:
                raise input_error(
                    "labels",
                    what,
                    f"and {named(owner)} list their labels in different orders, and the point has "
                    "no labels to say which order it is in. Pass the point as a pandas Series.",
                )
        return None


def result_type(array: Array) -> np.dtype[Any]:
    """float32 for a point of single precision or less, otherwise float64."""
    narrow = array.dtype.kind == "f" and array.dtype.itemsize < _FLOAT64.itemsize
    return np.dtype(np.float32) if narrow else _FLOAT64
