"""Problems at the edge of what a measure of accuracy, or a first point, can be taken from."""

import numpy as np
import pandas as pd
import pytest
from core_tools import assert_projects
from scipy.optimize import brentq

import nearpoint as npt
from benchmarks import fuzz
from benchmarks.fuzz import trial
from benchmarks.problems import lbfgs_floor, planted, planted_losses
from nearpoint._solvers import dispatch

Y, ONES = np.array([3.0, 4.0, 12.0]), np.ones(3)


@pytest.mark.parametrize("ridge", [1e-4, 1e-7, 1e-10])
@pytest.mark.parametrize("disc", [npt.Ball(), npt.Ellipsoid(ONES), npt.Ball(2.0000000001)])
def test_a_nearly_linear_objective_is_solved_to_the_size_of_the_set(ridge, disc):
    def shrunk(level):
        kept = np.maximum(Y - level, 0)
        return kept / np.linalg.norm(kept)

    expected = -shrunk(brentq(lambda level: shrunk(level).sum() - 1.2, 0, 3, xtol=1e-15))
    objective = npt.QuadraticObjective(ridge * ONES, Y)
    assert npt.minimize(objective, [disc, npt.Ball(1, radius=1.2)]).x == pytest.approx(
        expected, abs=1e-6
    )


@pytest.mark.parametrize("distance", [0, 1e3, 1e9])
def test_a_poor_first_guess_does_not_loosen_tol(distance):
    limit = npt.Ellipsoid([1.0, 2.0, 3.0])
    objective = npt.SmoothObjective(
        lambda x: (x - Y) @ (x - Y), lambda x: 2 * (x - Y), x0=distance * Y, strong_convexity=2
    )
    expected = npt.project(Y, limit, tol=1e-12).x
    assert npt.minimize(objective, limit).x == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("method", ["auto", "vaidya"])
def test_an_optimum_at_the_origin(method):
    pushed = npt.QuadraticObjective([1.0, 2.0, 3.0], -Y)
    assert npt.minimize(pushed, npt.Halfspace(Y, 0), method=method).x == pytest.approx(0, abs=1e-9)
    free = npt.SmoothObjective(lambda x: np.cosh(x).sum(), np.sinh, x0=Y / 4, strong_convexity=1)
    assert npt.minimize(free, npt.Halfspace(Y, 1), method=method).x == pytest.approx(0, abs=1e-9)


def test_entropy_on_the_simplex_starts_inside_its_domain():
    entropy = npt.Smooth(lambda x: x @ np.log(x) + 0.9, lambda x: np.log(x) + 1)
    result = npt.project(Y, [entropy, npt.Simplex()])
    assert result.x @ np.log(result.x) == pytest.approx(-0.9)
    assert np.ptp(2 * (result.x - Y) + result.multipliers[0] * np.log(result.x)) < 1e-6


def test_a_bare_quadratic_with_a_bound_of_zero():
    assert npt.project(Y, npt.Quadratic([1.0, 0.0, 2.0])).x == pytest.approx([0, 4, 0])


def test_strict_beside_two_touching_boundaries():
    constraints = [npt.Ellipsoid(ONES), npt.Ball(1, radius=19 / 13)]
    x = npt.project(Y / 13 * (1 + 1e-10), constraints, strict=True).x
    assert x @ x <= 1 and x.sum() <= 19 / 13
    assert x == pytest.approx(Y / 13, abs=1e-13)


def test_a_list_of_series_is_matched_by_label():
    point = pd.Series(Y, list("abc"))
    projector = npt.Projector(npt.Ball(center=pd.Series([0, 0, 5.0], list("cba"))))
    for _, row in projector.batch([point, point[::-1]]).x.iterrows():
        assert row.to_dict() == pytest.approx(projector(point).to_dict())


@pytest.mark.parametrize("scale", [30, 300])
def test_large_multipliers_do_not_run_away_from_the_secant_steps(scale):
    problem = planted_losses(150, scale=scale)
    result = npt.project(problem.x0, problem.constraints())
    assert result.method == "secant"
    assert result.passes <= 2 * lbfgs_floor(problem) + 10
    assert problem.error(result.x) < 1e-7


def test_text_is_not_taken_for_true():
    with pytest.raises(TypeError, match="True or False"):
        npt.project(Y, npt.Ball(), strict="no")


@pytest.mark.parametrize("smooth", [[], [npt.LogSumExp(np.eye(3), bound=9)]])
def test_unbounded_sets_that_miss_each_other_are_proven_apart_quickly(smooth):
    orthant = npt.ConvexSet(lambda x: np.maximum(x, 0), name="orthant")
    constraints = [npt.Box(upper=[5, np.inf, np.inf]), orthant, npt.Halfspace(ONES, -0.01), *smooth]
    result = npt.project(Y, constraints, raise_on_failure=False)
    assert result.status == "infeasible" and "orthant" in result.message
    assert result.passes < 2000


@pytest.mark.parametrize("angle", [1e-2, 1e-3, 1e-4])
def test_boundaries_that_meet_at_a_shallow_angle_are_followed_to_their_corner(angle):
    normals = np.array([[1, 0, 0], [np.cos(angle), np.sin(angle), 0]])
    corner = np.array([0.3, 0.2, 0.0])
    balls = [npt.Ellipsoid(ONES, center=corner - 1e3 * normal, radius=1e3) for normal in normals]
    x = npt.project(corner + normals.sum(axis=0) - [0, 0, 1], [*balls, npt.Box(lower=0)]).x
    assert x == pytest.approx(corner, abs=1e-6)


def test_a_corner_that_is_out_of_reach_is_admitted():
    case = fuzz.build(5972)  # a 10-norm ball that is almost tangent to a face of a box
    (result,) = case.solve()
    assert fuzz.judge(case, [result]).outcome != "wrong"
    assert result.success or "shallow angle" in result.message


def test_a_solve_that_stalls_from_an_earlier_answer_begins_again(monkeypatch):
    earlier, attempt = npt.project(Y, npt.Ellipsoid(ONES)), dispatch._attempt

    def stalls_when_warm(problem, monitor, method, warm, settings):
        if warm.x is None:
            return attempt(problem, monitor, method, warm, settings)
        monitor.keep(monitor.evaluate(problem, warm.x), warm.multipliers)
        return monitor.outcome()

    monkeypatch.setattr(dispatch, "_attempt", stalls_when_warm)
    assert npt.project(Y[::-1], npt.Ellipsoid(ONES), start=earlier).x == pytest.approx(Y[::-1] / 13)


def test_an_earlier_result_hands_on_its_factorisation():
    problem = planted(400, 2, "hard")
    constraints, moved = problem.constraints(), problem.x0 * (1 + 1e-4)
    earlier, cold = npt.project(problem.x0, constraints), npt.project(moved, constraints)
    once, again = (npt.project(moved, constraints, start=earlier) for _ in range(2))
    assert once.passes == again.passes <= 2 / 3 * cold.passes
    assert once.x == pytest.approx(cold.x, abs=1e-6)


@pytest.mark.parametrize("scale", [1e-150, 1e-170, 1e-250])
@pytest.mark.parametrize("metric", [None, np.full(6, 2.0)])
def test_a_distance_whose_square_underflows_is_never_wrongly_solved(scale, metric):
    normal, options = np.arange(6.0) - 2, {"max_passes": 300, "raise_on_failure": False}
    constraints = [npt.Box(-1, 1), npt.Halfspace(normal, 0.1 * scale)]
    projector = npt.Projector(constraints, metric=metric, **options)
    for point in np.random.default_rng(0).normal(size=(6, 6)):
        result = projector.solve(scale * point)
        answer = point - max(normal @ point - 0.1, 0) / (normal @ normal) * normal
        assert not result.success or result.x / scale == pytest.approx(answer)


@pytest.mark.parametrize("strength", [1, 100])
@pytest.mark.parametrize("kind", ["box", "simplex", "l1"])
def test_a_stiff_factor_model_beside_a_set(kind, strength):
    rng, n = np.random.default_rng(0), 200
    factors = strength * rng.normal(size=(n, 10)) * np.logspace(-2, 0, 10)
    held = rng.random(n) < 0.5
    answer = held * rng.uniform(1, 2, n)
    # The answer is all but neutral to the factors, as under a tight limit on risk.
    factors -= (1 - 1e-3 / strength**2) * np.outer(answer, answer @ factors) / (answer @ answer)
    gradient = factors @ (factors.T @ answer) + 0.01 * answer
    risk = npt.Ellipsoid(npt.LowRank(factors, diagonal=0.01), radius=(answer @ gradient) ** 0.5)
    sets = {
        "box": (npt.Box(0), -rng.random(n) * ~held),
        "simplex": (npt.Simplex(answer.sum()), 1 - rng.random(n) * ~held),
        "l1": (npt.Ball(1, radius=answer.sum()), np.where(held, 1, rng.uniform(-1, 1, n))),
    }
    convex_set, normal = sets[kind]
    assert_projects(answer + 100 * gradient + normal, [risk, convex_set], answer, max_passes=400)


@pytest.mark.parametrize("seed", range(3))
def test_a_point_far_from_a_simplex_that_many_rows_cut(seed):
    rng = np.random.default_rng(seed)
    answer = np.pad(rng.dirichlet(np.ones(12)), (0, 88))
    rows = rng.normal(size=(10, 100))
    point = answer + 1e3 * (rng.random(10) @ rows - 3 * rng.random(100) * (answer == 0))
    result = npt.project(point, [npt.Simplex(), npt.Linear(rows, upper=rows @ answer)])
    assert result.method == "newton"
    # Eleven boundaries meet in twelve dimensions, and such a corner is held to 100 times tol.
    assert np.linalg.norm(result.x - answer) <= 1e-6 * np.linalg.norm(point - answer)


def test_a_thin_slab_does_not_jam_the_steps_of_the_other_multipliers():
    # A slab of half-width 4e-6, an ellipsoid and a pair of linear bounds, in a metric.
    verdict = trial(12154, max_passes=300)[1]
    assert verdict.outcome == "right", verdict.reason
