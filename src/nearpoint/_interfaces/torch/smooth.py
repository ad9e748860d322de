"""A smooth constraint written in PyTorch, differentiated by autograd."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np
import torch
from torch.overrides import TorchFunctionMode

from nearpoint._errors import NotFiniteError
from nearpoint._linalg.dense import Array
from nearpoint._linalg.implicit import Product
from nearpoint._linalg.operators import Operator
from nearpoint._model.constraints.base import Constraint
from nearpoint._model.constraints.smooth import Smooth
from nearpoint._model.functions.user import UserFunction
from nearpoint._model.inputs.arrays import require_callable
from nearpoint._model.inputs.roles import Role
from nearpoint._model.inputs.space import Space


def widened(value: Any) -> Any:
    """A tensor, or those in a list or tuple, on the CPU and in float64 if it holds floats."""
    if isinstance(value, torch.Tensor):
        if value.is_inference() and not torch.is_inference_mode_enabled():
            value = value.clone()  # autograd cannot save a tensor made under inference_mode
        return value.cpu().double() if value.is_floating_point() else value.cpu()
    if type(value) in (list, tuple):
        return type(value)(widened(item) for item in value)
    return value


class _Widening(TorchFunctionMode):
    """Runs each operation in float64 on the CPU, whatever tensors the function has captured.

    Most of them are float32, which can neither be multiplied by the solver's float64 point nor
    reach its tolerance.
    """

    def __torch_function__(
        self, func: Any, types: Any, args: Any = (), kwargs: dict[str, Any] | None = None
    ) -> Any:
        name = getattr(func, "__name__", "")
        options = {
            key: item if key == "out" else widened(item) for key, item in (kwargs or {}).items()
        }
        if name == "__setitem__" or (name.endswith("_") and not name.endswith("__")):
            # A write to a converted copy would be lost.
            return func(*args[:1], *widened(args[1:]), **options)
        return widened(func(*widened(args), **options))


@contextmanager
def _recording() -> Iterator[None]:
    """Autograd switched on, whatever mode the caller is in."""
    with torch.inference_mode(False), torch.enable_grad():
        yield


def traced_value(fun: Callable[..., Any], point: torch.Tensor, label: str) -> torch.Tensor:
    """fun(point) as a tensor with no axes."""
    with _Widening():
        value = fun(point)
    if not isinstance(value, torch.Tensor):
        raise TypeError(
            f"{label}: fun must return a tensor, not {type(value).__name__}. Leave out .item() "
            "and float(), which autograd cannot follow."
        )
    if value.numel() != 1:
        raise ValueError(
            f"{label}: fun must return one number, not shape {tuple(value.shape)}. "
            "Give each constraint its own smooth(fun)."
        )
    return value.reshape(())


class _AutogradFunction(UserFunction):
    def __init__(self, label: str, shape: tuple[int, ...], fun: Callable[..., Any]) -> None:
        super().__init__(label, shape, self._value_and_gradient, True)
        self._traced = fun

    def _trace(self, x: Array, *, twice: bool) -> tuple[torch.Tensor, float, torch.Tensor]:
        point = torch.tensor(x, device="cpu").reshape(self._shape).requires_grad_()
        value, gradient = traced_value(self._traced, point.clone(), self.label), None
        if value.requires_grad:
            # The graph is kept because part of it may be the caller's, behind a captured tensor.
            (gradient,) = torch.autograd.grad(
                value, point, retain_graph=True, create_graph=twice, allow_unused=True
            )
        if gradient is None:
            if value.isfinite():
                raise ValueError(
                    f"{self.label}: autograd finds no path from x to the result of fun. Compute "
                    "it with PyTorch operations, without .detach(), .item() or NumPy."
                )
            gradient = torch.zeros_like(point)
        return point, value.item(), gradient

    def _value_and_gradient(self, x: Array) -> tuple[float, Array]:
        with _recording():
            _, value, gradient = self._trace(x, twice=False)
        return value, gradient.numpy()

    def hessian(self, x: Array, gradient: Array) -> tuple[float, Operator]:
        with _recording():
            point, _, slope = self._trace(x, twice=True)

        def product(vector: Array) -> Array:
            if not slope.requires_grad:
                return np.zeros_like(vector)
            with _recording():
                direction = torch.tensor(vector, device="cpu").reshape(self._shape)
                (image,) = torch.autograd.grad(
                    slope, point, direction, retain_graph=True, allow_unused=True
                )
            if image is None:
                return np.zeros_like(vector)
            if not image.isfinite().all():
                raise NotFiniteError(
                    f"{self.label}: the second derivative of fun is NaN or infinite where fun is "
                    "finite. Smooth its kinks, as in sqrt(x**2 + 1e-12) for abs(x)."
                )
            return image.detach().numpy().flatten()

        return 1.0, Product(product, x.size, self.cost)


class AutogradSmooth(Smooth):
    """What `nearpoint.torch.smooth` returns."""

    _roles: ClassVar = {"fun": Role.FUNCTION}

    def __init__(self, fun: Callable[..., Any], *, name: str | None = None) -> None:
        Constraint.__init__(self, name=name)
        require_callable(fun, (self._label, "fun"))
        self._arguments = {"fun": fun}

    @property
    def _label(self) -> str:
        return "Smooth" if self.name is None else f"Smooth '{self.name}'"

    def _bind(self, space: Space, label: str) -> UserFunction:
        return _AutogradFunction(label, space.shape, self._arguments["fun"])
