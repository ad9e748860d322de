"""Gram matrices as tiles of their lower triangles, each either kept or recomputed when needed.

The strips of tiles are partitioned into shares, for the threads of this process or a Dask cluster.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from nearpoint._linalg.dense import EPS, Array
from nearpoint._native.layout import as_row_major
from nearpoint._native.radial import Products, tile_products
from nearpoint.kernels._grams import TILE_COLUMNS, TILE_ROWS, Grams, spans
from nearpoint.kernels._threads import Threads, all_cores

Request = tuple[int, Array]  # a kernel, and the vectors to multiply, one in each row

_ONE_TILE = 512  # order up to which the whole matrix is one tile
# The shares depend only on the order, so that the sums do not depend on the number of threads.
_STRIPS_PER_SHARE, _MOST_SHARES = 6, 32


def triangle_bytes(count: int) -> float:
    """The memory of one stored Gram matrix."""
    return 4.0 * count * (count + (count if count <= _ONE_TILE else TILE_ROWS))


def tiles_of(strips: Sequence[slice]) -> Iterator[tuple[slice, slice]]:
    """The rows and columns of the tiles of these strips, up to and with the diagonal."""
    for rows in strips:
        for columns in spans(rows.start, TILE_COLUMNS):
            yield rows, columns
        yield rows, rows


def _length(span: slice) -> int:
    return span.stop - span.start


def _partition(strips: Sequence[slice], share_count: int) -> list[list[slice]]:
    """Shares of nearly equal area. Strips grow longer, so they are assigned in snake order."""
    shares: list[list[slice]] = [[] for _ in range(min(share_count, len(strips)))]
    for number, strip in enumerate(reversed(strips)):
        turn, place = divmod(number, len(shares))
        shares[~place if turn % 2 else place].append(strip)
    return shares


class TilePlan(NamedTuple):
    """What every share needs to know."""

    grams: Grams
    kept: Mapping[int, float]  # the part of each kernel's tiles that stays in memory


class _Sum(NamedTuple):
    """A request, and its product so far."""

    kernel: int
    vectors: Array
    images: Array

    def products(self, rows: slice, columns: slice) -> Products:
        """Where a tile adds to it. One off the diagonal stands for its mirror image too."""
        vectors, images = self.vectors, self.images
        if rows == columns:
            return Products.one_way(vectors[:, rows], images[:, rows])
        return Products(vectors[:, columns], images[:, rows], vectors[:, rows], images[:, columns])


class Share:
    """Some strips of every tiled kernel."""

    def __init__(self, plan: TilePlan, strips: Sequence[slice]) -> None:
        self.grams = grams = plan.grams
        self.strips, self.tiles = strips, list(tiles_of(strips))
        self.unkept = {index for index, part in plan.kept.items() if not part}
        self.kept: list[dict[int, Array]] = [{} for _ in self.tiles]
        areas = [_length(rows) * _length(columns) for rows, columns in self.tiles]
        self.largest = max(areas)
        # One allocation for each kernel gets huge pages, which are much quicker to fault in.
        sizes = {index: int(part * sum(areas)) for index, part in plan.kept.items()}
        stores = {i: np.empty(size) for i, size in sizes.items() if not grams.in_place(i)}
        self.nbytes = sum(store.nbytes for store in stores.values())
        end = 0
        for (rows, columns), area, kept in zip(self.tiles, areas, self.kept, strict=True):
            end += area
            which = [index for index, size in sizes.items() if end <= size]
            shape = (_length(rows), _length(columns))
            out = {i: stores[i][end - area : end].reshape(shape) for i in which if i in stores}
            for index, tile in self._computed(which, rows, columns, out):
                if index in out and tile is not out[index]:
                    out[index][...] = tile
                kept[index] = out.get(index, tile)

    def __sizeof__(self) -> int:
        return self.nbytes  # by which Dask judges a worker's memory

    def _computed(
        self, which: Sequence[int], rows: slice, columns: slice, out: Mapping[int, Array]
    ) -> Iterator[tuple[int, Array]]:
        for index, tile in self.grams.blocks(which, rows, columns, out):
            if rows == columns and self.grams.measure(index).precision > EPS:
                tile = (tile + tile.T) / 2  # single precision may round the two halves differently
            yield index, tile

    def multiply(self, requests: Sequence[Request]) -> list[Array]:
        """This share's part of each product."""
        sums = [_Sum(index, as_row_major(v), np.zeros(v.shape)) for index, v in requests]
        fused = [
            each for each in sums if each.kernel in self.unkept and self.grams.fused(each.kernel)
        ]
        tiled: dict[int, list[_Sum]] = {}
        for each in sums:
            if not (each.kernel in self.unkept and self.grams.fused(each.kernel)):
                tiled.setdefault(each.kernel, []).append(each)
        with np.errstate(all="ignore"):
            if fused:
                self._add_fused(fused)
            if tiled:
                self._add_tiled(tiled)
        return [each.images for each in sums]

    def _add_fused(self, sums: Sequence[_Sum]) -> None:
        grams = self.grams
        for rows in self.strips:
            for columns in (slice(0, rows.start), rows):
                requests = [(each.kernel, each.products(rows, columns)) for each in sums]
                grams.add_fused_products(requests, grams.training, rows, columns)
        # Between them the shares cover every row once.
        for index, vectors, images in sums:
            if (shift := grams.shifts.get(index)) is not None:
                totals, overlaps = vectors.sum(axis=1, keepdims=True), vectors @ shift[:, None]
                for rows in self.strips:
                    images[:, rows] -= totals * shift[rows] + overlaps

    def _add_tiled(self, sums: Mapping[int, Sequence[_Sum]]) -> None:
        scratch = np.empty(self.largest)
        for (rows, columns), kept in zip(self.tiles, self.kept, strict=True):
            for index, tile in self._fetched(sums, rows, columns, kept, scratch):
                for each in sums[index]:
                    tile_products(tile, each.products(rows, columns))

    def _fetched(
        self, which: Any, rows: slice, columns: slice, kept: Mapping[int, Array], scratch: Array
    ) -> Iterator[tuple[int, Array]]:
        yield from ((index, kept[index]) for index in which if index in kept)
        if missing := [index for index in which if index not in kept]:
            tile = scratch[: _length(rows) * _length(columns)].reshape(_length(rows), -1)
            yield from self._computed(missing, rows, columns, dict.fromkeys(missing, tile))


def _added(parts: Iterable[list[Array]]) -> list[Array]:
    with np.errstate(all="ignore"):
        return reduce(lambda totals, more: [*map(np.add, totals, more)], parts)


class LocalTiles:
    """Shares for the threads of this process."""

    def __init__(self, plan: TilePlan, threads: Threads) -> None:
        count = plan.grams.count
        strips = spans(count, count if count <= _ONE_TILE else TILE_ROWS)
        share_count = 2 * min(1 + len(strips) // (2 * _STRIPS_PER_SHARE), _MOST_SHARES // 2)
        self.threads = threads
        build = partial(Share, plan)
        threaded = plan.grams.threaded(plan.kept)
        self.shares = threads.map(build, _partition(strips, share_count), threaded=threaded)
        recomputed = [index for index, part in plan.kept.items() if part < 1]
        self.threaded = plan.grams.threaded(recomputed)

    def multiply(self, requests: Sequence[Request]) -> list[Array]:
        """The product for each request."""
        work = partial(Share.multiply, requests=requests)
        return _added(self.threads.each(work, self.shares, threaded=self.threaded))


def _build_on_worker(plan: TilePlan, strips: Sequence[slice]) -> Share:
    with all_cores():
        return Share(plan, strips)


def _multiply_on_worker(share: Share, requests: Sequence[Request], piece: None) -> list[Array]:
    with all_cores():
        return share.multiply(requests)


class ClusterTiles:
    """Shares for the threads of Dask workers, which compute them from the training points."""

    def __init__(self, plan: TilePlan, cluster: Any) -> None:
        from nearpoint._linalg.cluster.pool import Blocks

        shares = _partition(spans(plan.grams.count, TILE_ROWS), len(cluster.threads()))
        self.cluster = cluster
        futures = cluster.build(_build_on_worker, plan, shares)
        self.blocks = Blocks(futures, [slice(plan.grams.count)] * len(futures))

    def multiply(self, requests: Sequence[Request]) -> list[Array]:
        """The product for each request, in one round trip."""
        from nearpoint._linalg.cluster.pool import Job

        job = Job(self.blocks, _multiply_on_worker, list(requests), merge=_added)
        return self.cluster.exchange([job])[0]
