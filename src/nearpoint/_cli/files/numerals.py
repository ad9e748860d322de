"""What a cell holds: a number as people write it, a name, or the mark of a missing value."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from nearpoint._linalg.dense import Array

# What people and programs put where a value is unknown, in lower case.
_MISSING = frozenset(
    ["", "?", "-", "--", "–", "—", ".", "na", "n/a", "n.a.", "<na>", "null", "none", "missing"]
)
_NOT_A_NUMBER = re.compile(r"[+-]?nan|#(n/a|div/0!|value!|ref!|name\?|num!|null!|#+)", re.I)
_INFINITY = re.compile(r"([+-]?)(?:inf|infinity|∞)", re.I)
_CURRENCY = "[$€£¥]"
_SPACES = "[ \u00a0\u202f\u2009]"
# The minus sign of print, and the full-width forms of East Asian keyboards.
_TYPOGRAPHIC = str.maketrans("−－＋．，％０１２３４５６７８９", "--+.,%0123456789")
_BARE = re.compile(r"-?\d+(\.\d+)?(e-\d\d)?", re.ASCII)  # most numbers, which need no more thought
_ONE_FRACTION = re.compile(r"\D{0,8}\d*[.,]+\d+\D{0,4}|[-+]?\d*[.,]\d+\s.*")
_BRACKETED = re.compile(rf"({_CURRENCY}?) ?\( ?([^-+()]*?) ?\)(%?)")  # an accountant's negative
# Zero-width spaces and direction marks, which come with text copied from a page.
INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u202a-\u202e\u2060]")
# Quotes that the CSV rules leave: 'A', “A”, and the two ways to keep text from being a formula.
_WRAPPED = re.compile(r"""(?!.{999})(?:="(.*)"|'(.*)'|“(.*)”|'('*[-=+@].*))""", re.S)
_ESCAPED = re.compile(
    "_x(00[01][0-9A-F]|FFF[EF])_"
)  # a control character, as Excel and we write it


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    separator = f"(?P<group>[{group}'’]|{_SPACES})"
    return re.compile(
        rf"(?:{_CURRENCY}{_SPACES}?)?(?P<sign>[+-]?)(?:{_CURRENCY}{_SPACES}?)?"
        rf"(?=[{decimal}]?\d)"
        rf"(?P<whole>[1-9]\d{{0,2}}{separator}\d{{3}}(?:(?P=group)\d{{3}})*|\d*)"
        rf"(?:[{decimal}](?P<fraction>\d*))?"
        r"(?:(?:[eE]|[dD](?=[+-]))(?P<exponent>[+-]?\d{1,9}))?"
        rf"(?:{_SPACES}?(?:(?P<percent>%)|{_CURRENCY}))?"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
OTHER_MARK = {".": ",", ",": "."}


def parse(cell: str, decimal: str = ".") -> float | None:
    """The value of a trimmed cell under one decimal mark, or None if it is not a number."""
    cell = cell if cell.isascii() else cell.translate(_TYPOGRAPHIC)
    if ")" in cell and (bracketed := _BRACKETED.fullmatch(cell)):
        cell = "-" + "".join(bracketed.groups())
    found = _PATTERNS[decimal].fullmatch(cell)
    if found is None:
        infinity = _INFINITY.fullmatch(cell)
        return infinity and (-math.inf if infinity[1] == "-" else math.inf)
    whole = found["whole"].replace(found["group"] or " ", "")
    # Shifting the exponent gives the float that 0.07 would; 7 / 100 can differ in the last bit.
    exponent = int(found["exponent"] or 0) - (2 if found["percent"] else 0)
    return float(f"{found['sign']}{whole}.{found['fraction'] or ''}0e{exponent}")


def plain_numbers(cells: list[str], decimal: str) -> Array:
    """What `parse` gives, but quickly, for bare finite numbers and percentages; or `ValueError`."""
    text = ";".join(cells)
    if len(text.encode().translate(None, f"0123456789eE+-%{decimal}".encode())) != len(cells) - 1:
        raise ValueError
    # With a space after the exponent, 5%0 stays an error.
    cells = text.replace(",", ".").replace("%", "e-2 ").split(";")
    return np.asarray_chkfinite(list(map(float, cells)))


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    if cell[:1].isalpha():
        return _INFINITY.fullmatch(cell) is not None
    return bool(_BARE.fullmatch(cell)) or parse(cell) is not None or parse(cell, ",") is not None


def is_whole(cell: str) -> bool:
    """Whether the cell is nothing but digits, as a row number or a code is."""
    return cell.isascii() and cell.isdigit()


def is_missing(cell: str) -> bool:
    """Whether the cell stands for a value that is not known."""
    return cell.lower() in _MISSING or _NOT_A_NUMBER.fullmatch(cell) is not None


def is_text(cell: str) -> bool:
    """Whether the cell could be a name."""
    return not (is_missing(cell) or is_number(cell))


def is_mistyped(cell: str) -> bool:
    """Whether a cell that is no number looks meant as one, like 0.5x, O.5, 1..2 or 0.5 approx."""
    return _ONE_FRACTION.fullmatch(cell) is not None


def is_heading(cell: str) -> bool:
    """Whether a cell alone above a column of numbers is surely not one of them, mistyped."""
    letters, digits = sum(map(str.isalpha, cell)), sum(map(str.isdigit, cell))
    return not is_mistyped(cell) and (cell[:1].isalpha() or letters > 1 or digits == 0)


def counts(cells: Sequence[str]) -> bool:
    """Whether the cells only number their places: 0, 1, 2, ... or 1, 2, 3, ..."""
    start = {"0": 0, "1": 1, "(1)": 1}.get(cells[0]) if cells else None
    return start is not None and all(c.strip("()") == str(i) for i, c in enumerate(cells, start))


def name_in(cell: str) -> str:
    """A cell as a name that is compared across files."""
    cell = _ESCAPED.sub(lambda found: chr(int(found[1], 16)), INVISIBLE.sub("", cell)).strip()
    while found := _WRAPPED.fullmatch(cell):
        cell = found[found.lastindex or 0].strip()
    return " ".join(unicodedata.normalize("NFC", cell).split())


def names_in(cells: list[str]) -> list[str]:
    """`name_in` for a column of trimmed cells, most of which are names already."""
    joined = "/".join(cells)
    marked = any(mark[0] in joined and mark in joined for mark in ("'", '"', "  ", "_x"))
    bare = joined.isascii() and joined.isprintable() and not marked
    return cells if bare else list(map(name_in, cells))
