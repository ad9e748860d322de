"""Constraints h(x) ≤ 0 as plain NumPy, so that answers and peers owe nothing to nearpoint.

Each term gives `evaluate(x)`, the pair h(x) and ∇h(x), and `constraint()`, its nearpoint twin.
"""

from collections.abc import Callable
from dataclasses import dataclass
from operator import matmul
from typing import Any

import numpy as np
from scipy import special

import nearpoint as npt


@dataclass
class Factored:
    """FFᵀ + diag(d)."""

    factor: np.ndarray
    diagonal: np.ndarray

    def __matmul__(self, v: np.ndarray) -> np.ndarray:
        return self.factor @ (self.factor.T @ v) + self.diagonal * v


@dataclass
class Quadric:
    """(x − center)ᵀA(x − center) + linearᵀx − bound. It has a centre or a linear part."""

    matrix: Any
    center: Any = 0.0
    bound: float = 0.0
    linear: np.ndarray | None = None

    @property
    def radius(self) -> float:
        return float(np.sqrt(self.bound))

    def evaluate(self, x: np.ndarray, multiply: Any = matmul) -> tuple[float, np.ndarray]:
        offset = x - self.center
        product = multiply(self.matrix, offset)
        if self.linear is None:
            return offset @ product - self.bound, 2 * product
        return offset @ product + self.linear @ x - self.bound, 2 * product + self.linear

    def constraint(self) -> Any:
        matrix = self.matrix
        if isinstance(matrix, Factored):
            matrix = npt.LowRank(matrix.factor, diagonal=matrix.diagonal)
        if self.linear is None:
            return npt.Ellipsoid(matrix, center=self.center, radius=self.radius)
        return npt.Quadratic(matrix, self.linear, bound=self.bound)


@dataclass
class SoftMaximum:
    """log Σ exp(Mx + shift) − bound."""

    matrix: Any
    shift: np.ndarray
    bound: float = 0.0

    def evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        scores = self.matrix @ x + self.shift
        total = special.logsumexp(scores)
        return total - self.bound, self.matrix.T @ np.exp(scores - total)

    def constraint(self) -> Any:
        return npt.LogSumExp(self.matrix, self.shift, bound=self.bound)


@dataclass
class Logistic:
    """The mean of log(1 + exp(−yᵢ Xᵢx)), less the bound."""

    matrix: Any
    signs: np.ndarray
    bound: float = 0.0

    def evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        margins = self.signs * (self.matrix @ x)
        slopes = -self.signs * special.expit(-margins) / margins.size
        return np.logaddexp(0, -margins).mean() - self.bound, self.matrix.T @ slopes

    def constraint(self) -> Any:
        return npt.LogisticLoss(self.matrix, self.signs, bound=self.bound)


@dataclass
class Separable:
    """Σ value(xᵢ) − bound. `value` takes the library to compute with, and then x."""

    value: Callable[[Any, Any], Any]
    slope: Callable[[np.ndarray], np.ndarray]
    bound: float = 0.0

    @np.errstate(all="ignore")  # outside its domain it is NaN
    def evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        return self.value(np, x).sum() - self.bound, self.slope(x)

    def constraint(self) -> Any:
        return npt.Smooth(self.evaluate, True)


@dataclass
class Huber:
    """Σ wⱼ √(1 + ((xⱼ − centerⱼ)/width)²) − bound, whose gradient costs O(n)."""

    weights: np.ndarray
    center: np.ndarray
    width: float
    bound: float = 0.0

    def evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        offset = (x - self.center) / self.width
        root = np.sqrt(1 + offset * offset)
        offset *= self.weights
        offset /= root
        offset /= self.width
        return self.weights @ root - self.bound, offset

    def constraint(self) -> Any:
        return npt.Smooth(self.evaluate, True)
