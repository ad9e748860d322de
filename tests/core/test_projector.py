"""Projections in a loop: warm starts, reuse and batches."""

import pickle

import numpy as np
import pandas as pd
import pytest
from core_tools import (
    PROBED,
    Counted,
    assert_nearest,
    assert_projects,
    assert_solves,
    disc,
    smooth_disc,
)

import nearpoint as npt
from benchmarks import problems

PROBLEMS = {
    "one": lambda: problems.planted(60, 1, "hard"),
    "small": lambda: problems.planted(30, 3, "medium"),
    "large": lambda: problems.planted(1000, 2, "medium", form="operator"),
    "sparse": lambda: problems.planted(1000, 2, "stiff", form="sparse"),
    "smooth": lambda: problems.planted_smooth(200, 2, "medium"),
    "losses": lambda: problems.planted_losses(40),
    "boxed": lambda: problems.planted(200, 2, "medium", box=True),
}


@pytest.fixture(params=PROBLEMS)
def problem(request):
    return PROBLEMS[request.param]()


def nearby(problem, fraction, seed=1):
    step = np.random.default_rng(seed).standard_normal(problem.x0.size)
    distance = np.linalg.norm(problem.x0 - problem.x)
    return problem.x0 + step * (fraction * distance / np.linalg.norm(step))


def various(problem):
    """The planted point, its answer, and points around them at very different distances."""
    others = [nearby(problem, fraction, seed) for seed, fraction in enumerate([1e-6, 0.1, 1, 30])]
    return np.array([problem.x0, *others, problem.x, problem.x0])


def assert_optimal(problem, x0, x):
    """Against a cold solve at a tighter tolerance, which the planted tests vouch for."""
    reference = npt.project(x0, problem.constraints(), tol=1e-10).x
    assert np.linalg.norm(x - reference) <= 1e-7 * np.linalg.norm(x0 - reference) + 1e-13


def test_a_call_gives_the_array_and_solve_gives_the_result():
    projector = npt.Projector(disc())
    assert projector([3, 4]) == pytest.approx([0.6, 0.8])
    assert projector.solve([0, 2]).multipliers == pytest.approx([1])


def test_answers_do_not_depend_on_earlier_calls(problem):
    projector = npt.Projector(problem.constraints())
    points = various(problem)
    answers = [projector(point) for point in points]
    for point, answer in zip(points, answers, strict=True):
        assert_optimal(problem, point, answer)
    assert_nearest(answers[-1], problem.x, problem.x0)


def test_the_caller_may_overwrite_points_and_answers(problem):
    projector = npt.Projector(problem.constraints())
    point = nearby(problem, 0.01)
    result = projector.solve(point)
    result.x[:] = point[:] = np.nan
    assert_nearest(projector(problem.x0), problem.x, problem.x0)


def test_a_quadratic_that_is_used_often_stays_right():
    problem, rng = PROBLEMS["one"](), np.random.default_rng(0)
    (term,) = problem.terms
    projector = npt.Projector(problem.constraints())
    for _ in range(150):
        offset = rng.standard_normal(problem.x.size)
        answer = term.center + offset * (term.radius / np.sqrt(offset @ term.matrix @ offset))
        point = answer + 10 ** rng.uniform(-2, 4) * term.evaluate(answer)[1]
        assert_nearest(projector(point), answer, point)


@pytest.mark.parametrize(
    "make",
    [
        *(PROBLEMS[name] for name in ("large", "sparse", "smooth", "losses", "boxed")),
        lambda: problems.planted(1000, 1, form="operator"),
        lambda: problems.planted(1000, 2, "medium", form="sparse"),
        lambda: problems.planted(1000, 2, "medium", box=True),
    ],
)
def test_a_nearby_point_takes_two_thirds_of_the_passes(make):
    problem = make()
    cold = assert_solves(problem)
    constraints = problem.constraints()
    projector = npt.Projector(constraints)
    earlier = projector.solve(nearby(problem, 1e-4))
    warm = assert_projects(problem.x0, constraints, problem.x, start=earlier)
    assert warm.passes <= 2 / 3 * cold.passes
    assert projector.solve(problem.x0).passes <= 2 / 3 * cold.passes


def test_a_warm_start_reports_the_products_that_it_makes():
    problem = problems.planted(PROBED, 1)
    matrix = problem.terms[0].matrix = Counted(problem.terms[0].matrix)
    constraints = problem.constraints()
    earlier = npt.project(nearby(problem, 1e-4), constraints)
    warm = npt.project(problem.x0, constraints, start=earlier)
    assert earlier.passes + warm.passes == matrix.products


def test_stiffness_that_was_measured_long_ago_is_measured_again():
    problem = problems.planted(1000, 2, "medium", form="sparse")
    constraints, result, passes = problem.constraints(), None, []
    for seed in range(14):
        result = npt.project(nearby(problem, 1e-4, seed), constraints, start=result)
        passes.append(result.passes)
    # A solve that factorises at once takes a few passes, and one that measures first takes more.
    assert max(passes[1:11]) < passes[11] / 2, passes


def test_a_start_from_other_constraints_of_the_same_outline_is_harmless(problem):
    other = problems.planted(
        problem.x0.size, len(problem.terms), form="sparse", box=bool(problem.box), seed=5
    )
    assert_solves(problem, start=assert_solves(other))


def test_a_start_may_be_unsolved_or_unpickled():
    discs = [disc(), disc(np.array([1.0, 0.0]))]
    empty = npt.project([3, 4], [disc(), disc(np.array([3.0, 0.0]))], raise_on_failure=False)
    stored = pickle.loads(pickle.dumps(npt.project([1, 4], discs)))
    for start in (empty, stored):
        assert_projects([0.5, 4], discs, [0.5, 0.75**0.5], start=start)


def test_a_start_of_another_size_is_refused():
    with pytest.raises(ValueError, match="start"):
        npt.project([1, 2, 3], npt.Ellipsoid(np.ones(3)), start=npt.project([3, 4], disc()))


def test_one_projector_takes_points_of_changing_shape_type_and_labels():
    projector = npt.Projector(smooth_disc())
    for point in (
        np.full(4, 2.0),
        np.full((2, 2), 2.0),
        np.full(9, 2, np.float32),
        np.full(4, 3.0),
    ):
        x = projector(point)
        assert (x.shape, x.dtype) == (point.shape, point.dtype)
        assert x == pytest.approx(point / np.linalg.norm(point), rel=1e-6)
    projector = npt.Projector(disc(pd.Series({"a": 0.0, "b": 1.0})))
    for name, point in enumerate(({"a": 0, "b": 5}, {"a": 0, "b": 6}, {"b": 5, "a": 0})):
        x = projector(pd.Series(point, name=name))
        assert (x.name, x.to_dict()) == (name, pytest.approx({"a": 0, "b": 2}))


@pytest.mark.parametrize("name", ["one", "small", "sparse", "smooth", "losses", "boxed"])
def test_a_used_projector_pickles(name):
    problem = PROBLEMS[name]()
    projector = npt.Projector(problem.constraints())
    projector.batch(various(problem))
    projector(problem.x0)
    assert_nearest(pickle.loads(pickle.dumps(projector))(problem.x0), problem.x, problem.x0)


def test_a_projector_outlives_a_failure():
    projector = npt.Projector(npt.Smooth(lambda x: -np.log(x).sum(), lambda x: -1 / x))
    with pytest.raises(ValueError, match="x0"):
        projector([np.nan, -1])
    assert projector([-1, -1]) == pytest.approx([1, 1])
    assert projector([0.5, 0.5]) == pytest.approx([1, 1])


def test_a_batch_has_one_result_for_each_row(problem):
    points = various(problem)
    batch = npt.Projector(problem.constraints()).batch(points)
    assert len(batch) == len(points)
    assert batch.status == ["solved"] * len(points)
    assert batch.success.all()
    assert batch.multipliers[0][0] == pytest.approx(problem.multipliers[0], rel=1e-5)
    for point, x, result in zip(points, batch.x, batch, strict=True):
        assert np.array_equal(result.x, x)
        assert result.objective == pytest.approx(np.sum((x - point) ** 2))
        assert_optimal(problem, point, x)


def test_the_rows_of_a_batch_keep_their_shape_type_and_labels():
    projector = npt.Projector(npt.Ellipsoid(np.ones(4)))
    x = projector.batch(np.full((3, 2, 2), 2, np.float32)).x
    assert (x.shape, x.dtype) == ((3, 2, 2), np.float32)
    assert x == pytest.approx(0.5)
    table = pd.DataFrame([[0.0, 5.0], [5.0, 1.0]], ["May", "June"], ["a", "b"])
    x = npt.Projector(disc(pd.Series({"b": 1.0, "a": 0.0}))).batch(table).x
    pd.testing.assert_frame_equal(
        x, pd.DataFrame([[0.0, 2.0], [1.0, 1.0]], table.index, table.columns)
    )


def test_an_empty_batch():
    batch = npt.Projector(disc()).batch(np.empty((0, 2)))
    assert (len(batch), batch.x.shape) == (0, (0, 2))


def test_an_unsolved_row_does_not_cost_the_others_their_answers():
    problem = PROBLEMS["large"]()
    inside = npt.project(problem.x0, problem.constraints(), strict=True).x
    with pytest.raises(npt.ConvergenceError) as caught:
        npt.Projector(problem.constraints(), max_passes=6).batch([inside, problem.x0, inside])
    assert caught.value.result.status == ["solved", "limit", "solved"]
    assert np.array_equal(caught.value.result.x[2], inside)


@pytest.mark.parametrize("constraint", [disc(), smooth_disc(), npt.Ball()], ids=repr)
def test_a_row_with_nan_does_not_cost_the_others_their_answers(constraint):
    points = np.array([[3, 4], [np.nan, 1], [0, 2]])
    with pytest.raises((ValueError, npt.ConvergenceError), match="NaN"):
        npt.Projector(constraint).batch(points)
    batch = npt.Projector(constraint, raise_on_failure=False).batch(points)
    assert batch.success.tolist() == [True, False, True]
    assert batch.x[[0, 2]] == pytest.approx(np.array([[0.6, 0.8], [0, 1]]))


def test_a_batch_over_an_empty_set():
    with pytest.raises(npt.InfeasibleError) as caught:
        npt.Projector([disc(), disc(np.array([3, 0]))]).batch([[1, 2], [3, 4]])
    assert caught.value.result.status == ["infeasible"] * 2


@pytest.mark.parametrize("box", [False, True])
def test_a_warm_start_pays_for_a_point_far_from_a_small_set(box):
    problem = problems.planted(300, 3, "stiff", form="sparse", box=box)
    constraints = problem.constraints()
    earlier = npt.project(nearby(problem, 1e-3), constraints)
    warm = npt.project(problem.x0, constraints, start=earlier)
    assert_nearest(warm.x, problem.x, problem.x0)
    assert warm.passes <= earlier.passes / 2
