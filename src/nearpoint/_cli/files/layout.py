"""Finding the table among a file's rows: its title, its header and its column of labels.

A row is left out only if it cannot be data. Whatever could be a damaged row of data stays in
the table, where reading it fails with a message.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from nearpoint._api.report.text import counted
from nearpoint._cli.files.delimited import SPACE, counts
from nearpoint._cli.files.grid import Expect, Grid, Row
from nearpoint._cli.files.numerals import (
    is_heading,
    is_missing,
    is_mistyped,
    is_number,
    is_text,
    is_whole,
)
from nearpoint._cli.files.source import quoted, suggestion

_HEAD = 60  # rows from which the layout is found
# Headings that mark a column of whole numbers as labels. "Unnamed: 0" is from pandas.
_LABEL_HEADING = re.compile(
    r"|#|(.*[ _])?id|(?-i:.*[a-z]I[dD])|index|idx|label|name|key|code|row|no\.?|asset|ticker|symbol"
    r"|unnamed: 0",
    re.I,
)
_YEAR = re.compile(r"(19|20)\d\d")
_SMALL = re.compile(r"[-+]?\d{0,2}([.,]\d+)?\s?%?")  # a number that no year could be among
_CHANCE_COUNT = 3  # a row of whole numbers may count this far by chance
# Quotes that the CSV rules leave: 'A', “A”, and the two ways to keep text from being a formula.
_WRAPPED = re.compile(r"""="(.*)"|'(.*)'|“(.*)”|'('*[-=+@].*)""", re.S)


def name_in(cell: str) -> str:
    """A cell as a name that is compared across files."""
    if found := _WRAPPED.fullmatch(cell):
        cell = found[found.lastindex or 0].strip()
    return " ".join(unicodedata.normalize("NFC", cell).split())


@dataclass(frozen=True)
class Layout:
    """Where the data is. Columns are counted from 0, as in the file."""

    grid: Grid
    first: Row  # of data
    columns: range
    names: dict[int, str]  # from the header; empty without one
    text: list[int]  # the columns that hold mostly text
    labels: int | None  # the column that names the rows

    def rows(self) -> Iterator[Row]:
        """The rows of data, each with a cell for every column."""
        start, stop = self.columns.start, self.columns.stop
        for row in self.grid.rows():
            if row.line < self.first.line:
                continue
            row = _padded(row, stop, self.grid)
            if len(row.cells) != stop or (start and any(row.cells[:start])):
                raise self.grid.error(self._ragged(row), row)
            yield row

    def _ragged(self, row: Row) -> str:
        size = len(row.cells) - (0 if any(row.cells[: self.columns.start]) else self.columns.start)
        cause = f"the table has {counted(len(self.columns), 'column')}, but this row has {size}."
        if row.line == self.first.line:
            skip = self.grid.source.setting("skip", row.line)
            return f"{cause} Complete it, or if it is not data, pass over it with {skip}."
        if not any(map(is_number, row.cells)):
            return f"{cause} If {quoted(' '.join(row.cells))} is a remark, remove it."
        if size < len(self.columns):
            return f"{cause} Add the missing values."
        mark = {",": "comma", SPACE: "space"}.get(self.grid.delimiter or "")
        return cause + (
            f" Remove the extra values, or put quotes round a cell that contains a {mark}."
            if mark
            else " Remove the extra values."
        )

    def find(self, column: str | int) -> int:
        """The column that the user means by a heading, or by a number from 1."""
        for fold in (str, str.casefold):
            found = [i for i, name in self.names.items() if fold(name) == fold(str(column))]
            if len(found) == 1 and isinstance(column, str):
                return found[0]
        if is_whole(str(column)) and int(column) - 1 in self.columns:
            return int(column) - 1
        raise self.grid.source.error(
            f"there is no single column {quoted(column)}. Give a heading, or a number from "
            f"{self.columns.start + 1} to {self.columns.stop}."
            + suggestion(str(column), self.names.values())
        )


def find_layout(grid: Grid, expect: Expect) -> Layout:
    """Work out the layout from the first rows."""
    source = grid.source
    head = list(islice(grid.rows(), _HEAD))
    numeric = [row for row in head if any(map(is_number, row.cells))]
    if not numeric:
        if not head:
            raise source.error("the file has no data.")
        raise grid.error(
            f"no numbers were found; the text starts with {quoted(' '.join(head[0].cells))}. "
            "Check that this is the right file.",
            head[0],
        )
    # Ties go to the later rows, which are further from any title.
    stop = Counter(len(row.cells) for row in reversed(numeric)).most_common(1)[0][0]
    typical = [row for row in numeric if len(row.cells) == stop]
    # A header may reach further than most rows do, if their last cells are empty.
    above = head[max(head.index(numeric[0]) - 1, 0)]
    padded = grid.delimiter is None or all(row.written >= len(above.cells) for row in typical)
    if padded and len(above.cells) > stop and _filled(above) > 1 and above not in numeric:
        stop = len(above.cells)
    head = [_padded(row, stop, grid) if row in numeric else row for row in head]
    numeric = [row for row in head if any(map(is_number, row.cells))]
    typical = [row for row in numeric if len(row.cells) == stop]
    start = min(_margin(row) for row in head if row in numeric or _filled(row) > 1)
    columns = range(start, stop)
    text = [i for i in columns if _mostly_text([row.cells[i] for row in typical])]
    header, body = _split(grid, head, columns, text)
    for row in head:
        if row.line < (header or body[0]).line:
            source.note(
                f"{grid.place(row)} is taken as a title: {quoted(' '.join(row.cells).strip())}."
            )
    names = {}
    if header is not None:
        # R leaves out the heading above the labels.
        cells = [""] * (header.written == stop - 1) + header.cells + [""] * stop
        names = {i: name_in(cells[i]) for i in columns}
    full = [row for row in body if len(row.cells) == stop]
    text = [i for i in range(start, stop) if _mostly_text([row.cells[i] for row in full])]
    labels = _label_column(grid, full, columns, names, text, expect) if full else None
    return Layout(grid, body[0], columns, names, text, labels)


def _padded(row: Row, stop: int, grid: Grid) -> Row:
    """A row with its last cells put back, if they are empty rather than absent."""
    if len(row.cells) < stop and (row.written >= stop or grid.delimiter is None):
        return row._replace(cells=row.cells + [""] * (stop - len(row.cells)))
    return row


def _margin(row: Row) -> int:
    return next((i for i, cell in enumerate(row.cells) if cell), 0)


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _mostly_text(cells: list[str]) -> bool:
    # A few cells decide for most columns, which matters when there are thousands.
    if all(map(is_number, cells[-3:])) and len(cells) > 6:
        return False
    return sum(map(is_text, cells)) > sum(map(is_number, cells))


def _split(
    grid: Grid, head: list[Row], columns: range, text: list[int]
) -> tuple[Row | None, list[Row]]:
    """The header if there is one, and the rows after it."""
    source, stop = grid.source, columns.stop
    values = [i for i in columns if i not in text] or list(columns)

    def is_data(row: Row) -> bool:
        cells = [row.cells[i] for i in values if i < len(row.cells)]
        if not any(map(is_text, cells)):
            return any(cells) or not row.cells
        return len(row.cells) == stop and any(map(is_number, cells))

    first = next((i for i, row in enumerate(head) if is_data(row)), 0)
    above = head[:first]
    full = [i for i, row in enumerate(above) if len(row.cells) == stop and _is_full(row, columns)]
    # A wide title is told from the header by the blank row under it.
    while len(full) > 1 and (len(columns) == 1 or head[full[0] + 1].line > head[full[0]].line + 1):
        full.pop(0)
    if source.header is False:
        return None, head[full[0] if full else first :]
    at = full[0] if full else None
    if at is None and above and _lacks_corner(above[-1], head[first:], columns, text):
        at = first - 1
    if at is None and (source.header or _numbers_are_header(grid, head[first:], columns, text)):
        at = first
    if at is not None:
        if at + 1 == len(head):
            raise grid.error("there is no data below the header.", head[at])
        cells = [head[at].cells[i] for i in values if i < len(head[at].cells)]
        doubtful = len(cells) == 1 and is_text(cells[0]) and not is_heading(cells[0])
        if doubtful and source.header is None:
            return None, head[at:]
        return head[at], head[at + 1 :]
    while first and _may_be_data(grid, head[first - 1], head[first], columns, text):
        first -= 1
    return None, head[first:]


def _is_full(row: Row, columns: range) -> bool:
    """Whether a row has more than the one cell of a title, or is as wide as a table can be."""
    return _filled(row) > 1 or len(columns) <= 2


def _lacks_corner(row: Row, body: list[Row], columns: range, text: list[int]) -> bool:
    """Whether a row one cell short heads every column but that of the labels."""
    if row.written != columns.stop - 1 or len(row.cells) != row.written or columns.start:
        return False
    return 0 in text or (len(body) > 1 and counts([r.cells[0] for r in body if r.cells]))


def _numbers_are_header(grid: Grid, rows: list[Row], columns: range, text: list[int]) -> bool:
    """Whether the first row names the columns although it has numbers in it."""
    if len(rows) < 2 or any(len(r.cells) != columns.stop for r in rows[:2]):
        return False
    corner, *names = rows[0].cells[columns.start :]
    side = [row.cells[columns.start] for row in rows[1:] if len(row.cells) > columns.start]
    if not all(is_whole(name) or not is_number(name) for name in names):
        return False
    if not is_number(corner) and len(names) > 1 and len(set(side)) > 1 and set(side) <= set(names):
        return True  # a square matrix with the same labels on both sides
    if not corner and len(names) > 1 and counts(names) and all(map(is_whole, side)):
        return True  # from pandas, with the rows filtered or shuffled
    labelled = _LABEL_HEADING.fullmatch(corner) and (columns.start in text or counts(side))
    if labelled and (len(names) > 1 or counts(names)):
        return True
    if doubt := _doubt(rows, [i for i in columns if i not in text]):
        source = grid.source
        raise grid.error(
            f"this row {doubt}, so it may be a header or data. Say which with "
            f"{source.setting('header', True)} or {source.setting('header', False)}.",
            rows[0],
        )
    return False


def _doubt(rows: list[Row], values: list[int]) -> str | None:
    """Why a first row of numbers looks like a header, if it does."""
    top = [rows[0].cells[i] for i in values]
    below = [row.cells[i] for row in rows[1:] for i in values if i < len(row.cells)]
    if top and all(map(_YEAR.fullmatch, top)) and all(map(_SMALL.fullmatch, below)):
        return "has only numbers that look like years"
    every = rows[0].cells[min(values, default=0) :]
    if len(every) < _CHANCE_COUNT or every[0] != "0" or not counts(every):
        return None
    unlikely = len(every) > _CHANCE_COUNT or any("." in cell for cell in below)
    return "counts 0, 1, 2, ..." if unlikely else None


def _may_be_data(grid: Grid, row: Row, below: Row, columns: range, text: list[int]) -> bool:
    """Whether a row just above a table that has no header is too like data to be a title."""
    if _filled(row) > 1:
        return grid.delimiter != SPACE or all(map(is_number, row.cells[1:]))
    padded = row.written >= columns.stop or grid.delimiter is None
    touching = below.line == row.line + 1
    label_alone = columns.start in text and _margin(row) == columns.start
    return padded and touching and label_alone


def _label_column(
    grid: Grid,
    body: list[Row],
    columns: range,
    names: dict[int, str],
    text: list[int],
    expect: Expect,
) -> int | None:
    source, first = grid.source, columns.start
    if source.labels is not None:
        return first if source.labels else None
    if len(columns) == 1:
        return None
    side = [row.cells[first] for row in body]
    codes = all(is_whole(cell) or is_text(cell) for cell in side) and len(set(side)) == len(side)
    if (
        codes
        and names
        and (_LABEL_HEADING.fullmatch(names[first]) or set(side) <= set(names.values()))
    ):
        return first
    if names and not names[first] and len(body) > 1 and all(map(is_whole, side)):
        return first  # the index of joined pandas tables, which repeats
    if text and (first in text or len(columns) == 2 or (names and len(body) > 1)):
        cells = [row.cells[text[0]] for row in body]
        return None if all(is_mistyped(cell) or is_missing(cell) for cell in cells) else text[0]
    if not codes or len(columns) > 2 or len(body) == 1 or expect is Expect.MATRIX:
        return None
    if source.column is not None:
        return None
    if expect is Expect.VECTOR:
        return first
    if names or not all(is_whole(row.cells[-1].lstrip("-")) for row in body):
        raise grid.error(
            "the first column may hold labels or values. Say which with "
            f"{source.setting('labels', True)} or {source.setting('labels', False)}.",
            body[0],
            first,
        )
    return None
