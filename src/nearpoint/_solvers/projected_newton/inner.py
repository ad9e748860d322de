"""Minimising the Lagrangian over the inner set, by projected Newton steps."""

from __future__ import annotations

import numpy as np

from nearpoint._kkt.residuals import Residuals
from nearpoint._linalg.dense import TINY, Array, combination, difference, dot
from nearpoint._model.problem import Point
from nearpoint._model.sets.base import Face
from nearpoint._solvers.dual_newton.ascent import State
from nearpoint._solvers.hessian import Hessian
from nearpoint._solvers.monitor import Monitor
from nearpoint._solvers.projected_newton.change import LagrangianChange
from nearpoint._solvers.projected_newton.faces import NewtonStep, QuadraticModel
from nearpoint._solvers.projected_newton.settings import Settings
from nearpoint._solvers.projected_newton.systems import Systems
from nearpoint._solvers.stall import StallDetector
from nearpoint._solvers.start import Start


def progress_scale(point: Point) -> float:
    """Scale for progress tests: ‖∇f‖r²/d, with d the distance moved and r the point's unit."""
    return point.scales.gradient_norm * point.unit * point.shrinkage


class InnerSolver:
    """A `Dual` for any problem. `error` is that of the last iterate."""

    def __init__(self, start: Start, monitor: Monitor, settings: Settings) -> None:
        problem = self._problem = start.point.problem
        self._monitor, self._settings, self._first = monitor, settings, start.point
        self._systems = Systems(problem, monitor, start.warm.conditioning(start.point), settings)
        objective = problem.objective
        self._gradient_step = 1 / objective.modulus  # γ
        self._inverse_curvature = 1 / (objective.function.stiffness() or objective.modulus)
        self._search_faces = False  # set once the projection has cut a step short
        self.error, self._bound = np.inf, monitor.lower_bound
        self._stall, self._stalled = StallDetector(settings.inner_stall), False

    def minimise(
        self, multipliers: Array, origin: State[NewtonStep] | None, gain: float
    ) -> State[NewtonStep] | None:
        settings, monitor = self._settings, self._monitor
        if self._stalled or monitor.stopped:
            return None
        point = self._first if origin is None else self._predicted(origin, multipliers)
        aim, stall = settings.forcing * gain, StallDetector(settings.rounding_stall)
        for count in range(settings.inner_iterations):
            residuals = self._check(point, multipliers)
            step = None if self._stalled or monitor.stopped else self._newton(point, multipliers)
            if step is None or monitor.stopped:
                return None
            noise = point.lagrangian_noise(multipliers)
            if origin is None and multipliers.size and not count:
                nearly = residuals.stationarity < settings.nearly_stationary
                aim = np.inf if nearly else settings.forcing * step.decrease
            if step.decrease <= aim and (count or aim > 0):
                break
            if origin is not None:
                # L(x, λ) ≥ d(λ), so a step in λ that has lowered d is recognised early.
                fallen = origin.value - origin.noise - point.lagrangian(multipliers)
                if fallen > noise and step.decrease <= fallen:
                    break
            change = LagrangianChange(step, multipliers, noise)
            if step.decrease > change.noise:
                stall.reset()
            elif stall.stalled(residuals.stationarity):
                break
            if (trial := self._line_search(step, change)) is None:
                break
            point = trial
        if step is None or monitor.stopped or not np.isfinite(step.decrease):
            return None
        values = point.values + point.changes(
            combination((1.0, 1.0, -1.0), (step.cauchy, step.direction, point.x))
        )
        value, scaling = point.lagrangian(multipliers) - step.decrease, None
        if self._problem.inner_set is not None:
            scaling = point.gradient_norms * np.sqrt(step.inverse_curvature)
        return State(multipliers, value, values, noise, step, scaling, abs(step.decrease))

    def curvature(self, state: State[NewtonStep]) -> tuple[Array, Array]:
        step, problem = state.inner, self._problem
        moving = (state.multipliers != 0) | (state.values > 0) | problem.equal
        cheap = step.system.exact and moving.size * problem.size <= self._settings.full_jacobian
        chosen = np.arange(moving.size) if cheap else np.flatnonzero(moving)
        return chosen, step.system.gram(step.point, chosen)

    def _check(self, point: Point, multipliers: Array) -> Residuals:
        residuals, settings = self._monitor.check(point, multipliers), self._settings
        self.error = residuals.error
        gap = abs(point.lagrangian(multipliers) - residuals.lower_bound)
        least = max(settings.bound_progress * gap, settings.dual_progress * progress_scale(point))
        if residuals.lower_bound > self._bound + least:
            self._bound = residuals.lower_bound
            self._stall.reset()
        self._stalled = self._stall.stalled(residuals.error)
        return residuals

    def _closed_form(self, hessian: Hessian) -> Array | float | None:
        """The Hessian, if one projected step scaled by it is the minimiser."""
        inner_set = self._problem.inner_set
        diagonal = hessian.diagonal() if self._problem.quadratic else None
        separable = inner_set is None or inner_set.separable
        return diagonal if diagonal is not None and (separable or not np.ndim(diagonal)) else None

    def _predicted(self, origin: State[NewtonStep], multipliers: Array) -> Point:
        """The point to start from at new multipliers, by the first-order change in x(λ)."""
        problem, step, old = self._problem, origin.inner, origin.inner.point
        diagonal = self._closed_form(Hessian(old, multipliers)) if problem.quadratic else None
        if diagonal is not None:
            x = old.x - old.lagrangian_gradient(multipliers) / diagonal
            return self._monitor.evaluate(problem, problem.project(x)) or old
        x = step.cauchy + step.normal_offset + step.direction
        x -= step.system.response(old, multipliers - origin.multipliers)
        if not np.isfinite(x).all():
            return old
        new = self._monitor.evaluate(problem, problem.project(x)) or old
        limit = old.lagrangian(multipliers) + old.lagrangian_noise(multipliers)
        return new if new.finite and new.lagrangian(multipliers) <= limit else old

    def _newton(self, point: Point, multipliers: Array) -> NewtonStep | None:
        x, problem, inner_set = point.x, self._problem, self._problem.inner_set
        gradient, hessian = point.lagrangian_gradient(multipliers), Hessian(point, multipliers)
        rhs_count = 1 + int(np.count_nonzero((multipliers != 0) | (point.values > 0)))
        if inner_set is None:
            system = self._systems.make(hessian, Face(), 1.0, rhs_count)
            direction = -system.solve(gradient)
            return NewtonStep(point, x, direction, -dot(gradient, direction) / 2, system)
        if (diagonal := self._closed_form(hessian)) is not None:
            unprojected = x - gradient / diagonal
            cauchy = inner_set.project(unprojected)
            move, length = cauchy - x, 1.0 if np.ndim(diagonal) else 1 / float(diagonal)
            derivative = inner_set.derivative(unprojected, cauchy)
            system = self._systems.make(hessian, derivative, length, rhs_count)
            decrease = -dot(gradient + diagonal * move / 2, move)
            inverse_curvature = 1 / float(np.max(diagonal))
            return NewtonStep(point, cauchy, np.zeros(x.size), decrease, system, inverse_curvature)

        # Backtrack on γ until it is below the inverse of the curvature along the step.
        model = QuadraticModel(point, gradient, hessian, inner_set, self._systems, rhs_count)
        length = min(2 * self._gradient_step, 1 / problem.objective.modulus)
        for _ in range(self._settings.trials):
            if (first := model.gradient_step(x, gradient, length)) is None:
                return None
            move = difference(first.cauchy, x)
            if not length * dot(move, first.gradient_change) > dot(move, move):
                break
            length = max(dot(move, move) / dot(move, first.gradient_change) / 2, TINY)
        assert first is not None
        self._gradient_step = length
        step = model.newton_step(first, length, min(length, self._inverse_curvature))
        if self._search_faces and step.system.exact and problem.quadratic:
            change = LagrangianChange(step, multipliers, point.lagrangian_noise(multipliers))
            return model.active_set_step(step, first, change.noise)
        return step

    def _line_search(self, step: NewtonStep, change: LagrangianChange) -> Point | None:
        """A point that lowers the Lagrangian, on the projected Newton step or short of it."""
        point, settings = step.point, self._settings
        length, shortening = 1.0, 1.0
        for count in range(settings.trials):
            x = self._problem.project(step.cauchy + step.normal_offset + length * step.direction)
            if shortening < 1:
                x = point.x + shortening * (x - point.x)
            if not np.isfinite(x).all() or np.array_equal(x, point.x):
                return None
            if (trial := self._monitor.evaluate(self._problem, x)) is None:
                return None
            rise = change.to(trial) if trial.finite else np.inf
            if rise <= change.noise - settings.armijo * length * shortening * step.decrease:
                self._search_faces |= length < settings.short_step
                return trial
            slope = 2 * max(step.decrease, 0.0) * length
            factor = min(max(slope / (2 * (rise + slope) + TINY), 0.1), 0.5)
            if not length:
                # The gradient step itself was too long for a function that is not quadratic.
                shortening *= settings.backtracking
                self._gradient_step = max(self._gradient_step * settings.backtracking, TINY)
            length *= factor if count < settings.newton_trials or step.cauchy is point.x else 0.0
        return None
