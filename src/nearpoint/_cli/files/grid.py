"""Rows of text cells, which delimited files and spreadsheets both become."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from nearpoint._cli.files.source import FileError, Source, quoted

# Zero-width spaces and direction marks, which come with text copied from a page.
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u202a-\u202e\u2060]")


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


@dataclass(frozen=True)
class Grid:
    """The rows of a file. `rows()` starts again each time, so they are never all held at once."""

    source: Source
    rows: Callable[[], Iterator[Row]]
    delimiter: str | None  # None for a spreadsheet

    def place(self, row: Row, column: int | None = None) -> str:
        """Where a row or a cell is, in the words of the program that the user would open."""
        if self.delimiter is not None:
            return f"line {row.line}" + ("" if column is None else f", column {column + 1}")
        if column is None:
            return f"row {row.line}"
        from openpyxl.utils import get_column_letter

        return f"cell {get_column_letter(column + 1)}{row.line}"

    def error(self, cause: str, row: Row, column: int | None = None, name: str = "") -> FileError:
        """The error for a fault in a row, or in a cell of the column headed `name`."""
        heading = f" ({quoted(name)})" if name else ""
        return self.source.error(cause, self.place(row, column) + heading)


def trimmed(line: int, cells: list[str]) -> Row:
    """A row without stray spaces and trailing empty cells. A blank row is left with no cells."""
    if not all(map(str.isascii, cells)):
        cells = [_INVISIBLE.sub("", cell) for cell in cells]
    written, cells = len(cells), [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, cells, written)
