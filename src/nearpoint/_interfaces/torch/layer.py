"""A differentiable projection for PyTorch, and smooth constraints written in PyTorch."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from nearpoint._extras import require

if TYPE_CHECKING:
    import torch
else:
    torch = require("torch", "torch")

from nearpoint._api.presolve import _label, checked_constraints
from nearpoint._interfaces.torch.autograd import attached
from nearpoint._interfaces.torch.gradients import link_of
from nearpoint._interfaces.torch.modules import ConstraintModule, leaves
from nearpoint._interfaces.torch.smooth import AutogradSmooth, widened
from nearpoint._interfaces.torch.solver import USUAL_TOL, Solver, bind_to_rows, default_tolerances
from nearpoint._interfaces.torch.support import kind_of, require_one_set, trained
from nearpoint._kkt.derivative.conditions import Conditions
from nearpoint._model.constraints.base import Constraint
from nearpoint._model.constraints.smooth import Smooth
from nearpoint._pickling import VERSION, PickledByName, require_readable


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


class ProjectionLayer(PickledByName, torch.nn.Module):
    """Projects each row of a batch, with gradients from the optimality conditions at the answer.

    Gradients reach the input and each argument of a constraint that is a tensor. The output has
    the input's shape, dtype and device; the work is done in float64 on the CPU. A row that is not
    solved raises `InfeasibleError` or `ConvergenceError`.

    Parameters
    ----------
    constraints : one constraint or a sequence
        Smooth constraints and at most one set: a `Box`, a `Simplex`, or a `Ball` with a p-norm,
        a `Group` norm, "nuclear" or "spectral".
    tol : float, optional
        As for `project`. The default is 1e-8, but for a small float64 input the layer first
        tries for 1e-12, which finite differences need.
    strict, max_passes, time_limit
        As for `project`.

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
        tol: float | None = None,
        strict: bool = False,
        max_passes: int | None = None,
        time_limit: float | None = None,
    ) -> None:
        super().__init__()
        listed = checked_constraints(constraints)
        self._tol = tol
        self._options: dict[str, Any] = {
            "strict": strict,
            "max_passes": max_passes,
            "time_limit": time_limit,
        }
        # Bad options are reported now rather than in the first call.
        Solver(listed, [USUAL_TOL if tol is None else tol], self._options)
        self.constraints = torch.nn.ModuleList()
        for index, constraint in enumerate(listed):
            label = _label(constraint, index, len(listed))
            self.constraints.append(ConstraintModule(constraint, kind_of(constraint, label), label))
        require_one_set(
            [module.label for module in self.constraints if module.kind and module.kind._is_set]
        )
        self._kept: tuple[Any, Solver] | None = None

    def forward(self, points: torch.Tensor) -> torch.Tensor:
        """The nearest point to each row.

        The first axis is the batch and the rest is one point. If the constraints fit only fewer
        of the last axes, all those before them are batch axes. A 1-D tensor is one point.
        """
        if torch.compiler.is_compiling():
            return torch.compiler.disable(self._project)(points)
        return self._project(points)

    def _project(self, points: torch.Tensor) -> torch.Tensor:
        self._check(points)
        arguments = [module.arguments() for module in self.constraints]
        pairs = list(zip(self.constraints, arguments, strict=True))
        constraints = [module.current(given) for module, given in pairs]
        labels = [module.label for module in self.constraints]
        space, parts = bind_to_rows(constraints, labels, tuple(points.shape))
        if points.numel() == 0:
            # Parameters get gradients of zero, since distributed training waits for each.
            tensors = [*self.parameters(), *(leaf for given in arguments for leaf in leaves(given))]
            return sum((t.sum().to(points) for t in tensors if trained(t)), points.clone())

        # Inequalities hold exactly only if the solver does the rounding to the output's type.
        rows = widened(points).reshape(-1, space.size)
        given = rows.detach().to(points.dtype if self._options["strict"] else rows.dtype)
        solver = self._solver(constraints, points)
        batch = solver.batch(given.numpy().reshape(-1, *space.shape))
        x = torch.from_numpy(batch.x).double().reshape(rows.shape)

        if torch.is_grad_enabled() and (points.requires_grad or _may_need_gradients(pairs)):
            conditions = Conditions(parts, rows.detach().numpy(), x.numpy(), batch, solver.tol)
            links = [
                link_of(constraints[index], module.kind, values, conditions, index, space)
                for index, (module, values) in enumerate(pairs)
            ]
            x = attached(conditions, rows, [link for link in links if link is not None])
        # The copy lets the caller write to the output without touching what backward needs.
        return x.reshape(points.shape).to(points.dtype, copy=True).to(points.device)

    def _check(self, points: Any) -> None:
        if not isinstance(points, torch.Tensor):
            raise TypeError(
                f"ProjectionLayer takes a tensor, not {type(points).__name__}. Convert it with "
                "torch.as_tensor, or use Projector.batch for arrays."
            )
        if not points.is_floating_point() or points.layout != torch.strided:
            raise TypeError(
                f"ProjectionLayer takes a dense tensor of real floats, not {points.layout} with "
                f"{points.dtype}. Convert it with .float(), .double() or .to_dense()."
            )
        if points.ndim == 0:
            raise ValueError("ProjectionLayer's input has no axes. Give it the shape (batch, n).")
        if self._options["strict"] and points.dtype not in (torch.float32, torch.float64):
            raise TypeError(f"strict=True needs float32 or float64 input, not {points.dtype}.")

    def _solver(self, constraints: list[Constraint], points: torch.Tensor) -> Solver:
        tolerances = default_tolerances(points, self._options) if self._tol is None else [self._tol]
        # Nothing shows whether the tensors behind a function have changed since the last call.
        opaque = any(module.kind in (AutogradSmooth, None) for module in self.constraints)
        if self._kept is None or self._kept[0] != (constraints, tolerances) or opaque:
            self._kept = (constraints, tolerances), Solver(constraints, tolerances, self._options)
        return self._kept[1]

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_kept": None, "_format": VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        require_readable("layer", state["_format"])
        super().__setstate__(state)


def _may_need_gradients(pairs: list[tuple[ConstraintModule, dict[str, Any]]]) -> bool:
    return any(
        module.kind is AutogradSmooth or any(map(trained, values.values()))
        for module, values in pairs
    )
