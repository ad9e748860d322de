"""CVXPY models, solved by Clarabel or SCS."""

from functools import singledispatch
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpstrf
from scipy.sparse.linalg import splu

from benchmarks.problems import Problem
from benchmarks.problems.cones import Projection
from benchmarks.problems.real import Portfolio, QuadraticProgram
from benchmarks.records import Answer

# Where x is judged. An interior point's error is about the root of the gap, so the gap is tiny.
FOR_POINT = {
    "CLARABEL": {"tol_gap_abs": 1e-13, "tol_gap_rel": 1e-13, "accept_unknown": True},
    "SCS": {"eps_abs": 1e-8, "eps_rel": 1e-8},
}
# Where the objective is judged, to six digits.
FOR_VALUE = {"CLARABEL": {}, "SCS": {"eps_abs": 1e-7, "eps_rel": 1e-7}}


def solve(problem: Any, solver: str, *, tight: bool = False) -> Answer:
    """Build the model and solve it."""
    x, program = model(problem)
    settings = FOR_POINT if tight or isinstance(problem, Problem) else FOR_VALUE
    options = settings[solver]
    if solver == "CLARABEL" and isinstance(problem, Portfolio):
        options = options | {"direct_solve_method": "qdldl"}  # twice as fast as its own choice
    program.solve(solver=solver, **options)
    if x.value is None:
        raise cp.SolverError(f"it reports “{program.status}”")
    return Answer(x.value)


@singledispatch
def model(problem: Problem) -> tuple[cp.Variable, cp.Problem]:
    """Each ellipsoid is a second-order cone of radius 1 on a triangular factor."""
    x = cp.Variable(problem.x0.size)
    constraints = []
    for term in problem.terms:
        factor = root(term.matrix) / term.radius
        if term.linear is None:
            center = np.broadcast_to(term.center, x.shape)
            constraints.append(cp.SOC(cp.Constant(1.0), factor @ x - factor @ center))
        else:
            constraints.append(cp.sum_squares(factor @ x) + term.linear / term.bound @ x <= 1)
    if problem.box:
        constraints += [x >= problem.box[0], x <= problem.box[1]]
    return x, cp.Problem(_distance(x, problem.x0), constraints)


@model.register
def _(problem: Projection) -> tuple[cp.Variable, cp.Problem]:
    x = cp.Variable(problem.x0.size)
    return x, cp.Problem(_distance(x, problem.x0.ravel()), problem.model(cp, x))


@model.register
def _(problem: Portfolio) -> tuple[cp.Variable, cp.Problem]:
    """Both limits share one variable for Sx, so that the solver sees the dense S once."""
    S = problem.returns
    x, weekly = cp.Variable(S.shape[1]), cp.Variable(S.shape[0])
    constraints = [
        weekly == (S / problem.tracking) @ x,
        cp.SOC(cp.Constant(1.0), weekly - S @ problem.benchmark / problem.tracking),
        cp.sum(x) == 1,
    ]
    if problem.risk is not None:
        constraints.append(cp.SOC(cp.Constant(problem.risk / problem.tracking), weekly))
    if problem.long_only:
        constraints.append(x >= 0)
    return x, cp.Problem(_distance(x, problem.x0), constraints)


@model.register
def _(problem: QuadraticProgram) -> tuple[cp.Variable, cp.Problem]:
    x = cp.Variable(problem.q.size)
    A, lower, upper = problem.all_rows()
    equal = lower == upper
    below, above = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
    constraints = [A[equal] @ x == upper[equal]] if equal.any() else []
    constraints += [A[below] @ x >= lower[below]] if below.any() else []
    constraints += [A[above] @ x <= upper[above]] if above.any() else []
    objective = cp.quad_form(x, problem.P, assume_PSD=True) / 2 + problem.q @ x
    return x, cp.Problem(cp.Minimize(objective), constraints)


def root(matrix: Any) -> Any:
    """A permuted triangular F with FᵀF = A, with no more rows than A's rank if A is dense."""
    if sparse.issparse(matrix):
        lu = factorise(matrix)
        return (sparse.diags_array(lu.U.diagonal() ** -0.5) @ lu.U).tocsc()[:, lu.perm_c]
    upper, pivots, rank, _ = dpstrf(matrix.T)
    return sparse.csc_array(np.triu(upper[:rank]))[:, np.argsort(pivots)]


def factorise(matrix: Any) -> Any:
    """SciPy's fastest factorisation of a sparse positive definite matrix."""
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)


def _distance(x: cp.Variable, x0: np.ndarray) -> cp.Minimize:
    """‖x − x0‖² without its constant, which spares the solver n variables, scaled to about 1."""
    return cp.Minimize((cp.sum_squares(x) - 2 * x0 @ x) / np.linalg.norm(x0))
