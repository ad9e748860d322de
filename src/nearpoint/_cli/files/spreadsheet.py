"""One sheet of an Excel workbook, as cells. Formulas are never evaluated."""

import dataclasses
import datetime
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any

from nearpoint._cli.files.grid import Grid, trimmed
from nearpoint._cli.files.numerals import is_number
from nearpoint._cli.files.source import Source, quoted

_EXPANSION = 4  # bytes of memory for each byte of the workbook's XML
_UNSAVED = "\t"  # stands for a cell with no value at all, and is trimmed away like a space


def spreadsheet_grid(source: Source) -> Grid:
    """The cells of the sheet that the user named, or of the only one with data."""
    with source.parsing("an Excel workbook"), warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it drops, none of which hold data.
        warnings.simplefilter("ignore")
        with zipfile.ZipFile(source.path) as archive:
            source.require_memory(_EXPANSION * sum(item.file_size for item in archive.infolist()))
        name, rows, formulas = _read_sheet(source, None)
        if formulas:
            _, rows, _ = _read_sheet(source, name)
    source = dataclasses.replace(source, member=name)
    filled = [trimmed(line, cells) for line, cells in rows.items() if line > source.skip]
    filled = [row for row in filled if row.cells]
    grid = Grid(source, lambda: iter(filled), None)
    for line, column in formulas:
        if line > source.skip and rows[line][column] == _UNSAVED:
            raise grid.error(
                "this formula has no saved value, and nearpoint evaluates nothing. Open the "
                "workbook in a spreadsheet program and save it again.",
                trimmed(line, []),
                column,
            )
    return grid


def _read_sheet(
    source: Source, values_of: str | None
) -> tuple[str, dict[int, list[str]], list[tuple[int, int]]]:
    """A sheet's name, rows and the places of its formulas; or the saved values of a sheet."""
    import openpyxl

    # A stream, because openpyxl refuses a path whose extension it does not know.
    with source.path.open("rb") as stream:
        book = openpyxl.load_workbook(stream, read_only=True, data_only=values_of is not None)
        with closing(book):
            name = values_of or source.choose(_names(book, source), "sheet")
            rows, formulas = {}, []
            for line, cells in enumerate(_cells(book[name]), 1):
                if cells:
                    rows[line] = [_text(cell) for cell in cells]
                    formulas += [(line, i) for i, c in enumerate(cells) if c.data_type == "f"]
    return name, rows, formulas


def _cells(sheet: Any) -> Iterator[Any]:
    # The size that a sheet declares is often wrong, and would cut off or invent rows.
    sheet.reset_dimensions()
    return sheet.iter_rows()


def _names(book: Any, source: Source) -> list[str]:
    """The sheets to choose from. Unless one is named, those hidden or without numbers are not."""

    def holding(test: Callable[[Any], bool]) -> list[str]:
        return [
            sheet.title
            for sheet in book.worksheets
            if (source.member is not None or sheet.sheet_state == "visible")
            and any(test(cell) for cells in _cells(sheet) for cell in cells)
        ]

    filled = holding(lambda cell: cell.value is not None)
    if source.member is not None or len(filled) < 2:
        return filled
    numeric = holding(lambda cell: cell.data_type == "f" or is_number(_text(cell).strip()))
    if len(numeric) == 1:
        source.note(f"the sheet {quoted(numeric[0])} is read, as the only one with numbers.")
    return numeric or filled


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        # A formula whose result is empty text is saved with the type "str".
        return "" if cell.data_type == "str" else _UNSAVED
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)
