"""A constraint as a module: its constructor's arguments, of which some are tensors."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from scipy import sparse

from nearpoint._interfaces.layers.description import Unbuilt, require_differentiable
from nearpoint._interfaces.torch.recording import PRECISIONS
from nearpoint._model.constraints.base import BuiltIn, Constraint
from nearpoint._model.constraints.smooth import Smooth
from nearpoint._model.inputs.low_rank import LowRank
from nearpoint._model.inputs.per_row import PerRow
from nearpoint._model.inputs.roles import Role
from nearpoint._model.inputs.tensors import tensor_matrix
from nearpoint._model.inputs.tracing import is_deferred
from nearpoint._pickling import PickledByName, class_named, stored_name

Arguments = dict[str, Any]
_HALF_TYPES = (torch.float16, torch.bfloat16)


class ArgumentModule(PickledByName, torch.nn.Module):
    """Named arguments as attributes, so that PyTorch can move, save, swap and parametrize them.

    The attribute for a `PerRow` is its array.
    """

    _keys: tuple[str, ...] = ()
    _marked: tuple[str, ...] = ()  # those that were given as `PerRow`

    def __init__(self, arguments: Arguments) -> None:
        super().__init__()
        self._keys = tuple(arguments)
        self._marked = tuple(key for key, value in arguments.items() if isinstance(value, PerRow))
        for key, given in arguments.items():
            value = given.array if key in self._marked else given
            if isinstance(value, LowRank):
                self.add_module(key, ArgumentModule(value._arguments))
            elif isinstance(value, BuiltIn):
                self.add_module(key, ConstraintModule(value, value._label))
            elif isinstance(value, torch.Tensor) and not isinstance(value, torch.nn.Parameter):
                self.register_buffer(key, value)
            else:
                setattr(self, key, value)

    def _load_from_state_dict(self, state: Any, prefix: str, *args: Any, **kwargs: Any) -> None:
        # PyTorch loads in place, and a buffer is the caller's own tensor until then.
        own = {
            key: t for key, t in self._buffers.items() if t is not None and prefix + key in state
        }
        for key, tensor in own.items():
            self._buffers[key] = tensor.detach().clone().requires_grad_(tensor.requires_grad)
        super()._load_from_state_dict(state, prefix, *args, **kwargs)
        # One that already has the loaded value stays, so that gradients still reach it.
        for key, tensor in own.items():
            loaded: Any = self._buffers[key]
            if tensor.device == loaded.device and not tensor.is_meta and _unchanged(tensor, loaded):
                self._buffers[key] = tensor

    def arguments(self) -> Arguments:
        """Their current values, with tensors still attached to the graph."""
        values = {}
        for key in self._keys:
            value = getattr(self, key)
            value = value.current() if isinstance(value, ArgumentModule) else value
            values[key] = PerRow(value) if key in self._marked else value
        return values

    def current(self) -> Any:
        """What it stands for."""
        return LowRank(**self.arguments())

    def tensors(self) -> Iterator[torch.Tensor]:
        """Those among its arguments, at any depth."""
        for module in self.modules():
            for key in module._keys if isinstance(module, ArgumentModule) else ():
                if isinstance(value := getattr(module, key), torch.Tensor):
                    yield value


class ConstraintModule(ArgumentModule):
    """The arguments of one constraint."""

    _half: Any = None  # the 16-bit type in which the symmetric matrix was given

    def __init__(self, constraint: Constraint, label: str) -> None:
        require_differentiable(constraint, label)
        own = isinstance(constraint, BuiltIn) and constraint._differentiable
        # A user's own kind has no known arguments, so it is kept whole.
        given: Arguments = constraint._arguments if own else {"constraint": constraint}  # type: ignore[attr-defined]
        super().__init__(given)
        self.kind = constraint._public_class() if own else None  # type: ignore[attr-defined]
        self.label, self._name = label, constraint.name
        roles = {} if self.kind is None else self.kind._roles
        squares = (getattr(self, key) for key, role in roles.items() if role is Role.SQUARE)
        dtype = getattr(next(squares, None), "dtype", None)
        self._single = dtype is torch.float32
        self._half = dtype if any(dtype is half for half in _HALF_TYPES) else None
        # A constraint shares the memory of its tensors, so only one without any can be reused.
        self._built = None if any(True for _ in self.tensors()) else (given, constraint)
        if self.kind is not None and not any(map(is_deferred, given.values())):
            trained = [key for key in given if _trained(getattr(self, key))]
            self.kind._require_derivative(given, trained, label)

    def current(self) -> Any:
        """The constraint, or the arguments to build it from."""
        arguments = self.arguments()
        if self.kind is None:
            return arguments["constraint"]
        if issubclass(self.kind, Smooth):
            if self._built is None or any(arguments[k] is not v for k, v in self._built[0].items()):
                self._built = arguments, self.kind(**arguments, name=self._name)
            return self._built[1]
        built = None if torch.compiler.is_dynamo_compiling() else self._built
        if built is not None and all(arguments[key] is value for key, value in built[0].items()):
            return built[1]
        # After .double() a matrix still has the rounding errors that it was accepted with.
        precision = PRECISIONS.get(torch.float32 if self._single else self._half, 0.0)
        return Unbuilt(self.kind._file_type, self._name, arguments, precision)

    def extra_repr(self) -> str:
        return self.label

    def __getstate__(self) -> dict[str, Any]:
        kind = self.kind and stored_name(self.kind)
        return {**super().__getstate__(), "_built": None, "kind": kind}

    def __setstate__(self, state: dict[str, Any]) -> None:
        kind = state["kind"]  # version 1 holds the class itself
        super().__setstate__(state | {"kind": class_named(kind) if isinstance(kind, str) else kind})


def _trained(value: Any) -> bool:
    if isinstance(value, ArgumentModule):
        return any(tensor.requires_grad for tensor in value.tensors())
    return isinstance(value, torch.Tensor) and value.requires_grad


def _unchanged(old: torch.Tensor, new: torch.Tensor) -> bool:
    if (old.shape, old.dtype, old.layout) != (new.shape, new.dtype, new.layout):
        return False
    before, after = tensor_matrix(old), tensor_matrix(new)
    return (before != after).nnz == 0 if sparse.issparse(before) else np.array_equal(before, after)
