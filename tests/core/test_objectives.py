"""`minimize`, and projection in another metric."""

import numpy as np
import pandas as pd
import pytest
from core_tools import FORMS, PROBED, assert_nearest, assert_projects, disc

import nearpoint as npt
from benchmarks import problems
from benchmarks.problems import matrices

CONSTRAINTS = {
    "quadratic": lambda n: problems.planted(n, 2, form="sparse"),
    "smooth": lambda n: problems.planted_smooth(n, 2),
    "boxed": lambda n: problems.planted(n, 2, form="sparse", box=True),
}


def planted_in_a_metric(kind, n, form):
    """The problem, H as given and written out, and the point whose projection is problem.x."""
    problem, rng = CONSTRAINTS[kind](n), np.random.default_rng(1)
    H = matrices.tridiagonal(n, 10, rng).toarray()
    if form == "diagonal":
        given = H.diagonal().copy()
        H = np.diag(given)
    elif form == "lowrank":
        factor = rng.normal(0, n**-0.5, (n, 3))
        given, H = npt.LowRank(factor, diagonal=0.1), factor @ factor.T + 0.1 * np.eye(n)
    else:
        given = FORMS[form](H)
    return problem, given, H, problem.x + np.linalg.solve(H, problem.x0 - problem.x)


@pytest.mark.parametrize("form", [*FORMS, "diagonal", "lowrank"])
@pytest.mark.parametrize("n", [20, PROBED])
@pytest.mark.parametrize("kind", CONSTRAINTS)
def test_a_metric_and_a_quadratic_objective_in_each_form(kind, n, form):
    problem, given, H, x0 = planted_in_a_metric(kind, n, form)
    optimum = (problem.x - x0) @ H @ (problem.x - x0)
    projected = assert_projects(x0, problem.constraints(), problem.x, metric=given)
    assert projected.objective == pytest.approx(optimum, rel=1e-6)
    assert projected.lower_bound <= optimum * (1 + 1e-12)
    assert projected.multipliers[:2] == pytest.approx(problem.multipliers, rel=1e-5)

    minimised = npt.minimize(npt.QuadraticObjective(given, -H @ x0), problem.constraints())
    assert_nearest(minimised.x, problem.x, x0)
    assert minimised.objective == pytest.approx((optimum - x0 @ H @ x0) / 2, abs=1e-6 * optimum)
    assert minimised.multipliers[:2] == pytest.approx(problem.multipliers / 2, rel=1e-5)


@pytest.mark.parametrize("n", [20, 2000])
@pytest.mark.parametrize("kind", CONSTRAINTS)
def test_a_smooth_objective(kind, n):
    problem = CONSTRAINTS[kind](n)

    def fun(x):
        return np.sum((x - problem.x0) ** 2 + np.cosh(n**0.5 * (x - problem.x)) / n)

    def grad(x):
        return 2 * (x - problem.x0) + np.sinh(n**0.5 * (x - problem.x)) / n**0.5

    objective = npt.SmoothObjective(fun, grad, x0=np.zeros(n), strong_convexity=3)
    result = npt.minimize(objective, problem.constraints())
    assert_nearest(result.x, problem.x, problem.x0)
    assert result.objective == pytest.approx(fun(result.x), rel=1e-12)
    assert fun(problem.x) - 1e-6 <= result.lower_bound <= fun(problem.x) + 1e-12


def square_from(point, x0, strong_convexity=2):
    return npt.SmoothObjective(
        lambda x: np.sum((x - point) ** 2),
        lambda x: 2 * (x - point),
        x0=x0,
        strong_convexity=strong_convexity,
    )


@pytest.mark.parametrize("constraints", [[], disc(radius=9), npt.Box(-9, 9)], ids=repr)
@pytest.mark.parametrize("answer", [[3.0, 4.0], [0.0, 0.0]])
def test_an_optimum_that_no_constraint_touches(answer, constraints):
    P = np.array([[2.0, 1.0], [1.0, 3.0]])
    for objective in (npt.QuadraticObjective(P, -P @ answer), square_from(answer, [1.0, -1.0])):
        assert npt.minimize(objective, constraints).x == pytest.approx(answer, abs=1e-7)


def test_the_answer_takes_the_form_of_the_first_guess_or_of_q():
    guess = np.zeros((2, 1), np.float32)
    x = npt.minimize(square_from(np.array([[3], [4]]), guess), disc()).x
    assert (x.shape, x.dtype) == ((2, 1), np.float32)
    P = pd.DataFrame(np.diag([1.0, 4.0]), list("ba"), list("ba"))
    x = npt.minimize(npt.QuadraticObjective(P, pd.Series({"a": -4, "b": -3})), npt.Box(upper=2)).x
    assert x.to_dict() == pytest.approx({"a": 1, "b": 2})


@pytest.mark.parametrize("n", [3, PROBED])
@pytest.mark.parametrize("least", [0.0, -1.0])
@pytest.mark.parametrize("form", FORMS)
def test_a_matrix_that_is_not_definite_is_refused(form, least, n):
    H = np.eye(n)
    H[:2, :2] = [[2, 2 - least], [2 - least, 2]]
    limit = npt.Halfspace(np.ones(n), -1)
    with pytest.raises(npt.NonConvexError if least else npt.ConvergenceError) as caught:
        npt.minimize(npt.QuadraticObjective(FORMS[form](H), np.eye(n)[0]), limit)
    caught.match("P" if least else "Unbounded")
    with pytest.raises(npt.NonConvexError, match="metric"):
        npt.project(np.ones(n), npt.Halfspace(np.eye(n)[0], -1), metric=FORMS[form](H))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: square_from(3, [0, 0], strong_convexity=0), "strong_convexity"),
        (lambda: square_from(3, [0, 0], strong_convexity=20), "strong_convexity=20"),
        (
            lambda: npt.SmoothObjective(np.sum, np.ones_like, x0=[0, 0], strong_convexity=1),
            "linear",
        ),
        (lambda: npt.SmoothObjective(np.sum, np.exp, x0=[1, 2], strong_convexity=1), "disagrees"),
        (lambda: npt.QuadraticObjective([1, -1], [1, 1]), "P"),
        (lambda: npt.QuadraticObjective(np.eye(2), [1, 1, 1]), "shape"),
        (lambda: npt.QuadraticObjective(np.eye(2), [1, np.nan]), "q contains NaN"),
        (lambda: np.sum, "SmoothObjective"),
    ],
)
def test_a_bad_objective_is_refused(make, words):
    with pytest.raises((ValueError, TypeError), match=words):
        npt.minimize(make(), disc())


def test_an_empty_set_is_proven_under_any_objective():
    for objective in (npt.QuadraticObjective([1, 3], [1, 1]), square_from(3, [0, 0])):
        with pytest.raises(npt.InfeasibleError):
            npt.minimize(objective, [disc(), disc(np.array([3, 0]))])
