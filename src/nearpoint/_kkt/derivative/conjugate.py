"""Conjugate gradients on u = T(g − Ku), for all rows together."""

from collections.abc import Callable

from nearpoint._kkt.derivative.tangent import Tangent
from nearpoint._linalg.cg import conjugate_gradients
from nearpoint._linalg.dense import EPS, Array

_ROUNDING = 4 * EPS  # of rᵀTr, relative to ‖r‖²


def solve_iteratively(
    tangent: Tangent,
    product: Callable[[Array], Array],
    loads: Array,
    tol: Array | float,
    proceed: Callable[[int, Array], bool],
) -> tuple[Array, Array]:
    """u for each row of `loads`, and which rows are unfinished.

    The system is (T⁻¹ + K)u = g on the range of T, and T is the preconditioner.

    Parameters
    ----------
    product : the product with K
    proceed : is asked before each step, with the steps so far and which rows would take it
    """

    def precondition(residuals: Array) -> tuple[Array, Array]:
        # The part in T's null space would otherwise stay in the residual, and its rounding would
        # come to hide the rest.
        trimmed = tangent.trim(residuals[:, None])
        return trimmed[:, 0], tangent.derivatives.apply(trimmed)[:, 0]

    return conjugate_gradients(
        product, precondition, loads, tol, proceed, shift=1.0, rounding=_ROUNDING
    )
