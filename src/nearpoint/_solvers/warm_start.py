"""What earlier solves leave for later ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from nearpoint._linalg.definiteness import negative_curvature, slack
from nearpoint._linalg.dense import Array
from nearpoint._linalg.memory import fits
from nearpoint._linalg.operators import CALL_COST, FLOP_COST
from nearpoint._model.problem import Problem
from nearpoint._solvers.recycled import Recycled

_EIGEN_FLOPS = 40  # times n³, in the time of a blocked kernel's operations
_STEP_COST = 40 * CALL_COST  # of one step of the subspace method besides its pass


@dataclass(frozen=True)
class WarmStart:
    """An earlier answer. None of it is trusted: it only saves work."""

    x: Array | None = None
    multipliers: Array | None = None
    recycled: Recycled | None = None
    spectrum: tuple[Array, Array] | None = None  # of a lone quadratic constraint's matrix


def earned_spectrum(problem: Problem, passes: int) -> tuple[Array, Array] | None:
    """A lone constraint's eigendecomposition, once the passes on it have cost as much."""
    if not (problem.count == problem.curved == 1 and problem.objective.euclidean):
        return None
    matrix, order = problem.functions[0].quadratic, problem.size
    if problem.sets or matrix is None or matrix.form is None or matrix.form.base != "dense":
        return None
    if passes * (problem.cost + _STEP_COST) < _EIGEN_FLOPS * FLOP_COST * order**3:
        return None
    if not fits(3 * 8 * order**2):
        return None
    values, vectors = linalg.eigh(matrix.entries().base, driver="evd", check_finite=False)
    if values[0] < -slack(matrix) * values[-1]:
        raise negative_curvature(f"The matrix of {problem.labels[0]}", values[0], exact=True)
    return np.maximum(values, 0.0), vectors
