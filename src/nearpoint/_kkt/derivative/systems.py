"""Solving u = T(g − Ku), the linear system behind every derivative, by factorising."""

import numpy as np
from scipy.linalg import lapack

from nearpoint._kkt.derivative.curvature import Curvature
from nearpoint._kkt.derivative.tangent import Tangent
from nearpoint._linalg.dense import Array, norm
from nearpoint._linalg.factor import entries_of, factorise, restricted, weighted_sum
from nearpoint._linalg.operators import Entries
from nearpoint._model.functions.hessians import Term
from nearpoint._model.sets.base import Face

_THREADED_ORDER = 100  # from which OpenBLAS factorises on several threads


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


def solve_factorised(face: Face, basis: Array, terms: list[Term], load: Array) -> Array | None:
    """One row, by factorising I + K on the face in the form that its matrices share.

    `basis` is that row's `Tangent.basis`. None if the factorisation breaks down.
    """
    free = np.arange(load.size) if face.free is None else face.free
    parts = [entries_of(matrix) for _, matrix in terms]
    if face.free is not None:
        parts = [restricted(part, free) for part in parts]
    weights = [weight for weight, _ in terms]
    inverse = factorise(weighted_sum([*parts, Entries(1.0 + face.set_curvature)], [*weights, 1.0]))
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
