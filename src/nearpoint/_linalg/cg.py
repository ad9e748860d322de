"""Preconditioned conjugate gradients, on one system or on one in each row."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from nearpoint._linalg.dense import Array, copied, row_dots, update_rows


def conjugate_gradients(
    product: Callable[[Array], Array],
    precondition: Callable[[Array], tuple[Array, Array]],
    rhs: Array,
    tol: Array | float,
    proceed: Callable[[int, Array], bool],
    *,
    shift: float = 0.0,
    rounding: float = 0.0,
) -> tuple[Array, Array]:
    """Solve (K + shift·P⁻¹)u = g on the range of P, for each row g of `rhs`.

    P is the preconditioner, and may be singular. Each direction is P times a known vector, its
    preimage, so P is never inverted. Returns u, and whether each row is unfinished.

    Parameters
    ----------
    product : K times each row, as a new array
    precondition : from r to (r′, P r′), where r′ is r less any part in the null space of P
    tol : on the residual, relative to its first size, in the norm of P
    proceed : is asked before each step, with the steps so far and which rows would take it
    rounding : the error in rᵀPr, relative to ‖r‖²
    """

    def above(energy: Array, goal: Array | float) -> Array:
        return energy > goal + (rounding and rounding * row_dots(residuals, residuals))

    def ratio(numerator: Array, denominator: Array) -> Array:
        return np.divide(numerator, denominator, out=np.zeros(len(rhs)), where=live)

    solution, broken, count = np.zeros(rhs.shape), np.zeros(len(rhs), dtype=bool), 0
    residuals, directions = precondition(rhs)
    residuals, directions = copied(residuals), copied(directions)
    preimages = residuals.copy() if shift else None
    energy = row_dots(residuals, directions)
    goal, live = tol**2 * energy, above(energy, 0.0)
    if rounding:
        solution[~live] = directions[~live]  # g is all but in the null space of P
    while live.any() and proceed(count, live):
        images = product(directions)
        if preimages is not None:
            images += shift * preimages
        # A matrix that is known only by differences may fail to be definite.
        curvature = row_dots(directions, images)
        broken |= live & ~((curvature > 0) & (curvature < np.inf))
        live &= ~broken
        step = ratio(energy, curvature)
        images[~live] = 0.0
        update_rows(residuals, None, -step, images)
        update_rows(solution, None, step, directions)
        del images  # before the next long vector is allocated
        residuals, corrections = precondition(residuals)
        energy, previous = row_dots(residuals, corrections), energy
        live &= above(energy, goal)
        momentum = ratio(energy, previous)
        update_rows(directions, momentum, None, corrections)
        if preimages is not None:
            update_rows(preimages, momentum, None, residuals)
        count += 1
    return solution, live | broken
