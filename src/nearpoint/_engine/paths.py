"""Choosing a path, running it, and handing over when it stalls."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from nearpoint._engine.certificate import judge
from nearpoint._engine.problem import Point, Problem
from nearpoint._engine.run import Finished, Run
from nearpoint._engine.warm import Warm
from nearpoint._linalg import Array
from nearpoint._memory import demand
from nearpoint._operators.base import CALL_COST
from nearpoint._paper import cutting_plane, fallback_method, refuse_if_unable
from nearpoint._paper.emptiness import seek_proof
from nearpoint._primal.factorised import small_newton, spectral_newton
from nearpoint._primal.progress import Patience
from nearpoint._primal.projected_newton import projected_newton
from nearpoint._primal.secant import secant
from nearpoint._primal.subspace import capacity, subspace
from nearpoint._result import Status

Path = Callable[[Run, Point, Array], None]

_SMALL_ORDER = 130  # below it, a few Cholesky factorisations beat the subspace's many steps
_SMALL_MODEL = 2**19  # entries of all the matrices written out
_FEW = 64  # constraints, beyond which only the active ones should be worked on
_NEAR = 0.5  # the error of an earlier answer, below which it is a better start than none
_WORKING_VECTORS = 6  # for each term, which every path needs
# After a handover the paper's method gets this estimated time, or this multiple of the passes made.
_HANDOVER_COST, _HANDOVER_FACTOR, _PASS_COST = 3e9, 3, 20 * CALL_COST
_MOST_HANDED_OVER = 100  # multipliers; a cutting-plane method is hopeless beyond
_LAST_TRY = 2_000  # passes instead, when the point is optimal but cannot be made exactly feasible
_PROOF_PASSES = 5_000  # spent on a proof of infeasibility when a path ends with opposed forces
_PAPER_PASSES = 5_000_000  # ends a method that the user chose, if they set no limit
_STAGE_WAIT = 25  # stages of the splitting that do not halve the error


class OutsideDomainError(ValueError):
    """A function is not finite at the point from which a solve starts."""


def solve(problem: Problem, run: Run, method: str = "auto", warm: Warm | None = None) -> None:
    """Leave the outcome in `run`. Floating-point warnings must be off."""
    warm = warm or Warm()
    size = 8 * _WORKING_VECTORS * (1 + problem.curved) * problem.size
    demand(size, "This solve", "Use fewer constraints or variables.")
    if method == "auto":
        paths = _fast_paths(problem, warm)
    else:
        refuse_if_unable(method, problem)
        paths = [(method, partial(_by_cutting_planes, method))]
    run.begin(paths[0][0])
    try:
        point, multipliers = _first_point(problem, run, warm)
        for index, (name, path) in enumerate(paths):
            run.begin(name)
            with run.allowance(_PAPER_PASSES if method != "auto" else math.inf):
                _in_stages(path, run, point, multipliers, judged=index > 0)
            if run.settle():
                raise Finished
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
    assert run.best is not None
    moved = run.best.point.objective or not problem.objective.projection
    if run.status is not Status.LIMIT and moved and run.passes < run.max_passes:
        _audit(run, run.best.point)


def _fast_paths(problem: Problem, warm: Warm) -> list[tuple[str, Path]]:
    """The paths to try in turn, by name."""
    general = ("newton", projected_newton)
    if problem.region is not None or problem.count > _FEW:
        return [("direct", projected_newton) if problem.direct else general]
    if not problem.quadratic:
        return [("secant", secant), general]
    if warm.spectrum is not None:
        values, vectors = warm.spectrum
        return [("spectral", partial(spectral_newton, spectrum=values, vectors=vectors)), general]
    small = problem.size <= _SMALL_ORDER and (1 + problem.count) * problem.size**2 <= _SMALL_MODEL
    if small and not problem.pooled:
        return [("newton", small_newton), general]
    forms = [term.quadratic.form for term in problem.terms if term.quadratic is not None]
    diagonal = all(form is not None and form.base == "diagonal" and not form.rank for form in forms)
    if diagonal or not capacity(problem):
        return [general]
    return [("subspace", partial(subspace, recycled=warm.recycled)), general]


def _by_cutting_planes(method: str, run: Run, point: Point, multipliers: Array) -> None:
    known = multipliers if multipliers.any() else None
    cutting_plane(point.problem, run, method, point.x, known)


def _first_point(problem: Problem, run: Run, warm: Warm) -> tuple[Point, Array]:
    """The earlier answer if it is near, or else the objective's own start."""
    if warm.x is not None and warm.multipliers is not None and not problem.direct:
        point = run.evaluate(problem, _inside(problem, warm.x.copy()))
        if point.finite and (
            not problem.objective.projection
            or judge(point, warm.multipliers, run.tol).error < _NEAR
        ):
            return point, warm.multipliers
    point = run.evaluate(problem, _inside(problem, problem.objective.start))
    point.own_projection = True
    if not point.finite and problem.region is not None:
        # A projection lands on the set's edge, where a function such as entropy has no gradient.
        inward = run.evaluate(problem, (point.x + _inside(problem, np.zeros(problem.size))) / 2)
        point = inward if inward.finite else point
    if not point.finite:
        _reject_start(point)
    if run.passes < run.max_passes:
        _audit(run, point)
    even = 1 / problem.count if problem.minimax else 0.0
    return point, np.full(problem.count, even)


def _inside(problem: Problem, x: Array) -> Array:
    return x if problem.region is None else problem.region.project(x)


def _reject_start(point: Point) -> None:
    problem = point.problem
    sizes = np.concatenate([[point.objective + point.scales.pull], point.values + point.slopes])
    index = int(np.argmin(np.isfinite(sizes)))
    label = [problem.objective.function.label, *problem.labels][index]
    where = "x0" if problem.region is None else f"the point of {problem.region.label} nearest x0"
    if index == 0 and problem.objective.projection:
        raise OutsideDomainError("The squared distance from x0 overflows. Rescale the problem.")
    raise OutsideDomainError(
        f"{label} or its gradient is NaN or infinite at {where}. It must be finite there: check "
        "its domain, or rescale the problem if it overflows."
    )


def _audit(run: Run, point: Point) -> None:
    """Check the gradients of the user's functions."""
    values = [point.objective, *point.values.tolist()]
    terms = zip(point.problem.terms, values, point.gradients, strict=False)
    run.passes += max([term.audit(point.x, value, gradient) for term, value, gradient in terms])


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
