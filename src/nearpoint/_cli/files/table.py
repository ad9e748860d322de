"""The columns of a table, as text or as numbers under one decimal mark."""

import io
import math
import warnings
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np

from nearpoint._api.report.text import counted
from nearpoint._cli.files import numerals
from nearpoint._cli.files.grid import Grid, trimmed
from nearpoint._cli.files.matching import find_column
from nearpoint._cli.files.numerals import OTHER_MARK, is_number, is_text, parse
from nearpoint._cli.files.source import FileError, quoted
from nearpoint._linalg.dense import Array

HEAD = 60  # rows from which the layout and the decimal mark are found
LARGE = 50_000  # cells from which pandas saves more time than its import takes
FEW_ROWS = 10  # pandas has a cost for each column, which so few rows do not repay
_CHUNK = 2**17  # characters handed to pandas at a time
_MARKS = {".": "point", ",": "comma"}


class _Stream(io.TextIOBase):
    """Records as a file, which saves two copies of the whole text."""

    def __init__(self, records: list[str]) -> None:
        self._records, self._count = iter(records), 1 + _CHUNK // len(records[-1])

    def read(self, size: int | None = -1, /) -> str:
        return "\n".join([*islice(self._records, self._count), ""])


class Table:
    """Rows of equal width. Columns are counted from 0, as in the file."""

    def __init__(
        self, grid: Grid, rows: range, columns: range, names: dict[int, str], text: list[int]
    ) -> None:
        self.grid, self.source, self.rows, self.columns = grid, grid.source, rows, columns
        self.names = names  # from the header; empty without one
        self.text = text  # the columns that hold mostly text
        # The first cells of each column.
        self.head = list(zip(*map(self._checked, range(min(len(rows), HEAD))), strict=True))
        self._cells: dict[int, list[str]] = {}  # the columns that pandas has read as text
        self._plain: dict[int, Array] = {}  # and those that it has read as finite numbers
        self._mark, _ = self._decimal(c for i in sorted({*columns} - {*text}) for c in self.head[i])
        self._rows: list[list[str]] = []  # every row, where pandas is not used
        large = len(rows) * len(columns) >= LARGE and len(rows) > FEW_ROWS
        # Row numbers and classes are wanted as text, which would take a second pass.
        first, last = columns[0], columns[-1]
        ends = [first] * all(map(numerals.is_whole, self.head[first]))
        ends += [last] * (2 * len(set(self.head[last])) < len(self.head[last]))
        if not (large and self._read_with_pandas(text + ends)):
            self._rows = list(map(self._checked, range(len(rows))))

    def __len__(self) -> int:
        return len(self.rows)

    def find(self, column: str | int) -> int:
        """The column that the user means by a heading, or by a number from 1."""
        return find_column(self.source, column, self.names, self.columns)

    def key(self, column: int) -> str | int:
        """What the user would write to choose a column."""
        return self.names.get(column) or column + 1

    def title(self, column: int) -> str:
        """A column as notes name it."""
        return f"column {column + 1}" + (f" ({quoted(h)})" if (h := self.names.get(column)) else "")

    def place(self, row: int, column: int | None = None) -> str:
        """Where a row is, counted from 0, or one of its cells."""
        heading = f" ({quoted(h)})" if column is not None and (h := self.names.get(column)) else ""
        return self.grid.place(self.grid.lines[self.rows[row]], column) + heading

    def error(self, cause: str, row: int, column: int | None = None) -> FileError:
        """The error for a fault in a row or a cell."""
        return self.source.error(cause, self.place(row, column))

    def without(self, rows: Collection[int]) -> "Table":
        """The table without some rows, counted from 0."""
        kept = np.delete(self.rows, list(rows))
        records, lines = [self.grid.records[i] for i in kept], np.take(self.grid.lines, kept)
        grid = replace(self.grid, records=records, lines=lines)
        return Table(grid, range(len(kept)), self.columns, self.names, self.text)

    def _checked(self, index: int) -> list[str]:
        start, width = self.columns.start, len(self.columns)
        cells = self.grid.row(self.rows[index]).padded(start + width).cells
        size = len(cells) - (0 if any(cells[:start]) else start)
        if size == width and not any(cells[:start]):
            return cells
        fix = "Add the missing values."
        if size > width:
            fix = "Remove the extra values, or put quotes round a cell that holds the delimiter."
        cause = f"the table has {counted(width, 'column')}, but this row has {size}. {fix}"
        raise self.error(f"{cause} {self._if_not_data(index)}", index)

    def _read_with_pandas(self, text: Sequence[int], only: Sequence[int] | None = None) -> bool:
        """Read all columns or `only` some, those in `text` as text, unless the rows are uneven."""
        import pandas as pd

        options: dict[str, object] = {"header": None, "na_filter": False, "skipinitialspace": True}
        options |= {"sep": self.grid.delimiter, "decimal": self._mark, "usecols": only}
        # Before version 3.1 its default parser may be wrong in the last bit.
        if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
            options["float_precision"] = "round_trip"
        stream = _Stream(self.grid.records[self.rows.start : self.rows.stop])
        try:
            with warnings.catch_warnings(action="ignore"):
                frame = pd.read_csv(
                    stream, engine="c", dtype=dict.fromkeys(text, object), **options
                )
        except ValueError:
            return False
        if len(frame) != len(self) or (only or self.columns)[-1] not in frame:
            return False
        for i, column in frame.items():
            values = column.to_numpy()
            if i in text:
                self._cells[i] = trimmed(values.tolist())
            elif values.dtype.kind in "if" and np.isfinite(values).all():
                self._plain[i] = values
            # pandas fills a short row with empty cells, and knows nothing of the margins.
            if i not in self.columns or (i == self.columns[-1] and values.dtype == object):
                for row in np.flatnonzero((values.astype(object) == "") == (i in self.columns)):
                    self._checked(int(row))
        return True

    def cells(self, *columns: int) -> list[str]:
        """Some columns as they are written, row after row."""
        unread = sorted({*columns} - {*self._cells})
        if self._rows or (unread and not self._read_with_pandas(unread, unread)):
            rows = self._rows or map(self._checked, range(len(self)))
            return [row[i] for row in rows for i in columns]
        if len(columns) == 1:
            return self._cells[columns[0]]
        return [c for row in zip(*(self._cells[i] for i in columns), strict=True) for c in row]

    def numbers(self, columns: Sequence[int], *, infinite: bool = False) -> Array:
        """Some columns as a matrix."""
        for i in {*columns} & {*self._cells} - {*self._plain}:
            with suppress(ValueError):
                self._plain[i] = numerals.plain_numbers(self._cells[i], self._mark)
        if all(i in self._plain for i in columns):
            return np.array([self._plain[i] for i in columns], dtype=float).T.copy()
        cells = self.cells(*columns)
        decimal, witness = self._decimal(cells)
        with suppress(ValueError):
            return numerals.plain_numbers(cells, decimal).reshape(len(self), -1)
        other, values = OTHER_MARK[decimal], {c: parse(c, decimal) for c in dict.fromkeys(cells)}
        both = {cell: parse(cell, other) is not None for cell in values if other in cell}
        # A cell like 1,234.5 proves that the other mark separates thousands.
        grouped = self.source.decimal or any(values[c] is not None and not both[c] for c in both)
        for cell, value in values.items():
            if value is None and is_number(cell):
                rival = f"{quoted(witness)} has" if witness else "the file is read with"
                cause = f"has a decimal {_MARKS[other]}, but {rival} a decimal {_MARKS[decimal]}."
                cause += " Use one throughout."
            elif value is None:
                raise self._not_a_number(cell, *divmod(cells.index(cell), len(columns)), columns)
            elif both.get(cell) and not grouped:
                cause = f"may mean {parse(cell, '.'):g} or {parse(cell, ','):g}. "
                cause += self.source.either("decimal", (".", ","))
            elif math.isinf(value) and not infinite:
                cause = "is infinite. Give a finite number."
            else:
                continue
            row, at = divmod(cells.index(cell), len(columns))
            raise self.error(f"{quoted(cell)} {cause}", row, columns[at])
        return np.array([values[cell] for cell in cells]).reshape(len(self), -1)

    def _decimal(self, cells: Iterable[str]) -> tuple[str, str]:
        """The decimal mark, and the first cell that can be read with no other."""
        for cell in () if self.source.decimal else (c for c in cells if "." in c or "," in c):
            if len(marks := [mark for mark in _MARKS if parse(cell, mark) is not None]) == 1:
                return marks[0], cell
        return self.source.decimal or ("," if self.grid.delimiter == ";" else "."), ""

    def _if_not_data(self, index: int) -> str:
        """The settings that would leave out a row, with those above it or those below."""
        grid, at, say = self.grid, self.rows[index], self.source.setting
        rows = list(map(grid.row, range(at, min(at + HEAD, len(grid.records)))))
        advice = [
            f"If the table starts at line {row.line}, say {say('skip', row.line - 1)}."
            for row, below in pairwise(rows)
            if below.has_number() and not row.has_number() and len(row.cells) >= len(below.cells)
        ][:1]
        if index:
            return " ".join(
                [*advice, f"If the table ends above, say {say('end', rows[0].line - 1)}."]
            )
        return advice[0] if advice else f"If it is not data, say {say('skip', rows[0].line)}."

    def _not_a_number(self, cell: str, row: int, at: int, columns: Sequence[int]) -> FileError:
        say, column, command = self.source.setting, columns[at], self.source.from_command
        cells, numeric = self._checked(row), sorted({*columns} - {*self.text, column})
        own = [cells[i] for i in columns]
        cause, fix = f"{quoted(cell)} is not a number.", "Correct it."
        if is_number(cell.strip("[]()")) or is_number(cell.rstrip("-")):
            fix = "Remove the brackets, and write any minus sign in front."
        elif column in self.text and command:
            fix = f"If this column holds the classes, say --label {column + 1}. If not, code it "
            fix += f"as numbers, or drop it with --ignore {column + 1}."
        elif row == 0 and not self.names and is_text(cell) and column not in self.text:
            fix = f"Correct it, or if this is a header, say {say('header', True)}."
        elif any(map(is_text, own)) and not any(map(is_number, own)):
            units = ", or remove the row if it holds units" * (row == 0)
            fix = f"Correct it{units}. {self._if_not_data(row)}"
        elif numerals.is_missing(cell):
            cause = f"{quoted(cell)} marks a missing value." if cell else "the cell is empty."
            fix = f"Fill in a number{', or leave such rows out with --drop-incomplete' * command}."
        elif column == self.columns.start and numeric:
            fix = f"Correct it, or if this column names the rows, say {say('labels', True)}."
        if numeric and self.text and not command:
            fix += f" To read one column, say {say('column', self.key(numeric[-1]))}."
        return self.error(f"{cause} {fix}", row, column)
