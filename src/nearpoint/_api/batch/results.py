"""The results of a batch."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from nearpoint._api.postsolve import checked
from nearpoint._api.result import Result
from nearpoint._errors import Fault, with_fault
from nearpoint._model.inputs.space import Space
from nearpoint._model.status import Status
from nearpoint._pickling import PickledByName

_BY_ROW = ("objective", "lower_bound", "violation", "passes", "success")  # as arrays
_LISTED = ("status", "message", "method", "history")


class Batch(PickledByName, Sequence[Result]):
    """One `Result` for each row. Each field of a result is here too, with the rows first."""

    def __init__(self, results: list[Result], space: Space, index: Any = None) -> None:
        self._results = results
        points = np.array([np.asarray(result.x) for result in results], dtype=space.dtype)
        self.x: Any = points.reshape(len(results), *space.shape)
        if space.labels is not None:
            self.x = sys.modules["pandas"].DataFrame(self.x, index, space.labels[0])

    def __len__(self) -> int:
        return len(self._results)

    def __getitem__(self, index: Any) -> Any:
        return self._results[index]

    def __getattr__(self, name: str) -> Any:
        if name not in _BY_ROW + _LISTED:
            raise AttributeError(f"A batch of results has no attribute {name!r}.")
        fields = [getattr(result, name) for result in self._results]
        return np.array(fields) if name in _BY_ROW else fields

    @cached_property
    def multipliers(self) -> list[Any]:
        """For each constraint an array with the rows first, or None for a set."""
        columns = zip(*(result.multipliers for result in self._results), strict=True)
        return [None if column[0] is None else np.array(column) for column in columns]

    def __repr__(self) -> str:
        counts = {status: self.status.count(status) for status in Status}
        listed = ", ".join(f"{count} {status}" for status, count in counts.items() if count)
        return f"<Results for {len(self)} rows: {listed or 'none'}>"

    def __getstate__(self) -> dict[str, Any]:
        return {"x": self.x, "rows": list(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.x = state["x"]
        self._results = state["rows" if "rows" in state else "_results"]  # as in version 1

    def _checked(self) -> Batch:
        """The batch if every row is solved. Otherwise raises the error of the first that is not."""
        failed = [row for row, result in enumerate(self._results) if not result.success]
        if not failed:
            return self
        first = self._results[failed[0]]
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
