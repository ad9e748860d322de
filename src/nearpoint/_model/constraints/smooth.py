"""A smooth constraint given by the user's functions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

from nearpoint._model.constraints.base import BuiltIn
from nearpoint._model.functions.user import UserFunction
from nearpoint._model.inputs.arrays import (
    checked_number,
    require_callable,
)
from nearpoint._model.inputs.roles import Role
from nearpoint._model.inputs.space import Space


class Smooth(BuiltIn):
    """fun(x) ≤ 0, for any smooth convex function.

    Parameters
    ----------
    fun : callable
        Takes the point in its original shape and returns a number. It may return NaN or infinity
        outside its domain, but must be finite at x0.
    grad : callable or True
        The gradient, shaped like the point. True means that `fun` returns (value, gradient).
    hessp : callable, optional
        `hessp(x, v)` is the Hessian at x times v. Differences of `grad` stand in for it.
    smoothness : float, optional
        A bound on the Hessian's norm, which saves the paper's methods their search for one.
    name : str, optional

    Examples
    --------
    >>> import nearpoint as npt
    >>> disc = npt.Smooth(lambda x: x @ x - 1, lambda x: 2 * x)
    >>> npt.project([3.0, 4.0], disc).x.round(6)
    array([0.6, 0.8])
    """

    _file_type = "smooth"
    _roles: ClassVar = {
        "fun": Role.FUNCTION,
        "grad": Role.FUNCTION,
        "hessp": Role.FUNCTION,
        "smoothness": Role.NUMBER,
    }
    _differentiable = True

    def __init__(
        self,
        fun: Callable[..., Any],
        grad: Callable[..., Any] | bool,
        *,
        hessp: Callable[..., Any] | None = None,
        smoothness: float | None = None,
        name: str | None = None,
    ) -> None:
        self._store({"fun": fun, "grad": grad, "hessp": hessp, "smoothness": smoothness}, name)

    def _check(self, fun: Any, grad: Any, hessp: Any, smoothness: Any) -> None:
        require_callable(fun, (self._label, "fun"))
        if grad is not True:
            require_callable(grad, (self._label, "grad (unless it is True)"))
        if hessp is not None:
            require_callable(hessp, (self._label, "hessp"))
        if smoothness is not None:
            self._arguments["smoothness"] = checked_number(
                smoothness, (self._label, "smoothness"), least=0
            )

    def _bind(self, space: Space, label: str) -> UserFunction:
        return UserFunction(label, space.shape, **self._arguments)
