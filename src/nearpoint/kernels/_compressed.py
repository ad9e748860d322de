"""Sparse and low-rank approximations of a Gram matrix, with bounds on the norms of their errors."""

from itertools import accumulate
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, solve_triangular

from nearpoint._linalg.definiteness import negative_curvature
from nearpoint._linalg.dense import Array
from nearpoint.kernels._estimates import GramEstimate
from nearpoint.kernels._grams import TILE_COLUMNS, TILE_ROWS, Grams, spans
from nearpoint.kernels._threads import Threads
from nearpoint.kernels._tiles import tiles_of

SPARSE_BYTES = 24  # for each entry: a value and an index, held twice while the strips are joined
_CANDIDATES = 64  # columns tried in one round of the factorisation
_MIN_PIVOT = 1e-2  # relative to the largest; a smaller one would magnify rounding
_NOISE_UNITS = 50  # a remainder below this many roundings cannot serve as a pivot
_INDEFINITE = 1e-3  # a remainder this negative, relative to the diagonal, is not rounding


class TooLargeError(Exception):
    """The approximation exceeded its memory budget. The argument is its size so far, in bytes."""


class SparseGram:
    """The diagonal, and the entries above a threshold.

    No row of the error sums to more than n times the threshold, which therefore bounds its norm.
    """

    storage = "sparse"

    def __init__(
        self,
        grams: Grams,
        index: int,
        estimate: GramEstimate,
        *,
        error: float,
        room: float,
        threads: Threads,
    ) -> None:
        threshold = error / grams.count
        sizes: list[int] = []

        def sifted(rows: slice) -> Any:
            pieces = []
            scratch = np.empty(TILE_ROWS * TILE_COLUMNS)
            for _, columns in tiles_of([rows]):
                height, width = rows.stop - rows.start, columns.stop - columns.start
                out = {index: scratch[: height * width].reshape(height, width)}
                tile = next(grams.blocks([index], rows, columns, out))[1]
                tile = np.tril(tile, -1) if rows == columns else tile
                # Written so that NaN is kept, and reported with the sums.
                places = np.flatnonzero(~((tile <= threshold) & (tile >= -threshold)))
                i, j = np.divmod(places, width)
                pieces.append((tile[i, j], i.astype(np.int32), j.astype(np.int32) + columns.start))
            values, i, j = (np.concatenate(parts) for parts in zip(*pieces, strict=True))
            sizes.append(SPARSE_BYTES * values.size)
            if sum(sizes) > room:
                raise TooLargeError(sum(sizes))
            return sparse.csr_array((values, (i, j)), shape=(height, grams.count))

        strips = threads.map(
            sifted, spans(grams.count, TILE_ROWS), threaded=grams.threaded([index])
        )
        self.lower, self.diagonal = sparse.vstack(strips, format="csr"), estimate.diagonal
        self.upper = self.lower.T
        self.error, self.nbytes = error, sum(sizes) // 2

    def multiply(self, vectors: Array) -> Array:
        """The product with each row."""
        return (self.lower @ vectors.T + self.upper @ vectors.T).T + self.diagonal * vectors


class LowRankGram:
    """FᵀF, from a Cholesky factorisation that stops early.

    The remainder is positive semidefinite, so its trace bounds its norm. Each round draws
    candidate pivots in proportion to the remaining diagonal, and keeps the independent ones.
    """

    storage = "low_rank"

    def __init__(
        self,
        grams: Grams,
        index: int,
        estimate: GramEstimate,
        *,
        error: float,
        room: float,
        most_rank: int | None = None,
    ) -> None:
        self.factors: list[Array] = []  # blocks of the rows of F
        self.nbytes = 0
        remainder = estimate.diagonal.copy()
        noise = _NOISE_UNITS * (estimate.rounding + grams.measure(index).precision * abs(remainder))
        random = np.random.default_rng(0)
        left = grams.count if most_rank is None else most_rank
        while left > 0 and np.abs(remainder).sum() > error:
            if not (open_ := np.flatnonzero(remainder > noise)).size:
                break
            # The smallest of these keys are a weighted sample without replacement.
            keys = random.exponential(size=open_.size) / remainder[open_]
            keys[np.argmax(remainder[open_])] = 0.0
            chosen = open_[np.argsort(keys)[: min(_CANDIDATES, left)]]
            min_pivot = max(_MIN_PIVOT * remainder[chosen[0]], noise[chosen[0]])
            factor = self._eliminated(grams, index, chosen, min_pivot)
            if factor is None:
                noise[chosen[0]] = np.inf
                continue
            remainder -= np.einsum("ij,ij->j", factor, factor)
            if remainder.min() < -_INDEFINITE * estimate.diagonal.max() - noise.min():
                raise negative_curvature(grams.labels[index], remainder.min(), exact=False)
            self.factors.append(factor)
            left -= len(factor)
            self.nbytes += factor.nbytes
            if self.nbytes > room:
                raise TooLargeError(self.nbytes)
        self.error = float(np.abs(remainder).sum())
        self.diagonal = estimate.diagonal - remainder

    def _eliminated(
        self, grams: Grams, index: int, chosen: Array, min_pivot: float
    ) -> Array | None:
        """The next rows of F, from those candidates whose pivots exceed `min_pivot`."""
        corner = np.array(grams.block(index, chosen, chosen))
        for factor in self.factors:
            corner -= factor[:, chosen].T @ factor[:, chosen]
        triangle, order, rank, _ = lapack.dpstrf(corner, tol=min_pivot, lower=1)
        if not rank:
            return None
        pivots = chosen[order[:rank] - 1]
        rows = np.array(grams.block(index, pivots, slice(grams.count)), order="C")
        grams.require_finite(index, rows)
        for factor in self.factors:
            rows -= factor[:, pivots].T @ factor
        solved = solve_triangular(triangle[:rank, :rank], rows, lower=True, check_finite=False)
        return np.ascontiguousarray(solved)

    def leading(self, rank: int) -> list[Array]:
        """The first rows of F, in blocks."""
        starts = accumulate(map(len, self.factors), initial=0)
        pairs = zip(self.factors, starts, strict=False)
        return [factor[: rank - start] for factor, start in pairs if start < rank]

    def multiply(self, vectors: Array) -> Array:
        """The product with each row."""
        images = np.zeros_like(vectors)
        for factor in self.factors:
            images += (vectors @ factor.T) @ factor
        return images
