"""SciPy's general solvers, given every derivative that they can use."""

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize
from scipy.sparse.linalg import LinearOperator

from benchmarks.peers.products import Counted
from benchmarks.problems import Problem
from benchmarks.records import Answer

MOST_ITERATIONS = 2000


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
        x0,
        jac=lambda x: x - x0,
        method="SLSQP",
        constraints=constraint,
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
