"""The projection as a function of tensors."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import torch
from torch.autograd import forward_ad

from nearpoint._api.presolve import checked_constraints
from nearpoint._interfaces.layers.description import (
    Description,
    describe,
    described_options,
    is_opaque,
)
from nearpoint._interfaces.layers.memory import Memory
from nearpoint._interfaces.torch.autograd import Projection, graph_projection
from nearpoint._interfaces.torch.calls import Call
from nearpoint._interfaces.torch.captured import with_captured
from nearpoint._interfaces.torch.recording import GraphRecorder, Recorder
from nearpoint._interfaces.torch.smooth import AutogradSmooth
from nearpoint._model.constraints.base import Constraint
from nearpoint._model.inputs.tracing import is_recorded


def project(
    x: torch.Tensor,
    constraints: Constraint | Iterable[Constraint],
    *,
    metric: Any = None,
    **options: Any,
) -> torch.Tensor:
    """The nearest point to each row of x, with gradients for x and for every tensor argument.

    It is `ProjectionLayer` as a function, for arguments that a network computes.

    Parameters
    ----------
    x : tensor
        The first axis is the batch, unless it is the only one.
    constraints : one constraint or a sequence
        Arguments in `PerRow` differ from row to row.
    metric : matrix or `PerRow`, optional
    **options
        `tol`, `strict`, `max_passes`, `time_limit` and `raise_on_failure`, as for the layer.

    Examples
    --------
    >>> import torch, nearpoint as npt
    >>> radii = torch.tensor([1.0, 2.5], requires_grad=True)
    >>> x = project(torch.tensor([[3.0, 4.0], [3.0, 4.0]]), npt.Ball(radius=npt.PerRow(radii)))
    >>> x.detach()
    tensor([[0.6000, 0.8000],
            [1.5000, 2.0000]])
    >>> x[0].sum().backward()
    >>> radii.grad
    tensor([1.4000, 0.0000])
    """
    return projected(x, checked_constraints(constraints), metric, options, None)


def projected(
    x: Any, constraints: Sequence[Any], metric: Any, options: dict[str, Any], memory: Memory | None
) -> torch.Tensor:
    """`project`, where a constraint may be `Unbuilt` and a module may lend its memory."""
    _check_point(x, strict=bool(options.get("strict")))
    if not torch.compiler.is_dynamo_compiling() and not is_recorded(x):
        return _at_once(x, constraints, metric, options, memory)
    recorder = GraphRecorder(x)
    tree = _described(recorder, constraints, metric, options)
    if torch.compiler.is_dynamo_compiling():
        if recorder.refused:
            return torch.compiler.disable(_at_once)(x, constraints, metric, options, memory)
        from nearpoint._interfaces.torch import compiling

        return compiling.graph_projection(tree, *recorder.tensors)
    if recorder.refused:
        raise NotImplementedError(f"A projection with {recorder.refused} cannot be traced.")
    return graph_projection(tree, *recorder.tensors)


def _described(recorder: Recorder, constraints: Sequence[Any], metric: Any, options: Any) -> Any:
    terminal, whole = recorder.terminal, recorder.whole
    nodes = tuple(describe(constraint, terminal, whole=whole) for constraint in constraints)
    own = describe(metric, terminal, whole=whole)
    return nodes, own, described_options(options, terminal), True


def _at_once(
    x: Any, constraints: Sequence[Any], metric: Any, options: dict[str, Any], memory: Memory | None
) -> torch.Tensor:
    recorder = Recorder(x)
    description = Description(*_described(recorder, constraints, metric, options))
    transformed = torch._C._are_functorch_transforms_active()
    written = any(isinstance(constraint, AutogradSmooth) for constraint in constraints)
    if written and transformed:
        raise NotImplementedError(
            "torch.func cannot follow the tensors that smooth(fun) uses. Use a built-in "
            "constraint, or torch.autograd."
        )
    trained = torch.is_grad_enabled() and any(t.requires_grad for t in recorder.tensors)
    kept = trained or transformed or written
    call = Call(
        description, memory, copy=kept or (memory is not None and len(recorder.tensors) > 1)
    )
    if not (kept or forward_ad._current_level >= 0):
        return call.project(recorder.tensors, 0)
    answer = Projection.apply(call, 0, *recorder.tensors)
    if x.numel() and torch.is_grad_enabled() and not transformed:
        if written:
            answer = with_captured(answer, call.adjoints)
        elif trained and any(is_opaque(c) for c in constraints if isinstance(c, Constraint)):
            _ = call.adjoints.conditions  # the user's function may change before the backward pass
    # The copy lets the caller write to the output without touching what backward needs.
    return answer.clone() if kept else answer


def _check_point(x: Any, *, strict: bool) -> None:
    if not isinstance(x, torch.Tensor):
        raise TypeError(
            f"The layer takes a tensor, not {type(x).__name__}. Convert it with torch.as_tensor, "
            "or use Projector.batch for arrays."
        )
    if not x.is_floating_point() or x.layout != torch.strided:
        raise TypeError(
            f"The layer takes a dense tensor of real floats, not {x.layout} with {x.dtype}. "
            "Convert it with .float(), .double() or .to_dense()."
        )
    if x.ndim == 0:
        raise ValueError("The layer's input has no axes. Give it the shape (batch, n).")
    if strict and x.dtype not in (torch.float32, torch.float64):
        raise TypeError(f"strict=True needs float32 or float64 input, not {x.dtype}.")
