"""What a row may spend on shared Newton steps: about what solving it alone would cost.

A row that is then given up has taken about twice its lone time in all.
"""

import math
from functools import cached_property

import numpy as np

from nearpoint._linalg.dense import TINY, Array
from nearpoint._linalg.factor import factor_cost
from nearpoint._linalg.implicit import Gram
from nearpoint._linalg.operators import CALL_COST
from nearpoint._model.problem import Problem
from nearpoint._solvers.batch.iterates import Iterates
from nearpoint._solvers.batch.passes import GEMM_SHARE

# The cost of one shared pass or projection: for the whole block, and for each entry of each row.
_SHARED_COST, _ENTRY_COST = 30 * CALL_COST, 20.0
# That of a lone solve: its calls, which are many more unless it is quadratic, and its arithmetic.
_LONE_COST, _LONE_GENERAL_COST, _LONE_PASSES, _FACTORISATIONS = 2e6, 2e7, 20, 6
_PASSES_PER_ROOT = 15  # shared ones, for each unit of the condition number's square root
_MOST_PASSES = 20_000


class Budget:
    """Compares the two ways for one problem."""

    def __init__(self, problem: Problem) -> None:
        self._problem, entries = problem, _ENTRY_COST * problem.size
        self._each = GEMM_SHARE * problem.cost + entries
        self._lone = _LONE_COST if problem.quadratic else _LONE_GENERAL_COST
        self._lone += _LONE_PASSES * (problem.cost + entries)

    def hopeless(self) -> bool:
        """Whether diagonal matrices, which a lone solve inverts for nothing, are too stiff."""
        convex_set = self._problem.inner_set
        if not self._problem.diagonal or (convex_set is not None and not convex_set.separable):
            return False
        terms = self._problem.terms
        diagonals = [term.quadratic.entries().base for term in terms if term.quadratic]
        condition = max(float(np.max(each)) / (float(np.min(each)) + TINY) for each in diagonals)
        return condition > 1 and _PASSES_PER_ROOT * math.sqrt(condition) * self._each > self._lone

    def charge(self, now: Iterates, work: Array) -> None:
        """Add the cost of so many passes or projections for each row."""
        now.cost += work * (self._each + _SHARED_COST * work.max() / max(work.sum(), 1))

    def spent(self, now: Iterates) -> Array:
        """Whether each row has used it up."""
        over = now.cost > self._lone
        if over.any():
            over = now.cost > self._lone + self._factorising
        return over | (now.passes > _MOST_PASSES)

    @cached_property
    def _factorising(self) -> float:
        """What the factorisations of a lone solve cost; infinity if it would iterate as well."""
        terms = self._problem.terms
        found = [term.quadratic or (term.matrix and Gram(term.matrix)) for term in terms]
        matrices = [matrix for matrix in found if matrix is not None]
        return _FACTORISATIONS * factor_cost(matrices) if len(matrices) == len(terms) else math.inf
