"""What a problem file may say: each type, its constructor, and the role of each argument."""

from enum import Enum, auto
from typing import NamedTuple

from nearpoint._cli.files.document import Section
from nearpoint._cli.files.source import quoted, suggestion


class Role(Enum):
    """How a value is read, and what it is lined up with."""

    TEXT = auto()
    NUMBER = auto()
    LIST = auto()  # numbers in the order given
    ENTRIES = auto()  # one number, or one for each entry of the point
    GROUPS = auto()  # a name for each entry of the point
    ROWS = auto()  # one number, or one for each row of the matrix
    MATRIX = auto()
    SQUARE = auto()
    NORM = auto()


class Kind(NamedTuple):
    """A constructor's arguments. The matrix comes first, since others are lined up with it."""

    constructor: str
    roles: dict[str, Role]


CONSTRAINTS = {
    "ellipsoid": Kind(
        "Ellipsoid",
        {"A": Role.SQUARE, "center": Role.ENTRIES, "radius": Role.NUMBER, "check": Role.TEXT},
    ),
    "quadratic": Kind(
        "Quadratic", {"A": Role.SQUARE, "b": Role.ENTRIES, "bound": Role.NUMBER, "check": Role.TEXT}
    ),
    "least_squares": Kind(
        "LeastSquares", {"M": Role.MATRIX, "b": Role.ROWS, "radius": Role.NUMBER}
    ),
    "halfspace": Kind("Halfspace", {"a": Role.ENTRIES, "bound": Role.NUMBER}),
    "linear": Kind("Linear", {"A": Role.MATRIX, "lower": Role.ROWS, "upper": Role.ROWS}),
    "log_sum_exp": Kind("LogSumExp", {"M": Role.MATRIX, "b": Role.ROWS, "bound": Role.NUMBER}),
    "logistic_loss": Kind("LogisticLoss", {"X": Role.MATRIX, "y": Role.ROWS, "bound": Role.NUMBER}),
    "box": Kind("Box", {"lower": Role.ENTRIES, "upper": Role.ENTRIES}),
    "simplex": Kind("Simplex", {"total": Role.NUMBER}),
    "ball": Kind("Ball", {"norm": Role.NORM, "center": Role.ENTRIES, "radius": Role.NUMBER}),
}
NORMS = {
    "group": Kind("Group", {"groups": Role.GROUPS, "p": Role.NUMBER}),
    "owl": Kind("OWL", {"weights": Role.LIST}),
    "top_k": Kind("TopK", {"k": Role.NUMBER}),
    "induced": Kind("Induced", {"A": Role.SQUARE, "check": Role.TEXT}),
}
MATRIX_NORMS = ("nuclear", "spectral")
MAY_BE_INFINITE = ("lower", "upper")
# These take functions, and a problem file runs no code.
_PYTHON_ONLY = ("smooth", "convex_set", "polar", "from_dual")
TOP_KEYS = ("version", "point", "metric", "constraint")
OPTIONS = {
    key: f" Give it on the command line, as --{key.replace('_', '-')}."
    for key in ("tol", "method", "strict", "max_passes", "time_limit", "output")
}
# TOML puts every line after [[constraint]] into that constraint.
_MISPLACED = dict.fromkeys(TOP_KEYS[:-1], " Move it above the first [[constraint]].")


def folded(name: str) -> str:
    """A type's name without case or separators, so that LeastSquares is least_squares."""
    return "".join(filter(str.isalnum, name)).lower()


def plan(section: Section, kinds: dict[str, Kind], extra: str) -> tuple[Kind, dict[str, str]]:
    """A table's kind, and the key that gives each argument."""
    name = section.typed("type", str, "a name in quotes")
    if name is None:
        every = {key.lower(): None for kind in kinds.values() for key in kind.roles}
        section.allow(["type", extra, "matrix", *every], _MISPLACED)
        raise section.error(f'the type is missing. Add type = "...", one of {", ".join(kinds)}.')
    kind = next((kinds[known] for known in kinds if folded(known) == folded(name)), None)
    if folded(name) in map(folded, _PYTHON_ONLY):
        cause = "takes a function, and a problem file runs no code. Use nearpoint from Python."
        raise section.error(f"{quoted(name)} {cause}", "type")
    if kind is None:
        hint = f"{suggestion(name, kinds)} The types are {', '.join(kinds)}."
        raise section.error(f"unknown type {quoted(name)}.{hint}", "type")
    keys = {}
    for argument, role in kind.roles.items():
        own = argument.lower()
        is_matrix = role in (Role.MATRIX, Role.SQUARE)
        if is_matrix and {own, "matrix"} <= set(section.items):
            raise section.error(f"matrix and {argument} are the same thing. Keep one.", own)
        keys[argument] = "matrix" if is_matrix and own not in section.items else own
    section.allow(["type", extra, *keys.values()], _MISPLACED | OPTIONS)
    return kind, keys
