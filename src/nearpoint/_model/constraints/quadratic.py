"""A general convex quadratic constraint."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, ClassVar

import numpy as np

from nearpoint._errors import input_error
from nearpoint._model.constraints.adjoint import (
    AdjointSolution,
    Gradients,
    Outer,
)
from nearpoint._model.constraints.base import BuiltIn, offset_or_none, zero_rows
from nearpoint._model.constraints.ellipsoid import null_space_rows
from nearpoint._model.functions.base import QuadraticFunction
from nearpoint._model.inputs.arrays import (
    checked_number,
    checked_values,
)
from nearpoint._model.inputs.matrices import checked_semidefinite, require_check
from nearpoint._model.inputs.roles import Role
from nearpoint._model.inputs.space import Space
from nearpoint._model.rows import Rows
from nearpoint._native import blocks


class Quadratic(BuiltIn):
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

    __slots__ = ("_b", "_bound", "_matrix")
    _file_type = "quadratic"
    _roles: ClassVar = {
        "A": Role.SQUARE,
        "b": Role.ENTRIES,
        "bound": Role.NUMBER,
        "check": Role.TEXT,
    }
    _differentiable = True
    _kind = blocks.QUADRATIC
    _places = ("A", "b", None, "bound")

    def __init__(
        self, A: Any, b: Any = 0, *, bound: Any = 0, check: str = "auto", name: str | None = None
    ) -> None:
        self._store({"A": A, "b": b, "bound": bound, "check": check}, name)
        if check != "auto":
            require_check(check, (self._label, "A"))

    def _check(self, A: Any, b: Any, bound: Any, check: Any) -> None:
        label = self._label
        self._bound = checked_number(bound, (label, "bound"))
        self._b = checked_values(b, (label, "b"))
        self._matrix = checked_semidefinite(A, (label, "A"), check)

    def _bind(self, space: Space, label: str) -> QuadraticFunction | Rows:
        matrix, linear = space.operator(self._matrix), offset_or_none(space.vector(self._b))
        homogeneous = self._bound == 0 and (linear is None or not linear.any())
        if homogeneous and (rows := null_space_rows(matrix, 0.0, label)) is not None:
            return rows
        if linear is not None and linear.ndim == 0:
            linear = np.full(space.size, linear)
        return QuadraticFunction(label, matrix, linear=linear, bound=self._bound)

    def _vjp(self, at: AdjointSolution) -> Gradients:
        # ∇h = 2Ax + b.
        return {
            "A": Outer.symmetric(-2 * at.mu * at.u - at.nu * at.x, at.x),
            "b": -at.mu * at.u - at.nu * at.x,
            "bound": at.nu,
        }

    @classmethod
    def _require_derivative(
        cls, arguments: dict[str, Any], trained: Collection[str], label: str
    ) -> None:
        if trained and (zero_rows(arguments["bound"]) & zero_rows(arguments["b"])).any():
            raise input_error(
                "value",
                (label, None),
                ": with b = 0 and bound 0 there is no multiplier to differentiate with. "
                "Write the equalities as Linear(A, lower=0, upper=0), "
                "or keep the bound positive.",
            )
