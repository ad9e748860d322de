"""The kernels for long vectors and stored matrices, and their references, against plain NumPy."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from nearpoint import _native
from nearpoint._native import matrices, threads, vectors
from tests.native.fixtures import either, needs_core  # noqa: F401

LAYOUTS = {
    "C": lambda array: array,
    "F": np.asfortranarray,
    "padded": lambda array: np.pad(array, ((0, 0), (1, 2)))[:, 1:-2],
    "reversed": lambda array: array[::-1].copy()[::-1],
    "strided": lambda array: array.repeat(2, axis=1)[:, ::2],
}
layouts, seeds = st.sampled_from(list(LAYOUTS)), st.integers(0, 99)
lengths = st.sampled_from([1, 2, 3, 7, 8, 9, 65, 521, 2049, 20_001])


def frozen(array, layout):
    array = LAYOUTS[layout](array)
    array.flags.writeable = False
    return array


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, atol=1e-13 * np.abs(expected).max(initial=1))


@pytest.mark.usefixtures("either")
@given(st.integers(0, 9), st.integers(1, 3), lengths, layouts, seeds)
def test_combinations_and_their_inner_products(count, outputs, n, layout, seed):
    rng = np.random.default_rng(seed)
    block, lone = frozen(rng.normal(size=(count, n)), layout), rng.normal(size=n)
    stack, weights = np.vstack([block, lone]), rng.normal(size=(outputs, count + 1))
    expected, out = weights @ stack, np.empty((outputs, n))
    products = vectors.combine(weights, [block, lone], [out], [lone, block])
    assert_close(out, expected)
    assert_close(products, np.c_[expected @ lone, expected @ block.T, (expected**2).sum(axis=1)])
    assert_close(
        vectors.inner_products([block, lone], [lone, out]), stack @ np.vstack([lone, out]).T
    )


@pytest.mark.usefixtures("either")
def test_a_combination_may_overwrite_its_inputs_and_ignores_those_without_weight():
    rng = np.random.default_rng(0)
    block, weights = rng.normal(size=(5, 30_000)), rng.normal(size=(3, 5))
    expected = weights[:, :4] @ block[:4]
    weights[:, 4], block[4] = 0.0, np.nan
    vectors.combine(weights, [block], [block[:3]])
    assert_close(block[:3], expected)


@pytest.mark.usefixtures("either")
@given(st.integers(1, 11), lengths, layouts, st.booleans(), seeds)
def test_float32_matrices_are_summed_in_float64(m, n, layout, tall, seed):
    rng = np.random.default_rng(seed)
    matrix = frozen(rng.normal(size=(n, m) if tall else (m, n)).astype(np.float32), layout)
    exact, x = matrix.astype(float), rng.normal(size=(2, matrix.shape[1]))
    assert_close(matrices.multiply(matrix, x[0]), exact @ x[0])
    assert_close(matrices.multiply(matrix, x), x @ exact.T)
    for each in (matrix, exact):
        assert_close(matrices.multiply(each, x[0], absolute=True), np.abs(exact) @ x[0])
    assert_close(matrices.row_squares(matrix), (exact**2).sum(axis=1))


@pytest.mark.usefixtures("either")
@given(st.integers(1, 11), lengths, st.sampled_from("fd"), st.integers(1, 7))
def test_a_matrix_may_lie_at_any_address(m, n, kind, offset):
    exact = np.random.default_rng(n).normal(size=(m, n)).astype(kind)
    matrix = np.frombuffer(bytes(offset) + exact.tobytes(), kind, offset=offset).reshape(m, n)
    assert_close(matrices.multiply(matrix, np.ones(n)), exact.sum(axis=1, dtype=float))
    assert_close(matrices.multiply(matrix.T, np.ones(m)), exact.sum(axis=0, dtype=float))


@pytest.mark.usefixtures("either")
@given(st.sampled_from([1, 3, 4, 6, 67, 301]), layouts, st.booleans(), seeds)
def test_a_symmetric_product_reads_one_triangle(n, layout, upper, seed):
    rng = np.random.default_rng(seed)
    matrix, x = frozen(rng.normal(size=(n, n)).astype(np.float32), layout), rng.normal(size=n)
    lower = np.tril(matrix.T if upper else matrix).astype(float)
    expected = (lower + np.tril(lower, -1).T) @ x
    assert_close(matrices.multiply_symmetric(matrix, x, upper=upper), expected)


@pytest.mark.usefixtures("either")
@given(st.integers(1, 11), st.integers(0, 2), lengths, layouts, st.sampled_from("fd"), seeds)
def test_gram_matrices(m, more, n, layout, kind, seed):
    rng = np.random.default_rng(seed)
    matrix, extra = frozen(rng.normal(size=(m, n)).astype(kind), layout), rng.normal(size=(more, n))
    stack = np.vstack([matrix, extra])
    assert_close(matrices.gram(matrix, extra), stack @ stack.T)


@pytest.mark.parametrize("index", [np.int32, np.int64])
@pytest.mark.usefixtures("either")
def test_sparse_products(index):
    matrix = sparse.random_array((3000, 700), density=0.003, format="csr", rng=0)
    matrix.indices, matrix.indptr = matrix.indices.astype(index), matrix.indptr.astype(index)
    x = np.random.default_rng(0).normal(size=1400)[::2]
    assert_close(matrices.multiply_sparse(matrix, x), matrix.toarray() @ x)


@pytest.mark.usefixtures("either")
@pytest.mark.parametrize("formats", [["csr"], ["csr"] * 5, ["csr", "csc"]])
def test_sums_of_sparse_products(formats):
    x, weights = np.random.default_rng(0).normal(size=(2, 1001))
    terms = [
        sparse.random_array((1001, 1001), density=0.003, format=form, rng=seed)
        for seed, form in enumerate(formats)
    ]
    images, weights = np.array([term.toarray() @ x for term in terms]), weights[: len(terms)]
    total, forms = matrices.multiply_sparse_sum(terms, weights, 2.0, x)
    assert_close(total, 2 * x + weights @ images)
    assert_close(forms, images @ x)


@pytest.mark.usefixtures("either")
def test_a_mask():
    x = np.random.default_rng(0).normal(size=40_003)
    np.testing.assert_array_equal(vectors.masked(x, x > 0), np.maximum(x, 0))


@needs_core
def test_the_core_refuses_what_it_would_overrun(monkeypatch):
    monkeypatch.setattr(_native, "core", _native._load())
    matrix = sparse.eye_array(5000, format="csr")
    matrix.indices[-1] = 5000
    with pytest.raises(ValueError, match="out of range"):
        matrices.multiply_sparse(matrix, np.ones(5000))
    with pytest.raises(ValueError, match="length"):
        vectors.combine([1.0, 1.0], [np.ones(5), np.ones(4)])
    with pytest.raises(ValueError, match="shapes"):
        matrices.multiply(np.ones((3, 4), np.float32), np.ones(3))


@needs_core
def test_results_do_not_depend_on_the_number_of_threads(monkeypatch):
    monkeypatch.setattr(_native, "core", _native._load())
    rng = np.random.default_rng(0)
    block = rng.normal(size=(6, 375_000))
    single, x = block.astype(np.float32), block[0]
    square = single.reshape(1500, 1500)

    def results(count):
        monkeypatch.setenv("NEARPOINT_NUM_THREADS", str(count))
        return [
            vectors.inner_products([x], [block]),
            vectors.combine(x[:6], [block], against=[x]),
            matrices.multiply(single, x),
            matrices.multiply(square.T, x[:1500]),
            matrices.multiply_symmetric(square, x[:1500], upper=True),
            matrices.gram(single, block[:1]),
            matrices.row_squares(single),
        ]

    for one, several in zip(results(1), results(3), strict=True):
        np.testing.assert_array_equal(one, several)


def test_a_blas_without_threads_limits_nothing(monkeypatch):
    pools = [
        SimpleNamespace(num_threads=1, threading_layer="disabled"),
        SimpleNamespace(num_threads=4, threading_layer="pthreads"),
    ]
    controller = SimpleNamespace(select=lambda **_: SimpleNamespace(lib_controllers=pools))
    monkeypatch.setattr("threadpoolctl.ThreadpoolController", lambda: controller)
    monkeypatch.setattr(threads, "_blas", threads._blas.__wrapped__)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(8), raising=False)
    for name in ("NEARPOINT_NUM_THREADS", "OMP_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    assert threads.allowed_threads() == 4
