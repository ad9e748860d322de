"""Centred Gram matrices, as operators for the solvers."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from nearpoint._linalg.dense import EPS, Array
from nearpoint._linalg.operators import (
    CALL_COST,
    STREAM_COST,
    Entries,
    Form,
    Operator,
    Sweep,
)
from nearpoint.kernels._grams import TILE_ROWS, spans
from nearpoint.kernels._storage import Storage

_ENTRY_COST = 10.0  # of computing and centring one entry


def _centred(rows: Array) -> Array:
    return rows - rows.mean(axis=-1, keepdims=True)


class CentredKernel(Operator):
    """Σ factorᵢ PGᵢP, applied to each of `copies` vectors that are concatenated."""

    pool: "Passes"

    def __init__(
        self, pool: "Passes", factors: Mapping[int, float], copies: int, *, writable: bool = False
    ) -> None:
        storage = pool.storage
        self.pool, self.factors, self.count = pool, factors, storage.grams.count
        self.shape = (copies * self.count, copies * self.count)
        self.cost = len(factors) * (10 * CALL_COST + STREAM_COST * copies * self.count**2)
        # What is left of the entries' rounding after centring.
        self.precision = EPS + sum(
            storage.estimates[i].rounding * self.count / storage.traces[i] for i in factors
        )
        if writable:
            self.form = Form("dense", 0, _ENTRY_COST * len(factors) * self.shape[0] ** 2)
        self._entries: Entries | None = None

    @property
    def unverified(self) -> bool:
        return not all(self.pool.storage.grams.measure(index).trusted for index in self.factors)

    def apply(self, vector: Array) -> Array:
        return self.pool.run([Sweep(self, vector)])[0]

    def apply_rows(self, rows: Array) -> Array:
        return self.apply(rows)

    def written_out(self) -> Array:
        """Σ factorᵢ PGᵢP itself, for few points."""
        total, whole = np.zeros((self.count, self.count)), slice(self.count)
        for rows in spans(self.count, TILE_ROWS):
            for index, block in self.pool.storage.grams.blocks(self.factors, rows, whole):
                total[rows] += self.factors[index] * block
        total -= total.mean(axis=0)
        total -= total.mean(axis=1, keepdims=True)
        return total

    def entries(self) -> Entries:
        if self._entries is None:
            matrix = self.written_out()
            copies = np.eye(self.shape[0] // self.count)
            self._entries = Entries(np.kron(copies, (matrix + matrix.T) / 2))
        return self._entries


class Passes:
    """The pool that applies all the kernels in one pass over the tiles, and counts the passes."""

    def __init__(self, storage: Storage) -> None:
        self.storage, self.count = storage, 0

    def run(self, sweeps: Sequence[Sweep]) -> list[Any]:
        """P(G(Pv)) for each, so that no centred matrix is ever formed."""
        self.count += 1
        order = self.storage.grams.count
        # Sweeps of the same vector share one centred copy, which is sent to a worker once.
        centred = {id(sweep.vector): _centred(sweep.vector.reshape(-1, order)) for sweep in sweeps}
        terms = [cast(CentredKernel, sweep.matrix).factors for sweep in sweeps]
        pairs = list(zip(sweeps, terms, strict=True))
        requests = [(index, centred[id(sweep.vector)]) for sweep, term in pairs for index in term]
        images = iter(self.storage.multiply(requests))
        sums = [
            np.sum([factor * next(images) for factor in term.values()], axis=0) for term in terms
        ]
        return [
            _centred(image).reshape(sweep.vector.shape)
            for sweep, image in zip(sweeps, sums, strict=True)
        ]
