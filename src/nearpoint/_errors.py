"""The exceptions that users catch, and the fields that say what each is about.

No code reads a message. It calls `fault_of(error)`, and may word the fault in its own terms.

A check takes the name of its argument as a pair, which is not formatted unless the check fails::

    center = checked_values(center, (label, "center"))
    raise input_error("value", (label, "radius"), "must be positive.")
    raise input_error("nonconvex", (label, None), "is not convex.")

Write `named(what)` to put such a name into other text.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeVar

if TYPE_CHECKING:
    from nearpoint._api.result import Result


class NonConvexError(ValueError):
    """A constraint is not convex, or an objective is not strongly convex."""


class _UnsolvedError(RuntimeError):
    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message)
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.result), vars(self)


class InfeasibleError(_UnsolvedError):
    """The constraints are proven to have no common point. `result` holds the proof's weights."""


class ConvergenceError(_UnsolvedError):
    """The solve stalled, reached a limit, or is unbounded. `result` holds the best point found."""


class NotFiniteError(ValueError):
    """A function or projection gave NaN or infinity at one point. It is not exported."""


# "tol" for an argument of the call itself, ("Ellipsoid 'risk'", "center") for one of a constraint
# or objective, and (label, None) for the whole of it. `prefixed` adds a third entry.
What = str | tuple[str, str | None] | tuple[str | None, str | None, str]

Kind = Literal[
    "type",  # not the type of object that is needed
    "value",  # out of range
    "shape",
    "labels",  # pandas labels that do not match
    "not_finite",  # NaN or infinity in the data
    "evaluation",  # NaN or infinity from the user's function, at one point
    "asymmetric",
    "gradient",  # a gradient or adjoint that does not belong to its function
    "nonconvex",
    "modulus",  # less strongly convex than is claimed or needed
    "method",  # more multipliers than the chosen method can search
]
_CLASSES: dict[str, type[Exception]] = {
    "type": TypeError,
    "evaluation": NotFiniteError,
    "nonconvex": NonConvexError,
    "modulus": NonConvexError,
}
COMPLEX_ADVICE = (
    "Stack the real and imaginary parts as real numbers. Take .real only if the imaginary part is "
    "mere rounding, since dropping it otherwise gives another problem."
)
_Error = TypeVar("_Error", bound=BaseException)

_SYMBOLS = str.maketrans(
    {"≤": "<=", "≥": ">=", "−": "-", "‖": "||", "ᵀ": "^T", "μ": "mu", "ᵢ": "_i", "∞": "inf"}
)


def plain(text: str) -> str:
    """`text` without mathematical symbols, which a Windows code page cannot print."""
    return text.translate(_SYMBOLS)


class Fault(NamedTuple):
    """The fields of an error. Each is an attribute of the error too, and of a built-in type.

    So errors keep their plain classes, and their pickles name nothing private.
    """

    kind: str | None = None  # a `Kind`, or the status of a solve that failed
    constraint: str | None = None  # the label of the constraint or objective
    position: int | None = None  # the constraint's index in the user's list
    argument: str | None = None
    row: int | None = None  # of a batch
    data: Any = None  # a dict of the figures in the message, where a caller rewords it
    prefix: str = ""  # the message before its subject
    detail: str = ""  # the message after its subject

    def text(self, subject: str | None = None) -> str:
        """The message, or the same about a subject that the caller's users know by another name."""
        if subject is None:
            subject = ": ".join(filter(None, (self.constraint, self.argument)))
        space = " " if subject and not self.detail.startswith((":", ",")) else ""
        return f"{self.prefix}{subject}{space}{self.detail}"


class Label(str):
    """A constraint's label that also gives errors its index in the user's list."""

    position: int

    @classmethod
    def at(cls, text: str, position: int) -> Label:
        """The label `text` of the constraint at this index."""
        label = cls(text)
        label.position = position
        return label

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


def _parts(what: What) -> tuple[str | None, str | None, str]:
    """The constraint, the argument and the prefix."""
    if isinstance(what, str):
        return None, what, ""
    return what if len(what) == 3 else (*what, "")


def named(what: What) -> str:
    """An argument as messages name it: "Ellipsoid 'risk': center"."""
    constraint, argument, prefix = _parts(what)
    return prefix + ": ".join(filter(None, (constraint, argument)))


def prefixed(prefix: str, what: What) -> What:
    """Something that belongs to an argument, as in "the result of " a function."""
    constraint, argument, inner = _parts(what)
    return constraint, argument, prefix + inner


def member(what: What, name: str) -> What:
    """An argument of an argument, as in "Ellipsoid: A: LowRank's F"."""
    constraint, argument, prefix = _parts(what)
    return constraint, name if argument is None else f"{argument}: {name}", prefix


def input_error(kind: Kind, what: What, detail: str, **data: Any) -> Exception:
    """The error that says `detail` of `what`. Its class follows from `kind`."""
    label, argument, prefix = _parts(what)
    constraint, position = label and str(label), getattr(label, "position", None)
    fault = Fault(kind, constraint, position, argument, None, data or None, prefix, plain(detail))
    return with_fault(_CLASSES.get(kind, ValueError)(fault.text()), fault)


def with_fault(error: _Error, fault: Fault) -> _Error:
    """`error`, given these fields."""
    vars(error).update(fault._asdict())
    return error


def fault_of(error: BaseException) -> Fault:
    """The fields of an error. All are empty if it has none, as when the user's code raised it."""
    fields = vars(error)
    if all(name in fields for name in Fault._fields):
        return Fault(*(fields[name] for name in Fault._fields))
    return Fault()


def relabel(error: BaseException, old: str, new: str) -> None:
    """If `error` is about the constraint `old`, give it the label and position of `new`."""
    fault = fault_of(error)
    if fault.constraint == old:
        fault = fault._replace(constraint=str(new), position=getattr(new, "position", None))
        with_fault(error, fault).args = (fault.text(),)


def too_many_multipliers(
    method: str, most: float, count: int, option: str = 'method="{}"'
) -> Exception:
    """The error for a method that cannot search `count` multipliers. `option` spells the choice."""
    message = (
        f"{option.format(method)} handles at most {most} multiplier{'s' * (most > 1)}, but this "
        f"problem has {count}: one for each smooth constraint, equality and bound on a linear "
        f'row. Use {option.format("vaidya")} or "ellipsoid", which have no limit, or "auto".'
    )
    data = {"method": method, "most": most, "count": count}
    return with_fault(ValueError(message), Fault("method", argument="method", data=data))
