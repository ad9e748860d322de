"""The one form in which solvers see a problem, and its evaluation at a point."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nearpoint._linalg.dense import (
    EPS,
    ROUNDING_UNITS,
    Array,
    combination,
    copied,
    norm,
    numpy_product,
    product,
    typical_size,
)
from nearpoint._linalg.operators import Operator, run_together
from nearpoint._model.functions.base import Function
from nearpoint._model.functions.objective import Objective
from nearpoint._model.penalty import AugmentedLagrangian
from nearpoint._model.sets.base import SimpleSet
from nearpoint._model.sets.mapped import MappedSet

# Σ λ‖∇h‖ over the objective's gradient. Penalty terms take far longer to reach a large one.
_DIVERGING, _DIVERGING_SETS = 1e6, 1e2
# "About tol times the size of the set" allows this factor, so that a point at an ordinary distance
# costs no more passes for it.
SIZE_MARGIN = 10.0
_FEW_ROWS = 500


class LinearConstraints(NamedTuple):
    """Linear constraints Gx − rhs ≤ 0, or = 0 where `equal`."""

    matrix: Operator  # dense or sparse
    rhs: Array
    equal: Array
    norms: Array  # of the rows
    labels: list[str]
    rows: Array  # the number of each within its own constraint, or −1 if that has no rows


class Problem:
    """Minimise `objective` over `inner_set` subject to m scalar constraints h(x) ≤ 0 or = 0.

    The scalar constraints are the `functions` and then the `linear_constraints`. Each set other
    than `inner_set`, and each `mapped` one, adds a term of the augmented Lagrangian to the
    objective. With `minimax`, the largest of the functions is added to the objective instead of
    being held to zero, which puts the multipliers on the unit simplex.
    """

    def __init__(
        self,
        objective: Objective,
        functions: Sequence[Function],
        linear_constraints: LinearConstraints | None = None,
        sets: Sequence[SimpleSet] = (),
        mapped: Sequence[MappedSet] = (),
        *,
        minimax: bool = False,
    ) -> None:
        self.objective, self.functions, self.linear_constraints = (
            objective,
            list(functions),
            linear_constraints,
        )
        self.sets, self.minimax = list(sets), minimax
        self.inner_set = sets[0] if sets else None
        self.mapped = list(mapped)
        penalised = [*map(MappedSet, sets[1:]), *mapped]
        self.augmented = AugmentedLagrangian(penalised, objective) if penalised else None
        self.size = objective.start.size
        self.terms = [objective.function, *functions]
        # Whether some matrices are cheaper to apply together.
        self.pooled = any(t.matrix is not None and t.matrix.pool is not None for t in self.terms)
        # The user's code wakes NumPy's threads, which SciPy's would then contend with.
        self.foreign = any(term.foreign for term in self.terms)
        self.times: Callable[[Array, Array], Array] = numpy_product if self.foreign else product
        self.curved = self.count = len(functions)  # count is m
        self.scales = np.array([function.scale for function in functions])
        self.equal = np.zeros(self.curved, dtype=bool)  # these have free multipliers
        self.labels = [function.label for function in functions]
        if linear_constraints is not None:
            self.count += linear_constraints.rhs.size
            self.scales = np.concatenate([self.scales, np.abs(linear_constraints.rhs)])
            self.equal = np.concatenate([self.equal, linear_constraints.equal])
            self.labels += linear_constraints.labels

    @property
    def quadratic(self) -> bool:
        """Whether the Lagrangian's Hessian is the same at every x."""
        return self.augmented is None and all(term.quadratic is not None for term in self.terms)

    @property
    def diagonal(self) -> bool:
        """Whether it is quadratic, with only diagonal matrices."""
        return self.quadratic and all(t.quadratic and t.quadratic.is_diagonal for t in self.terms)

    def _precisions(self) -> list[tuple[float, str]]:
        found = [(term.precision, term.label) for term in self.terms]
        found += [(convex_set.precision, convex_set.label) for convex_set in self.sets]
        for each in self.mapped:
            own = EPS if each.matrix is None else each.matrix.arithmetic
            found.append((max(own, each.inner.precision), each.label))
        return found

    @property
    def precision(self) -> float:
        """That of the least exact arithmetic in any constraint or the objective."""
        return max(self._precisions())[0]

    @property
    def least_exact(self) -> str:
        """The label of the one that has it."""
        return max(self._precisions())[1]

    @property
    def has_user_functions(self) -> bool:
        """Whether the objective or a constraint is known only through the user's own code."""
        return any(term.foreign and term.matrix is None for term in self.terms)

    @property
    def direct(self) -> bool:
        """Whether the answer is one set's own projection."""
        return len(self.sets) == 1 and not (self.count or self.mapped) and self.objective.euclidean

    @property
    def cost(self) -> float:
        """The estimated cost of one pass."""
        linear = 0.0 if self.linear_constraints is None else self.linear_constraints.matrix.cost
        linear += sum(2 * each.matrix.cost for each in self.mapped if each.matrix is not None)
        return linear + sum(term.cost for term in self.terms)

    @property
    def squared_radii(self) -> Array:
        """For each constraint r² if h + r² is a sum of squares, and infinity otherwise."""
        squared_radii = [function.squared_radius or math.inf for function in self.functions]
        return np.array(squared_radii + [math.inf] * (self.count - self.curved))

    @cached_property
    def offset(self) -> float:
        """The typical distance from the origin of the rows and bounds that do not contain it."""
        offsets = [convex_set.offset for convex_set in self.sets]
        for each in self.mapped:
            size = each.inner.diameter if each.inner.diameter < math.inf else each.inner.offset
            shift = 0.0 if each.offset is None else typical_size(each.offset)
            offsets.append(max(size, shift) / (typical_size(each.scale) or 1.0))
        if (rows := self.linear_constraints) is not None:
            offsets.append(typical_size(rows.rhs[rows.norms > 0] / rows.norms[rows.norms > 0]))
        return max(offsets, default=0.0)

    @cached_property
    def row_gram(self) -> Array:
        """GGᵀ for the linear constraints, from one sweep over them."""
        assert self.linear_constraints is not None
        return self.linear_constraints.matrix.gram()

    @property
    def only_few_rows(self) -> bool:
        """Whether all the constraints are linear rows, far fewer than they are long."""
        others = self.functions or self.sets or self.mapped
        return not others and 0 < self.count <= min(_FEW_ROWS, self.size // 2)

    def project(self, x: Array) -> Array:
        """The nearest point of the inner set; x itself if there is none."""
        return x if self.inner_set is None else self.inner_set.project(x)

    def restarted(self) -> Problem:
        """The same problem, with the augmented Lagrangian at its first iteration."""
        parts = self.objective, self.functions, self.linear_constraints, self.sets, self.mapped
        return Problem(*parts, minimax=self.minimax)

    def evaluate(self, x: Array) -> Point:
        """One pass. x must not be written to afterwards."""
        terms = self.terms
        if not self.count:
            value, gradient = terms[0].evaluate(x)
            return Point(self, x, np.array([value]), gradient[None])
        values = np.empty(1 + self.count)
        gradients = np.empty((len(terms) if self.curved else 0, self.size))
        if self.pooled:
            sweeps = {i: term.sweep(x) for i, term in enumerate(terms) if term.matrix is not None}
            answers = dict(zip(sweeps, run_together(list(sweeps.values())), strict=True))
        else:
            answers = {}
        for i, term in enumerate(terms):
            values[i], gradient = term.finish(x, answers[i]) if i in answers else term.evaluate(x)
            if self.curved:
                copied(gradient, gradients[i])
            else:
                gradients = gradient[None]
            del gradient  # before the next one is allocated
        if self.linear_constraints is not None:
            values[1 + self.curved :] = (
                self.linear_constraints.matrix.apply(x) - self.linear_constraints.rhs
            )
        return Point(self, x, values, gradients)


class Point:
    """Everything that one pass finds out about x.

    Attributes
    ----------
    objective : the objective's value, without penalties
    values : each h(x)
    gradients : of the objective, without penalties, and then of each curved constraint
    gradient_norms : the norm of each constraint's gradient
    scales : the sizes that residuals here are measured against
    penalty_terms : one for each set beyond the inner one
    is_projected_start : whether x is what the inner set's projection gave for the objective's start
    """

    is_projected_start = False

    def __init__(self, problem: Problem, x: Array, values: Array, gradients: Array) -> None:
        self.problem, self.x, self.gradients = problem, x, gradients
        self.penalty_terms = [] if problem.augmented is None else problem.augmented.penalty_terms(x)
        self.objective, self.values = float(values[0]), values[1:]
        self.level = 0.0  # the largest function, which a minimax problem adds to the objective
        if problem.minimax:
            self.level = float(self.values.max())
            self.values = self.values - self.level
        self.gradient_norms = np.array([norm(gradients[i]) for i in range(1, len(gradients))])
        if problem.linear_constraints is not None:
            self.gradient_norms = np.concatenate(
                [self.gradient_norms, problem.linear_constraints.norms]
            )
        self.scales = problem.objective.scales(x, self.objective, gradients[0])

    @cached_property
    def unit(self) -> float:
        """The length that `tol` is relative to: the distance moved, or the set's size if less."""
        length = self.scales.length
        return length if self.problem.minimax else min(length, SIZE_MARGIN * self.set_size())

    @cached_property
    def row_magnitudes(self) -> Array:
        """|G||x| for the linear constraints, which sets the rounding of their values."""
        assert self.problem.linear_constraints is not None
        return self.problem.linear_constraints.matrix.apply_absolute(np.abs(self.x))

    @property
    def shrinkage(self) -> float:
        """`unit` as a fraction of the distance moved."""
        return self.unit / self.scales.length if self.unit < self.scales.length else 1.0

    def set_size(self, problem: Problem | None = None) -> float:
        """The size of the feasible set, as its constraints show it.

        An ellipsoid shows the distance from its centre to the tangent plane that faces x. Rows,
        bounds and other functions show only how far from the origin the set lies. `problem` may
        be one with more constraints than the point's own.
        """
        problem = problem or self.problem
        sizes, offset = [convex_set.diameter for convex_set in problem.sets], problem.offset
        columns = problem.functions, self.values.tolist(), self.gradient_norms.tolist()
        for function, value, slope in zip(*columns, strict=False):
            if slope > 0 and 0 < (square := function.squared_radius) < math.inf:
                sizes.append(2 * math.sqrt(square) * math.sqrt(max(value + square, 0.0)) / slope)
            elif slope > 0 and (stiffness := function.stiffness()) > 0:
                offset = max(offset, slope / stiffness)  # the radius of curvature
        if offset > 0:
            sizes.append(max(norm(self.x), offset))
        return min([size for size in sizes if size > 0], default=math.inf)

    def refreshed(self) -> Point:
        """The same point under the present multipliers and penalty of the sets."""
        twin = copy.copy(self)
        if self.problem.augmented is not None:
            twin.penalty_terms = self.problem.augmented.penalty_terms(self.x)
        return twin

    @property
    def finite(self) -> bool:
        """Whether x lies in the domain of every function."""
        total = sum(self.values.tolist()) + sum(self.gradient_norms.tolist())
        return math.isfinite(self.objective + self.scales.gradient_norm + total)

    def lagrangian(self, multipliers: Array) -> float:
        """L(x, λ), with the penalty terms."""
        value = self.objective + self.level + float(multipliers @ self.values)
        return value + sum(penalty_term.penalty for penalty_term in self.penalty_terms)

    def lagrangian_gradient(self, multipliers: Array) -> Array:
        """∇ₓL(x, λ), as a new array."""
        problem = self.problem
        weights = np.concatenate(([1.0, 1.0], multipliers[: problem.curved]))
        if problem.linear_constraints is None or not multipliers[problem.curved :].any():
            gradient = problem.times(weights[1:], self.gradients)
        else:
            gradient = problem.linear_constraints.matrix.adjoint(multipliers[problem.curved :])
            combination(weights, (gradient, self.gradients), gradient, problem.times)
        for penalty_term in self.penalty_terms:
            gradient += penalty_term.normal
        return gradient

    def lagrangian_noise(self, multipliers: Array) -> float:
        """The rounding error to expect in `lagrangian`."""
        size = norm(self.x)
        terms = np.abs(self.values) + self.problem.scales + self.gradient_norms * size
        own = abs(self.objective) + self.level + self.scales.gradient_norm * size
        own += sum(
            penalty_term.penalty + penalty_term.normal_norm * size
            for penalty_term in self.penalty_terms
        )
        return ROUNDING_UNITS * self.problem.precision * (own + float(np.abs(multipliers) @ terms))

    def suggests_infeasible(self, multipliers: Array) -> bool:
        """Whether the terms λᵢ∇hᵢ are so large that they must cancel, as for an empty set."""
        total = float(np.abs(multipliers) @ self.gradient_norms) + sum(
            c.normal_norm for c in self.penalty_terms
        )
        return (
            not total
            <= (_DIVERGING_SETS if self.penalty_terms else _DIVERGING) * self.scales.gradient_norm
        )

    def combined(self, weights: Array) -> Array:
        """Σ wᵢ∇hᵢ, as a new array."""
        curved, linear_constraints = self.problem.curved, self.problem.linear_constraints
        if linear_constraints is None:
            return self.problem.times(weights, self.gradients[1:])
        total = linear_constraints.matrix.adjoint(weights[curved:])
        if curved:
            total += self.problem.times(weights[:curved], self.gradients[1:])
        return total

    def changes(self, steps: Array) -> Array:
        """∇hᵢᵀd for each constraint i, along the last axis, for one step d or each row of many."""
        curved, linear_constraints = (
            self.problem.times(steps, self.gradients[1:].T),
            self.problem.linear_constraints,
        )
        if linear_constraints is None:
            return curved
        linear = (
            linear_constraints.matrix.apply_rows(steps)
            if steps.ndim == 2
            else linear_constraints.matrix.apply(steps)
        )
        return np.concatenate([curved, linear], axis=-1)

    def jacobian(self, chosen: Array) -> Array:
        """The gradients of the constraints with these increasing indices, as dense rows."""
        curved, linear_constraints = self.problem.curved, self.problem.linear_constraints
        first = self.gradients[1 + chosen[chosen < curved]]
        if linear_constraints is None or len(first) == len(chosen):
            return first
        rows = linear_constraints.matrix.take_rows(chosen[len(first) :] - curved)
        return np.concatenate([first, rows]) if len(first) else rows
