"""A file, what the user said about how to read it, and the error that points into it."""

from __future__ import annotations

import difflib
import json
import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from nearpoint._linalg import memory as _memory

_LISTED = 5  # names quoted in a message
_COMPARED = 2000  # names among which a misspelt one is looked for
_QUOTED = 40  # characters of a cell quoted in a message


class FileError(ValueError):
    """A file that is broken or ambiguous. The message has the file, place, cause and fix."""


def quoted(text: object) -> str:
    """A cell or a name as a message shows it."""
    text = str(text)
    return f"'{text}'" if len(text) <= _QUOTED else f"'{text[:_QUOTED]}...'"


def listed(names: Sequence[object]) -> str:
    """The first few of some names."""
    rest = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return ", ".join(map(quoted, names[:_LISTED])) + rest


def suggestion(word: str, choices: Iterable[str]) -> str:
    """ " Did you mean ...?" if one of the choices is close to `word`, and otherwise ""."""
    folded = {choice.casefold(): choice for choice in islice(choices, _COMPARED)}
    close = difflib.get_close_matches(word.casefold()[: 2 * _QUOTED], folded, n=1)
    return f" Did you mean {quoted(folded[close[0]])}?" if close else ""


@dataclass
class Source:
    """Where data is. A setting left at None is worked out from the file."""

    path: Path
    member: str | None = None  # the sheet or array inside the file
    column: str | int | None = None  # by name, or counted from 1
    header: bool | None = None
    labels: bool | str | int | None = None  # the column that names the rows; True is the first
    comments: bool | None = None  # whether a line that starts with "# ", "% " or "// " is one
    totals: bool | None = None  # whether rows named as totals are left out, or are entries
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    skip: int = 0
    end: int | None = None  # the last line of the table
    index_base: int | None = None
    from_command: bool = False  # whether settings are options, or keys of a problem file
    has_settings: bool = True  # the problem file itself has none
    notes: list[str] = field(default_factory=list)  # the lines for standard error

    def __post_init__(self) -> None:
        self._first_note = len(self.notes)
        name, mark, member = str(self.path).partition("#")
        if self.member is None and mark and not self.path.exists():
            if not Path(name).is_file():
                name, _, member = str(self.path).rpartition("#")
            self.path, self.member = Path(name), member

    def __str__(self) -> str:
        return str(self.path) if self.member is None else f"{self.path}#{self.member}"

    def error(self, cause: str, place: str | None = None) -> FileError:
        """The error to raise for a fault at `place`."""
        return FileError(f"{self}, {place}: {cause}" if place else f"{self}: {cause}")

    def note(self, text: str) -> None:
        """Record something that was assumed or left out."""
        self.notes.append(f"Note: {self}: {text}")

    def summarise(self, text: str) -> None:
        """Record what was read, above the notes on it."""
        self.notes.insert(self._first_note, f"Read {self}: {text}.")

    def setting(self, key: str, value: object) -> str:
        """What the user writes to give a setting, in a problem file or on the command line."""
        if not self.from_command:
            file = json.dumps(self.path.name, ensure_ascii=False)
            return f"{{ file = {file}, {key} = {json.dumps(value, ensure_ascii=False)} }}"
        if isinstance(value, bool):
            return f"--{'' if value else 'no-'}{'row-names' if key == 'labels' else key}"
        shown = value if str(value).isalnum() else f'"{value}"'
        return f"--{key.replace('_', '-')} {shown}"

    def either(self, key: str, values: tuple[object, object] = (True, False)) -> str:
        """The sentence that asks for a setting, where the file can be read in two ways."""
        return f"Say which with {self.setting(key, values[0])} or {self.setting(key, values[1])}."

    def choose(self, names: Sequence[str], kind: str) -> str:
        """The member that the user named, or the only one there is."""
        if not names:
            raise self.error(f"the file has no {kind} with data.")
        if self.member is None and len(names) == 1:
            return names[0]
        if self.member is None:
            fix = f'Name one, as in "{self.path.name}#{names[0]}".'
            raise self.error(f"the file has several {kind}s: {listed(names)}. {fix}")
        same = [name for name in names if name.strip().casefold() == self.member.casefold()]
        if self.member in names or len(same) == 1:
            return self.member if self.member in names else same[0]
        cause = f"there is no {kind} {quoted(self.member)}. The file has {listed(names)}."
        raise self.error(cause + suggestion(self.member, names))

    def require_memory(self, size: float, what: str = "reading it") -> None:
        """Refuse, before anything is allocated, a file that needs more than the free memory."""
        fix = "The limit is the free memory. Check the file, or use a larger machine."
        try:
            _memory.require_memory(size, what, fix)
        except MemoryError as error:
            raise self.error(str(error)) from None

    def require_shape(self, shape: tuple[int, ...], entries: int | None = None) -> None:
        """Refuse an array that cannot fit. It is sparse if its `entries` are counted."""
        # An entry has a value and two indices when read, and a value and one index when in use.
        doubles = math.prod(shape) if entries is None else 5 * entries + sum(shape)
        self.require_memory(8 * doubles, f"the array of shape {shape} that it declares")

    @contextmanager
    def parsing(self, kind: str) -> Iterator[None]:
        """Report whatever another library raises on a damaged file: it can be anything."""
        try:
            # Their warnings are of styles, extensions and old headers, none of which hold data.
            with warnings.catch_warnings(action="ignore"):
                yield
        except FileError:
            raise
        except Exception as error:
            cause = str(error).rstrip(".") or type(error).__name__
            fix = "It may be damaged or cut short; save or copy it again."
            raise self.error(f"it cannot be read as {kind} ({cause}). {fix}") from error

    def unreadable(self, error: OSError) -> FileError:
        """The error for a file that cannot be opened."""
        if not isinstance(error, FileNotFoundError):
            return self.error(f"it cannot be opened ({error.strerror or error}).")
        try:
            hint = suggestion(self.path.name, (path.name for path in self.path.parent.iterdir()))
        except OSError:
            hint = f" The folder {self.path.parent} does not exist."
        return self.error(f"there is no such file.{hint}")
