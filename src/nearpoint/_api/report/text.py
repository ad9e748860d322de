"""A result as a short report in plain text."""

from __future__ import annotations

import textwrap
import unicodedata
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from nearpoint._errors import plain

if TYPE_CHECKING:
    from nearpoint._api.result import Result
    from nearpoint._model.status import Usage

WIDTH = 100  # of a wrapped message
_MAX_ROWS = 20  # constraints in a repr; the command lists them all
_EDGE = 3  # entries shown at each end of a long point
_MOVES = 10  # entries listed as the largest moves
_ABSENT = "-"
# Control characters, line breaks and direction marks, which a terminal would act on.
_ACTIVE = ("Cc", "Cf", "Cs", "Zl", "Zp")


def printable(text: object) -> str:
    """`text` with every character that a terminal would obey written as its escape."""
    return "".join(
        ascii(character)[1:-1] if unicodedata.category(character) in _ACTIVE else character
        for character in str(text)
    )


def encodable(text: str, stream: Any) -> str:
    """`text` in the characters that `stream` can take."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return plain(text).encode(encoding, "backslashreplace").decode(encoding)
    return text


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """A number with its noun: "1 pass", "2,000 passes"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def table(rows: Sequence[Sequence[str]], alignment: str) -> list[str]:
    """The lines of a table, with "<" or ">" in `alignment` for each column."""
    from rich.cells import cell_len

    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]

    def padded(cell: str, width: int, side: str) -> str:
        gap = " " * (width - cell_len(cell))
        return cell + gap if side == "<" else gap + cell

    return ["  ".join(map(padded, row, widths, alignment)).rstrip() for row in cells]


def largest_moves(start: Any, x: Any, labels: Sequence[Any]) -> list[tuple[str, float, float]]:
    """The name and the values before and after of the entries that moved most, largest first.

    `labels` has the names along each axis, or None to count from 1.
    """
    before, after = np.ravel(start), np.ravel(x)
    sizes = np.abs(np.subtract(after, before, dtype=float))
    least = np.partition(sizes, -min(_MOVES, sizes.size))[-min(_MOVES, sizes.size)]
    places = np.r_[np.flatnonzero(sizes > least), np.flatnonzero(sizes == least)[:_MOVES]][:_MOVES]

    def name(place: int) -> str:
        axes = zip(labels, np.unravel_index(place, np.shape(x)), strict=True)
        return ", ".join(str(i + 1 if names is None else names[i]) for names, i in axes)

    ordered = sorted(places[sizes[places] > 0], key=lambda i: (-sizes[i], i))
    return [(name(i), float(before[i]), float(after[i])) for i in ordered]


def describe(
    result: Result,
    stream: Any,
    *,
    labels: Sequence[str] | None = None,
    most_rows: int | None = _MAX_ROWS,
    symbols: bool = True,
) -> str:
    """The status, the point, each constraint and the largest moves, to be printed on `stream`."""

    def aligned(rows: Sequence[Sequence[str]], alignment: str) -> list[str]:
        cells = [[encodable(c if symbols else plain(c), stream) for c in row] for row in rows]
        return table(cells, alignment)

    work = counted(result.passes, "pass", "passes")
    facts = [("status", f"{result.status} ({result.method}, {work})")]
    if result._distance is None:
        facts.append(("objective", _number(result.objective)))
    else:
        facts.append(("distance", _number(result._distance)))
    if not result.success:
        facts.append(("violation", f"{result.violation:.3g} (relative)"))
    facts.append(("x", _preview(result.x, labels)))
    lines = aligned(facts, "<<")
    pairs = list(zip(result._usage, result.multipliers, strict=False))
    if pairs:
        last = "proof weight" if result.status == "infeasible" else "multiplier"
        rows = [
            (*_row(usage, multiplier), "violated" if _is_violated(usage, result) else "")
            for usage, multiplier in pairs[:most_rows]
        ]
        lines += ["", *aligned([("constraint", "value", "", "limit", last, ""), *rows], "<><<><")]
        if len(rows) < len(pairs):
            lines.append(f"... and {len(pairs) - len(rows):,} more")
    if not result.success:
        message = encodable(printable(result.message), stream)
        lines += ["", *textwrap.wrap(message, WIDTH, break_on_hyphens=False)]
    elif result._moves:
        moves = [
            (name, _number(before), _number(after), f"{after - before:+.6g}")
            for name, before, after in result._moves
        ]
        lines += ["", *aligned([("largest moves", "before", "after", "change"), *moves], "<>>>")]
    return "\n".join(lines)


def _number(value: float | None) -> str:
    # Adding zero turns -0.0 into 0.0.
    return _ABSENT if value is None else f"{value + 0.0:.6g}"


def _is_violated(usage: Usage, result: Result) -> bool:
    if result.success or usage.value is None or usage.limit is None:
        return False
    excess = usage.value - usage.limit
    excess = {"≤": excess, "≥": -excess}.get(usage.relation, abs(excess))
    return excess > result._tol * (abs(usage.limit) or 1)


def _row(usage: Usage, multiplier: Any) -> tuple[str, ...]:
    relation = "" if usage.limit is None else usage.relation
    shown = _ABSENT
    if multiplier is not None and (entries := np.ravel(multiplier)).size:
        shown = _number(entries[np.abs(entries).argmax()])
        if entries.size > 1:
            shown += f" (largest of {entries.size:,})"
    return usage.label, _number(usage.value), relation, _number(usage.limit), shown


def _preview(x: Any, labels: Any) -> str:
    array = np.asarray(x)
    labels = None if array.ndim != 1 else x.index if hasattr(x, "iloc") else labels

    def entries(places: range) -> list[str]:
        return [
            ("" if labels is None else f"{labels[i]}: ") + _number(array.flat[i]) for i in places
        ]

    edge = _EDGE if labels is None else _EDGE - 1
    if array.size <= 2 * _EDGE:
        shown = entries(range(array.size))
    else:
        shown = [*entries(range(edge)), "...", *entries(range(array.size - edge, array.size))]
    text = f"[{', '.join(shown)}]"
    if array.ndim > 1:
        return f"{text} ({' x '.join(map(str, array.shape))})"
    return (
        text if len(shown) == array.size and "..." not in shown else f"{text} (n = {array.size:,})"
    )
