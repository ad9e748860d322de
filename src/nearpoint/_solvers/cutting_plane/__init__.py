"""The method of Usmanova, Kamgarpour, Krause and Levy (ICML 2021).

A cutting-plane method maximises the dual over a box of multipliers, with oracles that come from
Nesterov's method. docs/method.md maps the paper's algorithms to these modules.
"""

import math

import numpy as np

from nearpoint._errors import too_many_multipliers
from nearpoint._linalg.dense import Array
from nearpoint._model.problem import Problem
from nearpoint._solvers.cutting_plane.emptiness import seek_proof
from nearpoint._solvers.cutting_plane.localisers import LOCALISERS
from nearpoint._solvers.cutting_plane.search import Search
from nearpoint._solvers.monitor import Monitor

__all__ = ["cutting_plane", "fallback_method", "refuse_if_unable"]

_PROGRESS = 0.5  # a search that shrinks the error by this factor earns another


def refuse_if_unable(method: str, problem: Problem) -> None:
    """Raise a `ValueError` if the problem has more multipliers than `method` can search."""
    most = LOCALISERS[method].most_multipliers
    if problem.count > most:
        raise too_many_multipliers(method, most, problem.count)


def fallback_method(problem: Problem) -> str:
    """The method to which "auto" hands over."""
    return "bisection" if problem.count <= 1 else "vaidya"


def cutting_plane(
    problem: Problem, monitor: Monitor, method: str, x: Array, multipliers: Array | None
) -> None:
    """Solve from x and these multipliers. `monitor` raises `Finished`, unless the method stalls."""
    monitor.begin(method)
    point = monitor.evaluate(
        problem, x if problem.inner_set is None else problem.inner_set.project(x)
    )
    if multipliers is None or not np.isfinite(multipliers).all():
        multipliers = np.zeros(problem.count)
    multipliers = np.where(problem.equal, multipliers, np.maximum(multipliers, 0.0))
    if not point.finite:
        monitor.keep(point, multipliers)
        return

    # Rounding can mislead a search in a large box, as along the flat directions of dependent
    # constraints. Another, in a small box around its best iterate, then gets further.
    error = math.inf
    while True:
        point, multipliers, residuals = Search(
            point, multipliers, LOCALISERS[method], monitor
        ).maximise()
        if not residuals.error < _PROGRESS * error:
            break
        error = residuals.error
    monitor.check(point, multipliers, stalled=True)
    if residuals.violation > 0 and problem.count:
        seek_proof(point, multipliers, monitor)
