"""Cones, divergences, sets seen through a matrix and objectives without curvature, in CVXPY."""

import numpy as np
import pytest
from scipy.optimize import isotonic_regression

import nearpoint as npt

cp = pytest.importorskip("cvxpy")
from cvxpy_tools import assert_agrees  # noqa: E402

npt.cvxpy.register()
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate. Try another")

N = 6
rng = np.random.default_rng(0)
y, a, w = 3 * rng.standard_normal(N), rng.standard_normal(N), rng.uniform(0.5, 2, N)
tall, wide = rng.standard_normal((9, N)), rng.standard_normal((3, N))
prior = w / w.sum()
Y = 2 * rng.standard_normal((4, 4))
EYE = np.eye(4)


def simplex(x):
    return [x >= 0, cp.sum(x) == 1]


VECTOR = {
    "SOC": lambda x: [cp.SOC(x[-1], x[:-1])],
    "SOC of maps": lambda x: [cp.SOC(a @ x / 4 + 1, wide @ x - 1), x <= 1],
    "SOC with a constant": lambda x: [cp.SOC(cp.Constant(2), tall @ x - 0.1)],
    "SOC by columns": lambda x: [cp.SOC(x[:2], cp.reshape(x[2:] + 1, (2, 2), "F"))],
    "SOC by rows": lambda x: [cp.SOC(x[:2] + 3, cp.reshape(tall[:6] @ x, (2, 3), "F"), axis=1)],
    "friction": lambda x: [cp.norm(x[:-1]) <= 0.6 * x[-1]],
    "two frictions": lambda x: [
        *(2 * cp.norm(x[k : k + 2]) <= x[k + 2] for k in (0, 3)),
        x[2] + x[5] == 4,
    ],
    "chance constraint": lambda x: [a @ x + 1.6 * cp.norm(tall @ x) <= 3],
    "1-norm of a map": lambda x: [2 * cp.norm1(tall @ x - 0.1) <= 9],
    "1-norm under an affine": lambda x: [cp.norm1(x[1:]) <= x[0] + 2],
    "total variation": lambda x: [cp.tv(x) <= 3, x <= 0.8],
    "sum of norms of maps": lambda x: [cp.norm(wide @ x) + 2 * cp.abs(x[0] - x[1]) <= 2],
    "positive part": lambda x: [cp.sum(cp.pos(tall @ x - 0.5)) <= 2],
    "negative part, weighted": lambda x: [w @ cp.neg(x + 0.2) <= 1],
    "positive part and a slope": lambda x: [x[0] + cp.sum(cp.pos(tall @ x - x[0])) / 3 <= 1],
    "larger of two": lambda x: [cp.sum(cp.maximum(x[:3], x[3:])) + cp.norm1(x) <= 2],
    "sum of the largest": lambda x: [cp.sum_largest(x, 2) <= 1],
    "sum of the largest of a map": lambda x: [cp.sum_largest(tall @ x, 3) / 3 <= 1 - x[0]],
    "sum of the smallest": lambda x: [cp.sum_smallest(x, 3) >= -1],
    "rel_entr": lambda x: [cp.sum(cp.rel_entr(x, prior)) <= 0.2, cp.sum(x) == 1],
    "kl_div": lambda x: [3 * cp.sum(cp.kl_div(2 * x, w)) <= 4],
    "entr": lambda x: [cp.sum(cp.entr(x)) >= 1.5, *simplex(x)],
    "entr of a part, weighted": lambda x: [w[:3] @ cp.entr(x[:3] + 3) >= -9],
    "reverse divergence": lambda x: [cp.sum(cp.rel_entr(prior, x)) <= 0.2, cp.sum(x) == 1],
    "logarithms": lambda x: [cp.sum(cp.log(x)) >= 0],
    "inequality in a matrix": lambda x: [cp.reshape(tall @ x, (3, 3), "F") + np.eye(3) >> 0],
}


@pytest.mark.parametrize("form", VECTOR)
def test_vector_constraint(form):
    x = cp.Variable(N)
    assert_agrees(cp.Problem(cp.Minimize(cp.sum_squares(x - y)), VECTOR[form](x)), 5e-4)


MATRIX = {
    "symmetric": ({"symmetric": True}, lambda X: [cp.trace(X) == 1]),
    "correlation": ({"PSD": True}, lambda X: [cp.diag(X) == 1]),
    "negative": ({"NSD": True}, lambda X: []),
    "eigenvalues": ({"symmetric": True}, lambda X: [2 * X >> EYE, X << 2 * EYE, X >> -EYE]),
    "above a matrix": ({"symmetric": True}, lambda X: [X >> np.diag(w[:4])]),
    "symmetric part": ({}, lambda X: [X >> 0]),
    "symmetric by equality": ({}, lambda X: [X >> 0, X == X.T]),
    "the same, turned": ({}, lambda X: [X.T == X, X << EYE, cp.trace(X) >= 0]),
    "a block": ({}, lambda X: [X[:3, :3] >> 0.5 * np.eye(3)]),
    "total variation": ({}, lambda X: [cp.tv(X) <= 9, cp.abs(X) <= 2]),
    "nuclear norm of a part": ({}, lambda X: [cp.normNuc(X[:2] - X[2:]) <= 2]),
    "norms of rows": ({}, lambda X: [cp.sum(cp.norm(X, axis=1)) <= 6]),
}


@pytest.mark.parametrize("form", MATRIX)
def test_matrix_constraint(form):
    attributes, limits = MATRIX[form]
    X = cp.Variable((4, 4), **attributes)
    assert_agrees(cp.Problem(cp.Minimize(cp.sum_squares(X - Y)), limits(X)), 5e-4)


def test_the_most_return_under_a_tracking_error():
    x, mean = cp.Variable(4), np.array([0.10, 0.15, 0.08, 0.12])
    limits = [cp.quad_form(x - 0.25, np.diag([0.01, 0.04, 0.09, 0.09])) <= 0.02**2, *simplex(x)]
    for ridge in (0, 1e-8):
        assert_agrees(cp.Problem(cp.Maximize(mean @ x - ridge * cp.sum_squares(x)), limits))
        assert x.value == pytest.approx([0.18112, 0.33419, 0.22432, 0.26037], abs=1e-5)


def test_one_tiny_variance():
    x, variances = cp.Variable(5), np.array([1e-8, 0.09, 0.16, 0.06, 0.2])
    utility = np.array([0.03, 0.2, 0.15, 0.1, 0.25]) @ x - variances @ cp.square(x)
    limits = [variances @ cp.square(x - 0.2) <= 0.03**2, cp.norm1(x - 0.2) <= 0.4, *simplex(x)]
    assert_agrees(cp.Problem(cp.Maximize(utility), limits))
    assert x.value == pytest.approx([0.032944, 0.275245, 0.217688, 0.238746, 0.235377], abs=2e-6)


FLAT = {
    "linear program": lambda x: (cp.Minimize(a @ x), [tall @ x <= 1, cp.abs(x) <= 2]),
    "capped simplex": lambda x: (cp.Maximize(a @ x + 1), [x <= 0.3, *simplex(x)]),
    "over a cone": lambda x: (cp.Minimize(x[0]), [cp.norm(tall @ x - 1) <= 9 + x[0]]),
    "singular form": lambda x: (cp.Minimize(cp.quad_form(x - y, wide.T @ wide)), simplex(x)),
    "few squares": lambda x: (cp.Minimize(cp.sum_squares(wide @ x - 9) + a @ x), simplex(x)),
    "some entries": lambda x: (cp.Minimize(cp.sum_squares(x[:2] - 3)), [cp.norm(x - 1) <= 1]),
    "volatility": lambda x: (cp.Minimize(cp.norm(wide @ x + 9)), simplex(x)),
    "most entropy": lambda x: (cp.Maximize(cp.sum(cp.entr(x))), [a @ x == 0.3, cp.sum(x) == 1]),
    "growth": lambda x: (cp.Maximize(cp.sum(cp.log(1 + tall @ x / 9))), simplex(x)),
}


@pytest.mark.parametrize("form", FLAT)
def test_objective_that_is_not_strongly_convex(form):
    assert_agrees(cp.Problem(*FLAT[form](cp.Variable(N))), 5e-4)


def test_any_feasible_point():
    x = cp.Variable(N)
    assert_agrees(cp.Problem(cp.Minimize(3), [wide @ x == 1, cp.norm1(x) <= 9]), unique=False)


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
def test_unbounded(sense):
    x = cp.Variable(N)
    problem = cp.Problem(sense(a @ x), [wide @ x <= 1])
    assert problem.solve(method="nearpoint") == problem.solve(solver=cp.CLARABEL)
    assert problem.solve(method="nearpoint") in (-np.inf, np.inf)
    assert (problem.status, x.value) == ("unbounded", None)


@pytest.mark.parametrize(
    "limits",
    [
        lambda X: [X >> EYE, X << 0],
        lambda X: [X >> 0, cp.trace(X) <= -1],
        lambda X: [cp.sum(cp.pos(X)) <= -1],
        lambda X: [cp.tv(X) <= 1, X[0, 0] >= 5, X[1, 1] <= 0],
        lambda X: [cp.norm(X[0]) <= X[1, 1], X[1, 1] <= -1],
    ],
)
def test_infeasible(limits):
    X = cp.Variable((4, 4), symmetric=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - Y)), limits(X))
    assert problem.solve(method="nearpoint") == np.inf


def test_many_sparse_rows():
    x, point = cp.Variable(3000), np.cumsum(np.random.default_rng(1).normal(0.3, 1, 3000))
    cp.Problem(cp.Minimize(cp.sum_squares(x - point)), [cp.diff(x) >= 0]).solve(method="nearpoint")
    assert x.value == pytest.approx(isotonic_regression(point).x, abs=1e-5)
