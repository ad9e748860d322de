"""Newton's step for a handful of multipliers, on Python's own floats.

At this size a NumPy call costs more than all the arithmetic, and the step is half of the time of
a small solve. Only the common case is taken; `box_qp` has the rest.
"""

from math import sqrt
from operator import mul

from nearpoint._linalg.box_qp import OVERSHOOT, RIDGE
from nearpoint._linalg.dense import TINY

FEW = 4
DEEP_INSIDE = 1e-12  # the least (h + r²)/r², which keeps the slope's sign at a centre


def quick_step(
    matrix: list[list[float]],
    values: list[float],
    multipliers: list[float],
    box: list[tuple[float, float, float]],
) -> tuple[list[float], float] | None:
    """The step and its slope, given each multiplier's bounds and r². `matrix` is changed."""
    slopes, free, step = [], [], [0.0] * len(box)
    for i, (lower, upper, squared_radius) in enumerate(box):
        ratio = values[i] / squared_radius + 1
        if ratio < DEEP_INSIDE:
            ratio = DEEP_INSIDE
        slope = values[i] * ratio / (0.5 + 0.5 * sqrt(ratio))
        slopes.append(slope)
        own = abs(matrix[i][i]) * (1 + RIDGE)
        matrix[i][i] = own + abs(slope) / (OVERSHOOT * (upper - lower) + TINY) + TINY
        if (slope > 0 or multipliers[i] > lower) and (slope < 0 or multipliers[i] < upper):
            free.append(i)
    for _ in range(2 * len(box)):
        if not _solve(matrix, slopes, step, free):
            return None
        first, step_length = None, 1.0
        for i in free:
            bound = box[i][step[i] > 0] - multipliers[i]
            if abs(bound) < step_length * abs(step[i]):
                first, step_length, held = i, bound / step[i], bound
        if first is not None:
            free.remove(first)
            step[first] = held
            continue
        for i, (lower, upper, _) in enumerate(box if len(free) < len(box) else ()):
            if i not in free:
                rest = slopes[i] - sum(map(mul, matrix[i], step))
                if step[i] != (upper if rest > 0 else lower) - multipliers[i] and rest:
                    free.append(i)
                    break
        else:
            gain = sum(map(mul, values, step))
            return (step, gain) if gain > 0 else None
    return None


def _solve(
    matrix: list[list[float]], slopes: list[float], step: list[float], free: list[int]
) -> bool:
    """Set the free entries of `step` by elimination. False if that breaks down."""
    for i in free:
        step[i] = 0.0
    rows = [[*matrix[i], slopes[i]] for i in free]
    for place, i in enumerate(free):
        pivot = rows[place]
        if not pivot[i] > 0:
            return False
        for later in range(place + 1, len(rows)):
            factor = rows[later][i] / pivot[i]
            rows[later] = [a - factor * b for a, b in zip(rows[later], pivot, strict=False)]
    for i in reversed(free):
        row = rows.pop()
        step[i] = (row[-1] - sum(map(mul, row, step))) / row[i]
    return True
