"""What kernels are functions of: distances, inner products, or values that the user supplies.

Kernels with the same measure on the same columns share its evaluation.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.metrics.pairwise import manhattan_distances

from nearpoint import _native
from nearpoint._linalg.dense import EPS, Array, row_dots
from nearpoint._model.inputs.arrays import real_array
from nearpoint._native import radial

Points = Any  # a float64 array or CSR array with one point in each row

# With this as the precision, the input checks accept a few roundings to float32, and little more.
ONCE_SINGLE = 2e-9

_FEW_COLUMNS = 64  # sparse points with at most this many columns are faster written out
_WELL_FILLED = 0.2  # and so are those with this fraction of nonzeros
_FUSED_COLUMNS = 128  # beyond which squared distances are faster from BLAS's inner products
_CENTRE_ROWS = 1000  # enough to find the middle of the data
# ‖x‖² + ‖z‖² − 2xᵀz errs by about eps (‖x‖² + ‖z‖²). That shows in a Gaussian only when both the
# squared width and the squared distance are below this fraction of ‖x‖² + ‖z‖².
_CANCELLING = 1e-5
_GATHERED = 2**18  # entries of the differences that are held at once


def precision_of(dtype: Any) -> float:
    """The relative rounding of numbers of this type."""
    return max(float(np.finfo(dtype).eps), EPS) if dtype.kind == "f" else EPS


class Measure:
    """A function of two points, set up for the training points."""

    threaded = True  # whether several threads may evaluate it at once
    trusted = True  # whether kernels of it are known to be positive semidefinite
    precision = EPS
    fused = False  # whether the core computes tiles of its radial kernels without storing them
    centred = False  # whether moving all the points changes nothing that matters

    def __init__(self, points: Points) -> None:
        rows, columns = points.shape
        self.sparse = sparse.issparse(points) and (
            columns > _FEW_COLUMNS and points.nnz < _WELL_FILLED * rows * columns
        )
        self.centre = None
        if self.centred and not self.sparse:
            # A median ignores outliers, and turns a constant feature into exact zeros.
            some = points[:: 1 + rows // _CENTRE_ROWS]
            self.centre = np.median(some.toarray() if sparse.issparse(some) else some, axis=0)

    def prepare(self, points: Points) -> Points:
        """The points in the form that `between` takes."""
        if self.sparse:
            return sparse.csr_array(points)
        points = points.toarray() if sparse.issparse(points) else points
        return np.ascontiguousarray(points if self.centre is None else points - self.centre)

    def between(self, left: Points, right: Points) -> Array:
        """The measure for each pair. The caller does not write to it."""
        raise NotImplementedError

    def block(self, points: Points, rows: Any, training: Points, columns: Any) -> Array:
        """`between`, for some of the points and some of the training points."""
        return self.between(points[rows], training[columns])


class InnerProduct(Measure):
    """xᵀz."""

    def between(self, left: Points, right: Points) -> Array:
        return (left @ right.T).toarray() if self.sparse else left @ right.T


class CentredInnerProduct(InnerProduct):
    """(x − c)ᵀ(z − c), which has the centred Gram matrix of xᵀz and none of its cancellation."""

    centred = True


class Manhattan(Measure):
    """‖x − z‖₁."""

    @property
    def fused(self) -> bool:  # type: ignore[override]
        return _native.core is not None and not self.sparse

    def between(self, left: Points, right: Points) -> Array:
        if not self.sparse:
            return radial.distances(left, right, manhattan=True)
        # Rebuilding the arrays gives them the 32-bit indices that scikit-learn needs.
        return manhattan_distances(
            *(sparse.csr_matrix((a.data, a.indices, a.indptr), a.shape) for a in (left, right))
        )


class SquaredDistance(Measure):
    """‖x − z‖², accurate enough for Gaussians whose squared width is at least `finest`."""

    centred = True
    finest = 0.0

    @property
    def fused(self) -> bool:  # type: ignore[override]
        few = self.centre is not None and self.centre.size <= _FUSED_COLUMNS
        return _native.core is not None and few

    def between(self, left: Points, right: Points) -> Array:
        if self.fused:
            return radial.distances(left, right, manhattan=False)
        near, far = _squared_norms(left), _squared_norms(right)
        if self.sparse:
            squares = near[:, None] + far - 2 * (left @ right.T).toarray()
        else:
            # With two more columns, one product gives the whole sum.
            first = np.column_stack([-2 * left, near, np.ones_like(near)])
            squares = first @ np.column_stack([right, np.ones_like(far), far]).T
        if _CANCELLING * (near.max() + far.max()) > self.finest:
            rows, columns = np.nonzero(squares <= 2 * _CANCELLING * near[:, None])
            filled = left.nnz // left.shape[0] if self.sparse else left.shape[1]
            step = 1 + _GATHERED // (1 + filled)
            for start in range(0, rows.size, step):
                i, j = rows[start : start + step], columns[start : start + step]
                squares[i, j] = _squared_norms(left[i] - right[j])
        return squares


def _squared_norms(points: Points) -> Array:
    if sparse.issparse(points):
        return points.multiply(points).sum(axis=1)
    return row_dots(points, points)


class Called(Measure):
    """The user's function of two sets of points."""

    threaded = trusted = False

    def __init__(self, points: Points, function: Callable[..., Any], what: str) -> None:
        self.sparse, self.centre = sparse.issparse(points), None
        self.function, self.what = function, what

    def between(self, left: Points, right: Points) -> Array:
        values = self.function(left.copy(), right.copy())
        values = values.toarray() if sparse.issparse(values) else values
        values = real_array(values, f"the result of {self.what}")
        shape = (left.shape[0], right.shape[0])
        if values.shape != shape:
            raise ValueError(
                f"{self.what} returned shape {values.shape} for {shape[0]} and {shape[1]} points. "
                f"It must take two matrices of points and return their kernel matrix, {shape}."
            )
        self.precision = max(self.precision, precision_of(values.dtype))
        return values.astype(np.float64)


class Given(Measure):
    """A precomputed matrix. A "point" is its row of values against the training points."""

    trusted = False

    def __init__(self, points: Points | None) -> None:
        if points is not None:
            self.precision = precision_of(points.dtype)

    def prepare(self, points: Points) -> Points:
        return points

    def block(self, points: Points, rows: Any, training: Points, columns: Any) -> Array:
        listed = not isinstance(rows, slice) and not isinstance(columns, slice)
        values = points[np.ix_(rows, columns)] if listed else points[rows, columns]
        values = values.toarray() if sparse.issparse(values) else values
        return values.astype(np.float64, copy=False)
