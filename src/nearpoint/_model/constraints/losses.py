"""Constraints on a loss of Mx."""

from typing import Any

import numpy as np

from nearpoint._model.constraints.base import Constraint
from nearpoint._model.constraints.linear import written_out
from nearpoint._model.functions.losses import (
    LeastSquaresFunction,
    LossFunction,
    MeanLogistic,
    SoftMaximum,
)
from nearpoint._model.inputs.arrays import checked_number, checked_radius, checked_values
from nearpoint._model.inputs.matrices import checked_matrix
from nearpoint._model.inputs.space import Space
from nearpoint._model.rows import MOST_ROWS, Rows


class LeastSquares(Constraint):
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

    def __init__(self, M: Any, b: Any = 0, *, radius: Any = 1, name: str | None = None) -> None:
        super().__init__(name=name)
        self._arguments = {"M": M, "b": b, "radius": radius}
        self._radius = checked_radius(radius, f"{self._label}: radius")
        self._matrix = checked_matrix(M, f"{self._label}: M")
        self._target = self._matrix.per_row(checked_values(b, f"{self._label}: b"))

    def _bind(self, space: Space, label: str) -> LeastSquaresFunction | Rows:
        matrix, target = space.operator(self._matrix), self._target
        if self._radius == 0 and target.size <= MOST_ROWS:
            # No multiplier exists for a square held to zero, but it is the same as Mx = b.
            return Rows(written_out(matrix, label), target, target, label, reported="infinite")
        return LeastSquaresFunction(label, matrix, target, self._radius)


class LogSumExp(Constraint):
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

    def __init__(self, M: Any, b: Any = 0, *, bound: Any = 0, name: str | None = None) -> None:
        super().__init__(name=name)
        self._arguments = {"M": M, "b": b, "bound": bound}
        self._bound = checked_number(bound, f"{self._label}: bound")
        self._matrix = checked_matrix(M, f"{self._label}: M")
        self._shift = self._matrix.per_row(checked_values(b, f"{self._label}: b"))

    def _bind(self, space: Space, label: str) -> LossFunction:
        matrix = space.operator(self._matrix)
        return LossFunction(label, matrix, SoftMaximum(self._shift), self._bound)


class LogisticLoss(Constraint):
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

    def __init__(self, X: Any, y: Any, *, bound: Any, name: str | None = None) -> None:
        super().__init__(name=name)
        label = self._label
        self._arguments = {"X": X, "y": y, "bound": bound}
        self._bound = checked_number(bound, f"{label}: bound")
        self._matrix = checked_matrix(X, f"{label}: X")
        self._signs = self._matrix.per_row(checked_values(y, f"{label}: y"))
        other = self._signs[np.abs(self._signs) != 1]
        if other.size:
            raise ValueError(
                f"{label}: y must hold only -1 and +1, but has {other[0]:g}. For labels 0 and 1 "
                "pass 2 * y - 1."
            )

    def _bind(self, space: Space, label: str) -> LossFunction:
        matrix = space.operator(self._matrix)
        return LossFunction(label, matrix, MeanLogistic(self._signs), self._bound)
