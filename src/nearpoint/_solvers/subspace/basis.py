"""An orthonormal basis V, its products with every matrix, and the problem restricted to it."""

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from nearpoint._linalg.definiteness import negative_curvature, slack
from nearpoint._linalg.dense import (
    LEAST_SQUARE,
    TINY,
    Array,
    combination,
    copied,
    dot,
    is_swept,
    norm,
    row_dots,
)
from nearpoint._linalg.operators import run_together
from nearpoint._model.problem import Point, Problem
from nearpoint._native import vectors as sweeps
from nearpoint._solvers.dual_newton.models import DenseModel, relaxed
from nearpoint._solvers.subspace.settings import Settings


class Basis:
    """The quadratic problem on the affine space anchor + span(V).

    `_vectors[j]` is the j-th direction, counted from 1, and `_images[j]` holds its product with
    each matrix. Slot 0 of `_images` holds half of each term's gradient at the anchor. A Euclidean
    objective has no images: `_vectors` stands for them. `forms` holds the matrices of `DenseModel`.
    """

    def __init__(self, problem: Problem, capacity: int, settings: Settings) -> None:
        self._settings = settings
        self.problem, self.capacity, self.size = problem, capacity, 0
        self._skipped = int(problem.objective.euclidean)
        self._multiplied = problem.terms[self._skipped :]
        self._matrices = [term.quadratic for term in self._multiplied if term.quadratic is not None]
        self._curved = 1 + problem.curved
        self._allocate(0)
        self._z = np.ones((capacity + 1, 1))
        self.forms = np.zeros((1 + problem.count, capacity + 1, capacity + 1))
        self.forms[0, 1:, 1:] = np.eye(capacity)
        self._times = problem.times

    def _allocate(self, slots: int) -> None:
        self._vectors = np.empty((slots, self.problem.size))
        self._images = np.empty((slots, len(self._matrices), self.problem.size))
        self._rows = self._images.reshape(-1, self.problem.size)

    @staticmethod
    def vectors_per_direction(problem: Problem) -> int:
        """What each direction takes of memory."""
        return problem.curved + (1 if problem.objective.euclidean else 2)

    def anchor_at(self, point: Point) -> None:
        """Move the anchor to a point that has been evaluated."""
        if not len(self._vectors):
            self._allocate(self.capacity + 1)
        self.anchor, self.objective = point.x, point.objective
        np.multiply(point.gradients[0], 0.5, out=self._vectors[0])
        np.multiply(point.gradients[self._skipped :], 0.5, out=self._images[0])
        self.forms[1:, 0, 0] = relaxed(point.values)
        self.sizes = np.concatenate([[point.scales.gradient_norm], point.gradient_norms])
        self.compute_linear_terms()

    def compute_linear_terms(self) -> None:
        """Compute the model's linear terms from the stored gradients at the anchor."""
        if not self.size:
            return
        filled = slice(1, self.size + 1)
        vectors, forms = self._vectors[filled], self.forms[self._skipped : self._curved]
        forms[:, 0, filled] = forms[:, filled, 0] = self._times(self._images[0], vectors.T)
        if self._skipped:
            slopes = self._times(vectors, self._vectors[0])
            self.forms[0, 0, filled] = self.forms[0, filled, 0] = slopes

    def model(self) -> DenseModel:
        """The restricted problem."""
        return DenseModel(self.forms[:, : self.size + 1, : self.size + 1])

    def lift(self, coordinates: Array) -> Array:
        """The point with these coordinates."""
        if not self.size:
            return self.anchor
        blocks = self._vectors[1 : self.size + 1], self.anchor
        return combination(np.concatenate((coordinates, [1.0])), blocks, times=self._times)

    def half_gradient(self, weights: Array, coordinates: Array) -> Array:
        """Half the gradient of q₀ + Σ wᵢqᵢ, without a pass. `weights` begins with that 1."""
        end = self.size + 1
        z = self._z[:end]
        z[1:, 0] = coordinates
        mix = (z * weights[self._skipped : self._curved]).ravel()
        blocks = [self._rows[: mix.size]]
        if self._skipped:
            mix = np.concatenate((mix, z[:, 0]))
            blocks.append(self._vectors[:end])
        total = combination(mix, blocks, times=self._times)
        if self.problem.linear_constraints is not None:
            total += self.problem.linear_constraints.matrix.adjoint(weights[self._curved :] / 2)
        return total

    def objective_at(self, coordinates: Array) -> float:
        """The objective's value, without a pass."""
        form = self.forms[0, : self.size + 1, 1 : self.size + 1].dot(coordinates)
        return float(self.objective + 2 * form[0] + form[1:].dot(coordinates))

    def orthogonalise(self, direction: Array) -> bool:
        """Make a direction a unit vector orthogonal to V, in place; False if it lies in V."""
        vectors = self._vectors[1 : self.size + 1]
        if is_swept(direction, self.size) and self._orthogonalise_in_two_sweeps(direction, vectors):
            return True
        first = length = norm(direction)
        for _ in range(2 if self.size else 0):
            weights = np.concatenate(([1.0], -self._times(vectors, direction)))
            combination(weights, (direction, vectors), direction, self._times)
            before, length = length, norm(direction)
            if length > self._settings.reorthogonalise * before:
                break
        if not self._settings.dependent * first < length < np.inf:
            return False
        combination((1 / length,), (direction,), direction)
        return True

    def _orthogonalise_in_two_sweeps(self, direction: Array, vectors: Array) -> bool:
        """The usual case, in which so little cancels that Pythagoras gives the new length."""
        products = sweeps.inner_products([direction], [vectors, direction])[0]
        overlaps, square = products[:-1], products[-1]
        left = square - overlaps @ overlaps
        if not max(self._settings.reorthogonalise**2 * square, LEAST_SQUARE) < left < np.inf:
            return False
        weights = np.concatenate(([1.0], -overlaps)) / np.sqrt(left)
        sweeps.combine(weights, [direction, vectors], [direction])
        return True

    def extend(self, direction: Array) -> None:
        """Add an orthogonalised direction, at the cost of one pass."""
        slot = self.size + 1
        copied(direction, self._vectors[slot])
        images = self._images[slot]
        if self.problem.pooled:
            answers = run_together([term.curvature_sweep(direction) for term in self._multiplied])
            for index, answer in enumerate(answers):
                images[index] = answer[-1] if isinstance(answer, tuple) else answer
        else:
            for index, matrix in enumerate(self._matrices):
                matrix.apply_into(direction, images[index])
        self.size, end = slot, slot + 1
        forms = self.forms[self._skipped : self._curved]
        column = self._times(self._rows[: end * len(images)], direction).reshape(end, -1).T
        forms[:, slot, :end] = forms[:, :end, slot] = column
        if self._skipped:
            self.forms[0, slot, 0] = self.forms[0, 0, slot] = dot(self._vectors[0], direction)
        if self.problem.linear_constraints is not None:
            linear = self.forms[self._curved :]
            linear[:, slot, 0] = linear[:, 0, slot] = (
                self.problem.linear_constraints.matrix.apply(direction) / 2
            )

    def krylov_direction(self, weights: Array) -> Array:
        """The Lagrangian's Hessian times the last direction, which continues a Krylov sequence."""
        return self._times(weights[self._skipped : self._curved], self._images[self.size])

    def with_images(self, directions: Array) -> Array:
        """An orthonormal basis for these rows, with its products, for `load`. One pass for each."""
        directions = directions / (np.sqrt(row_dots(directions, directions))[:, None] + TINY)
        Q, R, _ = linalg.qr(directions.T, mode="economic", pivoting=True, check_finite=False)
        rows = np.ascontiguousarray(Q.T[np.abs(R.diagonal()) > self._settings.dependent])
        return np.stack([rows, *(matrix.apply_rows(rows) for matrix in self._matrices)], axis=1)

    def extract(self, directions: Array, *, free: bool = False) -> Array:
        """The same for rows of coordinates, without a pass.

        With `free` the basis is emptied, and gives up its memory until it is next anchored.
        """
        rows, filled = _orthonormal(directions), slice(1, self.size + 1)
        sources = [block[filled] for block in (self._vectors, *self._images.swapaxes(0, 1))]
        if free:
            self.size, self.anchor = 0, np.zeros(0)
            self._allocate(0)
        if not len(rows):
            return np.empty((0, len(sources), self.problem.size))
        # The vectors are freed before the images are mixed.
        mixed = [sweeps.combination(rows, [sources.pop(0)]) for _ in range(len(sources))]
        return np.stack(mixed, axis=1)

    def load(self, kept: Array) -> None:
        """Begin with these directions and their products, after `anchor_at`."""
        self.size = count = min(len(kept), self.capacity - 2)
        end, filled = count + 1, slice(1, count + 1)
        if not count:
            return
        self._vectors[filled], self._images[filled] = kept[:count, 0], kept[:count, 1:]
        vectors, forms = self._vectors[filled], self.forms[self._skipped : self._curved]
        products = self._times(self._rows[len(forms) : end * len(forms)], vectors.T)
        products = products.reshape(count, len(forms), count).swapaxes(0, 1)
        forms[:, filled, filled] = (products + products.swapaxes(1, 2)) / 2
        self.compute_linear_terms()
        if self.problem.linear_constraints is not None:
            linear, halves = (
                self.forms[self._curved :],
                self.problem.linear_constraints.matrix.apply_rows(vectors),
            )
            linear[:, 0, filled] = linear[:, filled, 0] = halves.T / 2

    def restart(self, coordinates: Array, directions: Array) -> Array:
        """Move the anchor to `coordinates`, and shrink V to the span of these directions.

        Returns the map from old coordinates to new ones.
        """
        rows, old = _orthonormal(directions), self.size + 1
        new = len(rows) + 1
        change = np.zeros((new, old))
        change[0, 0], change[0, 1:], change[1:, 1:] = 1.0, coordinates, rows
        self.anchor, self.objective = self.lift(coordinates), self.objective_at(coordinates)
        for block in (self._vectors, *self._images.swapaxes(0, 1)):
            sweeps.combine(change, [block[:old]], [block[:new]])
        self.size = len(rows)
        self.forms[:, :new, :new] = change @ self.forms[:, :old, :old] @ change.T
        self.forms[0, 0, 0] = 0.0
        return rows

    def watch_curvature(self) -> None:
        """Raise if V holds a direction of negative curvature for a matrix that was only probed."""
        forms = self.forms[self._skipped : self._curved, 1 : self.size + 1, 1 : self.size + 1]
        for term, matrix, form in zip(self._multiplied, self._matrices, forms, strict=True):
            if not (self.size and matrix.unverified):
                continue
            if not np.isfinite(form).all():
                raise ValueError(f"{term.label}: its matrix gave NaN or infinity. Check it.")
            spectrum = lapack.dsyev(form, compute_v=0)[0]
            if spectrum[0] < -slack(matrix) * max(spectrum[-1], matrix.size):
                raise negative_curvature(f"The matrix of {term.label}", spectrum[0], exact=False)


def _orthonormal(rows: Array) -> Array:
    rows = rows[rows.any(axis=1)][: rows.shape[1]]
    if not len(rows):
        return rows
    reflectors, factors = lapack.dgeqrf(rows.T)[:2]
    return lapack.dorgqr(reflectors, factors)[0].T
