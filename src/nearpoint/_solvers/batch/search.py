"""How far each row goes along its Newton step."""

from typing import NamedTuple

import numpy as np

from nearpoint._linalg.dense import EPS, ROUNDING_UNITS, Array, row_dots, row_lengths
from nearpoint._solvers.batch.iterates import Iterates

_TRIALS = 8
_RETREAT = 0.4
_ARMIJO, _ARMIJO_LAGRANGIAN = 0.01, 0.1  # shares of the promised decrease that must be gained


class Arc(NamedTuple):
    """x + t(first − x) + t²(end − first), which stays in the set for t in [0, 1]."""

    first: Array  # after the projected gradient step
    end: Array
    multipliers: Array  # at the end
    changes: Array  # of each linearised constraint, from x to the end
    slopes: Array  # the length of each constraint's gradient


def search(now: Iterates, arc: Arc) -> Array:
    """Move every row along its arc. Says which found a better point.

    A point is better if it lowers the l1 merit function. That would refuse good steps along a
    curved boundary (the Maratos effect), so a row whose error has just halved may lower the
    Lagrangian instead.
    """
    origin, before = now.x, now.multipliers
    largest = np.maximum(np.abs(before), np.abs(arc.multipliers))
    now.penalties = np.maximum(2 * largest, now.penalties / 2)
    gradient, value = now.gradients[:, 0], now.values[:, 0]
    penalty, slope = row_dots(now.penalties, now.violations()), row_dots(gradient, arc.end - origin)
    gradient_norm = row_lengths(gradient) + row_dots(now.penalties, arc.slopes)
    terms = np.abs(value) + gradient_norm * row_lengths(origin) + now.penalties @ now.problem.scales
    value = value + ROUNDING_UNITS * EPS * terms
    merit, merit_gain = value + penalty, _ARMIJO * np.maximum(penalty - slope, 0.0)
    lagrangian = value + row_dots(arc.multipliers, now.excess)
    gain = _ARMIJO_LAGRANGIAN * np.maximum(-slope - row_dots(arc.multipliers, arc.changes), 0.0)

    def better(trial: Iterates, rows: Array, share: float) -> Array:
        found = trial.values[:, 0]
        merits = found + row_dots(trial.penalties, trial.violations())
        lagrangians = found + row_dots(arc.multipliers[rows], trial.excess)
        lowered = (trial.waited == 0) & (lagrangians <= lagrangian[rows] - share**2 * gain[rows])
        return trial.finite & (lowered | (merits <= merit[rows] - share**2 * merit_gain[rows]))

    now.multipliers, share = arc.multipliers.copy(), 1.0
    now.move_to(arc.end.copy())
    moved = better(now, np.arange(len(origin)), share)
    for _ in range(_TRIALS):
        if moved.all():
            break
        rows, share = np.flatnonzero(~moved), share * _RETREAT
        x, first, trial = origin[rows], arc.first[rows], now.take(rows)
        trial.move_to(x + share * (first - x) + share**2 * (arc.end[rows] - first))
        trial.multipliers = before[rows] + share * (arc.multipliers[rows] - before[rows])
        now.put(rows, trial)
        moved[rows] = better(trial, rows, share)
    return moved
