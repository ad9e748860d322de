"""`PerRow` in `Projector.batch`, against one projection for each row."""

import pickle

import numpy as np
import pandas as pd
import pytest
from layer_cases import FACTOR, KINDS, METRIC, POINTS, POSITIVE, SIGNS, SQUARE, TALL, WIDE, by_row
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import nearpoint as npt
from nearpoint import PerRow

pytestmark = pytest.mark.usefixtures("either_way")

CASES = KINDS | {
    "labels": (lambda y: npt.LogisticLoss(TALL, y, bound=0.69), {"y": SIGNS}),
    "exponent": (npt.Ball, {"norm": 2.0}),
    "polar": (lambda **rest: npt.Polar(lambda y: y.clip(-1, 1), **rest), KINDS["l1"][1]),
}


def assert_rows_agree(make, shared, own, points=POINTS, atol=1e-7):
    marked = make(**shared | {key: PerRow(value) for key, value in own.items()})
    found = npt.Projector(marked).batch(points)
    for row, point in enumerate(points):
        alone = make(**shared | {key: value[row] for key, value in own.items()})
        assert_allclose(found.x[row], npt.project(point, alone).x, atol=atol)
    return found


@pytest.mark.parametrize("name", CASES)
def test_each_argument_alone_and_all_together(name):
    make, values = CASES[name]
    own = {key: by_row(value) for key, value in values.items()}
    if name == "labels":
        own = {"y": np.array([SIGNS, -SIGNS, SIGNS])}
    for keys in {*((key,) for key in values), tuple(values)}:
        assert_rows_agree(make, values, {key: own[key] for key in keys})


@pytest.mark.parametrize(
    ("rows", "marked"),
    [
        (by_row(METRIC), PerRow),
        (np.add.outer([0, 1, 2], POSITIVE), PerRow),
        ([sparse.csr_array(METRIC), np.eye(4), npt.LowRank(FACTOR, 1.0)], PerRow),
        (
            [npt.LowRank(FACTOR, d) for d in (1, 2, 3)],
            lambda _: npt.LowRank(FACTOR, PerRow([1, 2, 3])),
        ),
    ],
)
def test_metric(rows, marked):
    limits = [npt.Ball(1), npt.Halfspace(POSITIVE, 0.1)]
    found = npt.Projector(limits, metric=marked(rows)).batch(POINTS).x
    for x, point, metric in zip(found, POINTS, rows, strict=True):
        assert_allclose(x, npt.project(point, limits, metric=metric).x, atol=1e-7)


@pytest.mark.parametrize("shape", [(3,), (3, 2, 2), (3, 4), (3, 2, 1), (3, 1, 1)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, int])
def test_shapes_and_types(shape, dtype):
    center = np.random.default_rng(0).uniform(-2, 2, shape).astype(dtype)
    own = {"center": center, "radius": np.array([1, 2, 1], dtype).reshape(3, 1, 1)}
    assert_rows_agree(npt.Ball, {"norm": 1}, own, POINTS.reshape(3, 2, 2))


def test_an_infinite_bound_switches_a_row_off():
    upper = [[0.0, 0.0], [np.inf, 0.0], [np.inf, np.inf]]
    found = assert_rows_agree(npt.Linear, {"A": WIDE}, {"upper": upper})
    assert_allclose(found.x[2], POINTS[2])
    assert found.multipliers[0].shape == (3, 2)


def test_matrices_in_other_forms():
    assert_rows_agree(npt.Ellipsoid, {}, {"A": [sparse.csr_array(SQUARE), POSITIVE, SQUARE]})
    assert_rows_agree(npt.Linear, {"A": sparse.csr_array(WIDE)}, {"upper": by_row([0.1, 0.2])})


def test_tables_are_matched_by_label():
    points = pd.DataFrame(POINTS, list("xyz"), list("abcd"))
    caps = pd.DataFrame(by_row(POSITIVE), list("xyz"), list("dcba"))
    found = npt.Projector(npt.Box(upper=PerRow(caps))).batch(points).x
    assert_allclose(found, np.minimum(POINTS, by_row(POSITIVE)[:, ::-1]))
    with pytest.raises(ValueError, match="upper has other row labels"):
        npt.Projector(npt.Box(upper=PerRow(caps.iloc[::-1]))).batch(points)


@pytest.mark.parametrize("as_metric", [False, True])
def test_a_shared_matrix_is_checked_once(as_metric):
    def products(count):
        made = []
        matrix = LinearOperator((600, 600), lambda v: made.append(None) or 2 * v, dtype=float)
        radius = PerRow(np.ones(count))
        limit = npt.Ball(radius=radius) if as_metric else npt.Ellipsoid(matrix, radius=radius)
        npt.Projector(limit, metric=matrix if as_metric else None).batch(np.zeros((count, 600)))
        return len(made)

    assert products(11) - products(1) <= 10 * 3


def test_an_infeasible_row_costs_the_others_nothing():
    limits = [npt.Halfspace(np.ones(4), PerRow([0.0, -9.0, 1.0])), npt.Box(-1, 1)]
    with pytest.raises(npt.InfeasibleError, match=r"Row 1.*Halfspace.*Box") as caught:
        npt.Projector(limits).batch(POINTS)
    assert caught.value.result.status == ["solved", "infeasible", "solved"]
    assert_allclose(caught.value.result.x[2], POINTS[2] - 0.025, atol=1e-8)


@pytest.mark.parametrize("name", KINDS)
def test_bad_input_names_the_argument_and_the_row(name):
    make, values = KINDS[name]
    for key, value in values.items():
        rows = by_row(value)
        with pytest.raises(ValueError, match=rf"\b{key} is PerRow.*length 2.*3 rows"):
            npt.Projector(make(**values | {key: PerRow(rows[:2])})).batch(POINTS)
        with pytest.raises(TypeError, match=r"PerRow.*batch"):
            npt.project(POINTS[0], make(**values | {key: PerRow(rows)}))
        if not (name == "diagonal" and key == "A"):
            with pytest.raises(ValueError, match="PerRow"):
                npt.Projector(make(**values | {key: rows})).batch(POINTS)
        rows.flat[-1] = np.nan
        with pytest.raises(ValueError, match=rf"row 2 .*\b{key}\b") as caught:
            npt.Projector(make(**values | {key: PerRow(rows)})).batch(POINTS)
        assert (caught.value.row, bool(caught.value.constraint)) == (2, True)


@pytest.mark.parametrize(
    ("make", "metric", "words"),
    [
        (lambda: npt.Ball(radius=PerRow([1, -1, 1]), name="r"), None, "row 1.*'r': radius"),
        (lambda: npt.Box(PerRow([0, 0, 2]), 1), None, "row 2.*crossed"),
        (lambda: npt.Ellipsoid(PerRow([SQUARE, -SQUARE, SQUARE])), None, "row 1.*Ellipsoid: A"),
        (lambda: npt.Box(PerRow([0, 0]), PerRow([1, 1, 1])), None, "upper.*length 3.*lower has 2"),
        (lambda: npt.Ball(center=PerRow(np.ones((3, 5)))), None, r"center has shape \(5,\)"),
        (lambda: npt.Linear(PerRow(np.ones((3, 2, 5)))), None, "A has shape.*4 columns"),
        (lambda: npt.Ball(center=PerRow(POINTS), radius=-1), None, "^Ball: radius"),
        (npt.Ball, PerRow([METRIC, METRIC, -METRIC]), "row 2.*metric"),
        (npt.Ball, PerRow([METRIC]), "metric is PerRow.*length 1"),
        (npt.Ball, by_row(METRIC), "metric.*PerRow"),
    ],
)
def test_other_bad_input(make, metric, words):
    with pytest.raises(ValueError, match=words):
        npt.Projector(make(), metric=metric).batch(POINTS)


def test_no_rows():
    limit = npt.Ball(center=PerRow(np.zeros((0, 4))))
    assert npt.Projector(limit).batch(np.zeros((0, 4))).x.shape == (0, 4)


def test_a_projector_pickles():
    projector = npt.Projector(npt.Ball(center=PerRow(POINTS[::-1])), metric=PerRow(by_row(METRIC)))
    expected = projector.batch(POINTS).x
    assert_allclose(pickle.loads(pickle.dumps(projector)).batch(POINTS).x, expected)
