"""The mapped axes of `vmap` and the batch axes of the point, as the rows of one batch."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from nearpoint._linalg.dense import Array

Shape = tuple[int, ...]


class Layout:
    """Every array starts with `depth` mapped axes, which have length 1 where it is not mapped.

    The point then has `batch_axes` more. A `marked` array, from a `PerRow`, has the first of them.

    Attributes
    ----------
    mapped, batch, point : the lengths of the three kinds of axes
    count : the number of rows
    """

    def __init__(self, mapped: Shape, own: Shape, batch_axes: int) -> None:
        self.mapped, self.batch, self.point = mapped, own[:batch_axes], own[batch_axes:]
        self.depth, self.count = len(mapped), math.prod(mapped + self.batch)

    def own_shape(self, shape: Shape, marked: bool) -> Shape:
        """One row's part of an array's shape."""
        return shape[self.depth + marked :]

    def _leading(self, shape: Shape, marked: bool) -> Shape:
        return shape[: self.depth + marked] + (1,) * (len(self.batch) - marked)

    def varies(self, shape: Shape, marked: bool) -> bool:
        """Whether an array of this shape differs by row."""
        return marked or any(length != 1 for length in shape[: self.depth])

    def rows(self, array: Array, marked: bool) -> Array:
        """An array with one entry along its first axis for each row. It is a view if it can be."""
        if marked and not self.depth and len(self.batch) == 1:
            return array
        own = self.own_shape(array.shape, marked)
        return self._flattened(array.reshape(self._leading(array.shape, marked) + own), own)

    def points(self, array: Array) -> Array:
        """The same for an array that is laid out like the point."""
        return self._flattened(array, self.point)

    def _flattened(self, array: Array, own: Shape) -> Array:
        if array.shape != (whole := self.mapped + self.batch + own):
            array = np.broadcast_to(array, whole)
        return array.reshape(self.count, *own)

    def summed(self, rows: Array, shape: Shape, marked: bool) -> Array:
        """The transpose of `rows`, for an array of this shape."""
        return self._summed(rows, self._leading(shape, marked)).reshape(shape)

    def summed_points(self, rows: Array, shape: Shape) -> Array:
        """The transpose of `points`."""
        return self._summed(rows, shape[: self.depth] + self.batch).reshape(shape)

    def _summed(self, rows: Array, leading: Shape) -> Array:
        whole = self.mapped + self.batch
        axes = tuple(axis for axis, length in enumerate(whole) if length != leading[axis])
        return rows.reshape(whole + rows.shape[1:]).sum(axis=axes) if axes else rows


def mapped_shape(arrays: Sequence[Any], depth: int) -> Shape:
    """The lengths of the mapped axes, from the arrays of any framework."""
    return tuple(
        next((array.shape[axis] for array in arrays if array.shape[axis] != 1), 1)
        for axis in range(depth)
    )


def answer_shape(arrays: Sequence[Any], depth: int) -> Shape:
    """The shape of the answer, if the first array is the point."""
    return mapped_shape(arrays, depth) + tuple(arrays[0].shape[depth:])


def mapped_axes(array: Any, depth: int) -> int:
    """The axes along which an array is mapped, as bits. The last of them is the lowest."""
    return sum(1 << (depth - 1 - axis) for axis in range(depth) if array.shape[axis] != 1)


def gradient_shape(loads: Any, depth: int, axes: int, own: Sequence[int]) -> Shape:
    """The shape of a gradient that keeps these `mapped_axes` of the loads, and sums the others."""
    kept = [loads.shape[axis] if axes >> (depth - 1 - axis) & 1 else 1 for axis in range(depth)]
    return (*kept, *own)
