"""Products with stored matrices, in one sweep and with sums in float64.

A float32 matrix is never converted as a whole. The references convert a strip at a time.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from nearpoint import _native
from nearpoint._native.layout import Array, as_row_major, row_major
from nearpoint._native.threads import threads_for

_FLOATS = (np.dtype(np.float32), np.dtype(np.float64))
_STRIP_ENTRIES = 2**16  # that stay in the cache once they are converted
_STRIP_LINES = 256  # the least that keep BLAS's matrix products efficient
_MOST_GRAM_ROWS = 96  # beyond which BLAS is faster
_FEW_ENTRIES = 2_000  # of a sparse matrix, for which SciPy's call is as quick


def _strips(matrix: Array) -> Iterator[tuple[slice, slice, Array]]:
    """The rows, the columns and a float64 copy of each strip, cut across the longer side."""
    step, whole = max(_STRIP_ENTRIES // max(min(matrix.shape), 1), _STRIP_LINES), slice(None)
    for first in range(0, max(matrix.shape), step):
        span = slice(first, first + step)
        rows, columns = (span, whole) if matrix.shape[0] >= matrix.shape[1] else (whole, span)
        yield rows, columns, matrix[rows, columns].astype(np.float64)


def multiply(matrix: Array, vectors: Array, *, absolute: bool = False) -> Array:
    """A matrix, or its `absolute` values, times one vector or times each row of `vectors`.

    It is for where NumPy would copy the matrix, as in float32 or in float64 that is not aligned.
    """
    images, size = np.zeros((*vectors.shape[:-1], len(matrix))), matrix.itemsize
    view = matrix if matrix.strides[1] == size else matrix.T
    readable = matrix.dtype in _FLOATS and view.strides[1] == size and not view.strides[0] % size
    if _native.core is not None and vectors.ndim == 1 and readable:
        kernel = getattr(_native.core, f"multiply_{'absolute_' * absolute}{matrix.dtype.name}")
        threads = threads_for(matrix.size)
        kernel(view.view(np.uint8), view is not matrix, as_row_major(vectors), images, threads)
        return images
    for rows, columns, strip in _strips(matrix):
        images[..., rows] += vectors[..., columns] @ (np.abs(strip) if absolute else strip).T
    return images


def multiply_symmetric(matrix: Array, vectors: Array, *, upper: bool) -> Array:
    """The same for a symmetric matrix, of which one triangle is read."""
    if not row_major(matrix, np.float32):
        matrix, upper = matrix.T, not upper
    images = np.zeros(vectors.shape)
    if _native.core is not None and vectors.ndim == 1 and row_major(matrix, np.float32):
        threads = threads_for(matrix.size // 2)
        _native.core.multiply_symmetric(matrix, upper, as_row_major(vectors), images, threads)
        return images
    lower = matrix.T if upper else matrix
    for first in range(0, len(lower), _STRIP_LINES):
        rows = slice(first, first + _STRIP_LINES)
        beside, corner = lower[rows, :first].astype(np.float64), np.tril(lower[rows, rows])
        corner = (corner + np.tril(corner, -1).T).astype(np.float64)
        images[..., rows] += vectors[..., :first] @ beside.T + vectors[..., rows] @ corner
        images[..., :first] += vectors[..., rows] @ beside
    return images


def gram(matrix: Array, vectors: Array) -> Array:
    """HHᵀ, where H has the rows of a float32 or float64 matrix and then those of `vectors`."""
    order, kind = len(matrix) + len(vectors), matrix.dtype.type
    products = np.zeros((order, order))
    view = matrix if row_major(matrix, kind) else matrix.T
    if _native.core is not None and order <= _MOST_GRAM_ROWS and row_major(view, kind):
        threads = threads_for(order * matrix.shape[1])
        _native.core.gram(
            view, view is not matrix, as_row_major(vectors), products.ravel(), threads
        )
        return np.tril(products) + np.tril(products, -1).T
    step = max(_STRIP_ENTRIES // order, _STRIP_LINES)
    for first in range(0, matrix.shape[1], step):
        columns = slice(first, first + step)
        strip = np.concatenate([matrix[:, columns], vectors[:, columns]], dtype=np.float64)
        products += strip @ strip.T
    return products


def row_squares(matrix: Array) -> Array:
    """The squared norm of each row of a float32 or float64 matrix."""
    view = matrix if row_major(matrix, np.float32) else matrix.T
    if _native.core is None or not row_major(view, np.float32):
        return np.einsum("ij,ij->i", matrix, matrix, dtype=np.float64)
    squares = np.zeros(len(matrix))
    _native.core.sums_of_squares(view, view is not matrix, squares, threads_for(matrix.size))
    return squares


def _csr_arrays(matrix: Any) -> tuple[Array, Array, Array] | None:
    """The arrays of a sparse matrix, if the core is to take it. Threads can share out only rows."""
    if _native.core is None or matrix.format != "csr" or matrix.data.size < _FEW_ENTRIES:
        return None
    values, indices, starts = matrix.data, matrix.indices, matrix.indptr
    sound = any(row_major(indices, t) and row_major(starts, t) for t in (np.int32, np.int64))
    return (values, indices, starts) if sound and row_major(values) else None


def multiply_sparse(matrix: Any, vector: Array, out: Array | None = None) -> Array:
    """A SciPy sparse array times a vector."""
    if (arrays := _csr_arrays(matrix)) is None or vector.shape != matrix.shape[1:]:
        return matrix @ vector if out is None else np.positive(matrix @ vector, out=out)
    image = np.empty(matrix.shape[0]) if out is None else out
    threads = threads_for(2 * matrix.data.size + image.size)
    _native.core.multiply_sparse(arrays, as_row_major(vector), image, threads)
    return image


def multiply_sparse_sum(
    terms: Sequence[Any], weights: Sequence[float], shift: float, vector: Array
) -> tuple[Array, Array]:
    """(shift · I + Σ wᵢAᵢ)v for square sparse arrays, and each vᵀAᵢv."""
    arrays, forms = [*map(_csr_arrays, terms)], np.zeros(len(terms))
    if all(arrays) and len({term.indices.dtype for term in terms}) == 1:
        total, factors = np.empty(vector.size), np.array(weights, dtype=np.float64)
        threads = threads_for(2 * sum(term.data.size for term in terms) + total.size)
        _native.core.multiply_sparse_sum(
            arrays, factors, float(shift), as_row_major(vector), total, forms, threads
        )
        return total, forms
    total = shift * vector
    for index, (term, weight) in enumerate(zip(terms, weights, strict=True)):
        image = multiply_sparse(term, vector)
        forms[index] = np.einsum("i,i", vector, image)
        total += np.multiply(image, weight, out=image)
    return total, forms
