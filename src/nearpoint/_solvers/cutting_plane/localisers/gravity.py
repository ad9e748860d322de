"""The centre-of-gravity method of Levin and Newman, by sampling."""

import math

import numpy as np

from nearpoint._linalg.dense import Array, matmul, row_dots
from nearpoint._solvers.cutting_plane.localisers.base import Polytope, cholesky_pair

_SAMPLES_PER_MULTIPLIER = 40  # puts the mean about 1/√40 deviations from the true centre
_LEAST_SAMPLES = 160  # fewer cost no less, since NumPy's overhead dominates
_SWEEPS = 2  # of hit-and-run over every axis, to part the copies that resampling makes
_SEED = 0


class Gravity(Polytope):
    """The box less everything cut off, queried at its centre of gravity.

    A cut through that point leaves at most 1 − 1/e of the volume (Grünbaum). The centre is the
    mean of a seeded cloud of uniform samples, which hit-and-run keeps uniform from cut to cut.
    The frame is the one in which the cloud has the covariance I.
    """

    most_multipliers = 12  # a cut costs about m⁴, and Vaidya's method needs no more of them

    def __init__(self, lower: Array, upper: Array) -> None:
        super().__init__(lower, upper)
        m = lower.size
        self._random = np.random.default_rng(_SEED)
        half = self._random.uniform(
            -1, 1, (max(_SAMPLES_PER_MULTIPLIER * m, _LEAST_SAMPLES) // 2, m)
        )
        self._samples = np.vstack([half, -half])  # so that the first query is the box's centre
        self._recentre()

    def spread(self) -> Array:
        return math.sqrt(3) * super().spread()  # the half-width of a uniform distribution

    def _cut(self, direction: Array, offset: float) -> None:
        kept = self._samples[self._samples @ direction < offset]
        self._samples = np.resize(kept, self._samples.shape)
        # The old centre may lie on the new face, so move inside before scaling that face to 1.
        inside = kept.mean(axis=0)
        self._reframe(inside, np.eye(inside.size))
        self._samples -= inside
        self.faces = np.vstack([self.faces, direction / (offset - inside @ direction)])
        self._mix()
        self._recentre()
        # A convex body lies within √(m(m + 2)) deviations of its centre (Kannan, Lovász and
        # Simonovits), so a face that is farther away touches nothing.
        m = inside.size
        self.faces = self.faces[row_dots(self.faces, self.faces) * (m + 1) ** 2 > 1]

    def _mix(self) -> None:
        """Hit-and-run: move each sample to a uniform point on its chord, along each of m axes."""
        count, m = self._samples.shape
        for _ in range(_SWEEPS):
            directions = np.linalg.qr(self._random.standard_normal((m, m)))[0]
            room = 1 - matmul(self.faces, self._samples.T)
            moves = self._random.random((m, count))
            for rates, move in zip(matmul(directions, self.faces.T), moves, strict=True):
                closeness = rates[:, None] / room
                back, ahead = 1 / closeness.min(axis=0), 1 / closeness.max(axis=0)
                move[:] = back + move * (ahead - back)
                room -= rates[:, None] * move
            self._samples += matmul(moves.T, directions)

    def _recentre(self) -> None:
        mean = self._samples.mean(axis=0)
        offsets = self._samples - mean
        factor, inverse = cholesky_pair(matmul(offsets.T, offsets) / len(offsets))
        self._reframe(mean, factor.T)
        self._samples = matmul(offsets, inverse)
