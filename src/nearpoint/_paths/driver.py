"""Running the paths in turn, and handing over to the paper's method when they stall."""

from __future__ import annotations

import math
from functools import partial

from nearpoint._engine.problem import Point, Problem
from nearpoint._engine.run import Finished, Run
from nearpoint._linalg import Array
from nearpoint._memory import demand
from nearpoint._operators.base import CALL_COST
from nearpoint._paper import cutting_plane, fallback_method, refuse_if_unable
from nearpoint._paper.emptiness import seek_proof
from nearpoint._paths.choice import Path, fast_paths
from nearpoint._paths.start import audit, first_point
from nearpoint._paths.warm import Warm
from nearpoint._primal.progress import Patience
from nearpoint._result import Status

_WORKING_VECTORS = 6  # for each term, which every path needs
# After a handover the paper's method gets this estimated time, or this multiple of the passes made.
_HANDOVER_COST, _HANDOVER_FACTOR, _PASS_COST = 3e9, 3, 20 * CALL_COST
_MOST_HANDED_OVER = 100  # multipliers; a cutting-plane method is hopeless beyond
_LAST_TRY = 2_000  # passes instead, when the point is optimal but cannot be made exactly feasible
_PROOF_PASSES = 5_000  # spent on a proof of infeasibility when a path ends with opposed forces
_PAPER_PASSES = 5_000_000  # ends a method that the user chose, if they set no limit
_STAGE_WAIT = 25  # stages of the splitting that do not halve the error


def solve(problem: Problem, run: Run, method: str = "auto", warm: Warm | None = None) -> None:
    """Leave the outcome in `run`. Floating-point warnings must be off."""
    warm = warm or Warm()
    size = 8 * _WORKING_VECTORS * (1 + problem.curved) * problem.size
    demand(size, "This solve", "Use fewer constraints or variables.")
    _attempt(problem, run, method, warm)
    if run.status is Status.STALLED and warm.x is not None and method == "auto":
        # An earlier answer must never cost a solve its own.
        first = run.start_again()
        _attempt(problem.afresh(), run, method, Warm())
        if run.status is not Status.SOLVED and run.status is not Status.INFEASIBLE:
            run.best = min(first, run.best or first, key=lambda each: each.verdict.error)
    assert run.best is not None
    moved = run.best.point.objective or not problem.objective.projection
    if run.status is not Status.LIMIT and moved and run.passes < run.max_passes:
        audit(run, run.best.point)


def _attempt(problem: Problem, run: Run, method: str, warm: Warm) -> None:
    """Run the paths in turn from one first point."""
    if method == "auto":
        paths = fast_paths(problem, warm)
    else:
        refuse_if_unable(method, problem)
        paths = [(method, partial(_by_cutting_planes, method))]
    run.begin(paths[0][0])
    try:
        point, multipliers = first_point(problem, run, warm)
        for index, (name, path) in enumerate(paths):
            run.begin(name)
            with run.allowance(_PAPER_PASSES if method != "auto" else math.inf):
                _in_stages(path, run, point, multipliers, judged=index > 0)
            if run.settle():
                return
            assert run.latest is not None
            if run.latest.point.opposed(run.latest.multipliers) and not problem.minimax:
                seek_proof(*run.latest[:2], run, _PROOF_PASSES)
            point, multipliers = _resumed(problem, run)
        if method == "auto" and problem.count <= _MOST_HANDED_OVER and not problem.minimax:
            name = fallback_method(problem)
            run.begin(name)
            passes = max(
                _HANDOVER_COST / (problem.cost + _PASS_COST), _HANDOVER_FACTOR * run.passes
            )
            assert run.best is not None
            with run.allowance(_LAST_TRY if run.best.verdict.error <= run.tol else passes):
                _in_stages(partial(_by_cutting_planes, name), run, point, multipliers, judged=True)
        run.status = Status.STALLED
    except Finished:
        pass
    run.settle()


def _by_cutting_planes(method: str, run: Run, point: Point, multipliers: Array) -> None:
    known = multipliers if multipliers.any() else None
    cutting_plane(point.problem, run, method, point.x, known)


def _resumed(problem: Problem, run: Run) -> tuple[Point, Array]:
    """The best point so far, for the next path to start from."""
    assert run.best is not None and run.latest is not None
    point, multipliers, _ = run.best if problem.splitting is None else run.latest
    return point.refreshed(), multipliers


def _in_stages(path: Path, run: Run, point: Point, multipliers: Array, *, judged: bool) -> None:
    """Run a path, once for each stage if sets are split off. Returns only if it stalls."""
    splitting, patience = point.problem.splitting, Patience(_STAGE_WAIT)
    if splitting is None:
        if not judged:
            run.offer(point, multipliers)
        path(run, point, multipliers)
        return
    sought = False
    while True:
        try:
            run.offer(point, multipliers)
            path(run, point, multipliers)
        except Finished:
            if run.status is not None:
                raise
        assert run.latest is not None
        point, multipliers, verdict = run.latest
        if patience.waiting:
            run.refute(point, multipliers)
        if not sought and point.opposed(multipliers):
            sought = True
            seek_proof(point, multipliers, run, _PROOF_PASSES)
        if patience.exhausted(verdict.error):
            return
        splitting.advance(point.x, point.contacts, point.scales)
        point = point.refreshed()
