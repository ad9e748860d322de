"""One solve from the user's arguments to the user's result."""

from __future__ import annotations

import copy
import weakref
from typing import Any

import numpy as np

from nearpoint._api.monitoring import new_monitor, shown
from nearpoint._api.options import Options
from nearpoint._api.postsolve import result_of
from nearpoint._api.presolve import Presolve
from nearpoint._api.result import Result
from nearpoint._linalg.modulus import Curvature, curvature_of
from nearpoint._linalg.operators import Operator
from nearpoint._model.inputs.matrices import Matrix, checked_semidefinite
from nearpoint._model.inputs.per_row import PerRow, only_in_batches
from nearpoint._model.inputs.space import Space
from nearpoint._model.problem import Problem
from nearpoint._model.status import Status
from nearpoint._native.recycling import recycling
from nearpoint._solvers.dispatch import solve
from nearpoint._solvers.monitor import Monitor
from nearpoint._solvers.warm_start import WarmStart

_MOST_KEPT = 2**22  # bytes of directions, and of a factor, that a result holds for `start=`


def checked_metric(metric: Any) -> Matrix | None:
    """The metric of a single point."""
    if isinstance(metric, PerRow):
        raise only_in_batches("metric")
    return None if metric is None else checked_semidefinite(metric, "metric")


def bound_metric(matrix: Matrix | None, space: Space) -> tuple[Operator, Curvature] | None:
    """A checked metric on the flat vectors of a space."""
    if matrix is None:
        return None
    operator = space.operator(matrix)
    return operator, curvature_of(operator, matrix.what)


def follows(start: Any, presolved: Presolve) -> bool:
    """Whether `start` is a result under the same constraint objects."""
    memory = start._memory if isinstance(start, Result) else None
    earlier = None if memory is None else [reference() for reference in memory.constraints]
    return earlier == list(presolved.constraints)


def unpaid_probes(start: Any, presolved: Presolve) -> int:
    """The passes of the constraints' checks, unless the result to start from has counted them."""
    return 0 if start is not None and follows(start, presolved) else presolved.probes


def require_start(start: Any) -> None:
    """Refuse a `start` that is not a result."""
    if start is not None and not isinstance(start, Result):
        raise TypeError(
            f"start must be the Result of an earlier solve, not {type(start).__name__}."
        )


def warm_start(
    start: Any, presolved: Presolve, problem: Problem, objective_scale: float = 1.0
) -> WarmStart | None:
    """What can be used of the user's `start`."""
    if start is None:
        return None
    x = presolved.flat_start(start)
    if start.status is Status.INFEASIBLE or x.size != problem.size:
        return None
    memory = start._memory
    if not follows(start, presolved) or memory.multipliers.size != problem.count:
        return WarmStart(x, presolved.recovered(start.multipliers, problem) / objective_scale)
    if not problem.objective.euclidean:
        return WarmStart(x, memory.multipliers)
    # A solve updates its preconditioner, and a result may be started from more than once.
    return memory._replace(x=x, preconditioner=copy.copy(memory.preconditioner))


def run_solve(
    problem: Problem, presolved: Presolve, options: Options, warm: WarmStart | None, passes: int
) -> Monitor:
    """Solve, having spent `passes` on checks."""
    with shown(options.progress, options.tol) as display, np.errstate(all="ignore"):
        monitor = new_monitor(options, presolved.space, passes, display)
        if presolved.empty:
            monitor.begin("direct")
            monitor.spend()
            monitor.keep(problem.evaluate(problem.objective.start), np.zeros(problem.count))
            monitor.stop(Status.INFEASIBLE)
        else:
            with recycling(problem.size):
                solve(problem, monitor, options.method, warm)
    return monitor


def finished(monitor: Monitor, presolved: Presolve, objective_scale: float = 1.0) -> Result:
    """The result of a run, with what `start=` can reuse."""
    assert monitor.best is not None
    space, objective = presolved.space, monitor.best.point.problem.objective
    warm = WarmStart()
    if monitor.warm is not None and objective.euclidean and space.labels is None:
        warm = monitor.warm.within(space.size, _MOST_KEPT)
    references = tuple([weakref.ref(constraint) for constraint in presolved.constraints])
    warm = warm._replace(multipliers=monitor.best.multipliers, constraints=references)
    with np.errstate(all="ignore"):
        return result_of(monitor, presolved, objective_scale, warm)
