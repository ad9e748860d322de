"""CSV, TSV and text in columns: finding the delimiter, the comments, and where each row ends."""

import csv
import re
from bisect import bisect
from itertools import chain, compress, islice, repeat

import numpy as np

from nearpoint._cli.files.grid import Expect, Grid, split
from nearpoint._cli.files.numerals import counts, is_number
from nearpoint._cli.files.source import Source, listed, quoted

csv.field_size_limit(2**31 - 1)  # memory is the limit, and is checked before
SPACE = " "  # as a delimiter, any run of spaces and tabs
_NAMED = {"tab": "\t", "\\t": "\t", "space": SPACE}
_SAMPLE = 100  # lines from which the delimiter is found
_SAMPLE_WIDTH = 2000  # characters of each
_WORDS = 2  # for each number, in a line of data
_COMMENT = re.compile(r"\s*(#+|%+|//|```\w*)(\s|$)")
_NAME = re.compile(r"\s*(% |# of )")  # how names such as "% Equity" and "# of trades" start
_BLANK = ' \t"\xa0\u200b\u200e\u200f\u2060\u3000\x0b\x0c'
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*', re.I)  # Excel's way to state the delimiter
_QUOTED = re.compile(r'"[^"]*"')
_DECIMAL_COMMA = re.compile(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?\s?%?")
# No program writes the integers -0 or 05, so these are halves of one number.
_ONE_NUMBER = re.compile(r"[-−]0,.*|.*,0\d.*|[^,]*|.*[%eE].*")
_UNIT_APART = re.compile(r"(?<=\d) (?=[%€](\s|$))")


def delimited_grid(source: Source, lines: list[str], expect: Expect) -> Grid:
    """The rows of a text file."""
    delimiter = _NAMED.get(source.delimiter or "", source.delimiter)
    first = next(i for i, line in enumerate(lines) if line.strip())
    if declared := _DECLARATION.fullmatch(lines[first]):
        delimiter, lines[first] = delimiter or declared[1], ""
    if delimiter is None:
        delimiter = _find_delimiter(source, lines, expect)
    elif len(delimiter) != 1 or delimiter in '"\n\r':
        raise source.error(
            f'the delimiter must be one character, "tab" or "space", not {quoted(delimiter)}.'
        )
    if delimiter == SPACE:
        lines = list(map(_single_spaced, lines))
    # Only the few lines that may be blank, a comment or part of a longer row are looked into.
    kept, comments = [True] * len(lines), []
    starts = np.array(lines, "U2").view(np.uint32)
    marks = np.isin(starts, [0, *map(ord, f"{_BLANK}{delimiter}#%/`")], kind="table")
    special = marks[::2] & marks[1::2]
    if any('"' in "".join(lines[i : i + _SAMPLE]) for i in range(0, len(lines), _SAMPLE)):
        special |= np.fromiter(map(str.count, lines, repeat('"')), int) % 2 == 1
    for i in np.flatnonzero(special).tolist():
        if kept[i] and source.comments is not False and _COMMENT.match(lines[i]):
            kept[i] = False
            comments.append(i)
        elif kept[i]:
            stop = _row_end(source, lines, i, delimiter) if lines[i].count('"') % 2 else i + 1
            lines[i], kept[i:stop] = "\n".join(lines[i:stop]), [False] * (stop - i)
            # pandas writes "" for a value missing from a single column: that is no blank row.
            kept[i] = any(split(lines[i], delimiter)) or lines[i].strip() == '""'
    if comments:
        _sort_comments(source, lines, kept, comments, delimiter, expect)
    return Grid(source, list(compress(lines, kept)), np.flatnonzero(bytearray(kept)) + 1, delimiter)


def _single_spaced(line: str) -> str:
    line = line.strip()
    line = re.sub("[ \t]+", SPACE, line) if "  " in line or "\t" in line else line
    return _UNIT_APART.sub("", line) if "%" in line or "€" in line else line


def _row_end(source: Source, lines: list[str], start: int, delimiter: str) -> int:
    """The line after a row, whose quoted cells may hold line breaks."""
    rest = chain((lines[i] + "\n" for i in range(start, len(lines))), [""])
    reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True)
    next(reader)
    if (stop := start + reader.line_num) > len(lines):
        cause = 'a cell never ends. Close or remove the quotation mark (") that opens it.'
        raise source.error(cause, f"line {start + 1}")
    # Two stray quotation marks would swallow the rows between them.
    if any(is_number(line.rpartition(delimiter)[2].strip()) for line in lines[start : stop - 1]):
        source.note(f"lines {start + 1} to {stop} are one row, joined by quotation marks.")
    return stop


def _sort_comments(
    source: Source, lines: list[str], kept: list[bool], marked: list[int], mark: str, expect: Expect
) -> None:
    """Keep those of the `marked` lines that are the header, or rows of the table."""
    records = list(compress(range(len(lines)), kept))

    def numbers_in(line: str) -> list[bool]:
        return list(map(is_number, split(line, mark)))

    for i in marked if records and mark != SPACE else ():
        at, own = bisect(records, i), numbers_in(lines[i])
        if len(own) < 2:
            continue
        beside = numbers_in(lines[records[max(at - 1, 0)]])
        if not any(own):
            # numpy.savetxt writes its header as a comment, and "# visits" may start one.
            heads = i + 1 == records[0] and len(own) == len(beside) and any(beside)
            if heads and source.header is not False:
                kept[i], name = True, _COMMENT.sub("", lines[i], count=1)
                first, *rest = split(name, mark)
                whole = len(rest) + 1 < len(own) or first in rest or any(map(_COMMENT.match, rest))
                lines[i] = lines[i] if whole else name
        elif not source.comments and len(own) == len(beside) and not beside[0]:
            fits = at > 0 or own == beside
            kept[i] = fits and _NAME.match(lines[i]) is not None
            # No other input shows that a limit is missing, so it is never dropped on a guess.
            if fits and not kept[i] and expect is Expect.MATRIX:
                cause = f"{quoted(lines[i])} may be a comment or a row. {source.either('comments')}"
                raise source.error(cause, f"line {i + 1}")
    if dropped := [i + 1 for i in marked if not kept[i]]:
        text, fix = quoted(lines[dropped[0] - 1]), source.setting("comments", False)
        places = f"line{'s' * (len(dropped) > 1)} {listed(dropped)}".replace("'", "")
        source.note(f"left out as a comment: {places} ({text}). If it is data, say {fix}.")


def _find_delimiter(source: Source, lines: list[str], expect: Expect) -> str:
    starts = ((i, line.strip()[:_SAMPLE_WIDTH]) for i, line in enumerate(lines, 1) if line.strip())
    filled = ((i, line) for i, line in starts if not _COMMENT.match(line))
    sample = {i: _QUOTED.sub(_stand_in, line).strip() for i, line in islice(filled, _SAMPLE)}
    # Titles and footnotes have their own punctuation, so only lines of data have a say.
    data = [line for line in sample.values() if _holds_number(line)] or list(sample.values())
    voters = data[len(data) // 3 :]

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
    """Whether a line has a number, other than as a word of a sentence."""
    cells = [cell.split() for cell in re.split(r"[\t,;|]", line)]
    numbers = (sum(map(is_number, words)) * _WORDS >= len(words) > 0 for words in cells)
    return any(numbers)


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
    halves = source.decimal == "," or any("," in c and _ONE_NUMBER.fullmatch(c) for c in cells)
    if halves or len(cells) > len(data) or any(map(_ONE_NUMBER.fullmatch, cells)):
        # A short row among pairs of integers looks the same, and is for the layout to report.
        return expect is not Expect.MATRIX or len(cells) > len(data) or halves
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
