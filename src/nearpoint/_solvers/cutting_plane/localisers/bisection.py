"""Bisection, the paper's Algorithm 6."""

from nearpoint._linalg.dense import Array
from nearpoint._solvers.cutting_plane.localisers.base import Localiser


class Bisection(Localiser):
    """The interval [λ_min, λ_max] of a single multiplier, queried at its midpoint."""

    most_multipliers = 1

    def _cut(self, direction: Array, offset: float) -> None:
        # Of the interval [−1, 1] along the direction, [−1, offset] is left.
        self.center = self.center + self.axes @ direction * ((offset - 1) / 2)
        self.axes = self.axes * ((offset + 1) / 2)
