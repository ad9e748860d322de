"""Dual Newton on a stack of small quadratic models, one for each row of a batch.

It does only what is quick. A row that it gets wrong fails its certificate, and is solved alone.
"""

import numpy as np

from nearpoint._linalg.dense import EPS, TINY, Array, row_dots
from nearpoint._solvers.dual_newton.ascent import secular

_RIDGE = 1e-12  # relative to the diagonal of the dual's Hessian
_MOST_STEPS = 40
_GUESSES = 8  # of the active set
_PIVOTS = 4  # for each constraint
_HALVINGS = 8


def solve_stacked(
    forms: Array,
    multipliers: Array,
    lower: Array,
    upper: Array,
    squared_radii: Array,
    accuracy: float,
) -> tuple[Array, Array, Array]:
    """λ, y and −dy/dλ for each stack in `forms`, which is laid out as in `DenseModel`."""
    rows, count, order = len(forms), multipliers.shape[1], forms.shape[-1] - 1
    multipliers = multipliers.copy()
    answers, slopes = np.zeros((rows, order)), np.zeros((rows, count, order))
    live = np.arange(rows)
    state = _minimise(forms, multipliers)
    for _ in range(_MOST_STEPS):
        total, y, halves, values, value = state
        solved = solve_each(total, halves.swapaxes(1, 2)).swapaxes(1, 2)
        curvature, weights = 2 * halves @ solved.swapaxes(1, 2), multipliers[live]
        below, above = lower - weights, upper - weights
        step = best_steps(curvature, secular(values, squared_radii), below, above)
        if (wrong := row_dots(step, values) < 0).any():
            step[wrong] = best_steps(curvature[wrong], values[wrong], below[wrong], above[wrong])
        multipliers[live] = weights + step
        answers[live], slopes[live] = y - np.einsum("bi,bik->bk", step, solved), solved
        gain = row_dots(step, values)
        going = (np.abs(step) > accuracy * np.abs(weights + step)).any(axis=1)
        going &= gain > EPS**2 * np.abs(value)
        if not going.any():
            break
        if not going.all():
            live, forms, lower, upper = live[going], forms[going], lower[going], upper[going]
            weights, step, gain, value = weights[going], step[going], gain[going], value[going]
        for _ in range(_HALVINGS):
            state = _minimise(forms, weights + step)
            overshot = (row_dots(step, state[3]) < -gain / 2) & (state[4] < value)
            if not overshot.any():
                break
            step[overshot] /= 4
            gain[overshot] /= 4
        else:
            state = _minimise(forms, weights + step)
        multipliers[live] = weights + step
    return multipliers, answers, slopes


def _minimise(forms: Array, multipliers: Array) -> tuple[Array, Array, Array, Array, Array]:
    """The Hessian's half, y(λ), half the constraints' gradients, their values, and d(λ)."""
    total = forms[:, 0] + np.einsum("bi,bijk->bjk", multipliers, forms[:, 1:])
    z = np.ones(total.shape[:2])
    z[:, 1:] = -solve_each(total[:, 1:, 1:], total[:, 1:, :1])[..., 0]
    halves = np.einsum("bijk,bk->bij", forms[:, 1:], z)
    values = np.einsum("bij,bj->bi", halves, z)
    return total[:, 1:, 1:], z[:, 1:], halves[..., 1:], values, row_dots(total[:, 0], z)


def solve_each(matrices: Array, right: Array) -> Array:
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        # One singular row must not stop the others.
        singular = ~(np.abs(np.linalg.slogdet(matrices).sign) == 1)
        identity = np.eye(matrices.shape[-1])
        return np.linalg.solve(np.where(singular[:, None, None], identity, matrices), right)


def best_steps(
    curvature: Array, slope: Array, lower: Array, upper: Array, *, dependent: bool = False
) -> Array:
    """`solve_box_qp` for each row: by block pivoting, and where that cycles by single pivots.

    It nearly always cycles if the constraints are `dependent`, and is then not tried.
    """
    diagonal = np.einsum("bii->bi", curvature)
    ridge = _RIDGE * (diagonal + np.abs(slope) / (upper - lower)) + TINY
    matrix = curvature.copy()
    np.einsum("bii->bi", matrix)[...] += ridge
    inside = (lower < 0) & (upper > 0)
    free = (np.where(slope > 0, upper, lower) != 0) | inside
    step, open_ = np.zeros_like(slope), np.ones(len(slope), dtype=bool)
    for _ in range(0 if dependent else _GUESSES):
        step = _best_on(matrix, slope, step, free)
        beyond = (step < lower) | (step > upper)
        wanted = ~free & (_projected_gradient(matrix, slope, step, lower, upper) > 0)
        step, open_ = np.clip(step, lower, upper), (beyond | wanted).any(axis=1)
        if not open_.any():
            return step
        free = (free & ~beyond) | wanted
    step[open_] = _pivot_singly(*(a[open_] for a in (matrix, slope, lower, upper, inside)))
    return step


def _pivot_singly(matrix: Array, slope: Array, lower: Array, upper: Array, free: Array) -> Array:
    """An active-set method, whose every move gains, even if the constraints are dependent."""
    steps, live = np.zeros_like(slope), np.arange(len(slope))
    step = np.zeros_like(slope)
    for _ in range(_PIVOTS * slope.shape[1]):
        move, rows = _best_on(matrix, slope, step, free) - step, np.arange(len(live))
        walls = np.where(move > 0, upper, lower)
        room = np.divide(walls - step, move, out=np.full(move.shape, np.inf), where=move != 0)
        first, share = room.argmin(axis=1), room.min(axis=1, initial=1.0)
        step, blocked = np.clip(step + share[:, None] * move, lower, upper), share < 1
        met = rows[blocked], first[blocked]
        step[met], free[met] = walls[met], False
        gradient = _projected_gradient(matrix, slope, step, lower, upper) * ~free
        wanting = ~blocked & (gradient.max(axis=1) > _RIDGE * np.abs(slope).max(axis=1))
        free[rows[wanting], gradient.argmax(axis=1)[wanting]] = True
        steps[live], going = step, blocked | wanting
        if not going.any():
            break
        if going.mean() < 0.5:
            state = live, matrix, slope, lower, upper, free, step
            live, matrix, slope, lower, upper, free, step = (array[going] for array in state)
    return steps


def _best_on(matrix: Array, slope: Array, step: Array, free: Array) -> Array:
    """The best step that differs from `step` only in the free entries."""
    right = (slope - (matrix @ (step * ~free)[..., None])[..., 0]) * free
    rows, order = np.arange(len(step))[:, None], int(free.sum(axis=1).max())
    if 2 * order > step.shape[1]:
        block = np.where(free[:, :, None] & free[:, None, :], matrix, np.eye(step.shape[1]))
        return np.where(free, solve_each(block, right[..., None])[..., 0], step)
    # Few are free, so they are gathered first.
    kept, best = np.argsort(~free, axis=1, kind="stable")[:, :order], step.copy()
    real, block = free[rows, kept], matrix[rows[..., None], kept[..., None], kept[:, None]]
    block = np.where(real[:, :, None] & real[:, None, :], block, np.eye(order))
    solved = solve_each(block, right[rows, kept][..., None])[..., 0]
    best[rows, kept] = np.where(real, solved, step[rows, kept])
    return best


def _projected_gradient(
    matrix: Array, slope: Array, step: Array, lower: Array, upper: Array
) -> Array:
    """The size of the slope that is left in each entry, where its bounds let it be followed."""
    rest = slope - (matrix @ step[..., None])[..., 0]
    return np.abs(rest) * np.where(rest > 0, step < upper, step > lower)
