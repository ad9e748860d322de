"""Dual Newton with a set kept in the inner problem. It takes any problem.

The Lagrangian is minimised over the set by a projected gradient step, which finds the face, and a
Newton step along that face. That is done only as accurately as the next step in λ needs, and what
is left is allowed for to first order, so most steps in λ cost one linear system.
"""

from __future__ import annotations

import numpy as np

from nearpoint._kkt.residuals import Residuals
from nearpoint._linalg.dense import TINY, Array, dot
from nearpoint._model.problem import Point
from nearpoint._model.sets.base import Face
from nearpoint._solvers.dual_newton.ascent import State, ascend
from nearpoint._solvers.dual_newton.bounds import MultiplierBounds
from nearpoint._solvers.monitor import Monitor
from nearpoint._solvers.progress import StallDetector
from nearpoint._solvers.projected_newton.faces import NewtonStep, QuadraticModel
from nearpoint._solvers.projected_newton.systems import Hessian, Systems
from nearpoint._solvers.recycled import Recycled

_ENOUGH = 0.02  # decrease left in the Lagrangian, relative to the gain of the step in λ
_NEARLY_STATIONARY = 1e-2
_ARMIJO = 1e-4
_CRAMPED = 0.3  # share of a step, below which later steps search for their face first
_TRIALS, _NEWTON_TRIALS = 30, 6  # after the latter, the gradient step is tried alone
_RETREAT = 0.25
_MOST_INNER, _MOST_OUTER = 500, 1_000
_WAIT = 10  # steps in λ that neither halve the error nor raise the dual
_INNER_WAIT = 300  # the same for steps in x, and the proven bound
_RISING = 1e-5  # relative gain that counts as raising the dual
_CLOSING = 0.1  # share of its gap from the Lagrangian that counts as raising the bound
_CAPPED_GAIN = 1e-3  # relative gain below which multipliers on their caps are given more room
_ALL_ROWS = 2**21  # entries of a Jacobian up to which slack constraints take part in each step


def projected_newton(
    monitor: Monitor, point: Point, multipliers: Array, recycled: Recycled
) -> None:
    """Solve from a point in the problem's set."""
    bounds, stall = MultiplierBounds(point, multipliers), StallDetector(_WAIT)
    dual = _Minimiser(monitor, point, recycled.stiffness(point))
    del point
    for count, (state, _, gain) in enumerate(ascend(dual, multipliers, bounds)):
        point, multipliers = state.inner.point, state.multipliers
        gap = abs(float(multipliers @ state.values))
        moved = gap + point.scales.gradient_norm * point.scales.length
        if bounds.reached(multipliers):
            monitor.check_infeasible(point, multipliers)
            if point.penalty_terms:
                break  # the splitting's normals must catch up first
            if gain <= _CAPPED_GAIN * moved and bounds.widen():
                stall.reset()
        if (
            not dual.problem.quadratic
            and not point.penalty_terms
            and point.suggests_infeasible(multipliers)
        ):
            break  # the Hessians of such functions are too rough to go on to a proof
        if gain > _RISING * (gap + _at_stake(point)):
            stall.reset()
        if stall.exhausted(dual.error) or count == _MOST_OUTER or not multipliers.size:
            break
    if monitor.latest is not None:
        monitor.check(monitor.latest.point, monitor.latest.multipliers, stalled=True)


def _at_stake(point: Point) -> float:
    """How much the objective bends within reach, which is little if the set is small and far."""
    convex_set, (_, length, gradient_norm) = point.problem.inner_set, point.scales
    reach = length if convex_set is None else min(length, convex_set.diameter)
    return gradient_norm * reach * (reach / (length + TINY))


class _Minimiser:
    """A `Dual` for any problem."""

    def __init__(self, monitor: Monitor, point: Point, known: Recycled) -> None:
        problem = self.problem = point.problem
        self.monitor, self.first, self.systems = monitor, [point], Systems(problem, monitor, known)
        self.step = 1 / problem.objective.modulus  # γ
        self._softness = 1 / (problem.objective.function.stiffness() or problem.objective.modulus)
        self._cramped = False  # whether the set has cut a step short
        self.error, self._bound = np.inf, monitor.lower_bound
        self._stall, self._stalled = StallDetector(_INNER_WAIT), False

    def _check(self, point: Point, multipliers: Array) -> Residuals:
        residuals = self.monitor.check(point, multipliers)
        self.error = residuals.error
        gap = abs(point.lagrangian(multipliers) - residuals.lower_bound)
        least = max(_CLOSING * gap, _RISING * _at_stake(point))
        if residuals.lower_bound > self._bound + least:
            self._bound = residuals.lower_bound
            self._stall.reset()
        self._stalled = self._stall.exhausted(residuals.error)
        return residuals

    def minimise(
        self, multipliers: Array, origin: State[NewtonStep] | None, gain: float
    ) -> State[NewtonStep] | None:
        if self._stalled:
            return None
        point = self.first.pop() if origin is None else self._predicted(origin, multipliers)
        aim, stall = _ENOUGH * gain, StallDetector(3)
        for count in range(_MOST_INNER):
            residuals = self._check(point, multipliers)
            if self._stalled:
                return None
            move = self._newton(point, multipliers)
            noise = point.lagrangian_noise(multipliers)
            if origin is None and multipliers.size and not count:
                nearly = residuals.stationarity < _NEARLY_STATIONARY
                aim = np.inf if nearly else _ENOUGH * move.decrease
            if move.decrease <= aim and (count or aim > 0):
                break
            # L(x, λ) is above d(λ), so a step that has overshot is known for it early.
            fallen = (
                0.0
                if origin is None
                else origin.value - origin.noise - point.lagrangian(multipliers)
            )
            if fallen > noise and move.decrease <= fallen:
                break
            if move.decrease > noise:
                stall.reset()
            elif stall.exhausted(residuals.stationarity):
                break
            trial = self._search(move, multipliers, noise)
            if trial is None:
                break
            point = trial
        if not np.isfinite(move.decrease):
            return None
        values = point.values + point.changes(move.landing + move.onward - point.x)
        value = point.lagrangian(multipliers) - move.decrease
        return State(
            multipliers, value, values, noise + abs(move.decrease), move, self._units(point, move)
        )

    def _units(self, point: Point, move: NewtonStep) -> Array | None:
        if self.problem.inner_set is None:
            return None
        return point.gradient_norms * np.sqrt(move.softness)

    def curvature(self, state: State[NewtonStep]) -> tuple[Array, Array]:
        move = state.inner
        moving = (state.multipliers != 0) | (state.values > 0) | self.problem.equal
        cheap = move.system.exact and moving.size * self.problem.size <= _ALL_ROWS
        chosen = np.arange(moving.size) if cheap else np.flatnonzero(moving)
        return chosen, move.system.gram(move.point, chosen)

    def _project(self, x: Array) -> Array:
        return x if self.problem.inner_set is None else self.problem.inner_set.project(x)

    def _closed_form(self, hessian: Hessian) -> Array | float | None:
        """The Hessian, if one projected step scaled by it is the minimiser."""
        convex_set = self.problem.inner_set
        diagonal = hessian.diagonal() if self.problem.quadratic else None
        separable = convex_set is None or convex_set.separable
        return diagonal if diagonal is not None and (separable or not np.ndim(diagonal)) else None

    def _predicted(self, origin: State[NewtonStep], multipliers: Array) -> Point:
        """The point to start from at new multipliers."""
        old, landing, onward, _, system, _, outward = origin.inner
        diagonal = self._closed_form(Hessian(old, multipliers)) if self.problem.quadratic else None
        if diagonal is not None:
            x = old.x - old.lagrangian_gradient(multipliers) / diagonal
            return self.monitor.evaluate(self.problem, self._project(x))
        x = landing + outward + onward - system.response(old, multipliers - origin.multipliers)
        if not np.isfinite(x).all():
            return old
        new = self.monitor.evaluate(self.problem, self._project(x))
        limit = old.lagrangian(multipliers) + old.lagrangian_noise(multipliers)
        return new if new.finite and new.lagrangian(multipliers) <= limit else old

    def _newton(self, point: Point, multipliers: Array) -> NewtonStep:
        x, convex_set = point.x, self.problem.inner_set
        gradient, hessian = point.lagrangian_gradient(multipliers), Hessian(point, multipliers)
        rhs_count = 1 + int(np.count_nonzero((multipliers != 0) | (point.values > 0)))
        if convex_set is None:
            system = self.systems.make(hessian, Face(), 1.0, rhs_count)
            onward = -system.solve(gradient)
            return NewtonStep(point, x, onward, -dot(gradient, onward) / 2, system)

        diagonal = self._closed_form(hessian)
        if diagonal is not None:
            pushed = x - gradient / diagonal
            landing = convex_set.project(pushed)
            jump = landing - x
            step = 1.0 if np.ndim(diagonal) else 1 / float(diagonal)
            system = self.systems.make(
                hessian, convex_set.derivative(pushed, landing), step, rhs_count
            )
            decrease = -dot(gradient + diagonal * jump / 2, jump)
            return NewtonStep(
                point, landing, np.zeros(x.size), decrease, system, 1 / float(np.max(diagonal))
            )

        model = QuadraticModel(point, gradient, hessian, convex_set, self.systems, rhs_count)
        step = min(2 * self.step, 1 / self.problem.objective.modulus)
        for _ in range(_TRIALS):
            first = model.land(x, gradient, step)
            jump = first.nearest - x
            if not step * dot(jump, first.bent) > dot(jump, jump):
                break
            step = max(dot(jump, jump) / dot(jump, first.bent) / 2, TINY)
        self.step = step
        move = model.along(first, step, min(step, self._softness))
        if self._cramped and move.system.exact and self.problem.quadratic:
            return model.across(move, first, point.lagrangian_noise(multipliers))
        return move

    def _search(self, move: NewtonStep, multipliers: Array, noise: float) -> Point | None:
        """A point that lowers the Lagrangian, on the projected Newton step or short of it."""
        point, step_length = move.point, 1.0
        value, retreat = point.lagrangian(multipliers), 1.0
        for count in range(_TRIALS):
            x = self._project(move.landing + move.outward + step_length * move.onward)
            if retreat < 1:
                x = point.x + retreat * (x - point.x)
            if not np.isfinite(x).all() or np.array_equal(x, point.x):
                return None
            trial = self.monitor.evaluate(self.problem, x)
            rise = trial.lagrangian(multipliers) - value if trial.finite else np.inf
            if rise <= noise - _ARMIJO * step_length * retreat * move.decrease:
                self._cramped |= step_length < _CRAMPED
                return trial
            slope = 2 * max(move.decrease, 0.0) * step_length
            shrink = min(max(slope / (2 * (rise + slope) + TINY), 0.1), 0.5)
            if not step_length:
                # The gradient step itself was too long for a function that is not quadratic.
                retreat *= _RETREAT
                self.step = max(self.step * _RETREAT, TINY)
            step_length *= shrink if count < _NEWTON_TRIALS or move.landing is point.x else 0.0
        return None
