"""Presolve: the user's constraints as functions, linear rows and as few sets as possible."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from nearpoint._api.linear_rows import MappedRows, RowPlace, one_sided, too_many
from nearpoint._api.record import reported
from nearpoint._api.result import Result
from nearpoint._linalg.dense import Array, norm
from nearpoint._linalg.stored import Diagonal
from nearpoint._model.constraints.base import Constraint, listed_label
from nearpoint._model.constraints.box import Boxed
from nearpoint._model.functions.base import Function
from nearpoint._model.functions.objective import Objective
from nearpoint._model.inputs.arrays import checked_values
from nearpoint._model.inputs.space import Space
from nearpoint._model.problem import Point, Problem
from nearpoint._model.rows import Rows
from nearpoint._model.sets.base import EmptyError, SimpleSet, UserSet
from nearpoint._model.sets.mapped import MappedSet
from nearpoint._model.status import Usage


def checked_constraints(constraints: Any) -> tuple[Constraint, ...]:
    """One constraint or a sequence of them, as a tuple."""
    if isinstance(constraints, Constraint):
        return (constraints,)
    several = isinstance(constraints, Iterable) and not isinstance(constraints, str | dict)
    listed = tuple(constraints) if several else (constraints,)
    for item in listed:
        if not isinstance(item, Constraint):
            found = f"the class {item.__name__}" if isinstance(item, type) else type(item).__name__
            raise TypeError(
                f"constraints must be nearpoint constraints, such as Ellipsoid(A), but one is "
                f"{found}. Wrap a function in Smooth, or a projection in ConvexSet."
            )
    return listed


class Presolve:
    """Constraints bound to a space.

    Attributes
    ----------
    parts : each constraint as a function, rows or set, before any are merged
    empty : why the sets have no common point, if that is plain without solving
    probes : passes spent on checking the matrices

    With `dual_only`, rows keep their own multipliers wherever they can, as `strict` needs.
    """

    def __init__(
        self,
        constraints: Sequence[Constraint],
        space: Space,
        method: str,
        *,
        euclidean: bool,
        dual_only: bool = False,
    ) -> None:
        self.constraints, self.space, self.empty = constraints, space, ""
        count = len(constraints)
        self.parts = [
            constraint._placed(space, _label(constraint, index, count))
            for index, constraint in enumerate(constraints)
        ]
        functions = [part for part in self.parts if isinstance(part, Function)]
        blocks = [part for part in self.parts if isinstance(part, Rows)]
        sets = [part for part in self.parts if isinstance(part, SimpleSet)]
        if sets:
            if method == "bisection":
                sets = [convex_set.by_bisection() for convex_set in sets]
            if method == "auto":
                sets = _without_quadratics(sets, functions, alone=euclidean and count == 1)
            try:
                sets = _simplest(sets, blocks)
            except EmptyError as error:
                self.empty = str(error)
        self.functions, self.sets = functions, sets
        self.mapped = [part for part in self.parts if isinstance(part, MappedSet)]
        places: dict[int, Any] = {id(part): part for part in self.mapped}
        places |= {id(function): number for number, function in enumerate(functions)}
        for rows in too_many(blocks, space.size, dual_only=dual_only or method != "auto"):
            self.mapped.append(mapped := MappedRows(rows))
            places[id(rows)] = mapped
        blocks = [rows for rows in blocks if id(rows) not in places]
        self.linear_constraints, sides = one_sided(blocks, len(functions))
        places |= {id(rows): place for rows, place in zip(blocks, sides, strict=True)}
        # For each constraint: its function's number, its `RowPlace` or `MappedSet`, or None.
        self._places = [places.get(id(part)) for part in self.parts]
        matrices = [each.matrix for each in functions] + [each.matrix for each in self.mapped]
        self.probes = max([matrix.probes for matrix in matrices if matrix is not None], default=0)

    def problem(self, objective: Objective) -> Problem:
        """The problem of minimising `objective` under these constraints."""
        return Problem(objective, self.functions, self.linear_constraints, self.sets, self.mapped)

    def normals(self, point: Point, multipliers: Array) -> list[Any]:
        """Each constraint's dual variable, where it has one of its own.

        That is a number for a function, an array for rows, and a normal for a set that is not kept
        in the inner problem.
        """
        duals = {id(term.mapped.inner): term.dual for term in point.penalty_terms}
        found: list[Any] = []
        for part, place in zip(self.parts, self._places, strict=True):
            if isinstance(place, RowPlace):
                found.append(place.signed(multipliers))
            elif isinstance(place, int):
                found.append(float(multipliers[place]))
            else:
                found.append(duals.get(id(part if place is None else place.inner)))
        return found

    def reported(self, point: Point, multipliers: Array, scale: float = 1.0) -> list[Any]:
        """One entry for each of the user's constraints, for `scale` times the objective."""
        found: list[Any] = []
        for constraint, part, normal in zip(
            self.constraints, self.parts, self.normals(point, multipliers), strict=True
        ):
            if isinstance(part, Rows | Function):
                own = reported(part.reported, scale * np.atleast_1d(normal))
                found.append(own if own is None or own.ndim else float(own))
            elif isinstance(part, SimpleSet) and constraint._reported == "number":
                found.append(scale * _set_multiplier(part, point, multipliers))
            else:
                found.append(None)
        return found

    def unknown_multipliers(self) -> list[Any]:
        """What `reported` would give, filled with NaN."""
        found: list[Any] = []
        for constraint, part in zip(self.constraints, self.parts, strict=True):
            way = part.reported if isinstance(part, Rows | Function) else constraint._reported
            if isinstance(part, Rows) and way == "array":
                found.append(np.full(part.lower.size, math.nan))
            else:
                found.append(None if way == "none" else math.nan)
        return found

    def flat_start(self, start: Result) -> Array:
        """The point of an earlier result, laid out as this one's."""
        return self.space.vector(checked_values(start.x, "start.x")).reshape(-1)

    def recovered(self, reported: Sequence[Any], problem: Problem) -> Array:
        """The problem's multipliers from reported ones, with zero for any that do not fit."""
        multipliers = np.zeros(problem.count)
        for place, given in zip(self._places, reported, strict=False):
            if isinstance(place, RowPlace) and given is not None:
                multipliers[place.span] = place.recovered(given, problem.equal)
            elif isinstance(place, int) and isinstance(given, float):
                multipliers[place] = max(given, 0.0)
        return np.nan_to_num(multipliers, posinf=0.0, neginf=0.0)

    def usage(self, point: Point) -> list[Usage]:
        """Each constraint's line of a report."""
        lines = []
        for constraint, part, place in zip(self.constraints, self.parts, self._places, strict=True):
            label = constraint._label
            if isinstance(place, RowPlace):
                lines.append(
                    place.usage(label, point.values, point.gradient_norms, point.problem.equal)
                )
            elif isinstance(part, Function):
                lines.append(Usage(label, *part.usage(float(point.values[place]))))
            else:
                measured: Any = part if place is None else place
                lines.append(Usage(label, *(measured.usage(point.x) or (None, None, "≤"))))
        return lines


def _set_multiplier(part: SimpleSet, point: Point, multipliers: Array) -> float:
    """The multiplier of a set that has one, from a projection along its normal."""
    problem = point.problem
    merged = next((each for each in problem.sets if each.includes(part)), None)
    if merged is None or not point.finite:
        return 0.0
    if problem.direct:
        return 2 * merged.multiplier(problem.objective.start)
    duals = [term.dual for term in point.penalty_terms if term.mapped.inner is merged]
    normal = duals[0] if duals else -point.lagrangian_gradient(multipliers)
    step = point.unit / (norm(normal) or math.inf)
    return merged.multiplier(point.x + step * normal) / step if step else 0.0


def _label(constraint: Constraint, index: int, count: int) -> str:
    return listed_label(constraint._label, index, count, named=constraint.name is not None)


def _without_quadratics(
    sets: list[SimpleSet], functions: list[Function], *, alone: bool
) -> list[SimpleSet]:
    """Move the sets that are one quadratic constraint to `functions`, but for a lone round ball."""
    kept = []
    for convex_set in sets:
        function = convex_set.as_function()
        matrix = None if function is None else function.quadratic
        if function is None or (
            alone and isinstance(matrix, Diagonal) and not np.ndim(matrix.diagonal)
        ):
            kept.append(convex_set)
        else:
            functions.append(function)
    return kept


def _simplest(sets: list[SimpleSet], blocks: list[Rows]) -> list[SimpleSet]:
    """As few sets as possible, with the one to keep in the inner problem first."""
    for convex_set in sets:
        try:
            convex_set.require_points()
        except EmptyError as error:
            raise EmptyError(f"no point satisfies {convex_set.label}: {error}") from None
    sets = _merged(sets)
    for index, convex_set in enumerate(sets if len(sets) > 1 else ()):
        if (pieces := convex_set.as_box_and_rows()) is not None:
            fewer = _merged([pieces[0], *sets[:index], *sets[index + 1 :]])
            if len(fewer) < len(sets):
                blocks.append(pieces[1])
                return _simplest(fewer, blocks)
    if len(sets) > 1:
        # Only the inner set holds to rounding, which a bound of zero needs.
        sets.sort(key=_inner_first)
    return sets


def _inner_first(each: SimpleSet) -> tuple[bool, ...]:
    bounded = isinstance(each, Boxed) or each.as_box_and_rows() is not None
    return *_bounds_first(each), not bounded, not each.homogeneous, isinstance(each, UserSet)


def _bounds_first(convex_set: SimpleSet) -> tuple[bool, bool]:
    return not convex_set.separable, not convex_set.has_domain


def _merged(sets: list[SimpleSet]) -> list[SimpleSet]:
    # Boxes come first, so that they are all one before another set takes one of them.
    pairs = itertools.combinations(sorted(sets, key=_bounds_first), 2)
    for one, other in pairs:
        try:
            both = one.merged(other) or other.merged(one)
        except EmptyError as error:
            raise EmptyError(
                f"{one.label} and {other.label} have no common point: {error}"
            ) from None
        if both is not None:
            return _merged([both, *(r for r in sets if r is not one and r is not other)])
    return sets
