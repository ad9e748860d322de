"""Lowering a vector by one threshold τ until what stays positive has a given sum.

The sum comes out right to rounding of the result, however large the input: τ is never formed as
one number, but taken off in steps that are each small beside what is left.
"""

import bisect

import numpy as np

from nearpoint._linalg import EPS, Array

SORTED = 4096  # up to this length a sort beats repeated passes; also the size of a sample
_SAMPLE_SLACK = 1.5  # a sample is asked for this much more than its share, to guess τ from below
_FAR = 2  # totals from zero, past which subtracting the largest entry is exact for those that stay
_SUM_ROUNDING = 2 * EPS


def lowered(values: Array, total: float) -> Array:
    """max(values − τ, 0) with the sum `total` > 0: the projection onto a simplex."""
    if values.size > SORTED:
        kept, heights = lowered_entries(values, total)
        result = np.zeros(values.size)
        result[kept] = heights
        return result
    ordered = np.sort(values)[::-1]
    if max(ordered[0], -ordered[-1]) > _FAR * total:
        # Entries more than `total` below the top cannot stay; the floor keeps their sum finite.
        values, ordered = values - ordered[0], np.maximum(ordered - ordered[0], -total)
    heights = values - _threshold(ordered, total)
    np.maximum(heights, 0.0, out=heights)
    return _settle(heights, total)


def lowered_entries(values: Array, total: float) -> tuple[Array, Array]:
    """Indices outside which `lowered` is zero, and its entries there. No long vector is sorted."""
    top = float(values.max())
    if abs(top) > _FAR * total:
        values, top = values - top, 0.0
    sample = np.sort(values[:: max(values.size // SORTED, 1)])[::-1]
    share = total * min(_SAMPLE_SLACK * sample.size / values.size, 1.0)
    guess = sample[0] + _threshold(np.maximum(sample - sample[0], -share), share)
    level = max(guess, top - total)
    kept = np.flatnonzero(values >= level)
    heights = values[kept]
    heights -= level
    if (shortfall := total - heights.sum()) > 0:
        # The guess was too high, but the threshold of any subset is a lower bound on τ.
        level = np.nextafter(level - shortfall / kept.size, -np.inf)
        kept = np.flatnonzero(values >= level)
        heights = values[kept]
        heights -= level
    return kept, _settle(heights, total)


def lowered_rows(values: Array, total: float) -> Array:
    """`lowered` for each row."""
    if values.shape[1] > SORTED:
        return np.array([lowered(row, total) for row in values]).reshape(values.shape)
    top = values.max(axis=1, keepdims=True)
    heights = values - np.where(np.abs(top) > _FAR * total, top, 0.0)
    np.maximum(heights, -2 * _FAR * total, out=heights)
    heights -= _threshold(np.sort(heights)[:, ::-1], total)[:, None]
    count = None
    while True:
        np.maximum(heights, 0.0, out=heights)
        positive = heights > 0
        count, before = np.count_nonzero(positive, axis=1), count
        if before is not None and np.array_equal(count, before):
            return heights
        heights -= positive * ((heights.sum(axis=1) - total) / np.maximum(count, 1))[:, None]


def lowered_under(values: Array, caps: Array, total: float) -> Array:
    """clip(values − τ, 0, caps) with the sum `total` ≥ 0, or the caps if their sum is less."""
    order = np.argsort(values)
    ordered = values[order]
    caps = np.broadcast_to(caps, values.shape)[order]

    def heights_above(first: int) -> Array:
        heights = ordered[first:] - ordered[first]
        return np.minimum(heights, caps[first:], out=heights)

    first = bisect.bisect(
        range(values.size - 1), False, key=lambda i: heights_above(i).sum() <= total
    )
    heights, room = heights_above(first), caps[first:]
    # Between two entries the sum is concave in τ, so Newton's method never overshoots.
    count = -1
    while count != (count := int(np.count_nonzero(free := heights < room))) and count:
        heights += free * ((total - heights.sum()) / count)
        np.minimum(heights, room, out=heights)
    result = np.zeros(values.size)
    result[order[first:]] = np.maximum(heights, 0.0, out=heights)
    return result


def _threshold(descending: Array, total: float) -> Array:
    """τ, as the largest of the thresholds that the k largest entries would have alone."""
    levels = descending.cumsum(axis=-1)
    levels -= total
    levels /= np.arange(1.0, descending.shape[-1] + 1)
    return levels.max(axis=-1)


def _settle(heights: Array, total: float) -> Array:
    """Newton's method on τ, in place, from heights ≥ 0 whose sum is not below `total`."""
    count = -1
    while abs(excess := heights.sum() - total) > _SUM_ROUNDING * total:
        positive = heights > 0
        count, before = int(np.count_nonzero(positive)), count
        heights -= excess / count if excess > 0 else positive * (excess / count)
        np.maximum(heights, 0.0, out=heights)
        if count == before:
            break
    return heights
