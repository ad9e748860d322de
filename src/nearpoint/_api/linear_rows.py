"""Two-sided linear rows as the one-sided constraints that solvers take, and back."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nearpoint._linalg.dense import EPS, TINY, Array, typical_size
from nearpoint._linalg.operators import Operator
from nearpoint._linalg.stored import LARGE, SignedRows, Sparse, dense_operator, stored_operator
from nearpoint._model.constraints.box import BoxSet
from nearpoint._model.problem import LinearConstraints
from nearpoint._model.rows import FEW_ROWS, Rows
from nearpoint._model.sets.base import Measure
from nearpoint._model.sets.mapped import MappedSet
from nearpoint._model.status import Usage
from nearpoint._native import matrices

_ZERO = 1e3 * EPS  # a bound this small beside the others of its constraint counts as zero
_FEW_SPARSE = 64  # rows, beyond which sparse factorisations beat a dense one of that order
_SMALL = 50_000  # entries up to which rows are always held densely
_MODEST, _FULL = 2**22, 0.15  # and up to which they are if this share is stored anyway


class RowPlace(NamedTuple):
    """Where the sides of one `Rows` stand among the problem's constraints."""

    rows: Rows
    span: slice
    source: Array  # the row of each side
    signs: Array  # −1 for a lower bound

    def signed(self, multipliers: Array) -> Array:
        """One multiplier for each row, negative at a lower bound."""
        sides = self.signs * multipliers[self.span]
        return np.bincount(self.source, sides, self.rows.lower.size).astype(float)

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


class MappedRows(MappedSet):
    """Rows as a box seen through their matrix, which costs no dense system of their number."""

    def __init__(self, rows: Rows) -> None:
        if not isinstance(rows.matrix, Operator):
            rows = _without_rounded_zero_rows(rows)
            rows = rows._replace(matrix=stored_operator(rows.matrix))
        super().__init__(BoxSet(rows.lower, rows.upper, rows.lower.size, rows.label), rows.matrix)
        self.reported, self._equalities = rows.reported, bool((rows.lower == rows.upper).all())

    def usage(self, x: Array) -> Measure | None:
        found = super().usage(x)
        return (*found[:2], "=") if found and self._equalities else found


def too_many(blocks: Sequence[Rows], size: int, *, dual_only: bool) -> list[Rows]:
    """The blocks that should be `MappedRows`. With `dual_only`, just those that must be."""
    mapped, count = [], 0
    for rows in sorted(blocks, key=lambda rows: rows.lower.size):
        cheaper = sparse.issparse(rows.matrix) and not dual_only and size > _FEW_SPARSE
        most = _FEW_SPARSE if cheaper else FEW_ROWS
        if isinstance(rows.matrix, Operator) or count + rows.lower.size > most:
            mapped.append(rows)
        else:
            count += rows.lower.size
    return mapped


def one_sided(
    blocks: Sequence[Rows], first: int
) -> tuple[LinearConstraints | None, list[RowPlace]]:
    """The sides of all these rows, numbered from `first`."""
    places, rhs, equal, labels, numbers = [], [], [], [], []
    for rows in blocks:
        rows = _without_rounded_zero_rows(rows)
        pinned = rows.lower == rows.upper
        above = np.flatnonzero(rows.upper < np.inf)
        below = np.flatnonzero((rows.lower > -np.inf) & ~pinned)
        source = np.concatenate([above, below])
        signs = np.repeat([1.0, -1.0], [above.size, below.size])
        places.append(RowPlace(rows, slice(first, first + source.size), source, signs))
        first += source.size
        rhs += [rows.upper[above], -rows.lower[below]]
        equal.append(pinned[source])
        labels += [rows.label] * source.size
        numbers.append(source if rows.reported == "array" else np.full(source.size, -1))
    if not labels:
        return None, places
    operator, squares = _operator(places)
    linear_constraints = LinearConstraints(
        operator,
        np.concatenate(rhs),
        np.concatenate(equal),
        np.sqrt(squares),
        labels,
        np.concatenate(numbers),
    )
    return linear_constraints, places


def _without_rounded_zero_rows(rows: Rows) -> Rows:
    """Open the rows of zeros whose bounds miss zero only by the rounding of the others."""
    missed = np.maximum(rows.lower, -rows.upper)
    if (suspects := np.flatnonzero(missed > 0)).size == 0:
        return rows
    bounds = np.concatenate([rows.lower, rows.upper])
    least = missed[suspects].min()
    suspects = suspects[missed[suspects] <= _ZERO * typical_size(bounds[np.abs(bounds) > least])]
    zero = suspects[np.ravel(abs(rows.matrix[suspects]).sum(axis=1)) == 0] if suspects.size else []
    lower, upper = rows.lower.copy(), rows.upper.copy()
    lower[zero], upper[zero] = -np.inf, np.inf
    return rows._replace(lower=lower, upper=upper)


def _operator(places: Sequence[RowPlace]) -> tuple[Operator, Array]:
    """The matrix of all the sides, and the squared norm of each."""
    rows, _, source, signs = places[0]
    if len(places) == 1 and not sparse.issparse(rows.matrix) and rows.matrix.size > LARGE:
        squares = matrices.row_squares(rows.matrix)
        return SignedRows(dense_operator(rows.matrix), source, signs), squares[source]
    matrix = _stacked([_sides(place) for place in places])
    if sparse.issparse(matrix):
        return Sparse(matrix), np.ravel(matrix.multiply(matrix).sum(axis=1))
    return dense_operator(matrix), matrices.row_squares(matrix)


def _sides(place: RowPlace) -> Any:
    matrix, source, signs = place.rows.matrix, place.source, place.signs
    if source.size == matrix.shape[0] and (signs > 0).all():
        return matrix
    return matrix[source] * signs[:, None].astype(matrix.dtype)


def _stacked(parts: list[Any]) -> Any:
    if any(sparse.issparse(part) for part in parts):
        stack = sparse.vstack([sparse.csr_array(part) for part in parts], format="csr")
        size = stack.shape[0] * stack.shape[1]
        dense = size <= _SMALL or (size <= _MODEST and stack.nnz >= _FULL * size)
        return stack.toarray() if dense else stack
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
