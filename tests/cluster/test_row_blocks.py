"""Matrices on a cluster of two worker processes. The tests that kill workers come last."""

import dataclasses
import os
import pickle
import signal
import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import nearpoint as npt
from tests.cluster_fixture import client  # noqa: F401

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
pytest.importorskip("distributed")

from nearpoint.dask import RowBlocks  # noqa: E402

pytestmark = pytest.mark.usefixtures("client")

rng = np.random.default_rng(0)
TALL = rng.standard_normal((400, 12)) / 20
SIGNS = np.sign(TALL @ np.ones(12) + 0.1 * rng.standard_normal(400))
POINT = -3 * rng.random(12)


def spread(array, rows=90):
    return RowBlocks(da.from_array(array, chunks=(rows, 7)))


def covariance(n, seed):
    """I + FFᵀ, which only the workers write out, and the same matrix in its factored form."""
    factor = np.random.default_rng(seed).standard_normal((n, 4)) / n**0.5

    def band(rows):
        block = factor[rows] @ factor.T
        block[np.arange(rows.size), rows] += 1
        return block

    bands = da.arange(n, chunks=n // 4)
    array = bands.map_blocks(band, new_axis=1, chunks=(*bands.chunks, (n,)), meta=np.empty((0, 0)))
    return array, npt.LowRank(factor, diagonal=1.0)


def two_ellipsoids(first, second):
    return [npt.Ellipsoid(first, radius=10), npt.Ellipsoid(second, center=0.01, radius=10)]


@pytest.mark.filterwarnings("ignore:the matrix subclass")
@pytest.mark.parametrize("width", [7, 12])
def test_chunks_that_are_not_what_the_array_declares(width):
    chunks = da.from_array(TALL, chunks=(90, width))
    expected = npt.project(POINT, npt.LeastSquares(TALL)).x
    for meta in (np.empty((0, 0)), np.asmatrix(np.empty((0, 0)))):
        matrix = RowBlocks(chunks.map_blocks(np.asmatrix, meta=meta))
        assert npt.project(POINT, npt.LeastSquares(matrix)).x == pytest.approx(expected)
    with pytest.raises(ValueError, match="masked entries"):
        RowBlocks(da.ma.masked_greater(chunks, 0.1))


def assert_same(found, expected):
    assert found.success
    scale = np.linalg.norm(expected.x)
    assert np.linalg.norm(found.x - expected.x) <= 1e-6 * scale
    for ours, theirs in zip(found.multipliers, expected.multipliers, strict=True):
        if theirs is not None:
            np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-6)


SOURCES = {
    "chunked both ways": lambda: da.from_array(TALL, chunks=(90, 5)),
    "persisted": lambda: da.from_array(TALL, chunks=(150, -1)).persist(),
    "sparse chunks": lambda: da.from_array(TALL, chunks=(90, 5)).map_blocks(sparse.csr_array),
    "unknown and empty chunks": lambda: (
        padded := da.from_array(np.vstack([np.zeros((100, 12)), TALL]), chunks=(100, -1))
    )[padded[:, 0] != 0],
    "NumPy": lambda: TALL,
    "SciPy": lambda: sparse.coo_matrix(TALL),
}


@pytest.mark.parametrize("source", SOURCES)
def test_products(source):
    matrix, left = RowBlocks(SOURCES[source]()), TALL.T[:3]
    assert matrix.shape == TALL.shape
    np.testing.assert_allclose(matrix.apply(POINT), TALL @ POINT)
    np.testing.assert_allclose(matrix.adjoint(SIGNS), SIGNS @ TALL)
    np.testing.assert_allclose(matrix.apply_rows(TALL[:3]), TALL[:3] @ TALL.T)
    np.testing.assert_allclose(matrix.adjoint_rows(left), left @ TALL)
    np.testing.assert_allclose(matrix.normal(TALL[:3]), TALL[:3] @ TALL.T @ TALL)
    np.testing.assert_array_equal(matrix.dense(), TALL)


PROBLEMS = {
    "ellipsoid": lambda m: ([npt.Ellipsoid(m(TALL.T @ TALL))], {}),
    "float32 quadratic": lambda m: ([npt.Quadratic(m(np.float32(TALL.T @ TALL)), 1, bound=1)], {}),
    "least squares and a box": lambda m: (
        [npt.LeastSquares(m(TALL), SIGNS / 20, radius=1.5), npt.Box(-0.2)],
        {},
    ),
    "losses": lambda m: (
        [npt.LogSumExp(m(TALL), SIGNS, bound=6.43), npt.LogisticLoss(m(TALL), SIGNS, bound=0.69)],
        {},
    ),
    "integer rows": lambda m: ([npt.Linear(m(np.int64(TALL[:3] * 99)), lower=0, upper=1)], {}),
    "low rank": lambda m: ([npt.Ellipsoid(npt.LowRank(m(TALL[:3].T), diagonal=0.1))], {}),
    "metric": lambda m: ([npt.Halfspace(-np.ones(12), 1)], {"metric": m(TALL.T @ TALL)}),
}


@pytest.mark.parametrize("kind", PROBLEMS)
def test_answers_equal_the_local_ones(kind):
    (there, options), (here, local_options) = PROBLEMS[kind](spread), PROBLEMS[kind](np.asarray)
    assert_same(npt.project(POINT, there, **options), npt.project(POINT, here, **local_options))


def test_one_round_trip_per_pass_and_no_matrix_on_the_client():
    n = 2_400
    (first, first_twin), (second, second_twin) = covariance(n, 1), covariance(n, 2)
    point = np.random.default_rng(3).standard_normal(n)
    expected = npt.project(point, two_ellipsoids(first_twin, second_twin))
    tracemalloc.start()
    matrices = RowBlocks(first), RowBlocks(second)
    constraints = two_ellipsoids(*matrices)
    before = dataclasses.replace(traffic := matrices[0].pool.traffic)
    result = npt.project(point, constraints)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_same(result, expected)
    assert peak < first.nbytes / 4  # less than one block
    assert traffic.round_trips - before.round_trips <= result.passes
    assert traffic.bytes_sent - before.bytes_sent <= result.passes * 2 * 2 * point.nbytes
    assert traffic.bytes_received - before.bytes_received <= result.passes * 2 * point.nbytes


@pytest.mark.parametrize("kind", ["least squares", "logistic"])
def test_a_tall_matrix_sends_nothing_of_its_height_in_a_pass(kind):
    rows = 40_000
    matrix = RowBlocks(da.random.default_rng(0).standard_normal((rows, 12), chunks=(10_000, -1)))
    signs = np.sign(matrix.apply(np.ones(12)))
    if kind == "logistic":
        constraint = npt.LogisticLoss(matrix, signs, bound=0.5)
    else:
        constraint = npt.LeastSquares(matrix, signs, radius=0.9 * rows**0.5)
    before = dataclasses.replace(traffic := matrix.pool.traffic)
    assert npt.project(POINT, constraint).success
    assert traffic.bytes_sent - before.bytes_sent < 3 * signs.nbytes
    assert traffic.bytes_received - before.bytes_received < 2 * signs.nbytes


def test_bad_input():
    holed = TALL.copy()
    holed[217, 3] = np.nan
    with pytest.raises(ValueError, match="NaN or infinity in row 217"):
        spread(holed)
    with pytest.raises(ValueError, match="must be a matrix"):
        RowBlocks(da.ones(5))
    with pytest.raises(TypeError, match="complex"):
        spread(TALL * 1j)
    with pytest.raises(TypeError, match="client must be"):
        RowBlocks(TALL, client="a name")
    with pytest.raises(ValueError, match="not symmetric"):
        npt.Ellipsoid(spread(TALL[:12]))
    with pytest.raises(TypeError, match="cannot be pickled"):
        pickle.dumps(npt.LeastSquares(spread(TALL)))
    with pytest.raises(ZeroDivisionError):
        RowBlocks(da.from_delayed(dask.delayed(divmod)(1, 0), (3, 3), float))


def test_a_matrix_that_cannot_fit_is_refused_before_it_is_built():
    with pytest.raises(MemoryError, match=r"needs about 800 TB.*memory_limit"):
        RowBlocks(da.ones((10**7, 10**7), chunks=(10**6, -1)))


def kill_a_holder(connected, matrix):
    address = connected.who_has(matrix.blocks.futures[:1]).popitem()[1][0]
    os.kill(connected.run(os.getpid, workers=[address])[address], signal.SIGKILL)


def test_losing_a_worker_in_mid_solve(client):  # noqa: F811
    (first, first_twin), (second, second_twin) = covariance(600, 1), covariance(600, 2)
    point, matrix, sent = np.cos(np.arange(600)) * 3, RowBlocks(first), RowBlocks(TALL)
    steps = []

    def kill_at_the_second_step(step):
        steps.append(step)
        if len(steps) == 2:
            kill_a_holder(client, matrix)

    constraints = two_ellipsoids(matrix, RowBlocks(second))
    result = npt.project(point, constraints, callback=kill_at_the_second_step)
    assert len(steps) > 2
    assert_same(result, npt.project(point, two_ellipsoids(first_twin, second_twin)))
    # Dask cannot compute again what the client sent it.
    with pytest.raises(RuntimeError, match="lost with a Dask worker"):
        npt.project(POINT, npt.LeastSquares(sent))
