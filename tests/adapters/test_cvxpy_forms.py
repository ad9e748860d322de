"""Every form that the CVXPY method recognises, against Clarabel."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

cp = pytest.importorskip("cvxpy")

from cvxpy_tools import assert_agrees  # noqa: E402

import nearpoint.cvxpy  # noqa: E402

nearpoint.cvxpy.register()

N = 6
rng = np.random.default_rng(0)
y, c, a = 3 * rng.standard_normal(N), 0.1 * rng.standard_normal(N), rng.standard_normal(N)
w = rng.uniform(0.5, 2, N)
tall, wide = rng.standard_normal((9, N)), rng.standard_normal((3, N))
P, S = tall.T @ tall / 9, wide.T @ wide
Y = 2 * rng.standard_normal((3, 4))
L, R = rng.standard_normal((2, 3)), rng.standard_normal((4, 2))

CONSTRAINTS = {
    "none": lambda x: [],
    "quad_form": lambda x: [cp.quad_form(x, P) <= 1],
    "quad_form shifted, scaled": lambda x: [3 * cp.quad_form(2 * x - c, P) / 7 + 1 <= 2],
    "quad_form flipped": lambda x: [cp.quad_form(x - c, S) <= 1, -cp.quad_form(x, P) >= -2],
    "quad_form negative": lambda x: [cp.quad_form(x, -P) >= -1],
    "quad_form with linear": lambda x: [cp.quad_form(x - c, P) <= a @ x + 0.5],
    "quad_form of a map": lambda x: [cp.quad_form(wide @ x - 1, P[:3, :3]) <= 0.3],
    "quad_form sparse": lambda x: [cp.quad_form(x, sparse.csc_array(P)) <= 1],
    "quad_form diagonal": lambda x: [cp.quad_form(x, sparse.diags_array(w)) <= 1],
    "quad_form wrapped": lambda x: [cp.quad_form(x, cp.psd_wrap(S)) <= 1, x @ P @ x <= 2],
    "sum of forms": lambda x: [cp.quad_form(x, S) + 2 * cp.sum_squares(x[:3] - 1) <= 4],
    "sum_squares": lambda x: [cp.sum_squares(x - c) <= 2],
    "sum_squares of a map": lambda x: [0.5 * cp.sum_squares(tall @ x - 0.1) <= 2],
    "sum_squares of differences": lambda x: [cp.sum_squares(cp.diff(x)) <= 1],
    "parabola": lambda x: [cp.square(x[0]) <= x[1] - 2],
    "weighted squares": lambda x: [w @ cp.square(x) <= 1, cp.sum(x**2) <= 0.9],
    "squares by entry": lambda x: [cp.square(x - c) <= w],
    "quad_over_lin": lambda x: [cp.quad_over_lin(x, 4) <= 1],
    "squared norm": lambda x: [cp.norm(x - c) ** 2 <= 2],
    "2-norm": lambda x: [2 * cp.norm(x - c) <= 3],
    "2-norm of a map": lambda x: [cp.norm(wide @ x - 1, 2) <= 0.5],
    "2-norm weighted": lambda x: [cp.norm(cp.multiply(w, x)) <= 1, x >= -0.1],
    "1-norm": lambda x: [3 * cp.norm(c - 2 * x, 1) - 1 <= 8],
    "1-norm weighted": lambda x: [w @ cp.abs(x - c) <= 2],
    "1-norm of a part": lambda x: [cp.norm1(x[1:5]) <= 1],
    "max-norm": lambda x: [cp.norm(x - c, "inf") <= 1],
    "max-norm of a map": lambda x: [2 * cp.max(cp.abs(tall @ x)) <= 1],
    "largest entry": lambda x: [cp.max(x) <= 0.5, cp.min(x - c) >= -1],
    "largest of a map": lambda x: [cp.max(wide @ x) <= x[0] - 1, cp.max(cp.square(x)) <= 4],
    "1-norm of a column": lambda x: [cp.norm(x[:, None], 1) <= 2],
    "max-norm of a column": lambda x: [2 * cp.norm(x[:, None], "inf") <= 1],
    "norms of rows": lambda x: [cp.norm(cp.reshape(x, (2, 3), "C"), 2, axis=1) <= [1, 2]],
    "1-norms of columns": lambda x: [cp.norm1(cp.reshape(x, (2, 3), "C"), axis=0) <= 1],
    "3-norm": lambda x: [cp.norm(x - c, 3) <= 1],
    "3-norm of a map": lambda x: [cp.pnorm(tall @ x - 0.1, 3) <= 1],
    "abs": lambda x: [cp.abs(x - c) <= w, cp.abs(wide @ x) <= 0.1],
    "abs scaled": lambda x: [2 * cp.abs(a @ x - 1) <= 0.2],
    "inequalities": lambda x: [tall @ x <= 1, a @ x >= 0.1],
    "equalities": lambda x: [wide @ x == 1, cp.sum(x) == 2],
    "sparse rows": lambda x: [sparse.csr_array(wide) @ x == 1, cp.cumsum(x) <= 5],
    "stacked": lambda x: [cp.hstack([x[:2], a @ x, 0.5]) <= 1, x[[4, 3]] + x[5] >= 0.2],
    "cone classes": lambda x: [cp.NonNeg(x + 1), cp.Zero(a @ x - 1)],
    "bounds": lambda x: [x >= -1, 2 * x <= w, x[0] <= 0.1, -3 * x[4] <= 0.3],
    "fixed entries": lambda x: [x[0] == 1, 2 * x[2:4] == -1, cp.norm(x) <= 2],
    "simplex": lambda x: [x >= 0, cp.sum(x) == 4],
    "portfolio": lambda x: [x >= 0, x <= 0.6, cp.sum(x) == 1, cp.quad_form(x - c, P) <= 0.2],
    "ball and bounds": lambda x: [cp.norm1(x - c) <= 2.4, x <= 0.9, x >= -0.7],
    "two balls": lambda x: [cp.norm1(x - c) <= 3, cp.norm(x, 4) <= 1.3],
    "ball and form": lambda x: [cp.norm1(x - c) <= 3, cp.quad_form(x, S) <= 0.5],
    "scaled simplex with caps": lambda x: [x >= 0.1, x <= w / 2, cp.sum(x) / 2 == 1],
    "turnover": lambda x: [x >= 0, cp.sum(x) == 1, cp.norm1(x - w / w.sum()) <= 0.7],
    "leverage": lambda x: [cp.sum(x) == 1, cp.norm1(x) <= 2, cp.abs(x) <= 0.9],
    "1-norm of known signs": lambda x: [x >= 0.01, w @ cp.abs(x) <= 1],
    "abs under an affine": lambda x: [cp.abs(x[:2]) <= x[2:4] + 1],
    "max-norm under an affine": lambda x: [cp.norm_inf(x - c) <= 1 + a @ x / 9],
    "largest entry, scaled": lambda x: [2 * cp.max(x) + a @ x <= 1],
    "sum of 1-norms": lambda x: [cp.norm1(x[:2]) + 2 * cp.norm1(x[2:]) <= 2],
    "sum of 2-norms": lambda x: [cp.norm(x[:2]) + cp.norm(x[2:]) <= 2],
    "positive part": lambda x: [cp.sum(cp.pos(x)) <= 1],
    "sum of the largest": lambda x: [cp.sum_largest(x, 2) <= 0],
    "factors about a centre": lambda x: [
        cp.quad_form(wide[:2] @ (x - c), P[:2, :2]) + cp.quad_form(x - c, np.diag(w)) <= 1
    ],
    "slack": lambda x: [cp.norm1(x) <= 99, x <= 50, cp.norm(x) <= 70, a @ x <= 99],
}

OBJECTIVES = {
    "scaled distance": lambda x: cp.Minimize(0.5 * cp.sum_squares(y - 3 * x) + 7),
    "weighted distance": lambda x: cp.Minimize(cp.sum(cp.multiply(w, cp.square(x - y)))),
    "distance with linear": lambda x: cp.Minimize(cp.sum_squares(x) - 4 * y @ x),
    "metric": lambda x: cp.Minimize(2 * cp.quad_form(x - y, P)),
    "program": lambda x: cp.Minimize(0.5 * cp.quad_form(x - c, P) + y @ x),
    "least squares": lambda x: cp.Minimize(cp.sum_squares(tall @ x - tall @ y + 1)),
    "ridge": lambda x: cp.Minimize(cp.sum_squares(wide @ x - 9) + 0.1 * cp.sum_squares(x)),
    "utility": lambda x: cp.Maximize(y @ x - 0.7 * cp.quad_form(x, P) - 1),
    "negative form": lambda x: cp.Maximize(cp.quad_form(x - y, -P)),
    "norm": lambda x: cp.Minimize(3 * cp.norm(x - y) + 1),
    "negative norm of a map": lambda x: cp.Maximize(-cp.norm(tall @ (x - y))),
}

MATRIX_CONSTRAINTS = {
    "frobenius": lambda X: [cp.norm(X - 0.1, "fro") <= 2],
    "nuclear": lambda X: [2 * cp.norm(X - Y[::-1] / 9, "nuc") <= 5],
    "spectral": lambda X: [cp.norm(X, 2) <= 1],
    "spectral and bounds": lambda X: [cp.sigma_max(X) <= 2, X <= 1],
    "entries": lambda X: [cp.sum(cp.abs(X)) <= 6, X[0, 1] >= 0.3],
    "margins": lambda X: [cp.sum(X, axis=1) == 3, cp.sum(X, axis=0) <= 2.7, X >= 0],
    "products": lambda X: [L @ X @ R == 1, cp.sum_squares(L @ X) <= 9, (X @ R[:, 0]) <= 1],
    "transposed": lambda X: [X.T <= Y.T / 2, cp.trace(X[:, :3]) == -9, L[0] @ X <= 1],
    "broadcast": lambda X: [np.arange(4.0)[None] / 3 >= X, cp.quad_form(X[:, 0], P[:3, :3]) <= 0.1],
}


# Clarabel calls an answer inaccurate when it misses the tight tolerances asked of it here.
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate. Try another")


@pytest.mark.parametrize("form", CONSTRAINTS)
def test_constraint(form):
    x = cp.Variable(N)
    assert_agrees(cp.Problem(cp.Minimize(cp.sum_squares(x - y)), CONSTRAINTS[form](x)))


@pytest.mark.parametrize("limits", ["quad_form", "portfolio", "ball and bounds"])
@pytest.mark.parametrize("form", OBJECTIVES)
def test_objective(form, limits):
    x = cp.Variable(N)
    assert_agrees(cp.Problem(OBJECTIVES[form](x), CONSTRAINTS[limits](x)))


@pytest.mark.parametrize("form", MATRIX_CONSTRAINTS)
def test_matrix_variable(form):
    X = cp.Variable((3, 4))
    assert_agrees(cp.Problem(cp.Minimize(cp.sum_squares(X - Y)), MATRIX_CONSTRAINTS[form](X)))


def test_matrix_variable_with_a_general_objective():
    X = cp.Variable((3, 4))
    objective = cp.sum_squares(L @ X - 3) + cp.sum_squares(X) - cp.sum(cp.multiply(Y, X))
    assert_agrees(cp.Problem(cp.Minimize(objective), [cp.normNuc(X) <= 1]))


BOX = (2, 3, 2)
AFFINE = {
    "sum over an axis": lambda X: cp.sum(X, axis=1),
    "sum over axes": lambda X: cp.sum(X, axis=(0, 2), keepdims=True),
    "vstack": lambda X: cp.vstack([X, 2 * X[:1], np.ones((1, 3, 2))]),
    "hstack": lambda X: cp.hstack([X, -X]),
    "transpose": lambda X: X.T,
    "reshape": lambda X: cp.reshape(X, (3, 4), order="C"),
    "index": lambda X: X[::-1, [2, 0, 0], 1],
    "mask": lambda X: X[np.arange(12).reshape(BOX) % 5 == 0],
    "broadcast": lambda X: cp.multiply(np.arange(12.0).reshape(BOX), X[:1]) + X[:, :1] / 3,
    "cumsum": lambda X: cp.cumsum(X[0], axis=1),
    "diagonals": lambda X: cp.diag(cp.diag(X[:, :2, 0])) + cp.trace(X[:, 1:, 1]),
    "triangle": lambda X: cp.upper_tri(X[0] @ L),
    "kron": lambda X: cp.kron(L, X[1]),
    "convolve": lambda X: cp.convolve(w, X[0, :, 0]),
}


@pytest.mark.parametrize("form", AFFINE)
def test_affine_atoms_in_three_axes_have_their_own_values(form):
    X, (inside, point) = cp.Variable(BOX), np.random.default_rng(2).standard_normal((2, *BOX))
    image, images = AFFINE[form](X), []
    for value in (inside, np.zeros(BOX), *np.eye(12).reshape(12, *BOX)):
        X.value = value
        images.append(np.reshape(image.value, image.shape))
    matrix = np.array([np.ravel(each - images[1]) for each in images[2:]]).T
    expected = point.ravel() - np.linalg.pinv(matrix) @ matrix @ np.ravel(point - inside)
    nearest = cp.Minimize(cp.sum_squares(X - point))
    for limit in (image == images[0], cp.sum_squares(image - images[0]) <= 1e-12):
        cp.Problem(nearest, [limit]).solve(method="nearpoint", tol=1e-6)
        np.testing.assert_allclose(X.value.ravel(), expected, atol=1e-4)


def test_column_and_scalar_variables():
    x, t = cp.Variable((N, 1)), cp.Variable()
    assert_agrees(cp.Problem(cp.Minimize(cp.norm(x - y[:, None])), [cp.quad_form(x, P) <= 1]))
    assert_agrees(cp.Problem(cp.Minimize((t - 3) ** 2), [2 * t <= 1, cp.abs(t) <= 4]))


@pytest.mark.parametrize(
    "attributes",
    [{"nonneg": True}, {"nonpos": True}, {"bounds": [-0.2, w / 2]}, {"bounds": [None, 0.3]}],
    ids=str,
)
def test_attributes(attributes):
    x = cp.Variable(N, **attributes)
    limits = [cp.quad_form(x, P) <= 1, x >= -0.4, cp.norm1(x - c) <= 2]
    assert_agrees(cp.Problem(cp.Minimize(cp.sum_squares(x - y)), limits))


@pytest.mark.parametrize("shape", ["factors", "factor covariance", "long sparse row"])
def test_large_sums_that_are_not_written_out(shape):
    n, random = 520, np.random.default_rng(1)
    x, factors = cp.Variable(n), random.standard_normal((3, n)) / 10
    common = {
        "factors": cp.sum_squares(factors @ x - 1),
        "factor covariance": cp.quad_form(factors @ x - 1, P[:3, :3]),
        "long sparse row": cp.sum_squares(cp.hstack([cp.sum(x) / 20, x[:5] - 1])),
    }[shape]
    risk = common + cp.sum_squares(cp.multiply(random.uniform(0.1, 1, n), x))
    point = random.standard_normal(n)
    assert_agrees(cp.Problem(cp.Minimize(cp.sum_squares(x - point)), [risk <= 9]))
    assert_agrees(cp.Problem(cp.Maximize(point @ x - risk), [cp.norm(x) <= 3]))


@settings(max_examples=15)
@given(seed=st.integers(0, 2**32 - 1), scale=st.floats(0.1, 10))
def test_random_mixtures(seed, scale):
    random, x = np.random.default_rng(seed), cp.Variable(N)
    point, shift, row = random.standard_normal((3, N))
    root = random.standard_normal((4, N))
    limits = [
        scale * cp.quad_form(x, root.T @ root) <= scale,
        cp.norm1(x - shift / 20) / scale <= 2 / scale,
        row @ x <= 0.1,
        scale * x >= -0.5 * scale,
    ]
    assert_agrees(cp.Problem(cp.Minimize(scale * cp.sum_squares(x - 2 * point)), limits))
