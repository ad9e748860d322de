"""What a specialist writes without a solver, in at most a page of NumPy or SciPy each."""

import numpy as np
from scipy import linalg
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator, cg

from benchmarks.peers.products import Counted
from benchmarks.problems import Problem
from benchmarks.problems.terms import Quadric
from benchmarks.records import Answer

TOL = 1e-8
MOST_ITERATIONS = 100_000
RELAXATION = 1.6  # ADMM's usual over-relaxation
IMBALANCE = 3.0  # of ADMM's two residuals, at which its penalty is changed
BALANCE_EVERY = 5
ROOT_TOL, ROOT_STEPS = 1e-12, 100


def dual(problem: Problem) -> Answer:
    """L-BFGS-B on the multipliers, with x(λ) from `cg` started at the last x."""
    counted, x0 = Counted(problem), problem.x0
    x = x0
    values, gradients = counted.evaluate(x0)
    if values.max() <= 0:
        return Answer(x0, counted.passes)
    # A unit of each multiplier is what would meet that constraint alone, were it linear.
    lengths = np.linalg.norm(gradients, axis=1)
    reach = np.max(values / lengths)
    units = 2 * reach / lengths

    def negative_dual(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal x
        weights = scaled * units
        hessian = LinearOperator(
            (x.size,) * 2, lambda v: v + counted.curvature(weights, v), dtype=float
        )
        residual = x0 - x - weights @ counted.evaluate(x)[1] / 2
        x = x + cg(hessian, residual, rtol=0, atol=TOL * reach / 2)[0]
        values = counted.evaluate(x)[0]
        return -((x - x0) @ (x - x0) + weights @ values) / reach**2, -values * units / reach**2

    start, bounds = np.zeros(units.size), [(0, None)] * units.size
    options = {"ftol": 1e-16, "gtol": TOL, "maxcor": max(10, units.size)}
    minimize(negative_dual, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return Answer(x, counted.passes)


def admm(problem: Problem) -> Answer:
    """Consensus ADMM with one eigendecomposition for each constraint, and a balanced penalty."""
    x0, m = problem.x0, len(problem.terms)
    projections = [_EigenProjection(term) for term in problem.terms]
    x, duals, penalty = x0, np.zeros((m, x0.size)), 1.0
    for step in range(1, MOST_ITERATIONS):
        copies = np.array([project(x - u) for project, u in zip(projections, duals, strict=True)])
        relaxed = RELAXATION * copies + (1 - RELAXATION) * x
        last, x = x, (x0 + penalty * (relaxed + duals).sum(axis=0)) / (1 + m * penalty)
        duals += relaxed - x
        apart, moved = np.linalg.norm(copies - x), penalty * m**0.5 * np.linalg.norm(x - last)
        if max(apart, moved) <= TOL * np.linalg.norm(x - x0):
            break
        # The residuals are compared relative to the sizes of x and of the multipliers.
        apart *= penalty * np.linalg.norm(duals) / np.linalg.norm(copies)
        if step % BALANCE_EVERY == 0 and max(apart, moved) > IMBALANCE * min(apart, moved):
            factor = 2.0 if apart > moved else 0.5
            penalty *= factor
            duals /= factor
    return Answer(x, 2 * step)  # each step multiplies by every eigenbasis twice


class _EigenProjection:
    """The projection onto one quadratic constraint, by Newton's method on its multiplier."""

    def __init__(self, term: Quadric) -> None:
        self.term, self.multiplier = term, 0.0
        matrix = term.matrix if isinstance(term.matrix, np.ndarray) else term.matrix.toarray()
        values, self.basis = linalg.eigh(matrix, driver="evd", check_finite=False)
        self.values = np.maximum(values, 0)
        self.linear = 0 * values if term.linear is None else term.linear @ self.basis

    def __call__(self, point: np.ndarray) -> np.ndarray:
        values, linear, bound = self.values, self.linear, self.term.bound
        y = (point - self.term.center) @ self.basis
        if y @ (values * y + linear) <= bound:
            return point
        for _ in range(ROOT_STEPS):
            damping = 1 + self.multiplier * values
            z = (y - self.multiplier / 2 * linear) / damping
            excess, gradient = z @ (values * z + linear) - bound, 2 * values * z + linear
            if abs(excess) <= ROOT_TOL * bound:
                break
            step = 2 * excess / (gradient @ (gradient / damping))
            self.multiplier = max(self.multiplier + step, self.multiplier / 10)
        return self.term.center + self.basis @ z


def ball(x0: np.ndarray) -> np.ndarray:
    """Onto the unit ball: one point, or each row."""
    if x0.ndim == 1:
        return x0 / max(np.linalg.norm(x0), 1.0)
    return x0 / np.maximum(np.linalg.norm(x0, axis=1, keepdims=True), 1.0)


def simplex(x0: np.ndarray) -> np.ndarray:
    """Onto the unit simplex, by sorting: one point, or each row."""
    sums = np.cumsum(np.sort(x0)[..., ::-1], axis=-1) - 1
    threshold = (sums / np.arange(1, x0.shape[-1] + 1)).max(axis=-1, keepdims=True)
    return np.maximum(x0 - threshold, 0)


def higham(x0: np.ndarray, tol: float) -> np.ndarray:
    """The nearest correlation matrix, by alternating projections with Dykstra's correction."""
    x, correction = x0, np.zeros_like(x0)
    for _ in range(MOST_ITERATIONS):
        shifted = x - correction
        values, vectors = linalg.eigh(shifted, driver="evd", check_finite=False)
        root = vectors[:, values > 0] * np.sqrt(values[values > 0])
        x = root @ root.T
        correction = x - shifted
        if np.abs(x.diagonal() - 1).max() <= tol:
            break
        np.fill_diagonal(x, 1)
    return x
