"""How a solve ended, the record of one step, and a constraint's line of a report."""

from __future__ import annotations

from enum import StrEnum
from typing import Any, NamedTuple

from nearpoint._pickling import reduced


class Status(StrEnum):
    """How a solve ended. Each member equals its name in lower case."""

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    STALLED = "stalled"
    LIMIT = "limit"
    UNBOUNDED = "unbounded"

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return reduced("Status", self.value)


class Step(NamedTuple):
    """One entry of `Result.history`. The residuals are relative, and end at or below `tol`."""

    passes: int
    method: str
    stationarity: float
    violation: float
    complementarity: float
    x: Any = None  # the current point; given to a callback, but not kept in the history

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced("Step", *self)


class Usage(NamedTuple):
    """One constraint's line of a report: its measure against its limit, in the user's units.

    For `Linear` it is the row that is tightest, and for a box the entry. Value and limit are None
    for a set that has no measure, such as the user's own.
    """

    label: str
    value: float | None
    limit: float | None
    relation: str = "≤"  # or "≥" or "="
