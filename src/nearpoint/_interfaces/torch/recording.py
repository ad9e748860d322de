"""The tensors among a layer's arguments, and a description of the rest."""

from __future__ import annotations

import ast
import uuid
from functools import lru_cache
from typing import Any

import numpy as np
import torch

from nearpoint._interfaces.layers.description import Description, Node
from nearpoint._interfaces.torch.smooth import AutogradSmooth
from nearpoint._model.inputs.tensors import is_sparse

PRECISIONS = {torch.bfloat16: 2.0**-7, torch.float16: 2.0**-10, torch.float32: 2.0**-23}
_DOUBLE = 2.0**-52
_PROCESS = uuid.uuid4().hex
_held: dict[str, Any] = {}  # the objects that graphs refer to, such as sparse matrices and norms


class Recorder:
    """Collects the tensors of a call that runs at once. The point is the first."""

    whole = True

    def __init__(self, point: torch.Tensor) -> None:
        self.tensors = [point]

    def terminal(self, value: Any, precision: float) -> Node:
        """The node of an argument that has no parts."""
        if value is None or isinstance(value, (float, int, str)):
            return self._other(value)
        if _holds_tensors(value):
            value = _stacked(value)
        if not isinstance(value, torch.Tensor):
            return self._other(value)
        precision = max(precision, PRECISIONS.get(value.dtype, _DOUBLE))
        if value.layout != torch.strided:
            return self._sparse(value, precision)
        self.tensors.append(value)
        return ("leaf", len(self.tensors) - 1, precision)

    def _other(self, value: Any) -> Node:
        return ("constant", value)

    def _sparse(self, value: torch.Tensor, precision: float) -> Node:
        if not is_sparse(value) or value.ndim != 2:
            return self.terminal(value.to_dense(), precision)
        listed = value.to_sparse_coo().coalesce()
        self.tensors.append(listed.values())
        pattern = (*listed.indices().cpu().numpy(), tuple(value.shape))
        return ("sparse", len(self.tensors) - 1, precision, pattern)


class GraphRecorder(Recorder):
    """For a call that goes into a graph, whose description must be a literal.

    Attributes
    ----------
    refused : what the graph cannot hold, if anything
    """

    whole = False

    def __init__(self, point: torch.Tensor) -> None:
        super().__init__(point)
        self.refused = ""

    def _other(self, value: Any) -> Node:
        if value is None or isinstance(value, bool | str):
            return ("constant", value)
        # Numbers become tensors too, so that a new value needs no new graph.
        if isinstance(value, int | float):
            return self.terminal(torch.scalar_tensor(value, dtype=torch.float64), 0.0)
        if isinstance(value, np.ndarray):
            return self.terminal(torch.as_tensor(value.copy()), 0.0)
        if _holds_numbers(value):
            return self.terminal(torch.tensor(value, dtype=torch.float64), 0.0)
        if isinstance(value, AutogradSmooth):
            self.refused = "smooth(fun)"
            return ("constant", None)
        return ("held", _hold(value))

    def _sparse(self, value: torch.Tensor, precision: float) -> Node:
        self.refused = "a sparse tensor"
        return ("constant", None)


def _holds_numbers(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(
        isinstance(item, int | float) or _holds_numbers(item) for item in value
    )


def _holds_tensors(value: Any) -> bool:
    return isinstance(value, list | tuple) and any(
        isinstance(item, torch.Tensor) or _holds_tensors(item) for item in value
    )


def _stacked(value: Any) -> torch.Tensor:
    if isinstance(value, list | tuple):
        return torch.stack([_stacked(item) for item in value])
    return value if isinstance(value, torch.Tensor) else torch.tensor(value, dtype=torch.float64)


def _hold(value: Any) -> str:
    _held[key := f"{_PROCESS}:{id(value)}"] = value
    return key


_hold._dynamo_marked_constant = True  # type: ignore[attr-defined]  # as assume_constant_result does


@lru_cache(maxsize=256)
def parsed(text: str) -> Description:
    """The description that a graph holds as text."""
    return Description(*_with_held(ast.literal_eval(text)))


def _with_held(tree: Any) -> Any:
    if not isinstance(tree, tuple):
        return tree
    if tree[:1] != ("held",):
        return tuple(map(_with_held, tree))
    if tree[1] not in _held:
        raise RuntimeError(
            "This graph refers to a Python object of the process that traced it, such as a SciPy "
            "matrix or a norm. Trace it again here, or give the constraints only tensors."
        )
    return ("constant", _held[tree[1]])
