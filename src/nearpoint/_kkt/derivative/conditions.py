"""The optimality conditions of a batch of projections, linearised at the answers.

With P the projection onto the set (the identity if there is none) and μ half the multipliers,

    x = P(z),    z = y − Σ μᵢ∇hᵢ(x),    hᵢ(x) = 0 for each active i.

Let D be the derivative of P at z, J the active gradients and K = Σ μᵢ∇²hᵢ(x). For the gradient g
of a loss at x, the adjoint system is

    u = Dw,    w = g − Ku − Jᵀν,    Ju = 0.

The loss then changes by uᵀdz + wᵀdP − νᵀdh, where dz, dP and dh are the changes that the point
and the parameters cause in the three conditions while x and μ are held still.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nearpoint._errors import ConvergenceError
from nearpoint._kkt.derivative.conjugate import solve_iteratively
from nearpoint._kkt.derivative.curvature import Curvature
from nearpoint._kkt.derivative.systems import solve_dense, solve_factorised
from nearpoint._kkt.derivative.tangent import Tangent
from nearpoint._linalg.dense import Array, row_dots
from nearpoint._linalg.factor import factor_cost
from nearpoint._linalg.memory import require_memory
from nearpoint._model.functions.base import Function
from nearpoint._model.rows import Rows
from nearpoint._model.sets.base import Face, SimpleSet, derivatives_at
from nearpoint._native.matrices import row_squares

Part = Function | Rows | SimpleSet

DENSE_SIZE = 128  # the largest n for which stacks of n × n matrices are factorised
_TINY_SIZE = 40  # and for which that is quicker than trying conjugate gradients first
_BLOCK_ENTRIES = 2**20  # of the largest array in one block of rows
_WORK_ARRAYS = 6  # as large as a block's normals, while a `Tangent` is made
_FIRST_STEPS = 50  # of conjugate gradients, before a factorisation is even priced
_STEPS_PER_ENTRY = 100  # n steps would do without rounding; a stiff system needs many more
_FINEST, _COARSEST = 1e-11, 1e-8  # relative residuals of the adjoint system


class Adjoint(NamedTuple):
    """The solution of the adjoint system, for each row."""

    moves: Array  # u
    forces: Array  # w
    reactions: Array  # ν, with the columns of `Conditions.weights`


class Conditions:
    """The conditions at `x`, which `batch` found as the projections of the rows of `points`."""

    def __init__(
        self, parts: Sequence[Part], points: Array, x: Array, batch: Any, tol: float
    ) -> None:
        self.parts, self.x, self._batch = parts, x, batch
        self.count, self.size = x.shape
        self._tol = min(max(tol, _FINEST), _COARSEST)
        self.pushed = points.copy()  # z
        self.convex_set = next((part for part in parts if isinstance(part, SimpleSet)), None)
        widths = [
            part.lower.size if isinstance(part, Rows) else int(isinstance(part, Function))
            for part in parts
        ]
        ends = np.cumsum(widths, dtype=int)
        self.columns = [slice(end - width, end) for width, end in zip(widths, ends, strict=True)]
        self.weights = np.zeros((self.count, sum(widths)))  # μ, and zero where not active
        self._active = np.zeros(self.weights.shape, dtype=bool)
        self._gradients: dict[int, Array] = {}
        for index, (part, multipliers) in enumerate(zip(parts, batch.multipliers, strict=True)):
            if isinstance(part, SimpleSet):
                continue
            halves = np.reshape(multipliers, (self.count, -1)) / 2
            if isinstance(part, Rows):
                active = self._add_rows(part, halves)
            else:
                active = self._add_function(index, part, halves)
            self._active[:, self.columns[index]] = active
            self.weights[:, self.columns[index]] = halves * active
        # Hessians are taken now, since the user's function may change before the backward pass.
        self._curvature = self._gather_curvature()

    def _add_function(self, index: int, function: Function, halves: Array) -> Array:
        rows = np.flatnonzero(halves)
        values, gradients = np.zeros(self.count), np.zeros(self.x.shape)
        if rows.size:
            values[rows], gradients[rows] = function.evaluate_rows(self.x[rows])
        self._gradients[index] = gradients
        self.pushed -= halves * gradients
        return _binding(halves, -values[:, None], row_dots(gradients, gradients)[:, None])

    def _add_rows(self, rows: Rows, halves: Array) -> Array:
        matrix = rows.matrix
        levels = (matrix @ self.x.T).T
        self.pushed -= (matrix.T @ halves.T).T
        slack = np.where(halves > 0, rows.upper - levels, levels - rows.lower)
        squares = (matrix**2).sum(axis=1) if sparse.issparse(matrix) else row_squares(matrix)
        return _binding(np.abs(halves), slack, squares) | (rows.lower == rows.upper)

    def _gather_curvature(self) -> Curvature:
        hessians, columns = [], []
        for index, part in enumerate(self.parts):
            if isinstance(part, Function):
                columns.append(self.columns[index].start)
                wanted = np.flatnonzero(self.weights[:, columns[-1]])
                hessians.append(part.hessians(self.x, self._gradients[index], wanted))
        return Curvature(hessians, self.weights[:, columns], np.arange(self.count))

    @cached_property
    def nearest(self) -> Array:
        """P(z), which is x to within the tolerance but belongs exactly to z."""
        return self.pushed if self.convex_set is None else self.convex_set.project_rows(self.pushed)

    def adjoint(self, gradients: Array) -> Adjoint:
        """Solve the adjoint system for the loss that has these gradients at x."""
        # A row that is not finite stays so, since gradient scalers look for that.
        scales = np.abs(gradients).max(axis=1, keepdims=True)
        scales[~np.isfinite(scales)] = np.nan
        loads = np.divide(gradients, scales, out=np.zeros(self.x.shape), where=scales > 0)
        moves, forces = np.zeros((2, *self.x.shape))
        reactions = np.zeros(self.weights.shape)
        height = max(self._active.sum(axis=1).max(), self.size if self.size <= DENSE_SIZE else 1)
        for rows in _blocks(np.flatnonzero(scales > 0), height * self.size):
            tangent, curvature = self._tangent(rows), self._curvature.select(rows)
            moves[rows] = self._solve(rows, tangent, curvature, loads[rows])
            unbalanced = (loads[rows] - curvature.apply(moves[rows]))[:, None]
            packed = tangent.reactions(unbalanced)
            forces[rows] = (unbalanced - packed @ tangent.normals)[:, 0]
            row, column, slot = self._packing(rows)
            reactions[rows[row], column] = packed[row, 0, slot]
        return Adjoint(moves * scales, forces * scales, reactions * scales)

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
        for index, (part, span) in enumerate(zip(self.parts, self.columns, strict=True)):
            mine = (span.start <= column) & (column < span.stop)
            if isinstance(part, Rows):
                taken = part.matrix[column[mine] - span.start]
                normals[row[mine], slot[mine]] = (
                    taken.toarray() if sparse.issparse(taken) else taken
                )
            elif isinstance(part, Function):
                normals[row[mine], slot[mine]] = self._gradients[index][rows[row[mine]]]
        return Tangent(
            derivatives_at(self.convex_set, self.pushed[rows], self.nearest[rows]), normals
        )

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
            convex_set = self.convex_set
            face = (
                convex_set.derivative(self.pushed[row], self.nearest[row]) if convex_set else Face()
            )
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
