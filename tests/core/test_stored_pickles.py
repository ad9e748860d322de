"""What an earlier release pickled still opens. `tests/samples/make_pickles.py` wrote these."""

import pickle
from pathlib import Path

import pytest
from core_tools import assert_nearest, assert_projects, disc

import nearpoint as npt

SAMPLES = Path(__file__).parents[1] / "samples"


def load(name):
    return pickle.loads((SAMPLES / name).read_bytes())


def test_a_result_of_version_1():
    result = load("result-v1.pickle")
    assert result.status is npt.Status.SOLVED
    assert_nearest(result.x, [0.8, 0.6], [0, 2])
    assert result.multipliers[0] == pytest.approx(7 / 3)
    assert "disc" in repr(result)
    constraints = [disc(), npt.Linear([[1, 0]], lower=0.8), npt.Box(0, 1)]
    assert_projects([0, 3], constraints, [0.8, 0.6], start=result)


def test_a_projector_of_version_1():
    projector = load("projector-v1.pickle")
    assert_nearest(projector([0, 3]), [0.8, 0.6], [0, 3])
    assert projector.batch([[5, -1]]).x[0] == pytest.approx([1, 0])
