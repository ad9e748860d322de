"""Semismooth Newton on the dual, for one set with any number of rows or bounds.

With the rows as lower ≤ Mx ≤ upper, the Lagrangian's minimiser is x(z) = P(y − Mᵀz/2), and the
dual's Hessian is −MDMᵀ/2 for the derivative D of P. Each step takes one projection, and conjugate
gradients on the active rows. For the nearest correlation matrix this is the method of Qi and Sun
(2006).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nearpoint._linalg.cg import conjugate_gradients
from nearpoint._linalg.dense import EPS, ROUNDING_UNITS, TINY, Array, dot, norm
from nearpoint._model.constraints.box import BoxSet
from nearpoint._model.problem import SIZE_MARGIN, Problem
from nearpoint._model.sets.mapped import MappedSet
from nearpoint._solvers.monitor import Monitor, Outcome
from nearpoint._solvers.semismooth.settings import DEFAULTS, Settings
from nearpoint._solvers.semismooth.stack import Stack
from nearpoint._solvers.stall import StallDetector
from nearpoint._solvers.start import Start


def suits(problem: Problem) -> bool:
    """Whether it applies, and the alternative would have no matrix to factorise."""
    if problem.functions or not problem.objective.euclidean:
        return False
    others = [each for each in problem.sets if not each.separable]
    if len(others) > 1 or not all(each.inner.separable for each in problem.mapped):
        return False
    implicit = any(
        each.matrix is not None and each.matrix.stored() is None for each in problem.mapped
    )
    return implicit or (bool(others) and not others[0].polyhedral and not problem.direct)


class _Value(NamedTuple):
    duals: Array  # z, for rows of unit norm
    shifted: Array
    x: Array
    value: float
    slopes: Array  # the dual's supergradient of least norm


class _Dual:
    """The dual function. It keeps the set that is not a box, or else the inner one."""

    def __init__(self, stack: Stack) -> None:
        self._sets, self._y = stack.sets, stack.problem.objective.start
        own = [each for each in stack.sets if each.matrix is None]
        self._kept = min(own, key=lambda each: each.inner.separable, default=None)
        # Each other set, with the entries that it bounds and the norms of their rows.
        self._rows: list[tuple[MappedSet, Array, Array]] = []
        lower, upper = [], []
        for each in stack.sets:
            if each is not self._kept and isinstance(box := each.inner, BoxSet):
                shift = 0.0 if each.offset is None else each.offset
                below, above, norms = (
                    np.broadcast_to(b, box.size)
                    for b in (box.lower - shift, box.upper - shift, each.scale)
                )
                used = np.flatnonzero((below > -np.inf) | (above < np.inf))
                self._rows.append((each, used, norms[used]))
                lower.append(below[used] / norms[used])
                upper.append(above[used] / norms[used])
        self.lower, self.upper = np.concatenate(lower), np.concatenate(upper)
        self._ends = np.cumsum([used.size for _, used, _ in self._rows])[:-1]

    def apply(self, x: Array) -> Array:
        return np.concatenate([each.apply(x)[used] / norms for each, used, norms in self._rows])

    def _spread(self, duals: Array) -> dict[MappedSet, Array]:
        spread = {}
        for (each, used, norms), own in zip(self._rows, np.split(duals, self._ends), strict=True):
            spread[each] = np.zeros(self._y.size if each.matrix is None else each.matrix.shape[0])
            spread[each][used] = own / norms
        return spread

    def adjoint(self, duals: Array) -> Array:
        first, *others = (each.adjoint(dual) for each, dual in self._spread(duals).items())
        return sum(others, first)

    def evaluate(self, duals: Array) -> _Value:
        shifted = self._y - self.adjoint(duals) / 2
        x = shifted if self._kept is None else self._kept.inner.project(shifted)
        levels, moved = self.apply(x), x - self._y
        held = np.where(
            duals > 0,
            self.upper,
            np.where(duals < 0, self.lower, levels.clip(self.lower, self.upper)),
        )
        return _Value(
            duals, shifted, x, dot(moved, moved) + dot(duals, levels - held), levels - held
        )

    def direction(
        self, at: _Value, error: float, aim: float, monitor: Monitor, settings: Settings
    ) -> Array:
        """The regularised Newton step on the rows that have a multiplier or are violated."""
        active = (at.duals != 0) | (at.slopes != 0) | (self.lower == self.upper)
        slope = None if self._kept is None else self._kept.inner.derivative(at.shifted, at.x)
        ridge = min(error, 1.0) * settings.cg_accuracy / 10

        def product(rows: Array) -> Array:
            moved = self.adjoint(rows[0])
            image = self.apply(moved if slope is None else slope.apply(moved))
            return (active * image / 2 + ridge * rows[0])[None]

        accuracy = min(settings.cg_accuracy, max(error, aim / (10 * error + TINY)))
        return conjugate_gradients(
            product,
            lambda rows: (rows, rows),
            at.slopes[None],
            accuracy,
            lambda count, _: count < settings.dual_cg_iterations and monitor.spend(),
        )[0][0]

    def all_duals(self, at: _Value) -> list[Array]:
        spread = self._spread(at.duals)
        return [spread[each] if each in spread else 2 * (at.shifted - at.x) for each in self._sets]


def solve(
    problem: Problem, start: Start, monitor: Monitor, settings: Settings = DEFAULTS
) -> Outcome:
    """Maximise the dual. A multiplier that would change sign stops at zero."""
    stack = Stack(problem)
    dual, stall = _Dual(stack), StallDetector(settings.dual_stall)
    at, equal = dual.evaluate(np.zeros(dual.lower.size)), dual.lower == dual.upper
    cones = any(each.homogeneous for each in problem.sets[1:])
    aim = settings.rounding * EPS if cones else monitor.tol / 10
    size = SIZE_MARGIN * start.point.set_size()
    for _ in range(settings.dual_iterations):
        length = norm(at.x - problem.objective.start)
        unit = min(max(length, norm(at.slopes)), size) + TINY
        error = norm(at.slopes) / unit
        if error <= aim or (stall.waiting and error <= settings.tested_from * monitor.tol):
            duals, balance = dual.all_duals(at), 2 * max(length / unit, 1.0)
            found = stack.candidate(
                monitor,
                problem.project(at.x)
                if problem.inner_set and problem.inner_set.separable
                else at.x,
                np.zeros(0),
                duals,
                balance,
            )
            if found is not None:
                monitor.check(*found, stalled=stall.waiting)
        else:
            monitor.record((0.0, min(error, 1.0), 0.0), lambda at=at: at.x)  # type: ignore[misc]
        if monitor.stopped or stall.stalled(error):
            break

        # Backtracking line search.
        direction, step = dual.direction(at, error, aim, monitor, settings), 1.0
        signs = np.sign(np.where(at.duals != 0, at.duals, at.slopes))
        noise = (
            ROUNDING_UNITS * EPS * (at.value + norm(at.duals) * norm(at.x) + length * norm(at.x))
        )
        for _ in range(settings.trials):
            if not monitor.spend():
                return monitor.outcome()
            moved = at.duals + step * direction
            trial = dual.evaluate(np.where(equal | (moved * signs > 0), moved, 0.0))
            gain = dot(at.slopes, trial.duals - at.duals)
            if trial.value >= at.value + settings.armijo * max(gain, 0.0) - noise:
                break
            step /= 2
        at = trial
    return monitor.outcome()
