"""Which solvers suit a problem, and in which order they are tried."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

from nearpoint._linalg.memory import require_memory
from nearpoint._linalg.operators import CALL_COST
from nearpoint._model.problem import Problem
from nearpoint._model.status import Status
from nearpoint._solvers import augmented_lagrangian, factorised, few_rows
from nearpoint._solvers.cutting_plane import solver as cutting_plane
from nearpoint._solvers.farkas import search_for_proof
from nearpoint._solvers.handover import Handover
from nearpoint._solvers.monitor import Monitor, Outcome
from nearpoint._solvers.projected_newton import solver as projected_newton
from nearpoint._solvers.semismooth import dual as semismooth_dual
from nearpoint._solvers.semismooth import solver as semismooth
from nearpoint._solvers.sqp import solver as sqp
from nearpoint._solvers.start import Solver, Start, check_gradients, first_start
from nearpoint._solvers.subspace import solver as subspace
from nearpoint._solvers.warm_start import WarmStart


@dataclass(frozen=True)
class Settings:
    """The sizes at which one solver gives way to another, and the budgets of the fallbacks."""

    # Up to this n a few Cholesky factorisations beat the many steps of the subspace method,
    small_order: int = 170
    # if all the matrices written out have no more entries than this.
    small_entries: int = 2**19
    few_constraints: int = 64  # beyond it, only the active ones should be worked on
    working_vectors: int = 6  # for each function, which every solver needs
    proof_passes: int = 5_000  # spent on a proof when a solver ends with diverging multipliers
    # The cutting-plane method takes over from a stall if there are no more multipliers than this.
    fallback_multipliers: int = 100
    fallback_cost: float = 3e9  # It gets this estimated time,
    fallback_factor: int = 3  # or this multiple of the passes made,
    restoration_passes: int = 2_000  # or these, if only exact feasibility is missing.
    pass_overhead: float = 20 * CALL_COST
    named_method_passes: int = 5_000_000  # ends a method that the user chose, if they set no limit


DEFAULTS = Settings()


def solve(
    problem: Problem,
    monitor: Monitor,
    method: str = "auto",
    warm: WarmStart | None = None,
    settings: Settings = DEFAULTS,
) -> Outcome:
    """Solve by `method`, or by the fastest solver. Floating-point warnings must be off."""
    warm = warm or WarmStart()
    size = 8 * settings.working_vectors * (1 + problem.curved) * problem.size
    require_memory(size, "This solve", "Use fewer constraints or variables.")
    status = _attempt(problem, monitor, method, warm, settings).status
    if status is Status.STALLED and warm.x is not None and method == "auto":
        # A warm start must never make a solve fail that would succeed without it.
        first = monitor.restart()
        status, second = _attempt(problem.restarted(), monitor, method, WarmStart(), settings)
        if status is not Status.SOLVED and status is not Status.INFEASIBLE:
            monitor.best = min(first, second, key=lambda each: each.residuals.error)
    outcome = monitor.outcome()
    moved = outcome.best.point.objective or not problem.objective.projection
    if status is not Status.LIMIT and moved and monitor.passes < monitor.max_passes:
        check_gradients(monitor, outcome.best.point)
    return outcome


def fast_solvers(problem: Problem, warm: WarmStart, settings: Settings) -> list[tuple[str, Solver]]:
    """The solvers that "auto" tries in turn, under the names that results report."""
    if problem.direct:
        return [("direct", projected_newton.solve)]
    general: tuple[str, Solver] = ("newton", _split(projected_newton.solve))
    penalised: list[tuple[str, Solver]] = [] if problem.minimax else [("newton", semismooth.solve)]
    rest = [("newton", _until_slow(projected_newton.solve)), *penalised, general]
    if semismooth_dual.suits(problem):
        return [("newton", semismooth_dual.solve), *penalised, general]
    if problem.augmented is not None:
        return [*penalised, general]
    if problem.only_few_rows and problem.objective.euclidean:
        return [("newton", few_rows.solve), *rest]
    if problem.inner_set is not None or problem.count > settings.few_constraints:
        return rest
    if not problem.quadratic:
        return [("secant", _until_slow(sqp.solve)), *penalised, general]
    if warm.spectrum is not None:
        return [("spectral", factorised.solve_spectral), general]
    entries = (1 + problem.count) * problem.size**2
    small = problem.size <= settings.small_order and entries <= settings.small_entries
    if small and not problem.pooled:
        return [("newton", factorised.solve_dense), *rest]
    if problem.diagonal or not subspace.capacity(problem):
        return rest
    return [("subspace", subspace.solve), general]


def _split(solver: Solver) -> Solver:
    """The solver, inside the method of multipliers if the problem has sets that it cannot hold."""

    def solve(problem: Problem, start: Start, monitor: Monitor) -> Outcome:
        if problem.augmented is None:
            return solver(problem, start, monitor)
        return augmented_lagrangian.solve(problem, start, monitor, solver)

    return solve


def _until_slow(solver: Solver) -> Solver:
    """The solver, for as long as the semismooth Newton method does not promise to be quicker."""

    def solve(problem: Problem, start: Start, monitor: Monitor) -> Outcome:
        if problem.minimax:
            return solver(problem, start, monitor)
        if not (handover := Handover(problem, monitor))():
            monitor.subproblem_solved = lambda _: handover()
            solver(problem, start, monitor)
            monitor.subproblem_solved, monitor.stopped = None, monitor.status is not None
        return monitor.outcome()

    return solve


def _attempt(
    problem: Problem, monitor: Monitor, method: str, warm: WarmStart, settings: Settings
) -> Outcome:
    """Run the solvers in turn from one first point, each going on from the last one's best."""
    if method == "auto":
        solvers = fast_solvers(problem, warm, settings)
    else:
        cutting_plane.refuse_if_unable(method, problem)
        solvers = [(method, _split(partial(cutting_plane.solve, method=method)))]
    monitor.begin(solvers[0][0])
    start = first_start(problem, monitor, warm)
    budget = math.inf if method == "auto" else settings.named_method_passes
    for index, (name, solver) in enumerate(solvers):
        monitor.begin(name)
        monitor.acceptance.least_corner = 0.0
        with monitor.budget(budget):
            if not index:
                monitor.check(start.point, start.multipliers)
            if not monitor.stopped:
                solver(problem, start, monitor)
        if monitor.accept() or monitor.stopped:
            return monitor.outcome()
        assert monitor.latest is not None
        point, multipliers, _ = monitor.latest
        if point.suggests_infeasible(multipliers) and not problem.minimax:
            search_for_proof(point, multipliers, monitor, settings.proof_passes)
        start = _resumed(problem, monitor, warm)
        if monitor.stopped:
            return monitor.outcome()
    few = problem.count <= settings.fallback_multipliers
    if method == "auto" and few and not problem.minimax and not monitor.stopped:
        name = cutting_plane.fallback_method(problem)
        monitor.begin(name)
        with monitor.budget(_fallback_passes(problem, monitor, settings)):
            _split(partial(cutting_plane.solve, method=name))(problem, start, monitor)
    monitor.status = monitor.outcome().status
    monitor.accept()
    return monitor.outcome()


def _resumed(problem: Problem, monitor: Monitor, warm: WarmStart) -> Start:
    """The best iterate so far, for the next solver to start from."""
    assert monitor.best is not None and monitor.latest is not None
    point, multipliers, _ = monitor.best if problem.augmented is None else monitor.latest
    return Start(point.refreshed(), multipliers, warm)


def _fallback_passes(problem: Problem, monitor: Monitor, settings: Settings) -> float:
    if monitor.outcome().best.residuals.error <= monitor.tol:
        return settings.restoration_passes
    affordable = settings.fallback_cost / (problem.cost + settings.pass_overhead)
    return max(affordable, settings.fallback_factor * monitor.passes)
