"""The method of multipliers for the sets beyond the one that stays in the inner problem."""

from __future__ import annotations

from dataclasses import dataclass

from nearpoint._kkt.residuals import Residuals
from nearpoint._model.problem import Problem
from nearpoint._solvers.farkas import search_for_proof
from nearpoint._solvers.monitor import Monitor, Outcome
from nearpoint._solvers.stall import StallDetector
from nearpoint._solvers.start import Solver, Start


@dataclass(frozen=True)
class Settings:
    """Tuning constants."""

    subproblem_accuracy: float = 0.01  # relative to the consensus residual
    loosest_subproblem: float = 0.1
    stall_iterations: int = 25  # that do not halve the error
    proof_passes: int = 5_000  # spent on a proof of infeasibility when the multipliers diverge


DEFAULTS = Settings()


def solve(
    problem: Problem, start: Start, monitor: Monitor, inner: Solver, settings: Settings = DEFAULTS
) -> Outcome:
    """Alternate `inner` on the augmented Lagrangian with updates of the sets' multipliers."""

    def accurate_enough(residuals: Residuals) -> bool:
        aim = min(settings.subproblem_accuracy * residuals.consensus, settings.loosest_subproblem)
        return max(residuals.stationarity, residuals.complementarity) < aim

    assert problem.augmented is not None
    stall, searched = StallDetector(settings.stall_iterations), False
    while True:
        # Minimise the augmented Lagrangian.
        monitor.subproblem_solved = accurate_enough
        monitor.check(start.point, start.multipliers)
        if not monitor.stopped:
            inner(problem, start, monitor)
        monitor.subproblem_solved, monitor.stopped = None, monitor.status is not None
        assert monitor.latest is not None
        point, multipliers, residuals = monitor.latest

        # Multipliers that diverge point to a proof of infeasibility.
        if stall.waiting:
            monitor.check_infeasible(point, multipliers)
        if not (searched or monitor.stopped) and point.suggests_infeasible(multipliers):
            searched = True
            search_for_proof(point, multipliers, monitor, settings.proof_passes)
        if monitor.stopped or stall.stalled(residuals.error):
            return monitor.outcome()

        # Update the sets' multipliers and the penalty.
        problem.augmented.advance(point.penalty_terms, point.scales)
        start = start._replace(point=point.refreshed(), multipliers=multipliers)
