"""Presolve: the user's constraints as functions, linear rows and as few sets as possible."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from nearpoint._api.linear_rows import RowPlace, one_sided
from nearpoint._api.result import Result
from nearpoint._linalg.dense import Array
from nearpoint._linalg.stored import Diagonal
from nearpoint._model.constraints.base import Constraint, listed_label
from nearpoint._model.functions.base import Function
from nearpoint._model.functions.objective import Objective
from nearpoint._model.inputs.arrays import checked_values
from nearpoint._model.inputs.space import Space
from nearpoint._model.problem import Point, Problem
from nearpoint._model.rows import Rows
from nearpoint._model.sets.base import EmptyError, SimpleSet, UserSet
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
    """

    def __init__(
        self, constraints: Sequence[Constraint], space: Space, method: str, *, euclidean: bool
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
        self.linear_constraints, places = (
            one_sided(blocks, len(functions)) if blocks else (None, [])
        )
        numbers, rows = itertools.count(), iter(places)
        self._places: list[int | RowPlace | None] = [
            next(numbers)
            if isinstance(part, Function)
            else next(rows)
            if isinstance(part, Rows)
            else None
            for part in self.parts
        ]
        self.probes = max([f.matrix.probes for f in functions if f.matrix is not None], default=0)

    def problem(self, objective: Objective) -> Problem:
        """The problem of minimising `objective` under these constraints."""
        return Problem(objective, self.functions, self.linear_constraints, self.sets)

    def reported(self, multipliers: Array) -> list[Any]:
        """One entry for each of the user's constraints."""
        return [
            place.reported(multipliers)
            if isinstance(place, RowPlace)
            else None
            if place is None
            else float(multipliers[place])
            for place in self._places
        ]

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
            elif isinstance(part, SimpleSet):
                lines.append(Usage(label, *(part.usage(point.x) or (None, None, "≤"))))
        return lines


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
    sets = _merged(sets)
    for index, convex_set in enumerate(sets if len(sets) > 1 else ()):
        if (pieces := convex_set.as_box_and_rows()) is not None:
            fewer = _merged([pieces[0], *sets[:index], *sets[index + 1 :]])
            if len(fewer) < len(sets):
                blocks.append(pieces[1])
                return _simplest(fewer, blocks)
    if len(sets) > 1:
        # Only the inner set holds to rounding, which a bound of zero needs.
        sets.sort(key=lambda r: (not r.separable, not r.as_box_and_rows(), isinstance(r, UserSet)))
    return sets


def _merged(sets: list[SimpleSet]) -> list[SimpleSet]:
    # Boxes come first, so that they are all one before another set takes one of them.
    pairs = itertools.combinations(sorted(sets, key=lambda convex_set: not convex_set.separable), 2)
    for one, other in pairs:
        try:
            both = one.merged(other)
        except EmptyError as error:
            raise EmptyError(
                f"{one.label} and {other.label} have no common point: {error}"
            ) from None
        if both is not None:
            return _merged([both, *(r for r in sets if r is not one and r is not other)])
    return sets
