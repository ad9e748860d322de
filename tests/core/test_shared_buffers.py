"""Every public call reads an untidy sparse matrix rightly, and leaves its buffers as they were."""

import pickle

import numpy as np
import pytest
from scipy import optimize, sparse

import nearpoint as npt
from nearpoint import kernels

N = 12
rng = np.random.default_rng(0)
ROOT = rng.integers(-2, 3, (N, N)) * (rng.random((N, N)) < 0.3)
SQUARE = ROOT @ ROOT.T + np.eye(N, dtype=int)
WIDE = rng.integers(1, 4, (N, 300)) * (rng.random((N, 300)) < 0.03)
Y, CLASSES = 3 * rng.standard_normal(N), np.arange(N) % 2


def untidy(array, kind, dtype, index, repeated):
    """The matrix with each row's or column's entries in falling order, and perhaps each twice."""
    listed = sparse.coo_array(array.T if "csc" in kind else array)
    rows, columns, data = listed.row, listed.col, listed.data
    if repeated:
        rows, columns, data = np.tile(rows, 2), np.tile(columns, 2), np.r_[3 * data, -2 * data]
    order = np.lexsort((-columns, rows))
    rows, columns, data = rows[order].astype(index), columns[order].astype(index), data[order]
    if "coo" in kind:
        return getattr(sparse, kind)((data.astype(dtype), (rows, columns)), array.shape)
    starts = np.searchsorted(rows, np.arange(listed.shape[0] + 1)).astype(index)
    return getattr(sparse, kind)((data.astype(dtype), columns, starts), array.shape)


def buffers(matrix):
    parts = matrix.coords if matrix.format == "coo" else (matrix.indices, matrix.indptr)
    return pickle.dumps((matrix.data, *parts))


def nearest(constraint):
    return np.r_[npt.project(Y, constraint).x, npt.Projector(constraint).batch([Y, -Y]).x.ravel()]


def through_scipy(A):
    limits = [
        optimize.LinearConstraint(A, ub=1),
        optimize.NonlinearConstraint(lambda x: SQUARE @ x, -9, np.inf, lambda x: A),
    ]
    arguments = {"jac": lambda x: 2 * (x - Y), "constraints": limits, "method": npt.scipy.method}
    return optimize.minimize(lambda x: np.sum((x - Y) ** 2), np.zeros(N), **arguments).x


def through_cvxpy(A):
    cp = pytest.importorskip("cvxpy")
    npt.cvxpy.register()
    x, P = cp.Variable(N), cp.Constant(A)
    limits = [P @ x <= 1, cp.quad_form(x, P) <= 9, cp.norm(P @ x) <= 9]
    before = buffers(P.value) if sparse.issparse(A) else None  # CVXPY's own checks may write
    cp.Problem(cp.Minimize(cp.sum_squares(x - Y)), limits).solve(method="nearpoint")
    assert before is None or buffers(P.value) == before
    return x.value


def learned(X, **options):
    return kernels.KernelDiscriminant(**options).fit(X, CLASSES).decision_function(X)


KERNELS = [kernels.Laplacian(5), kernels.Gaussian(), kernels.Polynomial(), kernels.Linear()]
CALLS = {
    "Ellipsoid": lambda A: nearest(npt.Ellipsoid(A, check="full")),
    "Quadratic": lambda A: nearest(npt.Quadratic(A, Y, bound=1)),
    "LeastSquares": lambda A: nearest(npt.LeastSquares(A)),
    "Linear": lambda A: nearest([npt.Linear(A, upper=1), npt.Box(-2, 2)]),
    "LogSumExp": lambda A: nearest(npt.LogSumExp(A, bound=3)),
    "LogisticLoss": lambda A: nearest(npt.LogisticLoss(A, 2 * CLASSES - 1, bound=0.7)),
    "LowRank": lambda A: nearest(npt.Ellipsoid(npt.LowRank(A, 1.0))),
    "Induced": lambda A: nearest(npt.Ball(npt.norms.Induced(A))),
    "metric": lambda A: npt.project(Y, npt.Box(0, 1), metric=A).x,
    "minimize": lambda A: npt.minimize(npt.QuadraticObjective(A, Y), npt.Box(0, 1)).x,
    "scipy": through_scipy,
    "precomputed": lambda A: learned([A], kernels="precomputed"),
    "wide: kernels": lambda X: np.array([[k(X), k(X, X), k(WIDE, X)] for k in KERNELS]),
    "wide: learning": lambda X: learned(X, kernels=KERNELS),
}
FORMS = [
    ("csr_array", float, np.int64, False),
    ("csr_matrix", float, np.int32, True),
    ("csr_array", int, np.int64, True),
    ("csc_array", float, np.int64, True),
    ("coo_array", float, np.int64, True),
]


@pytest.mark.parametrize("call", CALLS)
def test_untidy_sparse_matrices(call):
    array = WIDE if call.startswith("wide") else SQUARE
    expected = CALLS[call](array.astype(float))
    for form in FORMS:
        matrix = untidy(array, *form)
        before = buffers(matrix)
        assert CALLS[call](matrix) == pytest.approx(expected, rel=1e-5, abs=1e-6), form
        assert buffers(matrix) == before, form


def test_untidy_sparse_matrices_through_cvxpy():
    expected = through_cvxpy(SQUARE)
    for form in FORMS:
        assert through_cvxpy(untidy(SQUARE, *form)) == pytest.approx(expected, abs=1e-6), form
