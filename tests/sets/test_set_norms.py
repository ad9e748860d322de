"""The norms that need more than the shared table: extreme p, repeated values, large matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse
from scipy.sparse.linalg import aslinearoperator
from set_cases import EPS, bound, p_norm

import nearpoint as npt
from nearpoint.norms import Group, Induced


@pytest.mark.parametrize("p", [1 + 1e-9, 1.001, 1.1, 1.9, 2.5, 20, 1e3, 1e6, 1e12])
@pytest.mark.parametrize("distance", [1e-9, 1e-3, 1.0, 1e6, 1e100])
def test_planted_lp_projections(p, distance):
    rng = np.random.default_rng(0)
    # Draw whichever of x and its normal is not a high power of the other.
    drawn = rng.random((5, 40)) ** (3 / max(p - 1, 1 / (p - 1), 1) ** 0.5)
    drawn[:, :5], drawn[:, 5:8] = 0, drawn[:, 8:9]
    drawn /= [[p_norm(row, max(p, p / (p - 1)))] for row in drawn]
    other = drawn ** max(p - 1, 1 / (p - 1))
    other /= [[p_norm(row, min(p, p / (p - 1)))] for row in other]
    x, normal = (drawn, other) if p > 2 else (other, drawn)
    signs = rng.choice([-1, 1], x.shape)
    convex_set, rows = bound(npt.Ball(p), (40,)), signs * (x + distance * normal)
    nearest = convex_set.project_rows(rows)
    assert_allclose(nearest, signs * x, atol=1e-13 * (1 + distance))
    assert_allclose([p_norm(row, p) for row in nearest], 1, rtol=8 * EPS)
    assert np.isfinite(convex_set.derivative(rows[0], nearest[0]).apply(signs[0] * 1.0)).all()


@pytest.mark.parametrize("p", [1.001, 200])
def test_groups_with_extreme_p_do_not_overflow(p):
    x = bound(npt.Ball(Group([0, 0, 1, 1], p)), (4,)).project(np.full(4, 1e3))
    assert_allclose(x, 2 ** (-1 / p) / 2, rtol=1e-10)


def jacobian(convex_set, point):
    derivative = convex_set.derivative(point, convex_set.project(point))
    return np.array([derivative.apply(unit) for unit in np.eye(point.size)])


def test_derivative_of_the_unit_disc():
    convex_set = bound(npt.Ball(), (2,))
    assert_allclose(jacobian(convex_set, np.zeros(2)), np.eye(2))
    assert_allclose(jacobian(convex_set, np.array([3.0, 4])), [[0.128, -0.096], [-0.096, 0.072]])


def test_derivative_with_repeated_singular_values():
    convex_set, point = bound(npt.Ball("spectral"), (2, 2)), 3 * np.eye(2).ravel()
    turn = np.array([0.0, 1, -1, 0])
    assert_allclose(convex_set.project(point), point / 3)
    assert_allclose(jacobian(convex_set, point) @ turn, turn / 3, atol=1e-15)


@pytest.mark.parametrize("norm", ["nuclear", "spectral"])
@pytest.mark.parametrize("shape", [(4, 4), (6, 4), (4, 5)])
def test_matrix_derivatives_with_repeated_and_zero_values(norm, shape):
    rng = np.random.default_rng(0)
    left, right = (linalg.orth(rng.normal(size=(length, 4))) for length in shape)
    point, convex_set = ((left * [3, 3, 0, 0]) @ right.T).ravel(), bound(npt.Ball(norm), shape)
    steps = 1e-6 * np.eye(point.size)
    changes = convex_set.project_rows(point + steps) - convex_set.project_rows(point - steps)
    assert_allclose(jacobian(convex_set, point), changes / 2e-6, atol=1e-7)


def laplacian(size):
    """Singular, with the constants as its null space."""
    difference = sparse.diags_array([1.0, -1.0], offsets=[0, 1], shape=(size - 1, size))
    return (difference.T @ difference).tocsr()


@pytest.mark.parametrize("form", [sparse.csr_array, aslinearoperator, sparse.csr_array.toarray])
@pytest.mark.parametrize("multiplier", [1e-6, 1.0, 1e3])
def test_large_induced_balls_and_their_duals(form, multiplier):
    size, rng = 600, np.random.default_rng(0)
    matrix, x = laplacian(size), rng.normal(size=size)
    image = matrix @ x
    norm, radius = Induced(form(matrix)), np.sqrt(x @ image)
    convex_set, point = bound(npt.Ball(norm, radius=radius), (size,)), x + multiplier * image
    assert_allclose(convex_set.project(point), x, atol=1e-13 * (1 + multiplier))
    assert convex_set.violation(x, EPS) == 0
    assert_allclose(convex_set.derivative(point, x).apply(image), 0, atol=1e-8)
    assert convex_set.as_function().evaluate(2 * x)[0] == pytest.approx(3 * radius**2)
    dual = bound(npt.Ball(norm.dual, radius=radius), (size,))
    nearest = dual.project(image + multiplier * x)
    assert_allclose(nearest, image, atol=1e-9 * (1 + multiplier))
    assert dual.violation(nearest, EPS) <= 1e-9
    if multiplier == 1:
        step = 1e-5 * rng.normal(size=size)
        change = dual.project(image + x + step) - nearest
        assert_allclose(dual.derivative(image + x, nearest).apply(step), change, atol=1e-9)


@pytest.mark.parametrize("size", [20, 600])
def test_singular_induced_norms(size):
    point, norm = np.random.default_rng(0).normal(size=size) + 1, Induced(laplacian(size))
    null = bound(npt.Ball(norm, radius=0), (size,))
    assert_allclose(null.project(point), point.mean(), atol=1e-8)
    assert null.violation(null.project(point), EPS) == 0
    # The dual ball lies in the range of A, however large its radius.
    flat = bound(npt.Ball(norm.dual, radius=1e4), (size,))
    assert_allclose(flat.project(point), point - point.mean(), atol=1e-8)
    assert flat.violation(flat.project(point), EPS) <= 1e-8
    assert flat.violation(point, EPS) > 0.01
