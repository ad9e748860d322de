"""One solve from the user's arguments to the user's result."""

from __future__ import annotations

import copy
import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np

from nearpoint._edge.layout import Layout
from nearpoint._edge.options import Options
from nearpoint._edge.outcome import result_of
from nearpoint._edge.watching import new_run, shown
from nearpoint._engine.curvature import curvature_of
from nearpoint._engine.objective import Curvature
from nearpoint._engine.problem import Problem
from nearpoint._engine.run import Run
from nearpoint._inputs.arrays import checked_values
from nearpoint._inputs.matrices import Matrix
from nearpoint._inputs.space import Space
from nearpoint._linalg import Array
from nearpoint._operators.base import Operator
from nearpoint._paths.driver import solve
from nearpoint._paths.warm import Warm
from nearpoint._primal.recycled import Recycled
from nearpoint._result import Result, Status

_MOST_KEPT = 2**22  # bytes of directions, and of a factor, that a result holds for `start=`


@dataclass(frozen=True)
class _Memory:
    """What a result holds for `start=`, which is of use only under the same constraints."""

    constraints: tuple[weakref.ref[Any], ...]
    multipliers: Array
    recycled: Recycled | None


def bound_metric(matrix: Matrix | None, space: Space) -> tuple[Operator, Curvature] | None:
    """A checked metric on the flat vectors of a space."""
    if matrix is None:
        return None
    operator = space.operator(matrix)
    return operator, curvature_of(operator, matrix.what)


def follows(start: Any, layout: Layout) -> bool:
    """Whether `start` is a result under the same constraint objects."""
    memory = start._memory if isinstance(start, Result) else None
    earlier = None if memory is None else [reference() for reference in memory.constraints]
    return earlier == list(layout.constraints)


def unpaid_probes(start: Any, layout: Layout) -> int:
    """The passes of the constraints' checks, unless the result to start from has counted them."""
    return 0 if start is not None and follows(start, layout) else layout.probes


def warm_start(start: Any, layout: Layout, problem: Problem, share: float = 1.0) -> Warm | None:
    """What can be used of the user's `start`."""
    if start is None:
        return None
    if not isinstance(start, Result):
        raise TypeError(
            f"start must be the Result of an earlier solve, not {type(start).__name__}."
        )
    x = layout.space.vector(checked_values(start.x, "start.x")).reshape(-1)
    if start.status is Status.INFEASIBLE or x.size != problem.size:
        return None
    memory = start._memory
    if not follows(start, layout) or memory.multipliers.size != problem.count:
        return Warm(x, layout.recovered(start.multipliers, problem) / share)
    kept = memory.recycled if problem.objective.euclidean else None
    # A solve updates its preconditioner, and a result may be started from more than once.
    recycled = kept and kept._replace(preconditioner=copy.copy(kept.preconditioner))
    return Warm(x, memory.multipliers, recycled)


def run_solve(
    problem: Problem, layout: Layout, options: Options, warm: Warm | None, passes: int
) -> Run:
    """Solve, having spent `passes` on checks."""
    with shown(options.progress, options.tol) as display, np.errstate(all="ignore"):
        run = new_run(options, layout.space, passes, display)
        if layout.empty:
            run.begin("direct")
            run.keep(run.evaluate(problem, problem.objective.start), np.zeros(problem.count))
            run.status = Status.INFEASIBLE
        else:
            solve(problem, run, options.method, warm)
    return run


def finished(run: Run, layout: Layout, share: float = 1.0) -> Result:
    """The result of a run, with what `start=` can reuse."""
    assert run.best is not None
    space, objective = layout.space, run.best.point.problem.objective
    recycled = None
    if run.memory is not None and objective.euclidean and space.labels is None:
        recycled = run.memory.within(space.size, _MOST_KEPT)
    references = tuple([weakref.ref(constraint) for constraint in layout.constraints])
    with np.errstate(all="ignore"):
        return result_of(run, layout, share, _Memory(references, run.best.multipliers, recycled))
