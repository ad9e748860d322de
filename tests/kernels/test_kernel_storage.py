"""Every storage gives the same model, within its memory and its stated error."""

import tracemalloc

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from benchmarks.problems import data
from nearpoint.kernels import Gaussian, KernelDiscriminant, Laplacian, Linear, Polynomial
from nearpoint.kernels._budget import Budget, parse_memory
from nearpoint.kernels._grams import Grams
from nearpoint.kernels._storage import Storage
from nearpoint.kernels._threads import all_cores
from tests.kernels.reference import gaussian, normalised, rings

KERNELS = [Gaussian(0.05), Gaussian(1.0), Gaussian(100.0), Laplacian(3.0), Linear()]
THREE_KINDS = [Gaussian(0.03), Laplacian(3.0), Gaussian(100.0)]


def peak_of(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.fixture(scope="module")
def stored():
    X, y = rings(600, 3)
    X[:50] = X[50:100]
    return X, y, KernelDiscriminant(KERNELS, 1e-3, storage="stored").fit(X, y)


@pytest.mark.parametrize("storage", ["sparse", "low_rank", "recomputed"])
def test_every_storage_gives_the_same_model(stored, storage):
    X, y, expected = stored
    model = KernelDiscriminant(KERNELS, 1e-3, storage=storage).fit(X, y)
    assert model.storage_ == [storage] * 5
    assert model.storage_error_.max() < 2e-5
    np.testing.assert_allclose(model.weights_, expected.weights_, atol=1e-5)
    np.testing.assert_allclose(model.predict_proba(X), expected.predict_proba(X), atol=1e-4)


@pytest.mark.parametrize("kind", ["sparse", "low_rank"])
def test_the_reported_error_bounds_the_true_one(kind):
    X = rings(300)[0]
    kernels = [Gaussian(0.3), Gaussian(3.0), Gaussian(50.0), Polynomial(4, scale=0.3)]
    with all_cores() as threads:
        storage = Storage(
            Grams.of_points(kernels, X), kind, 1.0, Budget(None, 300, 4, None), threads
        )
        matrices = storage.multiply([(index, np.eye(300)) for index in range(4)])
    pairs = zip(matrices, kernels, strict=True)
    errors = [np.linalg.norm(normalised(held) - normalised(kernel(X)), 2) for held, kernel in pairs]
    assert max(errors) > 1e-10
    assert np.all(errors <= storage.errors + 1e-12)


def test_auto_chooses_for_each_kernel_and_keeps_to_the_budget():
    X, y = rings(3000)
    ample = KernelDiscriminant(THREE_KINDS, 1e-2).fit(X, y)
    assert ample.storage_ == ["sparse", "stored", "low_rank"]
    tight, peak = peak_of(lambda: KernelDiscriminant(THREE_KINDS, 1e-2, memory="25MB").fit(X, y))
    assert tight.storage_ == ["sparse", "recomputed", "low_rank"]
    assert peak < 25e6
    np.testing.assert_allclose(tight.weights_, ample.weights_, atol=1e-6)
    many = np.tile(X, (4, 1))
    assert peak_of(lambda: tight.predict(many))[1] < 0.1 * 8 * len(many) * len(X)


def test_precomputed_matrices_are_not_copied():
    X, y = rings(2000)
    grams = [gaussian(X, X, 0.2), np.asfortranarray(gaussian(X, X, 2))]
    model, peak = peak_of(lambda: KernelDiscriminant("precomputed", 1e-2).fit(grams, y))
    assert peak < grams[0].nbytes / 2
    expected = KernelDiscriminant([Gaussian(0.2), Gaussian(2)], 1e-2).fit(X, y)
    np.testing.assert_allclose(model.weights_, expected.weights_, atol=1e-5)


def test_threads_change_nothing_and_blas_is_left_as_it_was(stored):
    X, y, expected = stored
    with threadpool_limits(3):
        before = threadpool_info()
        model = KernelDiscriminant(KERNELS, 1e-3).fit(X, y)
        probabilities = model.predict_proba(X)
        assert threadpool_info() == before
    np.testing.assert_allclose(probabilities, expected.predict_proba(X), atol=1e-5)


@pytest.mark.parametrize("storage", ["stored", "sparse", "low_rank"])
def test_a_storage_that_cannot_fit_is_refused(storage):
    model = KernelDiscriminant([Laplacian(3.0)], memory="10MB", storage=storage)
    with pytest.raises(MemoryError, match=r'needs about [\d.]+ MB.*10 MB.*storage="auto"'):
        model.fit(*rings(3000))


def test_a_job_beyond_the_machine_or_the_budget_is_refused_before_it_starts():
    X, y = rings(1_000_000)
    with pytest.raises(MemoryError, match="4 TB"):
        KernelDiscriminant([Gaussian(1)], storage="stored").fit(X, y)
    with pytest.raises(MemoryError, match="Raise memory"):
        KernelDiscriminant([Gaussian(1)], memory="1MB").fit(X, y)


@pytest.mark.parametrize(
    ("text", "size"), [("4GB", 4e9), ("1.5 gib", 1.5 * 2**30), ("200M", 2e8), ("1e6", 1e6), (7, 7)]
)
def test_memory_is_read_in_the_usual_units(text, size):
    assert parse_memory(text) == size


def test_cod_rna_takes_few_passes_and_stand_ins_keep_its_weights():
    X, y = data.cod_rna_sample(3000)
    kernels = [Gaussian(width) for width in (0.1, 10**0.5, 100)]
    auto, exact = (KernelDiscriminant(kernels, storage=s).fit(X, y) for s in ("auto", "stored"))
    assert auto.storage_ == ["sparse", "stored", "low_rank"]
    assert auto.n_passes_ < 80
    np.testing.assert_allclose(auto.weights_, exact.weights_, atol=1e-5)


def test_recomputed_tiles_are_passed_over_far_less_often():
    X, y = data.cod_rna_sample(3200)
    kernels = [Gaussian(width) for width in (0.1, 10**0.5, 100)]
    ample, tight = (KernelDiscriminant(kernels, memory=m).fit(X, y) for m in ("1GB", "45MB"))
    assert tight.storage_ == ["sparse", "recomputed", "low_rank"]
    assert tight.n_passes_ < 0.6 * ample.n_passes_
    np.testing.assert_allclose(tight.weights_, ample.weights_, atol=1e-6)
    np.testing.assert_allclose(tight.predict_proba(X), ample.predict_proba(X), atol=1e-2)


def test_sketches_invert_the_kernels_that_they_capture():
    X, _ = rings(400)
    kernels, factors = [Linear(), Polynomial(2, scale=1.0)], np.array([3.0, 0.5])
    with all_cores() as threads:
        budget = Budget(None, 400, 2, None)
        storage = Storage(Grams.of_points(kernels, X), "recomputed", 1e-8, budget, threads)
    storage.sketches.set_factors(factors / storage.traces)
    matrix = np.eye(400) + sum(f * normalised(k(X)) for f, k in zip(factors, kernels, strict=True))
    vectors = (X - X.mean(axis=0)).T
    solved = storage.sketches.solve((vectors @ matrix).ravel())
    np.testing.assert_allclose(solved, vectors.ravel(), atol=1e-8)
