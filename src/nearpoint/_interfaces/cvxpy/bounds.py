"""The bounds on single entries, merged into one box, and the dual value of each."""

from collections.abc import Callable
from typing import Any

import numpy as np

import nearpoint as npt
from nearpoint._interfaces.cvxpy.affine import uniform
from nearpoint._interfaces.cvxpy.linear import Selection
from nearpoint._linalg.dense import Array

_TOUCHING = 1e-9  # the distance from a bound, relative to the largest entry, that counts as none


class Bounds:
    """lower ≤ x ≤ upper, and Σx = total if that is not None."""

    def __init__(self, size: int) -> None:
        self.lower, self.upper = np.full(size, -np.inf), np.full(size, np.inf)
        self.total: float | None = None
        # For each entry, the number of the row that gives its tightest bound.
        self._below, self._above = np.full(size, -1), np.full(size, -1)
        self._count = 0

    def add(self, rows: Selection, lower: Array, upper: Array) -> Callable[[Array], Array]:
        """Add lower ≤ rows ≤ upper. Returns the function from the box's normal to their duals."""
        columns, coefficients = rows.columns, rows.coefficients
        numbers = np.arange(self._count, self._count + columns.size)
        self._count += columns.size
        ends = lower / coefficients, upper / coefficients
        low, high = np.minimum(*ends), np.maximum(*ends)
        np.maximum.at(self.lower, columns, low)
        np.minimum.at(self.upper, columns, high)
        for owners, merged, own in (self._below, self.lower, low), (self._above, self.upper, high):
            tightest = (own == merged[columns]) & np.isfinite(own)
            owners[columns[tightest]] = numbers[tightest]

        def multipliers(normal: Array) -> Array:
            push = normal[columns]
            owners = np.where(push > 0, self._above[columns], self._below[columns])
            return np.where(owners == numbers, push / coefficients, 0.0)

        return multipliers

    def crossed(self) -> bool:
        """Whether lower > upper in some entry, beyond the rounding in dividing by a coefficient."""
        over = self.lower > self.upper
        lower, upper = self.lower[over], self.upper[over]
        return bool(over.any() and (lower - upper > 4 * np.spacing(np.abs(upper))).any())

    def constraints(self, shape: tuple[int, ...], budget: str) -> list[Any]:
        """A `Simplex` by the name `budget` if there is a total, and a `Box` if that says more."""
        lower, upper = np.minimum(self.lower, self.upper), self.upper
        made: list[Any] = []
        if self.total is None:
            needless = np.isinf(lower).all() and np.isinf(upper).all()
        else:
            made.append(npt.Simplex(self.total, name=f"{budget} and bounds"))
            needless = not lower.any() and upper.min() >= self.total
        if needless:
            return made
        ends = (float(end[0]) if uniform(end) else end.reshape(shape) for end in (lower, upper))
        return [*made, npt.Box(*ends, name="bounds")]

    def touched(self, x: Array) -> tuple[Array, Array]:
        """Whether each entry is at its lower bound, and at its upper one."""
        margin = _TOUCHING * np.abs(x).max()
        return x - self.lower <= margin, self.upper - x <= margin

    def total_multiplier(self, x: Array, normal: Array) -> float:
        """The ν for which normal − ν is normal to the box alone. It is zero without a total."""
        if self.total is None:
            return 0.0
        low, high = self.touched(x)
        if (free := ~(low | high)).any():
            return float(normal[free].mean())
        # At a vertex any ν will do that lies between the entries at the two bounds.
        ends = normal[~high].max(initial=-np.inf), normal[~low].min(initial=np.inf)
        return float(next((end for end in ends if np.isfinite(end)), 0.0))
