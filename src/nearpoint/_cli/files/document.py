"""The TOML of a problem file, with the line of each key for messages."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from nearpoint._cli.files.source import FileError, Source, quoted, suggestion
from nearpoint._cli.files.text import read_lines

_CONSTRAINT = re.compile(r"""\s*\[\[?\s*["']?constraint["']?\s*\]""", re.I)
# What a line that is not TOML looks like, and the likely fix.
_SLIPS = (
    ("[“”‘’]", 'Use straight quotation marks (").'),
    (r'"[^"]*\\', "Write paths with forward slashes."),
    (r"=\s*[-+]?\d+,\d", "Use a decimal point."),
    (r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))", "Write digits on both sides of the point, as in 0.5."),
    (r"=\s*(True|False|TRUE|FALSE|[-+]?(Inf|INF))\b", "Write true, false and inf in lower case."),
    (r"=\s*([^\s\"'\[{\d+-]|\d.*%)", 'Put text, file names and percentages in "quotes".'),
    (r"^[^=]*:", "Write key = value."),
)


class Section:
    """A TOML table whose keys are compared in lower case."""

    def __init__(
        self, source: Source, lines: list[tuple[int, str]], table: Mapping[str, Any], title: str
    ) -> None:
        self.source, self.title, self._lines = source, title, lines
        self.items = {key.strip().lower(): value for key, value in table.items()}
        self.written = dict(table)
        if len(self.items) < len(table):
            names = [key.strip().lower() for key in table]
            twice = next(name for name in names if names.count(name) > 1)
            raise self.error(f"{quoted(twice)} is given twice. Keep one.", twice)

    @classmethod
    def load(cls, path: Path) -> Section:
        """The top level of a file."""
        source = Source(path, has_settings=False)
        lines = read_lines(source)
        try:
            # Text copied from a page or a word processor brings no-break spaces with it.
            table = tomllib.loads("\n".join(lines).replace("\u00a0", " "))
        except RecursionError:
            raise source.error("the lists are nested too deeply.") from None
        except ValueError as error:
            raise _syntax_error(source, lines, str(error)) from None
        return cls(source, list(enumerate(lines, 1)), table, "")

    def constraints(self) -> list[Section]:
        """Each [[constraint]], with its own lines."""
        tables = self.items.get("constraint", [])
        tables = [tables] if isinstance(tables, dict) else tables
        if not (isinstance(tables, list) and tables and all(isinstance(t, dict) for t in tables)):
            raise self.error(
                'there is no constraint. Start each with a line [[constraint]], then type = "...".',
                "constraint",
            )
        starts = [i for i, (_, text) in enumerate(self._lines) if _CONSTRAINT.match(text)]
        if len(starts) != len(tables):  # written as an inline list
            blocks = [self._lines[self._find("constraint") :]] * len(tables)
        else:
            blocks = [self._lines[a:b] for a, b in zip(starts, [*starts[1:], None], strict=True)]
        return [
            Section(self.source, block, table, f"constraint {i}")
            for i, (block, table) in enumerate(zip(blocks, tables, strict=True), 1)
        ]

    def inner(self, key: str) -> Section:
        """The table that is the value of `key`."""
        lines = self._lines[self._find(key) :]
        return Section(self.source, lines, self.items[key], f"{self.title}, {key}".lstrip(", "))

    def _find(self, key: str) -> int:
        pattern = re.compile(rf"""(^|[\[{{,.])\s*["']?{re.escape(key)}["']?\s*[=\].]""", re.I)
        uncommented = (text.partition("#")[0] for _, text in self._lines)
        return next((i for i, text in enumerate(uncommented) if pattern.search(text)), 0)

    def place(self, key: str | None = None) -> str:
        """The line of `key`, or of the table's start, and which table this is."""
        line = f"line {self._lines[self._find(key) if key else 0][0]}"
        return f"{line} ({self.title})" if self.title else line

    def error(self, cause: str, key: str | None = None) -> FileError:
        """The error for a fault in this table, or in one of its keys."""
        known = self.title or (key is not None and any(map(str.strip, (t for _, t in self._lines))))
        return self.source.error(cause, self.place(key) if known else None)

    def allow(self, keys: Collection[str], advice: Mapping[str, str] | None = None) -> None:
        """Refuse any other key, since one that is misspelt would silently take its default."""
        for key in self.items:
            if key not in keys:
                hint = (advice or {}).get(key) or suggestion(key, keys)
                raise self.error(
                    f"unknown key {quoted(key)}.{hint} The keys here are {', '.join(keys)}.", key
                )

    def typed(self, key: str, kinds: Any, meaning: str) -> Any:
        """The value of `key` if it has one of the types `kinds`, or None if it is absent."""
        value = self.items.get(key)
        mistaken = isinstance(value, bool) and kinds is not bool
        if value is not None and (mistaken or not isinstance(value, kinds)):
            raise self.error(f"{key} must be {meaning}, not {quoted(value)}.", key)
        return value


def _syntax_error(source: Source, lines: list[str], message: str) -> FileError:
    found = re.fullmatch(r"(.*) \(at (line (\d+), column \d+|end of document)\)", message, re.S)
    if found is None:
        return source.error(f"this is not valid TOML ({message}).")
    text = lines[int(found[3]) - 1] if found[3] else ""
    if "overwrite" in message or "twice" in message:
        fix = "Give each key once, and start each constraint with its own line [[constraint]]."
    elif source.path.suffix.lower() != ".toml":
        fix = "Give the problem file here, not a data file; `nearpoint project --help` shows one."
    elif source.notes and not text.isascii():
        fix = "The file is not UTF-8, so it may have been misread. Save it as UTF-8."
    else:
        usual = "Each line is key = value, with brackets and quotation marks closed."
        fix = next((fix for pattern, fix in _SLIPS if re.search(pattern, text)), usual)
    return source.error(f"this is not valid TOML ({found[1]}). {fix}", found[2])
