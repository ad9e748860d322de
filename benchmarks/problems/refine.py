"""Answers to quadratic problems that were not planted."""

from dataclasses import replace
from operator import matmul
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from benchmarks.problems.problem import Problem

INNER_TOL = 1e-4
SETTLED = 1e-7  # after a step this short, relatively, the error is about INNER_TOL times as much
MOST_STEPS = 20


def refined(problem: Problem, x: np.ndarray, multipliers: Any, multiply: Any = matmul) -> Problem:
    """The problem with its answer, by Newton's method on the optimality conditions from a guess.

    The conditions are evaluated here, so a wrong guess gives the right answer or an error.
    """
    multipliers = np.array(multipliers, float)
    active = multipliers > 0
    for _ in range(MOST_STEPS):
        values, gradients = problem.evaluate(x)
        residual = x - problem.x0 + multipliers @ gradients / 2
        step, change = newton_step(
            problem, multipliers, gradients[active], -residual, -values[active], multiply
        )
        x = x + step
        multipliers[active] += change
        objective = float(np.sum((x - problem.x0) ** 2))
        settled = np.linalg.norm(step) <= SETTLED * objective**0.5
        if settled and (multipliers >= 0).all() and (values[~active] <= 0).all():
            return replace(problem, x=x, multipliers=multipliers, objective=objective)
    raise RuntimeError("Newton's method found no optimum near the guess.")


def newton_step(
    problem: Problem,
    multipliers: np.ndarray,
    normals: np.ndarray,
    right: np.ndarray,
    levels: np.ndarray,
    multiply: Any = matmul,
    tol: float = INNER_TOL,
) -> tuple[np.ndarray, np.ndarray]:
    """Solve (I + ΣλᵢAᵢ)d + ½Jᵀμ = right and Jd = levels, where J has the normals as rows."""

    def hessian(v: np.ndarray) -> np.ndarray:
        pairs = zip(multipliers, problem.terms, strict=True)
        return v + sum(weight * multiply(term.matrix, v) for weight, term in pairs)

    operator = LinearOperator((right.size,) * 2, hessian, dtype=float)
    solved = np.array([cg(operator, column, rtol=tol)[0] for column in (right, *normals / 2)])
    change = np.linalg.solve(normals @ solved[1:].T, normals @ solved[0] - levels)
    return solved[0] - change @ solved[1:], change
