"""Linear constraints, lower ≤ Gx ≤ upper."""

from __future__ import annotations

from typing import Any, NamedTuple

from nearpoint._errors import input_error
from nearpoint._linalg.dense import Array
from nearpoint._linalg.memory import fits
from nearpoint._linalg.operators import Operator

FEW_ROWS = 2_000  # up to which a solver can take a dense step with one variable for each row
_MOST_DENSE_ORDER = 5_000  # of the system that a step with more rows than that factorises
_WRITTEN_OUT = 64  # rows of an operator; more of them take more products than a solve


class Rows(NamedTuple):
    """Linear rows on the flattened point. Equal bounds make an equality."""

    matrix: Any  # a 2-D array, dense or sparse, or an `Operator` that is not stored
    lower: Array
    upper: Array
    label: str
    # How its multipliers are reported: as an "array", as one "number", as "infinite" for a
    # radius of zero, or as "none" for rows that stand for a set.
    reported: str = "array"

    @classmethod
    def of(
        cls, matrix: Operator, lower: Array, upper: Array, label: str, reported: str = "array"
    ) -> Rows:
        """The rows of a matrix in any form. An operator is written out if that is cheap."""
        rows, columns = matrix.shape
        array = matrix.stored()
        cheap = min(rows, columns) <= _WRITTEN_OUT or max(rows, columns) <= FEW_ROWS
        if array is None and cheap and fits(8 * rows * columns):
            array = matrix.dense()
        dense = array is not None and not hasattr(array, "nnz")
        if dense and min(rows, columns) > _MOST_DENSE_ORDER:
            raise input_error(
                "shape",
                (label, None),
                f": {rows:,} dense rows of length {columns:,} are beyond nearpoint's limit, which "
                f"is {_MOST_DENSE_ORDER:,} for the lesser of the two. Pass them as a sparse matrix "
                "or a LinearOperator, or write bounds on single entries as a Box.",
            )
        return cls(matrix if array is None else array, lower, upper, label, reported)
