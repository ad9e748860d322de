"""The Gram matrices of several kernels on the training points, evaluated block by block."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, cast

import numpy as np

from nearpoint._linalg.dense import Array
from nearpoint._native.radial import Decay, Products, radial_products, radial_values, tile_products
from nearpoint.kernels._columns import take_columns
from nearpoint.kernels._kernels import Kernel, Radial
from nearpoint.kernels._measures import Given, Manhattan, Measure, Points, SquaredDistance
from nearpoint.kernels._threads import Threads

# A tile of 1 MB stays in the cache between the steps that make it and the products that use it.
TILE_ROWS, TILE_COLUMNS = 128, 1024
_NEAR_ONE = 0.02  # a radial kernel this close to 1 all over the data is computed as k − 1
_SPREAD_ROWS = 32  # on which that is judged


def spans(stop: int, step: int) -> list[slice]:
    """Consecutive slices that cover range(stop)."""
    return [slice(start, min(start + step, stop)) for start in range(0, stop, step)]


class Grams:
    """Matrices Gᵢ, each up to terms u1ᵀ + 1uᵀ, which centring removes.

    That freedom is used to keep the digits of a kernel that is nearly constant on the data.
    """

    def __init__(self, count: int, labels: Sequence[str], kernels: Sequence[Kernel]) -> None:
        self.count, self.labels, self.kernels = count, labels, kernels
        self.measures: list[Measure] = []
        self.training: list[Points] = []  # as each measure wants them
        self.sources: list[int] = []  # the position of each kernel's measure
        self.minus_one: set[int] = set()
        self.shifts: dict[int, Array] = {}  # each u that is subtracted, on the training points only

    @classmethod
    def of_points(cls, kernels: Sequence[Kernel], points: Points) -> "Grams":
        """For resolved kernels."""
        labels = [f"kernels[{index}], {kernel!r}," for index, kernel in enumerate(kernels)]
        grams = cls(points.shape[0], labels, kernels)
        shared: dict[Any, int] = {}
        for kernel, label in zip(kernels, labels, strict=True):
            source = shared.setdefault(kernel._measure_key(), len(shared))
            if source == len(grams.measures):
                seen = take_columns(points, kernel.columns)
                grams.measures.append(kernel._measure(seen, label))
                grams.training.append(grams.measures[source].prepare(seen))
            grams.sources.append(source)
        grams._adapt_to_widths()
        return grams

    @classmethod
    def of_matrices(cls, count: int, matrices: Sequence[Points | None]) -> "Grams":
        """For precomputed matrices. Prediction does not need them, and passes None for each."""
        labels = [f"precomputed kernel {index}" for index in range(len(matrices))]
        grams = cls(count, labels, [Kernel()] * len(matrices))
        grams.measures = [Given(matrix) for matrix in matrices]
        grams.training, grams.sources = list(matrices), list(range(len(matrices)))
        return grams

    def _adapt_to_widths(self) -> None:
        for source, (measure, points) in enumerate(zip(self.measures, self.training, strict=True)):
            decay_scales = {
                index: kernel._decay_scale
                for index, kernel in enumerate(self.kernels)
                if self.sources[index] == source and isinstance(kernel, Radial)
            }
            if not decay_scales:
                continue
            if isinstance(measure, SquaredDistance):
                measure.finest = min(decay_scales.values())
            some = points[:: 1 + self.count // _SPREAD_ROWS]
            with np.errstate(all="ignore"):
                spread = measure.between(some, some).mean()
            self.minus_one |= {
                index for index, scale in decay_scales.items() if spread < _NEAR_ONE * scale
            }

    def measure(self, index: int) -> Measure:
        """What kernel `index` is a function of."""
        return self.measures[self.sources[index]]

    def threaded(self, which: Iterable[int]) -> bool:
        """Whether several threads may evaluate these kernels at once."""
        return all(self.measure(index).threaded for index in which)

    def fused(self, index: int) -> bool:
        """Whether the core multiplies by this matrix as it computes it, without forming tiles."""
        return self.measure(index).fused

    def in_place(self, index: int) -> bool:
        """Whether blocks of this matrix are views that BLAS can use, and so take no memory."""
        matrix = self.training[self.sources[index]]
        return (
            isinstance(self.measure(index), Given)
            and isinstance(matrix, np.ndarray)
            and matrix.dtype == np.float64
            and matrix.itemsize in matrix.strides
            and index not in self.shifts
        )

    def blocks(
        self, which: Iterable[int], rows: Any, columns: Any, out: Mapping[int, Array] | None = None
    ) -> Iterator[tuple[int, Array]]:
        """(i, Gᵢ[rows, columns]) for each i. A block may use out[i], and must not be written to."""
        for index, block in self._evaluate(which, self.training, rows, columns, out or {}):
            if (shift := self.shifts.get(index)) is not None:
                block = np.subtract(block, shift[rows, None], out=(out or {}).get(index))
                block -= shift[columns]
            yield index, block

    def block(self, index: int, rows: Any, columns: Any) -> Array:
        """One of `blocks`."""
        return next(self.blocks([index], rows, columns))[1]

    def _evaluate(
        self,
        which: Iterable[int],
        points: Sequence[Points],
        rows: Any,
        columns: Any,
        out: Mapping[int, Array],
    ) -> Iterator[tuple[int, Array]]:
        current = None
        for index in sorted(which, key=self.sources.__getitem__):
            source, kernel = self.sources[index], self.kernels[index]
            # Overflow is reported from the sums, where the kernel's name is known.
            with np.errstate(all="ignore"):
                if source != current:
                    measure, training = self.measures[source], self.training[source]
                    values = measure.block(points[source], rows, training, columns)
                    current = source
                if isinstance(kernel, Radial):
                    block = radial_values(values, self._decay(index), out.get(index))
                else:
                    block = kernel._finish(values, out.get(index))
            yield index, block

    def _decay(self, index: int) -> Decay:
        return Decay(1 / cast(Radial, self.kernels[index])._decay_scale, index in self.minus_one)

    def add_fused_products(
        self,
        requests: Sequence[tuple[int, Products]],
        points: Sequence[Points],
        rows: slice,
        columns: slice,
    ) -> None:
        """Add products with blocks of `fused` kernels, before their shifts are subtracted."""
        for source in sorted({self.sources[index] for index, _ in requests}):
            radial_products(
                points[source][rows],
                self.training[source][columns],
                [
                    (self._decay(i), products)
                    for i, products in requests
                    if self.sources[i] == source
                ],
                manhattan=isinstance(self.measures[source], Manhattan),
            )

    def require_finite(self, index: int, values: Array) -> None:
        """Reject a kernel whose `values`, or sums of them, are not finite."""
        if not np.isfinite(values).all():
            raise ValueError(
                f"{self.labels[index]} gives NaN or infinity on these points. Check the kernel, "
                "and scale the features if they are large."
            )

    def expand(self, new: Any, factors: Array, coefficients: Array, threads: Threads) -> Array:
        """Σᵢ factorsᵢ Σⱼ kᵢ(z, xⱼ) coefficientsⱼ for each new point z.

        `new` is a matrix of points, or a list with the precomputed rows for each kernel.
        """
        which = np.flatnonzero(factors).tolist()
        fused = [index for index in which if self.fused(index)]
        tiled = [index for index in which if index not in fused]
        given, vectors = isinstance(new, list), np.array(coefficients.T, order="C")
        needed = {self.sources[index]: self.kernels[index].columns for index in which}

        def expand_rows(rows: slice) -> Array:
            points: list[Points] = [None] * len(self.measures)
            for source, seen in needed.items():
                part = new[source][rows] if given else take_columns(new[rows], seen)
                points[source] = self.measures[source].prepare(part)
            height = rows.stop - rows.start
            sums = np.zeros((len(factors), len(vectors), height))

            def products(index: int, columns: slice) -> Products:
                return Products.one_way(vectors[:, columns], sums[index])

            whole = slice(None)
            self.add_fused_products([(i, products(i, whole)) for i in fused], points, whole, whole)
            scratch = np.empty(height * TILE_COLUMNS if tiled else 0)
            for columns in spans(self.count if tiled else 0, TILE_COLUMNS):
                tile = scratch[: height * (columns.stop - columns.start)].reshape(height, -1)
                out = dict.fromkeys(tiled, tile)
                for index, block in self._evaluate(tiled, points, whole, columns, out):
                    with np.errstate(all="ignore"):
                        tile_products(block, products(index, columns))
            for index in which:
                self.require_finite(index, sums[index])
            return np.tensordot(factors, sums, 1).T

        strips = spans((new[0] if given else new).shape[0], TILE_ROWS)
        return np.vstack(threads.map(expand_rows, strips, threaded=self.threaded(which)))
