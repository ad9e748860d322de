"""The projection and its derivative as nodes of PyTorch's graph, with their rules for `vmap`.

A `vmap` gives every tensor one more leading axis, of length 1 if it is not mapped, so that any
nest of them is one call.
"""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from nearpoint._interfaces.layers.layout import mapped_axes
from nearpoint._interfaces.torch.calls import Call, GraphCall, Tensors, library

FIRST_ORDER_ONLY = (
    "The projection has first derivatives only. Detach its output or its gradient before "
    "differentiating a second time."
)


class Projection(torch.autograd.Function):
    """The answer, for the point and the other tensors of a call under `depth` levels of `vmap`."""

    @staticmethod
    def forward(call: Call | GraphCall, depth: int, *inputs: Tensor) -> Tensor:
        return call.project(inputs, depth)

    @staticmethod
    def setup_context(ctx: Any, arguments: tuple[Any, ...], x: Tensor) -> None:
        ctx.call, ctx.depth, *inputs = arguments
        ctx.axes = [mapped_axes(tensor, ctx.depth) for tensor in inputs]
        _save(ctx, ctx.call.primals(inputs, x))

    @staticmethod
    def backward(ctx: Any, gradient: Tensor | None) -> tuple[Any, ...]:
        chosen = [index for index, needed in enumerate(ctx.needs_input_grad[2:]) if needed]
        found = {}
        if gradient is not None:
            plan = _Plan(ctx.call, ctx.depth, chosen, [ctx.axes[index] for index in chosen])
            found = dict(zip(chosen, plan.run(ctx.saved_tensors, [gradient]), strict=True))
        return None, None, *map(found.get, range(len(ctx.axes)))

    @staticmethod
    def jvp(ctx: Any, _call: Any, _depth: Any, *tangents: Tensor | None) -> Tensor:
        given = {index: tangent for index, tangent in enumerate(tangents) if tangent is not None}
        plan = _Plan(ctx.call, ctx.depth, list(given), [])
        return plan.run(ctx.saved_tensors, list(given.values()))[0]

    @staticmethod
    def vmap(info: Any, axes: Any, call: Any, depth: int, *inputs: Tensor) -> tuple[Tensor, int]:
        return Projection.apply(call, depth + 1, *map(_mapped_first, inputs, axes[2:])), 0


@dataclass(frozen=True)
class _Plan:
    """The arguments of `Call.derivative` that are not tensors."""

    call: Call | GraphCall
    depth: int
    chosen: list[int]
    axes: list[int]

    def run(self, primals: Tensors, vectors: Tensors) -> Tensors:
        if any(map(torch._C._functorch.is_legacy_batchedtensor, vectors)):
            return self._vectorised(primals, vectors)
        if torch.is_grad_enabled():
            primals = [NoSecondDerivative.apply(tensor) for tensor in primals]
        return _Derivative.apply(self, len(primals), *primals, *vectors)

    def mapped(self, size: int, primals: Tensors, vectors: Tensors) -> Tensors:
        """`run`, for tensors that have one more mapped axis, of this size or of 1."""
        axes = [kept | 1 << self.depth for kept in self.axes]
        if axes:
            vectors = [vectors[0].expand(size, *vectors[0].shape[1:])]
        return replace(self, depth=self.depth + 1, axes=axes).run(primals, vectors)

    def _vectorised(self, primals: Tensors, vectors: Tensors) -> Tensors:
        """Under the older vmap, which `vectorize=True` and `is_grads_batched` use."""
        level = torch._C._vmapmode_decrement_nesting() + 1
        try:
            vectors = [torch._remove_batch_dim(vector, level, 1, 0) for vector in vectors]
            size = max(len(vector) for vector in vectors)
            found = self.mapped(size, [tensor[None] for tensor in primals], vectors)
        finally:
            torch._C._vmapmode_increment_nesting()
        return [torch._add_batch_dim(tensor, 0, level) for tensor in found]


class _Derivative(torch.autograd.Function):
    """A product with the Jacobian or its transpose. Each is the other's backward pass."""

    @staticmethod
    def forward(plan: _Plan, count: int, *tensors: Tensor) -> tuple[Tensor, ...]:
        primals, vectors = tensors[:count], tensors[count:]
        return tuple(plan.call.derivative(primals, vectors, plan.depth, plan.chosen, plan.axes))

    @staticmethod
    def setup_context(ctx: Any, arguments: tuple[Any, ...], _: Any) -> None:
        ctx.plan, count, *tensors = arguments
        ctx.axes = [mapped_axes(tensor, ctx.plan.depth) for tensor in tensors[count:]]
        _save(ctx, tensors[:count])

    @staticmethod
    def backward(ctx: Any, *vectors: Tensor | None) -> tuple[Any, ...]:
        plan, primals = ctx.plan, ctx.saved_tensors
        if plan.axes:
            given = {i: v for i, v in zip(plan.chosen, vectors, strict=True) if v is not None}
            plan, vectors = replace(plan, chosen=list(given), axes=[]), tuple(given.values())
        else:
            plan = replace(plan, axes=ctx.axes)
        idle = all(vector is None for vector in vectors)
        found = [None] * len(ctx.axes) if idle else plan.run(primals, vectors)
        return None, None, *[None] * len(primals), *found

    @staticmethod
    def jvp(ctx: Any, *_: Any) -> Any:
        raise NotImplementedError(FIRST_ORDER_ONLY)

    @staticmethod
    def vmap(info: Any, axes: Any, plan: _Plan, count: int, *tensors: Tensor) -> tuple[Any, Any]:
        moved = list(map(_mapped_first, tensors, axes[2:]))
        return tuple(plan.mapped(info.batch_size, moved[:count], moved[count:])), 0


class NoSecondDerivative(torch.autograd.Function):
    """Stands for the dependence of the Jacobian on a tensor, which would be taken as none."""

    generate_vmap_rule = True

    @staticmethod
    def forward(tensor: Tensor) -> Tensor:
        return tensor.view_as(tensor)

    @staticmethod
    def setup_context(*_: Any) -> None:
        pass

    @staticmethod
    def backward(*_: Any) -> Any:
        raise NotImplementedError(FIRST_ORDER_ONLY)

    jvp = backward


# `apply` reads the signature of `forward` in every call, which takes longer than a small solve.
for _function in (Projection, _Derivative):
    _function.forward.__signature__ = inspect.signature(_function.forward)  # type: ignore[union-attr]


def _save(ctx: Any, primals: Tensors) -> None:
    ctx.set_materialize_grads(False)
    ctx.save_for_backward(*primals)
    ctx.save_for_forward(*primals)


def _mapped_first(tensor: Tensor, axis: int | None) -> Tensor:
    return tensor[None] if axis is None else tensor.movedim(axis, 0)


def graph_projection(tree: Sequence[Any], *inputs: Tensor) -> Tensor:
    """The answer for a description that is a literal, through the operator."""
    if torch.jit.is_tracing():
        return torch.ops.nearpoint.project(list(inputs), repr(tree), 0)
    return Projection.apply(GraphCall(repr(tree)), 0, *inputs)


def _differentiable_project(inputs: Tensors, text: str, depth: int) -> Tensor:
    if torch._C._are_functorch_transforms_active():
        raise NotImplementedError("Apply torch.func to a projection before tracing it, not after.")
    # The tracer of `torch.jit.trace` has recorded the operator, and must not record this too.
    if (state := torch._C._get_tracing_state()) is None:
        return Projection.apply(GraphCall(text), depth, *inputs)
    torch._C._set_tracing_state(None)
    try:
        return Projection.apply(GraphCall(text), depth, *inputs)
    finally:
        torch._C._set_tracing_state(state)


def _differentiable_derivative(primals: Tensors, vectors: Tensors, text: str, *plan: Any) -> Any:
    return list(_Plan(GraphCall(text), *plan).run(primals, vectors))


library.impl("project", _differentiable_project, "Autograd")
library.impl("derivative", _differentiable_derivative, "Autograd")
