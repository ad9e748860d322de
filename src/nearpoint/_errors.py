"""The exceptions that users catch."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nearpoint._api.result import Result


class NonConvexError(ValueError):
    """A constraint is not convex, or an objective is not strongly convex."""


class _UnsolvedError(RuntimeError):
    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message)
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.result)


class InfeasibleError(_UnsolvedError):
    """The constraints are proven to have no common point. `result` holds the proof's weights."""


class ConvergenceError(_UnsolvedError):
    """The solve stalled or reached a limit. `result` holds the best point found."""


class NotFiniteError(ValueError):
    """A function or projection gave NaN or infinity at one point. It is not exported."""
