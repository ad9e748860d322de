"""A bound on a linear classifier's logistic loss."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, ClassVar

import numpy as np

from nearpoint._errors import input_error
from nearpoint._model.constraints.adjoint import (
    AdjointSolution,
    Gradients,
    loss_vjp,
)
from nearpoint._model.constraints.base import BuiltIn
from nearpoint._model.functions.losses import (
    LossFunction,
    MeanLogistic,
)
from nearpoint._model.inputs.arrays import (
    checked_number,
    checked_values,
)
from nearpoint._model.inputs.matrices import checked_matrix
from nearpoint._model.inputs.roles import Role
from nearpoint._model.inputs.space import Space


class LogisticLoss(BuiltIn):
    """The mean of log(1 + exp(−yᵢ Xᵢx)) is at most `bound`.

    Parameters
    ----------
    X : matrix with one row for each sample
    y : array of −1 and +1
    bound : float
    name : str, optional

    Examples
    --------
    >>> import numpy as np, nearpoint as npt
    >>> npt.project([-3.0], npt.LogisticLoss([[1.0]], [1], bound=np.log(1 + 1 / np.e))).x.round(6)
    array([1.])
    """

    __slots__ = ("_bound", "_matrix", "_y")
    _file_type = "logistic_loss"
    _roles: ClassVar = {"X": Role.MATRIX, "y": Role.ROWS, "bound": Role.NUMBER}
    _differentiable = True

    def __init__(self, X: Any, y: Any, *, bound: Any, name: str | None = None) -> None:
        self._store({"X": X, "y": y, "bound": bound}, name)

    def _check(self, X: Any, y: Any, bound: Any) -> None:
        label = self._label
        self._bound = checked_number(bound, (label, "bound"))
        self._matrix = checked_matrix(X, (label, "X"))
        self._y = self._matrix.per_row(checked_values(y, (label, "y")))
        other = self._y[np.abs(self._y) != 1]
        if other.size:
            raise input_error(
                "value",
                (label, "y"),
                f"must hold only -1 and +1, but has {other[0]:g}. For labels 0 and 1 "
                "pass 2 * y - 1.",
            )

    def _bind(self, space: Space, label: str) -> LossFunction:
        matrix = space.operator(self._matrix)
        return LossFunction(label, matrix, MeanLogistic(self._y), self._bound)

    def _vjp(self, at: AdjointSolution) -> Gradients:
        return {"X": loss_vjp(at, self._bind(at.space, self._label))[0], "bound": at.nu}

    @classmethod
    def _require_derivative(
        cls, arguments: dict[str, Any], trained: Collection[str], label: str
    ) -> None:
        if "y" in trained:
            raise input_error(
                "value", (label, "y"), "holds labels, which have no gradient. Pass y.detach()."
            )
