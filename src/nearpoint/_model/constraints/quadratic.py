"""Quadratic constraints given by a symmetric matrix."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from nearpoint._linalg.operators import Operator
from nearpoint._linalg.stored import Diagonal
from nearpoint._model.constraints.base import Constraint, offset_or_none
from nearpoint._model.functions.base import QuadraticFunction
from nearpoint._model.inputs.arrays import checked_number, checked_radius, checked_values
from nearpoint._model.inputs.matrices import checked_semidefinite
from nearpoint._model.inputs.space import Space
from nearpoint._model.rows import MOST_ROWS, Rows


class Ellipsoid(Constraint):
    """(x − center)ᵀA(x − center) ≤ radius².

    Parameters
    ----------
    A : matrix
        Symmetric and positive semidefinite. It may be singular.
    center : number or array shaped like the point
    radius : float
    check : {"auto", "full"}
        "full" tests A exactly at any size; "auto" does so up to order 500 and probes above that.
    name : str, optional

    Examples
    --------
    >>> import nearpoint as npt
    >>> npt.project([3.0, 0.0], npt.Ellipsoid([[4.0, 0.0], [0.0, 1.0]])).x.round(6)
    array([0.5, 0. ])
    """

    def __init__(
        self,
        A: Any,
        *,
        center: Any = 0,
        radius: Any = 1,
        check: str = "auto",
        name: str | None = None,
    ) -> None:
        super().__init__(name=name)
        label = self._label
        self._arguments = {"A": A, "center": center, "radius": radius, "check": check}
        self._radius = checked_radius(radius, f"{label}: radius")
        self._center = checked_values(center, f"{label}: center")
        self._matrix = checked_semidefinite(A, f"{label}: A", check)

    def _bind(self, space: Space, label: str) -> QuadraticFunction | Rows:
        matrix, center = space.operator(self._matrix), space.vector(self._center)
        if self._radius == 0 and (rows := _held_to_zero(matrix, center, label)) is not None:
            return rows
        return QuadraticFunction(
            label, matrix, offset_or_none(center), bound=self._radius**2, squared=True
        )


def _held_to_zero(matrix: Operator, center: Any, label: str) -> Rows | None:
    """No multiplier exists for a square held to zero, but it is the same as equalities."""
    if (directions := _range_rows(matrix)) is None:
        return None
    levels = directions @ np.broadcast_to(center, matrix.shape[0])
    return Rows(directions, levels, levels, label, reported="infinite")


def _range_rows(matrix: Operator) -> Any:
    """Rows that span the range of a semidefinite matrix, or None if they could be too many."""
    order = matrix.shape[0]
    if isinstance(matrix, Diagonal):
        held = np.flatnonzero(np.broadcast_to(matrix.diagonal, order))
        return sparse.eye_array(order, format="csr")[held] if held.size <= MOST_ROWS else None
    if order > MOST_ROWS:
        return None
    values, vectors = linalg.eigh(matrix.dense())
    return vectors[:, values > order * matrix.precision * values[-1]].T


class Quadratic(Constraint):
    """xᵀAx + bᵀx ≤ bound.

    Parameters
    ----------
    A : matrix
        Symmetric and positive semidefinite. It may be singular.
    b : number or array shaped like the point
    bound : float
    check : {"auto", "full"}
        As for `Ellipsoid`.
    name : str, optional

    Examples
    --------
    >>> import nearpoint as npt
    >>> parabola = npt.Quadratic([1.0, 0.0], [0.0, -1.0])  # x₁² ≤ x₂
    >>> npt.project([3.0, 0.0], parabola).x.round(6)
    array([1., 1.])
    """

    def __init__(
        self, A: Any, b: Any = 0, *, bound: Any = 0, check: str = "auto", name: str | None = None
    ) -> None:
        super().__init__(name=name)
        label = self._label
        self._arguments = {"A": A, "b": b, "bound": bound, "check": check}
        self._bound = checked_number(bound, f"{label}: bound")
        self._linear = checked_values(b, f"{label}: b")
        self._matrix = checked_semidefinite(A, f"{label}: A", check)

    def _bind(self, space: Space, label: str) -> QuadraticFunction | Rows:
        matrix, linear = space.operator(self._matrix), offset_or_none(space.vector(self._linear))
        bare = self._bound == 0 and (linear is None or not linear.any())
        if bare and (rows := _held_to_zero(matrix, 0.0, label)) is not None:
            return rows
        if linear is not None and linear.ndim == 0:
            linear = np.full(space.size, linear)
        return QuadraticFunction(label, matrix, linear=linear, bound=self._bound)
