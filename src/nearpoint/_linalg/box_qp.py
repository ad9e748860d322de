"""The box-constrained quadratic program behind each step in the multipliers.

Maximise gᵀδ − ½δᵀMδ over lower ≤ δ ≤ upper, for a positive semidefinite M and a box that holds 0.
Dependent constraints make M singular, so a ridge is added to it.
"""

import numpy as np
from scipy.linalg import lapack

from nearpoint._linalg.dense import EPS, TINY, Array

_RIDGE = 1e-13  # relative to the diagonal: above the rounding of M, below what slows Newton
_OVERSHOOT = 1e6  # where M vanishes, the ridge holds a step to this many widths of the box
_BLOCK_PIVOTS = 6  # of the active set, all entries at once, before they are settled one at a time


def solve_box_qp(
    curvature: Array, gradient: Array, lower: Array, upper: Array, *, balanced: bool = False
) -> Array:
    """The maximiser δ. With `balanced` its entries also sum to zero."""
    count = gradient.size
    matrix = curvature.copy()
    diagonal = matrix.ravel()[:: count + 1]
    np.abs(diagonal, out=diagonal)  # rounding can make a zero negative
    ridge = _RIDGE * (diagonal.max() if balanced else diagonal)
    diagonal += ridge + np.abs(gradient) / (_OVERSHOOT * (upper - lower)) + TINY
    if not balanced:
        # Near the answer the set of active constraints is the one that the slopes suggest.
        free = np.where(gradient > 0, upper, lower) != 0
        if free.all():
            step = _solve(matrix, gradient)
            if ((step >= lower) & (step <= upper)).all():
                return step
        guess = _by_block_pivoting(
            matrix, gradient, lower, upper, free | ((lower < 0) & (upper > 0))
        )
        if guess is not None:
            return guess
    return _by_active_set(matrix, gradient, lower, upper, balanced)


def _solve(matrix: Array, right: Array) -> Array:
    _, solution, failed = lapack.dposv(matrix, right)
    ridge = _RIDGE
    while failed and ridge < 1:
        ridge *= 100
        _, solution, failed = lapack.dposv(matrix + ridge * np.diag(matrix.diagonal()), right)
    return np.zeros_like(right) if failed else solution


def _by_block_pivoting(
    matrix: Array, gradient: Array, lower: Array, upper: Array, free: Array
) -> Array | None:
    """Block pivoting, which is quick but may cycle."""
    step = np.zeros(gradient.size)
    for _ in range(_BLOCK_PIVOTS):
        step[free] = 0.0
        if free.any():
            rows = matrix[free]
            step[free] = _solve(rows[:, free], gradient[free] - rows @ step)
        residual = gradient - matrix @ step
        beyond = (step < lower) | (step > upper)
        wanted = ~free & np.where(residual > 0, step < upper, (residual < 0) & (step > lower))
        if not (beyond.any() or wanted.any()):
            return step
        step = np.minimum(np.maximum(step, lower), upper)
        free = (free & ~beyond) | wanted
    return None


def _by_active_set(
    matrix: Array, gradient: Array, lower: Array, upper: Array, balanced: bool
) -> Array:
    """An active-set method that improves the objective at every step."""
    count = gradient.size
    step, free = np.zeros(count), (lower < 0) & (upper > 0)
    if balanced and not free.any():
        free[np.argmin(lower)] = True
    units = np.ones(count) if balanced else np.sqrt(matrix.diagonal())
    barred = np.zeros(count, dtype=bool)  # freed to no effect, which rounding can cause
    residual, newest = gradient.copy(), None
    for _ in range(10 * count + 20):
        chosen, sum_multiplier = np.flatnonzero(free), 0.0
        if chosen.size:
            block = matrix[np.ix_(chosen, chosen)]
            if balanced:
                sum_multiplier = float(residual[chosen].mean())
                even = _solve(block, np.ones(chosen.size))
                move = _solve(block, residual[chosen] - sum_multiplier)
                excess = move.sum() / (even.sum() + TINY)
                move, sum_multiplier = move - excess * even, sum_multiplier + excess
            else:
                move = _solve(block, residual[chosen])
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
            residual = gradient - step[moved] @ matrix[moved]
            if blocked:
                continue
        gains = (residual - sum_multiplier) / units
        noise = 4 * EPS * (np.abs(gradient) / units + (0.0 if balanced else np.abs(step) @ units))
        open_ = np.where(gains > 0, step < upper, step > lower) & ~free & ~barred
        gains = np.where(open_, np.abs(gains) - noise, 0.0)
        newest = int(np.argmax(gains))
        if not gains[newest] > 0:
            break
        free[newest] = True
    return np.minimum(np.maximum(step, lower), upper)
