"""The optimality conditions of a batch of projections, linearised at the answers.

With H the metric, μ half the multipliers and n half the normal of a set with the projection P,

    H(x − y) + Σ μᵢ∇hᵢ(x) + n = 0,    x = P(x + n),    hᵢ(x) = 0 for each active i.

Let D be the derivative of P at x + n, J the active gradients and K = H − I + Σ μᵢ∇²hᵢ(x). For the
gradient g of a loss at x, the adjoint system is

    u = Dw,    w = g − Ku − Jᵀν,    Ju = 0,

and f = w − u is the set's part of g. Several sets add to J and K instead (`boundaries.py`). The
gradient for y is Hu, and `_model/constraints/adjoint.py` gives those for the constraints.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nearpoint._errors import ConvergenceError
from nearpoint._kkt.derivative.boundaries import Boundaries, OneSet, SeveralSets
from nearpoint._kkt.derivative.conjugate import solve_iteratively
from nearpoint._kkt.derivative.curvature import Curvature
from nearpoint._kkt.derivative.normals import Image, Normal, split_normals
from nearpoint._kkt.derivative.systems import solve_dense, solve_factorised
from nearpoint._kkt.derivative.tangent import Tangent
from nearpoint._linalg.dense import Array, row_dots
from nearpoint._linalg.factor import factor_cost
from nearpoint._linalg.memory import require_memory
from nearpoint._linalg.operators import Operator
from nearpoint._linalg.stored import Diagonal
from nearpoint._model.functions.base import Function
from nearpoint._model.functions.hessians import Hessians, SharedHessian
from nearpoint._model.rows import Rows
from nearpoint._model.sets.base import Face
from nearpoint._native.matrices import row_squares

Part = Function | Rows | Image

DENSE_SIZE = 128  # the largest n for which stacks of n × n matrices are factorised
_TINY_SIZE = 40  # and for which that is quicker than trying conjugate gradients first
_BLOCK_ENTRIES = 2**20  # of the largest array in one block of rows
_WORK_ARRAYS = 6  # as large as a block's normals, while a `Tangent` is made
_FIRST_STEPS = 50  # of conjugate gradients, before a factorisation is even priced
_STEPS_PER_ENTRY = 100  # n steps would do without rounding; a stiff system needs many more
_FINEST, _COARSEST = 1e-11, 1e-8  # relative residuals of the adjoint system


class Adjoint(NamedTuple):
    """The answers and the solution of the adjoint system, for each row."""

    x: Array
    moves: Array  # u
    pairs: list[tuple[Array, Array]]  # for each constraint μ and ν, or n and f for a set


class Conditions:
    """The conditions at `x`, which `batch` found as the projections of the rows of `points`.

    `multipliers` has each constraint's, with the rows first. Errors carry `batch`.
    """

    def __init__(
        self,
        parts: Sequence[Part],
        metric: Operator | None,
        points: Array,
        x: Array,
        multipliers: Sequence[Any],
        tol: float,
        batch: Any,
    ) -> None:
        self.parts, self.x, self._batch = parts, x, batch
        self.count, self.size = x.shape
        self._tol = min(max(tol, _FINEST), _COARSEST)
        # H is divided by its size, so that x + n loses neither of its terms to rounding.
        self._unit = unit = 1.0 if metric is None else metric.size
        self._shifted = (
            points.copy() if metric is None else x + metric.apply_rows(points - x) / unit
        )
        widths = [
            part.lower.size if isinstance(part, Rows) else int(isinstance(part, Function))
            for part in parts
        ]
        ends = np.cumsum(widths, dtype=int)
        self._columns = [slice(end - width, end) for width, end in zip(widths, ends, strict=True)]
        self._weights = np.zeros((self.count, sum(widths)))  # μ, and zero where not active
        self._active = np.zeros(self._weights.shape, dtype=bool)
        self._gradients: dict[int, Array] = {}
        for index, (part, own) in enumerate(zip(parts, multipliers, strict=True)):
            if isinstance(part, Image):
                continue
            halves = np.reshape(own, (self.count, -1)) / (2 * unit)
            if isinstance(part, Rows):
                active = self._add_rows(part, halves)
            else:
                active = self._add_function(index, part, halves)
            self._active[:, self._columns[index]] = active
            self._weights[:, self._columns[index]] = halves * active
        self._normals, self._boundaries = self._add_sets()
        # Hessians are taken now, since the user's function may change before the backward pass.
        self._curvature = self._gather_curvature(metric)

    def weights(self, index: int) -> Array:
        """μ for one constraint, in columns. It is zero where that is not active."""
        return self._unit * self._weights[:, self._columns[index]]

    def _add_sets(self) -> tuple[list[Normal], Boundaries]:
        images = [part for part in self.parts if isinstance(part, Image)]
        if not images:
            return [], Boundaries()
        if len(images) == 1 and images[0].matrix is None:
            normal = Normal(self._shifted, images[0].convex_set.project_rows(self._shifted))
            return [normal], OneSet(images[0], normal)
        if (normals := split_normals(images, self.x, self._shifted, self._unit, self._tol)) is None:
            raise ConvergenceError(
                "The backward pass did not converge: the sets meet at too shallow an angle at the "
                "answer, or the matrix of a Preimage is too ill-conditioned.",
                self._batch,
            )
        return normals, SeveralSets(images, normals, self.x.shape)

    def _add_function(self, index: int, function: Function, halves: Array) -> Array:
        rows = np.flatnonzero(halves)
        values, gradients = np.zeros(self.count), np.zeros(self.x.shape)
        if rows.size:
            values[rows], gradients[rows] = function.evaluate_rows(self.x[rows])
        self._gradients[index] = gradients
        self._shifted -= halves * gradients
        return _binding(halves, -values[:, None], row_dots(gradients, gradients)[:, None])

    def _add_rows(self, rows: Rows, halves: Array) -> Array:
        matrix = rows.matrix
        levels = (matrix @ self.x.T).T
        self._shifted -= (matrix.T @ halves.T).T
        slack = np.where(halves > 0, rows.upper - levels, levels - rows.lower)
        squares = (matrix**2).sum(axis=1) if sparse.issparse(matrix) else row_squares(matrix)
        return _binding(np.abs(halves), slack, squares) | (rows.lower == rows.upper)

    def _gather_curvature(self, metric: Operator | None) -> Curvature:
        terms: list[tuple[Hessians, Any]] = [(each, 1.0) for each in self._boundaries.hessians]
        if metric is not None:
            terms.append((SharedHessian(metric, "metric"), 0.5 / self._unit))
            terms.append((SharedHessian(Diagonal(1.0, self.size), "metric"), -0.5))
        for index, part in enumerate(self.parts):
            if isinstance(part, Function):
                own = self._weights[:, self._columns[index].start]
                terms.append(
                    (part.hessians(self.x, self._gradients[index], np.flatnonzero(own)), own)
                )
        weights = np.empty((self.count, len(terms)))
        for column, (_, own) in zip(weights.T, terms, strict=True):
            column[:] = own
        return Curvature([hessians for hessians, _ in terms], weights, np.arange(self.count))

    def adjoint(self, gradients: Array) -> Adjoint:
        """Solve the adjoint system for the loss that has these finite gradients at x."""
        scales = np.abs(gradients).max(axis=1, keepdims=True)
        loads = np.divide(gradients, scales, out=np.zeros(self.x.shape), where=scales > 0)
        moves, reactions = np.zeros(self.x.shape), np.zeros(self._weights.shape)
        forces = [np.zeros(normal.shifted.shape) for normal in self._normals]
        height = self._active.sum(axis=1).max() + self._boundaries.height
        height = max(height, self.size if self.size <= DENSE_SIZE else 1)
        for rows in _blocks(np.flatnonzero(scales > 0), height * self.size):
            tangent, curvature = self._tangent(rows), self._curvature.select(rows)
            moves[rows] = self._solve(rows, tangent, curvature, loads[rows])
            unbalanced = (loads[rows] - curvature.apply(moves[rows]))[:, None]
            packed = tangent.reactions(unbalanced)
            row, column, slot = self._packing(rows)
            reactions[rows[row], column] = packed[row, 0, slot]
            left = (unbalanced - packed @ tangent.normals)[:, 0]
            of_sets = packed[:, 0, packed.shape[2] - self._boundaries.height :]
            found = self._boundaries.forces(rows, moves[rows], left, of_sets)
            for force, own in zip(forces, found, strict=True):
                force[rows] = own
        for_sets = (
            (self._unit * normal.vectors, force * scales)
            for normal, force in zip(self._normals, forces, strict=True)
        )
        pairs = [
            next(for_sets)
            if isinstance(part, Image)
            else (self.weights(index), reactions[:, self._columns[index]] * scales)
            for index, part in enumerate(self.parts)
        ]
        return Adjoint(self.x, moves * (scales / self._unit), pairs)

    def _packing(self, rows: Array) -> tuple[Array, Array, Array]:
        """The row and column of each active constraint, and its place among that row's."""
        active = self._active[rows]
        row, column = np.nonzero(active)
        return row, column, active.cumsum(axis=1)[row, column] - 1

    def _tangent(self, rows: Array) -> Tangent:
        row, column, slot = self._packing(rows)
        shape = (rows.size, int(slot.max(initial=-1)) + 1, self.size)
        job = f"Differentiating through {shape[1]:,} active constraints"
        require_memory(
            8 * _WORK_ARRAYS * math.prod(shape), job, "Write bounds on entries as a Box."
        )
        normals = np.zeros(shape)
        for index, (part, span) in enumerate(zip(self.parts, self._columns, strict=True)):
            mine = (span.start <= column) & (column < span.stop)
            if isinstance(part, Rows):
                taken = part.matrix[column[mine] - span.start]
                normals[row[mine], slot[mine]] = (
                    taken.toarray() if sparse.issparse(taken) else taken
                )
            elif isinstance(part, Function):
                normals[row[mine], slot[mine]] = self._gradients[index][rows[row[mine]]]
        if of_sets := self._boundaries.constraints(rows):
            normals = np.concatenate([normals, *of_sets], axis=1)
        return Tangent(self._boundaries.derivatives(rows), normals)

    def _solve(self, rows: Array, tangent: Tangent, curvature: Curvature, loads: Array) -> Array:
        if not curvature.hessians:
            return tangent.apply(loads[:, None])[:, 0]
        small = self.size <= DENSE_SIZE
        # Writing out a matrix that is one row's own takes n products, so those iterate first.
        if self.size <= _TINY_SIZE and tangent.derivatives.faces and curvature.shared:
            return solve_dense(tangent, curvature, loads)
        steps = min(_FIRST_STEPS, self.size)
        moves, unfinished = self._iterate(tangent, curvature, loads, steps)
        if unfinished.any():
            finish = self._solve_small if small else self._solve_stiff
            moves[unfinished] = finish(rows[unfinished], loads[unfinished])
        return moves

    def _iterate(
        self, tangent: Tangent, curvature: Curvature, loads: Array, steps: int
    ) -> tuple[Array, Array]:
        return solve_iteratively(
            tangent, curvature.apply, loads, self._tol, lambda count, _: count < steps
        )

    def _solve_small(self, rows: Array, loads: Array) -> Array:
        return solve_dense(self._tangent(rows), self._curvature.select(rows), loads)

    def _solve_stiff(self, rows: Array, loads: Array) -> Array:
        """Iterate for as long as a factorisation would take, and then factorise."""
        tangent, curvature = self._tangent(rows), self._curvature.select(rows)
        steps = _STEPS_PER_ENTRY * self.size
        if tangent.derivatives.faces:
            fullest = max((curvature.terms(row) for row in range(rows.size)), key=len)
            matrices = [matrix for _, matrix in fullest]
            price = factor_cost(matrices) / sum(matrix.cost for matrix in matrices)
            steps = int(min(steps, price))
        else:
            price = math.inf
        moves, unfinished = self._iterate(tangent, curvature, loads, steps)
        for place in np.flatnonzero(unfinished).tolist():
            row, move = rows[place], None
            face = self._boundaries.face(row)
            if isinstance(face, Face) and math.isfinite(price):
                terms = curvature.terms(place)
                move = solve_factorised(face, tangent.basis[place], terms, loads[place])
            if move is None:
                raise ConvergenceError(
                    f"The backward pass did not converge for row {row}: the constraints are "
                    "too stiff there. Pass their matrices as arrays, sparse matrices or "
                    "LowRank, which can be factorised, or rescale the entries of x.",
                    self._batch,
                )
            moves[place] = move
        return moves


def _binding(halves: Array, slack: Array, squares: Array) -> Array:
    """Whether each constraint pushes x by more, μ‖∇h‖, than x is from it, slack/‖∇h‖."""
    return (halves > 0) & (halves * squares > slack)


def _blocks(rows: Array, entries_per_row: int) -> Iterator[Array]:
    height = max(_BLOCK_ENTRIES // entries_per_row, 1)
    return (rows[start : start + height] for start in range(0, rows.size, height))
