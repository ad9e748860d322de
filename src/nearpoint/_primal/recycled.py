"""What one solve leaves for the next on the same matrices."""

from __future__ import annotations

import copy
from typing import NamedTuple

from nearpoint._linalg import Array
from nearpoint._primal.preconditioner import Preconditioner


class Recycled(NamedTuple):
    """Any of it may be missing."""

    preconditioner: Preconditioner | None = None
    directions: Array | None = None
    stiff: bool = False  # whether a factorisation paid that has not been kept
    products: int = 0  # the most that conjugate gradients took for one Newton system

    def within(self, size: int, most_bytes: int) -> Recycled:
        """A copy without the parts that are larger than that, for points of this size."""
        kept, directions = self.preconditioner, self.directions
        factorised = kept is not None and kept.solve is not None
        small = factorised and 8 * size**2 <= most_bytes
        return Recycled(
            copy.copy(kept) if small else None,
            directions if directions is not None and directions.nbytes <= most_bytes else None,
            self.stiff or (factorised and not small),
            self.products,
        )
