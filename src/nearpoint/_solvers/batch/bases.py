"""A basis and a model for each row, as in `subspace.basis`, along a leading axis."""

from __future__ import annotations

import numpy as np

from nearpoint._linalg.definiteness import watch_curvature
from nearpoint._linalg.dense import TINY, Array, row_dots, row_lengths
from nearpoint._model.problem import Problem
from nearpoint._solvers.batch.preconditioner import Inverse
from nearpoint._solvers.batch.stacked import solve_each, solve_stacked
from nearpoint._solvers.dual_newton.bounds import first_bounds
from nearpoint._solvers.dual_newton.models import relaxed
from nearpoint._solvers.dual_newton.settings import DEFAULTS

_INDEPENDENT = 1e-8  # share of a direction that must lie outside its basis
_OVERLAP = 0.5  # share of its square inside the basis, up to which a direction can stay as it is
_MOST_WIDENINGS = 3  # beyond which the set may be empty, which only a lone solve can prove


class Block:
    """The bases and models of the rows that are being worked on."""

    _BY_ROW = (
        "anchors",
        "objectives",
        "slopes",
        "upper",
        "widenings",
        "multipliers",
        "y",
        "before",
        "sensitivities",
        "forms",
    )

    def __init__(
        self,
        problem: Problem,
        stack: Array,
        points: Array,
        values: Array,
        gradients: Array,
        multipliers: Array,
    ) -> None:
        """Anchor each row at its point, where the objective and constraints have been evaluated."""
        rows, capacity = len(points), stack.shape[1] - 1
        self.problem, self.stack, self.capacity, self.size = problem, stack, capacity, 0
        self.first = 0 if problem.objective.euclidean else 1  # of the images in the stack
        self.stack[:, 0, : self.first] = 0.0
        self.stack[:, 0, self.first :] = gradients / 2
        self.anchors, self.objectives = points, values[:, 0]
        values, gradients = values[:, 1:], gradients[:, 1:]
        self.forms = np.zeros((rows, 1 + problem.count, capacity + 1, capacity + 1))
        self.forms[:, 1:, 0, 0] = relaxed(values)
        self.slopes = row_lengths(gradients)
        if problem.linear_constraints is not None:
            self.slopes = np.hstack(
                [self.slopes, np.tile(problem.linear_constraints.norms, (rows, 1))]
            )
        pairs = zip(values.tolist(), self.slopes.tolist(), strict=True)
        self.upper = np.array([first_bounds(problem, *pair) for pair in pairs])
        self.upper = np.maximum(self.upper, DEFAULTS.bound_growth * np.abs(multipliers))
        self.widenings = np.zeros(rows, dtype=int)
        self.orthonormal = True
        self.multipliers = multipliers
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
        rows = rows & (np.abs(self.multipliers) >= DEFAULTS.on_bound * self.upper).any(axis=1)
        rows &= self.widenings < _MOST_WIDENINGS
        self.upper[rows] *= DEFAULTS.bound_growth
        self.widenings += rows
        return bool(rows.any())

    def norms(self) -> Array:
        """The greatest curvature seen in the objective and in each curved constraint."""
        return np.einsum("bijj->bij", self._curvatures()).max(axis=(0, 2))

    def _curvatures(self) -> Array:
        """VAVᵀ for each row's basis V, and the matrix A of the objective and each curved term."""
        filled = slice(1, self.size + 1)
        return self.forms[:, : 1 + self.problem.curved, filled, filled]

    def first_directions(self) -> Array:
        """Towards the violated constraints."""
        values = self.forms[:, 1:, 0, 0]
        broken = np.where(self.problem.equal, values, np.maximum(values, 0.0))
        return self._half_gradient(self.multipliers + broken / (self.slopes**2 + TINY), self.y)

    def _half_gradient(self, multipliers: Array, y: Array) -> Array:
        problem, rows = self.problem, len(y)
        weights = np.zeros((rows, 1, self.stack.shape[2]))
        weights[:, 0, self.first] = 1.0
        weights[:, 0, self.first + 1 :] = multipliers[:, : problem.curved]
        z = np.hstack([np.ones((rows, 1)), y])
        filled = self.stack[:, : self.size + 1].reshape(rows, -1, problem.size)
        total = ((z[:, :, None] * weights).reshape(rows, 1, -1) @ filled)[:, 0]
        if problem.linear_constraints is not None:
            total += problem.linear_constraints.matrix.adjoint_rows(
                multipliers[:, problem.curved :] / 2
            )
        return total

    def solve(self, accuracy: float) -> tuple[Array, Array]:
        """Half of each Lagrangian's gradient at its model's answer, and the objective there."""
        forms = np.ascontiguousarray(self.forms[:, :, : self.size + 1, : self.size + 1])
        lower = -self.upper * self.problem.equal
        self.multipliers, self.y, self.sensitivities = solve_stacked(
            forms, self.multipliers, lower, self.upper, self.problem.squared_radii, accuracy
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

    def extend(self, residuals: Array, inverse: Inverse, wanted: Array) -> Array:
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
        if problem.linear_constraints is not None:
            linear = self.forms[:, 1 + problem.curved :]
            linear[..., slot, 0] = linear[..., 0, slot] = (
                problem.linear_constraints.matrix.apply_rows(directions) / 2
            )
        self.before, self.size = np.hstack([self.y, np.zeros((len(alive), 1))]), slot
        return alive

    def _outside(
        self, directions: Array, residuals: Array, inverse: Inverse, wanted: Array
    ) -> Array:
        """The directions less their parts in the bases, or themselves if that saves a product."""
        vectors = self.stack[:, 1 : self.size + 1, 0]
        if inverse.implied is None and self.orthonormal:
            parts = vectors @ directions[..., None]
        else:
            self.orthonormal = False
            # In M's inner product they are nearly orthogonal already, as each r is to its basis.
            gram = np.einsum("i,bijk->bjk", inverse.weights, self._curvatures())
            overlaps = vectors @ residuals[..., None]
            parts = solve_each(gram, overlaps)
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
