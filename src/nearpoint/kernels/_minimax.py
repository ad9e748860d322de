"""Minimising a distance plus the largest of several quadratic forms."""

from collections.abc import Sequence

import numpy as np

from nearpoint._api.monitoring import shown
from nearpoint._api.result import Result
from nearpoint._errors import ConvergenceError
from nearpoint._linalg.dense import Array
from nearpoint._linalg.operators import Operator
from nearpoint._model.functions.base import QuadraticFunction
from nearpoint._model.functions.objective import Objective
from nearpoint._model.problem import Problem
from nearpoint._model.status import Status
from nearpoint._solvers.dispatch import solve
from nearpoint._solvers.monitor import Monitor
from nearpoint._solvers.preconditioner import Preconditioner
from nearpoint._solvers.warm_start import WarmStart


def solve_minimax(
    target: Array,
    operators: Sequence[Operator],
    *,
    labels: Sequence[str],
    tol: float,
    progress: bool = False,
    preconditioner: Preconditioner | None = None,
) -> Result:
    """Minimise ‖x − target‖² + maxᵢ xᵀAᵢx. The multipliers lie on the unit simplex."""
    functions = [QuadraticFunction(*pair) for pair in zip(labels, operators, strict=True)]
    problem = Problem(Objective.distance(target), functions, minimax=True)
    with shown(progress, tol) as display, np.errstate(all="ignore"):
        watch = None if display is None else lambda step, _: bool(display.update(step))
        monitor = Monitor(tol, watch=watch)
        solve(problem, monitor, warm=WarmStart(preconditioner=preconditioner))
    assert monitor.best is not None and monitor.status is not None
    point, multipliers, residuals = monitor.best
    value, weights = point.objective + point.level, np.maximum(multipliers, 0.0)
    result = Result(
        point.x,
        value,
        (weights / weights.sum()).tolist(),
        monitor.status,
        f"The weights reached a relative error of {residuals.error:.2g} (tol is {tol:.2g}).",
        min(monitor.lower_bound, value),
        0.0,
        monitor.passes,
        monitor.method,
        monitor.history,
    )
    if monitor.status is not Status.SOLVED:
        raise ConvergenceError(f"{result.message} Raise the regularisation or tol.", result)
    return result
