"""What holds of every projection, on small problems with ties, zeros and dependent rows."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import nearpoint as npt

N = 3
SLACK = 1e-6  # on points whose entries are of size 1 to 10
vectors = arrays(float, N, elements=st.integers(-3, 3), fill=st.nothing())
points = arrays(float, N, elements=st.integers(-40, 40).map(lambda k: k / 4), fill=st.nothing())
matrices = st.lists(vectors, min_size=1, max_size=4).map(np.array)
scales = st.sampled_from([1e-12, 1e-5, 1.0, 1e5, 1e12])

# From M and v, a constraint with the origin inside, on x in units of `unit`, times `weight`.
KINDS = {
    "ellipsoid": lambda M, v, unit, weight: npt.Ellipsoid(
        weight * M.T @ M, center=unit * v, radius=unit * weight**0.5 * (1 + np.linalg.norm(M @ v))
    ),
    "quadratic": lambda M, v, unit, weight: npt.Quadratic(
        weight * M.T @ M, weight * unit * v, bound=weight * unit**2
    ),
    "least squares": lambda M, v, unit, weight: npt.LeastSquares(
        weight * M, weight * unit * M @ v, radius=weight * unit * (1 + np.linalg.norm(M @ v))
    ),
    "halfspace": lambda M, v, unit, weight: npt.Halfspace(weight * v, weight * unit),
    "linear": lambda M, v, unit, weight: npt.Linear(
        weight * M, lower=-weight * unit, upper=2 * weight * unit
    ),
    "log-sum-exp": lambda M, v, unit, weight: npt.LogSumExp(M / unit, bound=2),
    "logistic": lambda M, v, unit, weight: npt.LogisticLoss(M / unit, 1, bound=1),
    "smooth": lambda M, v, unit, weight: npt.Smooth(
        lambda x: weight * (np.sum((M @ x / unit) ** 4) - 1),
        lambda x: weight * 4 * (M @ x / unit) ** 3 @ M / unit,
    ),
    "box": lambda M, v, unit, weight: npt.Box(-unit * (1 + np.abs(v)), unit),
    "ball": lambda M, v, unit, weight: npt.Ball([1, 2, 3, np.inf][len(M) - 1], radius=2 * unit),
}
recipes = st.lists(
    st.tuples(st.sampled_from(list(KINDS)), matrices, vectors), min_size=1, max_size=3
)


def nearest(point, recipe, unit=1.0, weights=(1.0, 1.0, 1.0), **options):
    parts = zip(recipe, weights, strict=False)
    constraints = [KINDS[kind](M, v, unit, weight) for (kind, M, v), weight in parts]
    return npt.project(unit * point, constraints, **options).x / unit


@given(recipes, points)
def test_the_whole_ray_to_the_point_has_the_same_projection(recipe, point):
    x = nearest(point, recipe)
    for fraction in (0, 0.5, 2):
        assert np.linalg.norm(nearest(x + fraction * (point - x), recipe) - x) <= SLACK


@given(recipes, st.lists(points, min_size=6, max_size=9), scales)
def test_a_row_of_a_batch_is_its_own_projection_at_any_scale(recipe, rows, unit):
    constraints = [KINDS[kind](M, v, unit, 1.0) for kind, M, v in recipe]
    batch = npt.Projector(constraints).batch(unit * np.array(rows))
    for row, x in zip(rows, batch.x, strict=True):
        assert np.linalg.norm(x / unit - nearest(row, recipe)) <= SLACK


@given(recipes, points, points)
def test_projection_is_firmly_nonexpansive(recipe, first, second):
    moved = nearest(first, recipe) - nearest(second, recipe)
    assert moved @ moved <= moved @ (first - second) + 10 * SLACK


@given(recipes, points)
def test_the_order_and_repetition_of_constraints_do_not_matter(recipe, point):
    x = nearest(point, recipe)
    assert np.linalg.norm(nearest(point, recipe[::-1] * 2, weights=[1.0] * 6) - x) <= SLACK


@given(recipes, points, scales, st.tuples(scales, scales, scales))
def test_units_do_not_matter(recipe, point, unit, weights):
    assert np.linalg.norm(nearest(point, recipe, unit, weights) - nearest(point, recipe)) <= SLACK


@given(recipes, points, scales)
def test_a_multiple_of_the_identity_is_the_plain_metric(recipe, point, scale):
    x = nearest(point, recipe, metric=scale * np.eye(N))
    assert np.linalg.norm(x - nearest(point, recipe)) <= SLACK


@given(recipes, points)
def test_a_strict_answer_is_near_and_is_its_own_projection(recipe, point):
    x = nearest(point, recipe, strict=True)
    assert np.linalg.norm(x - nearest(point, recipe)) <= SLACK
    assert np.array_equal(nearest(x, recipe), x)
