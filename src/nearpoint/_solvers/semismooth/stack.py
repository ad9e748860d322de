"""Every set and linear row of a problem in the one form Mx + offset ∈ C, and the way back."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from nearpoint._linalg.dense import EPS, ROUNDING_UNITS, TINY, Array, norm
from nearpoint._model.constraints.box import BoxSet
from nearpoint._model.penalty import penalty_term_at
from nearpoint._model.problem import Point, Problem
from nearpoint._model.sets.mapped import MappedSet
from nearpoint._solvers.monitor import Monitor
from nearpoint._solvers.semismooth.settings import DEFAULTS
from nearpoint._solvers.start import Start

_FAR = 1e14  # units of length


class Stack:
    """`sets` holds the penalised sets, then the linear rows, and then the inner set."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.sets = [] if problem.augmented is None else list(problem.augmented.sets)
        self._penalised = len(self.sets)
        if (rows := problem.linear_constraints) is not None:
            lower = np.where(rows.equal, rows.rhs, -np.inf)
            self.sets.append(MappedSet(BoxSet(lower, rows.rhs, lower.size, ""), rows.matrix))
            self.sets[-1].row_norms = rows.norms
        if problem.inner_set is not None:
            self.sets.append(MappedSet(problem.inner_set))

    @property
    def rounding(self) -> float:
        """The residual, relative to x, that cannot be improved. In float32 it is near `tol`."""
        return max(DEFAULTS.rounding * EPS, ROUNDING_UNITS / 2 * self.problem.precision)

    @property
    def derivative_error(self) -> float:
        """That of the projections' derivatives, which in float32 come from differences."""
        precision = max((each.inner.precision for each in self.sets), default=EPS)
        return math.sqrt(precision) if precision > EPS else EPS

    def worth_testing(self, gap: float, x: Array, near: bool) -> bool:
        """Whether to test an iterate, given if it is near `tol`. Cones must hold to rounding."""
        cones = any(each.homogeneous for each in self.problem.sets[1:])
        return (near and not cones) or gap <= ROUNDING_UNITS * self.problem.precision * norm(x)

    def duals(self, start: Start, *, warm: bool) -> list[Array]:
        """A dual variable for each set: from the start's multipliers, or zero."""
        point, problem = start.point, self.problem
        duals = [term.dual for term in point.penalty_terms]
        if problem.linear_constraints is not None:
            duals.append(start.multipliers[problem.curved :])
        if problem.inner_set is not None:
            duals.append(-point.lagrangian_gradient(start.multipliers))
        return duals if warm else [np.zeros(dual.size) for dual in duals]

    def _multipliers(self, weights: Array, duals: Sequence[Array]) -> Array:
        problem = self.problem
        rows = np.zeros(0) if problem.linear_constraints is None else duals[self._penalised]
        multipliers = np.concatenate([weights, rows])
        return np.where(problem.equal, multipliers, np.maximum(multipliers, 0.0))

    def candidate(
        self, monitor: Monitor, x: Array, weights: Array, duals: Sequence[Array], balance: float
    ) -> tuple[Point, Array] | None:
        """A point of the inner set with its multipliers, as the certificate takes them.

        `weights` are the functions' multipliers. `balance` is the objective's slope over the unit
        of length: a larger ρ would magnify the error in x, and a smaller one that in the duals.
        """
        if (augmented := self.problem.augmented) is not None:
            augmented.duals, augmented.weight = list(duals[: self._penalised]), balance
        point = monitor.evaluate(self.problem, x)
        finite = point is not None and point.finite
        return (point, self._multipliers(weights, duals)) if point and finite else None

    def check_ray(self, monitor: Monitor, x: Array, weights: Array, duals: Sequence[Array]) -> bool:
        """Test a change in the multipliers as a proof of infeasibility. True if that ends it."""
        if (point := monitor.evaluate(self.problem, x)) is None:
            return True
        terms = []
        for term, dual in zip(point.penalty_terms, duals, strict=False):
            # With a small ρ the term's dual is the given one, made normal to the set.
            mapped = term.mapped
            weight = float(np.abs(dual * mapped.scale).max()) / (_FAR * point.unit + TINY) + TINY
            terms.append(penalty_term_at(mapped, mapped.image(x), dual, weight))
        point.penalty_terms = terms
        return monitor.check_infeasible(point, self._multipliers(weights, duals))
