"""The small problem behind each step in the multipliers.

Maximise gᵀδ − ½δᵀMδ over least ≤ δ ≤ most, for a positive semidefinite M and a box that holds 0.
Dependent constraints make M singular, so a ridge is added to it.
"""

import numpy as np
from scipy.linalg import lapack

from nearpoint._linalg.dense import EPS, TINY, Array

RIDGE = 1e-13  # relative to the diagonal: above the rounding of M, below what slows Newton
OVERSHOOT = 1e6  # where M vanishes, the ridge holds a step to this many widths of the box
_GUESSES = 6  # of the active set, all entries at once, before they are settled one at a time


def solve_box_qp(
    curvature: Array, slope: Array, lower: Array, upper: Array, *, balanced: bool = False
) -> Array:
    """The maximiser δ. With `balanced` its entries also sum to zero."""
    count = slope.size
    matrix = curvature.copy()
    diagonal = matrix.ravel()[:: count + 1]
    np.abs(diagonal, out=diagonal)  # rounding can make a zero negative
    ridge = RIDGE * (diagonal.max() if balanced else diagonal)
    diagonal += ridge + np.abs(slope) / (OVERSHOOT * (upper - lower)) + TINY
    if not balanced:
        # Near the answer the set of active constraints is the one that the slopes suggest.
        free = np.where(slope > 0, upper, lower) != 0
        if free.all():
            step = _solve(matrix, slope)
            if ((step >= lower) & (step <= upper)).all():
                return step
        guess = _by_guessing(matrix, slope, lower, upper, free | ((lower < 0) & (upper > 0)))
        if guess is not None:
            return guess
    return _one_at_a_time(matrix, slope, lower, upper, balanced)


def _solve(matrix: Array, right: Array) -> Array:
    _, solution, failed = lapack.dposv(matrix, right)
    ridge = RIDGE
    while failed and ridge < 1:
        ridge *= 100
        _, solution, failed = lapack.dposv(matrix + ridge * np.diag(matrix.diagonal()), right)
    return np.zeros_like(right) if failed else solution


def _by_guessing(
    matrix: Array, slope: Array, lower: Array, upper: Array, free: Array
) -> Array | None:
    """Block pivoting, which is quick but may cycle."""
    step = np.zeros(slope.size)
    for _ in range(_GUESSES):
        step[free] = 0.0
        if free.any():
            rows = matrix[free]
            step[free] = _solve(rows[:, free], slope[free] - rows @ step)
        rest = slope - matrix @ step
        beyond = (step < lower) | (step > upper)
        wanted = ~free & np.where(rest > 0, step < upper, (rest < 0) & (step > lower))
        if not (beyond.any() or wanted.any()):
            return step
        step = np.minimum(np.maximum(step, lower), upper)
        free = (free & ~beyond) | wanted
    return None


def _one_at_a_time(
    matrix: Array, slope: Array, lower: Array, upper: Array, balanced: bool
) -> Array:
    """An active-set method that improves the objective at every step."""
    count = slope.size
    step, free = np.zeros(count), (lower < 0) & (upper > 0)
    if balanced and not free.any():
        free[np.argmin(lower)] = True
    units = np.ones(count) if balanced else np.sqrt(matrix.diagonal())
    barred = np.zeros(count, dtype=bool)  # freed to no effect, which rounding can cause
    rest, newest = slope.copy(), None
    for _ in range(10 * count + 20):
        chosen, price = np.flatnonzero(free), 0.0
        if chosen.size:
            block = matrix[np.ix_(chosen, chosen)]
            if balanced:
                price = float(rest[chosen].mean())
                even = _solve(block, np.ones(chosen.size))
                move = _solve(block, rest[chosen] - price)
                excess = move.sum() / (even.sum() + TINY)
                move, price = move - excess * even, price + excess
            else:
                move = _solve(block, rest[chosen])
            limits = np.where(move > 0, upper[chosen], lower[chosen])
            step_lengths = np.where(move != 0, (limits - step[chosen]) / move, np.inf)
            first = int(np.argmin(step_lengths))
            step_length = min(max(step_lengths[first], 0.0), 1.0)
            step[chosen] += step_length * move
            blocked = step_lengths[first] < 1 and not (balanced and chosen.size == 1)
            if blocked:
                step[chosen[first]], free[chosen[first]] = limits[first], False
                if step_length == 0 and chosen[first] == newest:
                    barred[newest] = True
            moved = np.flatnonzero(step)
            rest = slope - step[moved] @ matrix[moved]
            if blocked:
                continue
        gains = (rest - price) / units
        noise = 4 * EPS * (np.abs(slope) / units + (0.0 if balanced else np.abs(step) @ units))
        open_ = np.where(gains > 0, step < upper, step > lower) & ~free & ~barred
        gains = np.where(open_, np.abs(gains) - noise, 0.0)
        newest = int(np.argmax(gains))
        if not gains[newest] > 0:
            break
        free[newest] = True
    return np.minimum(np.maximum(step, lower), upper)
