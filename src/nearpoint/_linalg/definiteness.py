"""Checks that a matrix is finite, symmetric and positive semidefinite.

Small matrices are checked exactly. Large ones are probed with two products, and the solvers
check the curvature along their search directions.
"""

import math
from functools import lru_cache
from typing import Any, NoReturn

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from nearpoint._errors import What, input_error, named
from nearpoint._linalg.dense import EPS, TINY, Array, combination, dot, norm, row_dots
from nearpoint._linalg.factor import sparse_pivots
from nearpoint._linalg.finite import require_finite
from nearpoint._linalg.memory import require_memory
from nearpoint._linalg.operators import Operator
from nearpoint._linalg.stored import Dense, Diagonal, DiagonalPlusLowRank, Sparse, Symmetric

EXACT_ORDER = 500  # matrices up to this order are always checked exactly
_SINGLE_FROM_ORDER = 128  # order from which a check is first tried in single precision
_SINGLE_ROUNDOFF, _SINGLE_RANGE = 2.0**-24, 1e15
_TEXT_ROUNDING = 1e-9  # relative; accepts a computed inverse, or a matrix saved to ten digits
_ROUNDING_UNITS = 500  # of the entries' precision, relative to the largest of them


def slack(operator: Operator) -> float:
    """The asymmetry or negative curvature, relative to the matrix, that counts as rounding."""
    return max(_TEXT_ROUNDING, _ROUNDING_UNITS * operator.precision)


def negative_curvature(what: What, value: float, *, exact: bool) -> Exception:
    """The error for a matrix with the eigenvalue `value`, or one at most that."""
    found = f"the eigenvalue {value:.3g}" if exact else f"an eigenvalue of {value:.3g} or less"
    return input_error(
        "nonconvex",
        what,
        f"is not positive semidefinite: it has {found}, so the problem is not convex. "
        "If that comes from noise in an estimate, clip the negative eigenvalues or add a "
        "multiple of the identity.",
    )


def watch_curvature(matrix: Operator, label: str, vectors: Array, images: Array) -> None:
    """Raise if a matrix that was only probed has vᵀAv < 0 for a vector v, or for some row."""
    if matrix.unverified:
        forms = row_dots(vectors, images)
        if (forms >= 0).all():
            return
        curvatures = forms / (row_dots(vectors, vectors) + TINY)
        least = float(np.fmin.reduce(curvatures, axis=None))
        if least < -slack(matrix) * matrix.size:
            raise negative_curvature((label, None, "The matrix of "), least, exact=False)


def verified(operator: Operator, what: What, *, full: bool) -> Operator:
    """The operator to solve with, once it has passed its checks."""
    if isinstance(operator, DiagonalPlusLowRank):
        return operator
    if isinstance(operator, Diagonal):
        _check_diagonal(np.asarray(operator.diagonal), operator, what, exact=True)
        return Diagonal(np.maximum(operator.diagonal, 0.0), operator.shape[0])
    with np.errstate(all="ignore"):
        if full or operator.shape[0] <= EXACT_ORDER:
            return _check_exactly(operator, what)
        _probe(operator, what)
    return operator.by_rows() if isinstance(operator, Sparse) else operator


def name_bad_entry(operator: Operator, what: What) -> NoReturn:
    """Explain a product that was not finite."""
    if isinstance(operator, Dense):
        for index, row in enumerate(operator.array):
            require_finite(row, what, part=f", in row or column {index}, ")
    raise input_error(
        "not_finite",
        what,
        "gives NaN or infinity when applied to a finite vector. Check its entries.",
    )


def probe_adjoint(operator: Operator, what: What) -> None:
    """Check that an operator's two products are finite and belong to one matrix."""
    rows, columns = operator.shape
    u, v = random_vectors(rows)[0], random_vectors(columns)[1]
    with np.errstate(all="ignore"):
        image, back = operator.apply(v), operator.adjoint(u)
        gap, size = abs(dot(u, image) - dot(v, back)), norm(image) + norm(back)
    if not np.isfinite(size):
        name_bad_entry(operator, what)
    if gap > slack(operator) * size:
        raise input_error(
            "gradient", what, ": its rmatvec is not the transpose of its matvec. Check both."
        )
    operator.size, operator.probes = norm(image) / norm(v), 1


@lru_cache(maxsize=1)
def _probe_block() -> Array:
    return np.random.default_rng(0).standard_normal((2, 2**14))


def random_vectors(length: int, count: int = 2) -> Array:
    """One or two fixed random rows, with entries of variance 1. They must not be written to."""
    block = _probe_block()
    if length <= block.shape[1]:
        return block[:count, :length]
    # Uniform numbers are drawn several times as fast as normal ones.
    block = np.random.default_rng(0).random((count, length))
    block -= 0.5
    block *= math.sqrt(12)
    return block


def _asymmetric(operator: Operator, what: What, gap: float) -> Exception:
    hint = " If it computes in single precision, give it dtype=float32." * operator.foreign
    return input_error(
        "asymmetric",
        what,
        f"is not symmetric: it differs from its transpose by {gap:.2g} of its size. "
        f"If only the quadratic form matters, symmetrise it with (A + A.T) / 2.{hint}",
    )


def _check_diagonal(diagonal: Array, operator: Operator, what: What, *, exact: bool) -> None:
    least = diagonal.min()
    if least < -_ROUNDING_UNITS * operator.precision * diagonal.max():
        raise negative_curvature(what, least, exact=exact)


def _probe(operator: Operator, what: What) -> None:
    array = operator.stored()
    probes = random_vectors(operator.shape[0], 2 if array is None else 1)
    u, v = probes[0], probes[-1]
    image = operator.apply(u)
    if array is not None:
        mirrored = operator.adjoint(u)
        gap = norm(combination((-1.0, 1.0), (mirrored, image), mirrored))
    else:
        gap = abs(dot(v, image) - dot(u, operator.apply(v)))
    size = norm(image)
    if not np.isfinite(gap + size):
        name_bad_entry(operator, what)
    if gap > slack(operator) * size:
        raise _asymmetric(operator, what, gap / max(size, gap))
    if array is not None:
        _check_diagonal(array.diagonal(), operator, what, exact=False)
    curvature = dot(u, image)
    if curvature < -slack(operator) * size * norm(u):
        raise negative_curvature(what, curvature / dot(u, u), exact=False)
    operator.size, operator.probes = size / norm(u), 2


def _check_exactly(operator: Operator, what: What) -> Operator:
    order = operator.shape[0]
    if isinstance(operator, Sparse) and _is_diagonal(operator.array):
        _check_diagonal(operator.array.diagonal(), operator, what, exact=True)
        return operator
    if isinstance(operator, Sparse) and order > EXACT_ORDER:
        _check_sparse(operator, what)
        return operator
    require_memory(16 * order**2, f"Checking {named(what)} exactly", 'Leave out check="full".')
    array = operator.dense()
    if not _proven_definite(array):
        _check_dense(array, operator, what)
    if operator.stored() is not None or operator.pool is not None or order > EXACT_ORDER:
        return operator
    written_out = Symmetric((array + array.T) / 2)
    written_out.precision = operator.precision
    return written_out


def _is_diagonal(array: Any) -> bool:
    """Whether a compressed sparse matrix stores just a finite diagonal."""
    places = np.arange(array.shape[0] + 1)
    stored = np.array_equal(array.indptr, places) and np.array_equal(array.indices, places[:-1])
    return stored and bool(np.isfinite(array.data).all())


def _proven_definite(array: Array) -> bool:
    """A quick proof, which works for most matrices that are exactly symmetric and not singular.

    A Cholesky factorisation errs by at most (n + 1)u·trace for the unit roundoff u (Rump, 2006).
    So one in single precision that succeeds on a matrix shifted down by more than that is a proof.
    """
    order = len(array)
    if order < _SINGLE_FROM_ORDER:
        if array.tobytes("C") != array.tobytes("F"):
            return False
        factor, failed = lapack.dpotrf(array, lower=1, clean=0)
        return not failed and math.isfinite(sum(factor.diagonal().tolist()))
    trace = float(array.trace())
    if not (1 / _SINGLE_RANGE < trace < _SINGLE_RANGE and order <= EXACT_ORDER):
        return False
    if not linalg.issymmetric(array):
        return False
    work = array.astype(np.float32, order="F")
    diagonal = work.ravel(order="K")[:: order + 1]
    diagonal -= (order + 8) * _SINGLE_ROUNDOFF * trace
    failed = lapack.spotrf(work, lower=1, clean=0, overwrite_a=1)[1]
    return not failed and bool(np.isfinite(diagonal).all())


def _check_dense(array: Array, operator: Operator, what: What) -> None:
    order = len(array)
    work = np.subtract(array, array.T, order="F")
    flat = work.ravel(order="K")
    gap, diagonal = norm(flat), array.diagonal()
    largest = diagonal.max()
    if gap != 0 and not gap <= slack(operator) * largest:
        if not np.isfinite(array).all():
            name_bad_entry(operator, what)
        gap = flat.max() / np.abs(array).max()
        if gap > slack(operator):
            raise _asymmetric(operator, what, gap)
    # A Cholesky factor exists exactly when the matrix, shifted by its rounding error, is definite.
    work[...] = array
    flat[:: order + 1] += _rounding_shift(diagonal, largest, operator)
    if lapack.dpotrf(work, lower=1, clean=0, overwrite_a=1)[1] and array.any():
        least = linalg.eigvalsh(array, subset_by_index=(0, 0))[0]
        if least < -_ROUNDING_UNITS * operator.precision * linalg.norm(array):
            raise negative_curvature(what, least, exact=True)


def _rounding_shift(diagonal: Array, largest: float, operator: Operator) -> Array:
    return slack(operator) * diagonal + _ROUNDING_UNITS * EPS * largest


def _check_sparse(operator: Sparse, what: What) -> None:
    array = operator.array
    size = abs(array).max()
    gap = abs(array - array.T).max()
    if gap > slack(operator) * size:
        raise _asymmetric(operator, what, gap / size)
    diagonal = array.diagonal()
    _check_diagonal(diagonal, operator, what, exact=False)
    shifted = array + sparse.diags_array(_rounding_shift(diagonal, size, operator))
    if size and sparse_pivots(shifted) is None:
        raise input_error(
            "nonconvex",
            what,
            "is not positive semidefinite: its factorisation has a negative pivot, so the "
            "problem is not convex. Add a multiple of the identity if that comes from noise.",
        )
