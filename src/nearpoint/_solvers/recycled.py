"""What one solve leaves for the next on the same matrices."""

from __future__ import annotations

import copy
from typing import NamedTuple

from nearpoint._linalg.dense import Array
from nearpoint._model.problem import Point
from nearpoint._solvers.preconditioner import Preconditioner

_TRUSTED = 10  # solves in a row that go by the same measurement of stiffness


class Recycled(NamedTuple):
    """Any of it may be missing."""

    preconditioner: Preconditioner | None = None
    directions: Array | None = None
    stiff: bool = False  # whether a factorisation paid that has not been kept
    products: int = 0  # the most that conjugate gradients took for one Newton system
    age: int = 0  # solves since those two were measured

    def stiffness(self, point: Point) -> Recycled:
        """What was measured of the stiffness, if it is recent and `point` is an earlier answer."""
        if point.is_projected_start or self.age >= _TRUSTED or not (self.stiff or self.products):
            return Recycled()
        return Recycled(stiff=self.stiff, products=self.products, age=self.age + 1)

    def within(self, size: int, most_bytes: int) -> Recycled:
        """A copy without the parts that are larger than that, for points of this size."""
        kept, directions = self.preconditioner, self.directions
        factorised = kept is not None and kept.solve is not None
        small = factorised and 8 * size**2 <= most_bytes
        return Recycled(
            copy.copy(kept) if small else None,
            directions if directions is not None and directions.nbytes <= most_bytes else None,
            factorised and not small,
            self.products,
            self.age,
        )
