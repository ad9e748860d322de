"""Two-sided linear rows as the one-sided constraints that solvers take, and back."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nearpoint._api.result import Usage
from nearpoint._linalg.dense import TINY, Array, row_dots
from nearpoint._linalg.stored import Dense, Sparse
from nearpoint._model.problem import LinearConstraints
from nearpoint._model.rows import Rows, require_few_rows

_SMALL = 50_000  # entries up to which rows are always held densely
_MODEST, _FULL = 2**22, 0.15  # and up to which they are if this share is stored anyway


class RowPlace(NamedTuple):
    """Where the sides of one `Rows` stand among the problem's constraints."""

    rows: Rows
    span: slice
    source: Array  # the row of each side
    signs: Array  # −1 for a lower bound

    def reported(self, multipliers: Array) -> Any:
        """Its multipliers as the user sees them."""
        signed = self.signs * multipliers[self.span]
        if self.rows.reported == "array":
            return np.bincount(self.source, signed, self.rows.lower.size).astype(float)
        if self.rows.reported == "infinite":
            return np.inf if signed.any() else 0.0
        return float(signed.sum())

    def recovered(self, reported: Any, equal: Array) -> Array | float:
        """The inverse of `reported`, or zero where that is not known."""
        if self.rows.reported == "infinite" or np.size(reported) != self.rows.lower.size:
            return 0.0
        signed = self.signs * np.ravel(reported)[self.source]
        return np.where(equal[self.span], signed, np.maximum(signed, 0.0))

    def usage(self, label: str, values: Array, gradient_norms: Array, equal: Array) -> Usage:
        """The line of a report for its tightest side."""
        values, equal = values[self.span], equal[self.span]
        if not values.size or self.rows.reported == "infinite":
            return Usage(label, None, None)
        side = int(
            np.argmax(np.where(equal, np.abs(values), values) / (gradient_norms[self.span] + TINY))
        )
        sign = self.signs[side]
        limit = float((self.rows.upper if sign > 0 else self.rows.lower)[self.source[side]])
        relation = "=" if equal[side] else "≤" if sign > 0 else "≥"
        return Usage(label, limit + float(sign * values[side]), limit, relation)


def one_sided(
    blocks: Sequence[Rows], first: int
) -> tuple[LinearConstraints | None, list[RowPlace]]:
    """The sides of all these rows, numbered from `first`."""
    places, matrices, rhs, equal, labels = [], [], [], [], []
    count = 0
    for rows in blocks:
        count += rows.lower.size
        require_few_rows(count, rows.label)
        pinned = rows.lower == rows.upper
        above = np.flatnonzero(rows.upper < np.inf)
        below = np.flatnonzero((rows.lower > -np.inf) & ~pinned)
        source = np.concatenate([above, below])
        signs = np.repeat([1.0, -1.0], [above.size, below.size])
        places.append(RowPlace(rows, slice(first, first + source.size), source, signs))
        first += source.size
        matrix = rows.matrix
        if below.size or above.size < pinned.size:
            matrix = matrix[source] * signs[:, None]
        matrices.append(matrix)
        rhs += [rows.upper[above], -rows.lower[below]]
        equal.append(pinned[source])
        labels += [rows.label] * source.size
    if not labels:
        return None, places
    matrix = _stacked(matrices)
    if sparse.issparse(matrix):
        squares = np.ravel(matrix.multiply(matrix).sum(axis=1))
    else:
        squares = row_dots(matrix, matrix)
    operator = Sparse(matrix) if sparse.issparse(matrix) else Dense(matrix)
    linear_constraints = LinearConstraints(
        operator, np.concatenate(rhs), np.concatenate(equal), np.sqrt(squares), labels
    )
    return linear_constraints, places


def _stacked(matrices: list[Any]) -> Any:
    if any(sparse.issparse(matrix) for matrix in matrices):
        stack = sparse.vstack([sparse.csr_array(matrix) for matrix in matrices], format="csr")
        size = stack.shape[0] * stack.shape[1]
        dense = size <= _SMALL or (size <= _MODEST and stack.nnz >= _FULL * size)
        return stack.toarray() if dense else stack
    return matrices[0] if len(matrices) == 1 else np.concatenate(matrices)
