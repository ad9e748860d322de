"""Detecting that an iteration has stopped making progress."""

from __future__ import annotations

import math


class StallDetector:
    """Says when an error has gone too many steps without halving.

    It waits `steps` steps, or `growth` times as many as the progress so far has taken.
    """

    def __init__(self, steps: int, growth: float = 0.0) -> None:
        self._steps, self._growth = steps, growth
        self._count = self._last = 0
        self._least = math.inf

    def reset(self) -> None:
        """Forget the least error, because the problem being solved has changed."""
        self._least, self._last = math.inf, self._count

    @property
    def waiting(self) -> bool:
        """Whether the last step failed to halve the error."""
        return self._count > self._last

    def stalled(self, error: float) -> bool:
        """Take the error of one more step."""
        self._count += 1
        if error < self._least / 2:
            self._least, self._last = error, self._count
        return self._count - self._last > max(self._steps, self._growth * self._last)
