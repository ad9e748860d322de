"""Linear and singular objectives, against closed forms and Clarabel."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from core_tools import FORMS
from scipy import sparse

import nearpoint as npt
from benchmarks.problems import data

pytestmark = pytest.mark.usefixtures("either_way")

MEANS = np.array([0.10, 0.15, 0.08, 0.12])
BEST = [0.18112, 0.33419, 0.22432, 0.26037]


def risk_limit():
    return [npt.Simplex(), npt.Ellipsoid([0.01, 0.04, 0.09, 0.09], center=0.25, radius=0.02)]


ZEROS = [0, 0.0, np.zeros(4), np.zeros((4, 4)), sparse.csr_array((4, 4))]


@pytest.mark.parametrize("P", ZEROS, ids=["int", "float", "diagonal", "dense", "sparse"])
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_the_most_return_under_a_risk_limit(P, scale):
    result = npt.minimize(npt.QuadraticObjective(P, -scale * MEANS), risk_limit())
    assert result.x == pytest.approx(BEST, abs=1e-5)
    assert result.objective == pytest.approx(-scale * MEANS @ result.x, rel=1e-12)
    assert result.lower_bound <= result.objective * (1 - 1e-8)


def test_labels_float32_and_pickles():
    labelled = npt.QuadraticObjective(0, pd.Series(-MEANS, list("abcd")))
    caps = npt.Box(0, pd.Series([0.1, 0.2, 0.3, 0.5], list("dcba")))
    x = npt.minimize(pickle.loads(pickle.dumps(labelled)), [caps, npt.Simplex()]).x
    assert x.to_dict() == pytest.approx({"a": 0.5, "b": 0.3, "c": 0.1, "d": 0.1}, abs=1e-7)
    x = npt.minimize(npt.QuadraticObjective(0, -MEANS.astype(np.float32)), risk_limit()).x
    assert x.dtype == np.float32
    assert x == pytest.approx(BEST, abs=1e-4)


def test_a_start_and_limits():
    objective = npt.QuadraticObjective(0, -MEANS)
    cold = npt.minimize(objective, risk_limit())
    warm = npt.minimize(objective, risk_limit(), start=cold)
    assert warm.x == pytest.approx(BEST, abs=1e-5)
    assert warm.passes <= cold.passes
    for limit in ({"max_passes": 2}, {"time_limit": 1e-9}):
        result = npt.minimize(objective, risk_limit(), raise_on_failure=False, **limit)
        assert result.status == "limit" and result.passes <= 2
        assert next(iter(limit)) in result.message


def test_the_multipliers_of_a_linear_program():
    rows = npt.Linear([[1, 2], [3, 1], [1, 0]], upper=[4, 7, 5])
    result = npt.minimize(npt.QuadraticObjective(0, [-4.0, -3.0]), [rows, npt.Box(0)])
    assert result.x == pytest.approx([2, 1], abs=1e-7)
    assert result.multipliers[0] == pytest.approx([1, 1, 0], abs=1e-6)


@pytest.mark.parametrize("form", [*FORMS, "low rank"])
@pytest.mark.parametrize("seed", range(2))
def test_a_singular_matrix_in_each_form(form, seed):
    rng, n = np.random.default_rng(seed), 12
    F, q, A = rng.normal(size=(n, 4)), rng.normal(size=n), rng.normal(size=(5, n))
    P = npt.LowRank(F) if form == "low rank" else FORMS[form](F @ F.T)
    other, conic = [
        (npt.Box(-1, 2), lambda x: cp.abs(x - 0.5) <= 1.5),
        (npt.Ball(), lambda x: cp.norm(x) <= 1),
    ][seed]
    result = npt.minimize(npt.QuadraticObjective(P, q), [npt.Linear(A, upper=0.3), other])
    x = cp.Variable(n)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(F.T @ x) / 2 + q @ x), [A @ x <= 0.3, conic(x)])
    assert result.objective == pytest.approx(problem.solve("CLARABEL"), rel=1e-6)
    assert result.lower_bound <= problem.value + 1e-6


def test_the_least_variance_of_more_stocks_than_weeks():
    returns = data.stock_returns(6)
    S = (returns - returns.mean(axis=0)) / np.sqrt(len(returns))
    result = npt.minimize(npt.QuadraticObjective(2 * S.T @ S, np.zeros(457)), npt.Simplex())
    # On a simplex, the gap to the least entry of the gradient bounds the error of the value.
    gradient = 2 * S.T @ (S @ result.x)
    assert gradient @ result.x - gradient.min() <= 1e-6 * result.objective
    assert result.x.min() >= 0 and result.x.sum() == pytest.approx(1, abs=1e-12)


UNBOUNDED = {
    "no constraint": (0, [1.0, 0.0], list),
    "halfspace": (0, [1.0, 1.0], lambda: npt.Halfspace([-1, 0], 0)),
    "orthant": ([1.0, 0.0], [1.0, -1.0], lambda: npt.Box(0)),
    "slab": ([[1.0, -1.0], [-1.0, 1.0]], [1.0, 1.0], lambda: npt.Ellipsoid([[1, -1], [-1, 1]])),
    "cone": (0, [2.0, 1.0], npt.SecondOrderCone),
    "equality": (0, [1.0, 0.0], lambda: npt.Linear([[1, 1]], lower=1, upper=1)),
}


@pytest.mark.parametrize("name", UNBOUNDED)
def test_an_objective_that_falls_without_limit(name):
    P, q, limits = UNBOUNDED[name]
    with pytest.raises(npt.ConvergenceError, match="without limit") as caught:
        npt.minimize(npt.QuadraticObjective(P, q), limits(), max_passes=2000)
    result = pickle.loads(pickle.dumps(caught.value.result))
    assert (result.status, result.success, result.lower_bound) == ("unbounded", False, -np.inf)


@pytest.mark.parametrize("far", [1e3, 1e9])
def test_a_distant_bound_is_not_taken_for_none(far):
    result = npt.minimize(npt.QuadraticObjective(0, [0.0, -1.0]), npt.Box(0, [1, far]))
    assert result.objective == pytest.approx(-far, rel=1e-7)


@pytest.mark.parametrize("far", [1e3, 1e5, 1e9])
def test_nearly_parallel_rows_are_not_taken_for_parallel(far):
    objective = npt.QuadraticObjective(0, [0.0, -1.0])
    wedge = npt.Linear([[1, 0], [-far, 1]], upper=[1, 0])
    result = npt.minimize(objective, wedge, max_passes=2000, raise_on_failure=False)
    # Without the core, rows at an angle of 1e-9 are beyond the solvers.
    assert result.status in ("solved", "limit" if far == 1e9 else "solved")
    assert not result.success or result.objective == pytest.approx(-far, rel=1e-7)


def test_an_unbounded_set_with_a_bounded_objective():
    parabola = npt.Quadratic([1.0, 0.0], [0.0, -1.0])
    result = npt.minimize(npt.QuadraticObjective(0, [-2.0, 1.0]), parabola)
    assert result.x == pytest.approx([1, 1], abs=1e-5)
    assert npt.minimize(npt.QuadraticObjective(0, [0.0, 1.0]), npt.Box(0)).objective == 0


def test_an_empty_set_is_not_called_unbounded():
    with pytest.raises(npt.InfeasibleError, match="Linear"):
        rows = npt.Linear([[1, 0], [-1, 0]], upper=[0, -1])
        npt.minimize(npt.QuadraticObjective(0, [0.0, 1.0]), rows)


def test_a_callback_sees_the_passes_of_all_the_steps():
    seen, limits = [], [npt.Ellipsoid([1.0, 4.0, 9.0]), npt.Box(-0.5)]
    objective = npt.QuadraticObjective(0, [1.0, -2.0, 3.0])
    result = npt.minimize(objective, limits, callback=lambda step: seen.append(step.passes))
    assert seen == sorted(seen) == [step.passes for step in result.history]
