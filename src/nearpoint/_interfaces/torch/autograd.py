"""The projection as one node of PyTorch's graph."""

from collections.abc import Sequence
from typing import Any

import torch

from nearpoint._interfaces.torch.gradients import Link
from nearpoint._kkt.derivative.conditions import Conditions

_FIRST_ORDER_ONLY = (
    "ProjectionLayer has first derivatives only, and Jacobian-vector products only for the point. "
    "Detach its output or its gradient before differentiating a second time."
)


def attached(conditions: Conditions, points: torch.Tensor, links: Sequence[Link]) -> torch.Tensor:
    """The answers, as a function of the flat float64 points and of the links' tensors."""
    gradients = [link.gradients for link in links]
    return _Projection.apply(
        conditions, gradients, points, *(t for link in links for t in link.tensors)
    )


class _Projection(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, conditions: Conditions, gradients: Any, *inputs: Any) -> torch.Tensor:
        ctx.conditions, ctx.gradients = conditions, gradients
        x = torch.from_numpy(conditions.x)
        ctx.save_for_backward(x)
        return x

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[Any, ...]:
        anchor = _NoSecondDerivative.apply(*ctx.saved_tensors)
        return None, None, *_Adjoint.apply(ctx.conditions, ctx.gradients, gradient, anchor)


class _Adjoint(torch.autograd.Function):
    """The backward pass. It is linear in the gradient, which is how PyTorch gets a JVP from it."""

    @staticmethod
    def forward(
        ctx: Any, conditions: Conditions, gradients: Any, gradient: torch.Tensor, anchor: Any
    ) -> tuple[Any, ...]:
        ctx.conditions = conditions
        ctx.set_materialize_grads(False)
        adjoint = conditions.adjoint(gradient.detach().numpy())
        arrays = [adjoint.moves, *(array for read in gradients for array in read(adjoint))]
        return tuple(
            None if array is None else torch.tensor(array, device="cpu") for array in arrays
        )

    @staticmethod
    def backward(ctx: Any, along_point: Any, *along_links: Any) -> tuple[Any, ...]:
        if along_point is None or any(item is not None for item in along_links):
            raise NotImplementedError(_FIRST_ORDER_ONLY)
        # The Jacobian with respect to the point is symmetric.
        (move,) = _Adjoint.apply(ctx.conditions, [], along_point, None)
        return None, None, move, torch.zeros_like(move) if ctx.needs_input_grad[3] else None


class _NoSecondDerivative(torch.autograd.Function):
    """Stands for the dependence of the gradient on x, which would otherwise be taken as none."""

    @staticmethod
    def forward(ctx: Any, x: torch.Tensor) -> torch.Tensor:
        return x.view_as(x)

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> torch.Tensor:
        raise NotImplementedError(_FIRST_ORDER_ONLY)
