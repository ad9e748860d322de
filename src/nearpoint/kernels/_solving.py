"""The engine's minimax solve on centred kernels, preconditioned by their sketches."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nearpoint._edge.watching import shown
from nearpoint._engine.minimax import solve_minimax
from nearpoint._engine.objective import Objective
from nearpoint._engine.paths import solve
from nearpoint._engine.problem import Problem
from nearpoint._engine.run import Run
from nearpoint._engine.warm import Warm
from nearpoint._linalg import Array
from nearpoint._parts.function import QuadraticFunction
from nearpoint._primal.preconditioner import Preconditioner
from nearpoint._primal.subspace import Recycled
from nearpoint._result import Status
from nearpoint.kernels._operators import CentredKernel
from nearpoint.kernels._sketches import Sketches


class Solved(NamedTuple):
    """The minimiser of ‖x − target‖² + maxᵢ xᵀAᵢx."""

    x: Array
    weights: Array
    objective: float
    lower_bound: float


class _Sketched(Preconditioner):
    """Follows the multipliers, where the engine's own would factorise the matrices."""

    def __init__(self, kernels: Sequence[CentredKernel], sketches: Sketches) -> None:
        every = range(kernels[0].pool.storage.traces.size)
        self._factors = np.array([[k.factors.get(i, 0.0) for i in every] for k in kernels])
        self._sketches, self.solve = sketches, sketches.solve
        sketches.weigh(self._factors.mean(axis=0))

    def update(self, weights: Array, error: float, tol: float) -> None:
        self._sketches.weigh(np.maximum(weights[1:], 0.0) @ self._factors)


def minimax(
    target: Array,
    kernels: Sequence[CentredKernel],
    labels: Sequence[str],
    *,
    tol: float,
    progress: bool = False,
) -> Solved:
    """Solve, or raise `ConvergenceError` if the plain solve fails too."""
    sketches = kernels[0].pool.storage.sketches
    if sketches is not None and kernels[0].form is None:  # or else the engine can factorise
        functions = [QuadraticFunction(*pair) for pair in zip(labels, kernels, strict=True)]
        problem = Problem(Objective.distance(target), functions, minimax=True)
        with shown(progress, tol) as display, np.errstate(all="ignore"):
            watch = None if display is None else lambda step, _: bool(display.update(step))
            run = Run(tol, watch=watch)
            solve(problem, run, warm=Warm(recycled=Recycled(_Sketched(kernels, sketches))))
        if run.status is Status.SOLVED and run.best is not None:
            point, multipliers, _ = run.best
            return Solved(point.x, multipliers, point.objective + point.level, run.lower_bound)
    result = solve_minimax(target, kernels, labels=labels, tol=tol, progress=progress)
    return Solved(result.x, np.array(result.multipliers), result.objective, result.lower_bound)
