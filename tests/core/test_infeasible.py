"""An empty set is proven empty, and the constraints in conflict are named."""

import pickle

import numpy as np
import pytest
from core_tools import FORMS, PROBED, assert_projects, disc, smooth_disc

import nearpoint as npt
from benchmarks import problems

FAR = np.array([5.0, 5.0])
# Each lies in x₁ + x₂ ≤ 2, and each of the others in x₁ + x₂ ≥ 8.
NEAR_SIDE = {
    "ellipsoid": lambda name: disc(name=name),
    "halfspace": lambda name: npt.Halfspace([1, 1], 2, name=name),
    "equality": lambda name: npt.Linear([[1, 1]], lower=2, upper=2, name=name),
    "log-sum-exp": lambda name: npt.LogSumExp(np.eye(2), name=name),
    "smooth": lambda name: smooth_disc(name=name),
    "box": lambda name: npt.Box(upper=1, name=name),
    "simplex": lambda name: npt.Simplex(name=name),
    "l1 ball": lambda name: npt.Ball(1, name=name),
    "user set": lambda name: npt.ConvexSet(lambda x: np.clip(x, -1, 1), name=name),
}
FAR_SIDE = {
    "ellipsoid": lambda name: disc(FAR, name=name),
    "halfspace": lambda name: npt.Halfspace([-1, -1], -8, name=name),
    "smooth": lambda name: smooth_disc(FAR, name=name),
    "box": lambda name: npt.Box(lower=4, name=name),
    "l3 ball": lambda name: npt.Ball(3, center=FAR, name=name),
}


@pytest.mark.parametrize("far", FAR_SIDE)
@pytest.mark.parametrize("near", NEAR_SIDE)
def test_any_two_kinds_in_conflict_are_named_and_a_bystander_is_not(near, far):
    bystander = disc(radius=100, name="bystander")
    with pytest.raises(npt.InfeasibleError) as caught:
        npt.project([1, 4], [NEAR_SIDE[near]("first"), bystander, FAR_SIDE[far]("second")])
    result = caught.value.result
    assert (result.status, result.success) == ("infeasible", False)
    for message in (str(caught.value), result.message):
        assert "'first'" in message
        assert "'second'" in message
        assert "bystander" not in message


@pytest.mark.parametrize(
    "empty",
    [
        npt.Quadratic([1, 1], bound=-1, name="alone"),
        npt.Quadratic([1, 0], [2, 0], bound=-1.001, name="alone"),
        npt.LeastSquares([[1, 0], [1, 0]], [0, 4], name="alone"),
        npt.Halfspace([0, 0], -1, name="alone"),
        npt.Linear([[1, 1], [2, 2]], lower=[1, 3], upper=[1, 3], name="alone"),
        npt.LogSumExp([[1, 0], [-1, 0]], name="alone"),
        npt.LogisticLoss([[1, 0], [1, 0]], [1, -1], bound=0.5, name="alone"),
        npt.LogisticLoss([[1, 0]], [1], bound=-0.5, name="alone"),
        npt.Smooth(lambda x: x @ x + 1, lambda x: 2 * x, name="alone"),
    ],
    ids=repr,
)
def test_one_constraint_that_nothing_satisfies(empty):
    with pytest.raises(npt.InfeasibleError, match="alone"):
        npt.project([1, 4], empty)


def test_three_constraints_of_which_any_two_agree():
    corners = 1.1 * np.array([[np.cos(t), np.sin(t)] for t in 2 * np.pi / 3 * np.arange(3)])
    discs = [disc(corner, name=name) for corner, name in zip(corners, "uvw", strict=True)]
    with pytest.raises(npt.InfeasibleError, match=r"'u'.*'v'.*'w'"):
        npt.project([3, 1], discs)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize(("n", "form"), [(10, "dense"), *((PROBED, form) for form in FORMS)])
def test_the_weights_are_a_proof(n, form, scale):
    terms = problems.planted(n, 3).terms
    for index, term in enumerate(terms):
        term.center, term.bound = scale * (term.center + index / n**0.5), (0.1 * scale) ** 2
    constraints = [
        npt.Ellipsoid(FORMS[form](term.matrix), center=term.center, radius=term.radius)
        for term in terms
    ]
    result = npt.project(np.zeros(n), constraints, raise_on_failure=False)
    assert result.status == "infeasible"
    weighted = list(zip(result.multipliers, terms, strict=True))
    lowest = np.linalg.solve(
        sum(w * term.matrix for w, term in weighted),
        sum(w * term.matrix @ term.center for w, term in weighted),
    )
    assert min(result.multipliers) >= 0
    assert sum(w * term.evaluate(lowest)[0] for w, term in weighted) > 0


@pytest.mark.parametrize("slope", [1e-3, 1e-6])
def test_a_set_that_is_far_away_is_not_called_empty(slope):
    wedge = [npt.Halfspace([-slope, 1], -1), npt.Halfspace([-slope, -1], -1)]
    assert_projects([0, 0.5], wedge, [1 / slope, 0])


@pytest.mark.parametrize("make", [disc, smooth_disc])
def test_a_set_that_is_thin_is_not_called_empty(make):
    half = 1 - 1e-6
    lens = [make(np.array([half, 0])), make(np.array([-half, 0]))]
    assert_projects([0.5, 2], lens, [0, np.sqrt(1 - half**2)])


def test_the_error_can_cross_to_another_process():
    with pytest.raises(npt.InfeasibleError) as caught:
        npt.project([1, 4], [smooth_disc(), smooth_disc(FAR)])
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (str(copy), copy.result.status) == (str(caught.value), "infeasible")
