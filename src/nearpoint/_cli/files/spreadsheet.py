"""One sheet of an Excel workbook, as rows. Formulas are never evaluated."""

import datetime
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from nearpoint._cli.files.grid import Grid, joined, trimmed
from nearpoint._cli.files.numerals import is_number
from nearpoint._cli.files.source import Source, quoted

_EXPANSION = 4  # bytes of memory for each byte of the workbook's XML
_UNSAVED = "\t"  # stands for a formula with no saved value; no trimmed cell is like it


def spreadsheet_grid(source: Source) -> Grid:
    """The rows of the sheet that the user named, or of the only one with data."""
    import openpyxl

    rows: dict[int, dict[int, str]] = defaultdict(dict)
    # A stream, because openpyxl refuses a path whose extension it does not know.
    with source.parsing("an Excel workbook"), source.path.open("rb") as stream:
        with zipfile.ZipFile(stream) as archive:
            source.require_memory(_EXPANSION * sum(item.file_size for item in archive.infolist()))
        with closing(openpyxl.load_workbook(stream, read_only=True)) as book:
            source.member = source.choose(_names(book, source), "sheet")
            for line, column, text in _cells(book[source.member]):
                rows[line][column] = text
    lines = [line for line in sorted(rows) if source.skip < line <= (source.end or line)]
    source.require_memory(8 * sum(map(max, rows.values())))
    cells = ([rows[line].get(i, "") for i in range(max(rows[line]) + 1)] for line in lines)
    grid = Grid(source, [joined(row, ",") for row in cells], lines, ",", is_sheet=True)
    for line, column in ((n, i) for n in lines for i, text in rows[n].items() if text == _UNSAVED):
        cause = "this formula has no saved value, and nearpoint evaluates nothing."
        fix = "Open the workbook in a spreadsheet program and save it again."
        raise source.error(f"{cause} {fix}", grid.place(line, column))
    return grid


def _cells(sheet: Any) -> Iterator[tuple[int, int, str]]:
    """The row, column and text of each cell that has any."""
    # openpyxl's public rows are padded to their last formatted cell, which may be the 16,384th.
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    class Parser(WorkSheetParser):
        def parse_cell(self, element: Any) -> Any:
            return super().parse_cell(element) | {"formula": element.find(FORMULA_TAG) is not None}

    book = sheet.parent
    dates = book.epoch, book._date_formats, book._timedelta_formats
    with sheet._get_source() as stream:
        for line, cells in Parser(stream, sheet._shared_strings, True, *dates).parse():
            for cell in cells:
                value = cell["value"]
                if isinstance(value, datetime.datetime) and value.time() == datetime.time():
                    value = value.date()
                if value is not None and (text := trimmed([str(value)])[0]):
                    yield line, cell["column"] - 1, text.replace("\r", "\n")
                # A formula whose result is empty text is saved with the type "str".
                elif value is None and cell["formula"] and cell["data_type"] != "str":
                    yield line, cell["column"] - 1, _UNSAVED


def _names(book: Any, source: Source) -> list[str]:
    """The sheets to choose from. Unless one is named, those hidden or without numbers are not."""
    named = source.member is not None
    shown = [sheet for sheet in book.worksheets if named or sheet.sheet_state == "visible"]
    filled = [sheet for sheet in shown if any(_cells(sheet))]
    if not named and len(filled) > 1:
        numeric = [s for s in filled if any(t == _UNSAVED or is_number(t) for _, _, t in _cells(s))]
        if len(numeric) == 1:
            source.note(f"the sheet {quoted(numeric[0].title)} is the only one with numbers.")
        filled = numeric or filled
    return [sheet.title for sheet in filled]
