"""What the dense solver returns is what the Python solvers return, field by field."""

import copy
import dataclasses
import pickle
import re

import numpy as np
import pytest
from dense_tools import KINDS, Mix, by_core, without_core
from fixtures import needs_core
from numpy.testing import assert_allclose, assert_array_equal

import nearpoint as npt
from benchmarks.problems.real import ROBOTS, controller

pytestmark = needs_core
GROUPS = [[kind] for kind in KINDS] + [["ellipsoid", kind] for kind in KINDS]


def assert_same_multipliers(found, expected):
    for own, other in zip(found, expected, strict=True):
        assert type(own) is type(other)
        if other is not None:
            assert_allclose(own, other, rtol=1e-5, atol=1e-6, strict=True)


def assert_same_fields(result, reference):
    assert_allclose(result.x, reference.x, atol=1e-6, strict=True)
    assert_same_multipliers(result.multipliers, reference.multipliers)
    assert result.status is reference.status
    for name in ("objective", "lower_bound", "violation", "_distance", "_tol"):
        assert getattr(result, name) == pytest.approx(getattr(reference, name), abs=1e-5), name
    for name in ("objective", "lower_bound", "violation", "passes", "method", "message"):
        assert isinstance(getattr(reference, name), type(getattr(result, name))), name
    for own, other in zip(result._usage, reference._usage, strict=True):
        assert own.label == other.label
        if own.value is None or not own.label.startswith(("Linear", "Box")):
            assert tuple(own) == pytest.approx(tuple(other), abs=1e-6)
        else:  # which of the rows or entries on a bound is quoted is left to rounding
            assert own.value - own.limit == pytest.approx(other.value - other.limit, abs=1e-6)
    assert result.message.replace(result.method, "") == reference.message.replace(
        reference.method, ""
    )
    assert result.history[-1].passes == result.passes
    assert result.history[-1].method == result.method


@pytest.mark.parametrize("kinds", GROUPS, ids="+".join)
@pytest.mark.parametrize("call", ["project", "metric", "minimize", "inside"])
def test_every_field_of_a_result(kinds, call):
    mix = Mix(kinds, metric="dense" if call == "metric" else "none")

    def solve():
        if call == "minimize":
            return npt.minimize(npt.QuadraticObjective(mix.H, -mix.y), mix.constraints())
        return mix.project(mix.inside if call == "inside" else mix.y)

    result = solve()
    assert by_core(result)
    with without_core():
        assert_same_fields(result, solve())


@pytest.mark.parametrize(
    "clone",
    [copy.copy, copy.deepcopy, dataclasses.replace, lambda r: pickle.loads(pickle.dumps(r))],
)
def test_a_copy_has_the_fields_that_were_never_read(clone):
    mix = Mix(["ellipsoid", "rows", "box"])
    twin, result = clone(mix.project()), mix.project()
    assert_same_fields(twin, result)
    assert (repr(twin), str(twin), twin.history) == (repr(result), str(result), result.history)
    assert dataclasses.replace(mix.project(), message="mine").message == "mine"
    assert dataclasses.asdict(mix.project())["passes"] == result.passes
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.objective = 0.0


@pytest.mark.parametrize("batched", [False, True])
def test_a_result_does_not_follow_the_callers_arrays(batched):
    def solve():
        arrays = y, A, b, G, H = [
            np.array([3.0, 4]),
            np.eye(2),
            np.ones(1),
            np.eye(1, 2),
            np.eye(2),
        ]
        onto = npt.Projector([npt.Ellipsoid(A, radius=2), npt.Linear(G, upper=b)], metric=H)
        return (onto.batch(y[None]) if batched else onto.solve(y)), arrays

    (result, arrays), (reference, _) = solve(), solve()
    for array in arrays:
        array.fill(np.nan)
    assert_same_fields(*((result[0], reference[0]) if batched else (result, reference)))


@pytest.mark.parametrize("dtype", [np.float64, np.float32, int])
@pytest.mark.parametrize("kinds", [["simplex"], ["l2"], ["ellipsoid", "rows", "box"]], ids="+".join)
def test_every_field_of_a_batch(kinds, dtype):
    mix = Mix(kinds)
    points = (3 * np.random.default_rng(0).normal(size=(4, 6))).astype(dtype)
    batch = npt.Projector(mix.constraints()).batch(points)
    with without_core():
        reference = npt.Projector(mix.constraints()).batch(points)
    assert by_core(batch[0])
    for twin in (batch, copy.deepcopy(batch), pickle.loads(pickle.dumps(batch))):
        assert (repr(twin), twin.status, len(twin[1:])) == (repr(reference), reference.status, 3)
        assert_same_multipliers(twin.multipliers, reference.multipliers)
        for name in ("x", "objective", "lower_bound", "violation", "success"):
            own, other = getattr(twin, name), getattr(reference, name)
            assert_allclose(own, other, rtol=1e-5, atol=1e-5, strict=True)
        for name in ("passes", "message", "method", "history"):
            assert list(getattr(twin, name)) == [getattr(row, name) for row in batch]
        assert_same_fields(twin[-1], reference[-1])


def test_a_bad_row_costs_the_others_nothing():
    points = np.array([[3.0, 4.0], [np.nan, 0.0], [0.0, 2.0], [np.inf, 1.0]])
    limits = [npt.Ellipsoid(np.ones(2)), npt.Box(0)]
    with pytest.raises(ValueError, match=r"Row 1 \(and 1 more\).*NaN") as caught:
        npt.Projector(limits).batch(points)
    batch = caught.value.result
    assert_array_equal(batch.success, [True, False, True, False])
    assert_allclose(batch.x[::2], [[0.6, 0.8], [0, 1]], atol=1e-8)
    assert_allclose(batch.multipliers[0][::2], [4, 1], rtol=1e-7)


CONFLICTS = {
    "rows": lambda: [npt.Linear([[1, 0], [0, 1], [-1, 0]], upper=[0, 9, -1], name="a")],
    "rows and box": lambda: [npt.Linear([[0, 1], [1, 1]], upper=[9, -1]), npt.Box(0)],
    "equalities": lambda: [npt.Linear([[1, 1], [2, 2]], lower=[1, 3], upper=[1, 3])],
    "discs": lambda: [npt.Ellipsoid([1, 1]), npt.Box(-9, 9), npt.Ellipsoid([1, 1], center=3)],
    "disc and simplex": lambda: [npt.Simplex(), npt.Ellipsoid([1, 2], radius=0.1, name="risk")],
    "l1 and halfspace": lambda: [npt.Ball(1), npt.Halfspace([1, 2], -3)],
    "cone and halfspace": lambda: [npt.SecondOrderCone(), npt.Halfspace([0, 1], -1)],
    "sets": lambda: [npt.Simplex(), npt.Box(0, 0.1)],
    "zero row": lambda: [npt.Linear([[0, 0], [1, 0]], upper=[-1e-3, 1])],
}


@pytest.mark.parametrize("name", CONFLICTS)
def test_a_proof_names_the_same_constraints_and_rows(name):
    def proof():
        with pytest.raises(npt.InfeasibleError) as caught:
            npt.project([3.0, 1.0], CONFLICTS[name]())
        return caught.value

    error = proof()
    with without_core():
        assert sorted(re.findall(r"\w+", str(error))) == sorted(re.findall(r"\w+", str(proof())))
    batch = npt.Projector(CONFLICTS[name](), raise_on_failure=False).batch([[3.0, 1.0]] * 2)
    assert batch.status == ["infeasible"] * 2
    assert batch.message == [error.result.message] * 2
    assert pickle.loads(pickle.dumps(error)).result.message == error.result.message


@pytest.mark.parametrize("seed", range(10))
def test_the_weights_of_rows_are_a_farkas_certificate(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(9, 5)), rng.normal(size=9)
    A[-1], b[-1] = -A[:4].sum(axis=0), -b[:4].sum() - 1e-3
    result = npt.project(rng.normal(size=5), npt.Linear(A, upper=b), raise_on_failure=False)
    (weights,) = result.multipliers
    assert by_core(result) and result.status == "infeasible"
    assert weights.min() >= 0 > weights @ b
    assert_allclose(weights @ A, 0, atol=1e-12)


@pytest.mark.parametrize("seed", range(30))
def test_a_vertex_on_many_dependent_rows(seed):
    rng, n = np.random.default_rng(seed), 2 + seed % 7
    A = rng.integers(-2, 3, (4 * n, n)).astype(float)
    A, x = np.vstack([A, 3 * A[:n], -A[:1], A[:n] + A[n : 2 * n]]), rng.integers(-3, 4, n)
    y = x + (rng.random(len(A)) * (rng.random(len(A)) < 0.3)) @ A
    result = npt.project(y, [npt.Linear(A, upper=A @ x), npt.Box(upper=x)])
    assert by_core(result)
    assert_allclose(result.x, x, atol=1e-9)


@pytest.mark.parametrize("limit", [{"max_passes": 1}, {"max_passes": 3}, {"time_limit": 1e-9}])
def test_limits_hold(limit):
    mix = Mix(["ellipsoid", "ellipsoid", "least squares", "box"])
    result = mix.project(raise_on_failure=False, **limit)
    assert result.status == "limit"
    assert next(iter(limit)) in result.message
    assert result.passes <= limit.get("max_passes", 3)
    assert by_core(mix.project(max_passes=1000, time_limit=1e3))


def test_a_warm_start_saves_passes():
    mix = Mix(["ellipsoid", "ellipsoid", "least squares", "box"])
    cold = mix.project()
    assert mix.project(mix.y + 1e-6, start=cold).passes < cold.passes


@pytest.mark.parametrize("robot", ROBOTS)
def test_the_controllers_of_robots(robot):
    result = None
    for program in (controller(robot, step) for step in range(30)):
        for start in (None, result):
            result = npt.minimize(program.objective(), program.constraints(), start=start)
            x, (weights,) = result.x, result.multipliers
            slack, size = program.upper - program.A @ x, np.abs(program.upper).max()
            assert by_core(result)
            assert weights.min() >= 0 and slack.min() >= -1e-8 * size
            assert np.all(slack[weights > 0] <= 1e-8 * size)
            gradient = program.P @ x + program.q + weights @ program.A
            assert np.linalg.norm(gradient) <= 1e-8 * np.linalg.norm(program.q)
