"""A problem file, as the arguments of `project`."""

from pathlib import Path
from typing import Any, NamedTuple

from nearpoint._cli.files import schema
from nearpoint._cli.files.builder import Builder
from nearpoint._cli.files.document import Section
from nearpoint._cli.files.grid import Expect
from nearpoint._cli.files.schema import folded, plan

VERSION = 1


class Problem(NamedTuple):
    """What a file asks for. Every input is already in the order of the point."""

    point: Any
    constraints: list[Any]
    metric: Any
    labels: tuple[list[str] | None, ...]
    notes: list[str]


def read_problem(path: Path) -> Problem:
    """Read a problem file and the files that it names."""
    top = Section.load(path)
    version = top.typed("version", int, f"the number {VERSION}")
    if version not in (None, VERSION):
        fix = "Upgrade nearpoint" if version > VERSION else f"Write version = {VERSION}"
        raise top.error(f"this release reads version {VERSION}, not {version}. {fix}.", "version")
    top.allow(schema.TOP_KEYS, schema.OPTIONS | {"x0": " Did you mean 'point'?"})
    sections = top.constraints()
    # Misspellings are found before any large file is read.
    plans = [plan(section, schema.CONSTRAINTS, "name") for section in sections]
    if "point" not in top.items:
        raise top.error(
            'the point is missing. Add point = "file.csv" or point = [3, 4] at the top.'
        )
    builder = Builder(top, _expected_point(top, sections))
    metric = builder.square(top, "metric") if "metric" in top.items else None
    constraints = [
        builder.construct(section, *planned, name=section.typed("name", str, "in quotes"))
        for section, planned in zip(sections, plans, strict=True)
    ]
    point = builder.point
    return Problem(point.values, constraints, metric, point.labels, top.source.notes)


def _expected_point(top: Section, sections: list[Section]) -> Expect:
    if any(folded(str(s.items.get("norm"))) in schema.MATRIX_NORMS for s in sections):
        return Expect.MATRIX
    # A matrix fixes the size of the point, so a wrong guess at its shape cannot pass unseen.
    sized = "metric" in top.items or any(schema.MATRIX_KEYS & set(s.items) for s in sections)
    return Expect.VECTOR if sized else Expect.EITHER
