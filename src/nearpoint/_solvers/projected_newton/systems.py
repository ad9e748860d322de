"""The Lagrangian's Hessian, and linear systems in it along the boundary of a set.

With D the derivative of the set's projection at x − γ∇L, the system is (H + (D⁻¹ − I)/γ)d = b on
the range of D. It is factorised where that is cheap, and solved by conjugate gradients where not.
"""

from __future__ import annotations

import numpy as np

from nearpoint._linalg.definiteness import watch_curvature
from nearpoint._linalg.dense import Array, dot, matmul, matvec
from nearpoint._linalg.factor import (
    Solve,
    entries_of,
    factor_cost,
    factorise,
    restricted,
    weighted_sum,
)
from nearpoint._linalg.operators import CALL_COST, Entries, Operator, Sweep, run_together
from nearpoint._model.functions.base import Function
from nearpoint._model.problem import Point, Problem
from nearpoint._model.sets.base import Derivative, Face
from nearpoint._solvers.monitor import Monitor
from nearpoint._solvers.recycled import Recycled

_PRODUCT_COST = 10 * CALL_COST  # of one step of conjugate gradients besides its product
_FEW_PRODUCTS, _SLOW = 8, 20  # for one right-hand side
_SMALL = 2_000  # order up to which the cost of factorising is cheap to estimate
_MOST_PRODUCTS = 5_000
_STEP_ACCURACY, _SENSITIVITY_ACCURACY = 1e-2, 1e-3
_BLOCK = 2**23  # entries of the Jacobian that are written out at a time


class Hessian:
    """A weighted sum of symmetric matrices."""

    def __init__(self, point: Point, multipliers: Array) -> None:
        problem = point.problem
        self.weights: list[float] = []
        self.operators: list[Operator] = []
        self.owners: list[Function | None] = []
        weights = [1.0, *multipliers[: problem.curved].tolist()]
        for weight, term, gradient in zip(weights, problem.terms, point.gradients, strict=True):
            if weight > 0:
                self._add(weight, *term.hessian(point.x, gradient), term)
        for penalty_term in point.penalty_terms:
            assert problem.augmented is not None
            self._add(1.0, *problem.augmented.hessian(penalty_term), None)

    def _add(self, weight: float, factor: float, matrix: Operator, owner: Function | None) -> None:
        self.weights.append(weight * factor)
        self.operators.append(matrix)
        self.owners.append(owner if owner is not None and owner.quadratic is matrix else None)

    def diagonal(self) -> Array | float | None:
        """The matrix as a number or a vector, if it is diagonal."""
        if not all(operator.is_diagonal for operator in self.operators):
            return None
        return weighted_sum([operator.entries() for operator in self.operators], self.weights).base

    def apply(self, vector: Array) -> Array:
        """H v, in one pass. A matrix that was only probed is watched for negative curvature."""
        sweeps = [
            Sweep(matrix, vector)
            if owner is None or owner.matrix is None or owner.matrix.pool is None
            else owner.curvature_sweep(vector)
            for matrix, owner in zip(self.operators, self.owners, strict=True)
        ]
        total = None
        for weight, owner, answer in zip(
            self.weights, self.owners, run_together(sweeps), strict=True
        ):
            image = answer[-1] if isinstance(answer, tuple) else answer
            if owner is not None and owner.quadratic is not None:
                watch_curvature(owner.quadratic, owner.label, vector, image)
            image *= weight
            total = image if total is None else np.add(total, image, out=total)
        assert total is not None
        return total


class Systems:
    """Makes the systems of one solve, and learns whether factorising them pays."""

    def __init__(self, problem: Problem, monitor: Monitor, known: Recycled) -> None:
        self.problem, self.monitor = problem, monitor
        self._entries: dict[Function, Entries] = {}
        self._costs: dict[tuple[Function | None, ...], float] = {}
        # The most that one right-hand side has taken by conjugate gradients.
        self.products, self._age = known.products, known.age
        self.learn(0)

    def learn(self, products: int) -> None:
        """Note, for later solves too, that one right-hand side took so many products."""
        self.products = max(self.products, products)
        left = self.monitor.memory or Recycled()
        self.monitor.memory = left._replace(products=self.products, age=self._age)

    def make(self, hessian: Hessian, slope: Derivative, step: float, rhs_count: int) -> System:
        """The system, for about this many right-hand sides."""
        if isinstance(slope, Face) and self._pays(hessian, rhs_count):
            parts = [
                self._written(*pair) for pair in zip(hessian.operators, hessian.owners, strict=True)
            ]
            if slope.free is not None:
                parts = [restricted(part, slope.free) for part in parts]
            total = weighted_sum(
                [*parts, Entries(slope.set_curvature)], [*hessian.weights, 1 / step]
            )
            empty = slope.free is not None and not slope.free.size
            solve = (lambda rows: rows) if empty else factorise(total)
            if solve is not None:
                return _Factorised(solve, slope)
        return _Iterated(hessian, slope, step, self)

    def _pays(self, hessian: Hessian, rhs_count: int) -> bool:
        forms = [operator.form for operator in hessian.operators]
        if all(operator.is_diagonal for operator in hessian.operators):
            return True
        # Unless it is plainly cheap, factorising waits until iterating has proved slow.
        if self.products < _SLOW and (self.problem.size > _SMALL or None in forms):
            return False
        key = tuple(hessian.owners)
        if key not in self._costs:
            self._costs[key] = factor_cost(hessian.operators)
        product = _PRODUCT_COST + sum(operator.cost for operator in hessian.operators)
        # Exact steps also save outer iterations, which the factor of two stands for.
        return self._costs[key] <= 2 * max(self.products, _FEW_PRODUCTS) * rhs_count * product

    def _written(self, matrix: Operator, owner: Function | None) -> Entries:
        if owner in self._entries:
            return self._entries[owner]
        if matrix.form is None:
            self.monitor.spend(matrix.shape[0])
        entries = entries_of(matrix)
        if owner is not None:
            self._entries[owner] = entries
        return entries


class System:
    """One such system."""

    exact: bool  # whether many right-hand sides are cheap

    def solve(self, right: Array) -> Array:
        """The solution for one right-hand side."""
        raise NotImplementedError

    def gram(self, point: Point, chosen: Array) -> Array:
        """J H⁻¹Jᵀ for the chosen constraints."""
        raise NotImplementedError

    def response(self, point: Point, change: Array) -> Array:
        """H⁻¹Jᵀδ, for a change in the multipliers that `gram` was last asked about."""
        return self.solve(point.combined(change))


class _Factorised(System):
    exact = True

    def __init__(self, solve: Solve, face: Face) -> None:
        self._inverse, self._free, self._pushed = solve, face.free, None
        if face.normal is not None and face.normal.any():
            pushed = solve(face.normal)
            self._pushed = pushed / np.sqrt(dot(pushed, face.normal))

    def _on_face(self, rows: Array) -> Array:
        return rows if self._free is None else rows.take(self._free, axis=-1)

    def _solve(self, rows: Array) -> Array:
        solved = self._inverse(rows)
        if self._pushed is None:
            return solved
        return solved - np.multiply.outer(np.einsum("...n,n", rows, self._pushed), self._pushed)

    def solve(self, right: Array) -> Array:
        solved = self._solve(self._on_face(right))
        if self._free is None:
            return solved
        whole = np.zeros(right.size)
        whole[self._free] = solved
        return whole

    def gram(self, point: Point, chosen: Array) -> Array:
        if chosen.size * point.x.size <= _BLOCK:
            rows = self._on_face(point.jacobian(chosen))
            return matmul(rows, self._solve(rows).T)
        each = (self.solve(point.jacobian(chosen[i : i + 1])[0]) for i in range(chosen.size))
        return np.array([point.changes(solved)[chosen] for solved in each])


class _Iterated(System):
    exact = False

    def __init__(self, hessian: Hessian, slope: Derivative, step: float, maker: Systems) -> None:
        self._hessian, self._slope, self._step, self._maker = hessian, slope, step, maker
        self._solved: tuple[Array, Array] | None = None

    def solve(self, right: Array, accuracy: float = _STEP_ACCURACY) -> Array:
        """Conjugate gradients with D as the preconditioner, which needs no inverse of D."""
        slope, face = self._slope, isinstance(self._slope, Face)
        residual, solution = right.copy(), np.zeros(right.size)
        direction = slope.apply(residual)
        source = None if face else residual.copy()  # direction = D source
        size = dot(residual, direction)
        aim, count = accuracy**2 * size, 0
        # The limit doubles from one solve to the next, so a factorisation can take over.
        most = min(2 * max(self._maker.products, _SLOW), _MOST_PRODUCTS, 10 * right.size + _SLOW)
        while size > max(aim, 0.0) and count < most:
            self._maker.monitor.spend()
            count += 1
            image = self._hessian.apply(direction)
            if source is not None:
                image += (source - direction) / self._step
            elif isinstance(slope, Face) and np.any(slope.set_curvature):
                free = slice(None) if slope.free is None else slope.free
                image[free] += direction[free] * (slope.set_curvature / self._step)
            curvature = dot(direction, image)
            if not curvature > 0:
                break
            residual -= np.multiply(image, size / curvature, out=image)
            solution += np.multiply(direction, size / curvature, out=image)
            filtered = slope.apply(residual)
            size, before = dot(residual, filtered), size
            direction *= size / before
            direction += filtered
            if source is not None:
                source = residual + (size / before) * source
        self._maker.learn(count)
        return solution

    def gram(self, point: Point, chosen: Array) -> Array:
        each = (point.jacobian(chosen[i : i + 1])[0] for i in range(chosen.size))
        solved = np.array([self.solve(row, _SENSITIVITY_ACCURACY) for row in each])
        self._solved = chosen, solved.reshape(chosen.size, point.x.size)
        products = point.changes(self._solved[1])[:, chosen]
        return (products + products.T) / 2

    def response(self, point: Point, change: Array) -> Array:
        if self._solved is None:
            return np.zeros(point.x.size)
        chosen, solved = self._solved
        return matvec(solved.T, change[chosen])
