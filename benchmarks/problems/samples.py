"""Batches in which every sample has its own constraint, with planted answers and gradients."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space


class Samples(NamedTuple):
    """Project each x0 onto −1 ≤ x ≤ 1 with Mx ≤ v if `linear`, and else with ‖Mx − v‖ ≤ 1."""

    x0: np.ndarray
    matrix: np.ndarray  # an ellipsoid's is upper triangular, as a cone solver likes it
    vector: np.ndarray
    linear: bool
    x: np.ndarray
    slope: np.ndarray  # the loss is the sum of slope · x
    gradient: np.ndarray  # of the loss, with respect to x0


def planted_samples(count: int, n: int, rows: int | None, seed: int) -> Samples:
    """With so many linear rows, or else an ellipsoid. A quarter of the bounds are tight."""
    rng = np.random.default_rng(seed)
    *columns, slope, gradient = zip(*(_sample(n, rows, rng) for _ in range(count)), strict=True)
    x0, matrix, vector, x = map(np.array, columns)
    return Samples(x0, matrix, vector, rows is not None, x, np.array(slope), np.array(gradient))


def _sample(n: int, rows: int | None, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    x, held = rng.uniform(-0.9, 0.9, n), rng.permutation(n)[: n // 4]
    x[held] = np.sign(x[held])
    bounds, hessian = np.eye(n)[held] * x, np.eye(n)
    if rows is not None:
        matrix = rng.normal(size=(rows, n)) / n**0.5
        tight = rng.permutation(rows) < rng.integers(1, min(rows, n) // 2 + 1)
        vector, normals = matrix @ x + ~tight * rng.uniform(0.05, 1, rows), matrix[tight]
        weights = rng.uniform(0.2, 1, len(normals))
    else:
        factor = rng.normal(size=(2 * n, n)) / (2 * n) ** 0.5
        matrix, residual = np.linalg.qr(factor, mode="r"), rng.normal(size=n)
        residual /= np.linalg.norm(residual)
        vector, normals = matrix @ x - residual, (residual @ matrix)[None]
        weights = rng.uniform(0.5, 2, 1)
        hessian += weights * matrix.T @ matrix
    x0 = x + weights @ normals + rng.uniform(0.2, 1, len(held)) @ bounds
    slope, face = rng.normal(size=n), null_space(np.vstack([normals, bounds]))
    gradient = face @ np.linalg.solve(face.T @ hessian @ face, slope @ face)
    return x0, matrix, vector, x, slope, gradient
