"""Tiles of Gaussian and Laplacian kernels. Each function runs on one thread, without the GIL."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from nearpoint import _native
from nearpoint._native.layout import Array, as_row_major, row_major

# exp is many times slower where it underflows, and so is arithmetic on what it returns there.
# e⁻¹⁰⁰ is far below the rounding of a Gram matrix whose diagonal is 1.
_MIN_EXPONENT = -100.0


class Decay(NamedTuple):
    """exp(−rate · distance), or that less 1, which keeps its digits for a very wide kernel."""

    rate: float
    minus_one: bool = False


class Products(NamedTuple):
    """Where the products of a tile T with several vectors, one in each row, are added.

    left_images += Tv for each v of `right_vectors`, and right_images += Tᵀu for each u of
    `left_vectors`. The last two may have no rows. All four are float64 with contiguous rows.
    """

    right_vectors: Array
    left_images: Array
    left_vectors: Array
    right_images: Array

    @classmethod
    def one_way(cls, vectors: Array, images: Array) -> "Products":
        """Only images += Tv."""
        return cls(vectors, images, images[:0], np.empty((0, vectors.shape[1])))


def distances(left: Array, right: Array, *, manhattan: bool) -> Array:
    """‖x − z‖₁ or ‖x − z‖², for each row x on the left and z on the right."""
    if _native.core is None:
        return cdist(left, right, "cityblock" if manhattan else "sqeuclidean")
    out = np.empty((len(left), len(right)))
    _native.core.distances(manhattan, as_row_major(left), as_row_major(right), out)
    return out


def radial_values(values: Array, decay: Decay, out: Array | None = None) -> Array:
    """The kernel for a matrix of distances, in `out` if that is given."""
    out = np.empty(values.shape) if out is None else out
    if _native.core is not None and row_major(values) and row_major(out):
        _native.core.radial_values(*decay, values, out)
        return out
    np.multiply(values, -decay.rate, out=out).clip(_MIN_EXPONENT, 0.0, out=out)
    return (np.expm1 if decay.minus_one else np.exp)(out, out=out)


def tile_products(tile: Array, products: Products) -> None:
    """Add the products with a stored tile."""
    right_vectors, left_images, left_vectors, right_images = products
    if _native.core is not None and row_major(tile):
        _native.core.tile_products(tile, tuple(products))
        return
    # `matmul` holds the GIL when its result is short, and `dot` copies a view.
    times = np.dot if tile.flags.forc else np.matmul
    left_images += times(right_vectors, tile.T)
    if len(left_vectors):
        right_images += times(left_vectors, tile)


def radial_products(
    left: Array, right: Array, requests: Sequence[tuple[Decay, Products]], *, manhattan: bool
) -> None:
    """Add the products with the tiles of several kernels, which the core never stores."""
    if _native.core is None:
        values = distances(left, right, manhattan=manhattan)
        for decay, products in requests:
            tile_products(radial_values(values, decay), products)
        return
    given = [(*decay, tuple(products)) for decay, products in requests]
    _native.core.radial_products(manhattan, as_row_major(left), as_row_major(right), given)
