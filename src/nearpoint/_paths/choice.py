"""Which fast paths suit a problem."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from nearpoint._engine.problem import Point, Problem
from nearpoint._engine.run import Run
from nearpoint._linalg import Array
from nearpoint._paths.warm import Warm
from nearpoint._primal.factorised import small_newton, spectral_newton
from nearpoint._primal.projected_newton import projected_newton
from nearpoint._primal.recycled import Recycled
from nearpoint._primal.secant import secant
from nearpoint._primal.subspace import capacity, subspace

Path = Callable[[Run, Point, Array], None]

_SMALL_ORDER = 170  # below it, a few Cholesky factorisations beat the subspace's many steps
_SMALL_MODEL = 2**19  # entries of all the matrices written out
_FEW = 64  # constraints, beyond which only the active ones should be worked on


def fast_paths(problem: Problem, warm: Warm) -> list[tuple[str, Path]]:
    """The paths to try in turn, by name."""
    recycled = warm.recycled or Recycled()
    general = ("newton", partial(projected_newton, recycled=recycled))
    if problem.region is not None or problem.count > _FEW:
        return [("direct", general[1]) if problem.direct else general]
    if not problem.quadratic:
        return [("secant", secant), general]
    if warm.spectrum is not None:
        values, vectors = warm.spectrum
        return [("spectral", partial(spectral_newton, spectrum=values, vectors=vectors)), general]
    small = problem.size <= _SMALL_ORDER and (1 + problem.count) * problem.size**2 <= _SMALL_MODEL
    if small and not problem.pooled:
        return [("newton", small_newton), general]
    if problem.diagonal or not capacity(problem):
        return [general]
    return [("subspace", partial(subspace, recycled=recycled)), general]
