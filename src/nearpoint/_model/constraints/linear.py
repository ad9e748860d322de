"""Linear inequalities and equalities."""

from __future__ import annotations

import math
from typing import Any, ClassVar

import numpy as np

from nearpoint._errors import input_error
from nearpoint._linalg.stored import Diagonal
from nearpoint._model.constraints.adjoint import (
    AdjointSolution,
    Gradients,
    Outer,
)
from nearpoint._model.constraints.base import BuiltIn
from nearpoint._model.inputs.arrays import (
    checked_values,
)
from nearpoint._model.inputs.matrices import checked_matrix
from nearpoint._model.inputs.roles import Role
from nearpoint._model.inputs.space import Space
from nearpoint._model.rows import FEW_ROWS, Rows
from nearpoint._native import blocks


class Linear(BuiltIn):
    """lower ≤ Ax ≤ upper, row by row. Equal bounds make an equality.

    Its multiplier is an array, positive at an upper bound and negative at a lower one.

    Parameters
    ----------
    A : matrix
        As everywhere, a 1-D array is a diagonal. One row has shape (1, n).
    lower, upper : number, or array with one entry for each row
    name : str, optional

    Examples
    --------
    >>> import nearpoint as npt
    >>> npt.project([1.0, 2.0], npt.Linear([[1.0, 1.0]], lower=1, upper=1)).x.round(6)
    array([0., 1.])
    """

    __slots__ = ("_lower", "_matrix", "_upper")
    _file_type = "linear"
    _roles: ClassVar = {"A": Role.MATRIX, "lower": Role.ROWS, "upper": Role.ROWS}
    _differentiable = True
    _kind = blocks.ROWS
    _places = ("A", "lower", "upper", None)
    _reported = "array"
    _may_be_infinite = ("lower", "upper")

    def __init__(
        self, A: Any, *, lower: Any = -math.inf, upper: Any = math.inf, name: str | None = None
    ) -> None:
        self._store({"A": A, "lower": lower, "upper": upper}, name)

    def _check(self, A: Any, lower: Any, upper: Any) -> None:
        label = self._label
        self._matrix = checked_matrix(A, (label, "A"), may_be_empty=True)
        below = checked_values(lower, (label, "lower"), infinite=True)
        above = checked_values(upper, (label, "upper"), infinite=True)
        diagonal = (
            isinstance(self._matrix.operator, Diagonal) and self._matrix.operator.shape[0] > 1
        )
        if diagonal and (1,) in (below.array.shape, above.array.shape):
            raise _one_row(label)
        self._lower, self._upper = self._matrix.per_row(below), self._matrix.per_row(above)
        crossed = (self._lower > self._upper) | np.isposinf(self._lower) | np.isneginf(self._upper)
        if crossed.any():
            row = int(crossed.argmax())
            raise input_error(
                "value",
                (label, None),
                f": the bounds of row {row} are crossed: lower is {self._lower[row]:g} and "
                f"upper is {self._upper[row]:g}. Check whether they are swapped.",
            )
        pinned = below.array.ndim == above.array.ndim == 0 and below.array == above.array
        if pinned and diagonal:
            raise input_error(
                "value",
                (label, None),
                ": a 1-D A is a diagonal matrix, so this would fix every entry of x. For "
                "the one equality aᵀx = b pass a[None, :]; to fix every entry, pass the bounds as "
                "arrays.",
            )

    def _one_bound(self) -> bool:
        return all(np.ndim(self._arguments[key]) == 0 for key in ("lower", "upper"))

    def _bind(self, space: Space, label: str) -> Rows:
        operator = self._matrix.operator
        if isinstance(operator, Diagonal) and operator.shape[0] > FEW_ROWS and self._one_bound():
            raise _one_row(label)
        return Rows.of(space.operator(self._matrix), self._lower, self._upper, label)

    def _vjp(self, at: AdjointSolution) -> Gradients:
        at_upper = at.mu > 0
        return {
            "A": Outer([(-at.mu, at.u), (-at.nu, at.x)]),
            "lower": at.nu * ~at_upper,
            "upper": at.nu * at_upper,
        }


def _one_row(label: str) -> Exception:
    return input_error(
        "shape",
        (label, "A"),
        "is 1-D, which makes it a diagonal matrix with a row for each entry. For the one "
        "inequality aᵀx ≤ b use Halfspace(a, b), and for bounds on entries use Box.",
    )
