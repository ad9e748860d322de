"""Projections onto cones, divergence balls and preimages, judged by their squared distance."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse, special

import nearpoint as npt

FRICTION, FEET = 0.6, 4


@dataclass
class Projection:
    x0: np.ndarray
    constraints: Callable[[], list[Any]]  # new ones, for nearpoint
    model: Callable[[Any, Any], list[Any]] | None  # those of CVXPY, on its flat variable
    violation: Callable[[np.ndarray], float]  # the worst relative one, at a flat point
    objective: float = np.nan  # ‖x* − x0‖²

    def error(self, x: np.ndarray) -> float:
        """The relative error of ‖x − x0‖², or the violation if that is more."""
        gap = np.sum((x.ravel() - self.x0.ravel()) ** 2) / self.objective - 1
        return max(abs(gap), self.violation(x.ravel()))


def friction_cones(lifted: int, x0: np.ndarray) -> Projection:
    """The forces on four feet carry a unit weight and a push. Lifted feet carry nothing."""
    feet = [np.eye(3, 3 * FEET, 3 * foot) for foot in range(FEET)]
    total, load = sum(feet), np.array([0.2, -0.1, 1.0])
    most = np.full(3 * FEET, np.inf)
    most[2 : 3 * lifted : 3] = 0

    def constraints() -> list[Any]:
        cones = [npt.Preimage(foot, npt.SecondOrderCone(FRICTION)) for foot in feet]
        balance = npt.Linear(total, lower=load, upper=load)
        return [*cones, balance, npt.Box(upper=most)] if lifted else [*cones, balance]

    def model(cp: Any, x: Any) -> list[Any]:
        cones = [cp.SOC(FRICTION * x[k + 2], x[k : k + 2]) for k in range(0, 3 * FEET, 3)]
        return [*cones, total @ x == load, *([x[2 : 3 * lifted : 3] <= 0] if lifted else [])]

    def violation(x: np.ndarray) -> float:
        slips = np.hypot(x[::3], x[1::3]) - FRICTION * x[2::3]
        return max(slips.max(), np.abs(total @ x - load).max(), (x - most).max())

    return Projection(x0, constraints, model, violation)


def correlation(n: int) -> Projection:
    """A matrix with a unit diagonal, whose nearest correlation matrix has the rank n/4."""
    rng = np.random.default_rng(0)
    factor = rng.normal(size=(n, max(n // 4, 2)))
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    null = linalg.null_space(factor.T)
    normal = -(null * rng.uniform(0, 4, null.shape[1])) @ null.T
    np.fill_diagonal(normal, 0)
    x0 = factor @ factor.T + normal
    lower, upper = (np.where(np.eye(n), 1.0, far) for far in (-np.inf, np.inf))

    def violation(x: np.ndarray) -> float:
        matrix = x.reshape(n, n)
        return max(np.abs(matrix.diagonal() - 1).max(), -np.linalg.eigvalsh(matrix)[0])

    def constraints() -> list[Any]:
        return [npt.Semidefinite(), npt.Box(lower, upper)]

    return Projection((x0 + x0.T) / 2, constraints, None, violation, np.sum(normal**2))


def divergence(n: int) -> Projection:
    """The probability vectors within some relative entropy of a reference."""
    rng = np.random.default_rng(0)
    reference = rng.dirichlet(np.full(n, 5.0))
    x = reference * np.exp(0.5 * rng.normal(size=n))
    x /= x.sum()
    bound, normal = special.rel_entr(x, reference).sum(), np.log(x / reference) / n
    normal -= normal.mean()

    def model(cp: Any, x: Any) -> list[Any]:
        return [cp.sum(cp.rel_entr(n * x, n * reference)) <= n * bound, cp.sum(x) == 1]

    def violation(x: np.ndarray) -> float:
        excess = special.rel_entr(x.clip(0), reference).sum() / bound - 1
        return max(excess, abs(x.sum() - 1), -n * x.min())

    def constraints() -> list[Any]:
        return [npt.RelativeEntropy(reference, bound=bound), npt.Simplex()]

    return Projection(x + normal, constraints, model, violation, normal @ normal)


def total_variation(side: int) -> Projection:
    """A noisy image whose answer, within [0, 1] and a limit on its variation, is a few discs."""
    rng = np.random.default_rng(0)
    rows, columns = np.mgrid[:side, :side] / side
    image = np.full((side, side), 0.3)
    for level in (1.0, 0.0, 0.8, 0.55, 0.1, 1.0, 0.7, 0.4):
        row, column, radius = *rng.uniform(0.1, 0.9, 2), rng.uniform(0.08, 0.25)
        image[np.hypot(rows - row, columns - column) < radius] = level
    step, same = (
        sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side)),
        sparse.eye_array(side),
    )
    D = sparse.vstack([sparse.kron(step, same), sparse.kron(same, step)], format="csr")
    x = image.ravel()
    jumps = D @ x
    limit = np.abs(jumps).sum()
    normal = 0.1 * D.T @ np.where(jumps, np.sign(jumps), rng.uniform(-1, 1, jumps.size))
    normal += rng.uniform(0, 0.05, x.size) * (1.0 * (x == 1) - (x == 0))
    return Projection(
        (x + normal).reshape(side, side),
        lambda: [npt.Preimage(D, npt.Ball(1, radius=limit)), npt.Box(0, 1)],
        lambda cp, x: [cp.norm1(D @ x) <= limit, x >= 0, x <= 1],
        lambda x: max(np.abs(D @ x).sum() / limit - 1, -x.min(), x.max() - 1),
        normal @ normal,
    )
