"""Dense kernels, all on SciPy's BLAS.

NumPy and SciPy each ship a BLAS with its own threads, which spin for a while after a call. When
calls alternate between the two, each pool waits for cores that the other is spinning on. `symv`
and the factorisations exist only in SciPy's, so every product large enough to be threaded goes
there too. Sweeps over a few long vectors go to the compiled core, whose threads do not spin.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas

from nearpoint import _native
from nearpoint._native import vectors
from nearpoint._native.layout import row_major

Array = NDArray[Any]

EPS = float(np.finfo(np.float64).eps)
SINGLE_EPS = float(np.finfo(np.float32).eps)
ROUNDING_UNITS = 8  # of the precision, in a sum that is computed pairwise or by blocks
TINY = 1e-300  # added to a denominator that may be exactly zero
LEAST_SQUARE = 1e-280  # a sum of squares below this may have lost digits to underflow
_UNBOUNDED = 1e19  # many solvers and data sets write 1e20 for an open side
_SAMPLE = 2_000
_UNTHREADED = 100_000  # entries below which a product with a few vectors stays on one thread
_THREADED_DOT = 10_000  # OpenBLAS threads `dot` above this length
LONG = 50_000  # entries from which a vector is worth a call to the core
_FEW, _SEVERAL = 6, 256  # vectors on the two sides of a product, beyond which BLAS is faster


def dot(a: Array, b: Array) -> float:
    """aᵀb for two vectors, without waking either thread pool."""
    if 0 < a.size <= _THREADED_DOT:
        return blas.ddot(a, b)
    if is_swept(a) and is_swept(b):
        return vectors.inner_products([a], [b]).item()
    return float(np.einsum("i,i", a, b))


def is_swept(block: Array, terms: int = 1) -> bool:
    """Whether the core takes a sweep with so many terms over this vector, or over these rows."""
    long = block.shape[-1] >= LONG and terms <= _SEVERAL
    return long and _native.core is not None and row_major(block)


def norm(a: Array) -> float:
    """The Euclidean norm of a vector, even if its square underflows."""
    square = blas.ddot(a, a) if 0 < a.size <= _THREADED_DOT else dot(a, a)
    if square < LEAST_SQUARE and a.any():
        lifted = a / LEAST_SQUARE**0.75
        return math.sqrt(dot(lifted, lifted)) * LEAST_SQUARE**0.75
    return math.sqrt(square)


def typical_size(values: Array) -> float:
    """The median magnitude of a sample of the entries that are neither zero nor unbounded."""
    sizes = np.abs(values.ravel()[:: values.size // _SAMPLE + 1])
    sizes = np.sort(sizes[(sizes > 0) & (sizes < _UNBOUNDED)])
    return float(sizes[sizes.size // 2]) if sizes.size else 0.0


def row_dots(a: Array, b: Array) -> Array:
    """The inner products of matching rows."""
    if a.size >= LONG and a.size == b.size == a.shape[-1] and a.shape == b.shape:
        return np.full(a.shape[:-1], dot(a.reshape(-1), b.reshape(-1)))[()]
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
    if (result := _swept_product(left, right)) is not None:
        return result
    if right.ndim == 1:
        return matvec(left, right)
    return matvec(right.T, left) if left.ndim == 1 else matmul(left, right)


def numpy_product(left: Array, right: Array) -> Array:
    """`product` on NumPy's BLAS, for use beside the user's code, which wakes that one's threads."""
    result = _swept_product(left, right) if max(right.shape) >= LONG else None
    return np.dot(left, right) if result is None else result


def _swept_product(left: Array, right: Array) -> Array | None:
    """The product, if it is a few combinations or inner products of long vectors."""
    height = len(left) if left.ndim == 2 else 1
    if right.ndim == 2 and is_swept(right) and height <= _FEW and len(right) <= _SEVERAL:
        return vectors.combination(left, [right])
    fewer, more = sorted([height, right.shape[1] if right.ndim == 2 else 1])
    if is_swept(left) and is_swept(right.T) and fewer <= _FEW and more <= _SEVERAL:
        shape = left.shape[:-1] + right.shape[1:]
        if height == fewer:
            return vectors.inner_products([left], [right.T]).reshape(shape)
        return vectors.inner_products([right.T], [left]).T.reshape(shape)
    return None


def combination(
    weights: Any,
    blocks: Sequence[Array],
    out: Array | None = None,
    times: Callable[[Array, Array], Array] = product,
) -> Array:
    """Σⱼ weights[j] vⱼ over vectors and the rows of matrices, in one sweep if they are long.

    It is a new array or `out`, which may be the first vector. With matrices only, `weights` may
    have a row for each of several results.
    """
    if blocks[0].size >= LONG and is_swept(blocks[0], np.size(weights)):
        if out is None:
            return vectors.combination(weights, blocks)
        vectors.combine(weights, blocks, [out])
        return out
    total, first = None, 0
    for block in blocks:
        if block.ndim == 2:
            term = times(np.asarray(weights)[..., first : first + len(block)], block)
        elif weights[first] == 1 and (total is not None or block is out):
            term = block
        else:
            term = weights[first] * block
        first += len(block) if block.ndim == 2 else 1
        total = term if total is None else np.add(total, term, out=total)
    assert total is not None
    if out is not None and out is not total:
        out[...] = total
    return total if out is None else out


def difference(a: Array, b: Array, out: Array | None = None) -> Array:
    """a − b, on several threads for long vectors or matrices of them."""
    if a.size < LONG or a.shape != b.shape or not (is_swept(a) and is_swept(b)):
        return np.subtract(a, b, out=out)
    out = np.empty(a.shape) if out is None else out
    for first, second, row in zip(*map(np.atleast_2d, (a, b, out)), strict=True):
        vectors.combine((1.0, -1.0), (first, second), [row])
    return out


def copied(vector: Array, out: Array | None = None) -> Array:
    """A copy of an array, made on several threads if it holds one long vector."""
    if vector.size >= LONG and vector.size == vector.shape[-1] and is_swept(vector):
        return combination((1.0,), (vector,), out).reshape(vector.shape)
    return np.positive(vector, out=out)


def update_rows(rows: Array, kept: Array | None, factors: Array | None, others: Array) -> None:
    """rows[i] = kept[i] · rows[i] + factors[i] · others[i], in place. None stands for ones."""
    if rows.shape[1] >= LONG:
        weights = np.column_stack([np.ones(len(rows)) if w is None else w for w in (kept, factors)])
        for pair, row, other in zip(weights, rows, others, strict=True):
            combination(pair, (row, other), row)
        return
    if kept is not None:
        rows *= kept[:, None]
    rows += others if factors is None else factors[:, None] * others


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
