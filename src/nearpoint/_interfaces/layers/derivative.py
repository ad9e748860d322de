"""Products with the Jacobian of a layer and with its transpose, under any number of `vmap`s.

Vectors have mapped axes like the inputs. Along one that no input has, as in `jacrev`, the same
answers are differentiated once for each vector.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from nearpoint._interfaces.layers.adjoints import Adjoints
from nearpoint._interfaces.layers.building import marked_leaves
from nearpoint._interfaces.layers.gradients import row_gradients
from nearpoint._interfaces.layers.layout import Layout, Shape, mapped_shape
from nearpoint._linalg.dense import Array


def pull_back(
    adjoints: Adjoints, mapped: Shape, loads: Array, chosen: Sequence[int], shapes: Sequence[Shape]
) -> list[Array]:
    """The gradients for the chosen arrays, in these shapes, of a loss with this gradient at x.

    `mapped` has the lengths of the inputs' mapped axes.
    """
    layout, marked = _layout(adjoints, mapped), marked_leaves(adjoints.solution.nodes)
    totals: dict[int, Array] = {}
    for place in _places(mapped, loads.shape) if loads.size else ():
        parts = {i: _part_shape(shape, place) for i, shape in zip(chosen, shapes, strict=True)}
        apart = {i for i in chosen if i == 0 or layout.varies(parts[i], i in marked)}
        rows = layout.points(loads[place]).reshape(layout.count, -1)
        for index, gradient in row_gradients(adjoints, rows, chosen, apart).items():
            part, whole = parts[index], shapes[chosen.index(index)]
            if index == 0:
                gradient = layout.summed_points(gradient, part)
            elif index in apart:
                gradient = layout.summed(gradient, part, index in marked)
            if index not in totals and part == whole:
                totals[index] = gradient.reshape(part)
            else:
                if index not in totals:
                    totals[index] = np.zeros(whole)
                _part(totals[index], place)[...] += gradient.reshape(part)
    pairs = zip(chosen, shapes, strict=True)
    return [totals[index] if index in totals else np.zeros(shape) for index, shape in pairs]


def push_forward(
    adjoints: Adjoints, mapped: Shape, tangents: Sequence[Array], chosen: Sequence[int]
) -> Array:
    """The change in the answer when the chosen arrays change by `tangents`."""
    layout, marked = _layout(adjoints, mapped), marked_leaves(adjoints.solution.nodes)
    whole = np.broadcast_shapes(mapped, mapped_shape(tangents, layout.depth))
    changes = np.zeros(whole + layout.batch + layout.point)
    for place in _places(mapped, whole) if changes.size else ():
        parts = {i: _part(tangent, place) for i, tangent in zip(chosen, tangents, strict=True)}
        rows = {
            i: layout.rows(part, i in marked) if i else layout.points(part)
            for i, part in parts.items()
            if part.any()
        }
        target = changes[place]
        target[...] = _row_changes(adjoints, rows, target.size // layout.count).reshape(
            target.shape
        )
    return changes


def _row_changes(adjoints: Adjoints, tangents: dict[int, Array], size: int) -> Array:
    count = adjoints.solution.layout.count
    changes = np.zeros((count, size))
    if tangents.keys() == {0} and adjoints.solution.description.metric == ("constant", None):
        # Without a metric, the Jacobian for the point is symmetric.
        found = row_gradients(adjoints, tangents[0].reshape(count, size), [0], [0])
        return found.get(0, changes)
    # Otherwise each entry of the answer takes one backward pass.
    for entry in range(size if tangents else 0):
        loads = np.zeros((count, size))
        loads[:, entry] = 1.0
        for index, gradient in row_gradients(adjoints, loads, tangents, tangents).items():
            products = gradient.reshape(count, -1) * tangents[index].reshape(count, -1)
            changes[:, entry] += products.sum(axis=1)
    return changes


def _layout(adjoints: Adjoints, mapped: Shape) -> Layout:
    """The rows of the forward pass, among mapped axes that may have been added since."""
    layout = adjoints.solution.layout
    return Layout(mapped, layout.batch + layout.point, len(layout.batch))


def _places(mapped: Shape, whole: Shape) -> Iterator[tuple[slice, ...]]:
    """An index for each vector that the same answers get."""
    return itertools.product(
        *(
            [slice(None)] if own == length else [slice(k, k + 1) for k in range(length)]
            for own, length in zip(mapped, whole, strict=False)
        )
    )


def _part(array: Array, place: tuple[slice, ...]) -> Array:
    pairs = zip(place, array.shape, strict=False)
    indices: list[Any] = [slice(None) if length == 1 else index for index, length in pairs]
    return array[*indices, ...]


def _part_shape(shape: Shape, place: tuple[slice, ...]) -> Shape:
    pairs = zip(place, shape, strict=False)
    return (*(length if index.stop is None else 1 for index, length in pairs), *shape[len(place) :])
