"""A bound on the soft maximum of affine functions."""

from __future__ import annotations

from typing import Any, ClassVar

from nearpoint._model.constraints.adjoint import (
    AdjointSolution,
    Gradients,
    loss_vjp,
)
from nearpoint._model.constraints.base import BuiltIn
from nearpoint._model.functions.losses import (
    LossFunction,
    SoftMaximum,
)
from nearpoint._model.inputs.arrays import (
    checked_number,
    checked_values,
)
from nearpoint._model.inputs.matrices import checked_matrix
from nearpoint._model.inputs.roles import Role
from nearpoint._model.inputs.space import Space


class LogSumExp(BuiltIn):
    """log Σ exp(Mx + b) ≤ bound.

    Parameters
    ----------
    M : matrix of any shape
    b : number, or array with one entry for each row of M
    bound : float
    name : str, optional

    Examples
    --------
    >>> import numpy as np, nearpoint as npt
    >>> npt.project([1000.0, 1000.0], npt.LogSumExp(np.eye(2))).x.round(6)
    array([-0.693147, -0.693147])
    """

    __slots__ = ("_b", "_bound", "_matrix")
    _file_type = "log_sum_exp"
    _roles: ClassVar = {"M": Role.MATRIX, "b": Role.ROWS, "bound": Role.NUMBER}
    _differentiable = True

    def __init__(self, M: Any, b: Any = 0, *, bound: Any = 0, name: str | None = None) -> None:
        self._store({"M": M, "b": b, "bound": bound}, name)

    def _check(self, M: Any, b: Any, bound: Any) -> None:
        self._bound = checked_number(bound, (self._label, "bound"))
        self._matrix = checked_matrix(M, (self._label, "M"))
        self._b = self._matrix.per_row(checked_values(b, (self._label, "b")))

    def _bind(self, space: Space, label: str) -> LossFunction:
        matrix = space.operator(self._matrix)
        return LossFunction(label, matrix, SoftMaximum(self._b), self._bound)

    def _vjp(self, at: AdjointSolution) -> Gradients:
        matrix, shift = loss_vjp(at, self._bind(at.space, self._label))
        return {"M": matrix, "b": shift, "bound": at.nu}
