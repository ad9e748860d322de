"""The `Result` of a finished run, and the error that goes with one that is not solved."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from nearpoint._api.report.text import counted
from nearpoint._api.result import Result
from nearpoint._errors import ConvergenceError, InfeasibleError
from nearpoint._kkt.acceptance import Candidate
from nearpoint._kkt.residuals import outside
from nearpoint._model.status import Status
from nearpoint._solvers.monitor import Monitor

if TYPE_CHECKING:
    from nearpoint._api.presolve import Presolve

_NAMED = 1e-6  # share of the largest force in a proof, below which a constraint is not named
_KINK = " Your own functions must be differentiable: write a norm as a Ball, and bounds as a Box."
_LIMITS = {
    "max_passes": "Raise max_passes",
    "time_limit": "Raise time_limit",
    "callback": "The callback asked to stop. Let it run",
}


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
    weights = multipliers if objective_scale == 1 else objective_scale * multipliers
    if monitor.status is not Status.SOLVED:
        violation = max(violation, outside(point, monitor.precision))
        lower_bound = max(lower_bound, monitor.lower_bound)
    if monitor.status is Status.INFEASIBLE:
        lower_bound, weights = math.inf, multipliers / (np.abs(multipliers).sum() or 1.0)
    return Result(
        presolved.space.restore(point.x.copy() if point.x is objective.start else point.x),
        objective_scale * value,
        presolved.reported(weights),
        monitor.status,
        (presolved.empty and _no_point(presolved.empty)) or message_of(monitor),
        objective_scale * lower_bound,
        violation,
        monitor.passes,
        monitor.method,
        monitor.history,
        presolved.usage(point),
        math.sqrt(max(value, 0.0)) if objective.projection else None,
        monitor.tol,
        memory,
    )


def checked(result: Result, carried: Any = None) -> Result:
    """The result if it is solved. The error that is raised otherwise carries it, or `carried`."""
    if result.status is Status.SOLVED:
        return result
    kind = InfeasibleError if result.status is Status.INFEASIBLE else ConvergenceError
    raise kind(result.message, result if carried is None else carried)


def message_of(monitor: Monitor) -> str:
    """What happened, and what to do next."""
    assert monitor.best is not None
    if monitor.status is Status.SOLVED:
        first, _, rest = monitor.method.partition("+")
        handover = f", after {first} stalled and handed over to {rest}" if rest else ""
        return f"Solved to a relative accuracy of {monitor.tol:.2g}{handover}."
    if monitor.status is Status.INFEASIBLE:
        names = _conflict(monitor.best)
        if len(names) == 1:
            return _no_point(f"no point satisfies {names[0]}")
        return _no_point(f"{', '.join(names[:-1])} and {names[-1]} have no common point")
    residuals = monitor.best.residuals
    reached = f"at a relative error of {residuals.error:.2g} (tol is {monitor.tol:.2g})"
    if monitor.status is Status.LIMIT:
        return (
            f"Stopped after {counted(monitor.passes, 'pass', 'passes')} {reached}. "
            f"{_LIMITS[monitor.limit]}, loosen tol, or go on from this result with start=."
        )
    if monitor.acceptance.passed is not None:
        corner = monitor.acceptance.corner
        return (
            f"Stalled {reached}: every constraint holds, but boundaries meet at such a shallow "
            f"angle that x may be off by {corner:.0e} of the distance moved. Loosen tol."
        )
    if residuals.error <= monitor.tol:
        wanted = "exactly, as strict asks" if monitor.strict else "to rounding"
        return (
            f"Stalled {reached}: no point nearby holds every inequality {wanted}. The feasible "
            "set may have no interior. Write opposite inequalities as an equality, or relax one."
        )
    own = any(term.foreign and term.matrix is None for term in monitor.best.point.problem.terms)
    return (
        f"Stalled {reached}. The constraints may barely meet, or rounding or noise in a function "
        f"may forbid this accuracy. Relax a radius or bound, or loosen tol.{_KINK * own}"
    )


def _no_point(reason: str) -> str:
    return f"Infeasible: {reason.rstrip('.')}. Relax a radius or bound, or remove a constraint."


def _conflict(proof: Candidate) -> list[str]:
    """The constraints that take part in a proof of infeasibility."""
    point, weights, _ = proof
    problem, length = point.problem, point.scales.length or 1.0
    sizes = np.abs(weights) * (point.gradient_norms + np.abs(point.values) / length)
    forces = list(zip(problem.labels, sizes.tolist(), strict=True))
    forces += [
        (penalty_term.convex_set.label, penalty_term.normal_norm)
        for penalty_term in point.penalty_terms
    ]
    largest = max(force for _, force in forces)
    if problem.inner_set is not None:
        # The inner set takes part if the proof fails without it, as when it bounds the domain.
        left = point.combined(weights) + sum(
            penalty_term.normal for penalty_term in point.penalty_terms
        )
        forces.append((problem.inner_set.label, float(np.linalg.norm(left))))
    return list(dict.fromkeys(label for label, force in forces if force >= _NAMED * largest))
