"""Staying strictly inside bounds, where a function such as entropy has a gradient.

The Newton step is scaled as Coleman and Li (1996) do: an entry that the gradient pushes towards a
bound gets the curvature |gradient|/distance, so it nears that bound quadratically without reaching
it.
"""

from __future__ import annotations

import numpy as np

from nearpoint._linalg.dense import EPS, TINY, Array, norm
from nearpoint._linalg.stored import stored_operator
from nearpoint._model.constraints.box import Boxed, BoxSet
from nearpoint._model.sets.base import SimpleSet
from nearpoint._model.sets.mapped import MappedSet
from nearpoint._solvers.semismooth.settings import DEFAULTS, Settings


def split_off_box(convex_set: SimpleSet | None) -> tuple[BoxSet | None, list[MappedSet]]:
    """The set's bounds on single entries if it has any, and the rest of it."""
    if convex_set is None or isinstance(convex_set, BoxSet):
        return convex_set, []
    if (pieces := convex_set.as_box_and_rows()) is not None and isinstance(pieces[0], BoxSet):
        rows = pieces[1]
        sums = BoxSet(rows.lower, rows.upper, rows.lower.size, rows.label)
        return pieces[0], [MappedSet(sums, stored_operator(rows.matrix))]
    if isinstance(convex_set, Boxed):
        return convex_set.box, [MappedSet(convex_set.inner)]
    return None, []


class Interior:
    """The bounds of a box, for points of about the size of `x`."""

    def __init__(self, box: BoxSet, x: Array, settings: Settings = DEFAULTS) -> None:
        self.lower, self.upper = (np.broadcast_to(b, x.size) for b in (box.lower, box.upper))
        self._settings, self._pinned = settings, self.lower == self.upper
        self._size = np.inf
        self.shrink_to(norm(x) or (box.offset or 1.0) * x.size**0.5)

    def shrink_to(self, length: float) -> None:
        """Take points to be no longer than this from now on."""
        settings, widths = self._settings, self.upper - self.lower
        self._size = min(self._size, length / widths.size**0.5)
        size = np.minimum(self._size, widths)
        self._first, self._least = settings.first_room * size, settings.least_room * size

    def entered(self, x: Array) -> Array:
        """A point near x with room on every side."""
        return x.clip(self.lower + self._first, self.upper - self._first)

    def room(self, x: Array) -> Array:
        """Each entry's distance from its nearer bound."""
        return np.minimum(x - self.lower, self.upper - x)

    def freedom(self, x: Array) -> Array:
        """From 0 for an entry on a bound to 1 for one with ordinary room, or with the most."""
        freedom = np.minimum(self.room(x) / (self._first + TINY), 1.0)
        return freedom / (freedom.max() + TINY)

    def curvature(self, x: Array, gradient: Array) -> Array:
        """The scaling's addition to the Hessian's diagonal."""
        distance = np.where(gradient > 0, x - self.lower, self.upper - x)
        held = self._pinned | (distance <= 2 * (self._least + 2 * EPS * np.abs(x)))
        return (
            np.abs(gradient) / np.where(held, EPS * self._least + TINY**0.5, distance)
            + self._pinned / EPS**2
        )

    def limits(self, x: Array) -> tuple[Array, Array]:
        """How far a step from x may go."""
        kept, least = self._settings.room_kept, self._least + 2 * EPS * np.abs(x)
        below = np.fmin(self.lower + np.maximum(kept * (x - self.lower), least), x)
        above = np.fmax(self.upper - np.maximum(kept * (self.upper - x), least), x)
        return np.where(self.lower > -np.inf, below, -np.inf), np.where(
            self.upper < np.inf, above, np.inf
        )

    def blocked(self, x: Array, step: Array) -> Array:
        """The entries near a bound that a step would take far beyond it."""
        room = np.where(step < 0, x - self.lower, self.upper - x)
        return (room < self._first) & (np.abs(step) > 2 * room + self._least)

    def snapped(self, x: Array, distance: float) -> Array:
        """x, with the entries that are this near a bound on it."""
        x = np.where(x - self.lower <= distance, self.lower, x)
        return np.where(self.upper - x <= distance, self.upper, x)
