"""Matrices that are too large for one machine, held by the workers of a Dask cluster."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nearpoint._errors import COMPLEX_ADVICE
from nearpoint._extras import require
from nearpoint._linalg.cluster import Cluster, Job, Spread
from nearpoint._linalg.cluster.matrix import multiply_block
from nearpoint._linalg.cluster.pool import Blocks
from nearpoint._linalg.dense import EPS
from nearpoint._linalg.operators import SPARSE_COST, STREAM_COST
from nearpoint._model.inputs.arrays import canonical, labels_of, real_array

_WHAT = "RowBlocks: array"
_ADVICE = (
    "Add workers or raise their memory_limit. If the chunks are sparse, tell Dask so with meta= "
    "where the array is built."
)


class RowBlocks(Spread):
    """A matrix whose row blocks stay on Dask workers. It goes wherever a matrix does.

    Only vectors travel, and all the matrices on one client share one round trip per pass. The
    constructor returns once the blocks are in the workers' memory, and they are
    released when this object is.

    Parameters
    ----------
    array : 2-D Dask array, with dense or SciPy sparse chunks
        Each band of rows becomes a block, which Dask computes again if its worker is lost. A NumPy
        array or a sparse matrix is cut up and sent instead; its blocks do not survive such a loss.
    client : dask.distributed.Client, optional
        By default, the current one.

    Examples
    --------
    With a client running::

        A = RowBlocks(dask.array.from_zarr("covariance.zarr"))
        nearpoint.project(x0, nearpoint.Ellipsoid(A, radius=0.02))
    """

    def __init__(self, array: Any, *, client: Any = None) -> None:
        lazy = isinstance(array, require("dask.array", "dask").Array)
        array = array if lazy else _local(array)
        _check_outline(array)
        pool = Cluster.of(client, "RowBlocks")
        futures = _computed(array, pool) if lazy else _sent(array, pool)
        # The blocks themselves are asked, since a Dask array need not know its chunks' heights.
        [surveys] = pool.exchange([Job(Blocks(futures, [slice(0)] * len(futures)), _survey)])
        _check_blocks(surveys, array.shape[1])
        futures = [
            future if survey.ready else pool.client.submit(_as_block, future)
            for future, survey in zip(futures, surveys, strict=True)
        ]
        filled = [k for k, survey in enumerate(surveys) if survey.shape[0]]
        super().__init__(
            pool,
            [futures[k] for k in filled],
            [surveys[k].shape[0] for k in filled],
            array.shape[1],
            cost=sum(survey.cost for survey in surveys),
        )
        if array.dtype.kind == "f":
            self.precision = max(float(np.finfo(array.dtype).eps), EPS)

    def __repr__(self) -> str:
        rows, columns = self.shape
        return f"<RowBlocks {rows:,} × {columns:,} in {len(self.blocks.futures):,} blocks>"


def _local(array: Any) -> Any:
    if sparse.issparse(array):
        return sparse.csr_array(array)
    if hasattr(array, "__dask_graph__") and hasattr(array, "npartitions"):
        raise TypeError(f"{_WHAT} must be a Dask array. For a data frame use .to_dask_array().")
    if labels_of(array) is not None:
        raise TypeError(
            f"{_WHAT} has labels, which RowBlocks cannot match. Put its rows and columns in the "
            "order of the point, and pass .to_numpy()."
        )
    return real_array(array, _WHAT)


def _check_outline(array: Any) -> None:
    if array.ndim != 2 or 0 in array.shape:
        raise ValueError(f"{_WHAT} must be a matrix, but has shape {array.shape}.")
    if math.isnan(array.shape[1]):
        raise ValueError(f"{_WHAT} has an unknown number of columns. Call .compute_chunk_sizes().")
    if array.dtype.kind == "c":
        raise TypeError(f"{_WHAT} is complex. {COMPLEX_ADVICE}")
    if array.dtype.kind not in "fiub":
        raise TypeError(f"{_WHAT} must be real numbers, not {array.dtype}.")


def _as_block(chunk: Any) -> Any:
    if hasattr(chunk, "tocsr"):
        return sparse.csr_array(canonical(chunk).tocsr(), dtype=np.float64)
    array = real_array(chunk, _WHAT)
    return array.astype(_held_as(array.dtype), copy=False)


def _held_as(dtype: Any) -> Any:
    return np.dtype(np.float32 if dtype == np.float32 else np.float64)


def _computed(array: Any, pool: Cluster) -> list[Any]:
    """The futures of a Dask array's bands of rows. Persisted bands are used in place."""
    dense = type(array._meta) is np.ndarray
    if dense and not math.isnan(array.size):
        pool.require_memory(_held_as(array.dtype).itemsize * array.size, "RowBlocks", _ADVICE)
    array = array.rechunk({1: -1}) if array.numblocks[1] > 1 else array
    if not dense or array.dtype != _held_as(array.dtype):
        array = array.map_blocks(_as_block, meta=np.empty((0, 0)))
    return pool.client.compute(list(array.to_delayed().ravel()))


def _sent(array: Any, pool: Cluster) -> list[Any]:
    """The futures of a local matrix, cut into one block for each thread."""
    pool.require_memory(
        12 * array.nnz if sparse.issparse(array) else _held_as(array.dtype).itemsize * array.size,
        "RowBlocks",
        _ADVICE,
    )
    threads = pool.threads()[: array.shape[0]]
    edges = np.linspace(0, array.shape[0], len(threads) + 1).astype(int)
    return [
        pool.client.scatter([_as_block(array[start:stop])], workers=[address], hash=False)[0]
        for address, (start, stop) in zip(threads, pairwise(edges), strict=True)
    ]


class _Survey(NamedTuple):
    shape: tuple[int, ...]
    cost: float
    bad_row: int | None  # the first with NaN or infinity
    ready: bool  # False for a chunk that is not what the Dask array declared, such as np.matrix


def _survey(chunk: Any, shared: None, piece: None) -> _Survey:
    block = _as_block(chunk)
    cost = SPARSE_COST * block.nnz if sparse.issparse(block) else STREAM_COST * block.size
    with np.errstate(all="ignore"):
        bad = np.flatnonzero(
            ~np.isfinite(
                multiply_block(block, np.ones(block.shape[-1])) if block.ndim == 2 else 0.0
            )
        )
    ready = type(chunk) is type(block) and chunk.dtype == block.dtype
    return _Survey(block.shape, cost, int(bad[0]) if bad.size else None, ready)


def _check_blocks(surveys: list[_Survey], columns: int) -> None:
    above = 0
    for survey in surveys:
        if survey.shape[1:] != (columns,):
            raise ValueError(
                f"{_WHAT} declares {columns} columns, but a chunk has shape {survey.shape}. Check "
                "the shape or chunks that it was built with."
            )
        if survey.bad_row is not None:
            raise ValueError(
                f"{_WHAT} contains NaN or infinity in row {above + survey.bad_row}. Replace it "
                "with a finite number."
            )
        above += survey.shape[0]
    if not above:
        raise ValueError(f"{_WHAT} has no rows.")
