"""A differentiable projection for PyTorch, and smooth constraints written in PyTorch."""

from collections.abc import Callable, Iterable
from typing import Any

import torch

from nearpoint._api.presolve import _label, checked_constraints
from nearpoint._api.solve import checked_metric
from nearpoint._interfaces.layers.memory import Memory
from nearpoint._interfaces.layers.solution import checked_options
from nearpoint._interfaces.torch.function import projected
from nearpoint._interfaces.torch.modules import ArgumentModule, ConstraintModule
from nearpoint._interfaces.torch.smooth import AutogradSmooth
from nearpoint._model.constraints.base import Constraint
from nearpoint._model.constraints.smooth import Smooth
from nearpoint._model.inputs.per_row import as_per_row
from nearpoint._model.inputs.tracing import is_deferred
from nearpoint._pickling import VERSION, require_readable


def smooth(fun: Callable[[torch.Tensor], torch.Tensor], name: str | None = None) -> Smooth:
    """The constraint fun(x) ≤ 0, with its gradient and Hessian products by autograd.

    It works wherever a `Smooth` does, also under `torch.no_grad`. In a `ProjectionLayer`,
    gradients reach the tensors that `fun` uses.

    Parameters
    ----------
    fun : callable or torch.nn.Module
        A smooth convex function from one point, in its original shape, to one number. It runs in
        float64 on the CPU, and the tensors that it uses are converted to match.
    name : str, optional

    Examples
    --------
    >>> import nearpoint as npt
    >>> npt.project([3.0, 4.0], smooth(lambda x: x.square().sum() - 1)).x.round(6)
    array([0.6, 0.8])
    """
    return AutogradSmooth(fun, name=name)


class ProjectionLayer(ArgumentModule):
    """Projects each row of a batch, with gradients from the optimality conditions at the answer.

    Gradients reach the input, the metric and each argument of a constraint that is a tensor. The
    output has the input's shape, dtype and device; the work is done in float64 on the CPU.

    Parameters
    ----------
    constraints : one constraint or a sequence
        Any but `ConvexSet`, `Polar` and the balls of some norms. Arguments in `PerRow` differ from
        row to row.
    metric : matrix or `PerRow`, optional
        As for `project`.
    tol : float, optional
        As for `project`. The default is 1e-8, but for a small float64 input the layer first
        tries for 1e-12, which finite differences need.
    strict, max_passes, time_limit
        As for `project`.
    raise_on_failure : bool
        If False, a row that is not solved comes back as NaN, and passes back a gradient of zero.

    Attributes
    ----------
    constraints : torch.nn.ModuleList
        One module for each constraint, with the arguments of its constructor as attributes.
        Tensors among them are its parameters and buffers.

    Examples
    --------
    >>> import torch, nearpoint as npt
    >>> radius = torch.nn.Parameter(torch.tensor(1.0))
    >>> layer = ProjectionLayer(npt.Ball(radius=radius))
    >>> x = layer(torch.tensor([[3.0, 4.0], [0.1, 0.2]]))
    >>> x.detach()
    tensor([[0.6000, 0.8000],
            [0.1000, 0.2000]])
    >>> x.sum().backward()
    >>> radius.grad
    tensor(1.4000)
    """

    def __init__(
        self,
        constraints: Constraint | Iterable[Constraint],
        *,
        metric: Any = None,
        tol: float | None = None,
        strict: bool = False,
        max_passes: int | None = None,
        time_limit: float | None = None,
        raise_on_failure: bool = True,
    ) -> None:
        super().__init__({"metric": metric})
        listed = checked_constraints(constraints)
        self._tol = tol
        self._options: dict[str, Any] = {
            "strict": strict,
            "max_passes": max_passes,
            "time_limit": time_limit,
            "raise_on_failure": raise_on_failure,
        }
        # Bad options are reported now rather than in the first call.
        checked_options(self._options | {"tol": tol})
        if not (torch.compiler.is_dynamo_compiling() or is_deferred(metric) or as_per_row(metric)):
            checked_metric(metric)
        self.constraints = torch.nn.ModuleList(
            ConstraintModule(constraint, _label(constraint, index, len(listed)))
            for index, constraint in enumerate(listed)
        )
        self._kept = Memory()

    def forward(self, points: torch.Tensor) -> torch.Tensor:
        """The nearest point to each row.

        The first axis is the batch and the rest is one point. If the constraints fit only fewer
        of the last axes, all those before them are batch axes. A 1-D tensor is one point.
        """
        constraints = [module.current() for module in self.constraints]
        metric, options = self.arguments().get("metric"), {**self._options, "tol": self._tol}
        x = projected(points, constraints, metric, options, self._kept)
        if not torch.jit.is_tracing() and x.numel() == 0:
            # A function's parameters get gradients of zero, as distributed training waits for each.
            x = sum((t.sum().to(x) for t in self.parameters() if t.requires_grad), x)
        return x

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_kept": None, "_format": VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        require_readable("layer", state["_format"])
        super().__setstate__(state | {"_kept": Memory()})
