"""What the sets accept, and what they say about the rest."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from set_cases import CASES, bound, points

import nearpoint as npt
from nearpoint._model.inputs.space import Space
from nearpoint.norms import OWL, FromDual, Group, Induced, TopK

BAD = {
    "Box 'caps': the bounds are crossed at index 1": lambda: npt.Box([0, 2, 0], 1, name="caps"),
    "crossed: lower is inf": lambda: npt.Box(lower=np.inf),
    "Box: upper contains NaN": lambda: npt.Box(0, [1, np.nan, 1]),
    r"Box: lower has shape \(2,\)": lambda: npt.Box([0, 0], [1, 1, 1]),
    "Simplex: total must not be negative": lambda: npt.Simplex(-1),
    "Ball: norm must be at least 1, but it is 0.5": lambda: npt.Ball(0.5),
    "Ball: norm must be at least 1, but it is nan": lambda: npt.Ball(np.nan),
    "Ball: norm must be .*not 'l7'": lambda: npt.Ball("l7"),
    "Ball: norm must be one number": lambda: npt.Ball([1, 2]),
    "ConvexSet or norms.FromDual": lambda: npt.Ball(np.linalg.norm),
    "Ball: radius must not be negative": lambda: npt.Ball(radius=-1),
    "Ball: center is complex": lambda: npt.Ball(center=1j),
    r"Ball: center has shape \(5,\)": lambda: npt.Ball(center=[0.0] * 5),
    r'"nuclear" norm is for a matrix.*shape \(3,\)': lambda: npt.Ball("nuclear"),
    '"spectral" norm is for a matrix': lambda: npt.Ball("spectral", radius=0),
    "weights increase from 1 to 2 at index 2": lambda: npt.Ball(OWL([3, 1, 2])),
    "weights must not be negative": lambda: npt.Ball(OWL([1, 0, -1])),
    "first must be positive": lambda: npt.Ball(OWL([0, 0, 0])),
    "OWL has 2 weights": lambda: npt.Ball(OWL([2, 1]).dual),
    "k must be at least 1": lambda: npt.Ball(TopK(0)),
    "k must be a whole number": lambda: npt.Ball(TopK(1.5)),
    "k is 4, but the point has 3": lambda: npt.Ball(TopK(4)),
    "Group: p must be at least 1": lambda: npt.Ball(Group([0, 0, 1], p=0)),
    r"groups has shape \(2,\)": lambda: npt.Ball(Group([0, 1])),
    "not lists of indices": lambda: npt.Ball(Group([[0, 1], [2]])),
    "missing label": lambda: npt.Ball(Group([0, np.nan, 1])),
    "None or NaN": lambda: npt.Ball(Group(["a", None, "b"])),
    "Induced: A.*symmetric": lambda: npt.Ball(Induced([[2, 3, 0], [-1, 2, 0], [0, 0, 1]])),
    "Ball: Induced's A has shape": lambda: npt.Ball(Induced(np.eye(2))),
    "ConvexSet: project must be a function": lambda: npt.ConvexSet(None),
    "ConvexSet: project returned NaN": lambda: npt.ConvexSet(lambda x: x * np.nan),
    r"Polar: project returned shape \(2,\)": lambda: npt.Polar(lambda x: x[:2]),
    "Ball: project returned NaN": lambda: npt.Ball(FromDual(lambda x: x * np.nan)),
    "must contain the origin": lambda: npt.Polar(lambda x: np.clip(x, 1, 2)),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_names_its_cause(message):
    with pytest.raises((ValueError, TypeError), match=message):
        bound(BAD[message](), (3,)).project(np.array([3.0, -1, 2]))


def test_a_norm_known_by_a_projection_has_no_value():
    with pytest.raises(TypeError, match="no formula"):
        FromDual(np.sign)([1.0, 2.0])


def test_labelled_inputs_are_matched_by_label():
    pd = pytest.importorskip("pandas")
    space, point = Space.of(pd.Series({"a": 3.0, "b": 2.0, "c": 4.0}))

    def nearest(constraint):
        return constraint._bind(space, "set").project(point)

    lower, upper = pd.Series({"c": 5, "a": 0, "b": 0}), pd.Series({"b": 1, "c": 6, "a": 2})
    assert_allclose(nearest(npt.Box(lower, upper)), [2, 1, 5])
    assert_allclose(nearest(npt.Ball(1, center=lower, radius=1)), [1, 0, 5])
    sectors = Group(pd.Series({"b": "oil", "a": "bank", "c": "bank"}))
    assert_allclose(nearest(npt.Ball(sectors)), [0.6, 0, 0.8])
    with pytest.raises(ValueError, match="crossed at index 'c'"):
        nearest(npt.Box(lower, upper - [0, 2, 0]))


def test_tensors_are_accepted_and_kept():
    torch = pytest.importorskip("torch")
    radius = torch.tensor(5.0, requires_grad=True)
    ball = npt.Ball(Group(torch.tensor([7, 7])), center=torch.zeros(2), radius=radius)
    assert ball._arguments["radius"] is radius
    assert_allclose(bound(ball, (2,)).project(np.array([6.0, 8])), [3, 4])


@pytest.mark.parametrize("name", CASES)
def test_constraints_pickle_and_rebuild_from_their_arguments(name):
    constraints = CASES[name].build()
    twins = [type(c)(**c._arguments) for c in pickle.loads(pickle.dumps(constraints))]
    assert_allclose(bound(twins).project(points()[0]), bound(constraints).project(points()[0]))
