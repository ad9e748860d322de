"""Problems from public data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import io, sparse

import nearpoint as npt
from benchmarks.problems import data

MAROS_MESZAROS = (
    *("DUAL1", "DUAL2", "DUAL3", "DUAL4", "DUALC1", "DUALC5", "HS21", "HS35", "HS35MOD", "HS76"),
    *("HS118", "HS268", "QPTEST", "HUESTIS", "HUES-MOD", "KSIP", "BOYD1"),
)
MANY_ROWS = ("AUG2DC", "AUG3DCQP", "CONT-050", "LASER", "MOSARQP2", "QPCBLEND", "QPCBOEI1", "YAO")
ROBOTS = {"LIPMWALK": "a walking robot", "WHLIPBAL": "a wheeled robot"}
# The stored HUESTIS is solved 6.5e-6 below the published figure, and HUES-MOD is a scaled copy.
CORRECTED_OPTIMA = {"HUESTIS": 3.48244638733e11, "HUES-MOD": 3.48244638733e7}
INFINITE = 1e20  # how the files write a missing bound
HELD = 20  # stocks in the portfolio that is projected


@dataclass
class QuadraticProgram:
    """Minimise ½xᵀPx + qᵀx + constant with lower ≤ Ax ≤ upper and least ≤ x ≤ most."""

    P: Any
    q: np.ndarray
    constant: float
    A: Any
    lower: np.ndarray
    upper: np.ndarray
    least: np.ndarray
    most: np.ndarray
    optimum: float = np.nan  # published, with the constant

    def objective(self) -> Any:
        return npt.QuadraticObjective(self.P, self.q)

    def constraints(self) -> list[Any]:
        rows = npt.Linear(self.A, lower=self.lower, upper=self.upper)
        bounded = np.isfinite(self.least).any() or np.isfinite(self.most).any()
        return [rows, npt.Box(self.least, self.most)] if bounded else [rows]

    def value(self, x: np.ndarray) -> float:
        return float(x @ (self.P @ x) / 2 + self.q @ x + self.constant)

    def all_rows(self) -> tuple[Any, np.ndarray, np.ndarray]:
        """The general rows and the bounds together, with their lower and upper limits."""
        A = sparse.vstack([sparse.csr_array(self.A), sparse.eye_array(self.q.size)], format="csr")
        return A, np.r_[self.lower, self.least], np.r_[self.upper, self.most]

    def error(self, x: np.ndarray) -> float:
        """The relative error of the objective, or the worst relative violation if that is more."""
        A, lower, upper = self.all_rows()
        levels, sizes = A @ x, abs(A) @ np.maximum(np.abs(x), np.abs(x).mean())
        violation = np.max(np.maximum(lower - levels, levels - upper) / np.where(sizes, sizes, 1))
        scale = max(abs(self.optimum), abs(self.optimum - self.constant))
        return max(abs(self.value(x) - self.optimum) / scale, violation)


def maros_meszaros(name: str) -> QuadraticProgram:
    """One of `MAROS_MESZAROS` or `MANY_ROWS`, with its bounds split from its general rows."""
    file = io.loadmat(data.path(f"maros_meszaros/{name}.mat"), spmatrix=False)
    P, A = (sparse.csr_array(file[key], dtype=float) for key in "PA")
    q, constant, lower, upper = (file[key].astype(float).ravel() for key in "qrlu")
    lower[lower <= -INFINITE], upper[upper >= INFINITE] = -np.inf, np.inf
    readme = data.path("maros_meszaros/00README.QP").read_text(encoding="latin-1").splitlines()
    published = next(line.split()[-1] for line in readme if line.startswith(f"{name.lower()} "))
    optimum = CORRECTED_OPTIMA.get(name, float(published))
    k = A.shape[0] - q.size
    return QuadraticProgram(
        P, q, float(constant[0]), A[:k], lower[:k], upper[:k], lower[k:], upper[k:], optimum
    )


def controller(robot: str, step: int) -> QuadraticProgram:
    """One of the 30 steps of model predictive control for one of `ROBOTS`. Its data are dense."""
    with np.load(data.path(f"mpc/{robot}{step}.npz")) as file:
        P, q, G, h = (np.ascontiguousarray(file[key], dtype=float) for key in "PqGh")
    free = np.full(q.size, np.inf)
    return QuadraticProgram(P, q, 0.0, G, np.full(h.size, -np.inf), h, -free, free)


@dataclass
class Portfolio:
    """Project x0 onto ‖S(x − benchmark)‖ ≤ tracking, ‖Sx‖ ≤ risk and Σx = 1, perhaps x ≥ 0."""

    x0: np.ndarray
    returns: np.ndarray  # S, whose Gram matrix is the covariance
    benchmark: np.ndarray
    tracking: float
    risk: float | None = None
    long_only: bool = False
    objective: float | None = None

    def constraints(self) -> list[Any]:
        S = self.returns
        limits = [npt.LeastSquares(S, S @ self.benchmark, radius=self.tracking)]
        if self.risk is not None:
            limits.append(npt.LeastSquares(S, radius=self.risk))
        if self.long_only:
            return [*limits, npt.Simplex()]
        return [*limits, npt.Linear(np.ones((1, self.x0.size)), lower=1, upper=1)]

    def error(self, x: np.ndarray) -> float:
        """The relative error of ‖x − x0‖², or the worst relative violation if that is more."""
        return max(
            abs(np.sum((x - self.x0) ** 2) / self.objective - 1),
            np.linalg.norm(self.returns @ (x - self.benchmark)) / self.tracking - 1,
            np.linalg.norm(self.returns @ x) / (self.risk or np.inf) - 1,
            abs(x.sum() - 1),
            -x.min() if self.long_only else 0,
        )


def tracking_error(number: int = 6) -> Portfolio:
    """The best stocks of an indtrack file, held to a tracking-error limit and a budget."""
    returns = data.stock_returns(number)
    weeks, n = returns.shape
    means = returns.mean(axis=0)
    x0 = np.zeros(n)
    x0[np.argsort(means)[-HELD:]] = 1 / HELD
    return Portfolio(x0, (returns - means) / np.sqrt(weeks), np.full(n, 1 / n), 0.004)


def real_portfolio() -> Portfolio:
    """457 stocks, two risk limits and the simplex."""
    problem = tracking_error(6)
    problem.risk, problem.long_only, problem.objective = 0.024, True, 0.0268611606
    return problem
