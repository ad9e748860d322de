"""The `Result` of a finished run, and the error that goes with one that is not solved."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from nearpoint._api.linear_rows import MappedRows
from nearpoint._api.messages import Cause, Explanation, with_rows
from nearpoint._api.report.text import largest_moves
from nearpoint._api.result import Result
from nearpoint._errors import ConvergenceError, Fault, InfeasibleError, with_fault
from nearpoint._kkt.acceptance import Candidate
from nearpoint._kkt.residuals import set_violation
from nearpoint._linalg.dense import EPS
from nearpoint._model.penalty import PenaltyTerm
from nearpoint._model.status import Status
from nearpoint._solvers.monitor import Monitor

if TYPE_CHECKING:
    from nearpoint._api.presolve import Presolve

_NAMED = 1e-6  # a constraint is named in a proof if its term is this fraction of the largest


def result_of(
    monitor: Monitor, presolved: Presolve, objective_scale: float = 1.0, memory: Any = None
) -> Result:
    """The result in the user's terms, whose objective is `objective_scale` times ours."""
    assert monitor.best is not None and monitor.status is not None
    point, multipliers, residuals = monitor.best
    objective, violation = point.problem.objective, residuals.violation
    value, lower_bound = point.objective, min(monitor.lower_bound, point.objective)
    if objective.projection:
        lower_bound = max(lower_bound, 0.0)
    scale = objective_scale
    if monitor.status is not Status.SOLVED:
        violation = max(violation, set_violation(point, monitor.precision))
        lower_bound = max(lower_bound, monitor.lower_bound)
    if monitor.status is Status.INFEASIBLE:
        rows = [term.dual for term in point.penalty_terms if isinstance(term.mapped, MappedRows)]
        total = sum(float(np.abs(weights).sum()) for weights in (multipliers, *rows))
        lower_bound, scale = math.inf, 1 / (total or 1.0)
    moves: Any = ()
    if objective.projection and (space := presolved.space).labels is not None:
        moves = largest_moves(objective.start, point.x.reshape(space.shape), space.labels)
    return Result(
        presolved.space.restore(point.x.copy() if point.x is objective.start else point.x),
        objective_scale * value,
        presolved.reported(point, multipliers, scale),
        monitor.status,
        cast(str, _explanation(monitor, presolved.empty)),  # worded when it is read
        objective_scale * lower_bound,
        violation,
        monitor.passes,
        monitor.method,
        monitor.history,
        presolved.usage(point),
        math.sqrt(max(value, 0.0)) if objective.projection else None,
        monitor.tol,
        memory,
        moves,
        [None if each is None else scale * each for each in presolved.normals(point, multipliers)],
    )


def checked(result: Result, carried: Any = None, row: int | None = None) -> Result:
    """The result if it is solved. The error that is raised otherwise carries it, or `carried`."""
    if result.status is Status.SOLVED:
        return result
    kind = InfeasibleError if result.status is Status.INFEASIBLE else ConvergenceError
    error = kind(result.message, result if carried is None else carried)
    raise with_fault(error, Fault(result.status.value, row=row))


def _explanation(monitor: Monitor, empty: str) -> Explanation:
    """Why the run ended. `empty` is presolve's reason for infeasibility, if it has one."""
    best, tol = monitor.best, monitor.tol
    assert best is not None
    if empty:
        return Explanation("infeasible", tol, reason=empty)
    if monitor.status is Status.SOLVED:
        problem = best.point.problem
        single = problem.least_exact if problem.precision > EPS else ""
        return Explanation("solved", tol, monitor.method, single=single)
    if monitor.status is Status.INFEASIBLE:
        return Explanation("infeasible", tol, conflict=tuple(_conflict(best)))
    error = best.residuals.error
    if monitor.status is Status.LIMIT:
        return Explanation(cast(Cause, monitor.limit), tol, error=error, passes=monitor.passes)
    if monitor.acceptance.passed is not None:
        return Explanation("shallow_angle", tol, error=error, error_bound=monitor.acceptance.corner)
    if error <= tol:
        return Explanation("no_interior", tol, error=error, strict=monitor.strict)
    own = best.point.problem.has_user_functions
    return Explanation("stalled", tol, error=error, user_functions=own, outside=monitor.left_domain)


def _conflict(proof: Candidate) -> list[str]:
    """The constraints that take part in a proof of infeasibility."""
    point, weights, _ = proof
    problem, length = point.problem, max(point.scales.length, float(np.linalg.norm(point.x))) or 1.0
    sizes = np.abs(weights) * (point.gradient_norms + np.abs(point.values) / length)
    rows = [-1] * problem.curved
    rows += [] if problem.linear_constraints is None else problem.linear_constraints.rows.tolist()
    forces = list(zip(problem.labels, rows, sizes.tolist(), strict=True))
    forces += [force for term in point.penalty_terms for force in _forces(term)]
    largest = max(force for *_, force in forces)
    if problem.inner_set is not None:
        # The inner set takes part if the proof fails without it, as when it bounds the domain.
        left = point.combined(weights) + sum(
            penalty_term.normal for penalty_term in point.penalty_terms
        )
        forces.append((problem.inner_set.label, -1, float(np.linalg.norm(left))))
    return with_rows((label, row) for label, row, force in forces if force >= _NAMED * largest)


def _forces(term: PenaltyTerm) -> list[tuple[str, int, float]]:
    """A set's part in a proof. Linear rows have one each."""
    mapped = term.mapped
    if not isinstance(mapped, MappedRows) or mapped.reported != "array":
        return [(mapped.label, -1, term.normal_norm)]
    sizes = np.abs(term.dual) * mapped.scale
    return [(mapped.label, row, float(sizes[row])) for row in np.flatnonzero(sizes).tolist()]
