"""The dense solver's record of one result or of a batch, read one field at a time.

cpp/dense/record.hpp gives its layout. Each field has the rows first, if there are any.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from nearpoint._api.messages import Explanation, with_rows
from nearpoint._linalg.dense import Array
from nearpoint._model.constraints.base import listed_label
from nearpoint._model.status import Status, Step, Usage

STATUS, DIRECT, PASSES, OBJECTIVE, LOWER_BOUND, VIOLATION, STATIONARITY, COMPLEMENTARITY = range(8)
SOLVED, INFEASIBLE, UNFINISHED = range(3)
_HEADER, _LINE = 8, 4
_RELATIONS = ("", "≤", "≥", "=")


class Record(NamedTuple):
    """One result. Its methods are named as the fields of `Result`."""

    entries: Any  # float64, as bytes or an array
    heads: tuple[tuple[str, str, bool], ...]  # label, how it reports, and whether it is named
    tol: float
    projection: bool

    def _array(self) -> Array:
        return np.frombuffer(self.entries)

    def _sections(self) -> Iterator[tuple[Array, Array]]:
        """Each constraint's line of the report and its multipliers, and then the history."""
        entries, first = self._array(), _HEADER
        for _ in self.heads:
            last = first + _LINE + int(entries[first + _LINE - 1])
            yield entries[first : first + _LINE], entries[first + _LINE : last]
            first = last
        yield entries[:0], entries[first:]

    def status(self) -> Status:
        return Status.SOLVED if self._array()[STATUS] == SOLVED else Status.INFEASIBLE

    def objective(self) -> float:
        return self._array().item(OBJECTIVE)

    def lower_bound(self) -> float:
        return self._array().item(LOWER_BOUND)

    def violation(self) -> float:
        return self._array().item(VIOLATION)

    def passes(self) -> int:
        return int(self._array()[PASSES])

    def method(self) -> str:
        return "direct" if self._array()[DIRECT] else "newton"

    def distance(self) -> float | None:
        return math.sqrt(max(self.objective(), 0.0)) if self.projection else None

    def multipliers(self) -> list[Any]:
        pairs = [(h[1], s[1]) for h, s in zip(self.heads, self._sections(), strict=False)]
        total = 1.0
        if self.status() is Status.INFEASIBLE:
            total = sum(np.abs(weights).sum() for way, weights in pairs if way != "none") or 1.0
        found = [reported(way, weights / total) for way, weights in pairs]
        return [each if each is None or each.ndim else float(each) for each in found]

    def normals(self) -> list[Any]:
        """Unlike the general solvers, it gives a cone or a set only its scalar multiplier."""
        return [weights.copy() for _, weights in self._sections()][:-1]

    def usage(self) -> list[Usage]:
        lines = []
        for (label, way, _), (line, _) in zip(self.heads, self._sections(), strict=False):
            value, limit, relation, _ = line.tolist()
            measured = relation and way != "infinite"
            known = (value, limit, _RELATIONS[int(relation)]) if measured else (None, None)
            lines.append(Usage(label, *known))
        return lines

    def history(self) -> list[Step]:
        *_, (_, earlier) = self._sections()
        method = self.method()
        steps = [
            Step(int(row[0]), method, 0.0, *row[1:]) for row in earlier.reshape(-1, 3).tolist()
        ]
        last = self._array()[[STATIONARITY, VIOLATION, COMPLEMENTARITY]].tolist()
        return [*steps, Step(self.passes(), method, *last)]

    def message(self) -> Explanation:
        if self.status() is Status.SOLVED:
            return Explanation("solved", self.tol, self.method())
        members = []
        for index, (head, (_, weights)) in enumerate(
            zip(self.heads, self._sections(), strict=False)
        ):
            label = listed_label(head[0], index, len(self.heads), named=head[2])
            rows = np.flatnonzero(weights).tolist()
            members += [(label, row if head[1] == "array" else -1) for row in rows]
        return Explanation("infeasible", self.tol, conflict=tuple(with_rows(members)))


def reported(way: str, weights: Array) -> Any:
    """One constraint's multipliers, given along the last axis, as its users see them."""
    if way == "infinite":
        return np.where(weights.any(axis=-1), np.inf, 0.0)
    return None if way == "none" else weights if way == "array" else weights.sum(axis=-1)


def multiplier_columns(table: Array, heads: Any, row: int) -> list[Any]:
    """Each constraint's multipliers for a whole batch, in which `row` has a record."""
    columns, first = [], _HEADER
    for _, way, _ in heads:
        last = first + _LINE + int(table[row, first + _LINE - 1])
        columns.append(reported(way, table[:, first + _LINE : last].copy()))
        first = last
    return columns
