"""Which shared steps advance the rows of a batch, and how many rows at a time."""

from collections.abc import Callable
from itertools import pairwise
from typing import Protocol

import numpy as np

from nearpoint._api.monitoring import new_monitor
from nearpoint._api.workspace import Workspace
from nearpoint._linalg.dense import Array
from nearpoint._linalg.memory import fits
from nearpoint._model.problem import Problem
from nearpoint._solvers.batch.budget import Budget
from nearpoint._solvers.batch.newton import Newton
from nearpoint._solvers.batch.passes import Reached, evaluate_rows
from nearpoint._solvers.batch.subspaces import Subspaces

_BLOCK_BYTES = 2**25  # of what one block reads at every step
_MOST_ROWS = 512  # in a block
_TILE = 16  # BLAS is quickest on a multiple of this many rows
# Products that cost this much for each entry of x are shared by this many rows, if memory allows.
_COSTLY, _SHARING_ROWS = 100.0, 16
_FEW = 16  # multipliers, up to which the subspaces' stacked models are cheap
_MANY = 64  # and beyond which the steps of one row are matrix-matrix products already
_FEWEST_PASSES = 64  # a tighter limit is left to the methods that waste none


class Steps(Protocol):
    """A method that takes a block of rows near their answers. It decides nothing."""

    method: str
    row_bytes: int
    fewest_rows: int  # for which a block is quicker than its rows alone

    def advance(self, points: Array, may_pass: Callable[[int], bool]) -> list[Reached | None]:
        """Where each row ends, or None for one that it could do nothing for."""


class _OntoSet:
    """The projection of a lone set."""

    method, fewest_rows = "direct", 1

    def __init__(self, problem: Problem) -> None:
        self.problem, self.row_bytes = problem, 8 * problem.size

    def advance(self, points: Array, may_pass: Callable[[int], bool]) -> list[Reached | None]:
        nearest = self.problem.sets[0].project_rows(points)
        rows = zip(nearest, *evaluate_rows(self.problem, nearest, points), strict=True)
        return [Reached(x, np.zeros(0), values, gradients, 1) for x, values, gradients in rows]


def shared_steps(workspace: Workspace, rows: int, size: int) -> tuple[Steps | None, int]:
    """What advances a block of rows together, if anything can, and the rows in a block."""
    options, problem = workspace.options, workspace.problem(np.zeros(size))
    count = max(_BLOCK_BYTES // (8 * size), 1)
    if options.method != "auto" or options.callback is not None or workspace.presolved.empty:
        return None, count
    if problem.direct:
        return _OntoSet(problem), count
    if (
        problem.pooled
        or problem.augmented
        or options.max_passes <= _FEWEST_PASSES
        or problem.count > _MANY
    ):
        return None, count
    tol = new_monitor(options, workspace.presolved.space, 0).tol
    plain = problem.quadratic and problem.inner_set is None and 0 < problem.count <= _FEW
    if not plain and Budget(problem).hopeless():
        return None, count
    steps: Steps = Subspaces(problem, rows, tol) if plain else Newton(problem, tol)
    together = min(_BLOCK_BYTES // steps.row_bytes, _MOST_ROWS)
    matrices = [term.matrix for term in problem.terms if term.matrix is not None]
    if any(matrix.foreign or matrix.cost > _COSTLY * size for matrix in matrices):
        together = max(together, _SHARING_ROWS)
    while together > 1 and not fits(together * steps.row_bytes):
        together //= 2
    return (steps, together) if min(together, rows) >= steps.fewest_rows else (None, count)


def blocks(rows: int, most: int) -> list[slice]:
    """The rows of each block. The short one comes first, because the rest learn from it."""
    if rows <= most:
        return [slice(rows)]
    count = most - most % _TILE or most
    first = max(rows % count or count, min(count, _TILE))
    return [slice(*ends) for ends in pairwise([0, *range(first, rows, count), rows])]
