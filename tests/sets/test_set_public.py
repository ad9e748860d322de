"""The sets through the public call."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from set_cases import SHAPE, bound, cube, every_case, plain_l1_ball, points

import nearpoint as npt


@every_case
@pytest.mark.parametrize("options", [{}, {"method": "bisection"}, {"strict": True}], ids=str)
def test_every_set_is_solved(case, options):
    convex_set = bound(case.build())
    for point in points()[[1, 2, 5]]:
        result = npt.project(point.reshape(SHAPE), case.build(), **options)
        assert_allclose(result.x.ravel(), convex_set.project(point), atol=1e-10)
        assert all(multiplier is None for multiplier in result.multipliers)


@every_case
def test_float32_comes_back_inside(case):
    point = points()[1].astype(np.float32)
    x = npt.project(point.reshape(SHAPE), case.build(), strict=True).x
    convex_set = bound(case.build())
    assert x.dtype == np.float32
    assert convex_set.holds_exactly(x.ravel().astype(float))
    assert_allclose(x.ravel(), convex_set.project(point.astype(float)), atol=1e-4)


@pytest.mark.parametrize(
    ("point", "constraints", "expected"),
    [
        ([1e3, 1e3], npt.Ball(200), [2 ** (-1 / 200)] * 2),
        (np.float32([3e8, 3e8, 0]), npt.Simplex(), [0.5, 0.5, 0]),
        ([3, 1], [npt.Ball(1), npt.Box(-0.6, 0.6)], [0.6, 0.4]),
        ([1.5, 6], npt.Ball(4, radius=17**0.25), [1, 2]),
        (3 * np.eye(2), npt.Ball("spectral"), np.eye(2)),
        ([1e12, 0.5], npt.Ball(npt.norms.TopK(1)), [1, 0.5]),
    ],
)
def test_known_answers(point, constraints, expected):
    assert_allclose(npt.project(point, constraints).x, expected, atol=1e-13)


@pytest.mark.parametrize(("oracle", "p"), [(cube, 1), (plain_l1_ball, np.inf)])
@pytest.mark.parametrize("share", [1e-6, 0.01, 0.5, 0.999, 2.0])
def test_a_whole_call_asks_the_oracle_at_most_30_times(oracle, p, share):
    point, calls = np.random.default_rng(0).normal(size=1000), []

    def counted(y):
        calls.append(None)
        return oracle(y)

    radius = share * np.linalg.norm(point, p)
    x = npt.project(point, npt.Ball(npt.norms.FromDual(counted), radius=radius)).x
    assert len(calls) <= 30
    assert_allclose(x, npt.project(point, npt.Ball(p, radius=radius)).x, atol=1e-12)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("share", [1e-9, 1e-7])
def test_a_point_just_outside_a_mix_with_a_user_s_set(seed, share):
    point = 3 * np.random.default_rng(seed).normal(size=6)
    box = npt.Box(-0.6, 0.9)
    nearest = npt.project(point, [npt.Ball(1, radius=2), box]).x
    near = nearest + share * (point - nearest)
    mix = [npt.Ball(npt.norms.FromDual(cube), radius=2), box]
    assert_allclose(npt.project(near, mix, max_passes=500).x, nearest, atol=1e-12)
