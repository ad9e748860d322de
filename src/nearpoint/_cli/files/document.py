"""The TOML of a problem file, with the line of each key for messages."""

from __future__ import annotations

import copy
import re
import tomllib
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, get_args

from nearpoint._cli.files.source import FileError, Source, quoted, suggestion
from nearpoint._cli.files.text import read_lines

MAX_DEPTH = 24  # of lists and tables within each other, and of the parts of a dotted key
MAX_KEY = 1000  # characters
_TOO_DEEP = f"lists, tables and dotted keys may be nested at most {MAX_DEPTH} deep."
# Strings and comments. One that is never closed runs to the end, so that no search goes back.
_TEXT = re.compile(
    r'''"""(?:[^\\"]|\\.|"(?!""))*+"{0,5}|"(?:[^\\"\n]|\\.)*+"?'''
    r"""|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+""",
    re.S,
)
_DOTTED = re.compile(rf"\.(?:[^.=,\n]*+\.){{{MAX_DEPTH}}}")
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

    def __init__(self, source: Source, lines: list[str], table: Mapping[str, Any]) -> None:
        self.source, self.inputs = source, [source.path]  # every file that is read
        self._text, self._lines, self.title = lines, range(len(lines)), ""
        self._fill(table)

    def _fill(self, table: Mapping[str, Any]) -> None:
        self.items = {key.strip().lower(): value for key, value in table.items()}
        if len(self.items) < len(table):
            twice = Counter(key.strip().lower() for key in table).most_common(1)[0][0]
            raise self.error(f"{quoted(twice)} is given twice. Keep one.", twice)

    def _part(self, lines: range, table: Mapping[str, Any], title: str) -> Section:
        part = copy.copy(self)
        part._lines, part.title = lines, title
        part._fill(table)
        return part

    @classmethod
    def load(cls, path: Path) -> Section:
        """The top level of a file."""
        source = Source(path, has_settings=False)
        lines = read_lines(source)
        # Text copied from a page or a word processor brings no-break spaces with it.
        text = "\n".join(lines).replace("\u00a0", " ")
        # The parser's time and memory grow with the square of a key's parts.
        if _DOTTED.search(_TEXT.sub("", text)):
            raise source.error(_TOO_DEEP)
        try:
            table = tomllib.loads(text)
        except RecursionError:
            raise source.error(_TOO_DEEP) from None
        except ValueError as error:
            raise _syntax_error(source, lines, str(error)) from None
        level: list[Any] = [table]
        for _ in range(MAX_DEPTH + 1):
            if any(len(key) > MAX_KEY for item in level if isinstance(item, dict) for key in item):
                raise source.error(f"a key may have at most {MAX_KEY:,} characters.")
            inner = (item.values() if isinstance(item, dict) else item for item in level)
            level = [item for items in inner for item in items if isinstance(item, dict | list)]
        if level:
            raise source.error(_TOO_DEEP)
        return cls(source, lines, table)

    def constraints(self) -> list[Section]:
        """Each [[constraint]], with its own lines."""
        tables = self.items.get("constraint", [])
        tables = [tables] if isinstance(tables, dict) else tables
        if not (isinstance(tables, list) and tables and all(isinstance(t, dict) for t in tables)):
            raise self.error(
                'there is no constraint. Start each with a line [[constraint]], then type = "...".',
                "constraint",
            )
        starts = [i for i in self._lines if _CONSTRAINT.match(self._text[i])]
        if len(starts) != len(tables):  # written as an inline list
            blocks = [self._lines[self._find("constraint") :]] * len(tables)
        else:
            blocks = [self._lines[a:b] for a, b in zip(starts, [*starts[1:], None], strict=True)]
        return [
            self._part(block, table, f"constraint {i}")
            for i, (block, table) in enumerate(zip(blocks, tables, strict=True), 1)
        ]

    def inner(self, key: str) -> Section:
        """The table that is the value of `key`."""
        lines = self._lines[self._find(key) :]
        return self._part(lines, self.items[key], f"{self.title}, {key}".lstrip(", "))

    def _find(self, key: str) -> int:
        pattern = re.compile(rf"""(^|[\[{{,.])\s*["']?{re.escape(key)}["']?\s*[=\].]""", re.I)
        uncommented = (self._text[i][:MAX_KEY].partition("#")[0] for i in self._lines)
        keyed = (pattern.search(text) and not _CONSTRAINT.match(text) for text in uncommented)
        return next((i for i, found in enumerate(keyed) if found), 0)

    def error(self, cause: str, key: str | None = None) -> FileError:
        """The error for a fault in this table, or in one of its keys."""
        line = f"line {self._lines[self._find(key) if key else 0] + 1}"
        place = f"{line} ({self.title})" if self.title else line
        return self.source.error(cause, place if self.title or (key and self.items) else None)

    def allow(self, keys: Collection[str], advice: Mapping[str, str] | None = None) -> None:
        """Refuse any other key, since one that is misspelt would silently take its default."""
        for key in self.items:
            if key not in keys:
                hint = (advice or {}).get(key) or suggestion(key, keys)
                raise self.error(
                    f"unknown key {quoted(key)}.{hint} The keys here are {', '.join(keys)}.", key
                )

    def typed(self, key: str, kinds: Any, meaning: str) -> Any:
        """The value of `key`, which must be of the types or among the values `kinds`; or None."""
        value = self.items.get(key)
        if isinstance(kinds, tuple | range):
            sound = type(value) is type(kinds[0]) and value in kinds
        else:
            sound = type(value) in (get_args(kinds) or [kinds])
        if value is not None and not sound:
            raise self.error(f"{key} must be {meaning}, not {quoted(value)}.", key)
        return value


def _syntax_error(source: Source, lines: list[str], message: str) -> FileError:
    found = re.fullmatch(r"(.*) \(at (line (\d+), column \d+|end of document)\)", message, re.S)
    if found is None:
        return source.error(f"this is not valid TOML ({message}).")
    text = lines[int(found[3]) - 1][:MAX_KEY] if found[3] else ""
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
