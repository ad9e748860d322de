"""A start for sparse quadratic programs, from PIQP's interior-point method.

Its steps do not depend on how many faces change, which with thousands of sparse rows makes it
several times quicker than the method of multipliers from a cold start. Its answer is only a start:
Newton steps refine it, and the certificate judges it.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse

from nearpoint._linalg.dense import Array, norm
from nearpoint._model.constraints.box import Boxed
from nearpoint._model.problem import Point
from nearpoint._model.sets.mapped import MappedSet
from nearpoint._native import blocks
from nearpoint._native.blocks import Block
from nearpoint._solvers.monitor import Monitor
from nearpoint._solvers.semismooth.stack import Stack

_POLYHEDRAL = (blocks.BOX, blocks.CUBE, blocks.SIMPLEX, blocks.L1_BALL)
_ACCURACY = 1e-10
_ORDINARY = 1e6
_MOST_ITERATIONS = 80
_UNBOUNDED = 1e19
_FEWEST_PASSES = 100  # a tighter limit is left to the steps that count theirs


def solve(stack: Stack, point: Point, monitor: Monitor) -> tuple[Array, list[Array]] | None:
    """x and each set's dual variable, if the problem is such a program and PIQP gets near."""
    problem = stack.problem
    quadratic = problem.objective.function.quadratic
    if problem.functions or quadratic is None or quadratic.form is None:
        return None
    matrices = [each.matrix.stored() for each in problem.mapped if each.matrix is not None]
    structured = quadratic.form.rank or any(map(sparse.issparse, matrices))
    if not structured or any(matrix is None for matrix in matrices):
        return None
    pieces = [_polyhedra(each) for each in stack.sets]
    limited = monitor.max_passes < monitor.passes + _FEWEST_PASSES or not monitor.spend()
    if limited or not all(pieces):
        return None

    program = _Program(problem.size)
    places = [
        [program.add(each, piece) for piece in own]
        for each, own in zip(stack.sets, pieces, strict=True)
    ]
    base, factor = quadratic.entries()
    if np.ndim(base) < 2:
        base = sparse.diags_array(np.broadcast_to(base, problem.size))
    hessian = 2 * sparse.csc_array(base, dtype=np.float64)
    length = max(norm(point.x) / math.sqrt(problem.size), problem.offset) or point.unit or 1.0
    slope = point.gradients[0] - 2 * quadratic.apply(point.x)
    if factor is not None:
        program.add_factor(factor)
    if (found := program.solve(hessian, slope, _rescaling(length))) is None:
        return None
    x, rows, bounds, iterations = found
    monitor.spend(iterations)
    duals = [
        sum(
            bounds if span is None else rows[span] + (rows[span.stop] if summed else 0.0)
            for span, summed in own
        )
        for own in places
    ]
    return x, [np.asarray(dual) for dual in duals]


def _polyhedra(mapped: MappedSet) -> list[Block]:
    """The set as boxes, simplices and l1 balls, or nothing if it is not polyhedral."""
    inner = mapped.inner
    found = [
        each.as_block(0)
        for each in ((inner.inner, inner.box) if isinstance(inner, Boxed) else (inner,))
    ]
    kept = [block for block in found if block is not None and block.kind in _POLYHEDRAL]
    return kept if len(kept) == len(found) else []


class _Program:
    """lower ≤ Gx + Lt ≤ upper with bounds on x, where the t ≥ 0 are the l1 balls' own variables."""

    def __init__(self, size: int) -> None:
        self._size, self._count = size, 0
        self._bounds: tuple[Array, Array] | None = None
        self._rows: list[Any] = []
        self._lifted: list[Any] = []
        self._lower: list[Array] = []
        self._upper: list[Array] = []
        self._rank = 0

    def add(self, mapped: MappedSet, block: Block) -> tuple[slice | None, bool]:
        """The rows of the set's dual, or None for the bounds, and whether the next adds to it."""
        matrix = mapped.matrix
        rows = sparse.csr_array(sparse.eye_array(self._size) if matrix is None else matrix.stored())
        height = rows.shape[0]
        offset = np.zeros(height) if mapped.offset is None else mapped.offset
        span, own = slice(self._count, self._count + height), sparse.csr_array((height, 0))
        if block.kind == blocks.L1_BALL:
            # Mx + offset − center = p − q, with Σ(p + q) ≤ radius.
            both = sparse.hstack([-sparse.eye_array(height), sparse.eye_array(height)])
            own = sparse.vstack([both, np.ones((1, 2 * height))])
            rows = sparse.vstack([rows, sparse.csr_array((1, self._size))])
            lower = np.append(block.first - offset, -np.inf)
            upper = np.append(block.first - offset, block.number or 0.0)
        elif block.kind == blocks.SIMPLEX:
            rows, own = (
                sparse.vstack([rows, rows.sum(axis=0)[None]]),
                sparse.csr_array((height + 1, 0)),
            )
            total = block.number - offset.sum()
            lower, upper = np.append(-offset, total), np.append(np.full(height, np.inf), total)
        else:
            cube = block.kind == blocks.CUBE
            lower = (block.first - block.number if cube else block.first) - offset
            upper = (block.first + block.number if cube else block.second) - offset
            if matrix is None and self._bounds is None:
                self._bounds = lower, upper
                return None, False
        self._rows.append(rows)
        self._lifted.append(own)
        self._lower.append(lower)
        self._upper.append(upper)
        self._count += rows.shape[0]
        return span, block.kind == blocks.SIMPLEX

    def add_factor(self, factor: Array) -> None:
        """Last of all, the free variables Fᵀx, whose squares are the objective's low-rank term."""
        rank = self._rank = factor.shape[1]
        self._rows.append(sparse.csr_array(factor.T))
        self._lifted.append(-sparse.eye_array(rank))
        self._lower.append(np.zeros(rank))
        self._upper.append(np.zeros(rank))
        self._count += rank

    def solve(
        self, hessian: Any, slope: Array, length: float
    ) -> tuple[Array, Array, Array, int] | None:
        """x, the duals of the rows and bounds, and the iterations. x is scaled by `length`."""
        import piqp

        matrix = sparse.vstack(self._rows, format="csr")
        extra = sum(own.shape[1] for own in self._lifted)
        if extra:
            matrix = sparse.hstack([matrix, sparse.block_diag(self._lifted)], format="csr")
        lower, upper = (
            _scaled(np.concatenate(each), length) for each in (self._lower, self._upper)
        )
        below, above = self._bounds or (np.full(self._size, -np.inf), np.full(self._size, np.inf))
        equal = lower == upper
        ranged = ~equal & (np.isfinite(lower) | np.isfinite(upper))
        force = _rescaling(max(float(abs(hessian).max()) * length, float(np.abs(slope).max())))
        free = np.arange(extra) >= extra - self._rank
        if extra:
            hessian = sparse.block_diag([hessian, sparse.diags_array(2.0 * free)])
        hessian = sparse.csc_matrix(hessian * (length / force))

        solver = piqp.SparseSolver()
        for name in ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"):
            setattr(solver.settings, name, _ACCURACY)
        solver.settings.max_iter = _MOST_ITERATIONS
        solver.setup(
            hessian,
            np.append(slope / force, np.zeros(extra)),
            sparse.csc_matrix(matrix[equal], dtype=np.float64),
            upper[equal],
            sparse.csc_matrix(matrix[ranged], dtype=np.float64),
            lower[ranged],
            upper[ranged],
            np.append(_scaled(below, length), np.where(free, -np.inf, 0.0)),
            np.append(_scaled(above, length), np.full(extra, np.inf)),
        )
        status, result = solver.solve(), solver.result
        if (
            status not in (piqp.PIQP_SOLVED, piqp.PIQP_MAX_ITER_REACHED)
            or not np.isfinite(result.x).all()
        ):
            return None
        rows = np.zeros(self._count)
        rows[equal], rows[ranged] = result.y, result.z_u - result.z_l
        bounds = (result.z_bu - result.z_bl)[: self._size]
        return length * result.x[: self._size], force * rows, force * bounds, result.info.iter


def _rescaling(size: float) -> float:
    """PIQP's regularisation is absolute and suits ordinary units, so only others are changed."""
    return 1.0 if 1 / _ORDINARY < size < _ORDINARY or not size else size


def _scaled(bounds: Array, length: float) -> Array:
    scaled = bounds / length
    return np.where(np.abs(scaled) < _UNBOUNDED, scaled, np.copysign(np.inf, scaled))
