"""The fields of a result, and the options that change how it is reached."""

import numpy as np
import pytest
from core_tools import assert_projects, assert_solves, disc, smooth_disc

import nearpoint as npt
from benchmarks import problems

# One problem for each path that the engine can take.
PATHS = {
    "small": lambda: problems.planted(30, 2, "medium"),
    "large": lambda: problems.planted(1500, 2, "medium", form="operator"),
    "smooth": lambda: problems.planted_smooth(200, 2, "medium"),
    "boxed": lambda: problems.planted(1500, 2, "medium", form="operator", box=True),
}


@pytest.fixture(params=PATHS)
def problem(request):
    return PATHS[request.param]()


def test_the_fields_of_a_result(problem):
    result = assert_solves(problem)
    assert result.success is True
    assert result.status is npt.Status.SOLVED
    assert result.objective == pytest.approx(np.sum((result.x - problem.x0) ** 2), rel=1e-12)
    assert result.lower_bound <= problem.objective * (1 + 1e-13)
    assert result.lower_bound == pytest.approx(problem.objective, rel=1e-6)
    assert 0 <= result.violation <= 1e-8
    assert result.multipliers[:2] == pytest.approx(problem.multipliers, rel=1e-5)
    assert result.multipliers[2:] == [None] * bool(problem.box)
    passes = [step.passes for step in result.history]
    assert passes == sorted(passes)
    assert 0 < passes[-1] <= result.passes
    assert result.method and result.message


@pytest.mark.parametrize(
    ("constraint", "multiplier"),
    [
        (npt.Ellipsoid([4, 4], radius=2), 1),
        (npt.Quadratic([2, 2], bound=2), 2),
        (npt.LeastSquares([2, 2], radius=2), 1),
        (npt.Halfspace([3, 4], 5), 1.6),
        (npt.LogSumExp([[3, 4]], bound=5), 1.6),
        (npt.LogisticLoss([[3, 4]], [-1], bound=np.log1p(np.exp(5))), 1.6 * (1 + np.exp(-5))),
        (smooth_disc(), 4),
        (npt.Ball(), None),
    ],
    ids=repr,
)
def test_multipliers_belong_to_the_documented_functions(constraint, multiplier):
    (found,) = assert_projects([3, 4], constraint, [0.6, 0.8]).multipliers
    assert found is None if multiplier is None else found == pytest.approx(multiplier, rel=1e-6)
    assert found is None or isinstance(found, float)


def test_linear_multipliers_are_positive_above_and_negative_below():
    rows = npt.Linear(np.eye(5), lower=[0, 0, 0, 1, -np.inf], upper=[1, 1, 1, 1, np.inf])
    (found,) = assert_projects([3, -1, 0.5, 0, 7], rows, [1, 0, 0.5, 1, 7]).multipliers
    assert found == pytest.approx([4, -2, 0, -2, 0], abs=1e-7)


def test_a_looser_tolerance_is_met_in_fewer_passes(problem):
    passes = [assert_solves(problem, tol=tol).passes for tol in (1e-3, 1e-7, 1e-11)]
    assert passes == sorted(passes)


def test_a_tolerance_below_rounding_ends_honestly(problem):
    result = npt.project(problem.x0, problem.constraints(), tol=1e-20, raise_on_failure=False)
    assert result.status in ("solved", "stalled")
    assert problem.error(result.x) <= 1e-11


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("tol", [1e-3, 1e-8])
def test_strict_inequalities_hold_as_evaluated(problem, tol, dtype):
    x = npt.project(problem.x0.astype(dtype), problem.constraints(), strict=True, tol=tol).x
    assert problem.error(x) <= 30 * max(tol, np.finfo(dtype).eps)
    assert np.all(problem.evaluate(x.astype(float))[0] <= 0)
    assert not problem.box or np.abs(x.astype(float)).max() <= problem.box[1]


@pytest.mark.parametrize("convex_set", [npt.Box(0, 1), npt.Simplex(), npt.Ball(norm=1)])
@pytest.mark.parametrize("strict", [True, False])
def test_a_point_nudged_to_be_feasible_keeps_its_zeros(convex_set, strict):
    for rng in map(np.random.default_rng, range(8)):
        factors, x0 = rng.normal(size=(60, 60)), 0.3 * rng.normal(size=60)
        matrix, free = factors @ factors.T / 60, npt.project(x0, convex_set).x
        bound = 0.6 * free @ matrix @ free
        # A `Smooth` constraint has a bound of zero, so it is nudged without `strict` too.
        risk = npt.Smooth(lambda x, a=matrix, b=bound: x @ a @ x - b, lambda x, a=matrix: 2 * a @ x)
        x = npt.project(x0, [risk, convex_set], strict=strict).x
        assert 0 < np.count_nonzero(x == 0) == np.count_nonzero(np.abs(x) < 1e-12)


@pytest.mark.parametrize("n", [60, 6000])
def test_a_point_a_rounding_outside_the_l1_ball_keeps_its_zeros(n):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(200, n)) * (np.arange(n) % 3 == 0)
    points /= np.abs(points).sum(axis=1, keepdims=True)
    projector = npt.Projector(npt.Ball(norm=1))
    assert not projector.batch(points).x[points == 0].any()
    assert not np.array([projector(point) for point in points])[points == 0].any()


def test_strict_moves_a_point_that_is_outside_by_less_than_tol():
    x = npt.project([0.6, 0.8 + 1e-13], [disc(), npt.Halfspace([1, 0], 0.6)], strict=True).x
    assert x @ x <= 1
    assert x[0] <= 0.6
    assert x == pytest.approx([0.6, 0.8], abs=1e-8)


@pytest.mark.parametrize(("option", "value"), [("max_passes", 3), ("time_limit", 1e-9)])
def test_a_limit_is_loud_and_carries_the_best_point(problem, option, value):
    with pytest.raises(npt.ConvergenceError, match=option) as caught:
        npt.project(problem.x0, problem.constraints(), **{option: value})
    quiet = npt.project(
        problem.x0, problem.constraints(), raise_on_failure=False, **{option: value}
    )
    for result in (caught.value.result, quiet):
        assert result.status == "limit"
        assert result.success is False
        assert np.isfinite(result.x).all()
        assert result.lower_bound <= problem.objective


def test_max_passes_is_kept_and_a_stopped_solve_resumes(problem):
    needed = assert_solves(problem).passes
    for limit in (needed // 2, needed - 1):
        stopped = npt.project(
            problem.x0, problem.constraints(), max_passes=limit, raise_on_failure=False
        )
        assert stopped.passes <= limit
    assert_solves(problem, start=stopped)


def test_a_callback_sees_each_step_and_cannot_spoil_it(problem):
    seen = []

    def watch(step):
        assert step.x.shape == problem.x0.shape
        seen.append(step.passes)
        if step.x.flags.writeable:
            step.x[:] = np.nan

    result = assert_solves(problem, callback=watch)
    assert seen == [step.passes for step in result.history]
    assert all(step.x is None for step in result.history)


def test_a_callback_stops_the_solve(problem):
    with pytest.raises(npt.ConvergenceError, match="callback") as caught:
        npt.project(problem.x0, problem.constraints(), callback=lambda step: True)
    assert len(caught.value.result.history) == 1


def test_nothing_is_printed_unless_asked(problem, capfd):
    assert_solves(problem)
    assert capfd.readouterr() == ("", "")
    assert_solves(problem, progress=True)
    assert capfd.readouterr().out == ""
