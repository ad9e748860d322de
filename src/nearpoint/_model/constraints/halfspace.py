"""One linear inequality."""

from __future__ import annotations

import math
from typing import Any, ClassVar

import numpy as np

from nearpoint._errors import input_error
from nearpoint._model.constraints.adjoint import (
    AdjointSolution,
    Gradients,
)
from nearpoint._model.constraints.base import BuiltIn
from nearpoint._model.inputs.arrays import (
    checked_number,
    checked_values,
)
from nearpoint._model.inputs.roles import Role
from nearpoint._model.inputs.space import Space
from nearpoint._model.rows import Rows
from nearpoint._native import blocks


class Halfspace(BuiltIn):
    """aᵀx ≤ bound.

    Parameters
    ----------
    a : array shaped like the point
    bound : float
    name : str, optional

    Examples
    --------
    >>> import nearpoint as npt
    >>> npt.project([2.0, 1.0], npt.Halfspace([1.0, 1.0], 0.0)).x
    array([ 0.5, -0.5])
    """

    __slots__ = ("_a", "_bound")
    _file_type = "halfspace"
    _roles: ClassVar = {"a": Role.ENTRIES, "bound": Role.NUMBER}
    _differentiable = True
    _kind = blocks.HALFSPACE
    _places = (None, "a", None, "bound")

    def __init__(self, a: Any, bound: Any, *, name: str | None = None) -> None:
        self._store({"a": a, "bound": bound}, name)

    def _check(self, a: Any, bound: Any) -> None:
        self._a = checked_values(a, (self._label, "a"))
        self._bound = checked_number(bound, (self._label, "bound"))

    def _bind(self, space: Space, label: str) -> Rows:
        normal = space.vector(self._a)
        if normal.size != space.size:
            raise input_error(
                "shape",
                (label, "a"),
                f"is one number, but the point has shape {space.shape}. Give it the "
                "point's shape; it is never broadcast.",
            )
        lower, upper = np.array([-math.inf]), np.array([self._bound])
        return Rows(normal.reshape(1, -1), lower, upper, label, reported="number")

    def _vjp(self, at: AdjointSolution) -> Gradients:
        return {"a": -at.mu * at.u - at.nu * at.x, "bound": at.nu}
