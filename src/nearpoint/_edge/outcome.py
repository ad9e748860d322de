"""The `Result` of a finished run, and the error that goes with one that is not solved."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from nearpoint._display.text import counted
from nearpoint._engine.acceptance import Candidate
from nearpoint._engine.certificate import outside
from nearpoint._engine.run import Run
from nearpoint._errors import ConvergenceError, InfeasibleError
from nearpoint._result import Result, Status

if TYPE_CHECKING:
    from nearpoint._edge.layout import Layout

_NAMED = 1e-6  # share of the largest force in a proof, below which a constraint is not named
_KINK = " Your own functions must be differentiable: write a norm as a Ball, and bounds as a Box."
_LIMITS = {
    "max_passes": "Raise max_passes",
    "time_limit": "Raise time_limit",
    "callback": "The callback asked to stop. Let it run",
}


def result_of(run: Run, layout: Layout, share: float = 1.0, memory: Any = None) -> Result:
    """The result in the user's terms, where the objective is `share` of the one solved."""
    assert run.best is not None and run.status is not None
    point, multipliers, verdict = run.best
    objective, violation = point.problem.objective, verdict.violation
    value, lower_bound = point.objective, min(run.lower_bound, point.objective)
    if objective.projection:
        lower_bound = max(lower_bound, 0.0)
    weights = multipliers if share == 1 else share * multipliers
    if run.status is not Status.SOLVED:
        violation = max(violation, outside(point, run.precision))
        lower_bound = max(lower_bound, run.lower_bound)
    if run.status is Status.INFEASIBLE:
        lower_bound, weights = math.inf, multipliers / (np.abs(multipliers).sum() or 1.0)
    return Result(
        layout.space.restore(point.x.copy() if point.x is objective.start else point.x),
        share * value,
        layout.reported(weights),
        run.status,
        (layout.empty and _no_point(layout.empty)) or message_of(run),
        share * lower_bound,
        violation,
        run.passes,
        run.method,
        run.history,
        layout.usage(point),
        math.sqrt(max(value, 0.0)) if objective.projection else None,
        run.tol,
        memory,
    )


def checked(result: Result, carried: Any = None) -> Result:
    """The result if it is solved. The error that is raised otherwise carries it, or `carried`."""
    if result.status is Status.SOLVED:
        return result
    kind = InfeasibleError if result.status is Status.INFEASIBLE else ConvergenceError
    raise kind(result.message, result if carried is None else carried)


def message_of(run: Run) -> str:
    """What happened, and what to do next."""
    assert run.best is not None
    if run.status is Status.SOLVED:
        first, _, rest = run.method.partition("+")
        handover = f", after {first} stalled and handed over to {rest}" if rest else ""
        return f"Solved to a relative accuracy of {run.tol:.2g}{handover}."
    if run.status is Status.INFEASIBLE:
        names = _conflict(run.best)
        if len(names) == 1:
            return _no_point(f"no point satisfies {names[0]}")
        return _no_point(f"{', '.join(names[:-1])} and {names[-1]} have no common point")
    verdict = run.best.verdict
    reached = f"at a relative error of {verdict.error:.2g} (tol is {run.tol:.2g})"
    if run.status is Status.LIMIT:
        return (
            f"Stopped after {counted(run.passes, 'pass', 'passes')} {reached}. "
            f"{_LIMITS[run.limit]}, loosen tol, or go on from this result with start=."
        )
    if run.acceptance.passed is not None:
        corner = run.acceptance.corner
        return (
            f"Stalled {reached}: every constraint holds, but boundaries meet at such a shallow "
            f"angle that x may be off by {corner:.0e} of the distance moved. Loosen tol."
        )
    if verdict.error <= run.tol:
        wanted = "exactly, as strict asks" if run.strict else "to rounding"
        return (
            f"Stalled {reached}: no point nearby holds every inequality {wanted}. The feasible "
            "set may have no interior. Write opposite inequalities as an equality, or relax one."
        )
    own = any(term.foreign and term.matrix is None for term in run.best.point.problem.terms)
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
    sizes = np.abs(weights) * (point.slopes + np.abs(point.values) / length)
    forces = list(zip(problem.labels, sizes.tolist(), strict=True))
    forces += [(contact.region.label, contact.force) for contact in point.contacts]
    largest = max(force for _, force in forces)
    if problem.region is not None:
        # The inner set takes part if the proof fails without it, as when it bounds the domain.
        left = point.combined(weights) + sum(contact.normal for contact in point.contacts)
        forces.append((problem.region.label, float(np.linalg.norm(left))))
    return list(dict.fromkeys(label for label, force in forces if force >= _NAMED * largest))
