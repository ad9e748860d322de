"""The minimax solve on centred kernels, preconditioned by their sketches."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from nearpoint._api.result import Result
from nearpoint._errors import ConvergenceError
from nearpoint._linalg.dense import Array
from nearpoint._solvers.preconditioner import Preconditioner
from nearpoint.kernels._minimax import solve_minimax
from nearpoint.kernels._operators import CentredKernel
from nearpoint.kernels._sketches import Sketches


class _SketchPreconditioner(Preconditioner):
    """Updates the sketches with the multipliers. The default would factorise the matrices."""

    def __init__(self, kernels: Sequence[CentredKernel], sketches: Sketches) -> None:
        every = range(kernels[0].pool.storage.traces.size)
        self._factors = np.array([[k.factors.get(i, 0.0) for i in every] for k in kernels])
        self._sketches, self.solve = sketches, sketches.solve
        sketches.set_factors(self._factors.mean(axis=0))

    def update(self, weights: Array, error: float, tol: float) -> None:
        self._sketches.set_factors(np.maximum(weights[1:], 0.0) @ self._factors)


def minimax(
    target: Array,
    kernels: Sequence[CentredKernel],
    labels: Sequence[str],
    *,
    tol: float,
    progress: bool = False,
) -> Result:
    """Minimise ‖x − target‖² + maxᵢ xᵀAᵢx. If the sketches fail, the plain solve is tried."""
    solve = partial(solve_minimax, target, kernels, labels=labels, tol=tol, progress=progress)
    sketches = kernels[0].pool.storage.sketches
    if sketches is not None and kernels[0].form is None:  # otherwise the solver can factorise
        with suppress(ConvergenceError):
            return solve(preconditioner=_SketchPreconditioner(kernels, sketches))
    return solve()
