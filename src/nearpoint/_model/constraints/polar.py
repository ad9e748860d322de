"""The polar of a set that is given by the user's projection."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

from nearpoint._linalg.dense import Array
from nearpoint._model.constraints.ball import BallSet
from nearpoint._model.constraints.base import BuiltIn
from nearpoint._model.inputs.arrays import (
    checked_number,
    checked_values,
    require_callable,
)
from nearpoint._model.inputs.roles import Role
from nearpoint._model.inputs.space import Space
from nearpoint._model.norms.converted import UserSource
from nearpoint._model.sets.base import SimpleSet


class Polar(BuiltIn):
    """(x − center)ᵀy ≤ radius for every y in a closed convex set K that contains the origin.

    Parameters
    ----------
    project : callable
        Takes a point in its original shape and returns the nearest point of K.
    center : number or array shaped like the point
    radius : float
        With the default centre and radius the set is the polar of K.
    name : str, optional

    Examples
    --------
    >>> import numpy as np, nearpoint as npt
    >>> npt.project([2.0, 2.0, -5.0], npt.Polar(lambda y: np.clip(y, 0, 1))).x.round(6)
    array([ 0.5,  0.5, -5. ])
    """

    __slots__ = ("_center", "_radius")
    _file_type = "polar"
    _roles: ClassVar = {"project": Role.FUNCTION, "center": Role.ENTRIES, "radius": Role.NUMBER}
    _reported = "none"

    def __init__(
        self,
        project: Callable[[Array], Any],
        *,
        center: Any = 0,
        radius: Any = 1,
        name: str | None = None,
    ) -> None:
        self._store({"project": project, "center": center, "radius": radius}, name)

    def _check(self, project: Any, center: Any, radius: Any) -> None:
        label = self._label
        require_callable(project, (label, "project"))
        self._center = checked_values(center, (label, "center"))
        self._radius = checked_number(radius, (label, "radius"), least=0)

    def _bind(self, space: Space, label: str) -> SimpleSet:
        gauge = UserSource(self._arguments["project"], space.shape, label, definite=False)
        return BallSet(gauge.dual(), space.vector(self._center), self._radius, label)
