"""`Indicator` inside PyProximal's solvers, against Clarabel and PyProximal's own sets."""

import numpy as np
import pytest

import nearpoint as npt

pyproximal = pytest.importorskip("pyproximal")
pylops = pytest.importorskip("pylops")

from nearpoint.pyproximal import Indicator  # noqa: E402

N = 8
rng = np.random.default_rng(0)
M, b = rng.standard_normal((30, N)), 5 * rng.standard_normal(30)
A = np.cov(rng.standard_normal((N, 20)))
STEP = 1 / np.linalg.norm(M, 2) ** 2


def limits():
    return [npt.Ellipsoid(A, radius=0.8), npt.Box(-0.3, 0.5)]


@pytest.fixture(scope="module")
def optimum():
    cp = pytest.importorskip("cvxpy")
    x = cp.Variable(N)
    constraints = [cp.quad_form(x, A) <= 0.64, x >= -0.3, x <= 0.5]
    cp.Problem(cp.Minimize(cp.sum_squares(M @ x - b)), constraints).solve(solver=cp.CLARABEL)
    return x.value


def misfit():
    return pyproximal.L2(Op=pylops.MatrixMult(M), b=b, densesolver="numpy")


@pytest.mark.parametrize(
    "options",
    [{"tau": STEP}, {"tau": STEP, "acceleration": "fista"}, {"tau": None, "show": True}],
    ids=["plain", "accelerated", "backtracking"],
)
def test_proximal_gradient(optimum, options):
    solver = pyproximal.optimization.primal.ProximalGradient
    x = solver(misfit(), Indicator(limits()), np.zeros(N), niter=60, **options)
    np.testing.assert_allclose(x, optimum, atol=1e-4)


def test_admm(optimum):
    solver, inside = pyproximal.optimization.primal.ADMM, Indicator(limits())
    x, z = solver(misfit(), inside, np.zeros(N), tau=0.03, niter=60, show=True)
    np.testing.assert_allclose([x, z], [optimum, optimum], atol=1e-4)
    assert inside(z)


def test_it_behaves_like_pyproximals_own_ball():
    center = np.ones(N)
    ours = Indicator(npt.Ellipsoid(np.ones(N), center=center, radius=2))
    theirs = pyproximal.EuclideanBall(center, 2)
    assert isinstance(ours, pyproximal.ProxOperator)
    for x in (b[:N], center, center + 0.7, center + 0.71):
        assert ours(x) is bool(theirs(x))
        np.testing.assert_allclose(ours.prox(x, 0.3), theirs.prox(x, 0.3), atol=1e-6)
        np.testing.assert_allclose(ours.proxdual(x, 2.0), theirs.proxdual(x, 2.0), atol=1e-6)


def test_a_projection_is_inside_even_in_single_precision():
    x = Indicator(limits()).prox(b[:N].astype(np.float32), 1.0)
    assert x.dtype == np.float32
    assert Indicator(limits())(x)
    assert not Indicator(limits())(x * np.float32(1.001))


def test_a_step_for_each_entry_weights_the_distance():
    below = Indicator(npt.Halfspace([1.0, 1.0], 0))
    np.testing.assert_allclose(below.prox(np.ones(2), np.array([1.0, 3.0])), [0.5, -0.5])


def test_errors():
    with pytest.raises(ValueError, match="tau must be positive"):
        Indicator(limits()).prox(b[:N], 0)
    with pytest.raises(TypeError, match="metric"):
        Indicator(limits(), metric=A)
    empty = Indicator([npt.Ball(), npt.Halfspace([1.0, 0.0], -2)])
    assert not empty(np.zeros(2))
    with pytest.raises(npt.InfeasibleError):
        empty.prox(np.zeros(2), 1.0)
