"""What a problem file may say: the types and arguments that the exported classes declare."""

from typing import Any

import nearpoint
from nearpoint._cli.files.document import Section
from nearpoint._cli.files.source import quoted, suggestion
from nearpoint._model.inputs.roles import Declared, Role

Kind = type[Declared]


def _exported(module: Any) -> dict[str, Kind]:
    """The classes that a public module exports, by their type in a problem file."""
    items = (getattr(module, name) for name in module.__all__)
    return {item._file_type: item for item in items if hasattr(item, "_file_type")}


def _without_functions(kinds: dict[str, Kind]) -> dict[str, Kind]:
    """A problem file runs no code."""
    return {name: kind for name, kind in kinds.items() if Role.FUNCTION not in kind._roles.values()}


CONSTRAINTS = _without_functions(_exported(nearpoint))
NORMS = _without_functions(_exported(nearpoint.norms))
_PYTHON_ONLY = {*_exported(nearpoint), *_exported(nearpoint.norms)} - {*CONSTRAINTS, *NORMS}
MATRIX_KEYS = {"matrix"} | {
    kind._matrix_argument.lower() for kind in CONSTRAINTS.values() if kind._matrix_argument
}
MATRIX_NORMS = ("nuclear", "spectral")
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
        every = {key.lower(): None for kind in kinds.values() for key in kind._roles}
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
    for argument, role in kind._roles.items():
        own = argument.lower()
        if role.is_matrix and {own, "matrix"} <= set(section.items):
            raise section.error(f"matrix and {argument} are the same thing. Keep one.", own)
        keys[argument] = "matrix" if role.is_matrix and own not in section.items else own
    section.allow(["type", extra, *keys.values()], _MISPLACED | OPTIONS)
    return kind, keys
