"""Linear maps in three forms: a `Selection`, a dense array or a CSR array.

Most of a model only picks and scales entries. A `Selection` does that in a microsecond, where
building one SciPy array takes longer than a small solve.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from nearpoint._linalg.dense import Array

_SMALL = 20_000  # entries of a matrix that is dense whatever its zeros
_DENSE_FRACTION = 0.25  # of nonzero entries, above which dense products are faster


class Selection:
    """Row k is coefficients[k] · x[columns[k]], for an x with `size` entries."""

    __slots__ = ("coefficients", "columns", "is_diagonal", "is_identity", "shape")

    def __init__(self, columns: Array, coefficients: Array, size: int, diagonal: bool = False):
        self.columns, self.coefficients, self.shape = columns, coefficients, (columns.size, size)
        self.is_diagonal = diagonal  # True only if columns is 0, 1, 2, ..., size − 1
        self.is_identity = False  # True only for what `identity` returns

    def __matmul__(self, x: Array) -> Array:
        return self.coefficients * x[self.columns]


def diagonal(entries: Array) -> Selection:
    """diag(entries)."""
    return Selection(np.arange(entries.size), entries, entries.size, True)


def identity(size: int) -> Selection:
    """The map that changes nothing."""
    selection = diagonal(np.ones(size))
    selection.is_identity = True
    return selection


def zero(rows: int, size: int) -> Selection:
    """The map to `rows` zeros."""
    return Selection(np.zeros(rows, np.intp), np.zeros(rows), size)


def transposed_times(matrix: Any, vector: Array) -> Array:
    """matrixᵀ vector."""
    if not isinstance(matrix, Selection):
        return vector @ matrix
    terms = matrix.coefficients * vector
    return terms if matrix.is_diagonal else np.bincount(matrix.columns, terms, matrix.shape[1])


def as_sparse(matrix: Any) -> Any:
    """A CSR array."""
    if not isinstance(matrix, Selection):
        return matrix if sparse.issparse(matrix) else sparse.csr_array(matrix)
    used = matrix.coefficients != 0
    starts = np.r_[0, np.cumsum(used)]
    return sparse.csr_array((matrix.coefficients[used], matrix.columns[used], starts), matrix.shape)


def as_dense(matrix: Any) -> Array:
    """An array, which must not be written to."""
    if not isinstance(matrix, Selection):
        return matrix.toarray() if sparse.issparse(matrix) else matrix
    array = np.zeros(matrix.shape)
    array[np.arange(len(array)), matrix.columns] = matrix.coefficients
    return array


def stored_entries(matrix: Any) -> int:
    """The number of entries that it holds."""
    return matrix.shape[0] if isinstance(matrix, Selection) else matrix.size


def explicit(matrix: Any) -> Any:
    """A dense or a CSR array, whichever suits the solvers."""
    return as_dense(matrix) if _suits_dense([matrix], *matrix.shape) else as_sparse(matrix)


def _suits_dense(parts: Sequence[Any], rows: int, columns: int) -> bool:
    entries = rows * columns
    return entries <= _SMALL or sum(map(stored_entries, parts)) >= _DENSE_FRACTION * entries


def as_selection(matrix: Any) -> Selection | None:
    """The same map, if no row involves two entries of x."""
    if isinstance(matrix, Selection):
        return matrix
    if sparse.issparse(matrix):
        if matrix.nnz > 2 * matrix.shape[0] and np.count_nonzero(matrix.data) > matrix.shape[0]:
            return None
        listed = matrix.tocoo()
        used = listed.data != 0
        rows, columns, values = listed.row[used], listed.col[used], listed.data[used]
    elif np.count_nonzero(matrix[0]) > 1 or np.count_nonzero(matrix) > len(matrix):
        return None
    else:
        rows, columns = np.nonzero(matrix)
        values = matrix[rows, columns]
    if (np.diff(rows) == 0).any():
        return None
    selection = zero(*matrix.shape)
    selection.columns[rows], selection.coefficients[rows] = columns, values
    return selection


def product(left: Any, right: Any) -> Any:
    """left @ right, which is one of the two, not a copy, if the other is the identity."""
    if isinstance(right, Selection) and right.is_identity:
        return left
    if isinstance(left, Selection):
        if left.is_identity or (not isinstance(right, Selection) and _is_ones(left)):
            return right
        if isinstance(right, Selection):
            both = left.is_diagonal and right.is_diagonal
            coefficients = left @ right.coefficients
            return Selection(right.columns[left.columns], coefficients, right.shape[1], both)
        if sparse.issparse(right):
            return as_sparse(left) @ right
        return left.coefficients[:, None] * (right if left.is_diagonal else right[left.columns])
    if isinstance(right, Selection):
        if not sparse.issparse(left):
            if right.is_diagonal:
                return left if _is_ones(right) else left * right.coefficients
            if len(left) == 1:
                return transposed_times(right, left[0])[None]
            if not _suits_dense([left], len(left), right.shape[1]):
                left = as_sparse(left)
        right = as_sparse(right)
    return left @ right


def _is_ones(selection: Selection) -> bool:
    return selection.is_diagonal and bool((selection.coefficients == 1).all())


def added(first: Any, second: Any) -> Any:
    """first + second."""
    if isinstance(first, Selection) and isinstance(second, Selection):
        mine = first.coefficients != 0
        if not (mine & (second.coefficients != 0) & (first.columns != second.columns)).any():
            columns = np.where(mine, first.columns, second.columns)
            return Selection(columns, first.coefficients + second.coefficients, first.shape[1])
    if _suits_dense([first, second], *first.shape):
        return as_dense(first) + as_dense(second)
    return as_sparse(first) + as_sparse(second)


def stacked(parts: Sequence[Any]) -> Any:
    """The maps one above the other."""
    size = parts[0].shape[1]
    if all(isinstance(part, Selection) for part in parts):
        columns = np.concatenate([part.columns for part in parts])
        return Selection(columns, np.concatenate([part.coefficients for part in parts]), size)
    if _suits_dense(parts, sum(part.shape[0] for part in parts), size):
        return np.vstack([as_dense(part) for part in parts])
    return sparse.vstack([as_sparse(part) for part in parts], format="csr")
