"""How a solve ended, and the record of one step."""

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
