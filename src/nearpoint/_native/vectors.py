"""Sweeps over long vectors, which read each of them from memory once, on several threads.

Vectors come in sequences of blocks. A block is one vector, or a matrix with one in each row.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nearpoint import _native
from nearpoint._native.layout import Array, as_row_major, row_major
from nearpoint._native.threads import threads_for

Blocks = Sequence[Array]

_UNTHREADED = 200_000  # operations below which NumPy's BLAS keeps a product on one thread
_STRIP = 8192  # entries of each vector that the references work on at a time, to stay in the cache


def _count(blocks: Blocks) -> int:
    count = 0
    for block in blocks:
        count += 1 if block.ndim == 1 else len(block)
    return count


def inner_products(left: Blocks, right: Blocks) -> Array:
    """The matrix of uᵀv, for each vector u on the left and each v on the right."""
    if _native.core is None:
        return _inner_products_reference(left, right)
    size, shape = left[0].shape[-1], (_count(left), _count(right))
    products = np.zeros(shape)
    left, right = [*map(as_row_major, left)], [*map(as_row_major, right)]
    _native.core.inner_products(left, right, size, products.ravel(), threads_for(size * sum(shape)))
    return products


def _inner_products_reference(left: Blocks, right: Blocks) -> Array:
    return np.block([[np.atleast_2d(u) @ np.atleast_2d(v).T for v in right] for u in left])


def combine(weights: Any, blocks: Blocks, out: Blocks = (), against: Blocks = ()) -> Array:
    """Form the combinations cᵢ = Σⱼ weights[i, j] vⱼ, and return their inner products.

    Row i of the result has cᵢᵀu for each u of `against`, and then cᵢᵀcᵢ. One row of weights gives
    one row. The combinations are written to `out`, if it is given. That may overlap the other
    vectors, which count as they were before.
    """
    weights, size = np.array(weights, dtype=np.float64, order="C"), blocks[0].shape[-1]
    products = np.zeros((*weights.shape[:-1], _count(against) + 1))
    if _native.core is None or not all(map(row_major, out)):
        _combine_reference(np.atleast_2d(weights), blocks, out, against, np.atleast_2d(products))
        return products
    threads = threads_for(size * (weights.size + products.size))
    blocks, against = [*map(as_row_major, blocks)], [*map(as_row_major, against)]
    _native.core.combine(weights, blocks, list(out), against, size, products.ravel(), threads)
    return products


def _combine_reference(
    weights: Array, blocks: Blocks, out: Blocks, against: Blocks, products: Array
) -> None:
    blocks, out, against = ([*map(np.atleast_2d, part)] for part in (blocks, out, against))
    width = max(min(_STRIP, _UNTHREADED // (weights.size + 1)), 64)
    for first in range(0, blocks[0].shape[1], width):
        strip = slice(first, first + width)
        sums = np.zeros((len(weights), blocks[0][:, strip].shape[1]))
        for block, span in _numbered(blocks):
            # A vector with no weight may hold anything.
            if (used := weights[:, span].any(axis=0)).all():
                sums += np.dot(weights[:, span], block[:, strip])
            else:
                sums += np.dot(weights[:, span][:, used], block[used, strip])
        for block, span in _numbered(against):
            products[:, span] += sums @ block[:, strip].T
        products[:, -1] += np.einsum("ij,ij->i", sums, sums)
        for block, span in _numbered(out):
            block[:, strip] = sums[span]


def _numbered(blocks: Blocks) -> list[tuple[Array, slice]]:
    """Each block, with the numbers of its vectors."""
    pairs, first = [], 0
    for block in blocks:
        pairs.append((block, slice(first, first + len(block))))
        first += len(block)
    return pairs


def masked(vector: Array, mask: Array) -> Array:
    """A vector times a contiguous boolean one, as a new array."""
    if _native.core is None:
        return vector * mask
    out = np.empty(vector.size)
    _native.core.masked(as_row_major(vector), mask.view(np.uint8), out, threads_for(2 * out.size))
    return out


def combination(weights: Any, blocks: Blocks) -> Array:
    """Σⱼ weights[..., j] vⱼ, as a new array."""
    out = np.empty((*np.shape(weights)[:-1], blocks[0].shape[-1]))
    combine(weights, blocks, [out])
    return out
