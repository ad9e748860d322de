"""The paper's conversion with users' oracles: its cost, and sets that are not norm balls."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from set_cases import EPS, bound, cube, plain_l1_ball

import nearpoint as npt
from nearpoint.norms import FromDual

MOST_CALLS = 30


class Counted:
    def __init__(self, oracle):
        self.oracle, self.calls = oracle, 0

    def __call__(self, point):
        self.calls += 1
        return self.oracle(point)


def disc(v):
    return v / max(np.linalg.norm(v), 1.0)


ORACLES = {1: cube, 2: disc, np.inf: plain_l1_ball}


@pytest.mark.parametrize("p", ORACLES)
@pytest.mark.parametrize("size", [2, 50, 5000])
@pytest.mark.parametrize("share", [1e-12, 1e-6, 1e-2, 0.5, 0.99, 1 - 1e-6, 1.0, 3.0])
def test_a_projection_and_its_certificate_take_few_calls(p, size, share):
    rng = np.random.default_rng(size)
    center = rng.normal(size=size)
    for offset in (rng.normal(size=size), rng.standard_cauchy(size), rng.integers(1, 4, size)):
        point, oracle = center + offset, Counted(ORACLES[p])
        placed = {"center": center, "radius": share * np.linalg.norm(offset, p)}
        convex_set = bound(npt.Ball(FromDual(oracle), **placed), (size,))
        x = convex_set.project(point)
        again, violation = convex_set.project_from(x, point - x), convex_set.violation(x, EPS)
        assert convex_set.usage(x) is None
        assert oracle.calls <= MOST_CALLS
        expected = bound(npt.Ball(p, **placed), (size,)).project(point)
        assert np.linalg.norm([x - expected, again - x]) <= 1e-12 * np.linalg.norm(point)
        assert violation <= 1e-10


def test_a_point_inside_comes_back_unchanged():
    point = np.array([0.1, -0.2, 0.3])
    for scale in (1e-30, 0.0, 1.0):
        convex_set = bound(npt.Ball(FromDual(plain_l1_ball)), (3,))
        assert_array_equal(convex_set.project(scale * point), scale * point)
        assert convex_set.violation(scale * point, EPS) == 0


def test_bisection_halves_an_interval():
    point, seen = np.array([1.0, 0.7, -0.2]), []

    def recording(y):
        seen.append(y[0])
        return cube(y)

    x = bound(npt.Ball(FromDual(recording), radius=0.9), (3,)).by_bisection().project(point)
    assert_allclose(x, [0.6, 0.3, 0], atol=1e-14)
    multipliers = [2 / first for first in seen]  # the oracle is called at 2·x0/λ
    start = multipliers.index(0.5)
    assert_allclose(multipliers[start : start + 5], [0.5, 0.75, 0.875, 0.8125, 0.78125])


@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
def test_the_users_set_may_have_any_size(size):
    point = np.array([3.0, 2.5, -1.0])
    convex_set = bound(npt.Polar(lambda y: size * cube(y / size), radius=size), (3,))
    assert_allclose(convex_set.project(point), [0.75, 0.25, 0], atol=1e-14)


def second_order_cone(y):
    height, width = y[0], np.linalg.norm(y[1:])
    if width <= abs(height):
        return y * (height > 0)
    return (height + width) / 2 * np.r_[1, y[1:] / width]


@pytest.mark.parametrize("radius", [0.0, 1.0])
@pytest.mark.parametrize("cone", [second_order_cone, lambda y: np.maximum(y, 0), np.zeros_like])
def test_the_polar_of_a_cone_completes_moreaus_decomposition(cone, radius):
    convex_set = bound(npt.Polar(cone, radius=radius), (3,))
    for point in np.array([[1.0, 2, -3], [5, 1, 1], [-5, -1, -1], [0.3, 0.1, -0.7]]):
        for way in (convex_set, convex_set.by_bisection()):
            x = way.project(point)
            assert_allclose(x, point - cone(point), atol=1e-13)
            assert convex_set.violation(x, EPS) <= 1e-12
        if cone(point).any():
            assert convex_set.violation(point, EPS) > 0.1


def test_the_polar_of_a_segment_is_a_halfspace():
    end = np.array([1.0, 2.0])
    for radius in (0.0, 1.0):
        convex_set = bound(
            npt.Polar(lambda y: end * np.clip(y @ end / 5, 0, 1), radius=radius), (2,)
        )
        assert_allclose(convex_set.project(np.array([3.0, 4])), [3, 4] - end * (11 - radius) / 5)
        assert_array_equal(convex_set.project(np.array([-30.0, 4])), [-30, 4])


def test_an_inexact_oracle_ends_the_search_at_its_own_accuracy():
    oracle = Counted(lambda y: np.round(disc(y), 9))
    point = np.random.default_rng(0).normal(size=20)
    assert_allclose(bound(npt.Ball(FromDual(oracle)), (20,)).project(point), disc(point), atol=1e-7)
    assert oracle.calls <= MOST_CALLS
