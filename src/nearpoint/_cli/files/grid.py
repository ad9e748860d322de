"""The rows of a file, which delimited text and spreadsheets both become."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

from nearpoint._cli.files.numerals import INVISIBLE, is_number
from nearpoint._cli.files.source import FileError, Source, quoted

_SHEET_WIDTH = 2**14  # every row of a spreadsheet has this many cells


class Expect(Enum):
    """What the caller needs. It settles only what the file leaves open."""

    VECTOR = "vector"
    MATRIX = "matrix"
    EITHER = "either"


class Row(NamedTuple):
    """One row that is not blank."""

    line: int  # counted from 1, as an editor or a spreadsheet shows it
    cells: list[str]  # trimmed, and without the empty ones at the end
    written: int  # how many cells there were, with those at the end

    def has_number(self) -> bool:
        """Whether any cell is a number."""
        return any(map(is_number, self.cells))

    def padded(self, width: int) -> "Row":
        """The row with its last cells put back, if they are empty rather than absent."""
        missing = width - len(self.cells) if self.written >= width else 0
        return self._replace(cells=self.cells + [""] * missing) if missing > 0 else self


def trimmed(cells: list[str]) -> list[str]:
    """Cells without stray spaces and invisible marks."""
    hidden = not (text := "".join(cells)).isascii() and INVISIBLE.search(text)
    return list(map(str.strip, [INVISIBLE.sub("", cell) for cell in cells] if hidden else cells))


def split(record: str, delimiter: str) -> list[str]:
    """The cells of one row of delimited text."""
    if '"' not in record:
        return trimmed(record.split(delimiter))
    return trimmed(next(csv.reader([record], delimiter=delimiter, skipinitialspace=True)))


def joined(cells: Iterable[str], delimiter: str) -> str:
    """The text that `split` turns into these cells."""
    return delimiter.join('"' + cell.replace('"', '""') + '"' if cell else "" for cell in cells)


@dataclass(frozen=True)
class Grid:
    """The rows that are not blank, as delimited text. Each is split only when it is looked at."""

    source: Source
    records: list[str]
    lines: Any  # where each record starts
    delimiter: str
    is_sheet: bool = False

    def row(self, index: int) -> Row:
        """The cells of one record."""
        cells = split(self.records[index], self.delimiter)
        written = _SHEET_WIDTH if self.is_sheet else len(cells)
        while cells and not cells[-1]:
            cells.pop()
        return Row(int(self.lines[index]), cells, written)

    def follows_gap(self, index: int) -> bool:
        """Whether there is a blank line between a record and the one before."""
        above = self.records[index - 1].count("\n") * (not self.is_sheet)
        return index > 0 and self.lines[index] > self.lines[index - 1] + above + 1

    def place(self, line: int, column: int | None = None) -> str:
        """Where a row or a cell is, in the words of the program that the user would open."""
        if not self.is_sheet:
            return f"line {line}" + ("" if column is None else f", column {column + 1}")
        from openpyxl.utils import get_column_letter

        return f"row {line}" if column is None else f"cell {get_column_letter(column + 1)}{line}"

    def error(self, cause: str, row: Row) -> FileError:
        """The error for a fault in a row."""
        return self.source.error(cause, self.place(row.line))

    def leave_out(self, indices: range, kind: str) -> None:
        """Say that some records are not read."""
        if indices:
            first, last = self.row(indices[0]), self.lines[indices[-1]]
            place = f"lines {first.line} to {last} are" if indices[1:] else f"line {last} is"
            self.source.note(
                f"{place} left out as {kind}: {quoted(' '.join(first.cells).strip())}."
            )
