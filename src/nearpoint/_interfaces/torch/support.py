"""Which constraints and parameters the layer can differentiate, and its refusal of the rest."""

from typing import Any

import torch

from nearpoint._errors import input_error
from nearpoint._model.constraints.base import DIFFERENTIABLE, BuiltIn
from nearpoint._model.inputs.low_rank import LowRank


def trained(value: Any) -> bool:
    """Whether an argument is, or holds, a tensor that needs a gradient."""
    if isinstance(value, LowRank):
        return any(map(trained, value._arguments.values()))
    return isinstance(value, torch.Tensor) and value.requires_grad


def kind_of(constraint: Any, label: str) -> type[BuiltIn] | None:
    """The built-in class of a supported constraint; None for a smooth kind of the user's own."""
    if isinstance(constraint, BuiltIn) and (kind := constraint._public_class())._differentiable:
        return kind
    if hasattr(constraint, "value_and_gradient"):
        return None
    detail = f": ProjectionLayer cannot differentiate this kind of set. {DIFFERENTIABLE}"
    raise input_error("type", (label, None), detail)


def require_one_set(labels: list[str]) -> None:
    """Refuse an intersection of the sets that have these labels."""
    if len(labels) > 1:
        raise ValueError(
            f"ProjectionLayer cannot differentiate through several sets ({', '.join(labels)}). "
            "It takes one, with any smooth constraints: write a Euclidean ball as an Ellipsoid, "
            "and a simplex within a box as a Box and a Linear row for the sum."
        )


def require_derivative(kind: type[BuiltIn] | None, arguments: dict[str, Any], label: str) -> None:
    """Refuse arguments at which, or with respect to which, the layer has no derivative."""
    if kind is not None:
        keys = [key for key, value in arguments.items() if trained(value)]
        kind._require_derivative(arguments, keys, label)
