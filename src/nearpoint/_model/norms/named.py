"""The base class of the public norms, and the norms that a number or a word names."""

from __future__ import annotations

import math
from typing import Any, ClassVar

from nearpoint._errors import What, input_error
from nearpoint._model.inputs.arrays import real_array
from nearpoint._model.inputs.roles import Declared
from nearpoint._model.inputs.space import Space
from nearpoint._model.norms.base import Gauge
from nearpoint._model.norms.lp import lp
from nearpoint._model.norms.singular import Singular

_MATRIX_NORMS = {"nuclear": 1.0, "spectral": math.inf}  # as p-norms of the singular values


class Norm(Declared):
    """A norm for `Ball`. Calling it on a point gives its value."""

    _differentiable: ClassVar[bool] = False  # whether a layer takes its ball, and its dual's

    def __call__(self, x: Any) -> float:
        space, vector = Space.of(x, "x")
        gauge = self._bind(space, repr(self))
        if not gauge.known:
            raise TypeError(
                f"{self!r} has no formula for its value, only a projection. Use it in a Ball."
            )
        return gauge.value(vector)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}>"

    @property
    def dual(self) -> Norm:
        """The dual norm: the largest zᵀx over the z in this norm's unit ball."""
        return _Dual(self)

    @property
    def _primal(self) -> Norm:
        """The norm that was constructed, of which this may be the dual."""
        return self

    def _bind(self, space: Space, label: str) -> Gauge:
        """This norm on the flat vectors of `space`, for the constraint that `label` names."""
        raise NotImplementedError


class _Dual(Norm):
    __slots__ = ("_norm",)

    def __init__(self, norm: Norm) -> None:
        self._norm = norm
        self._arguments = {"norm": norm}

    def __repr__(self) -> str:
        return f"{self._norm!r}.dual"

    @property
    def dual(self) -> Norm:
        return self._norm

    @property
    def _primal(self) -> Norm:
        return self._norm

    def _bind(self, space: Space, label: str) -> Gauge:
        return self._norm._bind(space, label).dual()


class _Entrywise(Norm):
    def __init__(self, p: float) -> None:
        self._p = p

    def _bind(self, space: Space, label: str) -> Gauge:
        return lp(self._p, space.size)


class _OfSingularValues(Norm):
    def __init__(self, name: str) -> None:
        self._name = name

    def _bind(self, space: Space, label: str) -> Gauge:
        if len(space.shape) != 2:
            raise ValueError(
                f'{label}: the "{self._name}" norm is for a matrix, but the point has shape '
                f"{space.shape}. Reshape the point to 2-D, or use a p-norm for a vector."
            )
        return Singular(_MATRIX_NORMS[self._name], *space.shape)


def as_norm(norm: Any, what: What) -> Norm:
    """What `Ball` was given for its norm."""
    if isinstance(norm, Norm):
        return norm
    choices = 'a number p ≥ 1, "nuclear", "spectral" or a norm from nearpoint.norms'
    if isinstance(norm, str) and norm != "inf":
        if norm not in _MATRIX_NORMS:
            raise input_error("value", what, f"must be {choices}, not {norm!r}.")
        return _OfSingularValues(norm)
    if callable(norm):
        raise input_error(
            "type",
            what,
            f"must be {choices}, not {norm!r}. For a norm of your own, give a projection to "
            "ConvexSet or norms.FromDual.",
        )
    return _Entrywise(checked_exponent(norm, what))


def checked_exponent(p: Any, what: What) -> float:
    """The p of a p-norm."""
    array = real_array(math.inf if isinstance(p, str) and p == "inf" else p, what)
    if array.size != 1:
        raise input_error(
            "shape", what, f"must be one number p ≥ 1, not an array of shape {array.shape}."
        )
    if not (exponent := float(array.item())) >= 1:
        raise input_error(
            "value",
            what,
            f"must be at least 1, but it is {exponent:g}. For p < 1 the ball is not convex; "
            "p = 1 gives the closest convex one.",
        )
    return exponent
