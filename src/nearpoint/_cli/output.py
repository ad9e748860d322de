"""Writing results: atomically, at full precision, and with labels that stay text."""

import csv
import io
import json
import math
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice, product
from pathlib import Path
from typing import IO, Any

import numpy as np

from nearpoint._api.result import Result
from nearpoint._cli.files.source import FileError

JSON_VERSION = 1
SUFFIXES = (".csv", ".json", ".npy", ".xlsx")
_SHEET_ROWS = 2**20
_CONTROL = re.compile("[\x00-\x1f\ufffe\uffff]")
# A spreadsheet runs a cell that starts like this, even in quotes, unless an apostrophe leads.
_FORMULA = re.compile(r"'*[-=+@]")
_PLAIN_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")


def require_writable(path: Path, suffixes: Sequence[str] = ()) -> None:
    """Refuse a destination that would fail, before any time is spent on what goes there."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise FileError(f"{path}: this is a folder. Give the name of a file.")
    if suffixes and path.suffix.lower() not in suffixes:
        raise FileError(f"{path}: the name must end in one of {', '.join(suffixes)}.")
    if not target.parent.is_dir():
        raise FileError(f"{path}: the folder {path.parent} does not exist. Create it first.")
    locked = target.exists() and not os.access(target, os.W_OK)
    if locked or not (_is_device(target) or os.access(target.parent, os.W_OK)):
        raise FileError(f"{path}: there is no permission to write here. Choose another place.")


def require_distinct(path: Path, inputs: Iterable[Path]) -> None:
    """Refuse to write over an input, under any of its names."""
    if path.is_file() and any(other.exists() and path.samefile(other) for other in inputs):
        raise FileError(f"{path}: this is also an input, which would be lost. Choose another name.")


def _is_device(path: Path) -> bool:
    return path.exists() and not path.is_file()


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A stream whose content takes the place of `path` only once all of it is on disk."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".nearpoint-{secrets.token_hex(8)}.tmp")
    try:
        if _is_device(path):  # such as /dev/null, which must not be replaced
            with path.open("wb") as stream:
                yield stream
            return
        try:
            with draft.open("xb") as stream:
                if target.exists():
                    shutil.copymode(target, draft)
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise FileError(f"{path}: it cannot be written ({error.strerror or error}).") from error


def _plain(value: Any) -> Any:
    """`value` in JSON's types. JSON has no infinity or NaN, so they become null."""
    if isinstance(value, np.ndarray | np.generic):
        exact = value.dtype.kind != "f" or np.isfinite(value).all()
        return value.tolist() if exact else _plain(value.tolist())
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(fields: dict[str, Any]) -> str:
    """One strictly valid JSON object, with the version of its format."""
    return json.dumps(_plain({"version": JSON_VERSION, **fields}), allow_nan=False)


def _escaped(cell: Any) -> Any:
    """A cell with its control characters as Excel writes them, which the reader undoes."""
    return _CONTROL.sub(lambda c: f"_x{ord(c[0]):04X}_", cell) if isinstance(cell, str) else cell


def _write_sheet(stream: IO[bytes], rows: Iterable[Sequence[Any]]) -> None:
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("result")
    sheet.freeze_panes = "A2"

    def cell(value: Any) -> Any:
        # Left to itself, openpyxl takes =A1 for a formula, and rounds a number to 16 digits.
        made = openpyxl.cell.WriteOnlyCell(sheet, str(_escaped(value)))
        made.data_type = "s" if isinstance(value, str) else "n"
        made.number_format = "@" if isinstance(value, str) else "General"
        return made

    for row in rows:
        sheet.append(list(map(cell, row)))
    book.save(stream)


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Rows as CSV. Python writes each float with the digits that give it back exactly."""

    def guarded(cell: Any) -> Any:
        risky = isinstance(cell, str) and _FORMULA.match(cell) and not _PLAIN_NUMBER.fullmatch(cell)
        return _escaped(f"'{cell}" if risky else cell)

    text = io.StringIO()
    minimal, quoting = (
        csv.writer(text, lineterminator="\n", quoting=rule)
        for rule in (csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC)
    )
    for row in rows:
        # Bare, these would be read back as a delimiter, a comment or a LIBSVM pair.
        special = any(isinstance(cell, str) and re.search("[;|\t#%/:]", cell) for cell in row)
        (quoting if special else minimal).writerow([guarded(cell) for cell in row])
    return text.getvalue()


def write(path: Path, array: Any, rows: Iterable[Sequence[Any]], fields: dict[str, Any]) -> None:
    """Write whichever form of the same result the extension asks for."""
    suffix = path.suffix.lower()
    if suffix == ".xlsx" and len(rows := list(islice(rows, _SHEET_ROWS + 1))) > _SHEET_ROWS:
        raise FileError(f"{path}: a sheet has at most {_SHEET_ROWS:,} rows. Write .csv or .npy.")
    with replacing(path) as stream:
        if suffix == ".xlsx":
            _write_sheet(stream, rows)
        elif suffix == ".npy":
            np.save(stream, array, allow_pickle=False)
        elif suffix == ".json":
            stream.write(f"{to_json(fields)}\n".encode())
        else:
            text = csv_text(rows)
            # Excel reads UTF-8 as a code page unless it has a byte-order mark.
            stream.write(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def result_fields(result: Result, labels: Sequence[list[str] | None]) -> dict[str, Any]:
    """The fields of a result, for JSON."""
    keys = ("labels", "column_labels")
    return {
        "status": str(result.status),
        "success": result.success,
        "message": result.message,
        "x": result.x,
        **{key: names for key, names in zip(keys, labels, strict=False) if names is not None},
        "objective": result.objective,
        "distance": result._distance,
        "lower_bound": result.lower_bound,
        "violation": result.violation,
        "multipliers": result.multipliers,
        "constraints": [
            {
                "name": use.label,
                "value": use.value,
                "relation": _RELATIONS[use.relation],
                "limit": use.limit,
            }
            for use in result._usage
        ],
        "passes": result.passes,
        "method": result.method,
        "history": [
            {key: value for key, value in step._asdict().items() if key != "x"}
            for step in result.history
        ],
    }


_RELATIONS = {"≤": "<=", "≥": ">=", "=": "="}


def point_rows(x: Any, labels: Sequence[list[str] | None]) -> Iterator[Sequence[Any]]:
    """A vector or a matrix as the rows of a table that the reader takes back unchanged."""
    names = labels[0] if labels else None
    headings = labels[1] if x.ndim == 2 else None if names is None else ["x"]
    if headings is not None:
        yield headings if names is None else ["label", *headings]
    for i, values in enumerate(x.reshape(len(x) if x.ndim else 1, -1).tolist()):
        yield values if names is None else [names[i], *values]


def move_rows(start: Any, x: Any, labels: Sequence[list[str] | None]) -> Iterator[Sequence[Any]]:
    """A row for each entry: its labels or its place from 1, and its values before and after."""
    axes = [names or range(1, size + 1) for names, size in zip(labels, x.shape, strict=True)]
    yield ["label", *(f"label {i + 2}" for i in range(x.ndim - 1)), "before", "after", "change"]
    values = zip(start.astype(float).ravel().tolist(), x.ravel().tolist(), strict=True)
    for place, (before, after) in zip(product(*axes), values, strict=True):
        yield [*place, before, after, after - before]
