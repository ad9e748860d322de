"""The method of Usmanova, Kamgarpour, Krause and Levy (ICML 2021).

A cutting-plane method maximises the dual over a box of multipliers, with oracles that come from
Nesterov's method. docs/method.md maps the paper's algorithms to these modules.
"""

import math

import numpy as np

from nearpoint._engine.problem import Problem
from nearpoint._engine.run import Run
from nearpoint._linalg import Array
from nearpoint._paper.emptiness import seek_proof
from nearpoint._paper.localisers import LOCALISERS
from nearpoint._paper.search import Search

__all__ = ["cutting_plane", "fallback_method", "refuse_if_unable"]

_PROGRESS = 0.5  # a search that shrinks the error by this factor earns another


def refuse_if_unable(method: str, problem: Problem) -> None:
    """Raise a `ValueError` if the problem has more multipliers than `method` can search."""
    most = LOCALISERS[method].most_multipliers
    if problem.count > most:
        raise ValueError(
            f'method="{method}" handles at most {most} multiplier{"s" * (most > 1)}, but this '
            f"problem has {problem.count}: one for each smooth constraint, equality and bound on a "
            'linear row. Use method="vaidya" or "ellipsoid", which have no limit, or "auto".'
        )


def fallback_method(problem: Problem) -> str:
    """The method to which "auto" hands over."""
    return "bisection" if problem.count <= 1 else "vaidya"


def cutting_plane(
    problem: Problem, run: Run, method: str, x: Array, multipliers: Array | None
) -> None:
    """Solve from x and these multipliers. `run` raises `Finished`, unless the method stalls."""
    run.begin(method)
    point = run.evaluate(problem, x if problem.region is None else problem.region.project(x))
    if multipliers is None or not np.isfinite(multipliers).all():
        multipliers = np.zeros(problem.count)
    multipliers = np.where(problem.equal, multipliers, np.maximum(multipliers, 0.0))
    if not point.finite:
        run.keep(point, multipliers)
        return

    # Rounding can mislead a search in a large box, as along the flat directions of dependent
    # constraints. Another, in a small box around its best iterate, then gets further.
    error = math.inf
    while True:
        point, multipliers, verdict = Search(point, multipliers, LOCALISERS[method], run).maximise()
        if not verdict.error < _PROGRESS * error:
            break
        error = verdict.error
    run.offer(point, multipliers, stuck=True)
    if verdict.violation > 0 and problem.count:
        seek_proof(point, multipliers, run)
