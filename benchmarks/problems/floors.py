"""The floor: what a standard method needs when it is told the optimal multipliers.

Both floors count passes from x0 until ‖x − x*‖ ≤ tol·‖x0 − x*‖. They are stopped by the known
answer, so they spend nothing on finding out that they are done.
"""

from collections.abc import Callable
from contextlib import suppress
from operator import matmul
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator, cg

from benchmarks.problems.problem import Problem

MOST_STEPS = 100_000


def cg_told(
    problem: Problem,
    steps: int,
    multiply: Callable[[Any, np.ndarray], np.ndarray] = matmul,
    callback: Callable[[np.ndarray], None] | None = None,
) -> np.ndarray:
    """x after so many steps of `cg` on (I + Σλᵢ*Aᵢ)(x − x0) = −½Σλᵢ*∇hᵢ(x0)."""
    active = [pair for pair in zip(problem.multipliers, problem.terms, strict=True) if pair[0] > 0]

    def hessian(v: np.ndarray) -> np.ndarray:
        return v + sum(weight * multiply(term.matrix, v) for weight, term in active)

    n = problem.x0.size
    right = np.zeros(n)
    for weight, term in active:
        right -= weight * multiply(term.matrix, problem.x0 - term.center)
        if term.linear is not None:
            right -= weight / 2 * term.linear
    operator = LinearOperator((n, n), hessian, dtype=float)
    return problem.x0 + cg(operator, right, rtol=0, maxiter=steps, callback=callback)[0]


def cg_floor(problem: Problem, tol: float = 1e-8, multiply: Callable = matmul) -> int:
    """The steps of SciPy's `cg`. The pass that forms the right-hand side is not counted."""
    steps = 0

    def watch(move: np.ndarray) -> None:
        nonlocal steps
        steps += 1
        if problem.error(problem.x0 + move) <= tol:
            raise StopIteration

    with suppress(StopIteration):
        cg_told(problem, MOST_STEPS, multiply, watch)
    return steps


def lbfgs_floor(problem: Problem, tol: float = 1e-8) -> int:
    """The gradient calls of SciPy's L-BFGS-B on the Lagrangian.

    Its line search compares values, which stop resolving at about half the digits. Near the answer
    it is therefore given ½∇L(x)ᵀ(x − x*), which equals L(x) − L(x*) to third order.
    """
    calls = 0
    weights = problem.multipliers
    optimum = np.sum((problem.x - problem.x0) ** 2)
    at_answer = 2 * (problem.x - problem.x0) + weights @ problem.evaluate(problem.x)[1]

    def lagrangian(x: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal calls
        calls += 1
        error = problem.error(x)
        if error <= tol:
            raise StopIteration
        values, gradients = problem.evaluate(x)
        gradient = 2 * (x - problem.x0) + weights @ gradients
        if error < 1e-5:
            return (gradient + at_answer) @ (x - problem.x) / 2, gradient
        return np.sum((x - problem.x0) ** 2) + weights @ values - optimum, gradient

    bounds = [problem.box] * problem.x0.size if problem.box else None
    options = {"ftol": 0, "gtol": 0, "maxiter": MOST_STEPS, "maxfun": MOST_STEPS}
    try:
        minimize(
            lagrangian, problem.x0, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
    except StopIteration:
        return calls
    raise RuntimeError(f"L-BFGS-B stopped short of {tol:g}, so this problem has no floor.")
