"""Lowering a vector by one threshold τ until what stays positive has a given sum.

The sum comes out right to rounding of the result, however large the input: τ is never formed as
one number, but taken off in steps that are each small beside what is left.
"""

import bisect
import math

import numpy as np

from nearpoint._linalg.dense import EPS, Array

_SORTED = 4096  # up to this length a sort beats repeated passes; also the size of a sample
BLOCK = 2**15  # entries that stay in the cache
_MANY = 0.2  # share of the entries above τ, past which passes over all beat gathering them
_DEVIATIONS = 3  # of the count of a sample's entries above τ, by which the guess errs low
_MOST_PASSES = 8
_FAR = 2  # totals from zero, past which subtracting the largest entry is exact for those that stay
SUM_ROUNDING = 2 * EPS


def project_simplex(values: Array, total: float) -> Array:
    """max(values − τ, 0) with the sum `total` > 0: the projection onto a simplex."""
    if values.size > _SORTED:
        return _project_long(values, total, signed=False)
    ordered = np.sort(values)[::-1]
    if max(ordered[0], -ordered[-1]) > _FAR * total:
        # Entries more than `total` below the top cannot stay; the floor keeps their sum finite.
        values, ordered = values - ordered[0], np.maximum(ordered - ordered[0], -total)
    heights = values - _threshold(ordered, total)
    np.maximum(heights, 0.0, out=heights)
    return _settle(heights, total)


def project_l1(values: Array, total: float) -> Array:
    """`project_simplex` on the magnitudes, whose sum is above `total`, with the signs kept."""
    if values.size > _SORTED:
        return _project_long(values, total, signed=True)
    return with_signs(project_simplex(np.abs(values), total), values)


def with_signs(sizes: Array, signs: Array) -> Array:
    """Give `sizes` these signs in place. A zero stays one, even if rounding made τ negative."""
    sizes *= np.sign(signs)
    sizes += 0.0  # turns −0 into 0
    return sizes


def _project_long(values: Array, total: float, *, signed: bool) -> Array:
    """Guess τ from below with a sample, and then work only on the entries above the guess."""
    sample = values[:: values.size // _SORTED]
    ordered = np.sort(np.abs(sample) if signed else sample)[::-1]
    share = total * (sample.size / values.size)
    drops = np.maximum(ordered - ordered[0], -share)
    count = int(np.count_nonzero(drops > (depth := _threshold(drops, share))))
    level = float(ordered[0] + depth)
    if count > _MANY * sample.size and abs(level) * count < _FAR * share:
        width = _DEVIATIONS * float(np.std(np.maximum(drops, depth))) * sample.size**0.5 / count
        result = _project_in_passes(values, total, level, width, signed=signed)
        if result is not None:
            return result
    level = float(ordered[min(count + round(_DEVIATIONS * count**0.5), sample.size - 1)])
    for last in (False, True):
        above = values >= level
        if signed:
            above |= values <= -level
        kept = np.flatnonzero(above)
        entries = values.take(kept)
        heights = np.abs(entries) if signed else entries
        top = float(heights.max())
        if last or (shortfall := total - np.sum(heights - level)) <= 0:
            break
        # The guess was too high, but the threshold of any subset is a lower bound on τ.
        level = np.nextafter(level - shortfall / kept.size, -np.inf)
    if abs(top) > _FAR * total:
        heights -= top
        level, top = level - top, 0.0
    heights -= max(level, top - total)
    _settle(np.maximum(heights, 0.0, out=heights), total)
    result = np.zeros(values.size)
    result[kept] = with_signs(heights, entries) if signed else heights
    return result


def _project_in_passes(
    values: Array, total: float, level: float, width: float, *, signed: bool
) -> Array | None:
    """Find τ from the guess `level`, for when too many entries stay to be worth gathering.

    A pass gathers only the entries within `width` of the guess, and adds up those above. It gives
    None if τ is so large that its own rounding would show in the sum.
    """
    scratch = np.empty(BLOCK)
    for _ in range(_MOST_PASSES):
        top, sums, count, bands = level + width, [], 0, []
        for start in range(0, values.size, BLOCK):
            block = values[start : start + BLOCK]
            heights = scratch[: block.size]
            np.subtract(np.abs(block, out=heights) if signed else block, top, out=heights)
            above = heights > 0
            count += int(np.count_nonzero(above))
            above ^= heights > -2 * width
            bands.append(heights.take(np.flatnonzero(above)))
            sums.append(heights.clip(0.0, math.inf, out=heights).sum())
        # Newton's method from below on τ − top, which ends when no more entries drop out.
        band, excess, size = np.concatenate(bands), math.fsum(sums) - total, -1
        while band.size != size:
            if not count + (size := band.size):
                return None
            shift = (excess + float(band.sum())) / (count + size)
            band = band.take(np.flatnonzero(band > shift))
        level = max(top + shift, 0.0 if signed else -math.inf)
        if max(abs(level), width) * (count + size) > 2 * _FAR * total:
            return None
        if -2 * width <= shift <= 0:
            taken = values.clip(-level if signed else -math.inf, level)
            return np.subtract(values, taken, out=taken)
    return None


def project_simplex_rows(values: Array, total: float) -> Array:
    """`project_simplex` for each row."""
    if values.shape[1] > _SORTED:
        return np.array([project_simplex(row, total) for row in values]).reshape(values.shape)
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


def project_capped_simplex(values: Array, caps: Array, total: float) -> Array:
    """clip(values − τ, 0, caps) with the sum `total` ≥ 0, or the caps if their sum is less.

    `values` is one vector, or has one in each row.
    """
    if values.ndim > 1:
        return _project_capped_rows(values, caps, total)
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


def _project_capped_rows(values: Array, caps: Array, total: float) -> Array:
    """The same bisection and Newton steps as for one vector, taken by all rows at once."""
    ordered, rows, heights = np.sort(values), np.arange(len(values)), np.empty(values.shape)

    def heights_above(first: Array) -> Array:
        np.subtract(values, ordered[rows, first][:, None], out=heights)
        return np.minimum(np.maximum(heights, 0.0, out=heights), caps, out=heights)

    low, first = np.full(len(values), 0), np.full(len(values), values.shape[1] - 1)
    while (low < first).any():
        middle = (low + first) // 2
        within = heights_above(middle).sum(axis=1) <= total
        low, first = np.where(within, low, middle + 1), np.where(within, middle, first)
    heights_above(first)
    free, before = values >= ordered[rows, first][:, None], None
    while True:
        free &= heights < caps
        count = np.count_nonzero(free, axis=1)
        if before is not None and np.array_equal(count, before):
            return np.maximum(heights, 0.0, out=heights)
        heights += free * ((total - heights.sum(axis=1)) / np.maximum(count, 1))[:, None]
        np.minimum(heights, caps, out=heights)
        before = count


def _threshold(descending: Array, total: float) -> Array:
    """τ, as the largest of the thresholds that the k largest entries would have alone."""
    levels = descending.cumsum(axis=-1)
    levels -= total
    levels /= np.arange(1.0, descending.shape[-1] + 1)
    return levels.max(axis=-1)


def _settle(heights: Array, total: float) -> Array:
    """Newton's method on τ, in place, from heights ≥ 0 whose sum is not below `total`."""
    count = -1
    while abs(excess := heights.sum() - total) > SUM_ROUNDING * total:
        positive = heights > 0
        count, before = int(np.count_nonzero(positive)), count
        heights -= excess / count if excess > 0 else positive * (excess / count)
        np.maximum(heights, 0.0, out=heights)
        if count == before:
            break
    return heights
