"""Rows and targets as text, for the terminal and for the page."""

import math
from collections.abc import Iterable, Sequence

from benchmarks.records import Row, Target

COLUMNS = ("Case", "Solver", "Time", "÷ nearpoint", "Passes", "Memory", "Error", "Note")
TERMINAL_LINE = "  {:<38} {:<23} {:>9} {:>11} {:>7} {:>8} {:>6}  {}"
LONGEST_NOTE = 110


def number(value: float) -> str:
    """Three significant digits, without an exponent unless the value is tiny."""
    if math.isnan(value):
        return "no result"
    if 0 < abs(value) < 1e-3:
        return tiny(value)
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def tiny(value: float) -> str:
    return f"{value:.0e}".replace("e-0", "e-") if value else "0"


def duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{number(seconds * scale)} {unit}"


def size(count: float) -> str:
    if count < 1e6:
        return "< 1 MB"
    return f"{count / 1e9:.2f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"


def ours_beside(row: Row, rows: Iterable[Row]) -> Row | None:
    """nearpoint's first row of the same case."""
    same = (other for other in rows if (other.table, other.case) == (row.table, row.case))
    return next((other for other in same if other.role == "ours"), None)


def cells(row: Row, rows: Sequence[Row]) -> list[str]:
    """One entry for each of `COLUMNS`."""
    time = relative = ""
    if row.seconds is not None:
        beyond = "> " if row.status == "stopped" else ""
        time = beyond + duration(row.seconds)
        ours = ours_beside(row, rows)
        if ours is not None and ours is not row and ours.finished:
            relative = beyond + number(row.seconds / ours.seconds)
    remark = {
        "ok": "",
        "inaccurate": "misses the accuracy",
        "stopped": "stopped at its time limit",
        "skipped": "skipped",
        "failed": "failed",
    }[row.status]
    note = " ".join("; ".join(filter(None, [remark, row.note])).split())
    return [
        row.case,
        row.solver,
        time,
        relative,
        "" if row.passes is None else f"{row.passes:,}",
        "" if row.memory is None else size(row.memory),
        "" if row.error is None else tiny(row.error),
        note if len(note) <= LONGEST_NOTE else f"{note[:LONGEST_NOTE]}…",
    ]


def markdown(header: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    def line(entries: Sequence[str]) -> str:
        return "| " + " | ".join(entry.replace("|", "\\|") for entry in entries) + " |"

    return "\n".join([line(header), "|" + "---|" * len(header), *map(line, lines)])


def print_row(row: Row, rows: Sequence[Row]) -> None:
    if not any(other.table == row.table for other in rows if other is not row):
        print(TERMINAL_LINE.format(*COLUMNS))
    print(TERMINAL_LINE.format(*cells(row, rows)), flush=True)


def target_line(target: Target) -> str:
    """The verdict, the goal, the worst figure with its case, and the best."""
    unit = target.unit if target.unit in ("", "%") else f" {target.unit}"
    goal = "" if target.goal is None else f" {target.relation} {number(target.goal)}{unit}"
    line = f"{f'[{target.verdict}]':<15}{target.text}{goal}"
    if not target.figures:
        return line
    worst, values = target.worst, [f.value for f in target.figures if not math.isnan(f.value)]
    reached = ("> " if worst.at_least else "") + number(worst.value)
    line += f": {reached}{'' if math.isnan(worst.value) else unit} ({worst.case})"
    if len(target.figures) > 1 and values:
        line += f", at best {number((max if target.relation == '≥' else min)(values))}{unit}"
    return line
