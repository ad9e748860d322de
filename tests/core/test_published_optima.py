"""Published optima, and real data against Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
from core_tools import assert_nearest
from scipy import sparse

import nearpoint as npt
from benchmarks import problems
from benchmarks.problems import data
from benchmarks.problems.real import MAROS_MESZAROS

# From Hock and Schittkowski (1981): P, q, the constraints, the answer and the value there.
HOCK_SCHITTKOWSKI = {
    "HS12": ([[1, -1], [-1, 2]], [-7, -7], [([4, 1], 0, 25)], [2, 3], -30),
    "HS22": ([2, 2], [-4, -2], [([0, 0], [1, 1], 2), ([1, 0], [0, -1], 0)], [1, 1], 1 - 5),
    "HS43": (
        [2, 2, 4, 2],
        [-5, -5, -21, 7],
        [
            ([1, 1, 1, 1], [1, -1, 1, -1], 8),
            ([1, 2, 1, 2], [-1, 0, 0, -1], 10),
            ([2, 1, 1, 0], [2, -1, 0, -1], 5),
        ],
        [0, 1, 2, -1],
        -44,
    ),
}


def clarabel(x0, constraints):
    x = cp.Variable(x0.size)
    problem = cp.Problem(cp.Minimize(cp.norm(x - x0)), constraints(x))
    problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9)
    assert problem.status == cp.OPTIMAL
    return x.value


def assert_agrees(result, x0, reference):
    """An interior-point method gets the distance to its tolerance, and x to the root of that."""
    distance = np.linalg.norm(reference - x0)
    assert np.sqrt(result.objective) == pytest.approx(distance, rel=1e-6)
    assert np.linalg.norm(result.x - reference) <= 1e-3 * distance


@pytest.mark.parametrize("name", HOCK_SCHITTKOWSKI)
def test_hock_schittkowski(name, either_way):
    P, q, quadratics, answer, optimum = HOCK_SCHITTKOWSKI[name]
    constraints = [npt.Quadratic(A, b, bound=bound) for A, b, bound in quadratics]
    result = npt.minimize(npt.QuadraticObjective(P, q), constraints)
    assert_nearest(result.x, answer, np.linalg.solve(np.diag(P) if np.ndim(P) == 1 else P, q) * -1)
    assert result.objective == pytest.approx(optimum, rel=1e-7)
    assert optimum - 1e-6 <= result.lower_bound <= optimum + 1e-12


@pytest.mark.parametrize("name", MAROS_MESZAROS)
def test_maros_meszaros(name):
    program = problems.maros_meszaros(name)
    x = npt.minimize(program.objective(), program.constraints()).x
    # The optimum of HS268 is zero, as a difference of terms of 1e4; the published figure is 6e-7.
    assert program.value(x) == pytest.approx(
        program.optimum, rel=1e-6, abs=1e-6 * (name == "HS268")
    )
    rows, terms = program.A @ x, abs(program.A) @ np.abs(x)
    assert np.all(np.maximum(rows - program.upper, program.lower - rows) <= 1e-7 * terms + 1e-12)
    assert np.all((program.least <= x) & (x <= program.most))


@pytest.mark.parametrize("number", range(1, 6))
def test_efficient_frontiers(number):
    means, covariance = data.portfolio(number)
    risk = npt.QuadraticObjective(2 * covariance, np.zeros(means.size))
    for level, variance in data.frontier(number)[[0, 1, 20, *range(200, 2000, 300), 1999]]:
        earning = npt.Linear(means[None], lower=level, upper=level)
        result = npt.minimize(risk, [earning, npt.Simplex()])
        assert result.objective == pytest.approx(variance, rel=1e-5), level


def test_the_real_portfolio():
    problem = problems.real_portfolio()
    result = npt.project(problem.x0, problem.constraints())
    assert result.objective == pytest.approx(problem.objective, rel=1e-7)
    assert result.x.min() == 0
    assert np.count_nonzero(result.x) == pytest.approx(264, abs=3)


@pytest.mark.parametrize("number", [1, 4])
@pytest.mark.parametrize("written_as", ["returns", "covariance", "factors"])
def test_a_tracking_error_limit_with_a_budget(written_as, number):
    problem = problems.tracking_error(number)
    S, benchmark, radius = problem.returns, problem.benchmark, problem.tracking / 2
    limit = {
        "returns": npt.LeastSquares(S, S @ benchmark, radius=radius),
        "covariance": npt.Ellipsoid(S.T @ S, center=benchmark, radius=radius),
        "factors": npt.Ellipsoid(npt.LowRank(S.T), center=benchmark, radius=radius),
    }[written_as]
    result = npt.project(problem.x0, [limit, problem.constraints()[-1]])
    root = np.linalg.qr(S / radius, mode="r")
    reference = clarabel(problem.x0, lambda x: [cp.norm(root @ (x - benchmark)) <= 1, x.sum() == 1])
    assert result.multipliers[0] > 0
    assert_agrees(result, problem.x0, reference)


@pytest.mark.parametrize("name", ["1138_bus", "nos3", "bcsstk14", "bcsstk27", "bcsstm25"])
def test_ellipsoids_of_engineering_matrices(name):
    n = 550
    A = data.matrix(name)[:n, :n]
    x0 = np.random.default_rng(0).standard_normal(n)
    radius = np.sqrt(x0 @ A @ x0) / 10
    root = sparse.csr_array(np.linalg.cholesky(A.toarray()).T / radius)
    reference = clarabel(x0, lambda x: [cp.norm(root @ x) <= 1])
    assert_agrees(npt.project(x0, npt.Ellipsoid(A, radius=radius)), x0, reference)


def test_the_kernel_projection_of_the_paper():
    problem = problems.cod_rna_projection(80)
    roots = []
    for term in problem.terms:
        term.bound = 1e-5
        values, vectors = np.linalg.eigh(term.matrix / term.bound)
        roots.append((vectors * np.sqrt(values.clip(0))).T)
    reference = clarabel(problem.x0, lambda x: [cp.norm(root @ x) <= 1 for root in roots])
    assert_agrees(npt.project(problem.x0, problem.constraints()), problem.x0, reference)


def test_a_classifier_held_to_a_loss_and_a_budget():
    X, y = data.classification("heart")
    x0 = np.ones(X.shape[1])
    result = npt.project(x0, [npt.LogisticLoss(X, y, bound=0.38), npt.Ball(1, radius=5)])
    reference = clarabel(
        x0, lambda x: [cp.logistic(-(y[:, None] * X) @ x).sum() <= 0.38 * y.size, cp.norm1(x) <= 5]
    )
    assert_agrees(result, x0, reference)
