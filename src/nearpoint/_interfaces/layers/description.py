"""A call to a layer as a list of arrays, which a framework sees, and a description of the rest.

A description is a tree of plain tuples, so that a compiler can hold it as a constant:

    ("leaf", index, precision)            the array at this index; the point is at 0
    ("sparse", index, precision, pattern) the same for the stored entries of a sparse matrix
    ("constant", value)
    ("rows", node)                        a `PerRow`
    ("low_rank", arguments)               with a pair (key, node) for each argument
    ("constraint", arguments, type, name) with the type that problem files give it

`torch.compile` traces this module, so it reads no array and runs no check of one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from nearpoint._errors import input_error
from nearpoint._model.constraints.base import DIFFERENTIABLE, BuiltIn, Constraint
from nearpoint._model.constraints.smooth import Smooth
from nearpoint._model.inputs.low_rank import LowRank
from nearpoint._model.inputs.per_row import PerRow

Node = tuple[Any, ...]
Terminal = Callable[[Any, float], Node]  # from a value and the precision that it once had

OPTIONS = {
    "method": "auto",
    "tol": None,
    "max_passes": None,
    "time_limit": None,
    "strict": False,
    "progress": False,
    "callback": None,
    "raise_on_failure": True,
}


class Description(NamedTuple):
    """One call. With `batched`, the point has batch axes of its own."""

    constraints: tuple[Node, ...]
    metric: Node
    options: tuple[tuple[str, Node], ...]
    batched: bool


class Unbuilt:
    """A built-in constraint as its arguments, with the precision that its matrix was given in."""

    def __init__(
        self, kind: str, name: str | None, arguments: dict[str, Any], precision: float = 0.0
    ) -> None:
        self.kind, self.name, self.arguments, self.precision = kind, name, arguments, precision


def is_opaque(constraint: Any) -> bool:
    """Whether a constraint runs the user's code, whose data are unknown."""
    return isinstance(constraint, Smooth) or not isinstance(constraint, BuiltIn)


def require_differentiable(constraint: Constraint, label: str) -> None:
    """Refuse a set that is known only by its projection."""
    built_in = isinstance(constraint, BuiltIn) and constraint._differentiable
    if not (built_in or hasattr(constraint, "value_and_gradient")):
        detail = f": a layer cannot differentiate this kind of set. {DIFFERENTIABLE}"
        raise input_error("type", (label, None), detail)


def describe(value: Any, terminal: Terminal, precision: float = 0.0, *, whole: bool) -> Node:
    """The node of an argument. With `whole`, a constraint that holds no leaf stays as it is."""
    if value is None or isinstance(value, (float, int, str)):
        return terminal(value, precision)
    if isinstance(value, PerRow):
        for item in value.array if isinstance(value.array, (list, tuple)) else ():
            if isinstance(item, LowRank) and leaf_indices(describe(item, terminal, whole=whole)):
                detail = "cannot pass gradients to a list of LowRank. Write LowRank(PerRow(F))."
                raise input_error("type", ("PerRow", None), detail)
        return ("rows", terminal(value.array, precision))
    if isinstance(value, LowRank):
        return ("low_rank", _pairs(value._arguments, terminal, 0.0, whole))
    if isinstance(value, Unbuilt):
        pairs = _pairs(value.arguments, terminal, value.precision, whole)
        return ("constraint", pairs, value.kind, value.name)
    if not isinstance(value, Constraint):
        return terminal(value, precision)
    require_differentiable(value, value._label)
    if is_opaque(value):
        return terminal(value, 0.0)
    assert isinstance(value, BuiltIn)
    pairs = _pairs(value._arguments, terminal, 0.0, whole)
    if whole and all(node[0] == "constant" for _, node in pairs):
        return ("constant", value)
    return ("constraint", pairs, value._file_type, value.name)


def _pairs(arguments: dict[str, Any], terminal: Terminal, precision: float, whole: bool) -> Node:
    return tuple(
        (key, describe(value, terminal, precision, whole=whole)) for key, value in arguments.items()
    )


def described_options(options: dict[str, Any], terminal: Terminal) -> Node:
    """The pairs (key, node) of the options that were given."""
    for key in options:
        if key not in OPTIONS:
            listed = ", ".join(OPTIONS)
            raise input_error("type", key, f"is no option of a layer. They are metric, {listed}.")
    return tuple((key, terminal(value, 0.0)) for key, value in options.items())


def descendants(node: Node) -> Iterator[Node]:
    """A node and all those within it."""
    yield node
    if node[0] == "rows":
        yield node[1]
    elif node[0] in ("low_rank", "constraint"):
        for _, inner in node[1]:
            yield from descendants(inner)


def leaf_indices(node: Node) -> list[int]:
    """The arrays that a node holds."""
    if node[0] in ("low_rank", "constraint"):
        return [index for _, inner in node[1] for index in leaf_indices(inner)]
    if node[0] == "rows":
        return leaf_indices(node[1])
    return [] if node[0] == "constant" else [node[1]]
