"""Turning the cells of a table into numbers, under one decimal mark for the whole file."""

import math
import re
from array import array
from collections.abc import Iterator, Sequence
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from nearpoint._cli.files.grid import Row
from nearpoint._cli.files.layout import Layout
from nearpoint._cli.files.numerals import (
    OTHER_MARK,
    is_heading,
    is_missing,
    is_number,
    is_text,
    parse,
)
from nearpoint._cli.files.source import FileError, quoted
from nearpoint._linalg.dense import Array

_MARK_NAMES = {".": "point", ",": "comma"}


class Cells(NamedTuple):
    """The chosen columns of a table."""

    numbers: Array
    texts: dict[int, list[str]]  # by column
    lines: list[int]  # where each row is in the file
    dropped: int  # rows left out for a missing value


def read_cells(
    layout: Layout,
    numbers: Sequence[int],
    texts: Sequence[int] = (),
    *,
    infinite: bool = False,
    drop_incomplete: bool = False,
) -> Cells:
    """Read the columns `numbers` as numbers and the columns `texts` as they are."""
    reader = _Reader(layout, numbers, infinite)
    values, lines, dropped = array("d"), [], 0
    words: dict[int, list[str]] = {column: [] for column in texts}
    for row in layout.rows():
        if drop_incomplete and any(is_missing(row.cells[i]) for i in numbers):
            dropped += 1
            continue
        values.extend(reader.values(row))
        lines.append(row.line)
        for column, found in words.items():
            found.append(row.cells[column])
    if not lines:
        raise layout.grid.source.error("every row has a missing value, so no data is left.")
    return Cells(np.frombuffer(values).reshape(len(lines), len(numbers)), words, lines, dropped)


class _Reader:
    def __init__(self, layout: Layout, columns: Sequence[int], infinite: bool) -> None:
        self._layout, self._columns, self._infinite = layout, columns, infinite
        self._source = layout.grid.source
        first = columns[0]
        self._pick = (
            itemgetter(*columns) if len(columns) > 1 else itemgetter(slice(first, first + 1))
        )
        self._witness = ""  # the cell that showed which decimal mark the file uses
        self._decimal = self._source.decimal or self._find_decimal()

    def values(self, row: Row) -> list[float]:
        """The numbers of one row."""
        cells = self._pick(row.cells)
        joined = "".join(cells)
        # float() is far quicker than the full grammar, and agrees with it when these are absent.
        if "_" not in joined and OTHER_MARK[self._decimal] not in joined:
            if self._decimal == ",":
                cells = [cell.replace(",", ".") for cell in cells]
            try:
                values = list(map(float, cells))
            except ValueError:
                pass
            else:
                if math.isfinite(sum(values)):
                    return values
        return [self._value(row, column) for column in self._columns]

    def _marked(self) -> Iterator[tuple[Row, int, float | None, float | None]]:
        """Each cell with a point or a comma, and its value if either is the decimal mark."""
        for row in self._layout.rows():
            joined = "".join(self._pick(row.cells))
            if "." in joined or "," in joined:
                for column in self._columns:
                    point, comma = (parse(row.cells[column], mark) for mark in ".,")
                    if point != comma:
                        yield row, column, point, comma

    def _find_decimal(self) -> str:
        grid, doubtful = self._layout.grid, None
        for row, column, point, comma in self._marked():
            if point is None or comma is None:
                self._witness = f"{quoted(row.cells[column])} ({grid.place(row, column)})"
                return "," if point is None else "."
            doubtful = doubtful or (row, column)
        # Every mark is followed by three digits. Semicolons go with decimal commas.
        usual = "," if grid.delimiter == ";" and doubtful else "."
        if doubtful and usual not in doubtful[0].cells[doubtful[1]]:
            raise self._ambiguous(*doubtful)
        return usual

    @cached_property
    def _groups_digits(self) -> bool:
        """Whether some cell, like 1,234.5, proves that the other mark separates thousands."""
        other = OTHER_MARK[self._decimal]
        return self._source.decimal is not None or any(
            other in row.cells[column] and (comma if other == "," else point) is None
            for row, column, point, comma in self._marked()
        )

    def _value(self, row: Row, column: int) -> float:
        cell, other = row.cells[column], OTHER_MARK[self._decimal]
        value = parse(cell, self._decimal)
        if value is None:
            raise self._error(self._why_not(row, column), row, column)
        if other in cell and parse(cell, other) is not None and not self._groups_digits:
            raise self._ambiguous(row, column)
        if math.isinf(value) and not self._infinite:
            raise self._error(f"{quoted(cell)} is infinite. Give a finite number.", row, column)
        return value

    def _why_not(self, row: Row, column: int) -> str:
        source, layout, cell = self._source, self._layout, row.cells[column]
        if layout.names and row.line == layout.first.line and self._is_second_header(row):
            return (
                f"{quoted(cell)} is not a number, nor is any value in this row. Fill them in, or "
                "remove the row if it holds units or more headings."
            )
        if is_missing(cell):
            cause = f"{quoted(cell)} marks a missing value" if cell else "the cell is empty"
            drop = ", or leave such rows out with --drop-incomplete" if source.from_command else ""
            return f"{cause}. Fill in a number{drop}."
        if is_number(cell):
            mine, other = _MARK_NAMES[self._decimal], _MARK_NAMES[OTHER_MARK[self._decimal]]
            rival = f"{self._witness} has" if self._witness else "the file is read with"
            return (
                f"{quoted(cell)} has a decimal {other}, but {rival} a decimal {mine}. Use one "
                "throughout."
            )
        cause = f"{quoted(cell)} is not a number."
        if re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", cell):
            return f"{cause} Write a negative number with a minus sign in front."
        if is_number(cell.strip("[]")):
            return f"{cause} Remove the brackets."
        if column in layout.text and len(layout.columns) > 1:
            if source.from_command:
                return (
                    f"{cause} If this column holds the classes, say --label {column + 1}. If not, "
                    f"code it as numbers, or drop it with --ignore {column + 1}."
                )
            wanted = next((i for i in self._columns if i not in layout.text), column)
            choice = source.setting("column", layout.names.get(wanted) or wanted + 1)
            return f"{cause} Remove this column, or pick the one to read, as in {choice}."
        if row.line == layout.first.line and not layout.names:
            return (
                f"{cause} Correct it, or if this is a header, say {source.setting('header', True)}."
            )
        if all(is_heading(row.cells[i]) for i in self._columns):
            skip = source.setting("skip", row.line - 1)
            return f"{cause} Correct it, or if the table starts here, say {skip}."
        if column == layout.columns.start and len(layout.columns) > 1:
            labels = source.setting("labels", True)
            return f"{cause} Correct it, or if this column names the rows, say {labels}."
        return f"{cause} Correct it."

    def _is_second_header(self, row: Row) -> bool:
        cells = self._pick(row.cells)
        several = len(cells) > 1 and any(cells) and not any(map(is_number, cells))
        return several or all(is_text(cell) and is_heading(cell) for cell in cells)

    def _ambiguous(self, row: Row, column: int) -> FileError:
        cell, source = row.cells[column], self._source
        return self._error(
            f"{quoted(cell)} may mean {parse(cell, '.'):g} or {parse(cell, ','):g}. Give the "
            f"decimal mark with {source.setting('decimal', '.')} or "
            f"{source.setting('decimal', ',')}.",
            row,
            column,
        )

    def _error(self, cause: str, row: Row, column: int) -> FileError:
        return self._layout.grid.error(cause, row, column, self._layout.names.get(column, ""))
