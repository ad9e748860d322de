"""Checking that a metric or a quadratic objective is positive definite, and by how much."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from nearpoint._errors import What, input_error
from nearpoint._linalg.dense import EPS, dot, norm
from nearpoint._linalg.factor import Solve, entries_of, factor_cost, factorise, weighted_sum
from nearpoint._linalg.operators import Operator

_WORTH_PASSES = 100  # a factorisation is made at once if it costs no more passes than this
_TRIFLE = 1e7  # or no more than this
_INVERSE_STEPS = 6
_MOST_STEPS = 300  # of Lanczos
_MISSED = 0.01  # roughly the chance that a lower eigenvalue hides from a converged Lanczos run
_SAFETY, _UNCONVERGED_SAFETY = 2.0, 10.0  # the estimates are from above, so they are divided
_SINGULAR = 20 * EPS  # vᵀAv relative to its terms


class Curvature(NamedTuple):
    """What is known of a matrix W that the objective's Hessian is at least."""

    modulus: float  # W ⪰ modulus·I
    solve: Solve | None = None  # W⁻¹, if it was factorised
    passes: int = 0  # spent on finding out


def curvature_of(matrix: Operator, what: What) -> Curvature:
    """What is known of the Hessian 2A of xᵀAx. Raises `NonConvexError` if it is singular."""
    with np.errstate(all="ignore"):
        cost = factor_cost([matrix])
        cheap = cost <= _TRIFLE + _WORTH_PASSES * matrix.cost
        if cheap and (known := _by_factorising(matrix, what)):
            return known
        least, passes, converged = _by_lanczos(matrix, what)
        if not converged and cost < math.inf and (known := _by_factorising(matrix, what)):
            return known._replace(passes=passes)
    return Curvature(2 * least / (_SAFETY if converged else _UNCONVERGED_SAFETY), None, passes)


def _singular(what: What) -> Exception:
    return input_error(
        "modulus",
        what,
        "is not positive definite, so the objective is not strongly convex and the answer "
        "need not be unique. Add a small multiple of the identity to it.",
    )


def _by_factorising(matrix: Operator, what: What) -> Curvature | None:
    entries = weighted_sum([entries_of(matrix)], [2.0])
    diagonal = np.ndim(entries.base) < 2
    solve = factorise(entries)
    if solve is None:
        if diagonal and entries.factor is not None:
            return None  # the factor may make up for zeros on the diagonal
        raise _singular(what)
    if diagonal and entries.factor is None:
        return Curvature(float(np.min(entries.base)), solve)
    vector = np.random.default_rng(0).standard_normal(matrix.shape[0])
    for _ in range(_INVERSE_STEPS):
        vector = solve(vector)
        stretch = norm(vector)
        vector /= stretch
    if not 1 / stretch > 2 * _SINGULAR * matrix.form_magnitude(vector):
        raise _singular(what)
    return Curvature(1 / stretch / _SAFETY, solve)


def _by_lanczos(matrix: Operator, what: What) -> tuple[float, int, bool]:
    """The least Ritz value, once conjugate gradients would have solved for a random vector."""
    order = matrix.shape[0]
    vector = np.random.default_rng(0).standard_normal(order)
    vector /= norm(vector)
    diagonal: list[float] = []
    previous, beside = np.zeros(order), [0.0]
    residual, pivot, converged = 1.0, 1.0, False
    while len(diagonal) < _MOST_STEPS and not converged:
        image = matrix.apply(vector) - beside[-1] * previous
        diagonal.append(dot(vector, image))
        image -= diagonal[-1] * vector
        pivot = diagonal[-1] - beside[-1] ** 2 / pivot
        if not pivot > 0:
            raise _singular(what)
        beside.append(norm(image))
        residual *= beside[-1] / pivot
        converged = residual <= _MISSED / math.sqrt(order)
        previous, vector = vector, image / beside[-1]
    spectrum = eigvalsh_tridiagonal(np.array(diagonal), np.array(beside[1:-1]))
    if spectrum[0] <= _SINGULAR * math.sqrt(order) * spectrum[-1]:
        raise _singular(what)
    return float(spectrum[0]), len(diagonal), converged
