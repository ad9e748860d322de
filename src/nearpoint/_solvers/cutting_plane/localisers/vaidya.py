"""Vaidya's volumetric method."""

import numpy as np
from scipy.linalg import lapack

from nearpoint._linalg.dense import Array, dot, matmul, row_dots
from nearpoint._solvers.cutting_plane.localisers.base import Polytope, cholesky_pair

# The constants of Vaidya's proof shrink the set far too slowly to use. This one and the
# `shallowness` of 0.1, at which every cut is placed, work in practice.
_LEAST_LEVERAGE = 0.04  # a face with less is dropped, which leaves at most m / 0.04 faces
_CENTRED = 1e-2  # the squared Newton decrement at which the centre is close enough
_MOST_NEWTON_STEPS = 30  # a cut takes about four
_TO_BOUNDARY = 0.5  # the share of its distance to any face that one Newton step may cover


class Vaidya(Polytope):
    """A polytope of O(m) faces, queried at its volumetric centre.

    That is the minimiser of V = ½ log det H, where H is the Hessian of the polytope's logarithmic
    barrier. The frame is the one in which H = I, so `faces` has orthonormal columns, and the
    leverage σⱼ of a face is its squared length.
    """

    def __init__(self, lower: Array, upper: Array) -> None:
        super().__init__(lower, upper)
        self._move(np.zeros(lower.size))

    def _cut(self, direction: Array, offset: float) -> None:
        self.faces = np.vstack([self.faces, direction / self.shallowness])
        self._recentre()
        while True:
            leverages = row_dots(self.faces, self.faces)
            weakest = leverages.argmin()
            if leverages[weakest] >= _LEAST_LEVERAGE:
                return
            self.faces = np.delete(self.faces, weakest, axis=0)
            self._recentre()

    def _recentre(self) -> None:
        """Damped Newton steps on V."""
        self._move(np.zeros(self.center.size))
        for _ in range(_MOST_NEWTON_STEPS):
            # With P = faces·facesᵀ: ∇V = facesᵀσ and ∇²V = facesᵀ(3 diag σ − 2 P∘P) faces.
            faces = self.faces
            projector = matmul(faces, faces.T)
            leverages = projector.diagonal()
            gradient = leverages @ faces
            weighted = 3 * leverages[:, None] * faces - 2 * matmul(projector**2, faces)
            step = -lapack.dposv(matmul(faces.T, weighted), gradient)[1]
            if -dot(gradient, step) <= _CENTRED:
                return
            self._move(step * (_TO_BOUNDARY / max((faces @ step).max(), _TO_BOUNDARY)))

    def _move(self, step: Array) -> None:
        """Move the centre, and change to the frame in which H = I there."""
        scaled = self.faces / (1 - self.faces @ step)[:, None]
        self._reframe(step, cholesky_pair(matmul(scaled.T, scaled))[1])
