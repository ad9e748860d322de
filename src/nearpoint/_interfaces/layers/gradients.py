"""From the solution of the adjoint system to the gradient for each array of a description."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from nearpoint._interfaces.layers.adjoints import Adjoints, Group
from nearpoint._interfaces.layers.description import Node, leaf_indices
from nearpoint._kkt.derivative.conditions import Adjoint
from nearpoint._linalg.dense import Array
from nearpoint._model.constraints.adjoint import AdjointSolution, Outer, Stacked
from nearpoint._model.inputs.matrices import checked_matrix
from nearpoint._model.inputs.per_row import PerRow


def row_gradients(
    adjoints: Adjoints, loads: Array, wanted: Collection[int], apart: Collection[int]
) -> dict[int, Array]:
    """The gradient of a loss for each wanted array, given its gradient at the flat answers.

    Those in `apart`, which must include the point, have the rows first. The others are summed.
    One that is missing is zero.
    """
    solution, totals = adjoints.solution, {}
    loads = np.ascontiguousarray(loads, dtype=np.float64)
    broken = None
    with np.errstate(all="ignore"):
        if not math.isfinite(loads.sum()):
            # A row that is not finite stays so, since gradient scalers look for that.
            finite: Any = np.isfinite(loads).all(axis=1, keepdims=True)
            loads, broken = np.where(finite, loads, 0.0), ~finite[:, 0]
            broken &= ~np.isnan(solution.x.reshape(loads.shape)[:, 0])
        for group, adjoint in adjoints.solve(loads):
            if broken is not None:
                for array in (adjoint.moves, *(forces for _, forces in adjoint.pairs)):
                    array[broken[group.rows]] = np.nan
            for index, gradient in _Walk(adjoints, group, wanted, apart).gradients(adjoint):
                if index not in totals and (index not in apart or len(gradient) == len(loads)):
                    totals[index] = gradient if isinstance(group.rows, slice) else gradient.copy()
                elif index in apart:
                    if index not in totals:
                        totals[index] = np.zeros((len(loads), *gradient.shape[1:]))
                    totals[index][group.rows] += gradient
                else:
                    totals[index] = totals[index] + gradient
    return totals


class _Walk:
    """Follows one group's gradients down the description."""

    def __init__(
        self, adjoints: Adjoints, group: Group, wanted: Collection[int], apart: Collection[int]
    ) -> None:
        self._solution, self._group = adjoints.solution, group
        self._wanted, self._apart = wanted, apart

    def gradients(self, adjoint: Adjoint) -> Iterator[tuple[int, Array]]:
        solution, (rows, constraints, metric) = self._solution, self._group
        assert solution.stack is not None
        x, moves, pairs = adjoint
        if 0 in self._wanted:
            yield 0, moves if metric is None else metric.apply_rows(moves)
        if self._needs(solution.description.metric):
            steps = np.nan_to_num(x - solution.points[rows].reshape(x.shape))
            yield from self._argument(solution.description.metric, Outer.symmetric(-moves, steps))
        for node, constraint, pair in zip(solution.nodes, constraints, pairs, strict=False):
            if self._needs(node):
                at = AdjointSolution(solution.stack.space, x, moves, *pair)
                yield from self._constraint(node, constraint, at)

    def _needs(self, node: Node) -> bool:
        return any(index in self._wanted for index in leaf_indices(node))

    def _constraint(
        self, node: Node, constraint: Any, at: AdjointSolution
    ) -> Iterator[tuple[int, Array]]:
        needed = {key: inner for key, inner in node[1] if self._needs(inner)}
        constraint._require_derivative(constraint._arguments, needed, constraint._label)
        found = constraint._vjp(at)
        for key, inner in needed.items():
            if inner[0] == "constraint":
                yield from self._constraint(inner, constraint._arguments[key], found[key])
            else:
                yield from self._argument(inner, found[key], at.space.shape)

    def _argument(
        self, node: Node, gradient: Any, point: tuple[int, ...] = (), *, marked: bool = False
    ) -> Iterator[tuple[int, Array]]:
        if not self._needs(node):
            return
        if node[0] == "rows":
            yield from self._argument(node[1], gradient, point, marked=True)
        elif node[0] == "low_rank":
            factor, diagonal = (inner for _, inner in node[1])
            if self._needs(factor):
                yield from self._argument(factor, gradient.for_factor(self._products(factor)))
            if self._needs(diagonal):
                yield from self._argument(diagonal, gradient.diagonal())
        else:
            index, each = node[1], node[1] in self._apart
            own = self._solution.layout.own_shape(self._solution.arrays[index].shape, marked)
            if node[0] == "sparse":
                yield index, gradient.at(*node[3][:2], each=each)
            elif isinstance(gradient, Outer) and len(own) == 2:
                yield index, gradient.dense(each=each)
            else:
                entries = gradient.diagonal() if isinstance(gradient, Outer) else gradient
                yield index, _unbroadcast(entries, own, point, each=each)

    def _products(self, node: Node) -> Any:
        factor = self._solution.builder.value(node, "F")
        if isinstance(factor, PerRow):
            return Stacked(factor.array[self._group.rows])
        return checked_matrix(factor, "F").operator


def _unbroadcast(rows: Array, own: tuple[int, ...], point: tuple[int, ...], *, each: bool) -> Array:
    """The gradient for an array of the shape `own`, from that for the entries that it stood for."""
    rows, size = rows if each else rows.sum(axis=0, keepdims=True), math.prod(own)
    if size == 1:
        rows = rows.sum(axis=1)
    elif size != rows.shape[1]:
        stretched = tuple(axis + 1 for axis, length in enumerate(own) if length == 1)
        rows = rows.reshape(-1, *point).sum(axis=stretched)
    return rows.reshape((len(rows), *own) if each else own)
