"""Sequential quadratic programming with a quasi-Newton Hessian and an l1 merit function."""

from __future__ import annotations

from collections import deque

import numpy as np

from nearpoint._linalg.box_qp import solve_box_qp
from nearpoint._linalg.dense import TINY, Array, combination, copied, dot
from nearpoint._model.problem import Point, Problem
from nearpoint._solvers.dual_newton.bounds import MultiplierBounds
from nearpoint._solvers.monitor import Monitor, Outcome
from nearpoint._solvers.sqp.bfgs import LimitedMemoryBFGS
from nearpoint._solvers.sqp.settings import DEFAULTS, Settings
from nearpoint._solvers.stall import StallDetector
from nearpoint._solvers.start import Start


def solve(
    problem: Problem, start: Start, monitor: Monitor, settings: Settings = DEFAULTS
) -> Outcome:
    """Solve a problem without sets."""
    point, multipliers, _ = start
    bfgs, bounds = LimitedMemoryBFGS(problem, settings), MultiplierBounds(point, multipliers)
    stall = StallDetector(settings.stall_iterations, settings.stall_growth)
    violation_stall = StallDetector(settings.stall_iterations, settings.stall_growth)
    penalties = np.zeros(problem.count)
    recent: deque[tuple[float, Array]] = deque(maxlen=settings.merit_memory)
    error, stationarity = np.inf, 0.0
    while not monitor.stopped:
        # Solve the quadratic subproblem.
        upper_bounds = _trust_bounds(point, multipliers, stationarity, bounds)
        step, multipliers = _step(point, multipliers, bfgs, upper_bounds, settings)
        if point.scales.gradient_norm and point.suggests_infeasible(multipliers):
            monitor.keep(point, multipliers)
            break
        if bounds.reached(multipliers) and not bounds.widen():
            break

        # Search along its step, with penalties that stay above the multipliers.
        sizes = np.abs(multipliers)
        penalties = np.minimum(np.maximum(1.5 * sizes, (penalties + sizes) / 2), upper_bounds)
        recent.append((point.objective, _violations(point)))
        worst = max(value + float(penalties @ violations) for value, violations in recent)
        local = error < settings.local_error
        trial = _line_search(monitor, point, step, multipliers, penalties, worst, local, settings)
        if trial is None:
            monitor.check(point, multipliers, stalled=True)
            break

        # Update the model, and test the new iterate.
        bfgs.add(point, trial)
        point = trial
        residuals = monitor.check(point, multipliers)
        error, stationarity = residuals.error, residuals.stationarity
        # While far outside, the relative errors stay near 1 however fast the violation falls.
        if stall.stalled(error) & violation_stall.stalled(max(residuals.violation, monitor.tol)):
            break
    return monitor.outcome()


def _trust_bounds(
    point: Point, multipliers: Array, stationarity: float, bounds: MultiplierBounds
) -> Array:
    """How large each multiplier may be after the next step.

    Larger multipliers make a stiffer model, which needs larger ones yet to reach the linearised
    constraints. So they may grow only as fast as x follows them.
    """
    if not stationarity:
        return bounds.upper
    sizes = np.abs(multipliers)
    balancing = point.scales.gradient_norm / (point.gradient_norms + TINY)
    return np.minimum(sizes + (sizes + balancing) / stationarity / stationarity, bounds.upper)


def _step(
    point: Point,
    multipliers: Array,
    bfgs: LimitedMemoryBFGS,
    upper_bounds: Array,
    settings: Settings,
) -> tuple[Array, Array]:
    """The step in x and the multipliers that solve the model under linearised constraints."""
    curved, rows = point.problem.curved, np.empty((1 + multipliers.size, point.x.size))
    for index in range(1, 1 + curved):
        copied(point.gradients[index], rows[index])
    rows[1 + curved :] = point.jacobian(np.arange(curved, multipliers.size))
    for _ in range(2):
        copied(point.lagrangian_gradient(multipliers), rows[0])
        solved = bfgs.solve(multipliers, rows)
        if not multipliers.size:
            return -solved[0], multipliers
        products = point.changes(solved)
        lower, upper = -upper_bounds * point.problem.equal - multipliers, upper_bounds - multipliers
        change = solve_box_qp(products[1:], point.values - products[0], lower, upper)
        multipliers = multipliers + change
        if (np.abs(change) <= settings.recompute_change * np.abs(multipliers)).all():
            break
    return point.problem.times(np.concatenate(([-1.0], -change)), solved), multipliers


def _violations(point: Point, change: Array | float = 0.0) -> Array:
    values = point.values + change
    return np.where(point.problem.equal, np.abs(values), np.maximum(values, 0.0))


def _line_search(
    monitor: Monitor,
    point: Point,
    step: Array,
    multipliers: Array,
    penalties: Array,
    worst: float,
    local: bool,
    settings: Settings,
) -> Point | None:
    """A point along the step with a better merit f + Σ ρᵢ max(hᵢ, 0) than `worst`."""
    violation = float(penalties @ _violations(point))
    left = float(penalties @ _violations(point, point.changes(step)))
    merit, slope = point.objective + violation, dot(point.gradients[0], step) + left - violation
    descent = dot(point.lagrangian_gradient(multipliers), step)
    noise, step_length = point.lagrangian_noise(penalties), 1.0
    for _ in range(settings.trials):
        x = combination((step_length, 1.0), (step, point.x))
        if np.array_equal(x, point.x):
            break
        if (trial := monitor.evaluate(point.problem, x)) is None:
            break
        if not trial.finite:
            step_length /= 4
            continue
        reached = trial.objective + float(penalties @ _violations(trial))
        ahead = dot(trial.lagrangian_gradient(multipliers), step)
        # Near the answer the change in value is below its rounding, but the slope is reliable.
        if local or abs(reached - merit) <= noise:
            if ahead <= -descent:
                return trial
            step_length *= min(max(descent / (descent - ahead - TINY), 0.01), 0.5)
        elif reached <= worst + settings.armijo * step_length * slope:
            return trial
        else:
            curvature = reached - merit - step_length * slope
            step_length *= min(max(-slope * step_length / (2 * curvature + TINY), 0.1), 0.5)
    return None
