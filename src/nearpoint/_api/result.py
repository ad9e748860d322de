"""What a solve returns."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from nearpoint._api.messages import Explanation
from nearpoint._api.record import Record
from nearpoint._model.status import Status, Step, Usage
from nearpoint._pickling import PickledByName

# The fields of a pickle. Those of the report are private attributes.
_PUBLIC = (
    "x",
    "objective",
    "multipliers",
    "status",
    "message",
    "lower_bound",
    "violation",
    "passes",
    "method",
    "history",
)
_RECORDED = frozenset([*_PUBLIC, "_usage", "_distance", "_normals"]) - {"x", "message"}
_REPORT = ("usage", "distance", "tol", "moves")


class _Message:
    """A field that is given text or an `Explanation`, and always reads as text."""

    def __get__(self, result: Result | None, owner: Any = None) -> str:
        return "" if result is None else str(result._explanation())

    def __set__(self, result: Result, message: object) -> None:
        vars(result)["message"] = message


@dataclass(frozen=True, eq=False, repr=False)
class Result(PickledByName):
    """The outcome of a solve.

    Attributes
    ----------
    x : the point, in the shape, type and labels of x0
    objective : the objective at x
    multipliers : one entry for each constraint, in order
        They belong to the Lagrangian objective + Σ λᵢhᵢ. `Linear` has an array, positive at an
        upper bound and negative at a lower one, and a set has None. When the status is
        "infeasible" they are the weights of the proof.
    status : "solved", "infeasible", "unbounded", "stalled" or "limit"
    message : what happened, and what to do next
    lower_bound : a proven lower bound on the optimal objective
    violation : the worst violation of a constraint, relative to its radius or bound
    passes : how often every constraint's matrix or gradient was applied, input probes included
    method : the path taken; "secant+vaidya" means that the first handed over to the second
    history : the residuals at each step
    """

    x: Any
    objective: float
    multipliers: list[Any]
    status: Status
    message: str
    lower_bound: float
    violation: float
    passes: int
    method: str
    history: list[Step]
    _usage: list[Usage] = field(default_factory=list)
    _distance: float | None = field(
        default_factory=lambda: None
    )  # moved by a projection, in its metric
    _tol: float = 0.0
    _memory: Any = None  # what `start=` can reuse besides x and the multipliers; never pickled
    _moves: Sequence[tuple[str, float, float]] = ()  # the largest, of a point with labels
    # For the adapters, as `Presolve.normals` gives them. Empty after unpickling.
    _normals: list[Any] = field(default_factory=list)

    if not TYPE_CHECKING:  # type checkers would accept every attribute

        def __getattr__(self, name: str) -> Any:
            """A field of the dense solver's result is read from its record when first wanted."""
            fields = vars(self)
            if name not in _RECORDED or "_record" not in fields:
                return object.__getattribute__(self, name)
            value = fields[name] = getattr(Record(*fields["_record"]), name.lstrip("_"))()
            return value

    def _explanation(self) -> Explanation | str:
        fields = vars(self)
        return fields["message"] if "message" in fields else Record(*fields["_record"]).message()

    @property
    def success(self) -> bool:
        """Whether the status is "solved"."""
        return self.status is Status.SOLVED

    def plot(self, ax: Any = None) -> Any:
        """Draw the residuals against passes, and return the Matplotlib axes."""
        from nearpoint._api.report.plot import plot_history

        return plot_history(self, ax)

    def __repr__(self) -> str:
        from nearpoint._api.report.text import describe

        return describe(self, sys.stdout)

    def __str__(self) -> str:
        from nearpoint._api.report.text import describe

        # This may go to a log or a file, whose encoding is not known.
        return describe(self, sys.stdout, symbols=False)

    def __getstate__(self) -> dict[str, Any]:
        added = {key: value for key, value in vars(self).items() if not key.startswith("_")}
        state = added | {key: getattr(self, key) for key in _PUBLIC}
        state |= {key: getattr(self, f"_{key}") for key in _REPORT}
        for key in ("history", "usage"):
            state[key] = [tuple(entry) for entry in state[key]]
        return state | {"status": str(self.status)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Version 1 has the same fields, but those of the report under their private names.
        fields = {f"_{key}" if key in _REPORT else key: value for key, value in state.items()}
        fields.pop("_version", None)
        vars(self).update(
            fields,
            status=Status(fields["status"]),
            history=[Step(*entry) for entry in fields["history"]],
            _usage=[Usage(*entry) for entry in fields["_usage"]],
            _memory=None,
            _normals=[],
        )


# Set here, since `dataclass` would take it for a default.
Result.message = _Message()  # type: ignore[assignment, misc]
