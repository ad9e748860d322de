"""Dual Newton with a set kept in the inner problem. It takes any problem.

The Lagrangian is minimised over the set by a projected gradient step, which finds the face, and a
Newton step along that face. That is done only as accurately as the next step in λ needs, and what
is left is allowed for to first order, so most steps in λ cost one linear system.
"""

from __future__ import annotations

import numpy as np

from nearpoint._model.problem import Problem
from nearpoint._solvers.dual_newton.ascent import ascend
from nearpoint._solvers.dual_newton.bounds import MultiplierBounds
from nearpoint._solvers.monitor import Monitor, Outcome
from nearpoint._solvers.projected_newton.inner import InnerSolver, progress_scale
from nearpoint._solvers.projected_newton.settings import DEFAULTS, Settings
from nearpoint._solvers.stall import StallDetector
from nearpoint._solvers.start import Start


def solve(
    problem: Problem, start: Start, monitor: Monitor, settings: Settings = DEFAULTS
) -> Outcome:
    """Maximise the dual. The inner solver passes each of its iterates to the monitor."""
    bounds = MultiplierBounds(start.point, start.multipliers)
    inner, stall = InnerSolver(start, monitor, settings), StallDetector(settings.outer_stall)
    for count, (state, _, gain) in enumerate(ascend(inner, start.multipliers, bounds)):
        point, multipliers, scales = state.inner.point, state.multipliers, state.inner.point.scales
        gap = abs(float(np.dot(multipliers, state.values)))
        if bounds.reached(multipliers):
            # With penalty terms, the sets' multipliers must be updated before these grow further.
            if monitor.check_infeasible(point, multipliers) or point.penalty_terms:
                break
            scale = gap + scales.gradient_norm * scales.length
            if gain <= settings.gain_at_bound * scale and bounds.widen():
                stall.reset()
        if not (problem.quadratic or point.penalty_terms) and point.suggests_infeasible(
            multipliers
        ):
            break  # the Hessians of such functions are too inexact to go on to a proof
        if gain > settings.dual_progress * (gap + progress_scale(point)):
            stall.reset()
        if stall.stalled(inner.error) or count == settings.outer_iterations or not multipliers.size:
            break
    if monitor.latest is not None:
        monitor.check(monitor.latest.point, monitor.latest.multipliers, stalled=True)
    return monitor.outcome()
