"""The ellipsoid method of Shor, and of Yudin and Nemirovski."""

import math

import numpy as np

from nearpoint._linalg.dense import Array
from nearpoint._solvers.cutting_plane.localisers.base import Localiser


class Ellipsoid(Localiser):
    """The ellipsoid {center + axes·u : ‖u‖ ≤ 1}, queried at its centre.

    Each cut gives the smallest ellipsoid around what is left. With the cut α behind the centre,
    the volume falls by at least the factor exp(−(1 − mα)² / (2(m + 1))). Updating the factor
    `axes`, and never axes·axesᵀ, keeps the shape positive definite under rounding.
    """

    def __init__(self, lower: Array, upper: Array) -> None:
        super().__init__(lower, upper)
        self.axes *= math.sqrt(lower.size)  # to pass through the box's corners
        self.shallowness /= lower.size  # a cut 1/m behind the centre gains nothing

    def _cut(self, direction: Array, offset: float) -> None:
        m = direction.size
        along = m * (1 + offset) / (m + 1)
        across = m * math.sqrt((1 - offset**2) / (m**2 - 1)) if m > 1 else 0.0
        axis = self.axes @ direction
        self.center = self.center - axis * ((1 - m * offset) / (m + 1))
        self.axes = across * self.axes + np.outer((along - across) * axis, direction)
