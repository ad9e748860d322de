"""Which column names the rows, which others hold no data, and which rows are totals."""

import re
from collections.abc import Callable
from itertools import islice

import numpy as np

from nearpoint._cli.files.grid import Expect
from nearpoint._cli.files.matching import Labels
from nearpoint._cli.files.numerals import (
    is_missing,
    is_mistyped,
    is_number,
    is_text,
    is_whole,
    names_in,
)
from nearpoint._cli.files.source import listed, quoted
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
_TOTAL = re.compile(
    r"\b(sub)?(total[se]?|totaal|sum|summ?a|somme|итого|всего)\b|summe\b|gesamt|insgesamt"
    r"|[合小总總][計计]|^((?-i:All)|overall|portfolio|fund|net assets)\W*$",
    re.I,
)
_ROUNDED = 0.01  # how far a printed total may be from the sum of rounded entries
_CHANCE = 3  # fewer rows than this may add up to another by chance


def is_unique(cells: list[str]) -> bool:
    """Whether no cell repeats."""
    return len(set(cells)) == len(cells)


def _every(table: Table, column: int, test: Callable[[str], bool]) -> bool:
    return all(test(row[column]) for row in table.head) and all(map(test, table.cells(column)))


def has_codes(table: Table, column: int) -> bool:
    """Whether a column holds whole numbers that all differ."""
    distinct = is_unique([row[column] for row in table.head])
    return distinct and _every(table, column, is_whole) and is_unique(table.cells(column))


def identifiers(table: Table) -> list[int]:
    """The columns of whole numbers that are headed as an identifier, or as the index of rows."""
    if table.source.labels is False or len(table) < 2 or len(table.columns) < 2:
        return []
    first, heading = table.columns.start, re.compile(_IDENTIFIER, re.I).fullmatch
    found = [i for i, name in table.names.items() if heading(name)]
    if table.names and first not in found and LABEL_HEADING.fullmatch(table.names[first]):
        found = [first] * (not table.names[first] or has_codes(table, first)) + found
    return [i for i in found if _every(table, i, is_whole)]


def label_column(table: Table, expect: Expect, identifiers: list[int]) -> int | None:
    """The column that names the rows, if any does."""
    source, first, names, text = table.source, table.columns.start, table.names, table.text
    if source.labels is not None:
        chosen = first + 1 if source.labels is True else source.labels
        return None if chosen is False else table.find(chosen)
    if len(table.columns) == 1:
        return None
    side, heading = [row[first] for row in table.head], names.get(first, "-")
    codes = all(is_whole(cell) or is_text(cell) for cell in side) and is_unique(side)
    words = [
        i
        for i in text
        if not all(is_mistyped(row[i]) or is_missing(row[i]) for row in table.head)
        and (first in text or len(table.columns) == 2 or (names and len(table) > 1))
    ]
    # Dates, sectors and remarks repeat or have gaps, and names do not.
    naming = (
        i
        for i in words
        if not REMARK_HEADING.fullmatch(names.get(i, ""))
        and is_unique(cells := table.cells(i))
        and all(cells)
    )
    if first not in text and re.fullmatch(_INDEX, heading, re.I) and all(map(is_whole, side)):
        return next(naming, first) if codes or not heading else None
    own = list(names.values()) == ["label", "x"]  # as nearpoint writes it, whatever the labels
    headed = own or (codes and LABEL_HEADING.fullmatch(heading) is not None)
    if headed or (codes and set(side) <= set(names.values())) or side[:2] == ["(1)", "(2)"]:
        return first
    if words:
        return words[0] if len(words) == 1 else next(naming, words[0])
    if text or identifiers or not codes or len(table.columns) > 2 or len(table) == 1:
        return None
    if expect is Expect.MATRIX or source.column is not None:
        return None
    if expect is Expect.VECTOR:
        return first
    if names or not all(is_whole(row[first + 1].lstrip("-")) for row in table.head):
        raise table.error(_question(table), 0, first)
    return None


def _question(table: Table) -> str:
    return f"the first column may hold labels or values. {table.source.either('labels')}"


def is_remark(table: Table, column: int) -> bool:
    """Whether a headed column holds text, of which no cell could be meant as a number."""
    if column not in table.text or not table.names:
        return False
    if REMARK_HEADING.fullmatch(table.names[column]):
        return True
    cells = set(table.cells(column))
    return len(table) > 1 and not any(is_number(cell) or is_mistyped(cell) for cell in cells)


def row_labels(table: Table, side: int | None, others: list[int]) -> Labels:
    """The labels in the column `side`, with those of the `others` that could serve as well."""
    labels, first = Labels(), table.columns.start
    labels.others = {}
    if side is not None:
        labels += names_in(table.cells(side))
        if "" in labels and len(labels) > 1:
            raise table.error("the label is missing. Give every row one.", labels.index(""), side)
    if table.source.labels is None and len(table) > 1:
        usable = (i for i in others if i != side and is_unique(table.cells(i)))
        labels.others = {table.key(i): names_in(table.cells(i)) for i in islice(usable, 20)}
        if (
            side is None
            and first not in others
            and len(table.columns) > 1
            and has_codes(table, first)
        ):
            labels.others[table.key(first)] = table.cells(first)
            labels.doubt = table.error(_question(table), 0, first)
    return labels


def without_totals(table: Table, labels: list[str], values: Array) -> list[bool] | None:
    """Which rows are entries, if the user asked to leave totals out. Otherwise one is refused."""
    source = table.source
    if source.totals is False or list(table.names.values()) == ["label", "x"]:
        return None
    # One search of all the labels is far quicker than one for each.
    hinted = re.search(
        "tota|sum|somm|gesamt|all|fund|portf|net a|[^\0-~]", "/".join(labels).lower()
    )
    named = [i for i, label in enumerate(labels) if _TOTAL.search(label)] if hinted else []
    entries = np.ones(len(values), bool)
    entries[named] = False
    with np.errstate(all="ignore"):
        sums = np.vstack([0 * values[:1], np.cumsum(values * entries[:, None], axis=0)])

        def adds_up(i: int, total: Array) -> bool:
            return bool(((abs(total - values[i]) <= _ROUNDED * abs(total)) & (total != 0)).any())

        # A total sums the rows up to the total before it or after it, or all of them.
        edges = [0, *named, len(values)]
        totals = (
            [
                i
                for before, i, after in zip(edges, named, edges[2:], strict=False)
                if any(
                    adds_up(i, total)
                    for total in (sums[i] - sums[before], sums[after] - sums[i], sums[-1])
                )
                or adds_up(i, values.sum(axis=0) - values[i])
            ]
            if len(values) > 2
            else []
        )
        if totals and not source.totals and (len(totals) > 1 or np.count_nonzero(values[:, 0]) > 2):
            raise table.error(
                f"{quoted(labels[totals[0]])} is the sum of other rows. It may be a total to leave "
                f"out, or an entry. {source.either('totals')}",
                totals[0],
            )
        for i in {0, len(values) - 1} - {*totals} if labels and len(values) > _CHANCE else ():
            if adds_up(i, values.sum(axis=0) - values[i]) or re.match(r"(?i)total\W*$", labels[i]):
                source.note(f"{quoted(labels[i])} looks like a total, but is read as an entry.")
    if not totals:
        return None
    source.note(f"totals are left out: {listed([labels[i] for i in totals])}.")
    return np.isin(np.arange(len(values)), totals, invert=True).tolist()
