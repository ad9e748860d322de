"""Solving u = T(g − Ku), the linear system behind every derivative, by factorising."""

import numpy as np
from scipy.linalg import lapack

from nearpoint._kkt.derivative.curvature import Curvature
from nearpoint._kkt.derivative.tangent import Tangent
from nearpoint._kkt.faces import factorise_on_face
from nearpoint._linalg.dense import Array
from nearpoint._linalg.factor import entries_of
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
    entries = [Entries(1.0), *(entries_of(matrix) for _, matrix in terms)]
    factor = factorise_on_face(entries, [1.0, *(weight for weight, _ in terms)], face, 1.0)
    if factor is None:
        return None
    normals = basis[basis.any(axis=1)]
    solved = factor.solve(np.vstack([load, normals]))
    return solved[0] - np.linalg.solve(normals @ solved[1:].T, normals @ solved[0]) @ solved[1:]
