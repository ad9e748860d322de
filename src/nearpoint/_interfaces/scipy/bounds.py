"""SciPy's `bounds`, outside which no function of the user's is ever called."""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from nearpoint._errors import input_error
from nearpoint._linalg.dense import EPS, Array
from nearpoint._model.inputs.arrays import real_array

_ROUNDING = 16 * EPS  # by which a point may miss a bound, relative to the bound
_REACH = 0.45  # of the width: probes stay off the bounds, where a function may be infinite
_MARGIN = 1.1


class Bounds(NamedTuple):
    """lower ≤ x ≤ upper."""

    lower: Array
    upper: Array

    @property
    def finite(self) -> bool:
        """Whether anything is bounded."""
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    @property
    def movable(self) -> Array:
        """Whether each entry can take more than one value."""
        return self.lower < self.upper

    def clipped(self, x: Array) -> Array:
        """The nearest point within the bounds."""
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def admitted(self, x: Array) -> Array | None:
        """A copy of x that is within the bounds exactly, or None if x is outside them."""
        inside = self.clipped(x)
        return inside if (np.abs(inside - x) <= _ROUNDING * np.abs(inside)).all() else None

    def room(self, x: Array, lengths: Array) -> tuple[Array, Array]:
        """A centre near x, and how far each entry can move both ways, at most by `lengths`."""
        reach = np.minimum(lengths, _REACH * (self.upper - self.lower))
        return np.clip(x, self.lower + _MARGIN * reach, self.upper - _MARGIN * reach), reach


def read_bounds(bounds: Any, size: int) -> Bounds:
    """From `Bounds`, or pairs in which None means no bound."""
    if bounds is None:
        lower, upper = -np.inf, np.inf
    elif isinstance(bounds, optimize.Bounds):
        lower, upper = bounds.lb, bounds.ub
    else:
        try:
            pairs = [(_end(low, -np.inf), _end(high, np.inf)) for low, high in bounds]
        except (TypeError, ValueError) as error:
            raise input_error(
                "value", "bounds", "must be a Bounds, or a (min, max) pair of numbers per entry."
            ) from error
        lower, upper = np.array(pairs).T if pairs else (-np.inf, np.inf)
    return Bounds(*checked_limits(lower, upper, size, "bounds"))


def _end(value: Any, absent: float) -> float:
    return absent if value is None else float(real_array(value, "bounds").item())


def checked_limits(lower: Any, upper: Any, count: int, what: str) -> tuple[Array, Array]:
    """Lower and upper limits, each with `count` entries."""
    ends = [real_array(end, what).astype(float).ravel() for end in (lower, upper)]
    for end in ends:
        if end.size not in (1, count):
            raise input_error(
                "shape", what, f"has {end.size} limits on one side, but needs 1 or {count}."
            )
    lower, upper = (np.broadcast_to(end, count) for end in ends)
    if not (ordered := lower <= upper).all():
        k = int(ordered.argmin())
        raise input_error(
            "value",
            what,
            f": entry {k} has the lower limit {lower[k]:g} and the upper limit "
            f"{upper[k]:g}. They must be numbers, in that order.",
        )
    return lower, upper
