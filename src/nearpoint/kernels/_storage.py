"""Choosing how each Gram matrix is held, and multiplying by all of them at once."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from nearpoint._linalg.dense import Array
from nearpoint.kernels._budget import Budget
from nearpoint.kernels._compressed import SPARSE_BYTES, LowRankGram, SparseGram, TooLargeError
from nearpoint.kernels._estimates import estimate_grams, sample_rows, sampled_density, sampled_rank
from nearpoint.kernels._grams import Grams
from nearpoint.kernels._sketches import Sketches
from nearpoint.kernels._threads import Threads
from nearpoint.kernels._tiles import ClusterTiles, LocalTiles, Request, TilePlan, triangle_bytes

STORAGES = ("auto", "stored", "low_rank", "sparse", "recomputed")

# The bound aimed at for the norm of the error in A = PGP/(rλ). The fit inverts I + Σ wᵢAᵢ, so this
# also bounds the relative error of the coefficients.
_ERROR = 1e-5
_ALWAYS_EXACT = 2000  # rows up to which a matrix that fits is stored, since nothing is gained
# Beyond these, an approximation is no faster than the stored triangle.
_MAX_DENSITY = 0.1
_MAX_RANK = 1 / 6  # of the order
# If a sample's rank is this fraction of its size, the whole matrix has a far higher rank.
_SATURATED = 0.7
_FULL = 0.98  # at this fraction, the rank is taken to grow with the number of rows
_RANK_GROWTH = 4  # from the sample to the whole, beyond which the attempt is abandoned
# A sketch whose rank is this multiple of √n takes about one recomputed pass to make, whatever n is.
_SKETCH_RANK = 4
_SKETCHED_ROWS = 4000  # from which sketches pay even if every tile is stored
_SKETCH_FRACTION = 0.25  # of the memory for tiles, which sketches may take
_SKETCH_SQUARES = 3  # square work matrices, whose order is the total rank of the sketches
_SKETCH_ERROR = 1.0  # in A, which is enough since the fit inverts I + A


class Storage:
    """The Gram matrices of one fit.

    Attributes
    ----------
    kinds : how each is held
    traces : rᵢ, the trace of each centred matrix, and zero for a constant kernel
    errors : a bound on the norm of the error in each PGP/(rλ)
    sketches : what preconditions the solve, if there are many rows or tiles are recomputed
    """

    def __init__(
        self,
        grams: Grams,
        storage: str,
        regularization: float,
        budget: Budget,
        threads: Threads,
    ) -> None:
        self.grams, self.budget, self.threads = grams, budget, threads
        self.regularization = regularization
        every = range(len(grams.kernels))
        sizes = [0.0 if grams.in_place(i) else triangle_bytes(grams.count) for i in every]
        if storage == "stored":
            budget.demand_stored(sum(sizes))
        self._rows = sample_rows(grams.count)
        self.estimates = estimate_grams(grams, self._rows)
        self.compressed: dict[int, SparseGram | LowRankGram] = {}
        small = grams.count <= _ALWAYS_EXACT and sum(sizes) <= budget.room
        if storage in ("sparse", "low_rank") or (storage == "auto" and not small):
            self._compress(storage)
        tiled = [index for index in every if index not in self.compressed]
        spare = budget.room - sum(sizes[index] for index in tiled)
        blocks = {}
        if storage == "recomputed" or (storage == "auto" and spare < 0):
            blocks = self._sketch(tiled, math.inf)
        elif tiled and grams.count > _SKETCHED_ROWS and spare > 0:
            blocks = self._sketch(tiled, spare / 2)  # so that no tile has to give way
        kept = {index: self._kept(index, storage) for index in tiled}
        self.kinds = [
            self.compressed[index].storage
            if index in self.compressed
            else ("stored" if kept[index] == 1 else "recomputed")
            for index in every
        ]
        self.tiles: Any = None
        if kept and budget.cluster is not None:
            self.tiles = ClusterTiles(TilePlan(grams, kept), budget.cluster)
        elif kept:
            self.tiles = LocalTiles(TilePlan(grams, kept), threads)
        self.traces = self._centred_traces()
        self.sketches = Sketches(blocks, self.traces) if any(blocks.values()) else None
        self.errors = np.zeros(len(every))
        for index, matrix in self.compressed.items():
            if self.traces[index]:
                self.errors[index] = matrix.error / (self.traces[index] * regularization)

    def _compress(self, storage: str) -> None:
        grams, forced = self.grams, storage != "auto"
        which = [i for i in range(len(grams.kernels)) if forced or not grams.in_place(i)]
        for index, sample in grams.blocks(which, self._rows, self._rows):
            try:
                matrix = self._approximation(index, sample, storage)
            except TooLargeError as error:
                if forced:
                    label = grams.labels[index]
                    raise self.budget.refusal(storage, error.args[0], label=label) from None
                continue
            if matrix is not None:
                self.compressed[index] = matrix
                self.budget.spend(matrix.nbytes)

    def _approximation(
        self, index: int, sample: Array, storage: str
    ) -> SparseGram | LowRankGram | None:
        """The approximation that `storage` names, or for "auto" one that is faster, if any."""
        grams, count, found = self.grams, self.grams.count, self.estimates[index]
        forced = storage != "auto"
        room = self.budget.local_room(forced=forced)
        error = _ERROR * self.regularization * found.trace
        density = sampled_density(sample, error / count)
        if storage == "sparse" or (not forced and density <= _MAX_DENSITY):
            if (size := SPARSE_BYTES * density * count**2 / 2) > room:
                raise TooLargeError(size)
            return SparseGram(grams, index, found, error=error, room=room, threads=self.threads)
        rank = sampled_rank(sample, max(error / count, found.rounding))
        saturated = rank > _SATURATED * len(sample)
        expected = rank * count / len(sample) if rank > _FULL * len(sample) else rank
        if (size := 8.0 * count * expected) > room or (saturated and not forced):
            raise TooLargeError(size)
        if not forced:
            room = min(room, 8.0 * count * min(_MAX_RANK * count, _RANK_GROWTH * (rank + 1)))
        matrix = LowRankGram(grams, index, found, error=error, room=room)
        return matrix if forced or matrix.error <= error else None

    def _sketch(self, tiled: Sequence[int], room: float) -> dict[int, list[Array]]:
        """The first rows of the Cholesky factor of each kernel that is not sparse."""
        count = self.grams.count
        factored = {i: held for i, held in self.compressed.items() if isinstance(held, LowRankGram)}
        number = len(tiled) + len(factored)
        most = min(_SKETCH_RANK * math.sqrt(count / number), _MAX_RANK * count / number)
        room = min(_SKETCH_FRACTION * self.budget.local_room(forced=False), room)
        rank = int(min(most, room / (8 * count * number)))
        for index in tiled:
            found = self.estimates[index]
            error = _SKETCH_ERROR * self.regularization * found.trace
            factored[index] = LowRankGram(
                self.grams, index, found, error=error, room=math.inf, most_rank=rank
            )
            self.budget.spend(factored[index].nbytes)
        blocks = {index: matrix.leading(rank) for index, matrix in factored.items()}
        self.budget.spend(_SKETCH_SQUARES * 8 * (rank * number) ** 2)
        return blocks

    def _kept(self, index: int, storage: str) -> float:
        """The part of this kernel's tiles that stays in memory."""
        if storage == "recomputed":
            return 0.0
        if self.grams.in_place(index):
            return 1.0
        size = triangle_bytes(self.grams.count)
        part = 1.0 if storage == "stored" else min(self.budget.room / size, 1.0)
        if part < 1 and self.grams.fused(index):
            return 0.0  # these tiles are computed too quickly for a part to be worth its memory
        self.budget.spend(part * size)
        return part

    def _centred_traces(self) -> Array:
        """trace(PGP) = trace(G) − 1ᵀG1/n."""
        ones = np.ones((1, self.grams.count))
        traces = np.zeros(len(self.estimates))
        for index, sums in enumerate(self.multiply([(i, ones) for i in range(traces.size)])):
            self.grams.require_finite(index, sums)
            trace = self.compressed.get(index, self.estimates[index]).diagonal.sum() - sums.mean()
            traces[index] = trace if trace > self.estimates[index].min_trace else 0.0
        return traces

    def multiply(self, requests: Sequence[Request]) -> list[Array]:
        """The product for each request. The tiled kernels share one pass over the tiles."""
        tiled = [request for request in requests if request[0] not in self.compressed]
        images = iter(self.tiles.multiply(tiled) if tiled else ())
        return [
            self.compressed[index].multiply(vectors) if index in self.compressed else next(images)
            for index, vectors in requests
        ]
