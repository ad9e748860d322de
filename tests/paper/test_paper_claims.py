"""The paper's theorem, lemmas and bounds, tested as it states them."""

import math

import numpy as np
import pytest

import nearpoint as npt
from benchmarks.problems import planted
from nearpoint._linalg.stored import Diagonal, Symmetric
from nearpoint._model.functions.base import QuadraticFunction
from nearpoint._model.functions.objective import Objective
from nearpoint._model.problem import Problem
from nearpoint._solvers.cutting_plane import search
from nearpoint._solvers.cutting_plane.bounds import (
    explicit_bounds,
    quadratic_bounds,
    single_constraint_bound,
)
from nearpoint._solvers.cutting_plane.box import Box
from nearpoint._solvers.cutting_plane.localisers import LOCALISERS
from nearpoint._solvers.cutting_plane.oracle import DualOracle
from nearpoint._solvers.cutting_plane.scheme import cutting_planes
from nearpoint._solvers.monitor import Monitor

SIZES = [("bisection", 1), ("ellipsoid", 1), ("ellipsoid", 3), ("vaidya", 3), ("gravity", 3)]


class Ellipsoids:
    """A planted problem whose dual is known exactly, by a linear solve."""

    def __init__(self, m, seed=0, *, centred=False, scale=1.0, n=12):
        random = np.random.default_rng(seed)
        roots = random.standard_normal((m, n, n))
        self.matrices = roots @ roots.transpose(0, 2, 1) / n + 0.05 * np.eye(n)
        self.centers = np.tile(random.normal(0, 0.1, n), (m, 1))
        if not centred:
            self.centers = random.normal(0, 0.1, (m, n))
        self.x, self.multipliers = random.normal(0, 0.3, n), scale * random.uniform(0.5, 2, m)
        images = np.einsum("ijk,ik->ij", self.matrices, self.x - self.centers)
        self.levels = np.einsum("ij,ij->i", images, self.x - self.centers)
        self.x0 = self.x + self.multipliers @ images
        self.optimum = np.sum((self.x - self.x0) ** 2)

    def values(self, x):
        offsets = x - self.centers
        return np.einsum("ij,ijk,ik->i", offsets, self.matrices, offsets) - self.levels

    def dual(self, multipliers):
        """The minimiser of the Lagrangian, and d(λ)."""
        hessian = np.eye(self.x.size) + np.tensordot(multipliers, self.matrices, 1)
        shift = np.einsum("i,ijk,ik->j", multipliers, self.matrices, self.centers)
        x = np.linalg.solve(hessian, self.x0 + shift)
        return x, np.sum((x - self.x0) ** 2) + multipliers @ self.values(x)

    def start(self, objective=None):
        parts = zip(self.matrices, self.centers, self.levels, strict=True)
        functions = [QuadraticFunction("h", Symmetric(A), c, bound=b) for A, c, b in parts]
        return Problem(objective or Objective.distance(self.x0), functions).evaluate(self.x0)

    def oracle(self):
        start = self.start()
        return DualOracle(start.problem, Monitor(1e-8), start)

    def constraints(self):
        parts = zip(self.matrices, self.centers, self.levels, strict=True)
        return [npt.Ellipsoid(A, center=c, radius=math.sqrt(b)) for A, c, b in parts]


@pytest.mark.parametrize("eps", [1e-2, 1e-4])
@pytest.mark.parametrize(("name", "m"), SIZES)
def test_main_theorem_for_algorithm_4_as_printed(name, m, eps):
    # A given R, oracles of a fixed accuracy, T rounds, and the output with the best value.
    case, radius = Ellipsoids(m), 4.0
    oracle, box = case.oracle(), Box(np.full(m, radius), np.zeros(m, bool))
    slope = max(oracle.point.gradient_norms)  # G
    dual_eps = (eps / (4 * m * radius * slope)) ** 2
    rate = 1 / (2 * (m + 1)) if name == "ellipsoid" else 0.4
    rounds = math.ceil(m / rate * math.log(m * radius / dual_eps))

    def accurate(multipliers, leeway):
        return oracle(multipliers, lambda gradient: 0.0)._replace(slack=0.0)

    replies = cutting_planes(LOCALISERS[name](box.lower, box.upper), box, accurate)
    chosen = max(
        (reply for _, reply in zip(range(rounds), replies, strict=False)),
        key=lambda reply: reply.value,
    )
    assert np.sum((chosen.point.x - case.x0) ** 2) <= case.optimum + 6 * eps
    assert case.values(chosen.point.x).max() <= eps


@pytest.mark.parametrize("eps", [1e-2, 1e-5, 1e-8])
@pytest.mark.parametrize(("method", "m"), SIZES)
def test_main_theorem_for_the_public_methods(method, m, eps):
    case = Ellipsoids(m, seed=1)
    tol = eps / max(case.optimum, case.levels.max())  # ε has units, and tol has none
    x = npt.project(case.x0, case.constraints(), method=method, tol=tol).x
    assert np.sum((x - case.x0) ** 2) <= case.optimum + 6 * eps
    assert case.values(x).max() <= eps


@pytest.mark.parametrize("accuracy", [1e-2, 1e-6, 1e-10])
def test_oracle_lemma(accuracy):
    case, multipliers = Ellipsoids(3), np.array([0.1, 3.0, 0.7])
    oracle = case.oracle()
    slope = max(oracle.point.gradient_norms)  # G
    reply = oracle(multipliers, lambda gradient: accuracy)
    x, value = case.dual(multipliers)
    assert np.linalg.norm(reply.gradient - case.values(x)) <= math.sqrt(3 * slope**2 * accuracy)
    assert np.sum((reply.point.x - x) ** 2) <= accuracy
    assert abs(reply.value - value) <= accuracy


@pytest.mark.parametrize(("name", "m"), SIZES)
def test_inner_solves_that_stop_early_never_cut_off_the_optimum(name, m):
    case = Ellipsoids(m, seed=2, scale=30.0)
    box = Box(np.full(m, 1e3), np.zeros(m, bool))
    for reply in cutting_planes(LOCALISERS[name](box.lower, box.upper), box, case.oracle()):
        assert reply.valid
        assert reply.gradient @ (case.multipliers - reply.multipliers) >= -reply.slack
        if np.allclose(reply.multipliers, case.multipliers, rtol=1e-7):
            break
    else:
        pytest.fail("the cuts ended before they reached the optimum")


@pytest.mark.parametrize("seed", range(10))
def test_bound_on_r_for_a_single_constraint(seed):
    case = Ellipsoids(1, seed, scale=10.0 ** (seed - 5))
    least_slope = 2 * math.sqrt(case.levels[0] * np.linalg.eigvalsh(case.matrices[0])[0])
    assert case.multipliers[0] <= single_constraint_bound(math.sqrt(case.optimum), least_slope)


def test_bound_on_r_is_exact_for_a_halfspace():
    result = npt.project([2.0, 1.0], npt.Halfspace([3.0, 4.0], 0.0), method="bisection")
    assert result.multipliers[0] == pytest.approx(single_constraint_bound(2.0, 5.0), rel=1e-7)


@pytest.mark.parametrize("seed", range(10))
def test_bound_on_r_for_quadratic_constraints(seed):
    case = Ellipsoids(3, seed, centred=True, scale=10.0 ** (seed - 5))
    size = np.linalg.norm(case.x - case.centers[0])
    tightest = quadratic_bounds(math.sqrt(case.optimum), size, case.levels)
    assert (case.multipliers <= tightest).all()
    assert (tightest <= explicit_bounds(case.start(), Monitor(1e-8))).all()


def test_bound_on_r_holds_in_a_metric():
    case, weights = Ellipsoids(2, centred=True), np.geomspace(1, 1e3, 12)
    result = npt.project(case.x0, case.constraints(), metric=weights, method="vaidya")
    objective = Objective.distance(case.x0)
    objective.function = QuadraticFunction("metric", Diagonal(weights, 12), case.x0)
    assert (result.multipliers <= explicit_bounds(case.start(objective), Monitor(1e-8))).all()


def test_no_bound_is_claimed_for_ellipsoids_with_different_centres():
    assert explicit_bounds(Ellipsoids(2).start(), Monitor(1e-8)) is None


@pytest.mark.parametrize(("method", "m"), SIZES)
def test_doubling_recovers_from_an_r_that_is_far_too_small(monkeypatch, method, m):
    case = Ellipsoids(m, seed=3)
    monkeypatch.setattr(search, "guessed_radius", lambda *_: np.geomspace(1e-9, 1.0, m))
    result = npt.project(case.x0, case.constraints(), method=method)
    np.testing.assert_allclose(result.multipliers, case.multipliers, rtol=1e-6)


@pytest.mark.parametrize(("method", "m"), SIZES)
def test_outer_steps_grow_linearly_in_the_digits(method, m):
    case = Ellipsoids(m, seed=4)
    few, more, most = (
        len(npt.project(case.x0, case.constraints(), method=method, tol=tol).history)
        for tol in (1e-2, 1e-6, 1e-10)
    )
    assert 0.5 <= (most - more) / (more - few) <= 2


def test_vaidya_needs_at_most_half_the_passes_of_the_ellipsoid_method():
    case = planted(50, 8)
    vaidya, ellipsoid = (
        npt.project(case.x0, case.constraints(), method=method, tol=1e-7).passes
        for method in ("vaidya", "ellipsoid")
    )
    assert 2 * vaidya <= ellipsoid
