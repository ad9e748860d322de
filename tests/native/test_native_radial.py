"""Gaussian and Laplacian tiles against their definitions, and models with and without the core."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

from nearpoint import _native
from nearpoint._native import radial
from nearpoint._native.radial import Decay, Products
from nearpoint.kernels import Gaussian, KernelDiscriminant, Laplacian, Linear
from tests.kernels.reference import rings
from tests.native.fixtures import either  # noqa: F401

pytestmark = pytest.mark.usefixtures("either")
sizes = st.sampled_from([1, 2, 3, 4, 9, 31, 257, 530])


@pytest.mark.parametrize("minus_one", [False, True])
def test_the_exponential_is_exact_to_the_rounding_of_its_argument(minus_one):
    values = np.concatenate([[0.0], np.geomspace(1e-30, 99, 5000)])[None]
    exact = (np.expm1 if minus_one else np.exp)(-values)
    error = np.abs(radial.radial_values(values, Decay(1.0, minus_one)) - exact)
    assert (error <= 4e-16 * (2 + values) * np.abs(exact)).all()


@pytest.mark.parametrize("rate", [1e-300, 1.0, 1e300])
def test_far_points_give_almost_zero_and_nan_stays(rate):
    values = np.array([[0.0, 1e308, np.inf, np.nan] * 3])
    with np.errstate(over="ignore"):
        kernel = radial.radial_values(values, Decay(rate))
    np.testing.assert_allclose(kernel, [[1, 0, 0, np.nan] * 3], rtol=0, atol=1e-40)


@given(sizes, sizes, st.integers(1, 9), st.integers(1, 3), st.booleans(), st.booleans())
def test_products_with_tiles(height, width, features, count, manhattan, mirrored):
    rng = np.random.default_rng(height + width)
    left, right = (
        1e6 + rng.normal(size=(height, features)),
        1e6 + rng.normal(size=(width, features)),
    )
    apart = (np.abs(left[:, None] - right) ** (1 if manhattan else 2)).sum(axis=2)
    np.testing.assert_allclose(
        radial.distances(left, right, manhattan=manhattan), apart, rtol=1e-14
    )
    v, u = rng.normal(size=(count, width)), rng.normal(size=(count * mirrored, height))
    tiles = [np.exp(-0.3 * apart), np.expm1(-1e-3 * apart), apart]
    sums = [Products(v, np.ones((count, height)), u, np.ones((len(u), width))) for _ in tiles]
    requests = [(Decay(0.3), sums[0]), (Decay(1e-3, True), sums[1])]
    radial.radial_products(left, right, requests, manhattan=manhattan)
    radial.tile_products(apart, sums[2])
    for tile, products in zip(tiles, sums, strict=True):
        np.testing.assert_allclose(products.left_images, 1 + v @ tile.T, atol=1e-10)
        np.testing.assert_allclose(products.right_images, 1 + u @ tile, atol=1e-10)


def test_recomputed_kernels_give_the_stored_model_on_any_number_of_threads(monkeypatch):
    X, y = rings(650, 3)
    kernels = [Gaussian(0.3), Gaussian(1e4), Laplacian(3.0, columns=[0]), Laplacian(1e5), Linear()]

    def probabilities(storage, threads):
        monkeypatch.setenv("NEARPOINT_NUM_THREADS", str(threads))
        with threadpool_limits(1):
            return KernelDiscriminant(kernels, 1e-2, storage=storage).fit(X, y).predict_proba(X)

    one = probabilities("recomputed", 1)
    np.testing.assert_array_equal(probabilities("recomputed", 3), one)
    monkeypatch.setattr(_native, "core", None)
    np.testing.assert_allclose(probabilities("stored", 1), one, atol=1e-5)
