"""Simplices, l1 balls and their intersections with boxes, against exact rational arithmetic."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from set_cases import EPS, bound, plain_simplex

import nearpoint as npt
from nearpoint._model.sets.base import EmptyError


def exactly(values, lower, upper, total):
    """clip(values − τ, lower, upper) with the given sum, by a search over all the kinks."""
    values = [Fraction(v) for v in values]
    lower, upper, total = Fraction(lower), Fraction(upper), Fraction(total)

    def at(level):
        return [min(max(v - level, lower), upper) for v in values]

    kinks = sorted({v - side for v in values for side in (lower, upper)})
    left = max(kink for kink in kinks if sum(at(kink)) >= total)
    if (above := sum(at(left))) > total:
        right = kinks[kinks.index(left) + 1]
        left += (right - left) * (above - total) / (above - sum(at(right)))
    return np.array([float(x) for x in at(left)])


_clusters = st.lists(
    st.tuples(
        st.sampled_from([0.0, 1.0, -3.0, 3e8, -3e8, 1e15, 1e40]),
        st.sampled_from([0.0, 0.125, 0.5]) | st.floats(-1, 1),
    ),
    min_size=4,
    max_size=9,
).map(lambda pairs: np.array([offset + rest for offset, rest in pairs]))


@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(_clusters)
def test_results_are_exact_whatever_the_offsets(values):
    def assert_exact(constraints, expected):
        convex_set = bound(constraints, values.shape)
        rows = convex_set.project_rows(np.array([values, 0 * values, values[::-1]]))
        for found in (convex_set.project(values), rows[0], rows[2, ::-1]):
            assert_allclose(found, expected, atol=8 * EPS, rtol=0)

    assert_exact(npt.Simplex(), exactly(values, 0, 1, 1))
    for lower in (0.0, 0.1):
        assert_exact([npt.Simplex(), npt.Box(lower, 0.3)], exactly(values, lower, 0.3, 1))
    if np.minimum(np.abs(values), 0.3).sum() > 1:
        expected = np.sign(values) * exactly(np.abs(values), 0, 0.3, 1)
        assert_exact([npt.Box(-0.3, 0.3), npt.Ball(1)], expected)


def long_vectors(size=30_000):
    rng = np.random.default_rng(0)
    periodic = rng.random(size)
    periodic[:: size // 4096] += 10  # all that an evenly spaced sample sees
    return {
        "normal": rng.normal(size=size),
        "heavy": rng.standard_cauchy(size),
        "ties": rng.integers(-2, 3, size).astype(float),
        "constant": np.full(size, 0.1),
        "spike": np.r_[0.0, 1.0, np.full(size - 2, 0.3)],
        "sorted": np.geomspace(1e-30, 1, size),
        "periodic": periodic,
        "hidden": -periodic,
    }


@pytest.mark.parametrize("name", long_vectors())
@pytest.mark.parametrize("total", [1e-9, 1.0, 1e3, 1e4, 1e7])
def test_long_vectors(name, total):
    values = long_vectors()[name]
    convex_set = bound(npt.Simplex(total), values.shape)
    expected = plain_simplex(values - values.max(), total)
    x = convex_set.project(values)
    assert_allclose(x, expected, atol=1e-11 * expected.max())
    for result in (x, convex_set.project(values + 3e8), convex_set.project_rows(values[None])[0]):
        assert math.fsum(result) == pytest.approx(total, rel=8 * EPS, abs=0)
        assert convex_set.violation(result, EPS) == 0
    if np.abs(values).sum() > total:
        x = bound(npt.Ball(1, radius=total), values.shape).project(values)
        assert_array_equal(x, np.sign(values) * convex_set.project(np.abs(values)))


def test_a_point_of_the_simplex_keeps_its_zeros():
    convex_set, point = bound(npt.Simplex(), (12,)), np.r_[np.full(10, 0.1), 0, 0]
    assert_array_equal(convex_set.project(point), point)
    assert_array_equal(convex_set.project_rows(point[None])[0], point)


def test_bounds_are_met_exactly_and_zeros_have_no_sign():
    x = bound([npt.Box(0.1, 0.3), npt.Simplex(0.9)], (4,)).project(np.array([5.0, 4, 0, -9]))
    assert_array_equal(x[[0, 1, 3]], [0.3, 0.3, 0.1])
    assert not np.signbit(bound(npt.Ball(1), (2,)).project(np.array([5.0, -1]))).any()


@pytest.mark.parametrize(
    ("constraints", "expected"),
    [
        ([npt.Simplex(), npt.Box(upper=0.1)], 0.1),
        ([npt.Simplex(), npt.Box(lower=0.1)], 0.1),
        ([npt.Simplex(0), npt.Box(-1, 1)], 0.0),
        ([npt.Ball(1), npt.Box(lower=0.1)], 0.1),
        ([npt.Ball(np.inf, center=0.1, radius=0.7), npt.Box(lower=0.8)], 0.8),
    ],
)
def test_sets_that_only_touch_have_their_one_point(constraints, expected):
    for order in (constraints, constraints[::-1]):
        assert_allclose(bound(order, (10,)).project(np.arange(10.0) - 3), expected, atol=1e-15)


@pytest.mark.parametrize(
    ("constraints", "reason"),
    [
        ([npt.Box(0, 1), npt.Box([0, 2, 0], 3)], "entry 1 must be at least 2 and at most 1"),
        ([npt.Box(lower=1.5), npt.Ball(np.inf)], "at least 1.5"),
        ([npt.Box(upper=0.3), npt.Simplex()], "upper bounds add up to 0.9"),
        ([npt.Box(lower=[0.6, 0.6, -5]), npt.Simplex()], "lower bounds add up to 1.2"),
        ([npt.Box(upper=[1, -1, 1]), npt.Simplex()], "entry 1"),
        ([npt.Box(0, 1), npt.Ball(1, center=[-1, 2, 0], radius=1.999999)], "at least 2 from"),
        ([npt.Box(upper=0.5), npt.Simplex(), npt.Box(upper=[1, 0, 0.4])], "add up to 0.9"),
    ],
)
def test_empty_intersections_say_why(constraints, reason):
    for order in (constraints, constraints[::-1]):
        with pytest.raises(EmptyError, match=reason):
            bound(order, (3,))


def test_the_largest_float_serves_as_an_open_side():
    huge, point = np.finfo(float).max, np.array([2.0, 1.5, -1])
    box = npt.Box(-huge, np.full(3, huge))
    assert_array_equal(bound(box, (3,)).tightened(1e-9, EPS, point).project(point), point)
    for other in (npt.Simplex(), npt.Ball(1)):
        assert_allclose(bound([box, other], (3,)).project(point), [0.75, 0.25, 0])


def test_other_pairs_do_not_merge():
    box, simplex, disc = (bound(c) for c in (npt.Box(0, 1), npt.Simplex(), npt.Ball()))
    assert box.merged(disc) is disc.merged(box) is simplex.merged(disc) is None
    assert box.merged(simplex).merged(disc) is None


def test_a_simplex_unbundles_into_a_box_and_a_row():
    box, row = bound([npt.Simplex(2), npt.Box(-1, 0.9)], (3,)).as_box_and_rows()
    assert_array_equal(box.project(np.array([-1, 0.5, 3])), [0, 0.5, 0.9])
    assert_array_equal(row.matrix, np.ones((1, 3)))
    assert (row.lower, row.upper, row.reported) == (2, 2, "none")
