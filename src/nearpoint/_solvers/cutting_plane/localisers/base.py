"""What the cutting-plane loop asks of a localiser."""

import math

import numpy as np
from scipy.linalg import lapack

from nearpoint._linalg.dense import Array, matmul


class Localiser:
    """A convex set Mₜ that holds the best multipliers, and the point λₜ in it to query next.

    It starts around the box lower ≤ λ ≤ upper. Its shape is kept in a frame, λ = center + axes·u,
    in which it is about as large as the unit ball. Cuts are made in that frame, so neither the
    units of a multiplier nor a set that has become very thin costs any accuracy.
    """

    most_multipliers = math.inf
    shallowness = 0.1  # how far behind the centre a cut may lie, in the frame's units

    def __init__(self, lower: Array, upper: Array) -> None:
        self.center = (lower + upper) / 2
        self.axes = np.diag((upper - lower) / 2)

    def leeway(self, normal: Array) -> float:
        """The largest `slack` with which a cut along `normal` still shrinks the set well."""
        return self.shallowness * math.hypot(*normal @ self.axes)

    def spread(self) -> Array:
        """Roughly how far the set reaches from its centre, along each multiplier."""
        return np.hypot.reduce(np.abs(self.axes), axis=1)

    def cut(self, normal: Array, slack: float = 0.0) -> None:
        """Shrink to a set that holds {λ ∈ Mₜ : normalᵀ(λ − center) ≤ slack}, and recentre.

        The slack lies between 0 and `leeway(normal)`, which must be positive.
        """
        local = normal @ self.axes
        width = math.hypot(*local)  # a change in d, which is a square already
        self._cut(local / width, slack / width)

    def _cut(self, direction: Array, offset: float) -> None:
        """Keep the points with directionᵀu ≤ offset, for a unit direction."""
        raise NotImplementedError


class Polytope(Localiser):
    """A localiser that is a polytope, {center + axes·u : faces·u ≤ 1}."""

    def __init__(self, lower: Array, upper: Array) -> None:
        super().__init__(lower, upper)
        self.faces = np.vstack([np.eye(lower.size), -np.eye(lower.size)])

    def _reframe(self, origin: Array, stretch: Array) -> None:
        """Change to the frame v in which u = origin + stretch·v. The set stays the same."""
        self.center = self.center + self.axes @ origin
        self.axes = matmul(self.axes, stretch)
        self.faces = matmul(self.faces / (1 - self.faces @ origin)[:, None], stretch)


def cholesky_pair(matrix: Array) -> tuple[Array, Array]:
    """The upper triangular T with TᵀT = matrix, and its inverse."""
    factor = lapack.dpotrf(matrix)[0]
    return factor, lapack.dtrtri(factor)[0]
