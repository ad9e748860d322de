"""Properties of the dense solver on random mixes of all that it takes."""

import numpy as np
import pytest
from dense_tools import KINDS, Mix, by_core, without_core
from fixtures import needs_core
from hypothesis import given, settings
from hypothesis import strategies as st

import nearpoint as npt
from nearpoint import _native
from nearpoint._api.presolve import Presolve
from nearpoint._api.solve import bound_metric, checked_metric
from nearpoint._kkt.residuals import kkt_residuals
from nearpoint._model.functions.objective import Objective
from nearpoint._model.inputs.space import Space

pytestmark = needs_core


HOLDS = {
    "ellipsoid": lambda x, A, c, radius, *_: (x - c) @ A @ (x - c) <= radius**2,
    "least squares": lambda x, M, b, radius: np.linalg.norm(M @ x - b) <= radius,
    "rows": lambda x, A, lower, upper: np.all((lower <= A @ x) & (A @ x <= upper)),
    "halfspace": lambda x, a, b: a @ x <= b,
    "box": lambda x, lower, upper: np.all((lower <= x) & (x <= upper)),
    "l1": lambda x, _, c, radius: np.abs(x - c).sum() <= radius,
    "l2": lambda x, _, c, radius: np.linalg.norm(x - c) <= radius,
}


def mixes(kinds=tuple(KINDS)):
    return st.builds(
        Mix,
        st.lists(st.sampled_from(kinds), min_size=1, max_size=5),
        st.integers(2, 12),
        st.sampled_from(["none", "diagonal", "dense"]),
        st.integers(0, 10**6),
    )


@given(mixes())
def test_the_answer_is_that_of_the_python_solvers(mix):
    result = mix.project()
    assert by_core(result)
    with without_core():
        reference = mix.project()
    assert not by_core(reference)
    mix.assert_same(result.x, reference.x)
    assert result.objective == pytest.approx(mix.length(result.x - mix.y) ** 2, rel=1e-12)
    assert result.lower_bound <= reference.objective * (1 + 1e-7)


@given(mixes())
def test_minimize_finds_the_same_point(mix):
    result = npt.minimize(npt.QuadraticObjective(mix.H, -mix.H @ mix.y), mix.constraints())
    assert by_core(result)
    mix.assert_same(result.x, mix.project().x)
    value = result.x @ mix.H @ (result.x / 2 - mix.y)
    assert result.objective == pytest.approx(value, abs=1e-12 * mix.length(mix.y) ** 2)


@given(mixes())
def test_projection_is_idempotent_and_firmly_nonexpansive(mix):
    a, b = mix.project().x, mix.project(mix.other).x
    mix.assert_same(mix.project(a).x, a)
    gap = mix.y - mix.other
    assert mix.length(a - b) ** 2 <= (a - b) @ mix.H @ gap + 1e-7 * mix.length(gap) ** 2


@given(mixes(), st.sampled_from([1e-12, 1.0, 1e12]), st.sampled_from([1e-12, 1.0, 1e12]))
def test_scaling_and_reordering_change_nothing(mix, scale, weight):
    metric = None if mix.metric is None else weight * mix.metric
    result = npt.project(scale * mix.y, mix.constraints(scale)[::-1], metric=metric)
    assert by_core(result)
    mix.assert_same(result.x / scale, mix.project().x)


@given(mixes())
def test_a_warm_start_changes_no_answer(mix):
    onto, near = npt.Projector(mix.constraints(), metric=mix.metric), mix.y + 1e-3 * mix.other
    first = onto.solve(mix.y)
    for y in (near, mix.other, mix.y):
        cold = mix.project(y).x
        for warm in (onto.solve(y), onto.solve(y, start=first), mix.project(y, start=first)):
            assert by_core(warm)
            assert mix.length(warm.x - cold) <= 1e-6 * mix.length(y - cold) + 1e-14


@given(mixes())
def test_float32_gives_the_rounded_answer(mix):
    y = mix.y.astype(np.float32)
    x = mix.project(y).x
    assert x.dtype == np.float32
    assert x == pytest.approx(mix.project(y.astype(float)).x, abs=1e-5 * np.abs(mix.y).max())


@given(mixes(["ellipsoid", "least squares", "rows", "halfspace", "box", "l1", "l2"]), st.booleans())
def test_strict_answers_hold_exactly(mix, single):
    y = mix.y.astype(np.float32) if single else mix.y
    result = mix.project(y, strict=True)
    assert by_core(result)
    assert result.x == pytest.approx(mix.project(y).x, abs=1e-4 if single else 1e-7)
    x = result.x.astype(float)
    for kind, constraint in zip(mix.kinds, mix.constraints(), strict=True):
        assert HOLDS[kind](x, *constraint._arguments.values())


def python_residuals(mix, x, multipliers, stalled):
    space, y = Space.of(mix.y)
    presolved = Presolve(mix.constraints(), space, "auto", euclidean=mix.metric is None)
    objective = Objective.distance(y, bound_metric(checked_metric(mix.metric), space))
    problem = presolved.problem(objective)
    weights = presolved.recovered(multipliers, problem)
    with np.errstate(all="ignore"):
        return kkt_residuals(problem.evaluate(x), weights, 1e-8, stalled=stalled)


@settings(max_examples=100)
@given(
    mixes(["ellipsoid", "quadratic", "least squares", "rows", "equality", "halfspace"]),
    st.booleans(),
    st.sampled_from([0.0, 1e-12, 1e-9, 1e-7, 1e-5, 1e-2]),
    st.sampled_from([0.0, 1e-9, 1e-6, 1e-2]),
    st.booleans(),
)
def test_the_test_of_optimality_is_the_one_in_python(mix, boxed, step, change, stalled):
    mix.kinds = mix.kinds + ["box"] * boxed
    result, rng = mix.project(), np.random.default_rng(mix.seed)
    x = result.x + step * rng.normal(size=mix.y.size)
    if boxed:  # both tests are given points within the bounds
        x = npt.project(x, mix.constraints()[-1]).x
    multipliers = [
        None if each is None else each * (1 + change * rng.normal()) for each in result.multipliers
    ]
    *errors, holds, lower_bound = _native.core.residuals(
        mix.y, mix.constraints(), mix.metric, (x, multipliers), 1e-8, stalled
    )
    python = python_residuals(mix, x, multipliers, stalled)
    assert errors == pytest.approx(python[:3], rel=1e-3, abs=1e-10)
    assert holds == python.holds
    assert lower_bound <= result.objective * (1 + 1e-7) + 1e-14
