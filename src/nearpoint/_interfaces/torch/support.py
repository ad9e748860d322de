"""Which constraints and parameters the layer can differentiate, and its refusal of the rest."""

from typing import Any

from nearpoint._interfaces.torch.products import trained
from nearpoint._interfaces.torch.smooth import AutogradSmooth
from nearpoint._model.constraints.base import Constraint
from nearpoint._model.constraints.linear import Halfspace, Linear
from nearpoint._model.constraints.losses import LeastSquares, LogisticLoss, LogSumExp
from nearpoint._model.constraints.quadratic import Ellipsoid, Quadratic
from nearpoint._model.constraints.sets import Ball, Box, Simplex
from nearpoint._model.constraints.smooth import Smooth
from nearpoint._model.norms.named import Norm, _Dual, _Entrywise, _OfSingularValues
from nearpoint.norms import Group

SETS = (Box, Simplex, Ball)
_SMOOTH = (Ellipsoid, Quadratic, LeastSquares, Halfspace, Linear, LogSumExp, LogisticLoss)
_KINDS = (*SETS, *_SMOOTH, AutogradSmooth, Smooth)
_CHOICES = (
    "It takes smooth constraints and at most one set: a Box, a Simplex, or a Ball with a p-norm, "
    'a Group norm, "nuclear" or "spectral". Projector.batch projects onto the others, without '
    "gradients."
)


def kind_of(constraint: Any, label: str) -> type[Constraint] | None:
    """The built-in class of a supported constraint; None for a smooth kind of the user's own."""
    for kind in _KINDS:
        if isinstance(constraint, kind):
            return kind
    if hasattr(constraint, "value_and_gradient"):
        return None
    raise TypeError(f"{label}: ProjectionLayer cannot differentiate this kind of set. {_CHOICES}")


def require_one_set(labels: list[str]) -> None:
    """Refuse an intersection of the sets that have these labels."""
    if len(labels) > 1:
        raise ValueError(
            f"ProjectionLayer cannot differentiate through several sets ({', '.join(labels)}). "
            "It takes one, with any smooth constraints: write a Euclidean ball as an Ellipsoid, "
            "and a simplex within a box as a Box and a Linear row for the sum."
        )


def require_derivative(
    kind: type[Constraint] | None, arguments: dict[str, Any], label: str
) -> None:
    """Refuse arguments at which, or with respect to which, the layer has no derivative."""
    if kind is Ball:
        _require_plain_norm(arguments["norm"], label)
    if kind is LogisticLoss and trained(arguments["y"]):
        raise ValueError(f"{label}: y holds labels, which have no gradient. Pass y.detach().")
    if kind in (Ellipsoid, LeastSquares) and arguments["radius"] == 0:
        raise ValueError(
            f"{label}: with radius 0 there is no multiplier to differentiate with. Write the "
            "equalities as Linear(M, lower=b, upper=b), or keep the radius positive."
        )


def _require_plain_norm(norm: Any, label: str) -> None:
    if isinstance(norm, _Dual):
        norm = norm.dual
    if isinstance(norm, Norm) and not isinstance(norm, Group | _Entrywise | _OfSingularValues):
        raise TypeError(f"{label}: ProjectionLayer cannot differentiate {norm!r} balls. {_CHOICES}")
    if trained(norm._arguments["p"] if isinstance(norm, Group) else norm):
        raise ValueError(f"{label}: there is no gradient for the p of a norm. Pass p as a number.")
