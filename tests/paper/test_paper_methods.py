"""The paper's methods through the public interface."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

import nearpoint as npt
from benchmarks.problems import planted, planted_losses, planted_smooth

SEVERAL = ["ellipsoid", "vaidya", "gravity"]
METHODS = ["bisection", *SEVERAL]
ONES = np.ones(2)


def disc(x=0.0, **options):
    return npt.Ellipsoid(ONES, center=[x, 0.0], **options)


def assert_solves(case, method, tol=1e-8, **options):
    result = npt.project(case.x0, case.constraints(), method=method, tol=tol, **options)
    assert result.method == method
    assert case.error(result.x) <= 10 * tol
    assert result.lower_bound <= case.objective * (1 + 1e-12)
    return result


@pytest.mark.parametrize("scale", [1e-2, 1.0, 1e3])
@pytest.mark.parametrize("method", METHODS)
def test_planted_ellipsoids(method, scale):
    case = planted(40, 1 if method == "bisection" else 3, (1e2, scale))
    result = assert_solves(case, method)
    # `tol` is relative to ‖x0 − x*‖, which grows with the multipliers while the set does not.
    np.testing.assert_allclose(result.multipliers, case.multipliers, rtol=1e-8 * (100 + scale))


@pytest.mark.parametrize("box", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_planted_losses_and_user_functions(method, box):
    m = 1 if method == "bisection" else 2
    assert_solves(planted_losses(20, ("logsumexp", "logistic")[:m], scale=10.0, box=box), method)
    assert_solves(planted_smooth(50, m, "medium", box=box), method)


@pytest.mark.parametrize("method", SEVERAL)
def test_slack_constraints_get_a_multiplier_of_exactly_zero(method):
    assert assert_solves(planted(30, 3, slack=1), method).multipliers[2] == 0


def hs12():
    objective = npt.QuadraticObjective([[1.0, -1.0], [-1.0, 2.0]], [-7.0, -7.0])
    return objective, [npt.Quadratic([4.0, 1.0], bound=25)], [2, 3], -30


def hs22():
    objective = npt.SmoothObjective(
        lambda x: np.sum((x - [2, 1]) ** 2),
        lambda x: 2 * (x - [2, 1]),
        x0=[2.0, 2.0],
        strong_convexity=2,
    )
    return objective, [npt.Halfspace(ONES, 2), npt.Quadratic([1.0, 0.0], [0.0, -1.0])], [1, 1], 1


def hs43():
    objective = npt.QuadraticObjective([2.0, 2.0, 4.0, 2.0], [-5.0, -5.0, -21.0, 7.0])
    constraints = [
        npt.Quadratic([1.0, 1, 1, 1], [1.0, -1, 1, -1], bound=8),
        npt.Quadratic([1.0, 2, 1, 2], [-1.0, 0, 0, -1], bound=10),
        npt.Quadratic([2.0, 1, 1, 0], [2.0, -1, 0, -1], bound=5),
    ]
    return objective, constraints, [0, 1, 2, -1], -44


@pytest.mark.parametrize(
    ("method", "problem"),
    [("bisection", hs12)] + [(m, p) for m in SEVERAL for p in (hs12, hs22, hs43)],
)
def test_hock_schittkowski_optima(method, problem):
    objective, constraints, x, optimum = problem()
    result = npt.minimize(objective, constraints, method=method)
    np.testing.assert_allclose(result.x, x, atol=1e-7)
    assert result.objective == pytest.approx(optimum, rel=1e-7)


@pytest.mark.parametrize("form", [np.diag, np.asarray, lambda d: aslinearoperator(np.diag(d))])
@pytest.mark.parametrize("method", SEVERAL)
def test_metric(method, form):
    constraints = [npt.Halfspace(ONES, 0), npt.Halfspace([0.0, 1.0], 0.5)]
    result = npt.project(ONES, constraints, metric=form(np.array([1.0, 4.0])), method=method)
    np.testing.assert_allclose(result.x, [-0.5, 0.5], atol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_no_multipliers_at_all(method):
    weights, x0 = np.array([1.0, 100.0]), np.array([1.0, 0.505])
    result = npt.project(x0, npt.Simplex(), metric=weights, method=method)
    np.testing.assert_allclose(result.x, [0.5, 0.5], atol=1e-7)
    result = npt.minimize(npt.QuadraticObjective(weights, -weights), [], method=method)
    np.testing.assert_allclose(result.x, ONES, atol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_feasible_point_is_returned_at_once(method):
    result = npt.project([0.3, 0.4], disc(), method=method)
    assert result.x.tolist() == [0.3, 0.4]
    assert len(result.history) <= 1


@pytest.mark.parametrize("method", SEVERAL)
def test_equalities_have_free_multipliers_even_if_dependent(method):
    random = np.random.default_rng(0)
    rows, x = random.standard_normal((2, 6)), random.standard_normal(6)
    multipliers = np.array([-3.0, 2.0])
    x0 = x + multipliers @ rows / 2
    result = npt.project(x0, npt.Linear(rows, lower=rows @ x, upper=rows @ x), method=method)
    np.testing.assert_allclose(result.multipliers[0], multipliers, rtol=1e-6)
    rows = np.vstack([rows, rows[0] - 0.3 * rows[1]])
    result = npt.project(x0, npt.Linear(rows, lower=rows @ x, upper=rows @ x), method=method)
    np.testing.assert_allclose(result.x, x, atol=1e-7)


@pytest.mark.parametrize("method", SEVERAL)
def test_dependent_inequalities(method):
    normals = [[1.0, 1, 0], [2.0, 2, 0], [-1.0, -1, 0], [0.0, 0, 0]]
    result = npt.project([3.0, 1, 5], [npt.Halfspace(a, 0) for a in normals], method=method)
    np.testing.assert_allclose(result.x, [1, -1, 5], atol=1e-7)
    result = npt.project([3.0, 4.0], [disc(), disc(), disc()], method=method)
    np.testing.assert_allclose(result.x, [0.6, 0.8], atol=1e-7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_dual_values_whose_squares_leave_float64(method, unit):
    result = npt.project([3 * unit, 4 * unit], disc(radius=unit), method=method, time_limit=60)
    np.testing.assert_allclose(result.x / unit, [0.6, 0.8], atol=1e-7)


@pytest.mark.parametrize("seed", [3, 27, 32])
def test_two_sided_rows_do_not_make_r_grow_for_ever(seed):
    random = np.random.default_rng(seed)
    rows, middle = random.normal(size=(3, 6)), random.normal(size=3)
    slabs = npt.Linear(rows, lower=middle - 1, upper=middle + 1)
    x0, metric = 5 * random.normal(size=6), np.geomspace(1, 100, 6)
    expected = npt.project(x0, slabs, metric=metric).x
    result = npt.project(x0, slabs, metric=metric, method="vaidya")
    np.testing.assert_allclose(result.x, expected, atol=1e-5)


@pytest.mark.parametrize("method", SEVERAL)
@settings(derandomize=True, max_examples=8, deadline=None, database=None)
@given(powers=st.tuples(*[st.sampled_from([-12, 0, 12])] * 3))
def test_units_do_not_matter(method, powers):
    first, second, unit = 10.0 ** np.array(powers)
    constraints = [
        npt.Quadratic(first * ONES / unit**2, bound=first),
        npt.Halfspace([-second / unit, 0.0], -0.8 * second),
    ]
    result = npt.project([0.0, 2 * unit], constraints, method=method)
    np.testing.assert_allclose(result.x / unit, [0.8, 0.6], atol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_trial_steps_outside_a_function_s_domain(method):
    outside = []

    def barrier(x):
        if (x <= 0).any():
            outside.append(x)
            return math.nan
        return -np.log(x).sum()

    x = np.array([0.01, 100.0])
    constraints = npt.Smooth(barrier, lambda x: -1 / x)
    objective = npt.SmoothObjective(
        lambda z: np.sum((z - x + 0.5 / x) ** 2),
        lambda z: 2 * (z - x + 0.5 / x),
        x0=[5.0, 90.0],
        strong_convexity=2,
    )
    np.testing.assert_allclose(npt.minimize(objective, constraints, method=method).x, x, rtol=1e-6)
    assert outside


@pytest.mark.parametrize("method", SEVERAL)
def test_small_multiplier_that_lets_x_sink_to_the_edge_of_a_domain(method):
    x = np.random.default_rng(0).dirichlet(np.full(8, 2.0))
    entropy = npt.Smooth(lambda z: z @ np.log(z) - x @ np.log(x), lambda z: np.log(z) + 1)
    x0 = x + 0.5 * (np.log(x) + 1) + 2.0
    budget = npt.Linear(np.ones((1, 8)), lower=1, upper=1)
    result = npt.project(x0, [entropy, budget], method=method, max_passes=5_000)
    np.testing.assert_allclose(result.x, x, atol=1e-7)


@pytest.mark.parametrize("smoothness", [2e-3, 2.0, 2e6])
def test_declared_smoothness_need_not_be_tight_or_even_right(smoothness):
    ball = npt.Smooth(lambda x: x @ x - 1, lambda x: 2 * x, smoothness=smoothness)
    result = npt.project([30.0, 40.0], ball, method="bisection")
    np.testing.assert_allclose(result.x, [0.6, 0.8], atol=1e-7)
    assert result.passes < 500


@pytest.mark.parametrize("method", METHODS)
def test_sets_beside_a_smooth_constraint(method):
    risk = npt.Ellipsoid([0.09, 0.16], radius=0.25)
    result = npt.project([1.0, 0.0], [risk, npt.Simplex()], method=method)
    np.testing.assert_allclose(result.x, [0.78, 0.22], atol=1e-7)
    # The user's set and the box have no joint projection, so one of them joins the objective.
    x = np.array([1.0, 2.0, 0.5])
    x0 = x + x + [0.0, 3.0, 0.0] + [0.0, 0.0, 1.0]  # a normal to each of the three constraints
    sets = [npt.ConvexSet(lambda z: np.minimum(z, 2.0)), npt.Box(upper=[9, 9, 0.5])]
    result = npt.project(x0, [npt.Quadratic(np.ones(3), bound=x @ x), *sets], method=method)
    np.testing.assert_allclose(result.x, x, atol=1e-6)


@pytest.mark.parametrize("method", SEVERAL)
def test_strict_answers_are_feasible_as_evaluated(method):
    case = planted(30, 2)
    assert (case.evaluate(assert_solves(case, method, strict=True).x)[0] <= 0).all()


EMPTY = {
    "discs": [disc(), disc(3.0)],
    "discs that almost touch": [disc(), disc(2 + 1e-6)],
    "parallel halfspaces": [npt.Halfspace(ONES, 0), npt.Halfspace(-3 * ONES, -1)],
    "slab and wedge": [
        npt.Ellipsoid([1.0, 0.0]),
        npt.Halfspace(-ONES, -3),
        npt.Halfspace([0, 1], 0),
    ],
    "equalities": [
        npt.Linear([[1, 0], [0, 1], [1, 0.3]], lower=[1, 1, 1.301], upper=[1, 1, 1.301])
    ],
    "risk limit and simplex": [npt.Ellipsoid([0.09, 0.16], radius=0.2), npt.Simplex()],
    "halfspace and orthant": [npt.Halfspace([1.0, 2.0], -1), npt.Box(0)],
}


@pytest.mark.parametrize("name", EMPTY)
@pytest.mark.parametrize("method", SEVERAL)
def test_empty_set_ends_in_a_proof(method, name):
    with pytest.raises(npt.InfeasibleError) as caught:
        npt.project([1.5, 2.0], EMPTY[name], method=method)
    assert caught.value.result.passes < 2_000


@pytest.mark.parametrize("method", SEVERAL)
def test_single_point_is_never_called_empty(method):
    result = npt.project([1.5, 2.0], [disc(), disc(2.0)], method=method, raise_on_failure=False)
    assert result.status in ("solved", "stalled")
    np.testing.assert_allclose(result.x, [1, 0], atol=1e-3)


def test_earlier_result_shortens_the_search():
    case = planted(30, 3, "medium")
    cold = assert_solves(case, "vaidya")
    assert assert_solves(case, "vaidya", start=cold).passes <= 10
    nearby = npt.project(case.x0 * (1 + 1e-6), case.constraints(), method="vaidya")
    assert assert_solves(case, "vaidya", start=nearby).passes < cold.passes


def test_limit_returns_the_best_iterate():
    case = planted(30, 2)
    result = npt.project(
        case.x0, case.constraints(), method="vaidya", max_passes=50, raise_on_failure=False
    )
    assert (result.status, result.passes) == ("limit", 50)
    assert case.error(result.x) < 1e-2


def test_sampling_is_seeded():
    case = planted(20, 3)
    first, second = (assert_solves(case, "gravity").x for _ in range(2))
    assert first.tolist() == second.tolist()


@pytest.mark.parametrize(("method", "m"), [("bisection", 2), ("gravity", 13)])
def test_refusal_names_a_method_that_can(method, m):
    with pytest.raises(ValueError, match=f'{method}.* has {m}.*method="vaidya"'):
        npt.project([0.0, 0.0], [disc(i / 100) for i in range(m)], method=method)
