"""The subspace method for many points at once: one matrix-matrix product for each step."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from nearpoint._linalg.dense import EPS, TINY, Array, row_dots, row_lengths
from nearpoint._model.problem import SIZE_MARGIN, Problem
from nearpoint._solvers.batch.bases import Block
from nearpoint._solvers.batch.passes import Reached, evaluate_rows, tallest
from nearpoint._solvers.batch.preconditioner import SharedFactor
from nearpoint._solvers.dual_newton.models import model_accuracy

_DIRECTIONS = 12  # besides one for each constraint
_ROUGH = 0.2  # relative step in λ at which a model is good enough to give the next direction
_AIM = 0.9  # share of `tol` that a residual is brought to
_NOISE = 10 * EPS
_MOST_STEPS = 400
_ROUNDS = 2
_THINNED = 0.7  # share of the rows still going, below which the rest are dropped from the arrays
_REVIEWS = 4, 8, 16, 32, 64  # steps after which the multipliers show whether a factorisation pays
_SETTLED = 0.1  # the error below which a multiplier on its cap shows that the cap is too low


class Subspaces:
    """Solves block after block of rows under one quadratic problem's constraints."""

    method, fewest_rows = "subspace", 2

    def __init__(self, problem: Problem, total_rows: int, tol: float) -> None:
        self.problem, self.tol, self._rows_left = problem, tol, total_rows
        self._shared = SharedFactor(problem, tol)
        slots = 1 + min(_DIRECTIONS + problem.count, problem.size + 1)
        images = problem.curved + (not problem.objective.euclidean)
        # The slots come before the matrices, so that the filled ones are contiguous in each row.
        # Every block uses the same stack, because fresh memory is slow to touch.
        self._stack = np.empty((0, slots, 1 + images, problem.size))
        self.row_bytes = 8 * (slots * (1 + images) * problem.size + 2 * tallest(problem))

    def advance(self, points: Array, may_pass: Callable[[int], bool]) -> list[Reached | None]:
        """Where each row ends."""
        problem = self.problem
        values, gradients = evaluate_rows(problem, points, points)
        outside = np.where(problem.equal, values[:, 1:] != 0, values[:, 1:] > 0).any(axis=1)
        x, multipliers = points.copy(), np.zeros((len(points), problem.count))
        passes = np.ones(len(points), dtype=int)
        for _ in range(_ROUNDS):
            if not outside.any():
                break
            x[outside], multipliers[outside], steps = self._iterate(
                x[outside], values[outside], gradients[outside], multipliers[outside], may_pass
            )
            passes[outside] += steps + 1
            values[outside], gradients[outside] = evaluate_rows(
                problem, x[outside], points[outside]
            )
            # A model about a far point has lost digits, which one about the answer recovers.
            excess = np.where(multipliers != 0, np.abs(values[:, 1:]), values[:, 1:])
            missed = (excess > self.tol * problem.scales) & (problem.scales > 0)
            outside &= missed.any(axis=1) & np.isfinite(excess).all(axis=1) & may_pass(passes.max())
        rows = zip(x, multipliers, values, gradients, passes.tolist(), strict=True)
        return [Reached(*row) for row in rows]

    def _iterate(
        self,
        points: Array,
        values: Array,
        gradients: Array,
        multipliers: Array,
        may_pass: Callable[[int], bool],
    ) -> tuple[Array, Array, Array]:
        """x, λ and the steps taken from points with these values, gradients and multipliers."""
        problem, rows = self.problem, len(points)
        if rows > len(self._stack):
            self._stack = np.empty((rows, *self._stack.shape[1:]))
        block = Block(problem, self._stack[:rows], points, values, gradients, multipliers)
        x, multipliers = points.copy(), np.zeros((rows, problem.count))
        steps, live, going = np.zeros(rows, dtype=int), np.arange(rows), np.ones(rows, dtype=bool)
        residual = block.first_directions()
        for count in range(1, _MOST_STEPS + 1):
            alive = block.extend(residual, self._shared.current, going)
            steps[live[going]] = count
            residual, errors = self._step(block, _ROUGH)
            if block.widen(going & (errors < _SETTLED)):
                residual, errors = self._step(block, _ROUGH)
            ended = going & ~((errors > _AIM * self.tol) & alive)
            if count == _MOST_STEPS or not may_pass(count):
                ended = going
            if ended.any():
                residual, errors = self._step(block, model_accuracy(self.tol))
                x[live[ended]], multipliers[live[ended]] = (
                    block.lift(ended),
                    block.multipliers[ended],
                )
                going = going & ~ended
                if not going.any():
                    break
                if going.mean() < _THINNED:
                    block.keep(going)
                    live, residual, going = live[going], residual[going], going[going]
            if count in _REVIEWS:
                own = block.multipliers[going, : problem.curved]
                # Later blocks will gain too, unless these rows are the odd ones.
                later = self._rows_left - rows if 2 * len(own) > rows else 0
                self._shared.review(own, block.norms(), len(own) + later)
        self._rows_left -= rows
        return x, multipliers, steps

    def _step(self, block: Block, accuracy: float) -> tuple[Array, Array]:
        """Solve the models. Returns half of each Lagrangian's gradient, and its relative size."""
        residual, distance = block.solve(accuracy)
        noise = _NOISE * row_dots(np.abs(block.multipliers), block.slopes)
        errors = self.problem.objective.dual_norms(residual) * np.sqrt(
            2 / (np.abs(distance) + TINY)
        )
        # `tol` is relative to the set's size for a far point. Σλr²/d² estimates that size over d.
        radii = self.problem.squared_radii
        if (bounded := np.isfinite(radii)).any():
            sizes = SIZE_MARGIN / radii.size * (block.multipliers[:, bounded] @ radii[bounded])
            errors /= np.where(sizes > 0, np.minimum(sizes / (np.abs(distance) + TINY), 1.0), 1.0)
        return residual, np.where(2 * row_lengths(residual) <= noise, 0.0, errors)
