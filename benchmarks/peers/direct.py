"""Solvers of quadratic and cone programs, called directly. See `Direct` for their interface."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from benchmarks.peers import conic
from benchmarks.problems.real import Portfolio, QuadraticProgram

Solve = Callable[..., np.ndarray]
DAQP_INFINITY, DAQP_EQUALITY = 1e30, 5


def daqp(program: QuadraticProgram, tol: float, keep: bool = False) -> Solve:
    """Bounds cost it no rows. A kept model starts from its last active set."""
    import daqp

    P, A, lower, upper = _dense(program.P), _dense(program.A), program.lower, program.upper
    if np.isfinite([program.least, program.most]).any():
        lower, upper = np.r_[program.least, lower], np.r_[program.most, upper]
    lower, upper = lower.clip(-DAQP_INFINITY), upper.clip(max=DAQP_INFINITY)
    sense = (DAQP_EQUALITY * (lower == upper)).astype(np.intc)
    if not keep:
        return lambda q=program.q: daqp.solve(P, q, A, upper, lower, sense, primal_tol=tol)[0]
    model = daqp.Model()
    model.setup(P, program.q, A, upper, lower, sense)
    model.settings = {"primal_tol": tol}

    def solve(q: np.ndarray) -> np.ndarray:
        model.update(f=q)
        return model.solve()[0]

    return solve


def quadprog(program: QuadraticProgram, tol: float, keep: bool = False) -> Solve:
    """It has no tolerance. What it keeps is the inverse of P's Cholesky factor."""
    from quadprog import solve_qp

    A, lower, upper = program.all_rows()
    A, equal = A.toarray(), lower == upper
    used = A.any(axis=1)  # it cannot normalise a row of zeros
    below, above = (np.isfinite(side) & ~equal & used for side in (lower, upper))
    C = np.vstack([A[equal], A[below], -A[above]]).T
    b, count, P = np.r_[lower[equal], lower[below], -upper[above]], equal.sum(), _dense(program.P)
    if keep:
        P = linalg.inv(linalg.cholesky(P))
    return lambda q=program.q: solve_qp(P, -q, C, b, count, keep)[0]


def piqp(program: QuadraticProgram, tol: float, keep: bool = False) -> Solve:
    """Its dense or its sparse solver, as the data are."""
    import piqp

    is_sparse = sparse.issparse(program.A)
    kind = piqp.SparseSolver if is_sparse else piqp.DenseSolver
    convert = sparse.csc_matrix if is_sparse else np.asfortranarray
    equal = program.lower == program.upper
    P, A, G = convert(program.P), convert(program.A[equal]), convert(program.A[~equal])
    limits = program.lower[~equal], program.upper[~equal], program.least, program.most
    b = program.upper[equal]

    def new(q: np.ndarray) -> Any:
        solver = kind()
        settings = solver.settings
        settings.eps_abs = settings.eps_rel = tol
        settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = tol
        solver.setup(P, q, A, b, G, *limits)
        return solver

    kept = new(program.q) if keep else None

    def solve(q: np.ndarray = program.q) -> np.ndarray:
        solver = kept or new(q)
        if keep:
            solver.update(c=q)
        solver.solve()
        return solver.result.x.copy()

    return solve


class Standard(NamedTuple):
    """Minimise ½zᵀPz + cᵀz with b − Az in a product of cones, as CVXPY compiles a problem."""

    P: Any  # its upper triangle
    c: np.ndarray
    A: Any
    b: np.ndarray
    cones: Any
    x: slice  # of z
    weight: float  # of the problem's objective in this one

    @classmethod
    def of(cls, problem: Any) -> "Standard":
        x, program = conic.model(problem)
        data = program.get_problem_data("CLARABEL")[0]
        start = data["param_prob"].var_id_to_col[x.id]
        P, A = sparse.csc_matrix(sparse.triu(data["P"])), sparse.csc_matrix(data["A"])
        weight = 1.0 if isinstance(problem, QuadraticProgram) else P[start, start]
        return cls(P, data["c"], A, data["b"], data["dims"], slice(start, start + x.size), weight)

    def linear(self, q: np.ndarray | None) -> np.ndarray:
        if q is None:
            return self.c
        c = self.c.copy()
        c[self.x] = self.weight * q
        return c


def clarabel(problem: Any, tol: float, keep: bool = False) -> Solve:
    import clarabel

    form, settings = Standard.of(problem), clarabel.DefaultSettings()
    settings.verbose = settings.presolve_enable = settings.chordal_decomposition_enable = False
    settings.tol_gap_abs = settings.tol_gap_rel = tol
    settings.tol_feas = max(tol, 1e-10)
    if isinstance(problem, Portfolio):
        settings.direct_solve_method = "qdldl"  # twice as fast as its own choice
    cones = [
        clarabel.ZeroConeT(form.cones.zero),
        clarabel.NonnegativeConeT(form.cones.nonneg),
        *map(clarabel.SecondOrderConeT, form.cones.soc),
        *[clarabel.ExponentialConeT()] * form.cones.exp,
    ]

    def new(q: np.ndarray | None) -> Any:
        return clarabel.DefaultSolver(form.P, form.linear(q), form.A, form.b, cones, settings)

    kept = new(None) if keep else None

    def solve(q: np.ndarray | None = None) -> np.ndarray:
        if keep:
            kept.update(q=form.linear(q))
        return np.array((kept or new(q)).solve().x[form.x])

    return solve


def qoco(problem: Any, tol: float, keep: bool = False) -> Solve:
    """Its compiled class is called, since the Python wrapper converts every matrix again."""
    import qoco

    form, wrapper = Standard.of(problem), qoco.QOCO()
    p, cones = form.cones.zero, form.cones
    A, b = (form.A[:p], form.b[:p]) if p else (None, None)
    sizes = form.c.size, form.b.size - p, p
    data = form.P, form.c, A, b, form.A[p:], form.b[p:], cones.nonneg, len(cones.soc), cones.soc
    wrapper.setup(*sizes, *data, abstol=tol, reltol=tol, verbose=0)
    rest = [getattr(wrapper, name) for name in ("A", "b", "G", "h", "l", "nsoc", "q", "settings")]

    def solve(q: np.ndarray | None = None) -> np.ndarray:
        if keep:
            solver = wrapper._solver
            solver.update_vector_data(form.linear(q), None, None)
        else:
            solver = wrapper.ext.QOCOSolver(*sizes, wrapper.P, form.linear(q), *rest)
        solver.solve()
        return np.array(solver.solution.x[form.x])

    return solve


def _dense(matrix: Any) -> np.ndarray:
    return matrix.toarray() if sparse.issparse(matrix) else matrix
