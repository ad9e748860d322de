"""An orthonormal basis V, its products with every matrix, and the problem restricted to it."""

import numpy as np
from scipy.linalg import lapack

from nearpoint._engine.problem import Point, Problem
from nearpoint._inputs.convexity import negative_curvature, slack
from nearpoint._linalg import Array, matmul, matvec, norm
from nearpoint._operators.base import run_together
from nearpoint._primal.models import DenseModel, relaxed

_UNTHREADED = 400_000  # entries below which NumPy's BLAS keeps a product on one thread
_CANCELLED = 0.5  # share of a direction left by orthogonalisation, below which it is repeated
_INDEPENDENT = 1e-10  # share below which it is dropped


class Basis:
    """The quadratic problem on the affine space anchor + span(V).

    `_stack[0]` holds V, and `_images[i]` holds AᵢV for the i-th of the problem's terms, each behind
    a row with half that term's gradient at the anchor. For a Euclidean objective the two overlap.
    `forms` holds the matrices of `DenseModel`.
    """

    def __init__(self, problem: Problem, capacity: int) -> None:
        self.problem, self.capacity, self.size = problem, capacity, 0
        self._skipped = int(problem.objective.euclidean)
        self._multiplied = problem.terms[self._skipped :]
        self._stack = np.empty((1 + len(self._multiplied), capacity + 1, problem.size))
        self._images = self._stack[1 - self._skipped :]
        self._curved = len(self._images)
        self.forms = np.zeros((1 + problem.count, capacity + 1, capacity + 1))
        # The user's products wake NumPy's threads, which SciPy's would then contend with.
        self._numpy = any(term.foreign for term in self._multiplied)

    @staticmethod
    def vectors_per_direction(problem: Problem) -> int:
        """What each direction takes of memory."""
        return problem.curved + (1 if problem.objective.euclidean else 2)

    def _inner(self, blocks: Array, vector: Array) -> Array:
        if self._numpy or blocks[0].size < _UNTHREADED:
            return blocks @ vector
        return np.array([matvec(block, vector) for block in blocks])

    def _combine(self, weights: Array, block: Array) -> Array:
        if self._numpy or block.size < _UNTHREADED:
            return weights.dot(block)
        return matvec(block.T, weights) if weights.ndim == 1 else matmul(weights, block)

    def anchor_at(self, point: Point) -> None:
        """Move the anchor to a point that has been evaluated."""
        self.anchor, self.objective = point.x, point.objective
        np.multiply(point.gradients, 0.5, out=self._images[:, 0])
        self.forms[1:, 0, 0] = relaxed(point.values)
        self.sizes = np.concatenate([[point.scales.pull], point.slopes])
        for form, half in zip(self.forms, self._images[:, 0], strict=False):
            if self.size:
                column = self._inner(self._stack[:1, 1 : self.size + 1], half)[0]
                form[0, 1 : self.size + 1] = form[1 : self.size + 1, 0] = column

    def model(self) -> DenseModel:
        """The restricted problem."""
        return DenseModel(self.forms[:, : self.size + 1, : self.size + 1])

    def lift(self, coordinates: Array) -> Array:
        """The point with these coordinates."""
        if not self.size:
            return self.anchor
        return self.anchor + self._combine(coordinates, self._stack[0, 1 : self.size + 1])

    def half_gradient(self, weights: Array, coordinates: Array) -> Array:
        """Half the gradient of Σ wᵢqᵢ, where the objective comes first, without a pass."""
        z = np.concatenate([[1.0], coordinates])
        total = self._combine(weights[0] * z, self._images[0, : z.size])
        for weight, images in zip(weights[1:].tolist(), self._images[1:], strict=False):
            if weight:
                total += self._combine(weight * z, images[: z.size])
        if self.problem.sides is not None and weights.size > 1:
            total += self.problem.sides.matrix.adjoint(weights[self._curved :] / 2)
        return total

    def objective_at(self, coordinates: Array) -> float:
        """The objective's value, without a pass."""
        form = self.forms[0, : self.size + 1, 1 : self.size + 1].dot(coordinates)
        return float(self.objective + 2 * form[0] + form[1:].dot(coordinates))

    def orthogonalise(self, direction: Array) -> bool:
        """Make a direction a unit vector orthogonal to V, in place; False if it lies in V."""
        first = length = norm(direction)
        vectors = self._stack[:1, 1 : self.size + 1]
        for _ in range(2 if self.size else 0):
            direction -= self._combine(self._inner(vectors, direction)[0], vectors[0])
            before, length = length, norm(direction)
            if length > _CANCELLED * before:
                break
        if not _INDEPENDENT * first < length < np.inf:
            return False
        direction /= length
        return True

    def extend(self, direction: Array) -> None:
        """Add an orthogonalised direction, at the cost of one pass."""
        slot = self.size + 1
        self._stack[0, slot] = direction
        if self.problem.pooled:
            answers = run_together([term.curvature_sweep(direction) for term in self._multiplied])
            for row, answer in zip(self._stack[1:, slot], answers, strict=True):
                row[:] = answer[-1] if isinstance(answer, tuple) else answer
        else:
            for row, term in zip(self._stack[1:, slot], self._multiplied, strict=True):
                assert term.quadratic is not None
                row[:] = term.quadratic.apply(direction)
        self._admit()

    def _admit(self) -> None:
        self.size = slot = self.size + 1
        direction, forms = self._stack[0, slot], self.forms[: self._curved]
        column = self._inner(self._images[:, : slot + 1], direction)
        forms[:, slot, : slot + 1] = forms[:, : slot + 1, slot] = column
        if self.problem.sides is not None:
            linear = self.forms[self._curved :]
            linear[:, slot, 0] = linear[:, 0, slot] = self.problem.sides.matrix.apply(direction) / 2

    def extract(self, directions: Array) -> Array:
        """An orthonormal basis for these rows of coordinates, with its products, for `load`."""
        rows = _orthonormal(directions)
        return np.array([self._combine(rows, block[1 : self.size + 1]) for block in self._stack])

    def load(self, kept: Array) -> None:
        """Begin with what `extract` gave, after `anchor_at`."""
        count = min(kept.shape[1], self.capacity // 2)
        self._stack[:, 1 : count + 1] = kept[:, :count]
        for _ in range(count):
            self._admit()

    def restart(self, coordinates: Array, directions: Array) -> Array:
        """Move the anchor to `coordinates`, and shrink V to the span of these directions.

        Returns the map from old coordinates to new ones.
        """
        rows, old = _orthonormal(directions), self.size + 1
        change = np.zeros((len(rows) + 1, old))
        change[0, 0], change[0, 1:], change[1:, 1:] = 1.0, coordinates, rows
        self.anchor, self.objective = self.lift(coordinates), self.objective_at(coordinates)
        if not self._skipped:
            self._stack[0, 1 : len(change)] = self._combine(rows, self._stack[0, 1:old])
        for images in self._images:
            images[: len(change)] = self._combine(change, images[:old])
        self.size = len(rows)
        self.forms[:, : len(change), : len(change)] = change @ self.forms[:, :old, :old] @ change.T
        self.forms[0, 0, 0] = 0.0
        return rows

    def watch_curvature(self) -> None:
        """Raise if V holds a direction of negative curvature for a matrix that was only probed."""
        forms = self.forms[self._skipped : self._curved, 1 : self.size + 1, 1 : self.size + 1]
        for term, form in zip(self._multiplied, forms, strict=True):
            matrix = term.quadratic
            if matrix is None or not (self.size and matrix.unverified):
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
