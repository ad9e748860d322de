"""Dual Newton on a stack of small quadratic models, one for each row of a batch.

It does only what is quick. A row that it gets wrong fails its certificate, and is solved alone.
"""

import numpy as np

from nearpoint._dual.newton import secular
from nearpoint._linalg import EPS, TINY, Array, row_dots

_RIDGE = 1e-12  # relative to the diagonal of the dual's Hessian
_MOST_STEPS = 40
_GUESSES = 8  # of the active set
_HALVINGS = 8


def solve_stacked(
    forms: Array, multipliers: Array, least: Array, most: Array, depths: Array, accuracy: float
) -> tuple[Array, Array, Array]:
    """λ, y and −dy/dλ for each stack in `forms`, which is laid out as in `DenseModel`."""
    rows, count, order = len(forms), multipliers.shape[1], forms.shape[-1] - 1
    multipliers = multipliers.copy()
    answers, slopes = np.zeros((rows, order)), np.zeros((rows, count, order))
    live = np.arange(rows)
    state = _minimise(forms, multipliers)
    for _ in range(_MOST_STEPS):
        total, y, halves, values, value = state
        solved = _solve(total, halves.swapaxes(1, 2)).swapaxes(1, 2)
        curvature, weights = 2 * halves @ solved.swapaxes(1, 2), multipliers[live]
        below, above = least - weights, most - weights
        step = _best_steps(curvature, secular(values, depths), below, above)
        if (wrong := row_dots(step, values) < 0).any():
            step[wrong] = _best_steps(curvature[wrong], values[wrong], below[wrong], above[wrong])
        multipliers[live] = weights + step
        answers[live], slopes[live] = y - np.einsum("bi,bik->bk", step, solved), solved
        gain = row_dots(step, values)
        going = (np.abs(step) > accuracy * np.abs(weights + step)).any(axis=1)
        going &= gain > EPS**2 * np.abs(value)
        if not going.any():
            break
        if not going.all():
            live, forms, least, most = live[going], forms[going], least[going], most[going]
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
    z[:, 1:] = -_solve(total[:, 1:, 1:], total[:, 1:, :1])[..., 0]
    halves = np.einsum("bijk,bk->bij", forms[:, 1:], z)
    values = np.einsum("bij,bj->bi", halves, z)
    return total[:, 1:, 1:], z[:, 1:], halves[..., 1:], values, row_dots(total[:, 0], z)


def _solve(matrices: Array, right: Array) -> Array:
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        # One singular row must not stop the others.
        singular = ~(np.abs(np.linalg.slogdet(matrices).sign) == 1)
        identity = np.eye(matrices.shape[-1])
        return np.linalg.solve(np.where(singular[:, None, None], identity, matrices), right)


def _best_steps(curvature: Array, slope: Array, least: Array, most: Array) -> Array:
    """`best_step` for each row, by block pivoting alone."""
    identity = np.eye(slope.shape[1])
    diagonal = np.einsum("bii->bi", curvature)
    ridge = _RIDGE * (diagonal + np.abs(slope) / (most - least)) + TINY
    matrix = curvature + ridge[:, :, None] * identity
    free = (np.where(slope > 0, most, least) != 0) | ((least < 0) & (most > 0))
    step = np.zeros_like(slope)
    for _ in range(_GUESSES):
        right = np.where(free, slope - np.einsum("bij,bj->bi", matrix, step * ~free), 0.0)
        block = np.where(free[:, :, None] & free[:, None, :], matrix, identity)
        step = np.where(free, _solve(block, right[..., None])[..., 0], step)
        rest = slope - np.einsum("bij,bj->bi", matrix, step)
        beyond = (step < least) | (step > most)
        wanted = ~free & np.where(rest > 0, step < most, (rest < 0) & (step > least))
        step = np.clip(step, least, most)
        if not (beyond | wanted).any():
            break
        free = (free & ~beyond) | wanted
    return step
