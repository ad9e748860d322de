"""Carries the solution of the adjoint system to the tensors that a constraint was made from.

A built-in constraint gives the gradients for its arguments in NumPy, and they are only laid out
here like the tensors. A function written in PyTorch is differentiated by autograd.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch

from nearpoint._interfaces.torch.modules import Arguments
from nearpoint._interfaces.torch.smooth import AutogradSmooth, traced_value, widened
from nearpoint._interfaces.torch.support import trained
from nearpoint._kkt.derivative.conditions import Adjoint, Conditions
from nearpoint._linalg.dense import Array
from nearpoint._model.constraints.adjoint import AdjointSolution, Outer
from nearpoint._model.constraints.base import BuiltIn
from nearpoint._model.inputs.low_rank import LowRank
from nearpoint._model.inputs.matrices import checked_matrix
from nearpoint._model.inputs.space import Space
from nearpoint._model.inputs.tensors import is_sparse

# A tensor, and how to get its gradient from the one that the constraint gives for the argument.
_Leaf = tuple[torch.Tensor, Callable[[Any], Array]]


class Link(NamedTuple):
    """Tensors in the graph, and the function from the adjoint solution to their gradients."""

    tensors: list[torch.Tensor]
    gradients: Callable[[Adjoint], list[Array | None]]


def link_of(
    constraint: Any,
    kind: type[BuiltIn] | None,
    arguments: Arguments,
    conditions: Conditions,
    index: int,
    space: Space,
) -> Link | None:
    """The link of the constraint at `index`; None if nothing in it needs a gradient."""
    if kind is AutogradSmooth:
        return _function_link(arguments["fun"], conditions, index, space.shape)
    if kind is None:
        return None
    leaves = [
        (key, *leaf)
        for key, value in arguments.items()
        if trained(value)
        for leaf in (
            _matrix_leaves(value, constraint._arguments[key])
            if kind._roles[key].is_matrix
            else [_array_leaf(value, space.shape)]
        )
    ]

    def gradients(adjoint: Adjoint) -> list[Array | None]:
        columns = conditions.columns[index]
        solution = AdjointSolution(
            part=conditions.parts[index],
            space=space,
            x=conditions.x,
            mu=conditions.weights[:, columns],
            nu=adjoint.reactions[:, columns],
            u=adjoint.moves,
            w=adjoint.forces,
            z=conditions.pushed,
            nearest=conditions.nearest,
        )
        # Rows that are not finite stay so, without a warning: gradient scalers look for them.
        with np.errstate(invalid="ignore", over="ignore"):
            found = constraint._vjp(solution)
            return [lay_out(found[key]) for key, _, lay_out in leaves]

    return Link([tensor for _, tensor, _ in leaves], gradients) if leaves else None


def _array_leaf(value: torch.Tensor, point: tuple[int, ...] = ()) -> _Leaf:
    """A number or an array, which all rows share."""
    shape, axis = tuple(value.shape), None if value.numel() == 1 else 0

    def summed(rows: Array) -> Array:
        total = rows.sum(axis=axis)
        if total.size != value.numel():  # it was broadcast to the shape of the point
            spread = tuple(k for k, length in enumerate(shape) if length == 1)
            total = total.reshape(point).sum(axis=spread)
        return np.reshape(total, shape)

    return widened(value), summed


def _matrix_leaves(value: Any, array: Any) -> Iterator[_Leaf]:
    """The trained tensors of a matrix in any form. `array` is the same matrix without tensors."""
    if isinstance(value, LowRank):
        factor, diagonal = value._arguments["F"], value._arguments["diagonal"]
        if trained(factor):
            operator = checked_matrix(array._arguments["F"], "F").operator
            ((tensor, for_factor),) = _matrix_leaves(factor, None)
            yield tensor, lambda outer: for_factor(outer.for_factor(operator))
        if trained(diagonal):
            yield _diagonal_leaf(diagonal)
    elif is_sparse(value):
        listed = value.to_sparse_coo().coalesce()
        rows, columns = listed.indices().cpu().numpy()
        yield widened(listed.values()), partial(Outer.at, rows=rows, columns=columns)
    elif value.ndim == 1:
        yield _diagonal_leaf(value)
    else:
        yield widened(value), Outer.dense


def _diagonal_leaf(value: torch.Tensor) -> _Leaf:
    tensor, summed = _array_leaf(value)
    return tensor, lambda outer: summed(outer.diagonal())


def _function_link(
    fun: Callable[..., Any], conditions: Conditions, index: int, shape: tuple[int, ...]
) -> Link | None:
    """h(x) and μ∇h(x) at constant x and μ. Their gradients are −ν and −u."""
    label, columns = conditions.parts[index].label, conditions.columns[index]

    def evaluate(x: torch.Tensor) -> torch.Tensor:
        values = [traced_value(fun, row.reshape(shape).clone(), label) for row in x]
        return torch.stack(values)[:, None]

    # Inactive rows are left out: the function need not be differentiable there.
    rows = np.flatnonzero(conditions.weights[:, columns])
    probe = evaluate(torch.from_numpy(conditions.x[rows if rows.size else [0]]))
    if not probe.requires_grad:
        return None
    if not rows.size:
        return Link([probe], lambda adjoint: [None])
    x = torch.from_numpy(conditions.x[rows]).requires_grad_()
    values, weights = evaluate(x), torch.from_numpy(conditions.weights[rows, columns])
    (weighted,) = torch.autograd.grad(values, x, weights, create_graph=True)
    return Link(
        [values, weighted],
        lambda adjoint: [-adjoint.reactions[rows, columns], -adjoint.moves[rows]],
    )
