"""The two ways from tensors to the NumPy implementation: at once, or as operators in a graph."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nearpoint._interfaces.layers.adjoints import Adjoints
from nearpoint._interfaces.layers.clipping import clipped
from nearpoint._interfaces.layers.derivative import pull_back, push_forward
from nearpoint._interfaces.layers.description import Description
from nearpoint._interfaces.layers.layout import answer_shape, gradient_shape, mapped_shape
from nearpoint._interfaces.layers.memory import Memory
from nearpoint._interfaces.layers.solution import Solution
from nearpoint._interfaces.torch.recording import parsed
from nearpoint._linalg.dense import Array

Tensors = Sequence[Tensor]
_CPU = torch.device("cpu")


class Call:
    """One call that runs at once, and keeps its solution for the backward pass.

    With `copy` it reads copies of the tensors, which may change while it is kept.
    """

    def __init__(self, description: Description, memory: Memory | None, *, copy: bool) -> None:
        self._description, self._memory, self._copy = description, memory, copy

    def load(self, inputs: Tensors, depth: int) -> None:
        """Read the tensors."""
        arrays = list(map(_array, inputs))
        self._arrays = [array.copy() for array in arrays] if self._copy else arrays
        self._depth, self._forms = depth, [(t.shape[depth:], t.dtype, t.device) for t in inputs]

    @cached_property
    def adjoints(self) -> Adjoints:
        """Those of the solution, which is set up when it is first needed."""
        return Adjoints(Solution(self._description, self._arrays, self._depth, self._memory))

    def project(self, inputs: Tensors, depth: int) -> Tensor:
        """The answer."""
        self.load(inputs, depth)
        x = clipped(self._description, self._arrays, depth)
        return self._tensor(self.adjoints.solution.answer() if x is None else x, 0)

    def primals(self, inputs: Tensors, x: Tensor) -> Tensors:
        """What `derivative` needs. Here that is only the mapped axes, which x has too."""
        return [x]

    def derivative(
        self, primals: Tensors, vectors: Tensors, depth: int, chosen: list[int], axes: list[int]
    ) -> list[Tensor]:
        """The gradients for the chosen inputs, each with these `mapped_axes`, for one vector.

        Without `axes`, the change in the answer for a vector for each chosen input.
        """
        mapped, arrays = mapped_shape(primals, depth), list(map(_array, vectors))
        if not axes:
            return [self._tensor(push_forward(self.adjoints, mapped, arrays, chosen), 0)]
        pairs = zip(chosen, axes, strict=True)
        shapes = [gradient_shape(arrays[0], depth, kept, self._forms[i][0]) for i, kept in pairs]
        gradients = pull_back(self.adjoints, mapped, arrays[0], chosen, shapes)
        return list(map(self._tensor, gradients, chosen))

    def _tensor(self, array: Array, index: int) -> Tensor:
        _, dtype, device = self._forms[index]
        whole = array.flags.c_contiguous and array.flags.writeable
        tensor = torch.from_numpy(array if whole else np.array(array, order="C"))
        return tensor if tensor.dtype is dtype and device == _CPU else tensor.to(device, dtype)


def _array(tensor: Tensor) -> Array:
    half = tensor.dtype in (torch.float16, torch.bfloat16)
    return (tensor.float() if half else tensor).numpy(force=True)


class GraphCall:
    """The same through operators, which keep nothing: the backward pass solves again."""

    def __init__(self, text: str) -> None:
        self._text = text

    def project(self, inputs: Tensors, depth: int) -> Tensor:
        """As for `Call`."""
        with torch._C._AutoDispatchBelowAutograd():
            return torch.ops.nearpoint.project(list(inputs), self._text, depth)

    def primals(self, inputs: Tensors, x: Tensor) -> Tensors:
        """As for `Call`."""
        return inputs

    def derivative(self, primals: Tensors, vectors: Tensors, *plan: Any) -> list[Tensor]:
        """As for `Call`."""
        with torch._C._AutoDispatchBelowAutograd():
            return torch.ops.nearpoint.derivative(list(primals), list(vectors), self._text, *plan)


def _project(inputs: Tensors, text: str, depth: int) -> Tensor:
    return Call(parsed(text), None, copy=False).project(inputs, depth)


def _empty_answer(inputs: Tensors, text: str, depth: int) -> Tensor:
    return inputs[0].new_empty(answer_shape(inputs, depth))


def _derivative(primals: Tensors, vectors: Tensors, text: str, depth: int, *plan: Any) -> Tensors:
    call = Call(parsed(text), None, copy=False)
    call.load(primals, depth)
    return [tensor.clone() for tensor in call.derivative(primals, vectors, depth, *plan)]


def _empty_derivative(
    primals: Tensors, vectors: Tensors, text: str, depth: int, chosen: list[int], axes: list[int]
) -> Tensors:
    if not axes:
        return [_empty_answer([*primals, *vectors], text, depth)]
    return [
        primals[i].new_empty(gradient_shape(vectors[0], depth, kept, primals[i].shape[depth:]))
        for i, kept in zip(chosen, axes, strict=True)
    ]


library = torch.library.Library("nearpoint", "FRAGMENT")
library.define("project(Tensor[] inputs, str text, int depth) -> Tensor")
library.define(
    "derivative(Tensor[] primals, Tensor[] vectors, str text, int depth, int[] chosen, int[] axes)"
    " -> Tensor[]"
)
library.impl("project", _project, "CompositeExplicitAutograd")
library.impl("derivative", _derivative, "CompositeExplicitAutograd")
torch.library.register_fake("nearpoint::project", _empty_answer, lib=library)
torch.library.register_fake("nearpoint::derivative", _empty_derivative, lib=library)
