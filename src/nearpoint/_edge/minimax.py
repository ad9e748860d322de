"""Minimising a distance plus the largest of several quadratic forms."""

from collections.abc import Sequence

import numpy as np

from nearpoint._edge.watching import shown
from nearpoint._engine.objective import Objective
from nearpoint._engine.problem import Problem
from nearpoint._engine.run import Run
from nearpoint._errors import ConvergenceError
from nearpoint._linalg import Array
from nearpoint._operators.base import Operator
from nearpoint._parts.function import QuadraticFunction
from nearpoint._paths.driver import solve
from nearpoint._paths.warm import Warm
from nearpoint._primal.preconditioner import Preconditioner
from nearpoint._primal.recycled import Recycled
from nearpoint._result import Result, Status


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
        run = Run(tol, watch=watch)
        solve(problem, run, warm=Warm(recycled=Recycled(preconditioner)))
    assert run.best is not None and run.status is not None
    point, multipliers, verdict = run.best
    value, weights = point.objective + point.level, np.maximum(multipliers, 0.0)
    result = Result(
        point.x,
        value,
        (weights / weights.sum()).tolist(),
        run.status,
        f"The weights reached a relative error of {verdict.error:.2g} (tol is {tol:.2g}).",
        min(run.lower_bound, value),
        0.0,
        run.passes,
        run.method,
        run.history,
    )
    if run.status is not Status.SOLVED:
        raise ConvergenceError(f"{result.message} Raise the regularisation or tol.", result)
    return result
