"""Constraints, checked as always, from a description and the current values of its arrays."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

import nearpoint
from nearpoint._errors import What, fault_of, input_error, member
from nearpoint._interfaces.layers.description import Node, descendants, leaf_indices
from nearpoint._interfaces.layers.layout import Layout
from nearpoint._linalg.dense import Array
from nearpoint._model.constraints.base import BuiltIn
from nearpoint._model.inputs.low_rank import LowRank
from nearpoint._model.inputs.per_row import PerRow, in_row
from nearpoint._model.inputs.precision import SINGLE, restored_semidefinite
from nearpoint._model.inputs.roles import Role
from nearpoint._model.inputs.tensors import symmetric_part

_ADVICE = (
    "The layer built this constraint from the current values of its arrays. To keep a trained one "
    "valid, write a matrix as LowRank(F, diagonal=d) and pass a radius through softplus."
)


@cache
def kind_named(name: str) -> type[BuiltIn]:
    """The built-in class that has this type in problem files."""
    public = (getattr(nearpoint, key) for key in dir(nearpoint))
    kinds = (each for each in public if isinstance(each, type) and issubclass(each, BuiltIn))
    return next(kind for kind in kinds if kind._file_type == name)


class Builder:
    """Builds the values of nodes, with a `PerRow` for whatever differs by row.

    Attributes
    ----------
    rounded : whether symmetric matrices are first freed of what rounding or a finite difference did
    sources : for each row, the row whose data it takes, if that is not always its own
    """

    def __init__(self, arrays: Sequence[Array], layout: Layout) -> None:
        self.arrays, self.layout = arrays, layout
        self.rounded = False
        self.sources: Array | None = None

    def value(self, node: Node, what: What, *, square: bool = False, marked: bool = False) -> Any:
        """The argument `what`. A `square` one is a symmetric matrix."""
        tag = node[0]
        if tag == "rows":
            return self.value(node[1], what, square=square, marked=True)
        if tag == "low_rank":
            pairs = node[1]
            return LowRank(**{k: self.value(n, member(what, f"LowRank's {k}")) for k, n in pairs})
        if tag == "constraint":
            return self._constraint(*node[1:])
        if tag == "constant":
            return self._listed(node[1], what) if marked else node[1]
        array, layout = self.arrays[node[1]], self.layout
        if marked and array.shape[layout.depth] not in layout.batch[:1]:
            self._require_rows(array[(0,) * layout.depth], what)
        varies = layout.varies(array.shape, marked)
        own = layout.own_shape(array.shape, marked)
        value: Any = self._chosen(layout.rows(array, marked)) if varies else array.reshape(own)
        if tag == "sparse":
            rows, columns, shape = node[3]
            matrices = [sparse.coo_array((v, (rows, columns)), shape) for v in np.atleast_2d(value)]
            value = matrices if varies else matrices[0]
        if square and self.rounded and (tag == "sparse" or len(own) == 2):
            value = (
                _restored_rows(value, node[2], what) if varies else _restored(value, node[2], what)
            )
        return PerRow(value) if varies else value if value.ndim else value.item()

    def _constraint(self, pairs: Node, kind_name: str, name: str | None) -> BuiltIn:
        kind = kind_named(kind_name)
        label = kind.__name__ if name is None else f"{kind.__name__} '{name}'"
        arguments = {
            key: self.value(node, (label, key), square=kind._roles[key] is Role.SQUARE)
            for key, node in pairs
        }
        try:
            return kind(**arguments, name=name)  # type: ignore[call-arg]
        except ValueError as error:
            if fault_of(error).kind in ("value", "nonconvex"):
                error.add_note(_ADVICE)
            raise

    def _require_rows(self, value: Any, what: What) -> None:
        if not self.layout.batch:
            raise input_error(
                "type",
                what,
                "is PerRow, but the input is one point. In PyTorch give it a first axis for the "
                "batch. In JAX leave PerRow out, and map the call with jax.vmap.",
            )
        PerRow(value)._require_rows(self.layout.batch[0], None, what)

    def _listed(self, value: Any, what: What) -> PerRow:
        """A `PerRow` of anything but a leaf."""
        self._require_rows(value, what)
        layout, given = self.layout, PerRow(value)
        if layout.count == given._count and self.sources is None:
            return given
        numbers = np.arange(given._count).reshape((1,) * layout.depth + (-1,))
        return PerRow(
            [given._row(row) for row in self._chosen(layout.rows(numbers, True)).tolist()]
        )

    def _chosen(self, rows: Array) -> Array:
        return rows if self.sources is None else rows[self.sources]

    def missing_rows(self, nodes: Sequence[Node]) -> Array:
        """Whether each row has NaN among the arrays of these nodes."""
        layout, missing = self.layout, np.zeros(self.layout.count, dtype=bool)
        marked = marked_leaves(nodes)
        for index in (index for node in nodes for index in leaf_indices(node)):
            array, first = self.arrays[index], layout.depth + (index in marked)
            flags = np.isnan(array).any(axis=tuple(range(first, array.ndim)))
            missing |= layout.rows(np.asarray(flags), index in marked)
        return missing


def marked_leaves(nodes: Sequence[Node]) -> set[int]:
    """The arrays that were given in a `PerRow`."""
    marked = (each for node in nodes for each in descendants(node) if each[0] == "rows")
    return {index for node in marked for index in leaf_indices(node)}


def _restored_rows(matrices: Any, precision: float, what: What) -> Any:
    restored = []
    for row, matrix in enumerate(matrices):
        with in_row(row):
            restored.append(_restored(matrix, precision, what))
    return restored if sparse.issparse(matrices[0]) else np.array(restored)


def _restored(matrix: Any, precision: float, what: What) -> Any:
    """A symmetric matrix that may still have the rounding of a type with this precision."""
    digits = np.frexp(matrix.data if sparse.issparse(matrix) else matrix)[0] * (2 / precision)
    if precision < SINGLE or matrix.shape[0] != matrix.shape[1] or (digits % 1).any():
        return symmetric_part(matrix)
    if precision == SINGLE:
        return symmetric_part(matrix.astype(np.float32))
    array = matrix.toarray() if sparse.issparse(matrix) else matrix
    return restored_semidefinite(array.astype(np.float64), precision, what)
