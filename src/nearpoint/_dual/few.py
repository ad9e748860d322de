"""Newton's step for a handful of multipliers, on Python's own floats.

At this size a NumPy call costs more than all the arithmetic, and the step is half of the time of
a small solve. Only the common case is taken; `quadratic_program` has the rest.
"""

from math import sqrt

from nearpoint._engine.quadratic_program import OVERSHOOT, RIDGE
from nearpoint._linalg import TINY

FEW = 4
DEEP_INSIDE = 1e-12  # the least (h + r²)/r², which keeps the slope's sign at a centre
_GUESSES = 3


def quick_step(
    matrix: list[list[float]],
    values: list[float],
    multipliers: list[float],
    box: list[tuple[float, float, float]],
) -> tuple[list[float], float] | None:
    """The step and its slope, for each multiplier's (least, most, depth). `matrix` is changed."""
    slopes, free = [], []
    for i, (least, most, depth) in enumerate(box):
        ratio = max(values[i] / depth + 1, DEEP_INSIDE)
        slope = values[i] * ratio / (0.5 + 0.5 * sqrt(ratio))
        slopes.append(slope)
        own = abs(matrix[i][i]) * (1 + RIDGE)
        matrix[i][i] = own + abs(slope) / (OVERSHOOT * (most - least) + TINY) + TINY
        if slope > 0 or multipliers[i] > least:
            free.append(i)
    for _ in range(_GUESSES):
        step = _solved(matrix, slopes, multipliers, free)
        if step is None:
            return None
        wanted, gain = [], 0.0
        for i, (least, most, _) in enumerate(box):
            gain += step[i] * values[i]
            if i not in free:
                if slopes[i] > sum([a * b for a, b in zip(matrix[i], step, strict=True)]):
                    wanted.append(i)
            elif least <= multipliers[i] + step[i] <= most:
                wanted.append(i)
            elif least or not step[i] < 0:
                return None  # on a cap
        if wanted == free:
            return (step, gain) if gain > 0 else None
        free = wanted
    return None


def _solved(
    matrix: list[list[float]], slopes: list[float], multipliers: list[float], free: list[int]
) -> list[float] | None:
    """Elimination on the free entries, with the other multipliers taken to zero."""
    rows, right, step = [row.copy() for row in matrix], slopes.copy(), [-w for w in multipliers]
    later = [i for i in range(len(step)) if i not in free and step[i]]
    for place, i in enumerate(free):
        pivot = rows[i]
        if not pivot[i] > 0:
            return None
        for k in free[place + 1 :]:
            row = rows[k]
            factor = row[i] / pivot[i]
            right[k] -= factor * right[i]
            for j, entry in enumerate(pivot):
                row[j] -= factor * entry
    for i in reversed(free):
        row, rest = rows[i], right[i]
        for j in later:
            rest -= row[j] * step[j]
        step[i] = rest / row[i]
        later.append(i)
    return step
