"""What an earlier release pickled still opens. `tests/samples/make_pickles.py` wrote these."""

import copy
import gzip
import importlib
import io
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from core_tools import assert_nearest, assert_projects, disc
from scipy.sparse.linalg import LinearOperator

import nearpoint as npt
from nearpoint import _pickling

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


VERSIONS = range(1, _pickling.VERSION + 1)


def samples(kind, version):
    return pickle.loads(gzip.decompress((SAMPLES / f"{kind}-v{version}.pickle.gz").read_bytes()))


@pytest.fixture
def cases(monkeypatch):
    monkeypatch.syspath_prepend(SAMPLES)
    return importlib.import_module("pickle_cases")


def assert_same(found, expected, name):
    for value, stored in zip(found, expected, strict=True):
        if isinstance(stored, str):
            assert value == stored, name
        else:
            np.testing.assert_allclose(value, stored, rtol=1e-6, atol=1e-6, err_msg=name)


def private_modules(content):
    words = [word for _, word, _ in pickletools.genops(content) if isinstance(word, str)]
    return {word for word in words if word.startswith("nearpoint._")} - {"nearpoint._errors"}


@pytest.mark.parametrize("version", VERSIONS)
def test_every_sample_computes_what_it_did_and_pickles_again_by_public_names(cases, version):
    for name, (content, expected) in samples("objects", version).items():
        item = pickle.loads(content)
        again = pickle.dumps(item)
        assert not private_modules(again) or name == "own state", name
        for twin in (item, pickle.loads(again)):
            assert_same(cases.outcome(name, twin), expected, name)


@pytest.mark.parametrize("version", VERSIONS)
def test_every_saved_layer_has_its_values_and_gradients(cases, version):
    torch = pytest.importorskip("torch")
    fresh = cases.layers()
    for name, (whole, state, expected) in samples("layers", version).items():
        layer = torch.load(io.BytesIO(whole), weights_only=False)
        fresh[name].load_state_dict(torch.load(io.BytesIO(state)))
        again = pickle.dumps(layer)
        assert not private_modules(again), name
        for twin in (layer, fresh[name], pickle.loads(again)):
            assert_same(cases.outcome(name, twin), expected, name)


def test_version_1_opens_before_nearpoint_is_imported():
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer)([0.0, 3.0]).round(6))"
    content = (SAMPLES / "projector-v1.pickle").read_bytes()
    run = subprocess.run([sys.executable, "-c", code], input=content, capture_output=True)
    assert run.stdout.strip() == b"[0.8 0.6]", run.stderr


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda item: pickle.loads(pickle.dumps(item, protocol=0))]
)
def test_copies_compute_the_same(cases, clone):
    expected = samples("objects", 1)
    for name, item in cases.objects().items():
        if isinstance(item, npt.Constraint | npt.Projector) and not name.startswith("least"):
            assert_same(cases.outcome(name, clone(item)), expected[name][1], name)


def test_a_newer_format_is_refused(cases, monkeypatch):
    items = [disc(), cases.OwnEllipsoid(1), npt.Projector(disc()), npt.project([3, 4], disc())]
    with monkeypatch.context() as patch:
        patch.setattr(_pickling, "VERSION", _pickling.VERSION + 1)
        contents = [pickle.dumps(item) for item in items]
    for content in contents:
        with pytest.raises(ValueError, match="Upgrade nearpoint"):
            pickle.loads(content)


def test_a_quadratic_objective_pickles():
    objective = pickle.loads(pickle.dumps(npt.QuadraticObjective(2 * np.eye(2), [-6.0, -8.0])))
    assert npt.minimize(objective, disc()).x == pytest.approx([0.6, 0.8])


class Model:
    """It holds a constraint whose matrix is one of its own methods."""

    def __init__(self):
        self.limit, self.weight = None, 4.0
        self.limit = npt.Ellipsoid(LinearOperator((2, 2), self.product, dtype=float))

    def product(self, vector):
        return self.weight * vector


def test_an_operator_may_belong_to_the_owner_of_its_constraint():
    model = pickle.loads(pickle.dumps(Model()))
    assert_projects([3, 4], model.limit, [0.3, 0.4])
