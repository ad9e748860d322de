"""A matrix made of row blocks that are held as futures."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from nearpoint._linalg.cluster.pool import Blocks, Cluster, Job
from nearpoint._linalg.dense import Array
from nearpoint._linalg.operators import STREAM_COST, Operator, RowLoss, Sweep
from nearpoint._native import matrices

ROUND_TRIP_COST = 2e7  # through Dask's scheduler, which sends its messages in timed batches


# These run on the workers. `rows` is one vector, or a vector in each row. The core and NumPy both
# let the worker's other threads run meanwhile.
def multiply_block(block: Any, rows: Array) -> Array:
    """A dense or sparse block times each row.

    An array that has been sent, or spilled to disk, lies in a buffer that is seldom aligned. NumPy
    and SciPy would copy it for every product.
    """
    if sparse.issparse(block):
        return matrices.multiply_sparse(block, rows) if rows.ndim == 1 else (block @ rows.T).T
    if block.dtype == np.float64 and block.flags.aligned:
        return (block @ rows.T).T
    return matrices.multiply(block, rows)


def _aligned(block: Any) -> Any:
    """The block. A sparse one is given aligned arrays for good."""
    if sparse.issparse(block):
        arrays = block.data, block.indices, block.indptr
        block.data, block.indices, block.indptr = (np.require(a, requirements="A") for a in arrays)
    return block


def _apply(block: Any, rows: Array, piece: None = None) -> Array:
    if isinstance(block, Operator):
        return block.apply(rows) if rows.ndim == 1 else block.apply_rows(rows)
    return multiply_block(_aligned(block), rows)


def _adjoint(block: Any, shared: None, rows: Array) -> Array:
    if isinstance(block, Operator):
        return block.adjoint(rows) if rows.ndim == 1 else block.adjoint_rows(rows)
    return multiply_block(_aligned(block).T, rows)


def _normal(block: Any, rows: Array, piece: None) -> Array:
    return _adjoint(block, None, _apply(block, rows))


def _loss(block: Any, vector: Array, loss: RowLoss) -> tuple[float, Array]:
    with np.errstate(all="ignore"):  # a solver's trial point may overflow, and it checks for that
        value, gradient = loss.evaluate(_apply(block, vector))
        return value, _adjoint(block, None, gradient)


def _entries(block: Any, shared: None, piece: None) -> Array:
    if isinstance(block, Operator):
        return block.dense()
    return block.toarray() if sparse.issparse(block) else block.astype(np.float64, copy=False)


def _add(parts: list[Array]) -> Array:
    return np.sum(parts, axis=0)


class Spread(Operator):
    """Row blocks on Dask workers, one above the other.

    A block is a float32 or float64 array, a float64 CSR array, or a picklable `Operator`, which
    needs no `adjoint` if the whole matrix is `symmetric`. `cost` is that of a product on one
    machine.
    """

    pool: Cluster

    def __init__(
        self,
        pool: Cluster,
        futures: Sequence[Any],
        heights: Sequence[int],
        columns: int,
        *,
        symmetric: bool = False,
        cost: float | None = None,
    ) -> None:
        edges = [0, *accumulate(int(height) for height in heights)]
        self.pool, self._symmetric = pool, symmetric
        self.blocks = Blocks(futures, [slice(*pair) for pair in pairwise(edges)])
        self.shape = (edges[-1], int(columns))
        self.cost = ROUND_TRIP_COST + (STREAM_COST * edges[-1] * columns if cost is None else cost)

    def job(self, sweep: Sweep) -> Job:
        """The workers' share of a sweep. A loss's data for each row is sent only once."""
        loss = sweep.loss
        if loss is None:
            return Job(self.blocks, _apply, sweep.vector)
        merge = loss.restrict(slice(0)).combine  # bound to an empty loss, so no data is sent
        return Job(self.blocks, _loss, sweep.vector, loss.restrict, loss, merge)

    def finish(self, sweep: Sweep, answer: Any) -> Any:
        """What `Sweep.run` returns, from the answer to `job`."""
        return np.concatenate(answer, axis=-1) if sweep.loss is None else answer

    def apply(self, vector: Array) -> Array:
        return self.pool.run([Sweep(self, vector)])[0]

    def adjoint(self, vector: Array) -> Array:
        if self._symmetric:
            return self.apply(vector)
        return self._alone(_adjoint, split=lambda span: vector[..., span], merge=_add)

    def apply_rows(self, rows: Array) -> Array:
        return np.ascontiguousarray(self.apply(rows))

    def adjoint_rows(self, rows: Array) -> Array:
        return np.ascontiguousarray(self.adjoint(rows))

    def normal(self, rows: Array) -> Array:
        """AᵀAv for a vector or for each row, in one round trip in which Av stays on the workers."""
        return self._alone(_normal, shared=rows, merge=_add)

    def dense(self) -> Array:
        return np.concatenate(self._alone(_entries))

    def _alone(self, work: Any, **details: Any) -> Any:
        return self.pool.exchange([Job(self.blocks, work, **details)])[0]
