"""One factorisation for all rows of a batch: the Lagrangian's Hessian at the median multipliers.

With M = Σ wᵢAᵢ factorised, a direction d = M⁻¹r satisfies Σ wᵢAᵢd = r. So the product of d with
one of the matrices follows from the others, and need not be made.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nearpoint._linalg.dense import Array
from nearpoint._linalg.factor import Solve, entries_of, factor_cost, factorise, weighted_sum
from nearpoint._linalg.operators import Entries, Operator
from nearpoint._model.problem import Problem
from nearpoint._solvers.batch.passes import GEMM_SHARE

_SOLVE_PRODUCTS = 1.3  # the cost of a solve with the factors, beside a product with one matrix
_LEAST_PART = 0.01  # of M, that a term must be for its product to follow without losing digits
_COSTLY = 50.0  # for each entry of x: the cost of a product that is worth leaving out


class Inverse(NamedTuple):
    """M⁻¹, or None for the identity."""

    solve: Solve | None
    weights: Array  # w, for the objective and then each curved constraint
    implied: int | None = None  # the term whose product follows from the others


class SharedFactor:
    """Keeps the `current` preconditioner, which at first is the objective's own matrix."""

    def __init__(self, problem: Problem, tol: float) -> None:
        self._problem, self._tol, self._factorised = problem, tol, False
        self._cost = 0.0  # of a factorisation, as last estimated
        self._matrices = [term.quadratic for term in problem.terms if term.quadratic is not None]
        self.current = Inverse(problem.objective.solve, np.eye(1, 1 + problem.curved)[0])

    def review(self, multipliers: Array, norms: Array, rows: int) -> None:
        """Factorise, for the first time or again, if that pays for so many rows like these.

        `norms` estimates the norm of the objective's matrix and then of each curved constraint's.
        """
        problem, typical = self._problem, np.median(multipliers, axis=0)
        stiffness = norms[1:] / (problem.objective.modulus / 2)
        slower = 1 + _SOLVE_PRODUCTS / max(problem.curved, 1)
        own = 1 + multipliers * stiffness
        if self._factorised:
            before = slower * self._steps(_spread(own / (1 + self.current.weights[1:] * stiffness)))
        else:
            before = self._steps(1 + multipliers @ stiffness)
        after = slower * (self._steps(_spread(own / (1 + typical * stiffness))) + 2)
        saved = GEMM_SHARE * problem.cost * rows * (before - after)
        if saved > self._cost:
            self._cost = factor_cost(self._matrices)  # which also looks at the free memory
            if saved > self._cost:
                self._factorise(np.array([1.0, *typical]), norms)

    @cached_property
    def _entries(self) -> list[Entries]:
        return [entries_of(matrix) for matrix in self._matrices]

    def _factorise(self, weights: Array, norms: Array) -> None:
        solve = factorise(weighted_sum(self._entries, weights))
        if solve is None:
            self._cost = math.inf
        else:
            implied = _implied(self._matrices, weights * norms)
            self.current, self._factorised = Inverse(solve, weights, implied), True

    def _steps(self, conditions: Array) -> float:
        """What conjugate gradients would take on all but the worst of these condition numbers."""
        root = math.sqrt(max(float(np.quantile(conditions, 0.9)), 1.01))
        return math.log(1 / self._tol) / math.log1p(2 / (root - 1))


def _spread(ratios: Array) -> Array:
    """Each row's condition number, from the ratios of its terms to the preconditioner's."""
    return ratios.max(axis=1, initial=1.0) / ratios.min(axis=1, initial=1.0)


def _implied(matrices: list[Operator], parts: Array) -> int | None:
    """The largest dense term. It makes the factor Cholesky's, whose residuals are rounding."""
    dense = [
        each.form is not None and each.form.base == "dense" and each.cost > _COSTLY * each.shape[0]
        for each in matrices
    ]
    largest = int(np.argmax(parts * dense))
    return largest if dense[largest] and parts[largest] > _LEAST_PART * parts.sum() else None
