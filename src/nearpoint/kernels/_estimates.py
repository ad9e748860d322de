"""Estimates of a Gram matrix's trace, density and rank from a random sample of its rows."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from nearpoint._linalg import definiteness
from nearpoint._linalg.dense import Array
from nearpoint._linalg.stored import Symmetric
from nearpoint.kernels._grams import TILE_ROWS, Grams, spans
from nearpoint.kernels._measures import ONCE_SINGLE, Measure, precision_of

_SAMPLE_STRIDE = 8  # one row in this many is sampled, within the next two limits
_MIN_SAMPLE, _MAX_SAMPLE = definiteness.EXACT_ORDER, 2000
# A kernel whose centred trace is below this fraction of its trace loses digits in every product.
_NEARLY_CONSTANT = 0.02
_MIN_SIGNAL = 1e-11  # and below this fraction, what is left after centring is rounding
_SIGNAL_UNITS = 16  # the same, in units of a lower precision


def sample_rows(count: int) -> Array:
    """The rows to sample: all of a small matrix."""
    size = min(count, max(_MIN_SAMPLE, min(count // _SAMPLE_STRIDE, _MAX_SAMPLE)))
    return np.sort(np.random.default_rng(0).choice(count, size, replace=False))


class GramEstimate(NamedTuple):
    """What is known of one kernel's Gram matrix before it is built."""

    diagonal: Array
    trace: float  # of PGP, estimated
    rounding: float  # of a typical entry
    min_trace: float  # of PGP, below which the kernel counts as constant


def estimate_grams(grams: Grams, rows: Array) -> list[GramEstimate]:
    """Check each kernel, and shift those that are nearly constant."""
    every = range(len(grams.kernels))
    diagonals = np.empty((len(every), grams.count))
    for span in spans(grams.count, TILE_ROWS // 2):
        for index, block in grams.blocks(every, span, span):
            diagonals[index, span] = block.diagonal()
    found = {
        index: _estimate_one(grams, index, rows, sample, diagonals[index])
        for index, sample in grams.blocks(every, rows, rows)
    }
    return [found[index] for index in every]


def _estimate_one(
    grams: Grams, index: int, rows: Array, sample: Array, diagonal: Array
) -> GramEstimate:
    grams.require_finite(index, sample)
    grams.require_finite(index, diagonal)
    measure = grams.measure(index)
    if not measure.trusted:
        _verify(measure, sample, diagonal, grams.labels[index])
    level, means = float(np.abs(diagonal).mean()), sample.mean(axis=1)
    spread = sample.diagonal().mean() - means.mean()
    if index in grams.minus_one or spread < _NEARLY_CONSTANT * level:
        # k(x, z) − k(x, a) − k(a, z) + k(a, a) is positive semidefinite too, and small for a
        # central point a.
        anchor = rows[np.argmax(2 * means - sample.diagonal())]
        column = grams.block(index, slice(anchor, anchor + 1), slice(grams.count))[0]
        grams.shifts[index] = shift = column - diagonal[anchor] / 2
        diagonal = diagonal - 2 * shift
    least = max(_MIN_SIGNAL, _SIGNAL_UNITS * measure.precision) * level * grams.count
    rounding = measure.precision * max(level, spread)
    return GramEstimate(diagonal, max(spread, 0.0) * grams.count, rounding, least)


def _verify(measure: Measure, sample: Array, diagonal: Array, what: str) -> None:
    """Check that the sample is symmetric and positive semidefinite, to its rounding."""
    matrix = Symmetric(np.ascontiguousarray(sample))
    matrix.precision = measure.precision
    try:
        definiteness.verified(matrix, what, full=True)
    except ValueError:
        # Kernels that arrive as float64 have often been through float32 on the way.
        matrix.precision = max(measure.precision, ONCE_SINGLE)
        definiteness.verified(matrix, what, full=True)
        measure.precision = precision_of(np.dtype(np.float32))
    if diagonal.min() < -definiteness.slack(matrix) * diagonal.max():
        raise definiteness.negative_curvature(what, diagonal.min(), exact=False)


def sampled_density(sample: Array, threshold: float) -> float:
    """The fraction of the entries off the diagonal that exceed `threshold`."""
    large = np.abs(sample) > threshold
    return (np.count_nonzero(large) - np.trace(large)) / (large.size - len(large))


def sampled_rank(sample: Array, tolerance: float) -> int:
    """The rank at which no diagonal entry of the remainder exceeds `tolerance`."""
    return int(lapack.dpstrf(sample.T, tol=tolerance, lower=1)[2])
