"""The subspace method for large quadratic problems: one pass for each step.

The problem restricted to a small basis is solved exactly, and the gradient of its Lagrangian is
the next direction. So x and λ converge together, about as fast as conjugate gradients would if it
were told the multipliers.
"""

from __future__ import annotations

import math

import numpy as np

from nearpoint._linalg.dense import TINY, Array, dot, norm
from nearpoint._model.problem import Point, Problem
from nearpoint._solvers.dual_newton.bounds import MultiplierBounds
from nearpoint._solvers.dual_newton.models import Solution, model_accuracy, worst_violation
from nearpoint._solvers.monitor import Monitor, Outcome
from nearpoint._solvers.preconditioner import Preconditioner
from nearpoint._solvers.stall import StallDetector
from nearpoint._solvers.start import Start
from nearpoint._solvers.storage import spare_vectors, worth_reading
from nearpoint._solvers.subspace.basis import Basis
from nearpoint._solvers.subspace.settings import DEFAULTS, Settings
from nearpoint._solvers.warm_start import WarmStart


def _is_lean(problem: Problem, settings: Settings) -> bool:
    cheap = problem.cost < settings.lean_cost * problem.size and not problem.pooled
    return cheap and problem.size >= settings.lean_size


def capacity(problem: Problem, settings: Settings = DEFAULTS) -> int:
    """The directions that the basis may hold; 0 if too few fit the memory."""
    each = Basis.vectors_per_direction(problem)
    room, wanted = spare_vectors(problem) // each - 1, settings.directions + 2 * problem.count
    if _is_lean(problem, settings):
        wanted = settings.lean_directions + problem.count
        return wanted if room >= wanted else 0
    wanted = worth_reading(
        problem, wanted, settings.fewest_directions + problem.count, settings.reads_per_step * each
    )
    if room < wanted and problem.count > settings.fewest_directions:
        # Many constraints need their directions dx/dλ, if the memory is there at all.
        room = room * problem.count // settings.fewest_directions if problem.size < 10**5 else room
    return min(wanted, room) if room >= settings.fewest_directions + problem.count else 0


def solve(
    problem: Problem, start: Start, monitor: Monitor, settings: Settings = DEFAULTS
) -> Outcome:
    """Solve a quadratic problem without sets."""
    search = _Search(start, monitor, settings)
    basis, stall = search.basis, StallDetector(settings.stall_checks)
    while True:
        # Extend the basis until the restricted problem's answer looks converged.
        progressing = search.iterate()
        x, multipliers = search.current()
        if not monitor.stopped:
            basis.watch_curvature()
            monitor.warm = search.warm_start()

        # Check that answer against the original constraints.
        if (point := monitor.evaluate(problem, x)) is None:
            monitor.keep_last(problem, x, multipliers)
            break
        error = monitor.check(point, multipliers).error
        if search.bounds.reached(multipliers):
            monitor.check_infeasible(point, multipliers)
            if search.bounds.widen():
                stall.reset()
                search.stall.reset()
        if monitor.stopped or not (progressing and point.finite) or stall.stalled(error):
            monitor.check(point, multipliers, stalled=True)
            break

        # Go on from there. If that gained nothing, a matrix may have changed since its products
        # were stored, so they are discarded.
        search.move_anchor(point, discard=stall.waiting)
    return monitor.outcome()


class _Search:
    """The basis, and the answer to the problem restricted to it."""

    def __init__(self, start: Start, monitor: Monitor, settings: Settings) -> None:
        point, multipliers, warm = start
        problem = self.problem = point.problem
        self.monitor, self.settings = monitor, settings
        self.bounds = MultiplierBounds(point, multipliers)
        self.stall = StallDetector(settings.stall_iterations, settings.stall_growth)
        self.basis = Basis(problem, capacity(problem, settings), settings)
        self._lean = _is_lean(problem, settings)
        self._kept: Array | None = None  # what is left of a basis that was freed
        self.basis.anchor_at(point)
        self.preconditioner = warm.preconditioner or Preconditioner(problem)
        self.preconditioner.begin()
        if warm.directions is not None and multipliers.any():
            self.basis.load(warm.directions[: self.basis.capacity // 2])
        self.weights = np.concatenate([[1.0], multipliers])
        known = warm.conditioning(point)
        self._age = known.age
        if known.factorise and multipliers.any():
            self.preconditioner.factorise_at_once(self.weights)
        nothing = np.zeros((problem.count, 0))
        self.solution = Solution(multipliers, np.zeros(0), nothing, point.values, 1.0)
        self.distance, self.shrinkage = point.scales.distance, point.shrinkage
        self.recent: list[Array] = []  # the coordinates of the last few iterates
        self._cheap = problem.cost < settings.cheap_pass and not (problem.pooled or problem.foreign)
        if not self.basis.size:
            self._begin(point)

    def warm_start(self) -> WarmStart:
        directions = self.basis.extract(self._sensitivities(), free=self._lean)
        self._kept = directions if self._lean else None
        return WarmStart(preconditioner=self.preconditioner, directions=directions, age=self._age)

    def move_anchor(self, point: Point, *, discard: bool) -> None:
        if discard:
            self.basis.size = 0
        self.basis.anchor_at(point)
        if self._kept is not None and not discard:
            self.basis.load(self._kept)
        self.recent, self.shrinkage = [], point.shrinkage
        self.solution = self.solution._replace(coordinates=np.zeros(self.basis.size))
        if not self.basis.size:
            self._begin(point)

    def _begin(self, point: Point) -> None:
        """Take the first direction from the gradient, or else from the violated constraints."""
        multipliers = self.solution.multipliers
        direction = point.lagrangian_gradient(multipliers)
        if not direction.any():
            violated = np.where(self.problem.equal, point.values, np.maximum(point.values, 0.0))
            if self._begin_with_block(point, np.flatnonzero(violated)):
                return
            direction = point.combined(violated / (point.gradient_norms**2 + TINY))
        if self.preconditioner.solve is not None:
            direction = self.preconditioner.solve(direction)
        if not direction.any():
            direction = np.ones(self.problem.size)
        if self.basis.orthogonalise(direction) and self.monitor.spend(reserve=1):
            self.basis.extend(direction)

    def _begin_with_block(self, point: Point, violated: Array) -> bool:
        """Many constraints need as many directions, which a matrix-matrix product gives at once."""
        basis, monitor, solve = self.basis, self.monitor, self.preconditioner.solve
        most = min(
            basis.capacity - self.settings.fewest_directions,
            (monitor.max_passes - monitor.passes) / 2,
        )
        if not self.settings.block_start <= violated.size <= most or self.problem.pooled:
            return False
        gradients = point.jacobian(violated)
        if not monitor.spend(violated.size, reserve=1):
            return False
        basis.load(basis.with_images(gradients if solve is None else solve(gradients)))
        return basis.size > 0

    def current(self) -> tuple[Array, Array]:
        return self.basis.lift(self._padded(self.solution.coordinates)), self.solution.multipliers

    def _padded(self, coordinates: Array) -> Array:
        padded = np.zeros((*coordinates.shape[:-1], self.basis.size))
        count = min(coordinates.shape[-1], self.basis.size)
        padded[..., :count] = coordinates[..., :count]
        return padded

    def _sensitivities(self) -> Array:
        return self._padded(self.solution.sensitivities[self.solution.multipliers != 0])

    def iterate(self) -> bool:
        """Step until the model's answer is worth checking. False if it has stalled."""
        monitor, basis, bounds = self.monitor, self.basis, self.bounds
        accuracy, fine = self.settings.rough_accuracy, model_accuracy(monitor.tol)
        while basis.size and not monitor.stopped:
            solution = basis.model().solve(self.solution.multipliers, bounds, accuracy)
            if solution is None:
                return False
            self.solution = solution
            self.weights[1:] = solution.multipliers
            residual = basis.half_gradient(self.weights, solution.coordinates)
            error, direction, at_noise = self._measure(residual)
            at_bound = bounds.reached(solution.multipliers)
            done = (
                error
                <= (
                    self.settings.target_at_bound
                    if at_bound
                    else self.settings.target * monitor.tol
                )
                or at_noise
            )
            if done or not basis.orthogonalise(direction):
                if solution.last_step <= fine or accuracy == fine:
                    return True
                accuracy = fine
                continue
            violation = worst_violation(solution.values, self.problem.scales) if at_bound else 0.0
            monitor.record((error, violation, 0.0), lambda: self.current()[0])
            if self.stall.stalled(error):
                return False
            self.recent = [*self.recent[-self.settings.restart_steps :], solution.coordinates]
            if basis.size == basis.capacity:
                self._restart()
            if not monitor.spend(reserve=1):
                return False
            basis.extend(direction)
            del residual, direction  # before the next are allocated
            self.preconditioner.update(self.weights, error, monitor.tol)
            if (
                self._cheap
                and solution.last_step < self.settings.steady_multipliers
                and error > self.settings.far_from_tol * monitor.tol
            ):
                self._add_krylov_direction(error)
            accuracy = self.settings.rough_accuracy
        return False

    def _add_krylov_direction(self, error: float) -> None:
        """Add a direction without solving the model, which takes longer than a cheap pass."""
        basis = self.basis
        if self.preconditioner.solve is None and basis.size < basis.capacity:
            direction = basis.krylov_direction(self.weights)
            if basis.orthogonalise(direction) and self.monitor.spend(reserve=1):
                basis.extend(direction)
                self.preconditioner.update(self.weights, error, self.monitor.tol)

    def _measure(self, residual: Array) -> tuple[float, Array, bool]:
        """The relative size of half a gradient, its direction, and whether it is mere rounding."""
        basis, objective, solve = self.basis, self.problem.objective, self.preconditioner.solve
        coordinates, size = self.solution.coordinates, 2 * norm(residual)
        direction = residual if solve is None else solve(residual)
        if objective.solve is None:
            dual_size = size / math.sqrt(objective.modulus)
        elif solve is objective.solve:
            dual_size = 2 * math.sqrt(abs(dot(residual, direction)))
        else:
            dual_size = 2 * objective.dual_norm(residual)
        value = basis.objective_at(coordinates)
        if objective.projection:
            self.distance = math.sqrt(2 * abs(value))
        elif basis.size < 4 or basis.size % 8 == 0 or dual_size <= self.monitor.tol * self.distance:
            gradient = 2 * basis.half_gradient(np.eye(1, self.weights.size)[0], coordinates)
            self.distance = objective.scales(basis.lift(coordinates), value, gradient).distance
        rounding = max(self.settings.rounding, self.problem.precision)
        at_noise = size <= rounding * float(np.abs(self.weights).dot(basis.sizes))
        return dual_size / (self.distance * self.shrinkage + TINY), direction, at_noise

    def _restart(self) -> None:
        basis, coordinates = self.basis, self.solution.coordinates
        basis.watch_curvature()
        steps = np.diff([self._padded(earlier) for earlier in self.recent], axis=0)[::-1]
        steps, room = (steps[:1], basis.capacity - 2) if self._lean else (steps, basis.capacity - 3)
        directions = np.concatenate([steps, self._sensitivities()])[:room]
        rows = basis.restart(coordinates, directions)
        if self.stall.waiting:
            # A restart keeps the rounding of earlier, longer steps in the model's linear terms.
            # With a stiff matrix, that can hold the residual far above `tol`.
            basis.compute_linear_terms()
        self.recent = [
            rows @ (self._padded_to(earlier, coordinates) - coordinates) for earlier in self.recent
        ]
        self.solution = self.solution._replace(
            coordinates=np.zeros(basis.size), sensitivities=self.solution.sensitivities @ rows.T
        )

    @staticmethod
    def _padded_to(short: Array, full: Array) -> Array:
        return np.concatenate([short, np.zeros(full.size - short.size)])
