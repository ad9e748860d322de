"""Gradients for the tensors that a function written in PyTorch has captured.

At constant x and μ, the loss has the gradient −ν for h(x) and −u for μ∇h(x). Autograd takes them on
from there.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch.autograd import forward_ad

from nearpoint._interfaces.layers.adjoints import Adjoints
from nearpoint._interfaces.torch.autograd import FIRST_ORDER_ONLY
from nearpoint._interfaces.torch.smooth import AutogradSmooth, traced_value
from nearpoint._kkt.derivative.conditions import Conditions
from nearpoint._linalg.dense import Array


class _Link(NamedTuple):
    """One function at some rows of one group."""

    group: int
    constraint: int
    rows: Array  # within the group
    tensors: tuple[torch.Tensor, ...]  # h(x) and μ∇h(x), or only a probe if there are no rows


def with_captured(x: torch.Tensor, adjoints: Adjoints) -> torch.Tensor:
    """The answer x, as a function of the captured tensors too."""
    links = [
        link
        for number, (group, conditions) in enumerate(adjoints.conditions)
        for index, constraint in enumerate(group.constraints)
        if isinstance(constraint, AutogradSmooth)
        and (link := _link(constraint._arguments["fun"], adjoints, conditions, number, index))
    ]
    tensors = [tensor for link in links for tensor in link.tensors]
    return _Captured.apply(adjoints, links, x, *tensors) if links else x


def _link(
    fun: Callable[..., Any], adjoints: Adjoints, conditions: Conditions, group: int, index: int
) -> _Link | None:
    stack = adjoints.solution.stack
    assert stack is not None
    label, shape = stack.labels[index], stack.space.shape

    def evaluate(x: torch.Tensor) -> torch.Tensor:
        values = [traced_value(fun, row.reshape(shape).clone(), label) for row in x]
        return torch.stack(values)[:, None]

    # Inactive rows are left out: the function need not be differentiable there.
    weights = conditions.weights(index)
    rows = np.flatnonzero(weights)
    probe = evaluate(torch.from_numpy(conditions.x[rows if rows.size else [0]]))
    if forward_ad.unpack_dual(probe).tangent is not None:
        raise NotImplementedError(
            f"{label}: forward mode does not reach the tensors that fun uses."
        )
    if not probe.requires_grad:
        return None
    if not rows.size:
        return _Link(group, index, rows, (probe,))
    x = torch.from_numpy(conditions.x[rows]).requires_grad_()
    values = evaluate(x)
    (weighted,) = torch.autograd.grad(values, x, torch.from_numpy(weights[rows]), create_graph=True)
    return _Link(group, index, rows, (values, weighted))


class _Captured(torch.autograd.Function):
    """Passes x and its gradient on as they are, and gives the links' tensors theirs."""

    @staticmethod
    def forward(ctx: Any, adjoints: Adjoints, links: list[_Link], x: Any, *_: Any) -> Any:
        ctx.adjoints, ctx.links = adjoints, [link._replace(tensors=()) for link in links]
        x = x.clone()
        ctx.save_for_backward(x)
        return x

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[Any, ...]:
        found = _LinkGradients.apply(ctx.adjoints, ctx.links, gradient, *ctx.saved_tensors)
        return None, None, gradient, *found

    @staticmethod
    def jvp(ctx: Any, _adjoints: Any, _links: Any, tangent: torch.Tensor, *_: Any) -> torch.Tensor:
        return tangent.clone()


class _LinkGradients(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, adjoints: Adjoints, links: list[_Link], gradient: Any, _: Any) -> Any:
        loads = gradient.detach().cpu().double().numpy().reshape(adjoints.solution.layout.count, -1)
        finite = np.isfinite(loads).all(axis=1, keepdims=True)
        solved = adjoints.solve(np.where(finite, loads, 0.0))
        found: list[Any] = []
        for link in links:
            group, adjoint = solved[link.group]
            signs = np.where(finite[group.rows][link.rows], -1.0, np.nan)
            arrays = adjoint.pairs[link.constraint][1], adjoint.moves
            own = [torch.from_numpy(signs * array[link.rows]) for array in arrays]
            found += own if link.rows.size else [None]
        return tuple(found)

    @staticmethod
    def backward(*_: Any) -> Any:
        raise NotImplementedError(FIRST_ORDER_ONLY)
