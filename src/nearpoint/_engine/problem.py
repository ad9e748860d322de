"""The one form in which solvers see a problem, and its evaluation at a point."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nearpoint._engine.objective import Objective
from nearpoint._engine.splitting import Splitting
from nearpoint._linalg import EPS, Array, norm, product
from nearpoint._operators.base import Operator, run_together
from nearpoint._parts.function import Function
from nearpoint._parts.region import ROUNDING_UNITS, Region

# Σ λ‖∇h‖ over the objective's gradient. The splitting takes far longer to reach a large one.
_OPPOSED, _OPPOSED_SETS = 1e6, 1e2


class Sides(NamedTuple):
    """Linear constraints Gx − levels ≤ 0, or = 0 where `equal`."""

    matrix: Operator  # dense or sparse
    levels: Array
    equal: Array
    norms: Array  # of the rows
    labels: list[str]


class Problem:
    """Minimise `objective` over `region` subject to m scalar constraints h(x) ≤ 0 or = 0.

    The scalar constraints are the `functions` and then the `sides`. Sets other than `region` are
    held by `splitting`, which adds a smooth convex penalty for each to the objective. With
    `minimax`, the largest of the functions is added to the objective instead of being held to
    zero, which puts the multipliers on the unit simplex.
    """

    def __init__(
        self,
        objective: Objective,
        functions: Sequence[Function],
        sides: Sides | None = None,
        regions: Sequence[Region] = (),
        *,
        minimax: bool = False,
    ) -> None:
        self.objective, self.functions, self.sides = objective, list(functions), sides
        self.regions, self.minimax = list(regions), minimax
        self.region = regions[0] if regions else None
        self.splitting = Splitting(regions[1:], objective) if len(regions) > 1 else None
        self.size = objective.start.size
        self.terms = [objective.function, *functions]
        # Whether some matrices are cheaper to apply together.
        self.pooled = any(t.matrix is not None and t.matrix.pool is not None for t in self.terms)
        # The user's code wakes NumPy's threads, which SciPy's would then contend with.
        self.foreign = any(term.foreign for term in self.terms)
        self.times: Callable[[Array, Array], Array] = np.dot if self.foreign else product
        self.curved = self.count = len(functions)  # count is m
        self.scales = np.array([function.scale for function in functions])
        self.equal = np.zeros(self.curved, dtype=bool)  # these have free multipliers
        self.labels = [function.label for function in functions]
        if sides is not None:
            self.count += sides.levels.size
            self.scales = np.concatenate([self.scales, np.abs(sides.levels)])
            self.equal = np.concatenate([self.equal, sides.equal])
            self.labels += sides.labels

    @property
    def quadratic(self) -> bool:
        """Whether the Lagrangian's Hessian is the same at every x."""
        return self.splitting is None and all(term.quadratic is not None for term in self.terms)

    @property
    def diagonal(self) -> bool:
        """Whether it is quadratic, with only diagonal matrices."""
        return self.quadratic and all(t.quadratic and t.quadratic.is_diagonal for t in self.terms)

    @property
    def direct(self) -> bool:
        """Whether the answer is one set's own projection."""
        return len(self.regions) == 1 and not self.count and self.objective.euclidean

    @property
    def cost(self) -> float:
        """The estimated cost of one pass."""
        linear = 0.0 if self.sides is None else self.sides.matrix.cost
        return linear + sum(term.cost for term in self.terms)

    @property
    def depths(self) -> Array:
        """For each constraint r² if h + r² is a sum of squares, and infinity otherwise."""
        depths = [function.depth or math.inf for function in self.functions]
        return np.array(depths + [math.inf] * (self.count - self.curved))

    def afresh(self) -> Problem:
        """The same problem, with its splitting at the first stage."""
        parts = self.objective, self.functions, self.sides, self.regions
        return Problem(*parts, minimax=self.minimax)

    def evaluate(self, x: Array) -> Point:
        """One pass. x must not be written to afterwards."""
        terms = self.terms
        if not self.count:
            value, gradient = terms[0].evaluate(x)
            return Point(self, x, np.array([value]), gradient[None])
        values, gradients = np.empty(1 + self.count), np.empty((len(terms), self.size))
        if self.pooled:
            sweeps = {i: term.sweep(x) for i, term in enumerate(terms) if term.matrix is not None}
            answers = dict(zip(sweeps, run_together(list(sweeps.values())), strict=True))
        else:
            answers = {}
        for i, term in enumerate(terms):
            values[i], gradients[i] = (
                term.finish(x, answers[i]) if i in answers else term.evaluate(x)
            )
        if self.sides is not None:
            values[1 + self.curved :] = self.sides.matrix.apply(x) - self.sides.levels
        return Point(self, x, values, gradients)


class Point:
    """Everything that one pass finds out about x.

    Attributes
    ----------
    objective : the objective's value, without penalties
    values : each h(x)
    gradients : of the objective, without penalties, and then of each curved constraint
    slopes : the norm of each constraint's gradient
    scales : the sizes that residuals here are measured against
    contacts : one for each set that the splitting holds
    own_projection : whether x is what the inner set's projection gave for the objective's start
    """

    own_projection = False

    def __init__(self, problem: Problem, x: Array, values: Array, gradients: Array) -> None:
        self.problem, self.x, self.gradients = problem, x, gradients
        self.contacts = [] if problem.splitting is None else problem.splitting.contacts(x)
        self.objective, self.values = float(values[0]), values[1:]
        self.level = 0.0  # the largest function, which a minimax problem adds to the objective
        if problem.minimax:
            self.level = float(self.values.max())
            self.values = self.values - self.level
        self.slopes = np.array([norm(gradients[i]) for i in range(1, len(gradients))])
        if problem.sides is not None:
            self.slopes = np.concatenate([self.slopes, problem.sides.norms])
        self.scales = problem.objective.scales(x, self.objective, gradients[0])

    def refreshed(self) -> Point:
        """The same point under the splitting's present stage."""
        twin = copy.copy(self)
        if self.problem.splitting is not None:
            twin.contacts = self.problem.splitting.contacts(self.x)
        return twin

    @property
    def finite(self) -> bool:
        """Whether x lies in the domain of every function."""
        total = sum(self.values.tolist()) + sum(self.slopes.tolist())
        return math.isfinite(self.objective + self.scales.pull + total)

    def lagrangian(self, multipliers: Array) -> float:
        """L(x, λ), with the splitting's penalties."""
        value = self.objective + self.level + float(multipliers @ self.values)
        return value + sum(contact.penalty for contact in self.contacts)

    def lagrangian_gradient(self, multipliers: Array) -> Array:
        """∇ₓL(x, λ), as a new array."""
        gradient = self.combined(multipliers)
        gradient += self.gradients[0]
        for contact in self.contacts:
            gradient += contact.normal
        return gradient

    def lagrangian_noise(self, multipliers: Array) -> float:
        """The rounding error to expect in `lagrangian`."""
        size = norm(self.x)
        terms = np.abs(self.values) + self.problem.scales + self.slopes * size
        own = abs(self.objective) + self.level + self.scales.pull * size
        own += sum(contact.penalty + contact.force * size for contact in self.contacts)
        return ROUNDING_UNITS * EPS * (own + float(np.abs(multipliers) @ terms))

    def opposed(self, multipliers: Array) -> bool:
        """Whether the constraints pull against each other as if the set were empty."""
        force = float(np.abs(multipliers) @ self.slopes) + sum(c.force for c in self.contacts)
        return not force <= (_OPPOSED_SETS if self.contacts else _OPPOSED) * self.scales.pull

    def combined(self, weights: Array) -> Array:
        """Σ wᵢ∇hᵢ, as a new array."""
        curved, sides = self.problem.curved, self.problem.sides
        if sides is None:
            return self.problem.times(weights, self.gradients[1:])
        total = sides.matrix.adjoint(weights[curved:])
        if curved:
            total += self.problem.times(weights[:curved], self.gradients[1:])
        return total

    def changes(self, steps: Array) -> Array:
        """∇hᵢᵀd for each constraint i, along the last axis, for one step d or each row of many."""
        curved, sides = self.problem.times(steps, self.gradients[1:].T), self.problem.sides
        if sides is None:
            return curved
        linear = sides.matrix.apply_rows(steps) if steps.ndim == 2 else sides.matrix.apply(steps)
        return np.concatenate([curved, linear], axis=-1)

    def jacobian(self, chosen: Array) -> Array:
        """The gradients of the constraints with these increasing indices, as dense rows."""
        curved, sides = self.problem.curved, self.problem.sides
        first = self.gradients[1 + chosen[chosen < curved]]
        if sides is None or len(first) == len(chosen):
            return first
        rows: Any = sides.matrix.stored()[chosen[len(first) :] - curved]
        rows = rows.toarray() if sparse.issparse(rows) else rows
        return np.concatenate([first, rows]) if len(first) else rows
