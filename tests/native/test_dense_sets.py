"""Lone sets at many sizes, against formulas that sort."""

import numpy as np
import pytest
from dense_tools import by_core
from fixtures import needs_core
from numpy.testing import assert_allclose

import nearpoint as npt

pytestmark = needs_core


def simplex(v, total):
    ordered = np.sort(v)[::-1]
    levels = (ordered.cumsum() - total) / np.arange(1, v.size + 1)
    return np.maximum(v - levels[np.flatnonzero(ordered > levels)[-1]], 0)


def l1_ball(v, radius):
    return v if np.abs(v).sum() <= radius else np.sign(v) * simplex(np.abs(v), radius)


SETS = {
    "box": lambda c: (npt.Box(c - 1, 2.0), lambda v: v.clip(c - 1, 2)),
    "simplex": lambda c: (npt.Simplex(2.0), lambda v: simplex(v, 2)),
    "l1": lambda c: (npt.Ball(1, center=c, radius=2), lambda v: c + l1_ball(v - c, 2)),
    "l2": lambda c: (npt.Ball(center=c), lambda v: c + (v - c) / max(np.linalg.norm(v - c), 1)),
    "linf": lambda c: (npt.Ball(np.inf, center=c), lambda v: v.clip(c - 1, c + 1)),
}


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 33, 100, 1001, 20001])
@pytest.mark.parametrize("name", SETS)
def test_one_point_and_a_batch(name, n):
    rng = np.random.default_rng(n)
    noise, ramp = rng.normal(size=n), np.linspace(-1, 1, n)
    rows = np.array(
        [noise, noise / n, noise.round(), ramp, -ramp, 0 * ramp, 1 + 0 * ramp, noise**5]
    )
    for center in (0.0, rng.random(n)):
        constraint, formula = SETS[name](center)
        onto = npt.Projector(constraint)
        for points, error in ((rows, 1e-12), (rows.astype(np.float32), 3e-7)):
            expected = np.array([formula(row.astype(float)) for row in points])
            batch = onto.batch(points)
            assert by_core(batch[0]) and by_core(npt.project(points[0], constraint))
            assert batch.x.dtype == points.dtype
            assert_allclose(batch.x, expected, atol=error, rtol=error)
            assert_allclose([onto(row) for row in points], expected, atol=error, rtol=error)
