"""Three ways to solve u = T(g − Ku), the linear system behind every derivative."""

import numpy as np
from scipy.linalg import lapack

from nearpoint._layer.curvature import Curvature, Term
from nearpoint._layer.tangent import Tangent
from nearpoint._linalg import EPS, Array, norm, row_dots
from nearpoint._operators.base import Entries
from nearpoint._operators.factor import entries_of, factorise, restricted, weighted_sum
from nearpoint._parts.region import Face

_THREADED_ORDER = 100  # from which OpenBLAS factorises on several threads
_ROUNDING = 4 * EPS  # of rᵀTr, relative to ‖r‖²


def solve_dense(tangent: Tangent, curvature: Curvature, loads: Array) -> Array:
    """By an LU factorisation of each row's I + TK."""
    count, size = loads.shape
    matrices = tangent.apply(curvature.dense(size))
    matrices.reshape(count, -1)[:, :: size + 1] += 1
    right = tangent.apply(loads[:, None])
    if size < _THREADED_ORDER:
        return np.linalg.solve(matrices.mT, right.mT)[..., 0]
    # NumPy's threads would contend with SciPy's, which the forward pass has woken.
    pairs = zip(matrices, right[:, 0], strict=True)
    return np.array([lapack.dgesv(matrix.T, load, overwrite_a=1)[2] for matrix, load in pairs])


def solve_iteratively(
    tangent: Tangent, curvature: Curvature, loads: Array, tol: float, most_steps: int
) -> tuple[Array, Array]:
    """By conjugate gradients, all rows together. Also returns which rows are unfinished.

    The system is (T⁻¹ + K)u = g on the range of T, and T is the preconditioner. Each direction is
    T times a known vector, its source, so T is never inverted.
    """

    def precondition(residuals: Array) -> tuple[Array, Array, Array]:
        # What T sends to zero would otherwise stay in the residual, and its rounding would come
        # to swamp the rest.
        trimmed = tangent.trim(residuals[:, None])
        images = tangent.derivatives.apply(trimmed)
        return trimmed[:, 0], images[:, 0], row_dots(trimmed, images)[:, 0]

    def ratio(above: Array, below: Array) -> Array:
        return np.divide(above, below, out=np.zeros(len(loads)), where=live)[:, None]

    moves = np.zeros(loads.shape)
    residuals, directions, energy = precondition(loads)
    sources, goal = residuals, tol**2 * energy
    live = energy > _ROUNDING * row_dots(residuals, residuals)
    # A load that is all but normal leaves nothing to iterate on.
    moves[~live] = directions[~live]
    for _ in range(most_steps):
        if not live.any():
            break
        images = sources + curvature.apply(directions)
        step = ratio(energy, row_dots(directions, images))
        moves += step * directions
        previous = energy
        residuals, corrections, energy = precondition((residuals - step * images) * live[:, None])
        live &= energy > goal + _ROUNDING * row_dots(residuals, residuals)
        momentum = ratio(energy, previous)
        directions = corrections + momentum * directions
        sources = residuals + momentum * sources
    return moves, live


def solve_factorised(face: Face, basis: Array, terms: list[Term], load: Array) -> Array | None:
    """One row, by factorising I + K on the face in the form that its matrices share.

    `basis` is that row's `Tangent.basis`. None if the factorisation breaks down.
    """
    free = np.arange(load.size) if face.free is None else face.free
    parts = [entries_of(matrix) for _, matrix in terms]
    if face.free is not None:
        parts = [restricted(part, free) for part in parts]
    weights = [weight for weight, _ in terms]
    inverse = factorise(weighted_sum([*parts, Entries(1.0 + face.bend)], [*weights, 1.0]))
    if inverse is None:
        return None
    normals = basis[basis.any(axis=1)][:, free]
    if face.normal is not None and face.normal.any():
        normals = np.vstack([normals, face.normal / norm(face.normal)])
    solved = inverse(np.vstack([load[free], normals]))
    reactions = np.linalg.solve(normals @ solved[1:].T, normals @ solved[0])
    move = np.zeros(load.size)
    move[free] = solved[0] - reactions @ solved[1:]
    return move
