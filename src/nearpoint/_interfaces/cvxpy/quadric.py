"""A sum of squares as one quadratic form, in the cheapest kind of matrix that holds it."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator

import nearpoint as npt
from nearpoint._interfaces.cvxpy import linear
from nearpoint._interfaces.cvxpy.terms import Square, Terms
from nearpoint._linalg.dense import EPS, Array

_SMALL = 500  # order up to which any other sum is written out, and so checked exactly
_LOW_RANK = 0.5  # of the order: the most factors that are kept as such, whatever the order
_ROUNDING = 1e3 * EPS
_MAX_FILL = 100  # entries of a written-out MᵀM for each entry of M


class Quadric(NamedTuple):
    """scale · ((x − center)ᵀ matrix (x − center) + linearᵀx + constant). 1-D means diagonal."""

    scale: float
    matrix: Any
    center: Array
    linear: Array
    constant: float

    def expanded(self) -> tuple[Array, float]:
        """The linear part and constant when the centre is moved to zero."""
        if not self.center.any():
            return self.linear, self.constant
        matrix, center = self.matrix, self.center
        if isinstance(matrix, npt.LowRank):
            factor, diagonal = matrix._arguments.values()
            image = factor @ (center @ factor) + diagonal * center
        else:
            image = matrix * center if matrix.ndim == 1 else matrix @ center
        return self.linear - 2 * image, self.constant + float(center @ image)


def quadric(terms: Terms) -> Quadric:
    """The quadratic part of `terms`. A lone quad_form keeps its matrix, which is not copied."""
    if len(terms.squares) == 1:
        weight, inner, core = terms.squares[0]
        if core is None and (diagonal := inner.diagonal()) is not None:
            return _scaled(terms, weight, diagonal**2, -inner.offset / diagonal)
        if core is not None and (multiple := inner.multiple()) is not None:
            return _scaled(terms, weight * multiple**2, core, -inner.offset / multiple)
    diagonal, moment, others = np.zeros(terms.size), np.zeros(terms.size), []
    for square in terms.squares:
        if square.core is None and (picked := square.inner.selection()) is not None:
            diagonal += square.weight * np.bincount(
                picked.columns, picked.coefficients**2, terms.size
            )
            moment -= square.weight * square.inner.back(square.inner.offset)
        else:
            others.append(square)
    matrix = _matrix(others, diagonal) if others else diagonal
    # Where all the squares vanish at one point, as for a tracking error, that point is the centre.
    center = moment / np.where(diagonal > 0, diagonal, 1.0)
    if all(_vanishes(square, center) for square in terms.squares):
        return Quadric(1.0, matrix, center, terms.linear, terms.constant)
    origin = np.zeros(terms.size)
    return Quadric(1.0, matrix, origin, terms.gradient(origin), terms.value(origin))


def _vanishes(square: Square, x: Array) -> bool:
    return bool(np.abs(square.inner(x)).max() <= _ROUNDING * np.abs(square.inner.offset).max())


def _scaled(terms: Terms, scale: float, matrix: Any, center: Array) -> Quadric:
    return Quadric(scale, matrix, center, terms.linear / scale, terms.constant / scale)


def _matrix(squares: list[Square], diagonal: Array) -> Any:
    size = diagonal.size
    rank = sum(square.inner.offset.size for square in squares)
    matrices = [_explicit(square) for square in squares]
    written_out = size <= _SMALL or all(map(_stays_small, matrices))
    if (rank <= _LOW_RANK * size or not written_out) and not any(map(sparse.issparse, matrices)):
        factors = list(map(_factor, squares, matrices))
        if all(factor is not None for factor in factors):
            return npt.LowRank(np.hstack(factors), diagonal=diagonal)
    if written_out:
        first, *rest = map(_written_out, squares, matrices)
        total = sum(rest, first)
        if sparse.issparse(total):
            return total + sparse.diags_array(diagonal)
        total[np.diag_indices(size)] += diagonal
        return total
    centred = [s._replace(inner=s.inner._replace(offset=np.zeros(1))) for s in squares]
    return LinearOperator(
        (size, size),
        lambda v: sum((s.half_gradient(v.ravel()) for s in centred), diagonal * v.ravel()),
        dtype=float,
    )


def _explicit(square: Square) -> Any:
    matrix = square.inner.matrix
    sparse_form = isinstance(matrix, linear.Selection) and sparse.issparse(square.core)
    return linear.as_sparse(matrix) if sparse_form else linear.explicit(matrix)


def _stays_small(matrix: Any) -> bool:
    """Whether MᵀM takes little more room than M."""
    if not sparse.issparse(matrix):
        return 2 * matrix.shape[0] >= matrix.shape[1]
    fill = np.sum(np.diff(matrix.indptr).astype(float) ** 2)
    return fill <= _MAX_FILL * (matrix.nnz + matrix.shape[1])


def _factor(square: Square, matrix: Array) -> Any:
    """An F for which FFᵀ is the square's matrix. None if its core is not semidefinite."""
    if square.core is None:
        return np.sqrt(square.weight) * matrix.T
    core = linear.as_dense(square.core)
    if not np.isfinite(core).all():
        return None
    values, vectors = linalg.eigh(core)
    if values[0] < -_ROUNDING * values[-1]:
        return None
    return matrix.T @ (vectors * np.sqrt(square.weight * np.maximum(values, 0.0)))


def _written_out(square: Square, matrix: Any) -> Any:
    weight, inner, core = square
    if core is None:
        return weight * (matrix.T @ matrix)
    if (multiple := inner.multiple()) is not None:
        return weight * multiple**2 * core
    return weight * (matrix.T @ (core @ matrix))
