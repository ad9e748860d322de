"""A result's message: the cause as data, and its wording for each interface."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from nearpoint._api.report.text import counted

if TYPE_CHECKING:
    from nearpoint._api.result import Result

Cause = Literal[
    "solved",
    "infeasible",
    "max_passes",
    "time_limit",
    "callback",
    "shallow_angle",  # the residuals are small, but do not bound the error in x
    "no_interior",  # within `tol`, but no point nearby is feasible to rounding
    "stalled",
    "unbounded",
]
_ROWS_SHOWN = 8
_RELAX = "Relax a radius or bound"
_SMOOTH = " Your own functions must be differentiable: write a norm as a Ball, and bounds as a Box."


class OptionNames(NamedTuple):
    """How an interface spells the options that advice mentions."""

    tol: str = "tol"
    max_passes: str = "max_passes"
    time_limit: str = "time_limit"
    start: str | None = "start="  # None if it cannot continue from a result


LIBRARY = OptionNames()
ADAPTER = OptionNames(start=None)


@dataclass(slots=True)
class Explanation:
    """Why a solve ended. A `Result` holds this in place of its message, and words it when read."""

    cause: Cause
    tol: float
    method: str = ""
    error: float = 0.0  # the largest relative residual
    passes: int = 0
    conflict: tuple[str, ...] = ()  # the labels of the constraints in a proof of infeasibility
    reason: str = ""  # for infeasibility that presolve found
    error_bound: float = 0.0  # on x at a shallow angle, relative to the distance moved
    strict: bool = False
    single: str = ""  # the label of a constraint whose own code computes in float32
    outside: bool = False  # whether steps left the domain of one of the user's functions
    user_functions: bool = False  # whether some function is the user's, and so may have a kink

    def __str__(self) -> str:
        return self.text(LIBRARY)

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)  # a pickle holds the text, and no private class

    def text(self, names: OptionNames) -> str:
        """What happened, and what to do next."""
        if self.cause == "solved":
            first, _, rest = self.method.partition("+")
            handover = f", after {first} stalled and handed over to {rest}" if rest else ""
            if self.single:
                return f"Solved as far as float32 allows{handover}: {self.single} computes in it."
            return f"Solved to a relative accuracy of {self.tol:.2g}{handover}."
        return f"{self._failure()}. {self._advice(names)}"

    def _failure(self) -> str:
        reached = f"at a relative error of {self.error:.2g} (tol is {self.tol:.2g})"
        match self.cause:
            case "infeasible":
                return f"Infeasible: {(self.reason or _in_conflict(self.conflict)).rstrip('.')}"
            case "unbounded":
                return "Unbounded: the objective falls without limit along a feasible direction"
            case "shallow_angle":
                return (
                    "Stalled: every constraint holds, but boundaries meet at such a "
                    f"shallow angle that x may be off by {self.error_bound:.0e} of the distance "
                    "moved, or of the size of the set"
                )
            case "no_interior":
                wanted = "exactly, as strict asks" if self.strict else "to rounding"
                return (
                    f"Stalled: the point is optimal to within tol, but no point nearby holds every "
                    f"inequality {wanted}. The feasible set may have no interior"
                )
            case "stalled" if self.outside:
                return f"Stalled {reached}, at the edge of the domain of one of your functions"
            case "stalled":
                return (
                    f"Stalled {reached}. The constraints may barely meet, or rounding or noise in "
                    "a function may forbid this accuracy"
                )
        if self.error <= self.tol:
            reached = "before the point was made exactly feasible"
        return f"Stopped after {counted(self.passes, 'pass', 'passes')} {reached}"

    def _advice(self, names: OptionNames) -> str:
        match self.cause:
            case "infeasible":
                return f"{_RELAX}, or remove a constraint."
            case "unbounded":
                return "Add a bound or a constraint, or check the objective's sign."
            case "shallow_angle":
                return f"Loosen {names.tol}."
            case "no_interior":
                return "Write opposite inequalities as an equality, or relax one."
            case "stalled" if self.outside:
                return "Give that domain as a Box or as Linear rows, or as a built-in constraint."
            case "stalled":
                return f"{_RELAX}, or loosen {names.tol}.{_SMOOTH * self.user_functions}"
            case "callback":
                first = "The callback asked to stop. Let it run"
            case limit:
                first = f"Raise {getattr(names, limit)}"
        if names.start is None:
            return f"{first} or loosen {names.tol}."
        return f"{first}, loosen {names.tol}, or go on from this result with {names.start}."


def message_for(result: Result, names: OptionNames) -> str:
    """The message of a result that was just computed, with an interface's own option names."""
    stored = result._explanation()
    return stored.text(names) if isinstance(stored, Explanation) else stored


def with_rows(members: Iterable[tuple[str, int]]) -> list[str]:
    """Each constraint once, with those of its rows that are listed. −1 stands for no row."""
    rows: dict[str, set[int]] = {}
    for label, row in members:
        rows.setdefault(label, set()).update([row] if row >= 0 else [])
    return [f"{label} ({_listed(sorted(own))})" if own else label for label, own in rows.items()]


def _listed(rows: list[int]) -> str:
    rest = f" and {len(rows) - _ROWS_SHOWN} more" if len(rows) > _ROWS_SHOWN else ""
    return ", ".join(f"row {row}" for row in rows[:_ROWS_SHOWN]) + rest


def _in_conflict(labels: tuple[str, ...]) -> str:
    if len(labels) == 1:
        return f"no point satisfies {labels[0]}"
    return f"{', '.join(labels[:-1])} and {labels[-1]} have no common point"
