"""Problems as people write them: with domains, uneven curvature, heavy weights and float32."""

import numpy as np
import pytest
from core_tools import assert_projects
from scipy import fft
from scipy.sparse.linalg import LinearOperator

import nearpoint as npt

pytestmark = pytest.mark.usefixtures("either_way")


def test_a_gradient_that_is_infinite_at_the_edge_of_the_domain():
    x = np.array([0.4, 0.3, 0.2, 0.1])
    bound = x @ np.log(4 * x)
    entropy = npt.Smooth(lambda x: x @ np.log(4 * x) - bound, lambda x: np.log(4 * x) + 1)
    assert_projects(x + np.log(4 * x), [entropy, npt.Simplex()], x, max_passes=300)


def test_a_point_outside_the_domain():
    barrier = npt.Smooth(lambda x: -np.log(x).sum(), lambda x: -1 / x)
    assert_projects([-1.5, 1.5], [barrier, npt.Box(0)], [0.5, 2], max_passes=300)


def test_exponentials_whose_curvature_differs_by_entry():
    x = np.linspace(-5, 5, 200)
    bound = np.exp(x).sum()
    limit = npt.Smooth(lambda x: np.exp(x).sum() - bound, np.exp)
    assert_projects(x + np.exp(x) / 2, limit, x, max_passes=300)


def test_powers_whose_curvature_differs_by_entry():
    s = np.geomspace(1e-2, 1e2, 200)
    limit = npt.Smooth(lambda x: np.sum((s * x) ** 4) - 200, lambda x: 4 * s * (s * x) ** 3)
    assert_projects(1 / s + s, limit, 1 / s, max_passes=300)


def test_a_heavy_slack():
    rows = npt.Linear([[2, 1, -1], [0, -2, -1], [-1, -3, -1]], upper=[-3, -3, -2])
    limits = [rows, npt.Box([-1, -1, 0], [1, 1, np.inf])]
    result = npt.project([2, 1, 0], limits, metric=np.diag([1, 1, 1e10]), max_passes=200)
    assert result.x == pytest.approx([-1, 2 / 3, 5 / 3], abs=1e-7)


def test_a_factor_model_with_a_budget_and_leverage():
    cp = pytest.importorskip("cvxpy")
    rng, n, k = np.random.default_rng(0), 500, 20
    F = rng.normal(size=(n, k)) @ rng.normal(size=(k, k)).T
    specific, means = rng.uniform(0, 0.9, n), np.abs(rng.normal(size=n))
    utility = npt.QuadraticObjective(npt.LowRank(np.sqrt(0.2) * F, 0.2 * specific), -means)
    limits = [npt.Linear(np.ones((1, n)), lower=1, upper=1), npt.Ball(1, radius=2)]
    result = npt.minimize(utility, limits, max_passes=2000)
    w = cp.Variable(n)
    risk = cp.sum_squares(F.T @ w) + specific @ cp.square(w)
    problem = cp.Problem(cp.Minimize(0.1 * risk - means @ w), [w.sum() == 1, cp.norm1(w) <= 2])
    assert result.objective == pytest.approx(problem.solve("CLARABEL"), rel=1e-6)


@pytest.mark.parametrize("bounds", ["box", "rows"])
def test_rows_and_bounds_under_a_dense_objective(bounds):
    rng, n = np.random.default_rng(0), 200
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0]
    P = (basis * np.geomspace(1, 300, n)) @ basis.T
    D, x = -np.diff(np.eye(n), axis=0), np.repeat([3.0, 2.5, 1.0, 0.5, 0.0], n // 5)
    q = D.T @ (rng.random(n - 1) * (D @ x == 0)) + rng.random(n) * (x == 0) - P @ x
    floor = npt.Box(0) if bounds == "box" else npt.Linear(np.eye(n), lower=0)
    objective = npt.QuadraticObjective((P + P.T) / 2, q)
    result = npt.minimize(objective, [npt.Linear(D, lower=0), floor], max_passes=200)
    assert result.x == pytest.approx(x, abs=1e-6)


def blur(side, dtype):
    frequencies = fft.fftfreq(side)
    gains = np.exp(-20 * (frequencies[:, None] ** 2 + frequencies**2)).astype(dtype)

    def product(x):
        return fft.ifft2(gains * fft.fft2(x.reshape(side, side).astype(dtype))).real.ravel()

    return LinearOperator((side**2, side**2), product, product, dtype=dtype)


def assert_as_float64_allows(y, limits):
    double = npt.project(y.astype(float), limits(np.float64))
    single = npt.project(y, limits(np.float32), max_passes=2 * double.passes + 20)
    assert single.x.dtype == y.dtype
    assert np.linalg.norm(single.x - double.x) <= 1e-4 * np.linalg.norm(y - double.x)
    assert "float32" in single.message and "float32" not in double.message


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_an_operator_that_runs_in_float32(dtype):
    y, image = np.random.default_rng(0).random((2, 64, 64)).astype(dtype)
    seen = blur(64, np.float64) @ image.ravel()
    assert_as_float64_allows(y, lambda dtype: npt.LeastSquares(blur(64, dtype), seen, radius=1))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_projection_that_runs_in_float32(dtype):
    def limits(dtype):
        def clip(X):
            values, vectors = np.linalg.eigh(((X + X.T) / 2).astype(dtype))
            return (vectors * values.clip(0)) @ vectors.T

        return [npt.ConvexSet(clip), npt.Box(-0.5, 0.5)]

    y = np.random.default_rng(0).normal(size=(6, 6))
    assert_as_float64_allows((y + y.T).astype(dtype), limits)


def test_a_function_that_runs_in_float32():
    def limits(dtype):
        return npt.Smooth(
            lambda x: np.cosh(x.astype(dtype)).sum() - 30, lambda x: np.sinh(x.astype(dtype))
        )

    assert_as_float64_allows(np.linspace(-3, 4, 20), limits)


def test_a_radius_of_zero_with_an_operator():
    rng, n, m = np.random.default_rng(0), 8192, 2500
    rows = rng.choice(n, m, replace=False)
    M = LinearOperator(
        (m, n),
        lambda x: fft.dct(x.ravel(), norm="ortho")[rows],
        lambda z: fft.idct(np.bincount(rows, z.ravel(), n), norm="ortho"),
        dtype=float,
    )
    y, b = rng.normal(size=n), rng.normal(size=m)
    assert_projects(y, npt.LeastSquares(M, b, radius=0), y - M.T @ (M @ y - b), max_passes=100)


def test_linear_with_no_rows_limits_nothing():
    y, idle = np.array([3.0, 4.0]), npt.Linear(np.zeros((0, 2)), upper=np.zeros(0))
    result = assert_projects(y, idle, y)
    assert result.multipliers[0].shape == (0,)
    assert "Linear" in str(assert_projects(y, [idle, npt.Ball()], y / 5))


def test_bounds_by_channel():
    y, upper = np.random.default_rng(0).normal(size=(3, 4, 5)), np.reshape([0.1, 0.5, 1], (3, 1, 1))
    assert_projects(y, npt.Box(-upper, upper), y.clip(-upper, upper))
