"""The norms of `nearpoint.norms`, as users write them."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from nearpoint._errors import What, input_error
from nearpoint._linalg.dense import Array
from nearpoint._model.inputs.arrays import (
    Values,
    checked_number,
    checked_values,
    labels_of,
    require_callable,
    unmasked,
)
from nearpoint._model.inputs.matrices import checked_semidefinite
from nearpoint._model.inputs.roles import Role
from nearpoint._model.inputs.space import Space
from nearpoint._model.norms.base import Gauge
from nearpoint._model.norms.converted import UserSource
from nearpoint._model.norms.groups import Partition, group_sum
from nearpoint._model.norms.induced import Form
from nearpoint._model.norms.named import Norm, checked_exponent
from nearpoint._model.norms.ordered import OrderedDual


class Group(Norm):
    """The sum of the p-norms of disjoint groups of entries.

    Its dual is the largest of the groups' q-norms, where 1/p + 1/q = 1.

    Parameters
    ----------
    groups : array shaped like the point
        Each entry's label, a number or a string.
    p : float in [1, inf]
        2 gives the group lasso's norm, and inf the l1,∞ norm.

    Examples
    --------
    >>> import nearpoint as npt
    >>> npt.project([3.0, 4.0, 2.0], npt.Ball(npt.norms.Group(["a", "a", "b"]))).x
    array([0.6, 0.8, 0. ])
    """

    __slots__ = ("_codes", "_labels", "_p")
    _file_type = "group"
    _roles: ClassVar = {"groups": Role.GROUPS, "p": Role.NUMBER}
    _differentiable = True

    def __init__(self, groups: Any, p: Any = 2) -> None:
        self._arguments = {"groups": groups, "p": p}
        self._p = checked_exponent(p, ("Group", "p"))
        self._codes, self._labels = _numbered(groups, ("Group", "groups")), labels_of(groups)

    def _bind(self, space: Space, label: str) -> Gauge:
        codes = space.vector(Values(self._codes, self._labels, (label, "groups")))
        return group_sum(Partition(codes), self._p)


def _numbered(groups: Any, what: What) -> Array:
    """Labels of any kind as the numbers 0, 1, 2 and so on."""
    advice = "Give one label for each entry of the point, such as [0, 0, 1], not lists of indices."
    groups = unmasked(groups, what)
    try:
        labels = np.asarray(groups.cpu() if hasattr(groups, "detach") else groups)
    except ValueError as error:
        raise input_error("shape", what, f"has rows of different lengths. {advice}") from error
    if labels.ndim == 0 or labels.size == 0:
        raise input_error("value", what, f"must be an array of labels, not {groups!r}. {advice}")
    if labels.dtype.kind == "O":
        seen: dict[Any, int] = {}
        try:
            codes = np.array([seen.setdefault(label, len(seen)) for label in labels.flat])
        except TypeError as error:
            raise input_error("type", what, f"must hold numbers or strings. {advice}") from error
        missing = any(label is None or str(label == label) != "True" for label in seen)
    else:
        distinct, codes = np.unique(labels, return_inverse=True)
        missing = bool((distinct != distinct).any())
    if missing:
        raise input_error(
            "value", what, "has a missing label (None or NaN). Put every entry in a group."
        )
    return codes.reshape(labels.shape)


class OWL(Norm):
    """The ordered weighted l1 norm Σ wᵢ|x|₍ᵢ₎, where |x|₍ᵢ₎ is the i-th largest magnitude.

    Parameters
    ----------
    weights : 1-D array with as many entries as the point
        They must not increase or be negative, and the first must be positive.

    Examples
    --------
    >>> import nearpoint as npt
    >>> npt.norms.OWL([2.0, 1.0])([1.0, -3.0])
    7.0
    """

    __slots__ = ("_weights",)
    _file_type = "owl"
    _roles: ClassVar = {"weights": Role.LIST}

    def __init__(self, weights: Any) -> None:
        self._arguments = {"weights": weights}
        self._weights = array = checked_values(weights, ("OWL", "weights")).array
        if array.ndim != 1 or array.size == 0:
            raise input_error(
                "shape",
                ("OWL", "weights"),
                f"must be 1-D, with one for each entry, but has shape {array.shape}.",
            )
        if (rising := array[1:] > array[:-1]).any():
            place = int(rising.argmax())
            raise input_error(
                "value",
                ("OWL", "weights"),
                f"increase from {array[place]:g} to {array[place + 1]:g} at index "
                f"{place + 1}, which makes the ball non-convex. Sort them in decreasing order.",
            )
        if array[-1] < 0 or array[0] == 0:
            raise input_error(
                "value",
                ("OWL", "weights"),
                f"must not be negative and the first must be positive, but they run "
                f"from {array[0]:g} to {array[-1]:g}.",
            )

    def _bind(self, space: Space, label: str) -> Gauge:
        if self._weights.size != space.size:
            raise input_error(
                "value",
                (label, None),
                f": OWL has {self._weights.size} weights, but the point has {space.size} "
                "entries. Give one for each entry; the last ones may be zero.",
            )
        return OrderedDual(self._weights).dual()


class TopK(Norm):
    """The sum of the k largest magnitudes. Its dual is max(‖x‖∞, ‖x‖₁ / k).

    Parameters
    ----------
    k : int
        From 1 to the number of entries.

    Examples
    --------
    >>> import nearpoint as npt
    >>> npt.project([3.0, 2.0, 0.5], npt.Ball(npt.norms.TopK(2), radius=3)).x.round(6)
    array([2. , 1. , 0.5])
    """

    __slots__ = ("_count",)
    _file_type = "top_k"
    _roles: ClassVar = {"k": Role.NUMBER}

    def __init__(self, k: Any) -> None:
        self._arguments = {"k": k}
        count = checked_number(k, ("TopK", "k"), least=1)
        if not count.is_integer():
            raise input_error("value", ("TopK", "k"), f"must be a whole number, not {count:g}.")
        self._count = int(count)

    def _bind(self, space: Space, label: str) -> Gauge:
        if self._count > space.size:
            raise input_error(
                "shape",
                (label, None),
                f": TopK's k is {self._count}, but the point has {space.size} entries. "
                f"Use k ≤ {space.size}.",
            )
        return OrderedDual((np.arange(space.size) < self._count).astype(float)).dual()


class Induced(Norm):
    """√(xᵀAx). Its dual is √(xᵀA⁻¹x), and is infinite outside the range of a singular A.

    Parameters
    ----------
    A : matrix
        Symmetric and positive semidefinite. It may be singular.
    check : {"auto", "full"}
        As for `Ellipsoid`.

    Examples
    --------
    >>> import nearpoint as npt
    >>> norm = npt.norms.Induced([4.0, 1.0])
    >>> norm([1.0, 0.0]), norm.dual([1.0, 0.0])
    (2.0, 0.5)
    """

    __slots__ = ("_matrix",)
    _file_type = "induced"
    _roles: ClassVar = {"A": Role.SQUARE, "check": Role.TEXT}

    def __init__(self, A: Any, *, check: str = "auto") -> None:
        self._arguments = {"A": A, "check": check}
        self._matrix = checked_semidefinite(A, ("Induced", "A"), check)

    def _bind(self, space: Space, label: str) -> Gauge:
        return Form(space.operator(self._matrix._replace(what=(label, "Induced's A"))), label)


class FromDual(Norm):
    """The norm whose dual unit ball `project` projects onto.

    Its own balls are projected onto by the paper's conversion, in a few calls of `project`.

    Parameters
    ----------
    project : callable
        Takes a point in its original shape and returns the nearest point of the dual unit ball.

    Examples
    --------
    >>> import numpy as np, nearpoint as npt
    >>> l1 = npt.norms.FromDual(lambda y: np.clip(y, -1, 1))
    >>> npt.project([3.0, 2.5, 1.0], npt.Ball(l1)).x.round(6)
    array([0.75, 0.25, 0.  ])
    """

    _file_type = "from_dual"
    _roles: ClassVar = {"project": Role.FUNCTION}

    def __init__(self, project: Callable[[Array], Any]) -> None:
        require_callable(project, ("FromDual", "project"))
        self._arguments = {"project": project}

    def _bind(self, space: Space, label: str) -> Gauge:
        return UserSource(self._arguments["project"], space.shape, label, definite=True).dual()
