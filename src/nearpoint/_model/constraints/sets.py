"""The sets as users write them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from nearpoint._linalg.dense import Array
from nearpoint._model.constraints.ball import BallSet
from nearpoint._model.constraints.base import Constraint
from nearpoint._model.constraints.box import BoxSet, CubeSet
from nearpoint._model.constraints.simplex import SimplexSet
from nearpoint._model.inputs.arrays import checked_number, checked_values, require_callable
from nearpoint._model.inputs.space import Space
from nearpoint._model.norms.converted import UserSource
from nearpoint._model.norms.lp import LInfinity
from nearpoint._model.norms.named import as_norm
from nearpoint._model.sets.base import SimpleSet, UserSet


class Box(Constraint):
    """lower ≤ x ≤ upper, entry by entry.

    Parameters
    ----------
    lower, upper : number or array shaped like the point
        Infinite entries leave that side open, and equal ones fix the entry.
    name : str, optional

    Examples
    --------
    >>> import nearpoint as npt
    >>> npt.project([-1.0, 0.5, 3.0], npt.Box(0, 1)).x
    array([0. , 0.5, 1. ])
    """

    def __init__(
        self, lower: Any = -math.inf, upper: Any = math.inf, *, name: str | None = None
    ) -> None:
        super().__init__(name=name)
        label = self._label
        self._arguments = {"lower": lower, "upper": upper}
        self._lower = below = checked_values(lower, f"{label}: lower", infinite=True)
        self._upper = above = checked_values(upper, f"{label}: upper", infinite=True)
        # Two labelled bounds, or two of different shapes, line up only once there is a point.
        by_position = below.labels is None and above.labels is None
        shapes = {below.array.shape, above.array.shape} - {()}
        self._checked = len(shapes) < 2 and (
            by_position or 0 in (below.array.ndim, above.array.ndim)
        )
        if self._checked:
            _require_ordered(below.array, above.array, label, below.labels or above.labels)

    def _bind(self, space: Space, label: str) -> BoxSet:
        lower, upper = space.vector(self._lower), space.vector(self._upper)
        if not self._checked:
            _require_ordered(
                lower.reshape(space.shape), upper.reshape(space.shape), label, space.labels
            )
        return BoxSet(lower, upper, space.size, label)


def _require_ordered(lower: Array, upper: Array, label: str, labels: Any) -> None:
    crossed = (lower > upper) | (lower == math.inf) | (upper == -math.inf)
    if crossed.any():
        place = tuple(int(i) for i in np.unravel_index(crossed.argmax(), crossed.shape))
        names = (
            place
            if labels is None
            else tuple(axis[i] for axis, i in zip(labels, place, strict=True))
        )
        where = f" at index {names[0] if len(names) == 1 else names!r}" if place else ""
        least, most = (bound[place] if bound.ndim else bound for bound in (lower, upper))
        raise ValueError(
            f"{label}: the bounds are crossed{where}: lower is {least:g} and upper is {most:g}. "
            "Check whether they are swapped."
        )


class Simplex(Constraint):
    """x ≥ 0 and Σx = total.

    Parameters
    ----------
    total : float
    name : str, optional

    Examples
    --------
    >>> import nearpoint as npt
    >>> npt.project([1.0, 0.5, -1.0], npt.Simplex()).x
    array([0.75, 0.25, 0.  ])
    """

    def __init__(self, total: Any = 1, *, name: str | None = None) -> None:
        super().__init__(name=name)
        self._arguments = {"total": total}
        self._total = checked_number(total, f"{self._label}: total", least=0)

    def _bind(self, space: Space, label: str) -> SimplexSet:
        return SimplexSet(self._total, space.size, label)


class Ball(Constraint):
    """‖x − center‖ ≤ radius.

    Parameters
    ----------
    norm : float, str or a norm from `nearpoint.norms`
        Any p in [1, inf] for the p-norm of all the entries, or "nuclear" or "spectral" for a
        2-D point.
    center : number or array shaped like the point
    radius : float
    name : str, optional

    Examples
    --------
    >>> import nearpoint as npt
    >>> npt.project([3.0, -2.5, 1.0], npt.Ball(1)).x
    array([ 0.75, -0.25,  0.  ])
    """

    def __init__(
        self, norm: Any = 2, *, center: Any = 0, radius: Any = 1, name: str | None = None
    ) -> None:
        super().__init__(name=name)
        label = self._label
        self._arguments = {"norm": norm, "center": center, "radius": radius}
        self._norm = as_norm(norm, f"{label}: norm")
        self._center = checked_values(center, f"{label}: center")
        self._radius = checked_number(radius, f"{label}: radius", least=0)

    def _bind(self, space: Space, label: str) -> SimpleSet:
        gauge, center = self._norm._bind(space, label), space.vector(self._center)
        if isinstance(gauge, LInfinity) or (self._radius == 0 and gauge.definite):
            return CubeSet(center, self._radius, space.size, label)
        return BallSet(gauge, center, self._radius, label)


class ConvexSet(Constraint):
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

    def __init__(self, project: Callable[[Array], Any], *, name: str | None = None) -> None:
        super().__init__(name=name)
        require_callable(project, f"{self._label}: project")
        self._arguments = {"project": project}

    def _bind(self, space: Space, label: str) -> SimpleSet:
        return UserSet(self._arguments["project"], space.shape, label)


class Polar(Constraint):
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

    def __init__(
        self,
        project: Callable[[Array], Any],
        *,
        center: Any = 0,
        radius: Any = 1,
        name: str | None = None,
    ) -> None:
        super().__init__(name=name)
        label = self._label
        require_callable(project, f"{label}: project")
        self._arguments = {"project": project, "center": center, "radius": radius}
        self._center = checked_values(center, f"{label}: center")
        self._radius = checked_number(radius, f"{label}: radius", least=0)

    def _bind(self, space: Space, label: str) -> SimpleSet:
        gauge = UserSource(self._arguments["project"], space.shape, label, definite=False)
        return BallSet(gauge.dual(), space.vector(self._center), self._radius, label)
