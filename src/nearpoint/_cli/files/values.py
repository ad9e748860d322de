"""A value in a problem file: a number, a list, numbers by label, or a file and how to read it."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from nearpoint._cli.files.document import Section
from nearpoint._cli.files.grid import Expect
from nearpoint._cli.files.matching import Data
from nearpoint._cli.files.numerals import is_number, name_in, parse
from nearpoint._cli.files.reader import read_data, read_names
from nearpoint._cli.files.source import Source, quoted

# The types or the values that each may have, and how a message says so.
_SETTINGS: dict[str, tuple[Any, str]] = {
    "file": (str, "a path in quotes"),
    **dict.fromkeys(("sheet", "array", "encoding"), (str, "a name in quotes")),
    "column": (str | int, "a heading, or a number from 1"),
    "labels": (str | int | bool, "true, false, a heading, or a number from 1"),
    **dict.fromkeys(("transpose", "header", "comments", "totals"), (bool, "true or false")),
    "decimal": ((".", ","), '"." or ","'),
    "delimiter": (str, "one character in quotes"),
    "skip": (range(2**63), "a number of lines"),
    "end": (range(1, 2**63), "the number of a line"),
    "index_base": (range(2), "0 or 1"),
}


def read_value(section: Section, key: str, expect: Expect, *needs: Any) -> Data:
    """The numbers that `key` gives. `needs` are the further arguments of `read_data`."""
    source = _source(section, key)
    if source is None:
        data = _inline(section, key)
        return data._replace(values=_numbers(section, key, data.values))
    data = read_data(source, expect, *needs)
    if isinstance(section.items[key], dict) and section.inner(key).items.get("transpose"):
        return Data(data.values.T, data.labels[::-1], data.origin)
    return data


def read_groups(section: Section, key: str, count: int) -> Data:
    """The names or numbers that `key` gives, one for each entry of the point."""
    by_label = isinstance(section.items[key], dict) and "file" not in section.inner(key).items
    if not by_label and (source := _source(section, key)) is not None:
        return read_names(source, count)
    data = _inline(section, key)
    if any(isinstance(name, list | dict) for name in data.values.flat):
        raise section.error(f"{key} must give the group of each entry, as in [1, 1, 2].", key)
    return data._replace(values=data.values.astype(str))


def _inline(section: Section, key: str) -> Data:
    """A value that is written out, as an array of Python objects."""
    value, labels = section.items[key], None
    for name, item in value.items() if isinstance(value, dict) else ():
        while isinstance(item, dict) and item:
            name, item = f"{name}.{next(iter(item))}", next(iter(item.values()))
        if name not in value or not name_in(name):
            cause = f'TOML splits a name at its dots. Put it in quotes, as in "{name}" = 1.'
            raise section.error(cause if name_in(name) else "a label is empty.", key)
    if isinstance(value, dict):
        value, labels = list(value.values()), list(map(name_in, value))
    cells, origin = np.array(value, dtype=object), f"{key} in {section.source.path.name}"
    return Data(cells, (labels, *[None] * cells.ndim)[: cells.ndim], origin, inline=True)


def _numbers(section: Section, key: str, cells: Any) -> Any:
    if cells.size == 0:
        raise section.error(f"{key} is empty. Give it at least one number.", key)
    numbers = np.empty(cells.shape)
    for place, cell in np.ndenumerate(cells):
        if isinstance(cell, list):
            raise section.error(f"the rows of {key} differ in length. Complete them.", key)
        # Through text, so that a date, a boolean, nan and a huge integer need no cases.
        number = None if "," in str(cell) else parse(str(cell).strip())
        if number is None:
            raise section.error(f"{key} has {quoted(cell)}, which is not a number.", key)
        numbers[place] = number
    return numbers


def _source(section: Section, key: str) -> Source | None:
    """The file that `key` names, or None if its value is written out."""
    value = section.items[key]
    if isinstance(value, str):
        return None if is_number(value.strip()) else _located(section, key, value, {})
    items = value.values() if isinstance(value, dict) else ()
    if not any(isinstance(item, str) and parse(item) is None for item in items):
        return None
    inner = section.inner(key)
    inner.allow(_SETTINGS)
    given = {name: inner.typed(name, *_SETTINGS[name]) for name in inner.items}
    if "file" not in given:
        raise inner.error('the file is missing. Add file = "...".')
    given.pop("transpose", None)
    given["member"] = given.pop("sheet", given.pop("array", None))
    return _located(section, key, given.pop("file"), given)


def _located(section: Section, key: str, name: str, settings: dict[str, Any]) -> Source:
    if not name.strip() or not name.isprintable() or len(name) > 4096:
        cause = f"{quoted(name)} is not the name of a file. Write paths with forward slashes."
        raise section.error(cause, key)
    folder = section.source.path.parent
    path = folder / os.path.expanduser(name)
    if not os.path.exists(path):  # it may have been written on Windows
        path = folder / Path(os.path.expanduser(name.strip().replace("\\", "/")))
    source = Source(path, notes=section.source.notes, **settings)
    try:
        source.path.stat()
    except OSError as error:
        raise section.error(f"{key} is {source.unreadable(error)}", key) from error
    section.inputs.append(source.path)
    return source
