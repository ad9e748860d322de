"""Conjugate gradients on u = T(g − Ku), for all rows together."""

from collections.abc import Callable

import numpy as np

from nearpoint._kkt.derivative.tangent import Tangent
from nearpoint._linalg.dense import EPS, Array, row_dots

_ROUNDING = 4 * EPS  # of rᵀTr, relative to ‖r‖²


def solve_iteratively(
    tangent: Tangent,
    bend: Callable[[Array], Array],
    loads: Array,
    tol: Array | float,
    go_on: Callable[[int, Array], bool],
) -> tuple[Array, Array]:
    """u for each row of `loads`, and which rows are unfinished.

    The system is (T⁻¹ + K)u = g on the range of T, and T is the preconditioner. Each direction is
    T times a known vector, its source, so T is never inverted.

    Parameters
    ----------
    bend : the product with K
    go_on : is asked before each step, with the steps so far and which rows would take it
    """

    def precondition(residuals: Array) -> tuple[Array, Array, Array]:
        # What T sends to zero would otherwise stay in the residual, and its rounding would come
        # to swamp the rest.
        trimmed = tangent.trim(residuals[:, None])
        images = tangent.derivatives.apply(trimmed)
        return trimmed[:, 0], images[:, 0], row_dots(trimmed, images)[:, 0]

    def ratio(above: Array, below: Array) -> Array:
        return np.divide(above, below, out=np.zeros(len(loads)), where=live)[:, None]

    moves, broken, count = np.zeros(loads.shape), np.zeros(len(loads), dtype=bool), 0
    residuals, directions, energy = precondition(loads)
    sources, goal = residuals, tol**2 * energy
    live = energy > _ROUNDING * row_dots(residuals, residuals)
    # A load that is all but normal leaves nothing to iterate on.
    moves[~live] = directions[~live]
    while live.any() and go_on(count, live):
        images = bend(directions)
        images += sources
        # A derivative or a Hessian that is known only by differences may fail to be definite.
        curvature = row_dots(directions, images)
        broken |= live & ~((curvature > 0) & (curvature < np.inf))
        live &= ~broken
        step = ratio(energy, curvature)
        moves += step * directions
        images *= -step
        images += residuals
        images[~live] = 0.0
        previous = energy
        residuals, corrections, energy = precondition(images)
        live &= energy > goal + _ROUNDING * row_dots(residuals, residuals)
        momentum = ratio(energy, previous)
        directions = corrections + momentum * directions
        sources = residuals + momentum * sources
        count += 1
    return moves, live | broken
