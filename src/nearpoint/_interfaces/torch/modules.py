"""A constraint as a module: its constructor's arguments, of which some are tensors."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from scipy import sparse

from nearpoint._interfaces.torch.support import require_derivative
from nearpoint._model.constraints.base import BuiltIn
from nearpoint._model.inputs.low_rank import LowRank
from nearpoint._model.inputs.roles import Role
from nearpoint._model.inputs.tensors import tensor_matrix
from nearpoint._pickling import PickledByName, class_named, stored_name

Arguments = dict[str, Any]
_HALF_TYPES = (torch.float16, torch.bfloat16)


class ArgumentModule(PickledByName, torch.nn.Module):
    """Named arguments as attributes, so that PyTorch can move, save, swap and parametrize them."""

    def __init__(self, arguments: Arguments) -> None:
        super().__init__()
        self._keys = tuple(arguments)
        for key, value in arguments.items():
            if isinstance(value, LowRank):
                self.add_module(key, ArgumentModule(value._arguments))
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
            loaded = self._buffers[key]
            if tensor.device == loaded.device and not tensor.is_meta and _unchanged(tensor, loaded):
                self._buffers[key] = tensor

    def arguments(self) -> Arguments:
        """Their current values, with tensors still attached to the graph."""
        values = {key: getattr(self, key) for key in self._keys}
        return _mapped(
            values,
            lambda item: LowRank(**item.arguments()) if isinstance(item, ArgumentModule) else item,
        )


class ConstraintModule(ArgumentModule):
    """Builds its constraint again whenever an argument has changed."""

    _half: Any = None  # the 16-bit type in which the symmetric matrix was given

    def __init__(self, constraint: Any, kind: type[BuiltIn] | None, label: str) -> None:
        # A user's own kind has no known arguments, so it is kept whole.
        super().__init__({"constraint": constraint} if kind is None else constraint._arguments)
        self.kind, self.label, self._name = kind, label, constraint.name
        values = list(leaves(self.arguments()))
        tensors = [value for value in values if isinstance(value, torch.Tensor)]
        dtype = getattr(self.arguments().get(self._symmetric), "dtype", None)
        self._single = dtype is torch.float32
        self._half = dtype if dtype in _HALF_TYPES else None
        # A constraint shares the memory of its tensors, so only one without any can be reused.
        self._built: tuple[list[Any], Any] | None = None if tensors else (values, constraint)
        require_derivative(kind, self.arguments(), label)

    @property
    def _symmetric(self) -> str:
        """The name of the argument that is a symmetric matrix, or an empty string."""
        roles = {} if self.kind is None else self.kind._roles
        return next((key for key, role in roles.items() if role is Role.SQUARE), "")

    def current(self, arguments: Arguments) -> Any:
        """The constraint for these arguments: the same object for as long as they are equal."""
        if self.kind is None:
            return arguments["constraint"]
        require_derivative(self.kind, arguments, self.label)
        # Values are compared, because a write through `.data` leaves no other trace.
        if self._built is None or not all(map(_unchanged, self._built[0], leaves(arguments))):
            copies = _mapped(arguments, _copied)
            try:
                constraint = self.kind(**self._as_arrays(copies), name=self._name)
            except ValueError as error:
                error.add_note(
                    "The layer rebuilt this constraint from the current values of its tensors. To "
                    "keep a trained one valid, write a matrix as LowRank(F, diagonal=d) and pass "
                    "a radius through softplus, for example with torch.nn.utils.parametrize."
                )
                raise
            self._built = list(leaves(copies)), constraint
        return self._built[1]

    def _as_arrays(self, arguments: Arguments) -> Arguments:
        matrix = arguments.get(key := self._symmetric)
        arrays = _mapped(
            arguments, lambda item: tensor_matrix(item) if isinstance(item, torch.Tensor) else item
        )
        if isinstance(matrix, torch.Tensor):
            given = torch.float32 if self._single else self._half
            if given and matrix.dtype not in _HALF_TYPES:
                # After .double() it still has the rounding errors that it was accepted with.
                narrow = matrix.to(given)
                matrix = narrow if _unchanged(narrow.to(matrix.dtype), matrix) else matrix
            # NumPy has no bfloat16, so only the tensor tells the checks its precision.
            half = matrix.dtype in _HALF_TYPES
            arrays[key] = matrix if half else tensor_matrix(matrix, trained_symmetric=True)
        return arrays

    def extra_repr(self) -> str:
        return self.label

    def __getstate__(self) -> dict[str, Any]:
        kind = self.kind and stored_name(self.kind)
        return {**super().__getstate__(), "_built": None, "kind": kind}

    def __setstate__(self, state: dict[str, Any]) -> None:
        kind = state["kind"]  # version 1 holds the class itself
        super().__setstate__(state | {"kind": class_named(kind) if isinstance(kind, str) else kind})


def leaves(arguments: Arguments) -> Iterator[Any]:
    """Every argument, with the two of a `LowRank` in its place."""
    for value in arguments.values():
        yield from value._arguments.values() if isinstance(value, LowRank) else (value,)


def _mapped(arguments: Arguments, change: Callable[[Any], Any]) -> Arguments:
    return {
        key: LowRank(**_mapped(value._arguments, change))
        if isinstance(value, LowRank)
        else change(value)
        for key, value in arguments.items()
    }


def _copied(value: Any) -> Any:
    return value.detach().to("cpu", copy=True) if isinstance(value, torch.Tensor) else value


def _unchanged(old: Any, new: Any) -> bool:
    if not (isinstance(old, torch.Tensor) and isinstance(new, torch.Tensor)):
        return old is new
    if (old.shape, old.dtype, old.layout) != (new.shape, new.dtype, new.layout):
        return False
    before, after = tensor_matrix(old), tensor_matrix(new)
    return (before != after).nnz == 0 if sparse.issparse(before) else np.array_equal(before, after)
