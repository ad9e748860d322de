"""CSV, TSV and text in columns: finding the delimiter, and splitting the lines."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

from nearpoint._cli.files.grid import Expect, Grid, Row, trimmed
from nearpoint._cli.files.numerals import is_number, is_text, is_whole
from nearpoint._cli.files.source import Source, quoted

SPACE = " "  # as a delimiter, any run of spaces and tabs
_NAMED = {"tab": "\t", "\\t": "\t", "space": SPACE}
_SAMPLE = 100  # lines from which the delimiter is found
_SAMPLE_WIDTH = 2000  # characters of each
_COMMENT = re.compile(r"\s*(#+|%+|//)(\s|$)")
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*', re.I)  # Excel's way to state the delimiter
_QUOTED = re.compile(r'"[^"]*"')
_DECIMAL_COMMA = re.compile(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?\s?%?")
# No program writes the integers -0 or 05, so these are halves of one number.
_ONE_NUMBER = re.compile(r"[-−]0,.*|.*,0\d.*|[^,]*|.*[%eE].*")
_UNIT_APART = re.compile(r"(?<=\d) (?=[%€](\s|$))")


def delimited_grid(source: Source, lines: list[str], expect: Expect) -> Grid:
    """The cells of a text file."""
    written, lines = lines, ["" if _COMMENT.match(line) else line for line in lines]
    delimiter = _NAMED.get(source.delimiter or "", source.delimiter)
    first = next((i for i, line in enumerate(lines) if line.strip()), 0)
    if declared := _DECLARATION.fullmatch(lines[first]):
        delimiter, lines[first] = delimiter or declared[1], ""
    if delimiter is None:
        delimiter = _find_delimiter(source, lines, expect)
    elif len(delimiter) != 1 or delimiter in '"\n\r':
        raise source.error(
            f'the delimiter must be one character, "tab" or "space", not {quoted(delimiter)}.'
        )
    if first and source.header is not False:
        lines[first - 1] = _commented_header(written[first - 1], lines[first], delimiter)
    return Grid(source, lambda: _rows(source, lines, delimiter), delimiter)


def _commented_header(comment: str, below: str, delimiter: str) -> str:
    """The header that numpy.savetxt writes as a comment: one name for each number below it."""
    header = _COMMENT.sub("", comment, count=1)
    names, cells = ([cell.strip() for cell in line.split(delimiter)] for line in (header, below))
    # Between spaces, any remark with the right number of words would pass for one.
    fits = delimiter != SPACE and len(names) == len(cells) > 1
    return header if fits and all(map(is_text, names)) and all(map(is_number, cells)) else ""


def _rows(source: Source, lines: list[str], delimiter: str) -> Iterator[Row]:
    def prepared(line: str) -> str:
        if delimiter == SPACE:
            line = line.replace("\t", SPACE).strip()
            line = _UNIT_APART.sub("", line) if "%" in line or "€" in line else line
        return line + "\n"

    reader = csv.reader(map(prepared, lines), delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            if reader.line_num > start and reader.line_num == len(lines) and "\n" in cells[-1]:
                raise csv.Error
            row = trimmed(start, cells)
            # pandas writes "" for a value missing from a single column: that is no blank row.
            if row.cells or lines[start - 1].strip() == '""':
                yield row
            start = reader.line_num + 1
    except csv.Error:
        raise source.error(
            'a cell never ends. Close or remove the quotation mark (") that opens it.',
            f"line {start}",
        ) from None


def _find_delimiter(source: Source, lines: list[str], expect: Expect) -> str:
    filled = islice(((i, line) for i, line in enumerate(lines, 1) if line.strip()), _SAMPLE)
    sample = {i: _QUOTED.sub(_stand_in, line[:_SAMPLE_WIDTH]).strip() for i, line in filled}
    # Titles have their own punctuation, so only lines that hold a number have a say.
    data = {i: line for i, line in sample.items() if _holds_number(line)} or sample
    voters = list(data.values())[len(data) // 3 :]

    def common(mark: str) -> bool:
        return 2 * sum(mark in line for line in voters) >= max(len(voters), 1)

    if common("\t") and _tabs_separate(voters):
        return "\t"
    for mark in ";|":
        if common(mark) and any(is_number(c.strip()) for v in voters for c in v.split(mark)):
            return mark
    if not any("," in line for line in voters):
        return next((mark for mark in ";|" if common(mark)), SPACE)
    if _commas_are_decimal(source, sample, expect):
        return SPACE
    return "," if common(",") else SPACE


def _stand_in(match: re.Match[str]) -> str:
    return "0.0" if is_number(match[0][1:-1].strip()) else "text"


def _holds_number(line: str) -> bool:
    return any(map(is_number, re.split(r"[\s,;|]+", line)))


def _tabs_separate(lines: list[str]) -> bool:
    """Whether tabs separate the cells, rather than pad them or take turns with spaces."""
    if not any("\t" in re.sub(r"\s*[,;]\s*", ",", line) for line in lines):
        return False
    by_tabs, by_spaces = [line.split("\t") for line in lines], [line.split() for line in lines]
    uneven = len(set(map(len, by_tabs))) > 1
    joined = any(
        len(parts := cell.split()) > 1
        and all(map(is_number, parts))
        and not is_number(cell.strip())
        for cells in by_tabs
        for cell in cells
    )
    return not ((uneven or joined) and len(set(map(len, by_spaces))) == 1)


def _commas_are_decimal(source: Source, sample: dict[int, str], expect: Expect) -> bool:
    """Whether lines like "0,5" or "A 0,5 1,5" hold decimal commas rather than separators."""
    if source.decimal == ".":
        return False
    words = {i: _UNIT_APART.sub("", line).split() for i, line in sample.items()}
    data = {i: row for i, row in words.items() if is_number(row[-1])}
    # A header or a line of data that has a comma anywhere but inside a number settles it.
    above = [i for i in words if i < min(data, default=0)][-1:]
    below = [i for i in words if i not in data and i > min(data, default=0)]
    if not data or any("," in sample[i] for i in above + below):
        return False
    if any("," in word and not is_number(word) for row in data.values() for word in row):
        return False
    data = dict(list(data.items())[len(data) > 2 and not is_number(next(iter(data.values()))[0]) :])
    cells = [word for row in data.values() for word in row if is_number(word)]
    if not all(map(_DECIMAL_COMMA.fullmatch, cells)):
        return len(cells) > len(data) and all(map(is_number, (w for r in data.values() for w in r)))
    if source.decimal == "," or len(cells) > len(data) or any(map(_ONE_NUMBER.fullmatch, cells)):
        # A short row among pairs of integers looks the same, and is for the layout to report.
        return expect is not Expect.MATRIX or len(cells) > len(data) or _has_half(cells, source)
    # Every line is now "1,5" or "A 1,5", which can be read both ways.
    named = any(len(row) > 1 for row in data.values())
    wholes = [cell.partition(",")[0] for cell in cells]
    counting = len(cells) > 2 and counts(wholes)
    if not named and (expect is Expect.MATRIX or len(cells) == 1):
        return False
    if not named and not counting and (expect is Expect.VECTOR or above):
        return True
    line = next(iter(data))
    raise source.error(
        f"{quoted(sample[line])} may hold a decimal comma or two columns. Say which with "
        f"{source.setting('decimal', ',')} or {source.setting('delimiter', ',')}.",
        f"line {line}",
    )


def _has_half(cells: list[str], source: Source) -> bool:
    return source.decimal == "," or any("," in c and _ONE_NUMBER.fullmatch(c) for c in cells)


def counts(cells: list[str]) -> bool:
    """Whether the cells only number their places: 0, 1, 2, ... or 1, 2, 3, ..."""
    if not cells or not is_whole(cells[0]) or cells[0] not in ("0", "1"):
        return False
    return all(cell == str(i) for i, cell in enumerate(cells, int(cells[0])))
