"""Each constraint's part in the optimality conditions, written in PyTorch.

The answers and multipliers enter as constants. Autograd then carries the solution of the adjoint
system (see `conditions`) from these expressions to whichever tensors they were made from.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch

from nearpoint._interfaces.torch.products import multiply, trained
from nearpoint._interfaces.torch.recipe import Arguments, Recipe
from nearpoint._interfaces.torch.smooth import AutogradSmooth, traced_value, widened
from nearpoint._kkt.derivative.conditions import Adjoint, Conditions
from nearpoint._linalg.dense import TINY, Array
from nearpoint._linalg.operators import Operator
from nearpoint._model.constraints.base import Constraint
from nearpoint._model.constraints.linear import Halfspace, Linear
from nearpoint._model.constraints.losses import LeastSquares, LogisticLoss, LogSumExp
from nearpoint._model.constraints.quadratic import Ellipsoid, Quadratic
from nearpoint._model.constraints.sets import Box, Simplex
from nearpoint._model.inputs.arrays import real_array
from nearpoint._model.inputs.low_rank import LowRank
from nearpoint._model.inputs.space import Space
from nearpoint._model.sets.base import SimpleSet

_FAR = 1e8  # radii; a set seen from this far is projected onto as it is when its radius is zero


class Link(NamedTuple):
    """An expression in the parameters, and how the adjoint gives the loss's gradient for it."""

    expression: torch.Tensor
    gradient: Callable[[Adjoint], Array | None]


def links_of(
    recipe: Recipe, arguments: Arguments, conditions: Conditions, index: int, space: Space
) -> list[Link]:
    """The links of the constraint at `index`; none if nothing in it needs a gradient."""
    kind, part = recipe.kind, conditions.parts[index]
    if kind is AutogradSmooth:
        return _function_links(arguments["fun"], conditions, index, space.shape)
    if kind is None or not any(map(trained, arguments.values())):
        return []
    if isinstance(part, SimpleSet):
        if kind is Box:
            return _box_links(arguments, conditions)
        return _scaled_set_links(kind, arguments, conditions, space)
    x = torch.tensor(conditions.x, device="cpu", requires_grad=True)
    weights = torch.from_numpy(conditions.weights[:, conditions.columns[index]])
    values = _VALUES[kind](_Given(arguments, part.matrix, weights), x)
    return _smooth_links(values.reshape(weights.shape), x, conditions, index, slice(None))


def _smooth_links(
    values: torch.Tensor, x: torch.Tensor, conditions: Conditions, index: int, rows: Any
) -> list[Link]:
    columns = conditions.columns[index]
    weights = torch.from_numpy(conditions.weights[rows, columns])
    (push,) = torch.autograd.grad(values, x, weights, create_graph=True)  # Σ μᵢ∇hᵢ(x)
    return [
        Link(values, lambda adjoint: -adjoint.reactions[rows, columns]),
        Link(push, lambda adjoint: -adjoint.moves[rows]),
    ]


def _function_links(
    fun: Callable[..., Any], conditions: Conditions, index: int, shape: tuple[int, ...]
) -> list[Link]:
    label = conditions.parts[index].label

    def evaluate(x: torch.Tensor) -> torch.Tensor:
        values = [traced_value(fun, row.reshape(shape).clone(), label) for row in x]
        return torch.stack(values)[:, None]

    # Inactive rows are left out: the function need not be differentiable there.
    rows = np.flatnonzero(conditions.weights[:, conditions.columns[index]])
    probe = evaluate(torch.from_numpy(conditions.x[rows if rows.size else [0]]))
    if not probe.requires_grad:
        return []
    if not rows.size:
        return [Link(probe, lambda adjoint: None)]
    x = torch.from_numpy(conditions.x[rows]).requires_grad_()
    return _smooth_links(evaluate(x), x, conditions, index, rows)


def _flat(value: Any) -> torch.Tensor:
    if not isinstance(value, torch.Tensor):
        value = torch.from_numpy(real_array(value, "a parameter").astype(np.float64))
    return widened(value).double().reshape(-1)


def _box_links(arguments: Arguments, conditions: Conditions) -> list[Link]:
    lower, upper = _flat(arguments["lower"]), _flat(arguments["upper"])
    bound = torch.where(torch.from_numpy(conditions.pushed) <= lower, lower, upper)
    # w − Dw is zero at the free entries, so it does not matter which bound stands there.
    held = conditions.nearest == bound.detach().numpy()
    return [Link(bound, lambda adjoint: (adjoint.forces - adjoint.moves) * held)]


def _scaled_set_links(
    kind: type[Constraint], arguments: Arguments, conditions: Conditions, space: Space
) -> list[Link]:
    """For P(z) = c + r·P₁((z − c)/r), whose derivatives in c and r follow from D alone."""
    key = "total" if kind is Simplex else "radius"
    center, size = _flat(arguments.get("center", 0.0)), _flat(arguments[key])
    inside, outside = (
        points - center.detach().numpy() for points in (conditions.nearest, conditions.pushed)
    )
    if size.item() > 0:
        inside, outside = inside / size.item(), outside / size.item()
    else:
        # The set is one point and D = 0. As it grows, x leaves along the limit of P₁.
        unit = Simplex() if kind is Simplex else kind(arguments["norm"])  # type: ignore[call-arg]
        convex_set = unit._bind(space, kind.__name__)
        assert isinstance(convex_set, SimpleSet)
        directions = outside / (np.abs(outside).max(axis=1, keepdims=True) + TINY)
        inside = convex_set.project_rows(_FAR * directions)
    return [
        Link(center + size * torch.from_numpy(inside), lambda adjoint: adjoint.forces),
        Link(center + size * torch.from_numpy(outside), lambda adjoint: -adjoint.moves),
    ]


class _Given(NamedTuple):
    """What the formula of a smooth constraint reads."""

    arguments: Arguments
    bound_matrix: Any  # the solver's own, which serves unless the matrix needs a gradient
    weights: torch.Tensor

    def flat(self, key: str) -> torch.Tensor:
        return _flat(self.arguments[key])

    def product(self, key: str, rows: torch.Tensor, *, symmetric: bool = False) -> torch.Tensor:
        matrix: torch.Tensor | LowRank | Operator = self.arguments[key]
        return multiply(matrix if trained(matrix) else self.bound_matrix, rows, symmetric=symmetric)

    def form(self, rows: torch.Tensor) -> torch.Tensor:
        return (rows * self.product("A", rows, symmetric=True)).sum(dim=1)


def _ellipsoid(given: _Given, x: torch.Tensor) -> torch.Tensor:
    return given.form(x - given.flat("center")) - given.flat("radius") ** 2


def _quadratic(given: _Given, x: torch.Tensor) -> torch.Tensor:
    return given.form(x) + (x * given.flat("b")).sum(dim=1) - given.flat("bound")


def _least_squares(given: _Given, x: torch.Tensor) -> torch.Tensor:
    residuals = given.product("M", x) - given.flat("b")
    return residuals.square().sum(dim=1) - given.flat("radius") ** 2


def _halfspace(given: _Given, x: torch.Tensor) -> torch.Tensor:
    return x @ given.flat("a") - given.flat("bound")


def _linear(given: _Given, x: torch.Tensor) -> torch.Tensor:
    bounds = torch.where(given.weights > 0, given.flat("upper"), given.flat("lower"))
    return given.product("A", x) - bounds


def _log_sum_exp(given: _Given, x: torch.Tensor) -> torch.Tensor:
    return (given.product("M", x) + given.flat("b")).logsumexp(dim=1) - given.flat("bound")


def _logistic_loss(given: _Given, x: torch.Tensor) -> torch.Tensor:
    margins = given.flat("y") * given.product("X", x)
    return -torch.nn.functional.logsigmoid(margins).mean(dim=1) - given.flat("bound")


_VALUES: dict[type[Constraint], Callable[[_Given, torch.Tensor], torch.Tensor]] = {
    Ellipsoid: _ellipsoid,
    Quadratic: _quadratic,
    LeastSquares: _least_squares,
    Halfspace: _halfspace,
    Linear: _linear,
    LogSumExp: _log_sum_exp,
    LogisticLoss: _logistic_loss,
}
