"""The columns of a table, as text or as numbers under one decimal mark."""

import io
import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import chain, compress, repeat
from typing import Any

import numpy as np

from nearpoint._api.report.text import counted
from nearpoint._cli.files import numerals
from nearpoint._cli.files.delimited import SPACE
from nearpoint._cli.files.grid import Grid, Row, joined, split, trimmed
from nearpoint._cli.files.matching import folded
from nearpoint._cli.files.numerals import OTHER_MARK, is_heading, is_missing, is_number, parse
from nearpoint._cli.files.source import FileError, Source, quoted, suggestion
from nearpoint._linalg.dense import Array

HEAD = 100  # rows from which the layout and the decimal mark are found
LARGE = 50_000  # cells from which pandas saves more time than its import takes
_FEW_ROWS = 10  # pandas has a cost for each column, which so few rows do not repay
_MARK_NAMES = {".": "point", ",": "comma"}


def find_column(source: Source, column: str | int, names: dict[int, str], columns: range) -> int:
    """The column that the user means by a heading, or by a number from 1."""
    for fold in (str, folded) if isinstance(column, str) else ():
        if len(found := [i for i, name in names.items() if fold(name) == fold(str(column))]) == 1:
            return found[0]
    if numerals.is_whole(str(column)) and int(column) - 1 in columns:
        return int(column) - 1
    raise source.error(
        f"there is no single column {quoted(column)}. Give a heading, or a number from "
        f"{columns.start + 1} to {columns.stop}.{suggestion(str(column), names.values())}"
    )


class Table:
    """Rows of equal width. Columns are counted from 0, as in the file."""

    def __init__(
        self, grid: Grid, rows: range, columns: range, names: dict[int, str], text: list[int]
    ) -> None:
        self.grid, self.source, self.columns = grid, grid.source, columns
        self.names = names  # from the header; empty without one
        self.text = text  # the columns that hold mostly text
        self.lines = grid.lines[rows.start : rows.stop]
        self._records = grid.records[rows.start : rows.stop]
        self._cells: dict[int, list[str]] = {}
        self._plain: dict[int, Array] = {}  # the columns that pandas has read as numbers
        mark, stop = grid.delimiter, columns.stop
        for i, count in enumerate(map(str.count, self._records, repeat(mark))):
            # A row is split here only if its delimiters leave its width in doubt.
            if count != stop - 1 or columns.start:
                row = grid.row(rows[i]).padded(stop)
                if len(row.cells) != stop or any(row.cells[: columns.start]):
                    raise grid.error(self._ragged(row), row.line)
                self._records[i] = joined(row.cells, mark) if grid.is_sheet else self._records[i]
        self.head = [split(record, mark) + [""] * stop for record in self._records[:HEAD]]
        if len(rows) * stop >= LARGE and len(rows) > _FEW_ROWS and mark.isascii():
            self._read_with_pandas()

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, column: str | int) -> int:
        """The column that the user means by a heading, or by a number from 1."""
        return find_column(self.source, column, self.names, self.columns)

    def key(self, column: int) -> str | int:
        """What the user would write to choose a column."""
        return self.names.get(column) or column + 1

    def title(self, column: int) -> str:
        """A column as notes name it."""
        return f"column {column + 1}" + (f" ({quoted(h)})" if (h := self.names.get(column)) else "")

    def keep(self, rows: list[bool]) -> None:
        """Leave out all but some rows."""
        self.lines = list(compress(self.lines, rows))
        self._records = list(compress(self._records, rows))
        self._cells = {i: list(compress(cells, rows)) for i, cells in self._cells.items()}
        self._plain = {i: values[np.array(rows)] for i, values in self._plain.items()}
        vars(self).pop("_rows", None)

    def _frame(self, columns: Iterable[int], text: Iterable[int], decimal: str = ".") -> Any:
        """Some columns as pandas reads them, of which those in `text` are kept as written."""
        import pandas as pd

        # Before version 3.1 its default parser may be wrong in the last bit.
        old = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
        options = {"float_precision": "round_trip"} if old else {}
        options |= {"sep": self.grid.delimiter, "decimal": decimal, "engine": "c"}
        stream, kinds = io.BytesIO("\n".join(self._records).encode()), dict.fromkeys(text, object)
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            frame = pd.read_csv(
                stream,
                header=None,
                usecols=list(columns),
                dtype=kinds,
                na_filter=False,
                skipinitialspace=True,
                **options,
            )
            if len(frame) == len(self):
                self._cells |= {i: trimmed(frame[i].tolist()) for i in kinds}
                return frame
        return {}  # quotes that do not pair up; the rows are split one by one instead

    def _read_with_pandas(self) -> None:
        others = sorted({*self.columns} - {*self.text})
        decimal, _ = self._decimal(row[i] for row in self.head for i in others)
        first = self.columns.start
        codes = [first] * all(numerals.is_whole(row[first]) for row in self.head)
        if decimal != self.grid.delimiter:
            for i, column in self._frame(self.columns, self.text + codes, decimal).items():
                if column.dtype.kind in "if" and np.isfinite(values := column.to_numpy()).all():
                    self._plain[i] = values
            with suppress(ValueError, KeyError):
                self._plain |= {i: _floats(self._cells[i], decimal) for i in codes}

    @cached_property
    def _rows(self) -> list[list[str]]:
        rows = [split(record, self.grid.delimiter) for record in self._records]
        for line, cells in zip(self.lines, rows, strict=True):
            if len(cells) < self.columns.stop and not self.grid.is_sheet:
                raise self.grid.error(self._ragged(Row(line, cells, 0)), line)
        return rows

    def cells(self, *columns: int) -> list[str]:
        """Some columns as they are written, row after row."""
        unread = [i for i in columns if i not in self._cells]
        if unread and (self._plain or self._cells) and len(unread) < len(self):
            self._frame(unread, unread)
        if not all(i in self._cells for i in columns):
            return [row[i] for row in self._rows for i in columns]
        if len(columns) == 1:
            return self._cells[columns[0]]
        return list(chain.from_iterable(zip(*(self._cells[i] for i in columns), strict=True)))

    def complete(self, columns: Sequence[int]) -> Any:
        """Whether each row has a value in all of some columns."""
        cells = self.cells(*(i for i in columns if i not in self._plain))
        return (
            ~np.array(list(map(is_missing, cells)), bool).reshape(len(self), -1).any(1)
        ).tolist()

    def numbers(self, columns: Sequence[int], *, infinite: bool = False) -> Array:
        """Some columns as a matrix."""
        if all(i in self._plain for i in columns):
            return np.array([self._plain[i] for i in columns], dtype=float).T.copy()
        cells = self.cells(*columns)
        decimal, witness = self._decimal(cells)
        with suppress(ValueError):
            return _floats(cells, decimal).reshape(len(self), -1)
        other, values = OTHER_MARK[decimal], dict.fromkeys(cells, 0.0)
        # A cell like 1,234.5 proves that the other mark separates thousands.
        grouped = self.source.decimal or any(
            other in c and not r for c, r in _marked(values, other)
        )
        for cell in values:
            value = parse(cell, decimal)
            if value is None:
                cause = self._why_not(cells.index(cell), cell, columns, decimal, witness)
            elif other in cell and not grouped and parse(cell, other) is not None:
                cause = (
                    f"{quoted(cell)} may mean {parse(cell, '.'):g} or {parse(cell, ','):g}. "
                    + self.source.either("decimal", (".", ","))
                )
            elif math.isinf(value) and not infinite:
                cause = f"{quoted(cell)} is infinite. Give a finite number."
            else:
                values[cell] = value
                continue
            row, at = divmod(cells.index(cell), len(columns))
            raise self.error(cause, row, columns[at])
        return np.array([values[cell] for cell in cells]).reshape(len(self), -1)

    def _decimal(self, cells: Iterable[str]) -> tuple[str, str]:
        """The decimal mark, and the first cell that can be read with no other."""
        if self.source.decimal:
            return self.source.decimal, ""
        for cell, readable in _marked(cells, "."):
            if not readable or parse(cell, ",") is None:
                return "." if readable else ",", cell
        return "," if self.grid.delimiter == ";" else ".", ""

    def error(self, cause: str, row: int, column: int | None = None) -> FileError:
        """The error for a fault in a row, counted from 0, or in one of its cells."""
        name = "" if column is None else self.names.get(column, "")
        return self.grid.error(cause, self.lines[row], column, name)

    def _elsewhere(self, line: int) -> str:
        """The setting that would leave out a row which is not data, with those beyond it."""
        at, source = self.grid.lines.index(line), self.source
        rows = [self.grid.row(i) for i in range(at, min(at + HEAD, len(self.grid.records)))]
        numeric = [any(map(is_number, row.cells)) for row in rows]
        width = max(len(row.cells) for row in rows)
        headers = [
            row.line
            for row, own, below in zip(rows, numeric, numeric[1:], strict=False)
            if below and not own and len(row.cells) == width and all(map(is_heading, row.cells))
        ]
        advice = [
            f"If the table starts at line {n}, say {source.setting('skip', n - 1)}."
            for n in headers
        ]
        if line > self.lines[0]:
            end = f"If the table ends above, say {source.setting('end', line - 1)}."
            return " ".join([*advice[:1], end])
        return advice[0] if advice else f"If it is not data, say {source.setting('skip', line)}."

    def _ragged(self, row: Row) -> str:
        start, width = self.columns.start, len(self.columns)
        size = len(row.cells) - (0 if any(row.cells[:start]) else start)
        fix = "Add the missing values." if size < width else "Remove the extra values."
        if size > width and (mark := {",": "comma", SPACE: "space"}.get(self.grid.delimiter)):
            fix = f"Remove the extra values, or put quotes round a cell that contains a {mark}."
        cause = f"the table has {counted(width, 'column')}, but this row has {size}."
        return f"{cause} {fix} {self._elsewhere(row.line)}"

    def _why_not(self, at: int, cell: str, columns: Sequence[int], mark: str, witness: str) -> str:
        source, (row, place) = self.source, divmod(at, len(columns))
        column, line = columns[place], self.lines[row]
        own = [split(self._records[row], self.grid.delimiter)[i] for i in columns]
        numeric = [i for i in columns if i not in self.text and i != column]
        pick = ""
        if numeric and not source.from_command:
            pick = f" To read one column, say {source.setting('column', self.key(numeric[-1]))}."
        if is_number(cell):
            rival = f"{quoted(witness)} has" if witness else "the file is read with"
            return (
                f"{quoted(cell)} has a decimal {_MARK_NAMES[OTHER_MARK[mark]]}, but {rival} a "
                f"decimal {_MARK_NAMES[mark]}. Use one throughout."
            )
        cause = f"{quoted(cell)} is not a number."
        if is_number(cell.strip("[]()")) or is_number(cell.rstrip("-")):
            return f"{cause} Remove the brackets, and write any minus sign in front."
        if any(map(numerals.is_text, own)) and not any(map(is_number, own)):
            if row == 0 and not self.names:
                return f"{cause} Correct it, or for a header say {source.setting('header', True)}."
            units = ", or remove the row if it holds units" * (row == 0)
            return f"{cause} Correct it{units}. {self._elsewhere(line)}"
        if is_missing(cell):
            cause = f"{quoted(cell)} marks a missing value" if cell else "the cell is empty"
            drop = ", or leave such rows out with --drop-incomplete" * source.from_command
            return f"{cause}. Fill in a number{drop}.{pick * bool(self.names)}"
        if column in self.text and source.from_command:
            return (
                f"{cause} If this column holds the classes, say --label {column + 1}. If not, "
                f"code it as numbers, or drop it with --ignore {column + 1}."
            )
        if row == 0 and not self.names:
            return f"{cause} Correct it, or for a header say {source.setting('header', True)}."
        if column == self.columns.start and column not in self.text and numeric:
            return f"{cause} Correct it, or for labels say {source.setting('labels', True)}."
        return f"{cause} Correct it.{pick}"


def _marked(cells: Iterable[str], mark: str) -> Iterator[tuple[str, bool]]:
    """Each number whose value depends on the decimal mark, and whether `mark` can be it."""
    for cell in cells:
        if ("." in cell or "," in cell) and parse(cell, ".") != parse(cell, ","):
            yield cell, parse(cell, mark) is not None


def _floats(cells: list[str], decimal: str) -> Array:
    """Plain finite numbers and percentages, or `ValueError`. It agrees with `parse` on them."""
    text = ";".join(cells)
    strange = text.encode().translate(None, f"0123456789eE+-%{decimal}".encode())
    if len(strange) != len(cells) - 1:
        raise ValueError
    if "%" in text or "," in text:
        # With a space after the exponent, 5%0 stays an error.
        cells = text.replace(",", ".").replace("%", "e-2 ").split(";")
    return np.asarray_chkfinite(list(map(float, cells)))
