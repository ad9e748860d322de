"""The results of a batch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nearpoint._api.compiled import recorded_result
from nearpoint._api.postsolve import checked
from nearpoint._api.record import (
    LOWER_BOUND,
    OBJECTIVE,
    PASSES,
    SOLVED,
    STATUS,
    VIOLATION,
    multiplier_columns,
)
from nearpoint._api.result import Result
from nearpoint._errors import Fault, with_fault
from nearpoint._linalg.dense import Array
from nearpoint._model.inputs.space import Space
from nearpoint._model.status import Status
from nearpoint._pickling import PickledByName

# The fields that come as arrays, with their columns in a `Table`.
_BY_ROW = {
    "objective": OBJECTIVE,
    "lower_bound": LOWER_BOUND,
    "violation": VIOLATION,
    "passes": PASSES,
    "success": STATUS,
}
_LISTED = ("status", "message", "method", "history")


class Table(NamedTuple):
    """What the dense solver returns for a batch."""

    x: Array
    records: Array
    heads: Any
    unsolved: int  # the number of rows

    def result(self, row: int, tol: float) -> Result:
        """The result of a row that it finished."""
        record = self.records[row]
        return recorded_result((self.x[row].copy(), record, self.heads, not record[STATUS]), tol)


class Batch(PickledByName, Sequence[Result]):
    """One `Result` for each row. Each field of a result is here too, with the rows first.

    The rows of a `Table` stay in its arrays until they are asked for. `results` has the others.
    """

    def __init__(
        self,
        results: dict[int, Result],
        space: Space,
        index: Any = None,
        table: Table | None = None,
        tol: float = 0.0,
    ) -> None:
        self._others, self._made = results, dict(results)
        self._space, self._table, self._tol = space, table, tol
        points = np.empty((len(results), space.size), space.dtype) if table is None else table.x
        for row, result in results.items():
            points[row] = np.asarray(result.x).reshape(points.shape[1:])
        self.x: Any = space.restore_rows(points, index)

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, index: Any) -> Any:
        rows = range(len(self))[index]
        if isinstance(rows, range):
            return [self[row] for row in rows]
        if rows not in self._made:
            assert self._table is not None
            result = self._made[rows] = self._table.result(rows, self._tol)
            vars(result)["x"] = self._space.restore(result.x)
        return self._made[rows]

    def __getattr__(self, name: str) -> Any:
        if name not in _BY_ROW and name not in _LISTED:
            raise AttributeError(f"A batch of results has no attribute {name!r}.")
        if self._table is None or (name in _LISTED and name != "status"):
            fields = [getattr(result, name) for result in self]
            return np.array(fields) if name in _BY_ROW else fields
        column = self._table.records[:, _BY_ROW.get(name, STATUS)]
        found: Any = column == SOLVED if name in ("success", "status") else column.copy()
        if name == "status":
            found = [Status.SOLVED if solved else Status.INFEASIBLE for solved in found.tolist()]
        for row, result in self._others.items():
            found[row] = getattr(result, name)
        return found.astype(int) if name == "passes" else found

    @cached_property
    def multipliers(self) -> list[Any]:
        """For each constraint an array with the rows first, or None for a set."""
        table = self._table
        solved: Any = [] if table is None else np.flatnonzero(table.records[:, STATUS] == SOLVED)
        if table is None or not len(solved):
            columns = zip(*(result.multipliers for result in self), strict=True)
            return [None if column[0] is None else np.array(column) for column in columns]
        found = multiplier_columns(table.records, table.heads, solved[0])
        for row in np.flatnonzero(table.records[:, STATUS] != SOLVED).tolist():
            for column, own in zip(found, self[row].multipliers, strict=True):
                if column is not None:
                    column[row] = own
        return found

    def __repr__(self) -> str:
        counts = {status: self.status.count(status) for status in Status}
        listed = ", ".join(f"{count} {status}" for status, count in counts.items() if count)
        return f"<Results for {len(self)} rows: {listed or 'none'}>"

    def __getstate__(self) -> dict[str, Any]:
        return {"x": self.x, "rows": list(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.x = state["x"]
        rows = state["rows" if "rows" in state else "_results"]  # as in version 1
        self._table, self._made = None, dict(enumerate(rows))

    def _checked(self) -> Batch:
        """The batch if every row is solved. Otherwise raises the error of the first that is not."""
        if self._table is not None and not self._table.unsolved:
            return self
        if not (failed := np.flatnonzero(np.logical_not(self.success)).tolist()):
            return self
        first = self[failed[0]]
        others = f" (and {len(failed) - 1} more)" if len(failed) > 1 else ""
        message = (
            f"Row {failed[0]}{others}: {first.message} All the rows are in this error's result."
        )
        if not first.passes:  # the row itself was bad input
            error = with_fault(ValueError(message), Fault("not_finite", row=failed[0]))
            error.result = self  # type: ignore[attr-defined]
            raise error
        checked(replace(first, message=message), self, failed[0])
        return self
