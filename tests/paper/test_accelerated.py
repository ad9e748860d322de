"""Nesterov's method: its rate, its bound on the gap, and its search for a step."""

import math

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from scipy.special import lambertw

from nearpoint._model.sets.base import SimpleSet
from nearpoint._solvers.accelerated import Sample, accelerated_gradient


class Cube(SimpleSet):
    def project(self, point):
        return np.clip(point, -1.0, 1.0)


def descend(function, x, *, until, smoothness=1.0, convex_set=None):
    """The iterates down to a residual, and how many evaluations they took."""
    evaluated, iterates = [], []

    def evaluate(x):
        evaluated.append(x)
        return Sample(x, *function(x))

    for iterate in accelerated_gradient(evaluate, evaluate(x), 1.0, smoothness, convex_set):
        iterates.append(iterate)
        if iterate.residual <= until:
            break
    return iterates, len(evaluated)


def bowl(condition, n=100):
    spectrum = np.geomspace(1, condition, n)
    best = np.random.default_rng(0).standard_normal(n)
    return best, lambda x: (spectrum @ (x - best) ** 2 / 2, spectrum * (x - best))


@pytest.mark.parametrize("guess", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("condition", [1e1, 1e3, 1e5])
def test_rate_is_the_square_root_of_the_condition_number(condition, guess):
    best, function = bowl(condition)
    iterates, count = descend(function, np.zeros(100), until=1e-8, smoothness=guess * condition)
    assert np.linalg.norm(iterates[-1].sample.x - best) <= 1e-8
    theorem = math.sqrt(condition) * math.log(condition * (best @ best) / 1e-16)
    assert count <= theorem


def test_gap_bounds_the_true_gap_at_every_iterate_within_a_region():
    random = np.random.default_rng(1)
    matrix = np.vstack([3 * random.standard_normal((20, 30)), np.eye(30)])
    target = 10 * random.standard_normal(50)
    reference = lsq_linear(matrix, target, bounds=(-1, 1), method="bvls", tol=1e-14)

    def function(x):
        misfit = matrix @ x - target
        return misfit @ misfit / 2, matrix.T @ misfit

    iterates, _ = descend(function, np.zeros(30), until=1e-10, convex_set=Cube())
    for iterate in iterates:
        assert np.abs(iterate.sample.x).max() <= 1
        assert iterate.sample.value - reference.cost <= iterate.gap + 1e-13 * reference.cost
    np.testing.assert_allclose(iterates[-1].sample.x, reference.x, atol=1e-9)


def test_backs_away_from_points_where_the_function_is_not_finite():
    def function(x):
        if (x <= 0).any():
            return math.nan, np.full_like(x, math.nan)
        return (x + 5) @ (x + 5) / 2 - np.log(x).sum(), x + 5 - 1 / x

    iterates, _ = descend(function, np.array([1.0, 30.0]), until=1e-10)
    np.testing.assert_allclose(iterates[-1].sample.x, (math.sqrt(29) - 5) / 2, rtol=1e-9)


def test_step_lengthens_as_the_curvature_falls():
    def function(x):
        return x @ x / 2 + np.exp(x + 40).sum(), x + np.exp(x + 40)

    iterates, count = descend(function, np.zeros(1), until=1e-9)
    np.testing.assert_allclose(iterates[-1].sample.x, -lambertw(math.exp(40)).real, rtol=1e-9)
    assert count < 300


def test_ends_by_itself_at_rounding_level():
    best, exact = bowl(1e3)
    random = np.random.default_rng(2)

    def function(x):
        value, gradient = exact(x)
        return value, gradient + 1e-9 * random.standard_normal(x.size)

    iterates, count = descend(function, np.zeros(100), until=0.0)
    assert np.linalg.norm(iterates[-1].sample.x - best) < 1e-6
    assert count < 5000
