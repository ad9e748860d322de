"""Finding the table among a file's rows: the text above it, its header, and the text below.

A row is left out only if it cannot be data. Whatever could be a damaged row of data stays in
the table, where reading it fails with a message.
"""

import dataclasses
import re
from collections import Counter
from itertools import islice, pairwise

import numpy as np

from nearpoint._cli.files import numerals
from nearpoint._cli.files.grid import Grid, Row, joined
from nearpoint._cli.files.labels import LABEL_HEADING, REMARK_HEADING
from nearpoint._cli.files.numerals import counts, is_mistyped, is_number, is_text, is_whole
from nearpoint._cli.files.source import quoted
from nearpoint._cli.files.table import HEAD, Table

_YEAR = re.compile(r"(19|20)\d\d")
_SMALL = re.compile(r"[-+]?\d{0,2}([.,]\d+)?\s?%?")  # a number that no year could be among
_CHANCE_COUNT = 3  # a row of whole numbers may count this far by chance
# Text that is no name: a footnote, "Source: a vendor", or a sentence.
_PROSE = re.compile(r"[*©†]|[^:]{2,40}: \S|(\S++ ){7}|(\S++ ){4}.*\.$")


def find_table(grid: Grid) -> Table:
    """Work out the layout from the first rows and the last."""
    head = [grid.row(i) for i in range(min(len(grid.records), HEAD))]
    if not any(map(Row.has_number, head)):
        if not head:
            raise grid.source.error("the file has no data.")
        cause = f"no numbers were found; the text starts with {quoted(' '.join(head[0].cells))}."
        raise grid.error(f"{cause} Check that this is the right file.", head[0])
    top = _keys_and_values(head)
    head, numeric = head[top:], list(filter(Row.has_number, head[top:]))
    # The usual width. Ties go to the later rows, which are further from any title.
    plain = [row for row in numeric if not _is_prose(row)] or numeric
    stop = Counter(len(row.cells) for row in reversed(plain)).most_common(1)[0][0]
    typical = [row for row in plain if len(row.cells) == stop]
    # A header may reach further than most rows do, if their last cells are empty.
    above = head[max(head.index(plain[0]) - 1, 0)]
    if _filled(above) > 1 and not above.has_number():
        fits = all(row.written >= len(above.cells) for row in typical)
        stop = max(stop, len(above.cells)) if fits else stop
    typical = [row for row in (row.padded(stop) for row in plain) if len(row.cells) == stop]
    end = _end(grid, stop, _text_columns(typical, range(stop)))
    head = [row.padded(stop) if row.has_number() else row for row in head[: end - top]]
    start = min((_margin(r) for r in head if r.has_number() or _filled(r) > 1), default=0)
    columns = range(start, stop)
    first, headed = _start(grid, head, columns, _text_columns(typical, columns))
    names = {}
    if headed:
        # R leaves out the heading above the labels.
        cells = [""] * (head[first].written == stop - 1) + head[first].cells + [""] * stop
        names = dict(zip(columns, numerals.names_in(cells[start:stop]), strict=True))
        if first + 1 == len(head):
            raise grid.error("there is no data below the header.", head[first])
    grid.leave_out(range(top + first), "a title")
    grid.leave_out(range(end, len(grid.records)), "text below the table")
    rows = range(top + first + headed, end)
    jumps = np.flatnonzero(np.diff(grid.lines[rows.start : end]) > 1) + rows.start + 1
    if len(jumps) == 1 < len(rows) - 1 and grid.follows_gap(jumps[0]):
        place = grid.place(grid.lines[jumps[0]])
        grid.source.note(f"{place} follows a gap, but is read as part of the table.")
    body = [row for row in head[first + headed :] if len(row.cells) == stop]
    remarks = [i for i, name in names.items() if REMARK_HEADING.fullmatch(name)]
    remarks = [i for i in remarks if not any(is_number(row.cells[i]) for row in body)]
    text = {*_text_columns(body, columns), *remarks}
    return Table(grid, rows, columns, names, sorted(text))


def _margin(row: Row) -> int:
    return next((i for i, cell in enumerate(row.cells) if cell), 0)


def _filled(row: Row) -> int:
    return len(row.cells) - row.cells.count("")


def _is_prose(row: Row) -> bool:
    """Whether a row is a sentence, in which the delimiter may have split off a number."""
    words = list(filter(None, row.cells[:HEAD]))
    if not _PROSE.match(" ".join(words)) or not is_text(words[0]):
        return False
    return len(rest := [w for w in words if not is_text(w)]) < 3 and all(map(is_whole, rest))


def _text_columns(rows: list[Row], columns: range) -> list[int]:
    # A few cells decide for most columns, which matters when there are thousands.
    last = rows[-3:] if len(rows) > 6 else []
    doubtful = [i for i in columns if not (last and all(is_number(row.cells[i]) for row in last))]
    cells = {i: [row.cells[i] for row in rows] for i in doubtful}
    return [i for i, own in cells.items() if sum(map(is_text, own)) > sum(map(is_number, own))]


def _keys_and_values(head: list[Row]) -> int:
    """How many rows such as "Shares outstanding,1000" stand above the header of a wider table."""
    at = next((i for i, row in enumerate(head[:-1]) if _filled(row) > 2), 0)
    headed = at and not head[at].has_number() and head[at + 1].has_number()
    return at if headed and _filled(head[at + 1]) > 2 and any(map(Row.has_number, head[:at])) else 0


def _end(grid: Grid, stop: int, text: list[int]) -> int:
    """The index after the last row of the table. Only text that is set apart may follow it."""
    size = end = len(grid.records)
    values = sorted({*range(stop)} - {*text}) or range(stop)
    words: list[str] = []
    while end and grid.source.end is None:
        row = grid.row(end - 1).padded(stop)
        # "As of January 31, 2024" would pass for a row of two cells.
        dated = row.cells[1:] and _YEAR.fullmatch(row.cells[-1]) and row.cells[0].count(" ") > 1
        fits = len(row.cells) == stop and any(is_number(row.cells[i]) for i in values)
        if fits and not (dated and grid.follows_gap(end - 1)):
            break
        end -= 1
        words += [word for cell in row.cells if is_text(cell) for word in cell.split()]
    if end in (0, size):
        return size
    row = grid.row(end)
    damaged = any(cell and (is_mistyped(cell) or not is_text(cell)) for cell in row.cells[:1])
    damaged |= len(row.cells) == stop and any(map(is_mistyped, row.cells))
    spaced = end > 2 and grid.follows_gap(end - 1)
    apart = grid.follows_gap(end) and not spaced and len(words) > 1 + row.has_number()
    alone = _filled(row) == 1 or len(row.cells) != stop
    return end if not damaged and (apart or (alone and _is_prose(row))) else size


def _start(grid: Grid, head: list[Row], columns: range, text: list[int]) -> tuple[int, bool]:
    """The first row of the table, and whether it is a header."""
    setting, stop = grid.source.header, columns.stop
    values = sorted({*columns} - {*text}) or list(columns)

    def cells_of(row: Row) -> list[str]:
        return [row.cells[i] for i in values if i < len(row.cells)]

    def is_data(row: Row) -> bool:
        if not any(map(is_text, cells := cells_of(row))):
            return any(cells) or not row.cells
        return len(row.cells) == stop and any(is_number(c) and not c.isalpha() for c in cells)

    first = next((i for i, row in enumerate(head) if is_data(row)), 0)
    wide = [i for i in range(first) if len(head[i].cells) == stop]
    wide = [i for i in wide if _filled(head[i]) > 1 or len(columns) <= 2]
    # A wide title is told from the header by the blank row under it.
    while len(wide) > 1 and (len(columns) == 1 or head[wide[0] + 1].line > head[wide[0]].line + 1):
        wide.pop(0)
    at = wide[0] if wide else first
    if setting is False:
        return at, False
    above, side = head[first - 1], [row.cells[0] for row in head[first:] if row.cells]
    # R's header is one cell short.
    short = first > 0 and not wide and above.written == len(above.cells) == stop - 1
    if short and not columns.start and (0 in text or (len(side) > 1 and counts(side))):
        at = first - 1
    elif not (wide or setting or _numbers_are_header(grid, head[first:], columns, text)):
        while first and _may_be_data(grid, head[first - 1], head[first], columns, text):
            first -= 1
        return first, False
    cells = cells_of(head[at])
    doubtful = len(cells) == 1 and is_text(cells[0]) and not numerals.is_heading(cells[0])
    return at, bool(setting) or not doubtful


def _numbers_are_header(grid: Grid, rows: list[Row], columns: range, text: list[int]) -> bool:
    """Whether the first row names the columns although it has numbers in it."""
    if len(rows) < 2 or any(len(row.cells) != columns.stop for row in rows[:2]):
        return False
    corner, *names = rows[0].cells[columns.start :]
    values = sorted({*columns} - {*text})
    top = [rows[0].cells[i] for i in values]
    if (corner == "label" and len(names) > 1) or top[:2] == ["(1)", "(2)"]:
        return True  # as nearpoint writes it, or numbered as in a paper
    if not all(is_whole(name) or not is_number(name) for name in names):
        return False
    side = [row.cells[columns.start] for row in rows[1:] if len(row.cells) > columns.start]
    square = not is_number(corner) and len(set(side)) > 1 and set(side) <= set(names)
    shuffled = not corner and counts(names) and all(map(is_whole, side))  # from pandas
    labelled = LABEL_HEADING.fullmatch(corner) and (columns.start in text or counts(side))
    if (len(names) > 1 and (square or shuffled or labelled)) or (labelled and counts(names)):
        return True
    below = [row.cells[i] for row in rows[1:] for i in values if i < len(row.cells)]
    every = rows[0].cells[min(values, default=0) :]
    counting = len(every) >= _CHANCE_COUNT and every[0] == "0" and counts(every)
    counting &= len(every) > _CHANCE_COUNT or any("." in cell for cell in below)
    years = top and all(map(_YEAR.fullmatch, top)) and all(map(_SMALL.fullmatch, below))
    if years or counting:
        doubt = "has only numbers that look like years" if years else "counts 0, 1, 2, ..."
        cause = f"this row {doubt}, so it may be a header or data. {grid.source.either('header')}"
        raise grid.error(cause, rows[0])
    return False


def _may_be_data(grid: Grid, row: Row, below: Row, columns: range, text: list[int]) -> bool:
    """Whether a row just above a table that has no header is too like data to be a title."""
    if _filled(row) > 1:
        return grid.delimiter != " " or all(map(is_number, row.cells[1:]))
    label_alone = columns.start in text and _margin(row) == columns.start
    return label_alone and row.written >= columns.stop and below.line == row.line + 1


def mirrored(grid: Grid) -> Grid:
    """The grid with the other half filled in, if it holds one triangle of a square matrix."""
    every = ((i, grid.row(i)) for i in range(len(grid.records)))
    numeric = ((i, row) for i, row in every if row.cells and is_number(row.cells[-1]))
    rows = dict(islice(numeric, 3))
    steps = [_filled(b) - _filled(a) for a, b in pairwise(rows.values())]
    # A lower triangle gains a cell in each row, and an upper one loses a cell.
    if not steps or abs(steps[-1]) != 1:
        return grid
    rows.update(numeric)
    top, stop = rows[min(rows)], max(len(row.cells) for row in rows.values())
    if steps[0] != steps[-1] or (len(rows) == stop and not top.cells[0]):
        del rows[min(rows)]  # a header of numbers
    start, records = stop - len(rows), grid.records.copy()
    square = [(row.cells + [""] * stop)[start:stop] for row in rows.values()]
    columns = list(zip(*square, strict=True))
    for i, (at, row) in enumerate(zip(rows, square, strict=True)):
        half = row[: i + 1] if steps[-1] > 0 else row[i:]
        if start < 0 or not all(half) or len(half) != sum(map(bool, row)):
            return grid
        full = [own or other for own, other in zip(row, columns[i], strict=True)]
        records[at] = joined(rows[at].cells[:start] + full, grid.delimiter)
    return dataclasses.replace(grid, records=records)
