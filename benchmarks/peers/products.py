"""Matrix products for the peers, as fast as SciPy offers them."""

from typing import Any

import numpy as np
from scipy.linalg.blas import dsymv

from benchmarks.problems import Problem
from benchmarks.problems.terms import Quadric


def product(matrix: Any, v: np.ndarray) -> np.ndarray:
    """Av for a symmetric A. `symv` reads half of a dense one, and its transpose needs no copy."""
    return dsymv(1.0, matrix.T, v) if isinstance(matrix, np.ndarray) else matrix @ v


class Counted:
    """A problem's constraints, each divided by its bound, with a count of the passes made."""

    def __init__(self, problem: Problem) -> None:
        self.terms = problem.terms
        self.scales = np.array([1 / (abs(term.bound) or 1) for term in self.terms])
        self.passes = 0
        self._at = np.full(problem.x0.size, np.nan)

    def evaluate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values and gradients. Solvers ask for them apart, so the last pair is kept."""
        if not (x == self._at).all():
            self.passes += 1
            values, gradients = np.empty(len(self.terms)), np.empty((len(self.terms), x.size))
            for i, term in enumerate(self.terms):
                quadric = isinstance(term, Quadric)
                values[i], gradients[i] = term.evaluate(x, product) if quadric else term.evaluate(x)
            self._at, self._last = (
                x.copy(),
                (values * self.scales, gradients * self.scales[:, None]),
            )
        return self._last

    def curvature(self, weights: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Σ wᵢAᵢv for quadratic constraints, which is half their weighted Hessian times v."""
        self.passes += 1
        total = np.zeros(v.size)
        for weight, term in zip(weights * self.scales, self.terms, strict=True):
            if weight:
                total += weight * product(term.matrix, v)
        return total
