"""What one solve leaves for the next."""

from __future__ import annotations

import copy
import weakref
from typing import Any, NamedTuple

from nearpoint._linalg.dense import Array
from nearpoint._model.problem import Point
from nearpoint._solvers.preconditioner import Preconditioner

_MEASUREMENT_LIFETIME = 10  # solves in a row that rely on one measurement of the conditioning


class WarmStart(NamedTuple):
    """Any of it may be missing, and none of it is trusted: it only saves work."""

    x: Array | None = None
    multipliers: Array | None = None
    constraints: tuple[weakref.ref[Any], ...] = ()  # that the rest belongs to
    spectrum: tuple[Array, Array] | None = None  # of a lone quadratic constraint's matrix
    preconditioner: Preconditioner | None = None
    directions: Array | None = None  # dx/dλ, with their products, for the subspace method
    factorise: bool = False  # whether a factorisation paid that was too large to keep
    cg_iterations: int = 0  # the most that one Newton system took
    age: int = 0  # solves since those two were measured

    def conditioning(self, point: Point) -> WarmStart:
        """Only the measurements, if they are recent and `point` is an earlier answer."""
        measured = self.factorise or self.cg_iterations
        if point.is_projected_start or self.age >= _MEASUREMENT_LIFETIME or not measured:
            return WarmStart()
        return WarmStart(
            factorise=self.factorise, cg_iterations=self.cg_iterations, age=self.age + 1
        )

    def within(self, size: int, most_bytes: int) -> WarmStart:
        """A copy without the parts that are larger than that, for points of this size."""
        kept, directions = self.preconditioner, self.directions
        factorised = kept is not None and kept.solve is not None
        small = factorised and 8 * size**2 <= most_bytes
        if directions is not None and directions.nbytes > most_bytes:
            directions = None
        return self._replace(
            preconditioner=copy.copy(kept) if small else None,
            directions=directions,
            factorise=factorised and not small,
        )
