"""A problem file, as the arguments of `project`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import nearpoint
from nearpoint._cli.files import schema
from nearpoint._cli.files.builder import Builder, read_point
from nearpoint._cli.files.document import Section
from nearpoint._cli.files.grid import Expect
from nearpoint._cli.files.matching import Axis
from nearpoint._cli.files.numerals import parse
from nearpoint._cli.files.schema import folded, plan
from nearpoint._cli.files.source import quoted

VERSION = 1


class Problem(NamedTuple):
    """What a file asks for. Every input is already in the order of the point."""

    point: Any
    constraints: list[Any]
    metric: Any
    labels: tuple[list[str] | None, ...]
    notes: list[str]  # the lines for standard error
    inputs: Sequence[Path] = ()


def read_problem(path: Path) -> Problem:
    """Read a problem file and the files that it names."""
    top = Section.load(path)
    written = top.items.get("version", VERSION)
    if (version := parse(str(written).strip()) or 0) != VERSION:
        fix = "Upgrade nearpoint" if version > VERSION else f"Write version = {VERSION}"
        cause = f"this release reads version {VERSION}, not {quoted(written)}. {fix}."
        raise top.error(cause, "version")
    top.allow(schema.TOP_KEYS, schema.OPTIONS | {"x0": " Did you mean 'point'?"})
    sections = top.constraints()
    # Misspellings are found before any large file is read.
    plans = [plan(section, schema.CONSTRAINTS, "name") for section in sections]
    if "point" not in top.items:
        raise top.error(
            'the point is missing. Add point = "file.csv" or point = [3, 4] at the top.'
        )
    symmetric = any(kind is nearpoint.Semidefinite for kind, _ in plans)
    expect = Expect.MATRIX if symmetric else _expected_point(top, sections)
    point = read_point(top, expect, "symmetric" if symmetric else None)
    if symmetric and point.values.ndim == 2 and all(point.labels):
        rows, columns = point.labels
        if rows != columns and {*(rows or ())} == {*(columns or ())}:
            point = Axis(point, 0, "rows", []).align(point, 1)
    builder = Builder(point._replace(origin=f"the point ({point.origin})"), top.source.notes)
    metric = builder.square(top, "metric") if "metric" in top.items else None
    constraints = [builder.named(*planned) for planned in zip(sections, plans, strict=True)]
    labels = tuple(list(names) if names else None for names in point.labels)
    return Problem(point.values, constraints, metric, labels, top.source.notes, top.inputs)


def _expected_point(top: Section, sections: list[Section]) -> Expect:
    if any(folded(str(s.items.get("norm"))) in schema.MATRIX_NORMS for s in sections):
        return Expect.MATRIX
    # A matrix fixes the size of the point, so a wrong guess at its shape cannot pass unseen.
    sized = "metric" in top.items or any(schema.MATRIX_KEYS & set(s.items) for s in sections)
    return Expect.VECTOR if sized else Expect.EITHER
