"""Every set in the table, against Clarabel, plain formulas and finite differences."""

import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from set_cases import (
    CASES,
    CENTER,
    EPS,
    SHAPE,
    SIZE,
    WITH_DUALS,
    bound,
    every_case,
    every_norm,
    points,
)

import nearpoint as npt


@every_case
def test_projection_and_support_match_clarabel(case):
    cp = pytest.importorskip("cvxpy")
    convex_set = bound(case.build())
    x, target, weight = cp.Variable(SIZE), cp.Parameter(SIZE), cp.Parameter(nonneg=True)
    objective = cp.Minimize(weight * cp.sum_squares(x) / 2 - target @ x)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem = cp.Problem(objective, case.conic(cp, x))
        for point in points():
            target.value, weight.value = point, 1.0
            problem.solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
            assert_allclose(convex_set.project(point), x.value, atol=5e-5)
        target.value, weight.value = np.abs(points()[0]) * (-1) ** np.arange(SIZE), 0
        if (support := convex_set.support(target.value)) < np.inf:
            assert support == pytest.approx(-problem.solve("CLARABEL"), rel=1e-6)


@every_norm
@pytest.mark.parametrize("share", [1e-30, 1e-12, 1e-5, 0.1, 0.7, 1 - 1e-7])
def test_balls_meet_the_optimality_conditions_to_rounding(norm, own, dual, share):
    if share < EPS and repr(norm) == "<FromDual>.dual":
        pytest.skip("the test's own plain projection cannot take such a point")
    for point in points(2)[1:5]:
        radius = share * own.value(point)
        x = bound(npt.Ball(norm, radius=radius)).project(point)
        by_user = "FromDual" in repr(norm)
        assert own.value(x) == pytest.approx(radius, rel=1e-7 if by_user else 1e-12, abs=0)
        # v − x is normal at x exactly when it attains its dual norm there.
        gap = radius * dual.value(point - x) - (point - x) @ x
        assert gap <= 1e-14 * (point @ point)


@every_case
@pytest.mark.parametrize("scale", [1e-200, 1e-12, 1e12, 1e200])
def test_scaling_changes_nothing(case, scale):
    convex_set, scaled = bound(case.build()), bound(case.build(scale))
    for point in points()[1:3]:
        x = scaled.project(scale * point)
        assert_allclose(x / scale, convex_set.project(point), atol=1e-12)
        assert scaled.violation(x, EPS) <= 1e-13
        assert scaled.violation(scale * point, EPS) == pytest.approx(
            convex_set.violation(point, EPS)
        )


@every_case
def test_rows_witness_bisection_and_pickle_agree_with_project(case):
    convex_set, rows = bound(case.build()), points()
    rows.flags.writeable = False
    nearest = np.array([convex_set.project(row) for row in rows])
    assert_allclose(convex_set.project_rows(rows), nearest, atol=1e-13)
    assert convex_set.project_rows(rows[:0]).size == 0
    assert_array_equal(pickle.loads(pickle.dumps(convex_set)).project(rows[0]), nearest[0])
    for row, x in zip(rows[::2], nearest[::2], strict=True):
        assert not np.shares_memory(convex_set.project(x), x)
        assert_allclose(convex_set.by_bisection().project(row), x, atol=1e-12)
        assert_allclose(convex_set.project_from(x, row - x), x, atol=1e-12)
        assert_allclose(convex_set.project_from(nearest[1], row - nearest[1]), x, atol=1e-12)
    assert max(np.linalg.norm(a - b) for a in nearest for b in nearest) <= convex_set.diameter


@every_case
def test_a_batch_beside_an_ellipsoid_matches_clarabel(case):
    cp = pytest.importorskip("cvxpy")
    rng, convex_set = np.random.default_rng(5), bound(case.build())
    rows, root = CENTER + rng.normal(size=(6, SIZE)), rng.normal(size=(5, SIZE))
    nearest = convex_set.project_rows(rows)
    middle = nearest.mean(axis=0)
    radius = 0.6 * np.linalg.norm((nearest - middle) @ root.T, axis=1).max() + 1e-3
    limit = npt.LeastSquares(root, root @ middle, radius=radius)
    batch = npt.Projector([limit, *case.build()]).batch(rows.reshape(-1, *SHAPE))
    x, target = cp.Variable(SIZE), cp.Parameter(SIZE)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        limits = [cp.norm(root @ (x - middle)) <= radius, *case.conic(cp, x)]
        problem = cp.Problem(cp.Minimize(cp.sum_squares(x) / 2 - target @ x), limits)
        for target.value, found in zip(rows, batch.x, strict=True):
            problem.solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
            assert_allclose(found.ravel(), x.value, atol=5e-5)


@every_case
def test_derivative_matches_differences(case):
    convex_set, rng, step = bound(case.build()), np.random.default_rng(3), 1e-6
    for point in points(4)[[0, 1, 4, 5]]:
        derivative = convex_set.derivative(point, convex_set.project(point))
        direction = rng.normal(size=SIZE)
        change = convex_set.project(point + step * direction) - convex_set.project(
            point - step * direction
        )
        assert_allclose(derivative.apply(direction), change / (2 * step), atol=2e-6)


@every_case
def test_the_derivatives_of_many_rows_are_those_of_each(case):
    convex_set, rng = bound(case.build()), np.random.default_rng(3)
    rows = np.vstack([points(4), CENTER + 1e-3 * points(4)[:2], CENTER + 3])
    nearest = convex_set.project_rows(rows)
    stack, directions = (
        convex_set.derivative_rows(rows, nearest),
        rng.normal(size=(len(rows), 2, SIZE)),
    )
    images = stack.apply(stack.trim(directions))
    for row, x, pair, found in zip(rows, nearest, directions, images, strict=True):
        derivative = convex_set.derivative(row, x)
        assert_allclose(found, [derivative.apply(direction) for direction in pair], atol=1e-9)


@every_case
def test_derivative_is_a_contraction_at_ties_zeros_and_the_centre(case):
    convex_set = bound(case.build())
    lopsided = CENTER + 5 * (np.arange(SIZE) == 4)
    for point in (CENTER, CENTER + 3, lopsided, points()[2], 1e15 * points()[0]):
        derivative = convex_set.derivative(point, convex_set.project(point))
        for direction in points()[:2]:
            image = derivative.apply(direction)
            assert np.linalg.norm(image) <= np.linalg.norm(direction) * (1 + 1e-6)


@every_case
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_violation_excuses_rounding_only_and_tightening_survives_it(case, dtype):
    convex_set, precision = bound(case.build()), float(np.finfo(dtype).eps)
    for point in 5 * points()[1:3]:
        x = convex_set.project(point)
        assert convex_set.violation(x.astype(dtype).astype(float), precision) <= 1e-13
        assert convex_set.violation(x + 1e-4 * (point - x), precision) > 1e-6
        assert not convex_set.holds_exactly(point)
        inner = convex_set.tightened(0.0, precision, x).project(point)
        assert convex_set.holds_exactly(inner.astype(dtype).astype(float))
        assert_allclose(inner, x, atol=1e4 * precision)


@pytest.mark.parametrize("name", [name for name in WITH_DUALS if not name.startswith("from")])
def test_norms_are_callable(name):
    norm, own, dual = WITH_DUALS[name]
    assert norm.dual.dual is norm
    for point in points():
        assert norm(point.reshape(SHAPE)) == pytest.approx(own.value(point), rel=1e-12)
        assert norm.dual(point) == pytest.approx(dual.value(point), rel=1e-12)


@every_norm
def test_radius_zero_is_the_centre(norm, own, dual):
    assert_array_equal(bound(npt.Ball(norm, center=CENTER, radius=0)).project(points()[0]), CENTER)


_entries = st.sampled_from([0.0, 1.0, -1.0]) | st.floats(-1e3, 1e3)


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(st.sampled_from(list(CASES)), arrays(float, (2, SIZE), elements=_entries))
def test_projections_are_idempotent_and_firmly_nonexpansive(name, pair):
    convex_set = bound(CASES[name].build())
    a, b = (convex_set.project(point) for point in pair)
    slack = 1e-12 * (1 + np.abs(pair).max())
    assert_allclose(convex_set.project(a), a, atol=slack)
    assert (a - b) @ (a - b) <= (a - b) @ (pair[0] - pair[1]) + slack * (1 + np.abs(a - b).max())
