"""Dense kernels, all on SciPy's BLAS.

NumPy and SciPy each ship a BLAS with its own threads, which spin for a while after a call. When
calls alternate between the two, each pool waits for cores that the other is spinning on. `symv`
and the factorisations exist only in SciPy's, so every product large enough to be threaded goes
there too.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas

Array = NDArray[Any]

EPS = float(np.finfo(np.float64).eps)
ROUNDING_UNITS = 8  # of the precision, in a sum that is computed pairwise or by blocks
TINY = 1e-300  # added to a denominator that may be exactly zero
LEAST_SQUARE = 1e-280  # a sum of squares below this may have lost digits to underflow
_UNTHREADED = 100_000  # entries below which a product with a few vectors stays on one thread
_THREADED_DOT = 10_000  # OpenBLAS threads `dot` above this length


def dot(a: Array, b: Array) -> float:
    """aᵀb for two vectors, without waking either thread pool."""
    if 0 < a.size <= _THREADED_DOT:
        return blas.ddot(a, b)
    return float(np.einsum("i,i", a, b))


def norm(a: Array) -> float:
    """The Euclidean norm of a vector, even if its square underflows."""
    square = blas.ddot(a, a) if 0 < a.size <= _THREADED_DOT else dot(a, a)
    if square < LEAST_SQUARE and a.any():
        lifted = a / LEAST_SQUARE**0.75
        return math.sqrt(dot(lifted, lifted)) * LEAST_SQUARE**0.75
    return math.sqrt(square)


def row_dots(a: Array, b: Array) -> Array:
    """The inner products of matching rows."""
    return np.einsum("...i,...i->...", a, b)


def row_lengths(a: Array) -> Array:
    """The Euclidean norm of each row."""
    return np.sqrt(row_dots(a, a))


def matvec(matrix: Array, vector: Array) -> Array:
    """matrix @ vector, without copying a matrix of either memory order."""
    if matrix.size:
        if matrix.flags.c_contiguous:
            return blas.dgemv(1.0, matrix.T, vector, trans=1)
        if matrix.flags.f_contiguous:
            return blas.dgemv(1.0, matrix, vector)
    return matrix @ vector


def product(left: Array, right: Array) -> Array:
    """left @ right for a matrix and a matrix or vector, in either order."""
    if (
        left.size + right.size < _UNTHREADED
        and max(left.shape[-1], right.shape[-1]) <= _THREADED_DOT
    ):
        return left.dot(right)
    if right.ndim == 1:
        return matvec(left, right)
    return matvec(right.T, left) if left.ndim == 1 else matmul(left, right)


def matmul(left: Array, right: Array) -> Array:
    """left @ right in C order, without copying matrices of either memory order."""
    if not (left.size and right.size and left.flags.forc and right.flags.forc):
        return left @ right
    # BLAS is column-major, so it is asked for the transpose, rightᵀ leftᵀ.
    flip_right, flip_left = not right.flags.c_contiguous, not left.flags.c_contiguous
    return blas.dgemm(
        1.0,
        right if flip_right else right.T,
        left if flip_left else left.T,
        trans_a=flip_right,
        trans_b=flip_left,
    ).T
