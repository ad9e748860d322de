"""Sequential quadratic programming with a limited-memory secant model, for smooth constraints.

Gradient differences are stored for each constraint apart, so the model of the Lagrangian's Hessian
is rebuilt for the current multipliers at every step and never forgets what it has learnt.
"""

from __future__ import annotations

from collections import deque

import numpy as np
from scipy.linalg import blas

from nearpoint._linalg.box_qp import solve_box_qp
from nearpoint._linalg.dense import TINY, Array, dot
from nearpoint._model.problem import Point, Problem
from nearpoint._solvers.dual_newton.bounds import MultiplierBounds
from nearpoint._solvers.monitor import Monitor
from nearpoint._solvers.progress import StallDetector, spare_vectors, worth_reading

_MOST_PAIRS, _ENOUGH_PAIRS, _FEWEST_PAIRS = 40, 5, 3
_READS = 8  # what a step costs, in reads of the pairs
_REMODEL = 0.3  # relative change in λ at which the step is computed again with the new model
_ARMIJO = 1e-4
_REMEMBERED = 5  # merits, the worst of which a step must beat
_LOCAL = 1e-3  # the error below which the Lagrangian alone may judge a step
_TRIALS = 40
_WAIT, _STRETCH = 200, 1.0  # the patience with an error that does not halve


class _Pairs:
    """Steps s, and the change in each term's gradient along them."""

    def __init__(self, problem: Problem) -> None:
        terms = 1 + problem.curved
        room = min(max(spare_vectors(problem) // (terms + 2), _FEWEST_PAIRS), _MOST_PAIRS)
        room = worth_reading(problem, room, _ENOUGH_PAIRS, _READS * (terms + 1))
        self._objective = problem.objective
        self._steps = np.empty((room, problem.size))
        self._changes = np.empty((room, terms, problem.size))
        self._order: deque[int] = deque(maxlen=room)
        self._times = problem.times
        # sᵢᵀyⱼ for each term, where step i is no later than step j
        self._products = np.zeros((terms, room, room))

    def add(self, old: Point, new: Point) -> None:
        order = self._order
        slot = order[0] if len(order) == order.maxlen else len(order)
        np.subtract(new.x, old.x, out=self._steps[slot])
        np.subtract(new.gradients, old.gradients, out=self._changes[slot])
        order.append(slot)
        steps = self._steps[: len(order)]
        self._products[:, : len(order), slot] = self._times(self._changes[slot], steps.T)

    def solve(self, multipliers: Array, rows: Array) -> Array:
        """The model's inverse Hessian times each row: L-BFGS's two loops, as matrix products."""
        objective, count, times = self._objective, len(self._order), self._times
        first = objective.solve or (lambda block: block / objective.modulus)
        weights = np.concatenate([[1.0], multipliers[: len(self._products) - 1]])
        products = np.einsum("t,tij->ij", weights, self._products)
        order = np.array([slot for slot in self._order if products[slot, slot] > 0], dtype=int)
        if not order.size:
            return first(rows)
        steps, changes = self._steps[:count], self._changes[:count].reshape(-1, rows.shape[1])
        upper, last = products[np.ix_(order, order)], order[-1]
        latest = times(weights, self._changes[last])
        scale = products[last, last] / dot(latest, first(latest))
        forward, backward = np.zeros((2, count, len(rows)))
        forward[order] = blas.dtrsm(1.0, upper, times(steps, rows.T)[order])
        solved = times((forward[:, None] * -weights[:, None]).reshape(-1, len(rows)).T, changes)
        solved += rows
        solved = first(solved)
        solved *= scale
        bent = weights @ times(changes, solved.T).reshape(count, weights.size, -1)
        right = upper.diagonal()[:, None] * forward[order] - bent[order]
        backward[order] = blas.dtrsm(1.0, upper, right, trans_a=1)
        solved += times(backward.T, steps)
        return solved


def secant(monitor: Monitor, point: Point, multipliers: Array) -> None:
    """Solve a problem without sets."""
    problem, pairs, bounds = (
        point.problem,
        _Pairs(point.problem),
        MultiplierBounds(point, multipliers),
    )
    stall, outside = StallDetector(_WAIT, _STRETCH), StallDetector(_WAIT, _STRETCH)
    penalties = np.zeros(problem.count)
    recent: deque[tuple[float, Array]] = deque(maxlen=_REMEMBERED)
    error, stationarity = np.inf, 0.0
    while True:
        caps = _caps(point, multipliers, stationarity, bounds)
        step, multipliers = _step(point, multipliers, pairs, caps)
        if point.scales.gradient_norm and point.suggests_infeasible(multipliers):
            monitor.keep(point, multipliers)
            return
        if bounds.reached(multipliers) and not bounds.widen():
            return
        sizes = np.abs(multipliers)
        penalties = np.minimum(np.maximum(1.5 * sizes, (penalties + sizes) / 2), caps)
        recent.append((point.objective, _breaches(point)))
        worst = max(value + float(penalties @ breaches) for value, breaches in recent)
        trial = _search(monitor, point, step, multipliers, penalties, worst, local=error < _LOCAL)
        if trial is None:
            monitor.check(point, multipliers, stalled=True)
            return
        pairs.add(point, trial)
        point = trial
        residuals = monitor.check(point, multipliers)
        error, stationarity = residuals.error, residuals.stationarity
        # While far outside, the relative errors stay near 1 however fast the violation falls.
        if stall.exhausted(error) & outside.exhausted(max(residuals.violation, monitor.tol)):
            return


def _caps(point: Point, multipliers: Array, stationarity: float, bounds: MultiplierBounds) -> Array:
    """How large each multiplier may be after the next step.

    Larger multipliers make a stiffer model, which needs larger ones yet to reach the linearised
    constraints. So they may grow only as fast as x follows them.
    """
    if not stationarity:
        return bounds.upper
    sizes = np.abs(multipliers)
    balancing = point.scales.gradient_norm / (point.gradient_norms + TINY)
    return np.minimum(sizes + (sizes + balancing) / stationarity / stationarity, bounds.upper)


def _step(point: Point, multipliers: Array, pairs: _Pairs, caps: Array) -> tuple[Array, Array]:
    """The step in x and the multipliers that solve the model under linearised constraints."""
    everything = np.arange(multipliers.size)
    for _ in range(2):
        rows = np.concatenate(
            [[point.lagrangian_gradient(multipliers)], point.jacobian(everything)]
        )
        solved = pairs.solve(multipliers, rows)
        if not multipliers.size:
            return -solved[0], multipliers
        products = point.changes(solved)
        lower, upper = -caps * point.problem.equal - multipliers, caps - multipliers
        change = solve_box_qp(products[1:], point.values - products[0], lower, upper)
        multipliers = multipliers + change
        if (np.abs(change) <= _REMODEL * np.abs(multipliers)).all():
            break
    return -solved[0] - point.problem.times(change, solved[1:]), multipliers


def _breaches(point: Point, change: Array | float = 0.0) -> Array:
    values = point.values + change
    return np.where(point.problem.equal, np.abs(values), np.maximum(values, 0.0))


def _search(
    monitor: Monitor,
    point: Point,
    step: Array,
    multipliers: Array,
    penalties: Array,
    worst: float,
    *,
    local: bool,
) -> Point | None:
    """A point along the step with a better merit f + Σ ρᵢ max(hᵢ, 0) than `worst`."""
    breach = float(penalties @ _breaches(point))
    left = float(penalties @ _breaches(point, point.changes(step)))
    merit, slope = point.objective + breach, dot(point.gradients[0], step) + left - breach
    descent = dot(point.lagrangian_gradient(multipliers), step)
    noise, step_length = point.lagrangian_noise(penalties), 1.0
    for _ in range(_TRIALS):
        x = point.x + step_length * step
        if np.array_equal(x, point.x):
            break
        trial = monitor.evaluate(point.problem, x)
        if not trial.finite:
            step_length /= 4
            continue
        reached = trial.objective + float(penalties @ _breaches(trial))
        ahead = dot(trial.lagrangian_gradient(multipliers), step)
        # Near the answer values drown in rounding, but slopes still show an overshoot.
        if local or abs(reached - merit) <= noise:
            if ahead <= -descent:
                return trial
            step_length *= min(max(descent / (descent - ahead - TINY), 0.01), 0.5)
        elif reached <= worst + _ARMIJO * step_length * slope:
            return trial
        else:
            bend = reached - merit - step_length * slope
            step_length *= min(max(-slope * step_length / (2 * bend + TINY), 0.1), 0.5)
    return None
