"""The subspace method for large quadratic problems: one pass for each step.

The problem restricted to a small basis is solved exactly, and the gradient of its Lagrangian is
the next direction. So x and λ converge together, about as fast as conjugate gradients would if it
were told the multipliers.
"""

from __future__ import annotations

import math

import numpy as np

from nearpoint._linalg.dense import EPS, TINY, Array, dot, norm
from nearpoint._model.problem import Point, Problem
from nearpoint._solvers.dual_newton.bounds import MultiplierBounds
from nearpoint._solvers.dual_newton.models import Solution
from nearpoint._solvers.monitor import Monitor
from nearpoint._solvers.preconditioner import Preconditioner
from nearpoint._solvers.progress import (
    StallDetector,
    evaluated_on_limit,
    model_accuracy,
    spare_vectors,
    worst_share,
    worth_reading,
)
from nearpoint._solvers.recycled import Recycled
from nearpoint._solvers.subspace.basis import Basis

_DIRECTIONS = 40  # besides two for each constraint
_FEWEST = 6  # besides one for each constraint; restarts then still cost few passes
_READS = 3  # of the basis in one step
_TOGETHER = 4  # violated constraints, from which their gradients are taken as one block
_KEPT_STEPS = 2  # at a restart, with the directions dx/dλ
# While a pass costs less than `_CHEAP`, the multipliers change by less than `_STEADY`, and the
# error is over `_NEARLY` times `tol`, the model is solved only at every other pass.
_CHEAP, _STEADY, _NEARLY = 3e5, 0.3, 5.0
_ROUGH = 0.2  # relative step in λ at which the model is good enough to give the next direction
_AIM = 0.9  # share of `tol` that the residual is brought to before the answer is checked
_CAPPED_AIM = 0.1  # the residual at which multipliers on their caps are given more room
_NOISE = 10 * EPS  # of a gradient assembled from stored products, relative to its terms
_WAIT, _STRETCH = 500, 3.0  # the patience with a residual that does not halve


def capacity(problem: Problem) -> int:
    """The directions that the basis may hold; 0 if too few fit the memory."""
    each = Basis.vectors_per_direction(problem)
    room, wanted = spare_vectors(problem) // each - 1, _DIRECTIONS + 2 * problem.count
    wanted = worth_reading(problem, wanted, _FEWEST + problem.count, _READS * each)
    if room < wanted and problem.count > _FEWEST:
        # Many constraints need their directions dx/dλ, if the memory is there at all.
        room = room * problem.count // _FEWEST if problem.size < 10**5 else room
    return min(wanted, room) if room >= _FEWEST + problem.count else 0


def subspace(monitor: Monitor, point: Point, multipliers: Array, recycled: Recycled) -> None:
    """Solve a quadratic problem without sets."""
    _Search(monitor, point, multipliers, recycled).solve()


class _Search:
    def __init__(
        self, monitor: Monitor, point: Point, multipliers: Array, recycled: Recycled
    ) -> None:
        problem = self.problem = point.problem
        self.monitor, self.bounds = monitor, MultiplierBounds(point, multipliers)
        self.basis = Basis(problem, capacity(problem))
        self.basis.anchor_at(point)
        self.preconditioner = recycled.preconditioner or Preconditioner(problem)
        self.preconditioner.begin()
        if recycled.directions is not None and multipliers.any():
            self.basis.load(recycled.directions[: self.basis.capacity // 2])
        self.weights = np.concatenate([[1.0], multipliers])
        known = recycled.stiffness(point)
        self._age = known.age
        if known.stiff and multipliers.any():
            self.preconditioner.factorise_at_once(self.weights)
        nothing = np.zeros((problem.count, 0))
        self.solution = Solution(multipliers, np.zeros(0), nothing, point.values, 1.0)
        self.distance = point.scales.distance
        self.trail: list[Array] = []  # the coordinates of the last few iterates
        self.first = point
        self._cheap = problem.cost < _CHEAP and not (problem.pooled or problem.foreign)

    def solve(self) -> None:
        monitor, basis, anchors = self.monitor, self.basis, StallDetector(2)
        self.stall = StallDetector(_WAIT, _STRETCH)
        if not basis.size:
            self._begin()
        del self.first
        while True:
            with evaluated_on_limit(monitor, self.problem, self._current):
                alive = self._iterate()
            basis.watch_curvature()
            x, multipliers = self._current()
            directions = basis.extract(self._sensitivities())
            monitor.memory = Recycled(self.preconditioner, directions, age=self._age)
            point = monitor.evaluate(self.problem, x)
            residuals = monitor.check(point, multipliers)
            if self.bounds.reached(multipliers):
                monitor.check_infeasible(point, multipliers)
                if self.bounds.widen():
                    anchors.reset()
                    self.stall.reset()
            if not (alive and point.finite) or anchors.exhausted(residuals.error):
                monitor.check(point, multipliers, stalled=True)
                return
            if anchors.waiting:
                basis.size = 0  # its products may be what is wrong, if a matrix has changed
            basis.anchor_at(point)
            self.trail = []
            self.solution = self.solution._replace(coordinates=np.zeros(basis.size))
            if not basis.size:
                self.first = point
                self._begin()

    def _begin(self) -> None:
        """Take the first direction from the gradient, or else from the violated constraints."""
        point, multipliers = self.first, self.solution.multipliers
        direction = point.lagrangian_gradient(multipliers)
        if not direction.any():
            broken = np.where(self.problem.equal, point.values, np.maximum(point.values, 0.0))
            if self._begin_together(np.flatnonzero(broken)):
                return
            direction = point.combined(broken / (point.gradient_norms**2 + TINY))
        if self.preconditioner.solve is not None:
            direction = self.preconditioner.solve(direction)
        if not direction.any():
            direction = np.ones(self.problem.size)
        if self.basis.orthogonalise(direction):
            self.monitor.spend(reserve=1)
            self.basis.extend(direction)

    def _begin_together(self, broken: Array) -> bool:
        """Many constraints need as many directions, which a matrix-matrix product gives at once."""
        basis, monitor, solve = self.basis, self.monitor, self.preconditioner.solve
        most = min(basis.capacity - _FEWEST, (monitor.max_passes - monitor.passes) / 2)
        if not _TOGETHER <= broken.size <= most or self.problem.pooled:
            return False
        gradients = self.first.jacobian(broken)
        monitor.spend(broken.size, reserve=1)
        basis.load(basis.with_images(gradients if solve is None else solve(gradients)))
        return basis.size > 0

    def _current(self) -> tuple[Array, Array]:
        return self.basis.lift(self._padded(self.solution.coordinates)), self.solution.multipliers

    def _padded(self, coordinates: Array) -> Array:
        padded = np.zeros((*coordinates.shape[:-1], self.basis.size))
        count = min(coordinates.shape[-1], self.basis.size)
        padded[..., :count] = coordinates[..., :count]
        return padded

    def _sensitivities(self) -> Array:
        return self._padded(self.solution.sensitivities[self.solution.multipliers != 0])

    def _iterate(self) -> bool:
        """Step until the model's answer is worth checking. False if it has stalled."""
        monitor, basis, bounds = self.monitor, self.basis, self.bounds
        accuracy, fine = _ROUGH, model_accuracy(monitor.tol)
        while basis.size:
            solution = basis.model().solve(self.solution.multipliers, bounds, accuracy)
            if solution is None:
                return False
            self.solution = solution
            self.weights[1:] = solution.multipliers
            residual = basis.half_gradient(self.weights, solution.coordinates)
            error, direction, at_noise = self._measure(residual)
            capped = bounds.reached(solution.multipliers)
            done = error <= (_CAPPED_AIM if capped else _AIM * monitor.tol) or at_noise
            if done or not basis.orthogonalise(direction):
                if solution.settled <= fine or accuracy == fine:
                    return True
                accuracy = fine
                continue
            violation = worst_share(solution.values, self.problem.scales) if capped else 0.0
            monitor.note((error, violation, 0.0), lambda: self._current()[0])
            if self.stall.exhausted(error):
                return False
            self.trail = [*self.trail[-_KEPT_STEPS:], solution.coordinates]
            if basis.size == basis.capacity:
                self._restart()
            monitor.spend(reserve=1)
            basis.extend(direction)
            self.preconditioner.update(self.weights, error, monitor.tol)
            if self._cheap and solution.settled < _STEADY and error > _NEARLY * monitor.tol:
                self._stride(error)
            accuracy = _ROUGH
        return False

    def _stride(self, error: float) -> None:
        """Add a direction without solving the model, which takes longer than a cheap pass."""
        basis = self.basis
        if self.preconditioner.solve is None and basis.size < basis.capacity:
            direction = basis.onward(self.weights)
            if basis.orthogonalise(direction):
                self.monitor.spend(reserve=1)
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
        at_noise = size <= _NOISE * float(np.abs(self.weights).dot(basis.sizes))
        return dual_size / (self.distance + TINY), direction, at_noise

    def _restart(self) -> None:
        basis, coordinates = self.basis, self.solution.coordinates
        basis.watch_curvature()
        steps = np.diff([self._padded(earlier) for earlier in self.trail], axis=0)[::-1]
        directions = np.concatenate([steps, self._sensitivities()])[: basis.capacity - 3]
        rows = basis.restart(coordinates, directions)
        self.trail = [
            rows @ (self._padded_to(earlier, coordinates) - coordinates) for earlier in self.trail
        ]
        self.solution = self.solution._replace(
            coordinates=np.zeros(basis.size), sensitivities=self.solution.sensitivities @ rows.T
        )

    @staticmethod
    def _padded_to(short: Array, full: Array) -> Array:
        return np.concatenate([short, np.zeros(full.size - short.size)])
