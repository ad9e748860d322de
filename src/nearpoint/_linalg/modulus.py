"""Checking that a metric or a quadratic objective is positive definite, and by how much."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from nearpoint._errors import NonConvexError, What, fault_of, input_error
from nearpoint._linalg.dense import EPS, norm
from nearpoint._linalg.factor import Solve, entries_of, factor_cost, factorise, weighted_sum
from nearpoint._linalg.lanczos import lanczos
from nearpoint._linalg.operators import Operator

# The matrix is factorised at once if that costs at most a fixed amount plus this many products.
_CHEAP_COST, _CHEAP_PASSES = 1e7, 100
_INVERSE_STEPS = 6  # of inverse iteration
_MAX_LANCZOS_STEPS = 300
_MISS_PROBABILITY = 0.01  # roughly, that a converged Lanczos run misses a lower eigenvalue
# Both methods overestimate the least eigenvalue, so their estimates are divided by these.
_SAFETY, _UNCONVERGED_SAFETY = 2.0, 10.0
_ROUNDED = 1e3  # eigenvalues up to this many roundings of the matrix may be zeros
_SINGULAR = 20 * EPS  # vᵀAv below this fraction of its terms counts as zero


class Curvature(NamedTuple):
    """A lower bound W on the objective's Hessian: ∇²f ⪰ W."""

    modulus: float  # W ⪰ modulus·I
    solve: Solve | None = None  # W⁻¹, if it was factorised
    passes: int = 0  # products spent on estimating the modulus


def curvature_of(matrix: Operator, what: What) -> Curvature:
    """What is known of the Hessian 2A of xᵀAx. Raises `NonConvexError` if it is singular."""
    with np.errstate(all="ignore"):
        cost = factor_cost([matrix])
        cheap = cost <= _CHEAP_COST + _CHEAP_PASSES * matrix.cost
        if cheap and (known := _by_factorising(matrix, what)):
            return known
        least, passes, converged = _by_lanczos(matrix, what)
        if not converged and cost < math.inf and (known := _by_factorising(matrix, what)):
            return known._replace(passes=passes)
    return Curvature(2 * least / (_SAFETY if converged else _UNCONVERGED_SAFETY), None, passes)


def strong_curvature(matrix: Operator) -> Curvature | None:
    """`curvature_of`, or None for a matrix that is singular to within its rounding."""
    try:
        curvature = curvature_of(matrix, "matrix")
    except NonConvexError as error:
        if fault_of(error).kind != "modulus":
            raise
        return None
    if matrix.is_diagonal or curvature.modulus > _ROUNDED * EPS * matrix.size:
        return curvature
    return None


def _singular(what: What) -> Exception:
    return input_error(
        "modulus",
        what,
        "is not positive definite, so the objective is not strongly convex and the answer "
        "need not be unique. To get one of the answers, pass it to minimize as the P of a "
        "QuadraticObjective.",
    )


def _by_factorising(matrix: Operator, what: What) -> Curvature | None:
    entries = weighted_sum([entries_of(matrix)], [2.0])
    diagonal = np.ndim(entries.base) < 2
    solve = factorise(entries)
    if solve is None:
        if diagonal and entries.factor is not None:
            return None  # the factor may make up for zeros on the diagonal
        raise _singular(what)
    if diagonal and entries.factor is None:
        return Curvature(float(np.min(entries.base)), solve)
    vector = np.random.default_rng(0).standard_normal(matrix.shape[0])
    for _ in range(_INVERSE_STEPS):
        vector = solve(vector)
        growth = norm(vector)
        vector /= growth
    if not 1 / growth > 2 * _SINGULAR * matrix.form_magnitude(vector):
        raise _singular(what)
    return Curvature(1 / growth / _SAFETY, solve)


def _by_lanczos(matrix: Operator, what: What) -> tuple[float, int, bool]:
    """The least Ritz value, the number of products, and whether the run converged.

    It has converged once conjugate gradients would have solved Ax = v for the random start v. The
    pivots of the tridiagonal matrix's LDLᵀ factorisation give that residual without forming x.
    """
    order = matrix.shape[0]
    alphas: list[float] = []
    betas = [0.0]
    residual, pivot, converged = 1.0, 1.0, False
    for step in lanczos(matrix.apply, order, _MAX_LANCZOS_STEPS):
        pivot = step.alpha - betas[-1] ** 2 / pivot
        if not pivot > 0:
            raise _singular(what)
        alphas.append(step.alpha)
        betas.append(step.beta)
        residual *= step.beta / pivot
        if converged := residual <= _MISS_PROBABILITY / math.sqrt(order):
            break
    spectrum = eigvalsh_tridiagonal(np.array(alphas), np.array(betas[1:-1]))
    if spectrum[0] <= _SINGULAR * math.sqrt(order) * spectrum[-1]:
        raise _singular(what)
    return float(spectrum[0]), len(alphas), converged
