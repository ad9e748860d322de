"""SciPy's general solvers and IPOPT, given every derivative that they can use."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import NonlinearConstraint, minimize
from scipy.sparse.linalg import LinearOperator

from benchmarks.peers.products import Counted
from benchmarks.problems import Problem
from benchmarks.problems.terms import Huber, Logistic, Quadric, SoftMaximum
from benchmarks.records import Answer

MOST_ITERATIONS = 2000
INSIDE = 0.01  # SLSQP starts this far within the bounds, where a logarithm is finite


def slsqp(problem: Problem) -> Answer:
    """The objective is halved, so that SLSQP's first model, the identity, is its Hessian."""
    counted, x0 = Counted(problem), problem.x0
    constraint = {
        "type": "ineq",
        "fun": lambda x: -counted.evaluate(x)[0],
        "jac": lambda x: -counted.evaluate(x)[1],
    }
    result = minimize(
        lambda x: (x - x0) @ (x - x0) / 2,
        x0.clip(problem.box[0] + INSIDE, problem.box[1] - INSIDE) if problem.box else x0,
        jac=lambda x: x - x0,
        method="SLSQP",
        constraints=constraint,
        bounds=problem.box and [problem.box] * x0.size,
        options={"ftol": 1e-15 * (x0 @ x0), "maxiter": MOST_ITERATIONS},
    )
    return Answer(result.x, counted.passes)


def trust_constr(problem: Problem) -> Answer:
    """With Hessian products, for quadratic constraints."""
    counted, x0 = Counted(problem), problem.x0

    def hessian(x: np.ndarray, weights: np.ndarray) -> LinearOperator:
        shape = (x.size, x.size)
        return LinearOperator(shape, lambda v: 2 * counted.curvature(weights, v), dtype=float)

    constraint = NonlinearConstraint(
        lambda x: counted.evaluate(x)[0], -np.inf, 0, lambda x: counted.evaluate(x)[1], hessian
    )
    # Its test of `gtol` ignores the barrier, so the barrier starts as low as it has to end.
    barrier = 1e-9 * (x0 @ x0)
    options = {"initial_barrier_parameter": barrier, "initial_barrier_tolerance": barrier}
    result = minimize(
        lambda x: (x - x0) @ (x - x0) / 2,
        x0,
        jac=lambda x: x - x0,
        hessp=lambda x, v: v,
        method="trust-constr",
        constraints=constraint,
        options={
            "gtol": 1e-8 * np.abs(x0).max(),
            "xtol": 1e-12,
            "maxiter": MOST_ITERATIONS,
            **options,
        },
    )
    return Answer(result.x, counted.passes)


def ipopt(problem: Problem, tol: float, keep: bool = True) -> Callable[..., np.ndarray]:
    """Through CasADi, with exact Hessians. Building the solver and its derivatives is not timed.

    It starts at the origin, since from a far x0 it often diverges.
    """
    import casadi

    x, q = (casadi.MX.sym(name, problem.x0.size) for name in "xq")
    limits = [(_expression(casadi, t, x) - t.bound) / (abs(t.bound) or 1) for t in problem.terms]
    objective = (casadi.sumsqr(x) / 2 + casadi.dot(q, x)) / problem.objective
    options = {"print_level": 0, "sb": "yes", "tol": tol, "mu_strategy": "adaptive"}
    options |= {"bound_relax_factor": 0, "mu_min": tol / 100, "acceptable_iter": 0, "max_iter": 200}
    solver = casadi.nlpsol(
        "projection",
        "ipopt",
        {"x": x, "p": q, "f": objective, "g": casadi.vertcat(*limits)},
        {"ipopt": options, "print_time": False, "show_eval_warnings": False},
    )
    lower, upper = problem.box or (-np.inf, np.inf)

    def solve(q: np.ndarray = -problem.x0) -> np.ndarray:
        return solver(x0=0, p=q, ubg=0, lbx=lower, ubx=upper)["x"].full().ravel()

    return solve


def _expression(casadi: Any, term: Any, x: Any) -> Any:
    match term:
        case Quadric(matrix, center, _, linear):
            matrix = casadi.DM(sparse.csc_matrix(matrix) if sparse.issparse(matrix) else matrix)
            value = casadi.bilin(matrix, x - center, x - center)
            return value if linear is None else value + casadi.dot(linear, x)
        case SoftMaximum(matrix, shift):
            scores = casadi.DM(matrix) @ x + shift
            largest = casadi.mmax(scores)
            return largest + casadi.log(casadi.sum1(casadi.exp(scores - largest)))
        case Logistic(matrix, signs):
            margins = casadi.DM(signs[:, None] * matrix) @ x
            losses = casadi.fmax(-margins, 0) + casadi.log1p(casadi.exp(-casadi.fabs(margins)))
            return casadi.sum1(losses) / signs.size
        case Huber(weights, center, width):
            return casadi.dot(weights, casadi.sqrt(1 + ((x - center) / width) ** 2))
    return casadi.sum1(term.value(casadi, x))
