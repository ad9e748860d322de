"""The box D of multipliers, and its separation oracle."""

from __future__ import annotations

import numpy as np

from nearpoint._linalg.dense import Array

_INSET = 0.01  # of the radius
_OUTER_PART = 0.6  # of the radius: a localiser that lies beyond this is taken to be at the face


class Box:
    """The multipliers within `radius` of `origin` that are not negative, unless they are `free`.

    With the origin at zero this is the paper's D = [0, R]ᵐ, with an R for each constraint, and
    with [−R, R] for an equality.
    """

    def __init__(self, radius: Array, free: Array, origin: Array | float = 0.0) -> None:
        self.radius, self.free, self.origin = radius, free, origin
        self.lower = np.where(free, origin - radius, np.maximum(origin - radius, 0.0))
        self.upper = origin + radius

    def separate(self, multipliers: Array) -> Array | None:
        """The oracle Oₛ of Algorithm 4: the normal of a cut that keeps the box; None inside it."""
        above, below = multipliers > self.upper, multipliers < self.lower
        if not (above.any() or below.any()):
            return None
        return (above.astype(float) - below) / self.radius

    def near_corner(self, direction: Array) -> Array:
        """A point close to the corner that lies farthest along a direction, but off λᵢ = 0."""
        return np.where(direction > 0, self.upper, self.lower + _INSET * self.radius)

    def confines(self, center: Array, spread: Array) -> bool:
        """Whether a localiser has closed in on a face that exists only because R is finite."""
        return bool((np.abs(center - self.origin) - spread > _OUTER_PART * self.radius).any())

    def grown(self, center: Array, factor: float) -> Box:
        """A box that reaches `factor` times as far as `center`, and is nowhere smaller."""
        reach = np.minimum(np.abs(center - self.origin), self.radius)
        return Box(np.maximum(self.radius, factor * reach), self.free, self.origin)
