"""Newton systems along the boundary of a set.

With D the derivative of the set's projection at x − γ∇L, the system is (H + (D⁻¹ − I)/γ)d = b on
the range of D. It is factorised where that is cheap, and solved by conjugate gradients where not.
"""

from __future__ import annotations

import numpy as np

from nearpoint._kkt.faces import FaceFactor, factorise_on_face
from nearpoint._linalg.cg import conjugate_gradients
from nearpoint._linalg.dense import Array, matmul, matvec
from nearpoint._linalg.factor import entries_of, factor_cost
from nearpoint._linalg.operators import Entries
from nearpoint._model.functions.base import Function
from nearpoint._model.problem import Point, Problem
from nearpoint._model.sets.base import Derivative, Face
from nearpoint._solvers.hessian import Hessian
from nearpoint._solvers.monitor import Monitor
from nearpoint._solvers.projected_newton.settings import Settings
from nearpoint._solvers.warm_start import WarmStart


class Systems:
    """Makes the systems of one solve, and learns whether factorising them pays."""

    def __init__(
        self, problem: Problem, monitor: Monitor, known: WarmStart, settings: Settings
    ) -> None:
        self.problem, self.monitor, self.settings = problem, monitor, settings
        self._entries: dict[Function, Entries] = {}
        self._costs: dict[tuple[Function | None, ...], float] = {}
        self.cg_iterations, self._age = known.cg_iterations, known.age
        self.learn(0)

    def learn(self, iterations: int) -> None:
        """Note, for later solves too, that one right-hand side took so many CG iterations."""
        self.cg_iterations = max(self.cg_iterations, iterations)
        warm = self.monitor.warm or WarmStart()
        self.monitor.warm = warm._replace(cg_iterations=self.cg_iterations, age=self._age)

    def make(self, hessian: Hessian, derivative: Derivative, step: float, rhs_count: int) -> System:
        """The system, for about this many right-hand sides."""
        if isinstance(derivative, Face) and self._pays(hessian, rhs_count):
            terms = self._written_out(hessian)
            if terms and (factor := factorise_on_face(terms, hessian.weights, derivative, step)):
                return _Factorised(factor, self.settings)
        return _Iterated(hessian, derivative, step, self)

    def _pays(self, hessian: Hessian, rhs_count: int) -> bool:
        settings, operators = self.settings, hessian.operators
        if all(operator.is_diagonal for operator in operators):
            return True
        # Unless it is plainly cheap, factorising waits until iterating has proved slow.
        implicit = any(operator.form is None for operator in operators)
        quick = self.cg_iterations < settings.slow_cg_iterations
        if quick and (implicit or self.problem.size > settings.priced_order):
            return False
        key = tuple(hessian.owners)
        if key not in self._costs:
            self._costs[key] = factor_cost(operators)
        product = settings.cg_overhead + sum(operator.cost for operator in operators)
        iterations = max(self.cg_iterations, settings.expected_cg_iterations)
        # Exact steps also save outer iterations, which the factor of two stands for.
        return self._costs[key] <= 2 * iterations * rhs_count * product

    def _written_out(self, hessian: Hessian) -> list[Entries] | None:
        terms = []
        for matrix, owner in zip(hessian.operators, hessian.owners, strict=True):
            if owner in self._entries:
                terms.append(self._entries[owner])
                continue
            if matrix.form is None and not self.monitor.spend(matrix.shape[0]):
                return None
            terms.append(entries_of(matrix))
            if owner is not None:
                self._entries[owner] = terms[-1]
        return terms


class System:
    """One such system."""

    exact: bool  # whether many right-hand sides are cheap

    def solve(self, rhs: Array) -> Array:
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

    def __init__(self, factor: FaceFactor, settings: Settings) -> None:
        self._factor, self._block = factor, settings.jacobian_block

    def solve(self, rhs: Array) -> Array:
        return self._factor.solve(rhs)

    def gram(self, point: Point, chosen: Array) -> Array:
        if chosen.size * point.x.size <= self._block:
            rows = self._factor.restrict(point.jacobian(chosen))
            return matmul(rows, self._factor.solve_restricted(rows).T)
        each = (self.solve(point.jacobian(chosen[i : i + 1])[0]) for i in range(chosen.size))
        return np.array([point.changes(solved)[chosen] for solved in each])


class _Iterated(System):
    exact = False

    def __init__(
        self, hessian: Hessian, derivative: Derivative, step: float, systems: Systems
    ) -> None:
        self._hessian, self._derivative, self._step = hessian, derivative, step
        self._systems = systems
        self._solved: tuple[Array, Array] | None = None

    def _product(self, rows: Array) -> Array:
        """H + (D⁻¹ − I)/γ on a face. Otherwise H − I/γ, since CG adds the term in D⁻¹."""
        derivative, (direction,) = self._derivative, rows
        image = self._hessian.apply(direction)
        if not isinstance(derivative, Face):
            image -= direction / self._step
        elif np.any(derivative.set_curvature):
            free = slice(None) if derivative.free is None else derivative.free
            image[free] += direction[free] * (derivative.set_curvature / self._step)
        return image[None]

    def solve(self, rhs: Array, accuracy: float | None = None) -> Array:
        systems, settings, derivative = self._systems, self._systems.settings, self._derivative
        # The limit doubles from one solve to the next, so that a factorisation can take over.
        slow, before = settings.slow_cg_iterations, systems.monitor.passes
        limit = min(
            2 * max(systems.cg_iterations, slow), settings.most_cg_iterations, 10 * rhs.size + slow
        )
        solution, _ = conjugate_gradients(
            self._product,
            lambda rows: (rows, derivative.apply(rows[0])[None]),
            rhs[None],
            accuracy or settings.step_accuracy,
            lambda count, _: count < limit and systems.monitor.spend(),
            shift=0.0 if isinstance(derivative, Face) else 1 / self._step,
        )
        systems.learn(systems.monitor.passes - before)
        return solution[0]

    def gram(self, point: Point, chosen: Array) -> Array:
        accuracy = self._systems.settings.sensitivity_accuracy
        each = (point.jacobian(chosen[i : i + 1])[0] for i in range(chosen.size))
        solved = np.array([self.solve(row, accuracy) for row in each])
        self._solved = chosen, solved.reshape(chosen.size, point.x.size)
        products = point.changes(self._solved[1])[:, chosen]
        return (products + products.T) / 2

    def response(self, point: Point, change: Array) -> Array:
        if self._solved is None:
            return np.zeros(point.x.size)
        chosen, solved = self._solved
        return matvec(solved.T, change[chosen])
