"""Matrices whose entries are held in memory."""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from nearpoint._linalg.dense import Array, dot, matmul, matvec
from nearpoint._linalg.operators import (
    CALL_COST,
    SPARSE_COST,
    STREAM_COST,
    Entries,
    Form,
    Operator,
)
from nearpoint._native import matrices

LARGE = 1_000_000  # entries beyond which a dense matrix is never copied for convenience


class _Stored(Operator):
    def __init__(self, array: Any) -> None:
        self.array = array
        self.shape = array.shape

    def stored(self) -> Any:
        return self.array

    def entries(self) -> Entries:
        return Entries(self.array)

    @cached_property
    def _diagonal(self) -> Array:
        return np.abs(self.array.diagonal(), dtype=np.float64)

    def form_magnitude(self, vector: Array) -> float:
        # |aᵢⱼ| ≤ √(aᵢᵢaⱼⱼ), so this bound stays tight on a badly scaled matrix, unlike a norm.
        return dot(self._diagonal * vector, vector)


class Dense(_Stored):
    """A float64 array of any memory order."""

    form = Form("dense")

    def __init__(self, array: Array) -> None:
        super().__init__(array)
        self.cost = CALL_COST + STREAM_COST * array.size

    def apply(self, vector: Array) -> Array:
        return matvec(self.array, vector)

    def adjoint(self, vector: Array) -> Array:
        return matvec(self.array.T, vector)

    def apply_rows(self, rows: Array) -> Array:
        return matmul(rows, self.array.T)

    def adjoint_rows(self, rows: Array) -> Array:
        return matmul(rows, self.array)

    def dense(self) -> Array:
        return self.array

    def apply_absolute(self, vector: Array) -> Array:
        if self.array.size <= LARGE:
            return np.abs(self.array) @ vector
        return matrices.multiply(self.array, vector, absolute=True)


class Symmetric(Dense):
    """A contiguous symmetric array. Its product reads one triangle, at twice the speed."""

    def __init__(self, array: Array) -> None:
        # BLAS would copy a C-ordered matrix, but its transpose is the same matrix in Fortran order.
        super().__init__(array if array.flags.f_contiguous else array.T)
        self.cost = CALL_COST + STREAM_COST * array.size / 2

    def apply(self, vector: Array) -> Array:
        return blas.dsymv(1.0, self.array, vector, lower=1)

    def adjoint(self, vector: Array) -> Array:
        """The product from the other triangle."""
        return blas.dsymv(1.0, self.array, vector, lower=0)


class Single(Dense):
    """A large float32 array, used in place. Its products are summed in float64."""

    def __init__(self, array: Array) -> None:
        super().__init__(array)
        self.form = Form("dense", 0, 4 * STREAM_COST * array.size)

    def apply(self, vector: Array) -> Array:
        return matrices.multiply(self.array, vector)

    def adjoint(self, vector: Array) -> Array:
        return matrices.multiply(self.array.T, vector)

    def apply_rows(self, rows: Array) -> Array:
        return self.apply(rows)

    def adjoint_rows(self, rows: Array) -> Array:
        return self.adjoint(rows)

    def entries(self) -> Entries:
        return Entries(self.dense())

    def dense(self) -> Array:
        return self.array.astype(np.float64)


class SingleSymmetric(Single):
    """A symmetric one. Its product reads one triangle, since the other may be rounded otherwise."""

    def __init__(self, array: Array) -> None:
        super().__init__(array if array.strides[0] == array.itemsize else array.T)
        self.cost = CALL_COST + STREAM_COST * array.size / 2

    def apply(self, vector: Array) -> Array:
        return matrices.multiply_symmetric(self.array, vector, upper=False)

    def adjoint(self, vector: Array) -> Array:
        """The product from the other triangle."""
        return matrices.multiply_symmetric(self.array, vector, upper=True)


def dense_operator(array: Array) -> Dense:
    """The operator for a 2-D array of float64, or for one of float32, which is kept if large."""
    if array.dtype == np.float32 and array.size > LARGE:
        return Single(array)
    return Dense(array.astype(np.float64, copy=False))


class SignedRows(Operator):
    """signs[i] times row source[i] of a large dense matrix, for each i, without a copy."""

    def __init__(self, matrix: Dense, source: Array, signs: Array) -> None:
        self.matrix, self.source, self.signs = matrix, source, signs
        self.shape, self.cost = (source.size, matrix.shape[1]), matrix.cost

    def apply(self, vector: Array) -> Array:
        return self.signs * self.matrix.apply(vector)[self.source]

    def adjoint(self, vector: Array) -> Array:
        return self.matrix.adjoint(self._gathered(vector))

    def apply_rows(self, rows: Array) -> Array:
        return self.signs * self.matrix.apply_rows(rows)[:, self.source]

    def adjoint_rows(self, rows: Array) -> Array:
        return self.matrix.adjoint_rows(self._gathered(rows))

    def _gathered(self, weights: Array) -> Array:
        totals = np.zeros((*weights.shape[:-1], self.matrix.shape[0]))
        np.add.at(totals.T, self.source, (self.signs * weights).T)
        return totals

    def take_rows(self, chosen: Array) -> Array:
        rows = self.matrix.take_rows(self.source[chosen])
        rows *= self.signs[chosen, None]
        return rows

    def apply_absolute(self, vector: Array) -> Array:
        return self.matrix.apply_absolute(vector)[self.source]

    def gram(self, vectors: Array | None = None) -> Array:
        products = self.matrix.gram(vectors)
        more = np.arange(self.matrix.shape[0], len(products))
        chosen, signs = np.append(self.source, more), np.append(self.signs, np.ones(more.size))
        return signs[:, None] * products[np.ix_(chosen, chosen)] * signs

    def stored(self) -> Array:
        """A copy, which the other methods avoid."""
        return self.take_rows(np.arange(self.shape[0]))

    def dense(self) -> Array:
        return self.stored()


class Sparse(_Stored):
    """A CSR or CSC array."""

    def __init__(self, array: Any) -> None:
        super().__init__(array)
        few = array.nnz <= array.shape[0] == array.shape[1]
        self._only_diagonal = few and np.count_nonzero(array.diagonal()) == array.count_nonzero()
        self.form = Form("diagonal" if self._only_diagonal else "sparse")
        self._transpose = array.T
        self.cost = 2 * CALL_COST + SPARSE_COST * (array.nnz + array.shape[0])

    def by_rows(self) -> "Sparse":
        """For a symmetric matrix, the same arrays read as CSR, whose products use threads."""
        twin = copy(self)
        if self.array.format == "csc":
            twin.array, twin._transpose = self._transpose, self.array
        return twin

    def apply(self, vector: Array) -> Array:
        return matrices.multiply_sparse(self.array, vector)

    def apply_into(self, vector: Array, out: Array) -> None:
        matrices.multiply_sparse(self.array, vector, out)

    def adjoint(self, vector: Array) -> Array:
        return matrices.multiply_sparse(self._transpose, vector)

    def apply_rows(self, rows: Array) -> Array:
        return (self.array @ rows.T).T

    def adjoint_rows(self, rows: Array) -> Array:
        return (self._transpose @ rows.T).T

    def entries(self) -> Entries:
        return Entries(self._diagonal if self._only_diagonal else self.array)

    def dense(self) -> Array:
        return self.array.toarray()


class Diagonal(Operator):
    """diag(d), or a multiple of the identity when d is a number."""

    form = Form("diagonal")

    def __init__(self, diagonal: Array | float, order: int) -> None:
        self.diagonal = diagonal
        self.shape = (order, order)
        self.cost = CALL_COST + 3 * STREAM_COST * order

    def apply(self, vector: Array) -> Array:
        return self.diagonal * vector

    def apply_rows(self, rows: Array) -> Array:
        return self.diagonal * rows

    adjoint_rows = apply_rows

    def stored(self) -> Any:
        return sparse.diags_array(np.broadcast_to(self.diagonal, self.shape[:1]), format="csr")

    def entries(self) -> Entries:
        return Entries(self.diagonal)

    def dense(self) -> Array:
        array = np.zeros(self.shape)
        array.ravel()[:: self.shape[0] + 1] = self.diagonal
        return array

    @cached_property
    def size(self) -> float:
        return float(np.max(np.abs(self.diagonal)))

    def form_magnitude(self, vector: Array) -> float:
        return abs(dot(self.diagonal * vector, vector))


class DiagonalPlusLowRank(Operator):
    """FFᵀ + diag(d)."""

    def __init__(self, factor: Operator, diagonal: Array | float) -> None:
        order, rank = factor.shape
        self.factor, self.diagonal = factor, diagonal
        self.shape = (order, order)
        self.cost = 2 * factor.cost + 3 * STREAM_COST * order
        self.foreign = factor.foreign
        if isinstance(factor, Dense) and rank < order:
            self.form = Form("diagonal", rank)

    def apply(self, vector: Array) -> Array:
        image = self.factor.apply(self.factor.adjoint(vector))
        image += self.diagonal * vector
        return image

    def apply_rows(self, rows: Array) -> Array:
        return self.factor.apply_rows(self.factor.adjoint_rows(rows)) + self.diagonal * rows

    adjoint_rows = apply_rows

    def entries(self) -> Entries:
        return Entries(self.diagonal, self.factor.dense())


def written_out(matrix: Operator, most_order: int, *, symmetric: bool = False) -> Array | None:
    """The entries as a dense array, or a symmetric matrix's diagonal if that is all it has.

    None for one that is known only by its products, or whose structure saves more than the entries
    of a square matrix of `most_order`.
    """
    if symmetric and matrix.is_diagonal:
        return np.broadcast_to(matrix.entries().base, matrix.shape[:1]).astype(float)
    if isinstance(matrix, Symmetric):
        return matrix.array.T
    if isinstance(matrix, Dense):
        return matrix.array
    small = matrix.shape[0] * matrix.shape[1] <= most_order**2
    return matrix.dense() if small and not matrix.foreign and matrix.pool is None else None


def stored_operator(array: Any) -> Operator:
    """The operator of a dense or sparse array."""
    return Sparse(sparse.csr_array(array)) if sparse.issparse(array) else dense_operator(array)
