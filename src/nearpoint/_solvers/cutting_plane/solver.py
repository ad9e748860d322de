"""The entry to the cutting-plane methods."""

import math

import numpy as np

from nearpoint._errors import too_many_multipliers
from nearpoint._model.problem import Problem
from nearpoint._solvers.cutting_plane.localisers import LOCALISERS
from nearpoint._solvers.cutting_plane.search import Search
from nearpoint._solvers.cutting_plane.settings import DEFAULTS, Settings
from nearpoint._solvers.farkas import search_for_proof
from nearpoint._solvers.monitor import Monitor, Outcome
from nearpoint._solvers.start import Start


def refuse_if_unable(method: str, problem: Problem) -> None:
    """Raise a `ValueError` if the problem has more multipliers than `method` can search."""
    most = LOCALISERS[method].most_multipliers
    if problem.count > most:
        raise too_many_multipliers(method, most, problem.count)


def fallback_method(problem: Problem) -> str:
    """The method to which "auto" hands over."""
    return "bisection" if problem.count <= 1 else "vaidya"


def solve(
    problem: Problem, start: Start, monitor: Monitor, settings: Settings = DEFAULTS, *, method: str
) -> Outcome:
    """Maximise the dual with the localiser that `method` names."""
    if (point := monitor.evaluate(problem, problem.project(start.point.x))) is None:
        return monitor.outcome()
    multipliers = start.multipliers
    if not np.isfinite(multipliers).all():
        multipliers = np.zeros(problem.count)
    multipliers = np.where(problem.equal, multipliers, np.maximum(multipliers, 0.0))
    if not point.finite:
        monitor.keep(point, multipliers)
        return monitor.outcome()
    # Rounding can mislead a search in a large box, as along the flat directions of dependent
    # constraints. Another, in a small box around its best iterate, then gets further.
    error = math.inf
    while True:
        search = Search(point, multipliers, LOCALISERS[method], monitor, settings)
        point, multipliers, residuals = search.maximise()
        if monitor.stopped or not residuals.error < settings.restart_progress * error:
            break
        error = residuals.error
    monitor.check(point, multipliers, stalled=True)
    if residuals.violation > 0 and problem.count and not monitor.stopped:
        search_for_proof(point, multipliers, monitor)
    return monitor.outcome()
