"""A sum of squares as one quadratic form, in the cheapest kind of matrix that holds it."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import nearpoint as npt
from nearpoint._interfaces.cvxpy.terms import Square, Terms
from nearpoint._linalg.dense import Array

_SMALL = 500  # order up to which any sum is written out, and so checked exactly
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
    origin, constant = np.zeros(terms.size), terms.constant
    for weight, inner, core in terms.squares:
        offset = inner.offset
        constant += weight * float(offset @ (offset if core is None else core @ offset))
    linear = sum((2 * square.half_gradient(origin) for square in terms.squares), terms.linear)
    return Quadric(1.0, _matrix(terms.squares, terms.size), origin, linear, constant)


def _scaled(terms: Terms, scale: float, matrix: Any, center: Array) -> Quadric:
    return Quadric(scale, matrix, center, terms.linear / scale, terms.constant / scale)


def _matrix(squares: list[Square], size: int) -> Any:
    diagonal, others = np.zeros(size), []
    for square in squares:
        if square.core is None and (picked := square.inner.selection()) is not None:
            diagonal += square.weight * np.bincount(picked[0], picked[1] ** 2, size)
        else:
            others.append(square)
    if not others:
        return diagonal
    if size <= _SMALL or all(_stays_small(square.inner.matrix) for square in others):
        parts = [_written_out(square) for square in others]
        total = sum(parts[1:], parts[0])
        if sparse.issparse(total):
            return total + sparse.diags_array(diagonal)
        total[np.diag_indices(size)] += diagonal
        return total
    if all(square.core is None and _is_full(square.inner.matrix) for square in others):
        factors = [np.sqrt(weight) * _dense(inner.matrix).T for weight, inner, _ in others]
        return npt.LowRank(np.hstack(factors), diagonal=diagonal)
    centred = [s._replace(inner=s.inner._replace(offset=np.zeros(1))) for s in others]
    return LinearOperator(
        (size, size),
        lambda v: sum((s.half_gradient(v.ravel()) for s in centred), diagonal * v.ravel()),
        dtype=float,
    )


def _stays_small(matrix: Any) -> bool:
    """Whether MᵀM takes little more room than M."""
    if not sparse.issparse(matrix):
        return 2 * matrix.shape[0] >= matrix.shape[1]
    fill = np.sum(np.diff(matrix.indptr).astype(float) ** 2)
    return fill <= _MAX_FILL * (matrix.nnz + matrix.shape[1])


def _is_full(matrix: Any) -> bool:
    return not sparse.issparse(matrix) or 2 * matrix.nnz >= np.prod(matrix.shape)


def _dense(matrix: Any) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _written_out(square: Square) -> Any:
    weight, inner, core = square
    if core is None:
        return weight * (inner.matrix.T @ inner.matrix)
    if (multiple := inner.multiple()) is not None:
        return weight * multiple**2 * core
    return weight * (inner.matrix.T @ (core @ inner.matrix))
