"""Large float32 matrices are used in place, and give the answers of their float64 copies."""

import tracemalloc

import numpy as np
import pytest

import nearpoint as npt
from nearpoint._linalg.stored import SignedRows, dense_operator


def _symmetric(rng):
    factor = rng.normal(size=(1100, 30))
    return factor @ factor.T + np.eye(1100)


CASES = {
    "Ellipsoid": (_symmetric, lambda A: npt.Ellipsoid(A, radius=20)),
    "LeastSquares": (
        lambda rng: rng.normal(size=(6000, 300)),
        lambda M: npt.LeastSquares(M, radius=99),
    ),
    "LogSumExp": (lambda rng: rng.normal(size=(600, 3000)), lambda M: npt.LogSumExp(M, bound=99)),
    "LowRank": (
        lambda rng: rng.normal(size=(200_000, 6)),
        lambda F: npt.Ellipsoid(npt.LowRank(F, diagonal=1.0), radius=300),
    ),
    "Linear": (
        lambda rng: rng.normal(size=(12, 100_000)),
        lambda G: npt.Linear(G, lower=0, upper=99),
    ),
}


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("name", CASES)
def test_float32_is_used_in_place(name, order):
    rng = np.random.default_rng(0)
    build, constraint = CASES[name]
    matrix = build(rng).astype(np.float32, order=order)
    x0 = rng.normal(size=len(matrix) if name == "LowRank" else matrix.shape[1])
    tracemalloc.start()
    limit = constraint(matrix)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.8 * matrix.nbytes
    expected = npt.project(x0, constraint(matrix.astype(float))).x
    moved = np.linalg.norm(expected - x0)
    assert moved > 0 and np.linalg.norm(npt.project(x0, limit).x - expected) < 1e-7 * moved


def test_a_bad_entry_of_a_large_float32_matrix_is_named():
    matrix = np.ones((3, 400_000), np.float32)
    matrix[2, 7] = np.nan
    with pytest.raises(ValueError, match=r"row or column 2.*NaN at index 7"):
        npt.Linear(matrix, upper=1)


def test_signed_rows_act_as_their_copy():
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(4, 300_000)).astype(np.float32)
    source, signs = np.array([0, 2, 2, 3]), np.array([1.0, 1.0, -1.0, -1.0])
    rows, copy = SignedRows(dense_operator(matrix), source, signs), signs[:, None] * matrix[source]
    x, weights = rng.normal(size=(2, 300_000)), rng.normal(size=(2, 4))
    stack = np.vstack([copy, x[0]])
    for actual, expected in [
        (rows.apply(x[0]), copy @ x[0]),
        (rows.apply_rows(x), x @ copy.T),
        (rows.adjoint(weights[0]), weights[0] @ copy),
        (rows.adjoint_rows(weights), weights @ copy),
        (rows.apply_absolute(x[0]), abs(copy) @ x[0]),
        (rows.gram(x[0]), stack @ stack.T),
        (rows.dense(), copy),
    ]:
        np.testing.assert_allclose(actual, expected, atol=1e-8)
