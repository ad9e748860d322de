"""A bound on a least-squares residual."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, ClassVar

from nearpoint._model.constraints.adjoint import (
    AdjointSolution,
    Gradients,
    Outer,
)
from nearpoint._model.constraints.base import BuiltIn, require_multiplier
from nearpoint._model.functions.losses import (
    LeastSquaresFunction,
)
from nearpoint._model.inputs.arrays import (
    checked_radius,
    checked_values,
)
from nearpoint._model.inputs.matrices import checked_matrix
from nearpoint._model.inputs.roles import Role
from nearpoint._model.inputs.space import Space
from nearpoint._model.rows import Rows
from nearpoint._native import blocks


class LeastSquares(BuiltIn):
    """‖Mx − b‖² ≤ radius².

    Parameters
    ----------
    M : matrix of any shape
    b : number, or array with one entry for each row of M
    radius : float
    name : str, optional

    Examples
    --------
    >>> import nearpoint as npt
    >>> npt.project([5.0, 7.0], npt.LeastSquares([[1.0, 0.0]], [2.0])).x.round(6)
    array([3., 7.])
    """

    __slots__ = ("_b", "_matrix", "_radius")
    _file_type = "least_squares"
    _roles: ClassVar = {"M": Role.MATRIX, "b": Role.ROWS, "radius": Role.NUMBER}
    _differentiable = True
    _kind = blocks.LEAST_SQUARES
    _places = ("M", "b", None, "radius")

    def __init__(self, M: Any, b: Any = 0, *, radius: Any = 1, name: str | None = None) -> None:
        self._store({"M": M, "b": b, "radius": radius}, name)

    def _check(self, M: Any, b: Any, radius: Any) -> None:
        self._radius = checked_radius(radius, (self._label, "radius"))
        self._matrix = checked_matrix(M, (self._label, "M"))
        self._b = self._matrix.per_row(checked_values(b, (self._label, "b")))

    def _bind(self, space: Space, label: str) -> LeastSquaresFunction | Rows:
        matrix, target = space.operator(self._matrix), self._b
        if self._radius == 0:
            # ‖Mx − b‖² ≤ 0 has no multiplier, but is the same as Mx = b.
            return Rows.of(matrix, target, target, label, "infinite")
        return LeastSquaresFunction(label, matrix, target, self._radius)

    def _vjp(self, at: AdjointSolution) -> Gradients:
        # h = ‖ρ‖² − r² and ∇h = 2Mᵀρ, with ρ = Mx − b.
        matrix = self._products(at.space)
        residual = matrix.apply_rows(at.x) - self._entries("b")
        for_b = 2 * (at.mu * matrix.apply_rows(at.u) + at.nu * residual)
        return {
            "M": Outer([(-2 * at.mu * residual, at.u), (-for_b, at.x)]),
            "b": for_b,
            "radius": 2 * self._entries("radius") * at.nu,
        }

    @classmethod
    def _require_derivative(
        cls, arguments: dict[str, Any], trained: Collection[str], label: str
    ) -> None:
        require_multiplier(arguments["radius"], label)
