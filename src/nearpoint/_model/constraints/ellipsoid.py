"""An ellipsoid, which may be unbounded along some axes."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, ClassVar

import numpy as np
from scipy import linalg, sparse

from nearpoint._linalg.operators import Operator
from nearpoint._linalg.stored import Diagonal
from nearpoint._model.constraints.adjoint import (
    AdjointSolution,
    Gradients,
    Outer,
)
from nearpoint._model.constraints.base import BuiltIn, offset_or_none, require_multiplier
from nearpoint._model.functions.base import QuadraticFunction
from nearpoint._model.inputs.arrays import (
    checked_radius,
    checked_values,
)
from nearpoint._model.inputs.matrices import checked_semidefinite, require_check
from nearpoint._model.inputs.roles import Role
from nearpoint._model.inputs.space import Space
from nearpoint._model.rows import FEW_ROWS, Rows
from nearpoint._native import blocks


class Ellipsoid(BuiltIn):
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

    __slots__ = ("_center", "_matrix", "_radius")
    _file_type = "ellipsoid"
    _roles: ClassVar = {
        "A": Role.SQUARE,
        "center": Role.ENTRIES,
        "radius": Role.NUMBER,
        "check": Role.TEXT,
    }
    _differentiable = True
    _kind = blocks.ELLIPSOID
    _places = ("A", "center", None, "radius")

    def __init__(
        self,
        A: Any,
        *,
        center: Any = 0,
        radius: Any = 1,
        check: str = "auto",
        name: str | None = None,
    ) -> None:
        self._store({"A": A, "center": center, "radius": radius, "check": check}, name)
        if check != "auto":
            require_check(check, (self._label, "A"))

    def _check(self, A: Any, center: Any, radius: Any, check: Any) -> None:
        label = self._label
        self._radius = checked_radius(radius, (label, "radius"))
        self._center = checked_values(center, (label, "center"))
        self._matrix = checked_semidefinite(A, (label, "A"), check)

    def _bind(self, space: Space, label: str) -> QuadraticFunction | Rows:
        matrix, center = space.operator(self._matrix), space.vector(self._center)
        if self._radius == 0 and (rows := null_space_rows(matrix, center, label)) is not None:
            return rows
        return QuadraticFunction(
            label, matrix, offset_or_none(center), bound=self._radius**2, squared=True
        )

    def _vjp(self, at: AdjointSolution) -> Gradients:
        # h = dᵀAd − r² and ∇h = 2Ad, with d = x − center.
        offset = at.x - self._entries("center", at.space)
        return {
            "A": Outer.symmetric(-2 * at.mu * at.u - at.nu * offset, offset),
            "center": 2 * self._products(at.space).apply_rows(at.mu * at.u + at.nu * offset),
            "radius": 2 * self._entries("radius") * at.nu,
        }

    @classmethod
    def _require_derivative(
        cls, arguments: dict[str, Any], trained: Collection[str], label: str
    ) -> None:
        require_multiplier(arguments["radius"], label)


def null_space_rows(matrix: Operator, center: Any, label: str) -> Rows | None:
    """(x − c)ᵀA(x − c) ≤ 0, which has no multiplier, as the equalities A(x − c) = 0."""
    if (directions := _range_rows(matrix)) is None:
        return None
    rhs = directions @ np.broadcast_to(center, matrix.shape[0])
    return Rows(directions, rhs, rhs, label, reported="infinite")


def _range_rows(matrix: Operator) -> Any:
    """Rows that span the range of a semidefinite matrix, or None if they could be too many."""
    order = matrix.shape[0]
    if isinstance(matrix, Diagonal):
        held = np.flatnonzero(np.broadcast_to(matrix.diagonal, order))
        return sparse.eye_array(order, format="csr")[held]
    if order > FEW_ROWS:
        return None
    values, vectors = linalg.eigh(matrix.dense())
    return vectors[:, values > order * matrix.precision * values[-1]].T
