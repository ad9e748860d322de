"""The four localisers, held to what the paper claims of cutting-plane methods."""

import math
from itertools import islice
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import ConvexHull, HalfspaceIntersection

from nearpoint._solvers.cutting_plane.box import Box
from nearpoint._solvers.cutting_plane.localisers import LOCALISERS
from nearpoint._solvers.cutting_plane.scheme import cutting_planes

SIZES = [("bisection", 1)] + [
    (name, m) for name in ("ellipsoid", "vaidya", "gravity") for m in (1, 2, 4)
]


class Reply(NamedTuple):
    multipliers: np.ndarray
    gradient: np.ndarray
    value: float
    slack: float = 0.0


class Dual:
    """A concave quadratic on [0, R]ᵐ with the maximum 0 at `best`, whose last entry may be 0."""

    radius = 10.0

    def __init__(self, m, seed=0):
        random = np.random.default_rng(seed)
        root = random.standard_normal((m, m))
        self.hessian = root @ root.T / m + 0.1 * np.eye(m)
        self.best, self.slope = random.uniform(1, 9, m), np.zeros(m)
        if m > 2:
            self.best[-1], self.slope[-1] = 0.0, -1.0
        self.box = Box(np.full(m, self.radius), np.zeros(m, bool))

    def exact(self, multipliers, leeway=None):
        error = multipliers - self.best
        change = self.hessian @ error
        return Reply(multipliers, self.slope - change, self.slope @ error - change @ error / 2)

    def replies(self, name, oracle, count):
        localiser = LOCALISERS[name](self.box.lower, self.box.upper)
        return list(islice(cutting_planes(localiser, self.box, oracle), count))


def rounds(name, m, shrinkage):
    """The lemma's T = (m/θ) log(R/r), with θ = 1/(2(m + 1)) for the ellipsoid and 0.4 otherwise."""
    rate = 1 / (2 * (m + 1)) if name == "ellipsoid" else 0.4
    return math.ceil(m / rate * math.log(shrinkage))


@pytest.mark.parametrize("error", ["random", "misleading"])
@pytest.mark.parametrize("eps", [1e-2, 1e-6])
@pytest.mark.parametrize(("name", "m"), SIZES)
def test_cutting_plane_lemma_under_perturbed_oracles(name, m, eps, error):
    dual, random = Dual(m), np.random.default_rng(1)

    def oracle(multipliers, leeway):
        _, gradient, value, _ = dual.exact(multipliers)
        if error == "random":
            direction, shift = random.standard_normal(m), random.uniform(-eps, eps)
        else:  # point away from the optimum, flatter bad points and slight good ones
            direction, shift = multipliers - dual.best, eps if value < -eps else -eps
        size = eps / (dual.radius * math.sqrt(m))
        return Reply(
            multipliers, gradient + size * direction / np.linalg.norm(direction), value + shift
        )

    replies = dual.replies(name, oracle, rounds(name, m, dual.radius / eps))
    chosen = max(replies, key=lambda reply: reply.value)
    assert -dual.exact(chosen.multipliers).value <= 4 * eps


@pytest.mark.parametrize(("name", "m"), SIZES)
def test_gradients_alone_locate_the_optimum_beyond_what_values_resolve(name, m):
    dual = Dual(m, seed=2)
    replies = dual.replies(name, dual.exact, rounds(name, m, 1e13))
    assert min(np.abs(reply.multipliers - dual.best).max() for reply in replies) < 1e-11


@pytest.mark.parametrize("name", LOCALISERS)
def test_first_query_is_the_centre_of_the_box(name):
    m = 1 if name == "bisection" else 3
    localiser = LOCALISERS[name](np.zeros(m), np.full(m, 6.0))
    np.testing.assert_allclose(localiser.center, 3.0)


def test_bisection_halves_its_interval():
    dual = Dual(1)
    lower, upper = 0.0, dual.radius
    for reply in dual.replies("bisection", dual.exact, 30):
        middle = (lower + upper) / 2
        assert reply.multipliers[0] == middle
        lower, upper = (middle, upper) if reply.gradient[0] > 0 else (lower, middle)


@pytest.mark.parametrize("shallow", [False, True])
@pytest.mark.parametrize("m", [1, 2, 5, 20])
def test_ellipsoid_volume_rate(m, shallow):
    random = np.random.default_rng(m)
    localiser = LOCALISERS["ellipsoid"](np.zeros(m), np.ones(m))
    rate = (0.9**2 if shallow else 1.0) / (2 * (m + 1))
    for normal in random.standard_normal((100, m)):
        before = np.linalg.slogdet(localiser.axes)[1]
        localiser.cut(normal, localiser.leeway(normal) if shallow else 0.0)
        assert np.linalg.slogdet(localiser.axes)[1] - before <= -rate


def volume_and_centroid(localiser):
    m = localiser.center.size
    halfspaces = np.column_stack([localiser.faces, -np.ones(len(localiser.faces))])
    corners = HalfspaceIntersection(halfspaces, np.zeros(m)).intersections
    cones = corners[ConvexHull(corners, qhull_options="QJ").simplices]
    volumes = np.abs(np.linalg.det(cones)) / math.factorial(m)
    centroid = volumes @ cones.sum(axis=1) / ((m + 1) * volumes.sum())
    return volumes.sum() * abs(np.linalg.det(localiser.axes)), centroid


@pytest.mark.parametrize("name", ["vaidya", "gravity"])
@pytest.mark.parametrize("m", [2, 4])
def test_polytope_volume_rate_does_not_depend_on_m(name, m):
    dual, cuts = Dual(m), 40
    localiser = LOCALISERS[name](np.zeros(m), np.ones(m))
    for _ in range(cuts):
        localiser.cut(dual.hessian @ (localiser.center - 0.3))
    assert volume_and_centroid(localiser)[0] <= (1 - 1 / math.e) ** cuts
    assert len(localiser.faces) <= 8 * m


def test_gravity_queries_near_the_exact_centre_of_gravity():
    localiser = LOCALISERS["gravity"](np.zeros(3), np.ones(3))
    for normal in np.random.default_rng(0).standard_normal((30, 3)):
        localiser.cut(normal)
        assert np.linalg.norm(volume_and_centroid(localiser)[1]) < 0.5  # standard deviations


@pytest.mark.parametrize("name", LOCALISERS)
@settings(derandomize=True, max_examples=10, deadline=None, database=None)
@given(seed=st.integers(0, 2**16), m=st.integers(1, 4), slackness=st.floats(0, 1))
def test_no_cut_loses_a_point_on_its_near_side(name, seed, m, slackness):
    m = 1 if name == "bisection" else m
    random = np.random.default_rng(seed)
    units = 10.0 ** random.integers(-12, 13, m)
    kept = units * random.random(m)
    localiser = LOCALISERS[name](np.zeros(m), units)
    for normal in random.standard_normal((20, m)) / units:
        slack = slackness * localiser.leeway(normal)
        localiser.cut(normal if normal @ (kept - localiser.center) <= slack else -normal, slack)
        local = np.linalg.solve(localiser.axes / units[:, None], (kept - localiser.center) / units)
        size = (localiser.faces @ local).max() if hasattr(localiser, "faces") else local @ local
        assert size <= 1 + 1e-6


def test_separation_oracle_keeps_the_box_and_leaves_equalities_free():
    box = Box(np.array([1.0, 100.0]), np.array([False, True]))
    corners = np.array([[0, -100], [0, 100], [1, -100], [1, 100]])
    assert box.separate(np.array([0.5, -50.0])) is None
    for outside in np.array([[-0.1, 0], [2, 0], [0.5, -101], [-1, 300]]):
        assert ((corners - outside) @ box.separate(outside) < 0).all()
