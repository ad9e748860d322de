"""Every form of matrix that users pass, as a checked `Operator`."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nearpoint._errors import What, input_error, member, named, prefixed
from nearpoint._linalg import definiteness
from nearpoint._linalg.dense import Array
from nearpoint._linalg.finite import require_finite
from nearpoint._linalg.implicit import Reordered, UserOperator
from nearpoint._linalg.memory import require_memory
from nearpoint._linalg.operators import Operator
from nearpoint._linalg.stored import (
    LARGE,
    Dense,
    Diagonal,
    DiagonalPlusLowRank,
    SingleSymmetric,
    Sparse,
    Symmetric,
    dense_operator,
    written_out,
)
from nearpoint._model.inputs.arrays import (
    PER_ROW,
    Values,
    canonical,
    checked_values,
    labelled_array,
    per_row_hint,
    require_real,
)
from nearpoint._model.inputs.labels import identical, positions
from nearpoint._model.inputs.low_rank import LowRank
from nearpoint._model.inputs.precision import SINGLE, precision_of, restored_semidefinite
from nearpoint._model.inputs.tensors import tensor_matrix

SMALL_ORDER = 200  # up to which a sparse or low-rank matrix is quicker written out


class Matrix(NamedTuple):
    """A checked matrix, with the labels of its rows and columns if it has any."""

    operator: Operator
    what: What
    rows: Any = None
    columns: Any = None
    symmetric: bool = False

    def reordered(self, order: Array) -> Operator:
        """The matrix for a point whose i-th entry belongs to column order[i]."""
        operator = self.operator
        if isinstance(operator, Dense) and operator.array.size <= LARGE:
            array = operator.array[:, order]
            operator = Symmetric(array[order]) if self.symmetric else Dense(array)
        elif self.symmetric and isinstance(operator, Diagonal):
            operator = Diagonal(np.asarray(operator.diagonal)[order], order.size)
        else:
            operator = Reordered(operator, order if self.symmetric else None, order)
        operator.precision, operator.probes = self.operator.precision, self.operator.probes
        return operator

    def written_out(self) -> Array | None:
        """The entries for the dense solver, if they are few and need no matching by label."""
        if self.rows is not None or self.columns is not None:
            return None
        return written_out(self.operator, SMALL_ORDER, symmetric=self.symmetric)

    def per_row(self, values: Values) -> Array:
        """An input with one entry for each row, or one number for them all."""
        array, count = values.array, self.operator.shape[0]
        if array.ndim == 0:
            return np.full(count, array)
        if values.labels is not None and self.rows is not None and array.ndim == 1:
            order = positions(
                values.labels[0], self.rows, values.what, prefixed("the rows of ", self.what)
            )
            array = array if order is None else array[order]
        if array.shape != (count,):
            raise input_error(
                "shape",
                values.what,
                f"has shape {array.shape}, but the matrix has {count} rows. "
                f"Give it shape ({count},); it is never broadcast.{per_row_hint(array, (count,))}",
            )
        return array


def checked_matrix(value: Any, what: What, *, may_be_empty: bool = False) -> Matrix:
    """A matrix of any shape. With `may_be_empty` it need have no rows."""
    if isinstance(value, Matrix):
        return value
    matrix = _read(value, what, symmetric=False)
    operator = matrix.operator
    if not (operator.shape[0] or may_be_empty):
        raise input_error("shape", what, f"must be a matrix, but has shape {operator.shape}.")
    if isinstance(operator, Dense):
        # A product finds a NaN without a temporary as large as the matrix.
        with np.errstate(all="ignore"):
            finite = np.isfinite(operator.apply(np.ones(operator.shape[1]))).all()
        if not finite:
            definiteness.name_bad_entry(operator, what)
    elif not isinstance(operator, Sparse | Diagonal | DiagonalPlusLowRank):
        definiteness.probe_adjoint(operator, what)
    return matrix


def checked_semidefinite(value: Any, what: What, check: str = "auto") -> Matrix:
    """A symmetric positive semidefinite matrix."""
    if isinstance(value, Matrix):
        return value
    require_check(check, what)
    operator, _, rows, columns, _ = _read(value, what, symmetric=True)
    if operator.shape[0] != operator.shape[1]:
        raise input_error(
            "shape",
            what,
            f"must be square, but has shape {operator.shape}. For ‖Mx − b‖ with a "
            f"rectangular M, use LeastSquares. {PER_ROW}",
        )
    operator = definiteness.verified(operator, what, full=check == "full")
    return Matrix(operator, what, rows, columns, symmetric=True)


def require_check(check: Any, what: What) -> None:
    """Refuse an unknown way of checking a matrix."""
    if check not in ("auto", "full"):
        raise input_error("value", what, f': check must be "auto" or "full", not {check!r}.')


def _read(value: Any, what: What, *, symmetric: bool) -> Matrix:
    precision = precision_of(value)
    if type(value) is not np.ndarray:
        if hasattr(value, "detach"):  # a PyTorch tensor
            value = tensor_matrix(value, trained_symmetric=symmetric and value.requires_grad)
            if symmetric and precision > SINGLE and sparse.issparse(value):
                value = value.toarray() if math.prod(value.shape) <= LARGE else value
        if isinstance(value, Operator):
            return Matrix(value, what)
        if isinstance(value, LowRank):
            return _read_low_rank(value, what)
        if sparse.issparse(value):
            return Matrix(_read_sparse(value, what), what)
        if hasattr(value, "matvec") and hasattr(value, "shape"):
            return Matrix(_read_operator(value, what, symmetric), what)
        if hasattr(value, "__dask_graph__") and value.__dask_graph__() is not None:
            advice = "Wrap it in nearpoint.dask.RowBlocks, which leaves it on the workers."
            require_memory(8 * value.size, f"Gathering {named(what)}", advice)
        if callable(value):
            raise input_error(
                "type",
                what,
                "must be a matrix, not a function. Wrap a matrix-vector product as "
                "scipy.sparse.linalg.LinearOperator((rows, columns), matvec=function).",
            )
    array, labels = labelled_array(value, what)
    if array.ndim not in (1, 2) or array.shape[-1] == 0 or (symmetric and array.size == 0):
        raise input_error(
            "shape",
            what,
            f"must be a matrix, or a 1-D array for a diagonal one, but has shape "
            f"{array.shape}. "
            + (
                PER_ROW
                if array.ndim == 3
                else "For a multiple of the identity use numpy.full(n, value)."
            ),
        )
    rows, columns = (None, None) if labels is None else (labels[0], labels[-1])
    precision = max(precision, precision_of(array))
    if array.dtype != np.float64 and not _used_in_single(array, precision):
        advice = "Pass it as float64 or float32, which are used in place, or as a LinearOperator."
        require_memory(8 * array.size, f"Converting {named(what)} to float64", advice)
        array = array.astype(np.float64)
    operator: Operator
    if array.ndim == 1:
        require_finite(array, what)
        operator = Diagonal(array, array.size)
    elif symmetric and array.shape[0] == array.shape[1]:
        if labels is not None:
            array, rows = _one_index(array, *labels, what=what)
            columns = rows
        if precision > SINGLE:
            array = restored_semidefinite(array, precision, what)
        if not array.flags.forc and array.size <= LARGE:
            array = array.copy()
        if array.dtype == np.float32:
            operator = SingleSymmetric(array)
        else:
            operator = Symmetric(array) if array.flags.forc else Dense(array)
    else:
        operator = dense_operator(array)
    operator.precision = min(precision, SINGLE)
    return Matrix(operator, what, rows, columns)


def _used_in_single(array: Array, precision: float) -> bool:
    large = array.ndim == 2 and array.size > LARGE
    return large and array.dtype == np.float32 and precision <= SINGLE


def _one_index(array: Array, rows: Any, columns: Any, *, what: What) -> tuple[Array, Any]:
    """A labelled square matrix with its rows in the order of its columns, and their labels."""
    if rows is None or columns is None or identical(rows, columns):
        return array, rows if columns is None else columns
    if rows.nlevels > 1 and set(rows.names) == set(columns.names):
        order = positions(rows, columns, prefixed("the index of ", what), "its columns")
        return array if order is None else array[order], columns
    if rows.equals(columns):
        return array, columns
    if not rows.isin(columns).all():
        # A table that names only one of its axes leaves the other numbered.
        for labelled, other in ((columns, rows), (rows, columns)):
            if type(other).__name__ == "RangeIndex":
                return array, labelled
    if rows.isin(columns).any():
        return array[
            positions(rows, columns, prefixed("the index of ", what), "its columns")
        ], columns
    if [str(label) for label in rows] == list(columns):
        return array, rows  # read from a file, whose header turned numbers into text
    return array, columns


def _read_sparse(value: Any, what: What) -> Operator:
    require_real(value.dtype, what)
    if value.ndim != 2 or value.shape[1] == 0:
        raise input_error("shape", what, f"must be a matrix, but has shape {value.shape}.")
    kind = sparse.csc_array if value.format == "csc" else sparse.csr_array
    array = canonical(kind(canonical(value), dtype=np.float64))
    require_finite(array.data, what, part="(among its stored entries) ")
    operator = Sparse(array)
    operator.precision = precision_of(value)
    return operator


def _read_operator(value: Any, what: What, symmetric: bool) -> Operator:
    require_real(getattr(value, "dtype", None), what)
    operator = UserOperator(value, what, symmetric=symmetric)
    operator.precision = precision_of(value)
    return operator


def _read_low_rank(value: LowRank, what: What) -> Matrix:
    given = value._arguments["F"]
    if np.ndim(given) == 1:
        raise input_error(
            "shape", what, ": LowRank's F must have shape (n, k). For one factor use F[:, None]."
        )
    factor = checked_matrix(given, member(what, "LowRank's F"))
    values = checked_values(value._arguments["diagonal"], member(what, "LowRank's diagonal"))
    diagonal = factor.per_row(values) if values.array.ndim else float(values.array)
    if np.min(diagonal) < 0:
        raise input_error(
            "nonconvex",
            values.what,
            f"has the negative entry {np.min(diagonal):g}. It must not be negative.",
        )
    labels = values.labels[0] if factor.rows is None and values.labels else factor.rows
    return Matrix(DiagonalPlusLowRank(factor.operator, diagonal), what, labels, labels)
