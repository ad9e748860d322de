"""A budget Σx = total on entries that cannot be negative, handed over as a `Simplex`.

Solvers then never leave the simplex, where a row would hold only in the end. On the way they could
meet the kink that a volatility has at the origin.
"""

from typing import Any, NamedTuple

import numpy as np

import nearpoint as npt
from nearpoint._interfaces.scipy.bounds import Bounds
from nearpoint._linalg.dense import EPS, Array

_ROUNDING = 64 * EPS  # by which the coefficients of a budget may differ, as differences leave them


class Budget(NamedTuple):
    """The constraint at `place`, which is coefficient·Σx = coefficient·total."""

    place: int
    coefficient: float
    total: float

    @classmethod
    def among(cls, parts: list[Any], bounds: Bounds) -> "Budget | None":
        """The first, if the gradients of all the other constraints are known."""
        if bounds.lower.min() < 0 or not all(type(p) in (npt.Linear, npt.Smooth) for p in parts):
            return None
        matrices = [part._arguments.get("A") for part in parts]
        if any(
            callable(part._arguments.get("fun")) and part._arguments["grad"] is True
            for part in parts
        ):
            return None
        if not all(A is None or (type(A) is np.ndarray and A.ndim == 2) for A in matrices):
            return None
        for index, (part, A) in enumerate(zip(parts, matrices, strict=True)):
            if A is None or A.shape != (1, bounds.lower.size):
                continue
            lower, upper = (float(np.ravel(part._arguments[end])[0]) for end in ("lower", "upper"))
            coefficient = float(A.mean())
            if (
                lower == upper
                and upper * coefficient > 0
                and np.ptp(A) <= _ROUNDING * abs(coefficient)
            ):
                return cls(index, coefficient, upper / coefficient)
        return None

    def replaced(self, parts: list[Any]) -> list[Any]:
        """The constraints with a `Simplex` in this one's place."""
        simplex = npt.Simplex(self.total, name=parts[self.place].name)
        return [simplex if k == self.place else part for k, part in enumerate(parts)]

    def multiplier(
        self, parts: list[Any], result: npt.Result, gradient: Array, bounds: Bounds
    ) -> Array:
        """That of the row, from stationarity in the entries that are at no bound."""
        x = result.x
        for k, (part, weight) in enumerate(zip(parts, result.multipliers, strict=False)):
            if k != self.place and np.any(weight):
                given = part._arguments
                gradient = gradient + (
                    weight @ given["A"] if "A" in given else weight * given["grad"](x)
                )
        low, high = x <= bounds.lower, x >= bounds.upper
        if (free := ~(low | high)).any():
            level = np.average(gradient[free], weights=x[free])
        else:  # at a vertex, any level will do that lies between the entries at the two bounds
            level = gradient[~low].max() if (~low).any() else gradient.min()
        return np.array([-level / self.coefficient])
