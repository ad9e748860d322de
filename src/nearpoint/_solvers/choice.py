"""Which fast paths suit a problem."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from nearpoint._linalg.dense import Array
from nearpoint._model.problem import Point, Problem
from nearpoint._solvers.factorised import small_newton, spectral_newton
from nearpoint._solvers.monitor import Monitor
from nearpoint._solvers.projected_newton.solver import projected_newton
from nearpoint._solvers.recycled import Recycled
from nearpoint._solvers.sqp import secant
from nearpoint._solvers.subspace.solver import capacity, subspace
from nearpoint._solvers.warm_start import WarmStart

Path = Callable[[Monitor, Point, Array], None]

_SMALL_ORDER = 170  # below it, a few Cholesky factorisations beat the subspace's many steps
_SMALL_MODEL = 2**19  # entries of all the matrices written out
_FEW = 64  # constraints, beyond which only the active ones should be worked on


def fast_paths(problem: Problem, warm: WarmStart) -> list[tuple[str, Path]]:
    """The paths to try in turn, by name."""
    recycled = warm.recycled or Recycled()
    general = ("newton", partial(projected_newton, recycled=recycled))
    if problem.inner_set is not None or problem.count > _FEW:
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
