"""Numbers as people write them: with either decimal mark, grouped digits, or a percent sign."""

import math
import re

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
_ONE_FRACTION = re.compile(r"\D{0,8}\d*[.,]+\d+\D{0,4}|[-+]?\d*[.,]\d+\s.*")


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
    found = _PATTERNS[decimal].fullmatch(cell)
    if found is None:
        infinity = _INFINITY.fullmatch(cell)
        return infinity and (-math.inf if infinity[1] == "-" else math.inf)
    whole = found["whole"].replace(found["group"] or " ", "")
    # Shifting the exponent gives the float that 0.07 would; 7 / 100 can differ in the last bit.
    exponent = int(found["exponent"] or 0) - (2 if found["percent"] else 0)
    return float(f"{found['sign']}{whole}.{found['fraction'] or ''}0e{exponent}")


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return parse(cell, ".") is not None or parse(cell, ",") is not None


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
