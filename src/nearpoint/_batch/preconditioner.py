"""One factorisation for all rows of a batch: the Lagrangian's Hessian at the median multipliers.

With M = Σ wᵢAᵢ factorised, a direction d = M⁻¹r satisfies Σ wᵢAᵢd = r. So the product of d with
one of the matrices follows from the others, and need not be made.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nearpoint._batch.passes import GEMM_SHARE
from nearpoint._engine.problem import Problem
from nearpoint._linalg import Array
from nearpoint._operators.base import Operator
from nearpoint._operators.factor import Solve, entries_of, factor_cost, factorise, weighted_sum

_SOLVE_PRODUCTS = 1.3  # the cost of a solve with the factors, beside a product with one matrix
_LEAST_PART = 0.01  # of M, that a term must be for its product to follow without losing digits
_COSTLY = 50.0  # for each entry of x: the cost of a product that is worth leaving out


class Preconditioner(NamedTuple):
    """M⁻¹, or None for the identity."""

    solve: Solve | None
    weights: Array | None = None  # w, for the objective and then each curved constraint
    implied: int | None = None  # the term whose product follows from the others


def shared_factor(
    problem: Problem, multipliers: Array, norms: Array, rows: int, tol: float
) -> Preconditioner | None:
    """The factorisation for so many rows with multipliers like these, if it pays.

    `norms` estimates the norm of the objective's matrix and then of each curved constraint's.
    """
    matrices = [term.quadratic for term in problem.terms if term.quadratic is not None]
    stiffness, typical = norms[1:] / (problem.objective.modulus / 2), np.median(multipliers, axis=0)
    ratios = (1 + multipliers * stiffness) / (1 + typical * stiffness)
    spread = ratios.max(axis=1, initial=1.0) / ratios.min(axis=1, initial=1.0)
    plain, shared = (_steps(c, tol) for c in (1 + multipliers @ stiffness, spread))
    slower = 1 + _SOLVE_PRODUCTS / max(problem.curved, 1)
    saved = GEMM_SHARE * problem.cost * rows * (plain - slower * (shared + 2))
    if not factor_cost(matrices) < saved:
        return None
    weights = np.array([1.0, *typical])
    solve = factorise(weighted_sum([entries_of(matrix) for matrix in matrices], weights))
    return solve and Preconditioner(solve, weights, _implied(matrices, weights * norms))


def _steps(conditions: Array, tol: float) -> float:
    """What conjugate gradients would take on all but the worst of these condition numbers."""
    root = math.sqrt(max(float(np.quantile(conditions, 0.9)), 1.01))
    return math.log(1 / tol) / math.log1p(2 / (root - 1))


def _implied(matrices: list[Operator], parts: Array) -> int | None:
    """The largest dense term. It makes the factor Cholesky's, whose residuals are rounding."""
    dense = [
        each.form is not None and each.form.base == "dense" and each.cost > _COSTLY * each.shape[0]
        for each in matrices
    ]
    largest = int(np.argmax(parts * dense))
    return largest if dense[largest] and parts[largest] > _LEAST_PART * parts.sum() else None
