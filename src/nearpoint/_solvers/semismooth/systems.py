"""Newton systems, by conjugate gradients with a factorisation of whatever can be written out."""

from __future__ import annotations

import numpy as np

from nearpoint._linalg.cg import conjugate_gradients
from nearpoint._linalg.dense import Array
from nearpoint._linalg.factor import Solve, entries_of, factor_cost, factorise, weighted_sum
from nearpoint._linalg.operators import Entries, Operator
from nearpoint._solvers.hessian import Hessian
from nearpoint._solvers.monitor import Monitor
from nearpoint._solvers.semismooth.settings import Settings


class Systems:
    """Solves the systems of one solve, and learns how much of each is worth factorising."""

    def __init__(self, monitor: Monitor, modulus: float, settings: Settings) -> None:
        self._monitor, self._modulus, self._settings = monitor, modulus, settings
        self._iterations = 0  # the most that one system took
        self._sparse_costs: dict[int, float] = {}
        self._inverse: Solve | None = None
        self.exact = False  # whether the last factorisation was of the whole matrix

    def solve(self, hessian: Hessian, rhs: Array, *, similar: bool) -> Array:
        """H⁻¹rhs. If H is `similar` to the last one, that one's factors are tried first."""
        if similar and self.exact:
            solution, unfinished = self._iterate(hessian, rhs, self._settings.cg_accuracy**3, 2)
            if not unfinished:
                return solution
        self._factorise(hessian)
        accuracy = self._settings.cg_accuracy ** (3 if self.exact else 1)
        # The limit doubles from one system to the next, so that a factorisation can take over.
        limit = min(2 * self._iterations + 50, self._settings.most_cg_iterations)
        return self._iterate(hessian, rhs, accuracy, 5 if self.exact else limit)[0]

    def _iterate(
        self, hessian: Hessian, rhs: Array, accuracy: float, limit: int
    ) -> tuple[Array, bool]:
        monitor, inverse, before = self._monitor, self._inverse, self._monitor.passes
        assert inverse is not None
        # A product with diagonals and gradients alone applies no matrix and calls no function.
        passes = int(
            any(
                m.form is None or m.form.base != "diagonal" or m.form.rank > 1
                for m in hessian.operators
            )
        )
        solution, unfinished = conjugate_gradients(
            lambda rows: hessian.apply(rows[0])[None],
            lambda rows: (rows, inverse(rows)),
            rhs[None],
            accuracy,
            lambda count, _: count < limit and monitor.spend(passes),
        )
        self._iterations = max(self._iterations, monitor.passes - before)
        return solution[0], bool(unfinished[0])

    def _cost(self, operators: list[Operator]) -> float:
        if not any(each.form is not None and each.form.base == "sparse" for each in operators):
            return factor_cost(operators)
        if len(operators) not in self._sparse_costs:  # pricing these takes an ordering
            self._sparse_costs[len(operators)] = factor_cost(operators)
        return self._sparse_costs[len(operators)]

    def _factorise(self, hessian: Hessian) -> None:
        terms = list(zip(hessian.weights, hessian.operators, strict=True))
        product = sum(matrix.cost for _, matrix in terms)
        budget = self._settings.cheap_factorisation + 4 * (self._iterations + 10) * product
        order = terms[0][1].shape[0]
        # Writing out a matrix takes a pass for each column.
        explicit = [term for term in terms if term[1].form is not None]
        choices = [terms] * (len(explicit) < len(terms) and order <= 2 * self._iterations)
        choices += [explicit, [term for term in explicit if term[1].is_diagonal]]
        for chosen in choices:
            operators = [matrix for _, matrix in chosen]
            diagonal = all(matrix.is_diagonal for matrix in operators)
            if not (diagonal or self._cost(operators) <= budget):
                continue
            if any(matrix.form is None for matrix in operators):
                self._monitor.spend(order)
            entries, weights = [*map(entries_of, operators)], [weight for weight, _ in chosen]
            whole = len(chosen) == len(terms)
            if not whole:
                entries += [Entries(hessian.estimate + self._modulus)]
                weights += [1.0]
            self._inverse = None  # frees the old factors first
            self._inverse, self.exact = factorise(weighted_sum(entries, weights)), whole
            if self._inverse is not None:
                return
        self._inverse, self.exact = np.copy, False
