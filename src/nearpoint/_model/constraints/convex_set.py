"""A set given by the user's projection."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

from nearpoint._linalg.dense import Array
from nearpoint._model.constraints.base import BuiltIn
from nearpoint._model.inputs.arrays import (
    require_callable,
)
from nearpoint._model.inputs.roles import Role
from nearpoint._model.inputs.space import Space
from nearpoint._model.sets.base import SimpleSet, UserSet


class ConvexSet(BuiltIn):
    """A closed convex set, given by its projection.

    Parameters
    ----------
    project : callable
        Takes a point in its original shape and returns the nearest point of the set.
    name : str, optional

    Examples
    --------
    >>> import numpy as np, nearpoint as npt
    >>> npt.project([-1.0, 2.0], npt.ConvexSet(lambda x: np.maximum(x, 0))).x
    array([0., 2.])
    """

    _file_type = "convex_set"
    _roles: ClassVar = {"project": Role.FUNCTION}
    _reported = "none"

    def __init__(self, project: Callable[[Array], Any], *, name: str | None = None) -> None:
        self._store({"project": project}, name)

    def _check(self, project: Any) -> None:
        require_callable(project, (self._label, "project"))

    def _bind(self, space: Space, label: str) -> SimpleSet:
        return UserSet(self._arguments["project"], space.shape, label)
