"""The subspace method for many points at once: one matrix-matrix product for each step.

Each row has its own basis and model, as in `nearpoint._primal.basis`, along a leading axis.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from nearpoint._batch.passes import Reached, evaluate_rows, tallest
from nearpoint._batch.preconditioner import Preconditioner, Preconditioning
from nearpoint._batch.stacked import solve_each, solve_stacked
from nearpoint._dual.limits import REACHED, WIDENING, first_caps
from nearpoint._engine.problem import Problem
from nearpoint._inputs.convexity import watch_curvature
from nearpoint._linalg import EPS, TINY, Array, row_dots, row_lengths
from nearpoint._primal.models import relaxed
from nearpoint._primal.progress import model_accuracy

_DIRECTIONS = 12  # besides one for each constraint
_ROUGH = 0.2  # relative step in λ at which a model is good enough to give the next direction
_AIM = 0.9  # share of `tol` that a residual is brought to
_NOISE = 10 * EPS
_INDEPENDENT = 1e-8  # share of a direction that must lie outside its basis
_OVERLAP = 0.5  # share of its square inside the basis, up to which a direction can stay as it is
_MOST_STEPS = 400
_THINNED = 0.7  # share of the rows still going, below which the rest are dropped from the arrays
_REVIEWS = 4, 8, 16, 32, 64  # steps after which the multipliers show whether a factorisation pays
_SETTLED = 0.1  # the error below which a multiplier on its cap shows that the cap is too low
_MOST_WIDENINGS = 3  # beyond which the set may be empty, which only a lone solve can prove


class Subspaces:
    """Solves block after block of rows under one quadratic problem's constraints."""

    method, fewest_rows = "subspace", 2

    def __init__(self, problem: Problem, total_rows: int, tol: float) -> None:
        self.problem, self.tol, self._rows_left = problem, tol, total_rows
        self._shared = Preconditioning(problem, tol)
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
        if outside.any():
            x[outside], multipliers[outside], steps = self._iterate(
                points[outside], values[outside, 1:], gradients[outside, 1:], may_pass
            )
            passes[outside] += steps + 1
            values[outside], gradients[outside] = evaluate_rows(
                problem, x[outside], points[outside]
            )
        rows = zip(x, multipliers, values, gradients, passes.tolist(), strict=True)
        return [Reached(*row) for row in rows]

    def _iterate(
        self, points: Array, values: Array, gradients: Array, may_pass: Callable[[int], bool]
    ) -> tuple[Array, Array, Array]:
        """x, λ and the steps taken for points with these constraint values and curved gradients."""
        problem, rows = self.problem, len(points)
        if rows > len(self._stack):
            self._stack = np.empty((rows, *self._stack.shape[1:]))
        block = _Block(problem, self._stack[:rows], points, values, gradients)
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

    def _step(self, block: _Block, accuracy: float) -> tuple[Array, Array]:
        """Solve the models. Returns half of each Lagrangian's gradient, and its relative size."""
        residual, distance = block.solve(accuracy)
        noise = _NOISE * row_dots(np.abs(block.multipliers), block.slopes)
        errors = self.problem.objective.dual_norms(residual) * np.sqrt(
            2 / (np.abs(distance) + TINY)
        )
        return residual, np.where(2 * row_lengths(residual) <= noise, 0.0, errors)


class _Block:
    """The bases and models of the rows that are being worked on."""

    _BY_ROW = (
        "anchors",
        "objectives",
        "slopes",
        "most",
        "least",
        "widenings",
        "multipliers",
        "y",
        "before",
        "sensitivities",
        "forms",
    )

    def __init__(
        self, problem: Problem, stack: Array, points: Array, values: Array, gradients: Array
    ) -> None:
        rows, capacity = len(points), stack.shape[1] - 1
        self.problem, self.stack, self.capacity, self.size = problem, stack, capacity, 0
        self.first = 0 if problem.objective.euclidean else 1  # of the images in the stack
        self.stack[:, 0, : self.first + 1] = 0.0
        self.stack[:, 0, self.first + 1 :] = gradients / 2
        self.forms = np.zeros((rows, 1 + problem.count, capacity + 1, capacity + 1))
        self.forms[:, 1:, 0, 0] = relaxed(values)
        self.anchors, self.objectives = points, np.zeros(rows)
        self.slopes = row_lengths(gradients)
        if problem.sides is not None:
            self.slopes = np.hstack([self.slopes, np.tile(problem.sides.norms, (rows, 1))])
        pairs = zip(values.tolist(), self.slopes.tolist(), strict=True)
        self.most = np.array([first_caps(problem, *pair) for pair in pairs])
        self.least, self.widenings = -self.most * problem.equal, np.zeros(rows, dtype=int)
        self.orthonormal = True
        self.multipliers = np.zeros((rows, problem.count))
        self.y = self.before = np.zeros((rows, 0))
        self.sensitivities = np.zeros((rows, problem.count, 0))

    def keep(self, rows: Array) -> None:
        for name in self._BY_ROW:
            setattr(self, name, getattr(self, name)[rows])
        filled = slice(self.size + 1)
        for new, old in enumerate(np.flatnonzero(rows)):
            self.stack[new, filled] = self.stack[old, filled]
        self.stack = self.stack[: len(self.anchors)]

    def widen(self, rows: Array) -> bool:
        """Raise the caps of those of these rows that have reached one, and say if any had."""
        rows = rows & (np.abs(self.multipliers) >= REACHED * self.most).any(axis=1)
        rows &= self.widenings < _MOST_WIDENINGS
        self.most[rows] *= WIDENING
        self.least[rows] *= WIDENING
        self.widenings += rows
        return bool(rows.any())

    def norms(self) -> Array:
        """The greatest curvature seen in the objective and in each curved constraint."""
        filled = slice(1, self.size + 1)
        forms = self.forms[:, : 1 + self.problem.curved, filled, filled]
        return np.einsum("bijj->bij", forms).max(axis=(0, 2))

    def first_directions(self) -> Array:
        """Towards the violated constraints."""
        values = self.forms[:, 1:, 0, 0]
        broken = np.where(self.problem.equal, values, np.maximum(values, 0.0))
        return self._half_gradient(broken / (self.slopes**2 + TINY), self.y)

    def _half_gradient(self, multipliers: Array, y: Array) -> Array:
        problem, rows = self.problem, len(y)
        weights = np.zeros((rows, 1, self.stack.shape[2]))
        weights[:, 0, self.first] = 1.0
        weights[:, 0, self.first + 1 :] = multipliers[:, : problem.curved]
        z = np.hstack([np.ones((rows, 1)), y])
        filled = self.stack[:, : self.size + 1].reshape(rows, -1, problem.size)
        total = ((z[:, :, None] * weights).reshape(rows, 1, -1) @ filled)[:, 0]
        if problem.sides is not None:
            total += problem.sides.matrix.adjoint_rows(multipliers[:, problem.curved :] / 2)
        return total

    def solve(self, accuracy: float) -> tuple[Array, Array]:
        """Half of each Lagrangian's gradient at its model's answer, and the objective there."""
        forms = np.ascontiguousarray(self.forms[:, :, : self.size + 1, : self.size + 1])
        self.multipliers, self.y, self.sensitivities = solve_stacked(
            forms, self.multipliers, self.least, self.most, self.problem.depths, accuracy
        )
        return self._half_gradient(self.multipliers, self.y), self._objective(self.y)

    def _objective(self, y: Array) -> Array:
        form = self.forms[:, 0, : self.size + 1, 1 : self.size + 1]
        image = np.einsum("bjk,bk->bj", form, y)
        return self.objectives + 2 * image[:, 0] + row_dots(image[:, 1:], y)

    def lift(self, rows: Array) -> Array:
        """The points at these rows' answers."""
        steps = self.y[:, None] @ self.stack[:, 1 : self.size + 1, 0]
        return self.anchors[rows] + steps[rows, 0]

    def extend(self, residuals: Array, inverse: Preconditioner, wanted: Array) -> Array:
        """Add M⁻¹r to each wanted row's basis, and say where something was left to add."""
        if self.size == self.capacity:
            self._restart()
        problem, slot = self.problem, self.size + 1
        whole = residuals if inverse.solve is None else inverse.solve(residuals)
        directions = self._outside(whole, residuals, inverse, wanted) if self.size else whole
        left = row_lengths(directions)
        alive = wanted & (left > _INDEPENDENT * row_lengths(whole)) & (left < np.inf)
        implied = inverse.implied if directions is whole else None
        self.stack[:, slot, 0] = directions = _scaled(directions, left, alive)
        images = self.stack[:, slot, self.first :]
        for index in range(1 - self.first, 1 + problem.curved):
            if index != implied:
                images[:, index] = self._product(index, directions)
        if implied is not None:
            images[:, implied] = 0.0
            rest = _scaled(residuals, left, alive) - inverse.weights @ images
            images[:, implied] = rest / inverse.weights[implied]
            if not (row_dots(directions, images[:, implied]) >= 0).all():
                images[:, implied] = self._product(implied, directions)  # rounding, or not convex
        filled = self.stack[:, : slot + 1].reshape(len(alive), -1, problem.size)
        column = (filled @ directions[..., None]).reshape(len(alive), slot + 1, -1)
        column = column[..., self.first :].swapaxes(1, 2)
        curved = self.forms[:, : 1 + problem.curved]
        curved[:, :, slot, : slot + 1] = curved[:, :, : slot + 1, slot] = column
        curved[~alive, 0, slot, slot] = 1.0  # an empty slot, whose coordinate stays zero
        if problem.sides is not None:
            linear = self.forms[:, 1 + problem.curved :]
            linear[..., slot, 0] = linear[..., 0, slot] = (
                problem.sides.matrix.apply_rows(directions) / 2
            )
        self.before, self.size = np.hstack([self.y, np.zeros((len(alive), 1))]), slot
        return alive

    def _outside(
        self, directions: Array, residuals: Array, inverse: Preconditioner, wanted: Array
    ) -> Array:
        """The directions less their parts in the bases, or themselves if that saves a product."""
        filled = slice(1, self.size + 1)
        vectors = self.stack[:, filled, 0]
        if inverse.implied is None and self.orthonormal:
            parts = vectors @ directions[..., None]
        else:
            self.orthonormal = False
            # In M's inner product they are nearly orthogonal already, as each r is to its basis.
            forms = self.forms[:, : 1 + self.problem.curved, filled, filled]
            overlaps = vectors @ residuals[..., None]
            parts = solve_each(np.einsum("i,bijk->bjk", inverse.weights, forms), overlaps)
            inside = row_dots(parts[..., 0], overlaps[..., 0])
            if (inside < _OVERLAP * row_dots(directions, residuals))[wanted].all():
                return directions
        return directions - (parts.swapaxes(1, 2) @ vectors)[:, 0]

    def _product(self, index: int, directions: Array) -> Array:
        term = self.problem.terms[index]
        assert term.quadratic is not None
        images = term.quadratic.apply_rows(directions)
        watch_curvature(term.quadratic, term.label, directions, images)
        return images

    def _restart(self) -> None:
        """Move each anchor to its answer, and keep the last step and the directions dx/dλ."""
        rows, old = len(self.y), self.size + 1
        kept = np.concatenate([(self.y - self.before)[:, None], self.sensitivities], axis=1)
        kept = np.linalg.qr(np.nan_to_num(kept).swapaxes(1, 2)).Q.swapaxes(1, 2)[:, : self.size - 1]
        change = np.zeros((rows, kept.shape[1] + 1, old))
        change[:, 0, 0], change[:, 0, 1:], change[:, 1:, 1:] = 1.0, self.y, kept
        self.anchors, self.objectives = (
            self.lift(np.ones(rows, dtype=bool)),
            self._objective(self.y),
        )
        new, self.size = change.shape[1], kept.shape[1]
        moved = change @ self.stack.reshape(rows, old, -1)
        self.stack[:, :new] = moved.reshape(rows, new, -1, self.problem.size)
        self.forms[..., :new, :new] = change[:, None] @ self.forms @ change[:, None].swapaxes(2, 3)
        self.forms[:, 0, 0, 0] = 0.0
        self.y = np.zeros((rows, self.size))


def _scaled(rows: Array, lengths: Array, alive: Array) -> Array:
    """Each row over its length, or zero."""
    scaled = np.divide(rows, lengths[:, None], order="C")
    scaled[~alive] = 0.0
    return scaled
