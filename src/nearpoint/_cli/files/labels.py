"""Which column names the rows, which others hold no data, and which rows are totals."""

import re
from itertools import pairwise

import numpy as np

from nearpoint._cli.files.grid import Expect
from nearpoint._cli.files.matching import Labels, is_unique
from nearpoint._cli.files.numerals import is_mistyped, is_number, is_text, is_whole, names_in
from nearpoint._cli.files.source import FileError, listed, quoted
from nearpoint._cli.files.table import Table
from nearpoint._linalg.dense import Array

# Headings of whole numbers that are no data. Those of an identifier count in any column.
_INDEX = r"|#|index|idx|row|no\.?|row[ ._]?names?|unnamed: 0[.\d]*|\.\.\.1"
_IDENTIFIER = (
    r"(.*[ _.-])?id|(?-i:.*[a-z]I[dD])|rownames|unnamed: 0[.\d]*|permno|permco|gvkey|cusip|sedol"
    r"|cik|secid|(account|client|customer|order|patient|sample|subject|user)[ _.]?(id|no|number)"
)
LABEL_HEADING = re.compile(rf"{_INDEX}|{_IDENTIFIER}|label|name|key|code|asset|ticker|symbol", re.I)
REMARK_HEADING = re.compile(r"(.*[ _])?(note|remark|comment|description|memo)s?", re.I)
_OWN_HEADERS = (["label", "x"], ["label", "before", "after", "change"])  # as nearpoint writes
_WORD = r"(sub-?)?(total[se]?|totaal|sum|summ?a|somme|итого|всего)"
_TOTAL = re.compile(
    rf"^\W*(grand )?{_WORD}\b|\b{_WORD}\W*(\(.*)?$|summe\b|gesamt|[合小总總][計计]"
    r"|^((?-i:All)|overall|portfolio|fund|net assets)\W*$",
    re.I,
)
_ROUNDED = 0.01  # how far a printed total may be from the sum of rounded entries


def has_codes(table: Table, column: int) -> bool:
    """Whether a column starts with whole numbers that all differ."""
    return all(map(is_whole, table.head[column])) and is_unique(table.head[column])


def identifiers(table: Table) -> list[int]:
    """The columns that are headed as an identifier, or as the index of rows."""
    if table.source.labels is False or len(table) < 2 or len(table.columns) < 2:
        return []
    found = [i for i, name in table.names.items() if re.fullmatch(_IDENTIFIER, name, re.I)]
    if re.fullmatch(_INDEX, table.names.get(first := table.columns.start, "-"), re.I):
        found = sorted({*found, first}) if has_codes(table, first) else found
    return [i for i in found if table.names[i] == "rownames" or all(map(_is_code, table.head[i]))]


def _is_code(cell: str) -> bool:
    return is_whole(cell.removesuffix(".0")) or is_text(cell)


def label_column(table: Table, expect: Expect, width: int | None = None) -> int | None:
    """The column that names the rows, if any does. A matrix should have `width` others."""
    source, first, names, text = table.source, table.columns.start, table.names, table.text
    chosen = first + 1 if source.labels is True else source.labels
    if chosen is not None or len(table.columns) == 1:
        return None if chosen is None or chosen is False else table.find(chosen)
    side, heading, codes = table.head[first], names.get(first, "-"), identifiers(table)
    distinct = all(is_whole(cell) or is_text(cell) for cell in side) and is_unique(side)
    words = [i for i in text if any(is_text(c) and not is_mistyped(c) for c in table.head[i])]
    words = words if first in text or len(table.columns) == 2 or (names and side[1:]) else []
    # Dates, sectors and remarks repeat or have gaps, and names do not.
    naming = [i for i in words if is_unique(table.head[i]) and all(table.head[i])]
    naming = [i for i in naming if not REMARK_HEADING.fullmatch(names.get(i, ""))]
    numbered = all(map(is_whole, side)) and (distinct or not heading)
    if numbered and re.fullmatch(_INDEX, heading, re.I):
        return [*naming, first][0]
    headed = distinct and (LABEL_HEADING.fullmatch(heading) or {*side} <= {*names.values()})
    if headed or (heading == "label" and is_unique(side)) or side[:2] == ("(1)", "(2)"):
        return first
    if found := naming + words + codes * (len(table.columns) != width):
        return found[0]
    if text or not distinct or len(table.columns) > 2 or len(table) == 1 or source.column:
        return None
    fractions = not all(is_whole(cell.lstrip("-")) for cell in table.head[first + 1])
    if expect is Expect.EITHER and (names or fractions):
        raise _question(table)
    return first if expect is Expect.VECTOR else None


def _question(table: Table) -> FileError:
    cause = f"the first column may hold labels or values. {table.source.either('labels')}"
    return table.error(cause, 0, table.columns.start)


def is_remark(table: Table, column: int) -> bool:
    """Whether a headed column holds text, of which no cell could be meant as a number."""
    if column not in table.text or not table.names:
        return False
    numeric = (is_number(cell) or is_mistyped(cell) for cell in table.head[column])
    headed = REMARK_HEADING.fullmatch(table.names[column]) is not None
    return headed or (len(table) > 1 and not any(numeric))


def row_labels(table: Table, side: int | None, others: list[int]) -> Labels:
    """The labels in the column `side`, with those of the `others` that could serve as well."""
    labels, first = Labels([] if side is None else names_in(table.cells(side))), table.columns.start
    if "" in labels and len(labels) > 1:
        raise table.error("the label is missing. Give every row one.", labels.index(""), side)
    if table.source.labels is None and len(table) > 1:
        if not labels and len(table.columns) > 1 and has_codes(table, first):
            others, labels.doubt = [first], _question(table)
        usable = [i for i in others if i != side and is_unique(table.head[i])]
        labels.others = {table.key(i): names_in(table.cells(i)) for i in usable}
    return labels


def totals(table: Table, labels: list[str], values: Array) -> list[int]:
    """The rows that are totals. Unless the user has said what to do with one, it is refused."""
    source, every = table.source, "/".join(labels).lower()
    if source.totals is False or [*table.names.values()] in _OWN_HEADERS or len(labels) < 3:
        return []
    # One search of all the labels is far quicker than one of each.
    hinted = not every.isascii() or any(stem in every for stem in ("tota", "sum", "gesamt"))
    looked_at = range(len(labels)) if hinted else (0, len(labels) - 1)
    named = [i for i in looked_at if _TOTAL.search(labels[i])]

    def adds_up(row: int, *sums: Array) -> bool:
        sums += (whole - values[row],)
        return any((abs(total - values[row]) < _ROUNDED * abs(total)).any() for total in sums)

    # A total sums the rows up to the total before it, those up to the one after it, or all.
    with np.errstate(all="ignore"):
        edges, whole = [-1, *named, len(labels)], values.sum(axis=0)
        parts = [values[before + 1 : after] for before, after in pairwise(edges)]
        # A holding called Total may well equal its one neighbour; a list with subtotals has more.
        sums = [part.sum(axis=0) * (len(part) > 1 or len(named) > 1) for part in parts]
        entries = whole - values[named].sum(axis=0)
        found = [i for k, i in enumerate(named) if adds_up(i, *sums[k : k + 2], entries)]
        ends = [i for i in (0, len(labels) - 1) if len(labels) > 3 and adds_up(i)]
    if kept := [labels[i] for i in sorted({*named, *ends} - {*found})]:
        source.note(f"read as entries, though they look like totals: {listed(kept)}.")
    if found and not source.totals:
        cause = "is the sum of other rows. It may be a total to leave out, or an entry."
        raise table.error(f"{quoted(labels[found[0]])} {cause} {source.either('totals')}", found[0])
    if found:
        source.note(f"totals are left out: {listed([labels[i] for i in found])}.")
    return found
