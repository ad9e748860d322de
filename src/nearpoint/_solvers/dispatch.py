"""Running the paths in turn, and handing over to the paper's method when they stall."""

from __future__ import annotations

import math
from functools import partial

from nearpoint._linalg.dense import Array
from nearpoint._linalg.memory import require_memory
from nearpoint._linalg.operators import CALL_COST
from nearpoint._model.problem import Point, Problem
from nearpoint._model.status import Status
from nearpoint._solvers.choice import Path, fast_paths
from nearpoint._solvers.cutting_plane import cutting_plane, fallback_method, refuse_if_unable
from nearpoint._solvers.cutting_plane.emptiness import seek_proof
from nearpoint._solvers.monitor import Finished, Monitor
from nearpoint._solvers.progress import StallDetector
from nearpoint._solvers.start import check_gradient, first_point
from nearpoint._solvers.warm_start import WarmStart

_WORKING_VECTORS = 6  # for each term, which every path needs
# After a handover the paper's method gets this estimated time, or this multiple of the passes made.
_HANDOVER_COST, _HANDOVER_FACTOR, _PASS_COST = 3e9, 3, 20 * CALL_COST
_MOST_HANDED_OVER = 100  # multipliers; a cutting-plane method is hopeless beyond
_LAST_TRY = 2_000  # passes instead, when the point is optimal but cannot be made exactly feasible
_PROOF_PASSES = 5_000  # spent on a proof of infeasibility when a path ends with opposed forces
_PAPER_PASSES = 5_000_000  # ends a method that the user chose, if they set no limit
_STAGE_WAIT = 25  # stages of the splitting that do not halve the error


def solve(
    problem: Problem, monitor: Monitor, method: str = "auto", warm: WarmStart | None = None
) -> None:
    """Leave the outcome in `monitor`. Floating-point warnings must be off."""
    warm = warm or WarmStart()
    size = 8 * _WORKING_VECTORS * (1 + problem.curved) * problem.size
    require_memory(size, "This solve", "Use fewer constraints or variables.")
    _attempt(problem, monitor, method, warm)
    if monitor.status is Status.STALLED and warm.x is not None and method == "auto":
        # An earlier answer must never cost a solve its own.
        first = monitor.start_again()
        _attempt(problem.afresh(), monitor, method, WarmStart())
        if monitor.status is not Status.SOLVED and monitor.status is not Status.INFEASIBLE:
            monitor.best = min(first, monitor.best or first, key=lambda each: each.residuals.error)
    assert monitor.best is not None
    moved = monitor.best.point.objective or not problem.objective.projection
    if monitor.status is not Status.LIMIT and moved and monitor.passes < monitor.max_passes:
        check_gradient(monitor, monitor.best.point)


def _attempt(problem: Problem, monitor: Monitor, method: str, warm: WarmStart) -> None:
    """Run the paths in turn from one first point."""
    if method == "auto":
        paths = fast_paths(problem, warm)
    else:
        refuse_if_unable(method, problem)
        paths = [(method, partial(_by_cutting_planes, method))]
    monitor.begin(paths[0][0])
    try:
        point, multipliers = first_point(problem, monitor, warm)
        for index, (name, path) in enumerate(paths):
            monitor.begin(name)
            with monitor.allowance(_PAPER_PASSES if method != "auto" else math.inf):
                _in_stages(path, monitor, point, multipliers, judged=index > 0)
            if monitor.settle():
                return
            assert monitor.latest is not None
            if (
                monitor.latest.point.suggests_infeasible(monitor.latest.multipliers)
                and not problem.minimax
            ):
                seek_proof(*monitor.latest[:2], monitor, _PROOF_PASSES)
            point, multipliers = _resumed(problem, monitor)
        if method == "auto" and problem.count <= _MOST_HANDED_OVER and not problem.minimax:
            name = fallback_method(problem)
            monitor.begin(name)
            passes = max(
                _HANDOVER_COST / (problem.cost + _PASS_COST), _HANDOVER_FACTOR * monitor.passes
            )
            assert monitor.best is not None
            with monitor.allowance(
                _LAST_TRY if monitor.best.residuals.error <= monitor.tol else passes
            ):
                _in_stages(
                    partial(_by_cutting_planes, name), monitor, point, multipliers, judged=True
                )
        monitor.status = Status.STALLED
    except Finished:
        pass
    monitor.settle()


def _by_cutting_planes(method: str, monitor: Monitor, point: Point, multipliers: Array) -> None:
    known = multipliers if multipliers.any() else None
    cutting_plane(point.problem, monitor, method, point.x, known)


def _resumed(problem: Problem, monitor: Monitor) -> tuple[Point, Array]:
    """The best point so far, for the next path to start from."""
    assert monitor.best is not None and monitor.latest is not None
    point, multipliers, _ = monitor.best if problem.augmented is None else monitor.latest
    return point.refreshed(), multipliers


def _in_stages(
    path: Path, monitor: Monitor, point: Point, multipliers: Array, *, judged: bool
) -> None:
    """Run a path, once for each stage if sets are split off. Returns only if it stalls."""
    augmented, stall = point.problem.augmented, StallDetector(_STAGE_WAIT)
    if augmented is None:
        if not judged:
            monitor.check(point, multipliers)
        path(monitor, point, multipliers)
        return
    sought = False
    while True:
        try:
            monitor.check(point, multipliers)
            path(monitor, point, multipliers)
        except Finished:
            if monitor.status is not None:
                raise
        assert monitor.latest is not None
        point, multipliers, residuals = monitor.latest
        if stall.waiting:
            monitor.check_infeasible(point, multipliers)
        if not sought and point.suggests_infeasible(multipliers):
            sought = True
            seek_proof(point, multipliers, monitor, _PROOF_PASSES)
        if stall.exhausted(residuals.error):
            return
        augmented.advance(point.x, point.penalty_terms, point.scales)
        point = point.refreshed()
