"""A line search on the slope alone, which works where changes in value are lost to rounding."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeVar

from nearpoint._solvers.semismooth.settings import Settings

Found = TypeVar("Found")


def line_search(
    trial: Callable[[float], tuple[Found | None, float]],
    slope: float,
    settings: Settings,
    stopped: Callable[[], bool],
) -> tuple[Found | None, float]:
    """A point at which a convex function's slope has all but vanished, and its step length.

    `trial` gives the point and the slope at a length, or None and infinity outside the domain.
    """
    low, low_slope, best = 0.0, slope, None
    high = high_slope = before = math.inf
    length, enough = 1.0, -settings.slope_left * slope
    for _ in range(settings.trials):
        found, left = trial(length)
        if abs(left) <= enough or stopped():
            return found, length
        secant = math.nan
        if left < 0:
            low, low_slope, best = length, left, found
        else:
            # A piecewise linear slope is steepest on the right, where a secant is then exact.
            if left < high_slope < math.inf:
                secant = length - left * (high - length) / (high_slope - left)
            high, high_slope = length, left if left < math.inf else math.inf
        if high == math.inf:
            length *= 2
            continue
        width = high - low
        if best is not None and width <= settings.slope_left * high / 100:
            break
        slow, before = width > settings.slow_bracket * before, width
        if slow and not left < 0:
            secant = low + width / 3  # as on an exponential, where secants creep
        elif not low < secant < high:
            fraction = low_slope / (low_slope - high_slope)
            secant = low + width * min(max(fraction, 0.3), 0.9)
        length = secant
    return best, low
