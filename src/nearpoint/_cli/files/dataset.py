"""Rows of features and their classes, for `nearpoint kernels`."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nearpoint._api.report.text import counted
from nearpoint._cli.files import labels, matching
from nearpoint._cli.files.grid import Expect, Grid
from nearpoint._cli.files.layout import find_table
from nearpoint._cli.files.libsvm import Libsvm
from nearpoint._cli.files.numerals import is_missing, name_in, names_in, parse
from nearpoint._cli.files.reader import load, read_data
from nearpoint._cli.files.source import Source, listed, quoted
from nearpoint._cli.files.table import Table

_CLASS_HEADINGS = ("class", "label", "target", "y")
# A whole number as programs write one: 1, +1, 1.0, or 1.000e+00.
_INTEGER = re.compile(r"[-+]?((0|[1-9]\d{0,14})([.,]0*)?|\d[.,]\d+[eE]\+0\d)")
_FEW_CLASSES = 10  # so many are plausible however few the rows


class Columns(NamedTuple):
    """How a training file was laid out, so that later files are read alike."""

    width: int  # the number of features
    names: list[str] | None
    class_name: str | None
    class_position: int  # how many features come before the class
    index_base: int | None


class Dataset(NamedTuple):
    """A file of examples."""

    features: Any
    classes: list[str] | None
    row_names: list[str] | None
    columns: Columns


class Request(NamedTuple):
    """What the user said about the columns, and what an earlier fit expects of them."""

    label: str | None = None
    ignore: Sequence[str] = ()
    drop_incomplete: bool = False
    trained: Columns | None = None


def read_dataset(source: Source, request: Request) -> Dataset:
    """Read a file for fitting, or for a model that was `trained`, when classes are optional."""
    trained = request.trained
    if trained is not None and source.index_base is None:
        source.index_base = trained.index_base
    content = load(source, Expect.MATRIX, trained and trained.width)
    if isinstance(content, Grid):
        return _from_table(find_table(content), request)
    if not isinstance(content, Libsvm):
        return _from_array(source, content.values, request)
    if request.label or request.ignore:
        raise source.error("--label and --ignore are for tables, and this is a LIBSVM file.")
    cells = content.classes or ([] if trained else [""])
    classes = _classes(source, cells, trained, lambda i: f"line {content.lines[i]}")
    _summarise(source, content.matrix.shape, cells and "the start of each line", None)
    columns = Columns(content.matrix.shape[1], None, None, 0, content.index_base)
    return Dataset(content.matrix, classes, None, columns)


def _summarise(source: Source, shape: tuple[int, ...], target: object, side: object) -> None:
    size = f"{counted(shape[0], 'row')} of {counted(shape[1], 'feature')}"
    classes = f"classes from {target}" if target else "no classes"
    source.summarise(f"{size}; {classes}; " + (f"labels from {side}" if side else "no labels"))


def _classes(
    source: Source, cells: list[str], trained: Columns | None, place: Callable[[int], str]
) -> list[str] | None:
    """The classes as typed. Only where all are whole numbers are +1, 1 and 1.0 the same."""
    names = {cell: name_in(cell) for cell in dict.fromkeys(cells)}
    # "none" and "-" are fair names for a class.
    unknown = [c for c in names if is_missing(c) and c.lower() not in ("none", "-")]
    if unknown and trained is None:
        cause = "the class is missing. Fill it in, or remove the row."
        raise source.error(cause, place(cells.index(unknown[0])))
    if 0 < len(unknown) < len(names):
        source.note("some classes are missing, so no accuracy is given.")
    if unknown or not cells:
        return None
    values = {c: float(c.replace(",", ".")) for c in names if _INTEGER.fullmatch(c)}
    if len(values) == len(names) and all(map(float.is_integer, values.values())):
        names = {cell: str(int(value)) for cell, value in values.items()}
        if len(set(names.values())) < len(names):
            source.note(f"the classes {listed(list(names))} are read as whole numbers.")
    return [names[cell] for cell in cells]


def require_classes(source: Source, classes: list[str]) -> list[str]:
    """The distinct classes in order, if there are enough of them and they look like classes."""
    sizes = Counter(classes)
    fix = "If the classes are in another column or array, name it with --label."
    if len(sizes) < 2:
        raise source.error(
            f"every row has the class {quoted(classes[0])}, but fit needs two. {fix}"
        )
    if len(sizes) > _FEW_CLASSES and 2 * len(sizes) > len(classes):
        cause = f"there are {len(sizes):,} different classes in {len(classes):,} rows"
        raise source.error(f"{cause} ({listed(list(sizes))}), like measurements or names. {fix}")
    matching.note_alike(source, sizes, "classes")
    numbers = {name: parse(name) for name in sizes}
    return sorted(sizes, key=lambda name: (numbers[name] is None, numbers[name] or 0, name))


def _repeats(table: Table, column: int) -> bool:
    """Whether a column has too few different values to name the rows."""
    return not matching.is_unique(table.head[column]) and 2 * len(set(table.cells(column))) <= len(
        table
    )


def _class_column(table: Table, free: list[int], side: int | None, request: Request) -> int | None:
    """Which of the `free` columns holds the classes, if any does."""
    names, trained = table.names, request.trained
    if request.label is not None:
        return table.find(request.label)
    if trained is not None:
        if trained.class_name and trained.class_name in names.values():
            return table.find(trained.class_name)
        if len(free) != trained.width + 1 or free[trained.class_position] != side:
            free = [i for i in free if i != side]
        by_position = len(free) == trained.width + 1 and not (names and trained.names)
        return free[trained.class_position] if by_position else None
    # One headed as such, or else a first column of repeated text, or else the last.
    headings = {i: names.get(i, "").lower() for i in free}
    # A column headed y beside one headed x is a coordinate.
    known = [name for name in _CLASS_HEADINGS if name != "y" or "x" not in headings.values()]
    free = [i for i in free if not labels.REMARK_HEADING.fullmatch(headings[i])] or free
    candidates = [i for i in free if i != side or _repeats(table, i)]
    for name in known:
        if headed := [i for i in candidates if headings[i] == name]:
            return headed[-1]
    if free[-1] not in table.text and candidates and candidates[0] in table.text:
        return candidates[0]
    return free[-1]


def _chosen_columns(table: Table, request: Request) -> tuple[list[int], int | None, int | None]:
    """The columns of the features, in the model's order, of the classes, and of the row names."""
    source, trained, headings = table.source, request.trained, table.names
    known = (trained and trained.names) or []
    if trained and known:
        spelt = matching.respelt(list(headings.values()), [*known, trained.class_name or ""])
        headings.update(zip(headings, spelt, strict=True))
    free = sorted({*table.columns} - {*map(table.find, request.ignore)})
    side, codes = labels.label_column(table, Expect.MATRIX), labels.identifiers(table)
    target = _class_column(table, free, side, request) if free else None
    # What a model was fitted on stays a feature, whatever it is called.
    spare = [i for i in free if i != target and headings.get(i) not in known]
    # Text that repeats is a category rather than a name or a remark, and is not dropped on a guess.
    category = side in table.text and not (source.labels or trained) and _repeats(table, side)
    side = side if side in spare and not category else next((i for i in codes if i in spare), None)
    remarks = [
        i for i in spare if i != side and labels.is_remark(table, i) and not _is_category(table, i)
    ]
    unused = {*(spare if known and headings else remarks + codes)} & {*spare} - {side}
    if unused:
        source.note(f"not used as features: {listed([table.key(i) for i in sorted(unused)])}.")
    used = [i for i in free if i not in unused and i not in (target, side)]
    if known and headings:
        order = matching.positions([headings[i] for i in used], str(source), known, "the model")
        used = [used[i] for i in order]
    elif trained and (known or headings):
        source.note("its columns are matched to the model's by position, not by heading.")
    elif headings:
        matching.require_unique([headings[i] for i in used], str(source))
    return used, target, side


def _is_category(table: Table, column: int) -> bool:
    headed = labels.REMARK_HEADING.fullmatch(table.names[column])
    return not headed and all(table.cells(column)) and _repeats(table, column)


def _from_table(table: Table, request: Request) -> Dataset:
    source, (used, target, side) = table.source, _chosen_columns(table, request)
    _require_width(source, len(used), request.trained)
    if not request.trained and len(table) > _FEW_CLASSES and labels.has_codes(table, used[0]):
        fix = f"If it only names the rows, leave it out with --ignore {used[0] + 1}."
        source.note(f"{table.title(used[0])} is used as a feature. {fix}")
    cells = table.cells(*used) if request.drop_incomplete else []
    gaps = {i // len(used) for i, cell in enumerate(cells) if is_missing(cell)}
    _note_incomplete(source, len(gaps), len(table))
    table = table.without(gaps) if gaps else table
    features, cells = table.numbers(used), [] if target is None else table.cells(target)
    classes = _classes(source, cells, request.trained, lambda i: table.place(i, target))
    _summarise(source, features.shape, *(i is not None and table.title(i) for i in (target, side)))
    row_names = [table.place(i) for i in range(len(table))] if gaps else None
    row_names = row_names if side is None else names_in(table.cells(side))
    names = [table.names[i] for i in used] if table.names else None
    heading = None if target is None else table.names.get(target) or None
    columns = Columns(len(used), names, heading, sum(i < (target or 0) for i in used), None)
    return Dataset(features, classes, row_names, columns)


def _note_incomplete(source: Source, count: int, rows: int) -> None:
    if count == rows:
        raise source.error("every row has a missing value, so no data is left.")
    if count:
        source.note(f"rows left out for a missing value: {count:,}.")


def _require_width(source: Source, count: int, trained: Columns | None) -> None:
    if count == 0:
        raise source.error("there are no features. Each row needs numbers, and then its class.")
    if trained is not None and count != trained.width:
        raise source.error(
            f"the model takes {trained.width:,} features, with or without a class, but there are "
            f"{count:,} columns. Use the columns that it was fitted on; --ignore leaves one out."
        )


def _from_array(source: Source, values: Any, request: Request) -> Dataset:
    trained, label = request.trained, request.label
    if values.ndim != 2:
        raise source.error(f"expected a row for each example, but the shape is {values.shape}.")
    if source.member is not None and label and not label.isdecimal():
        other = matching.as_vector(read_data(replace(source, member=label), Expect.VECTOR)).values
        if other.shape != values.shape[:1]:
            cause = f"its shape is {values.shape}, and that of {quoted(label)} is {other.shape}."
            raise source.error(f"{cause} Each example needs one row and one class.")
        values = (sparse.hstack if sparse.issparse(values) else np.hstack)([values, other[:, None]])
        label = str(values.shape[1])
    every = range(values.shape[1])
    used = np.delete(
        every, [matching.find_column(source, text, {}, every) for text in request.ignore]
    )
    target = matching.find_column(source, label, {}, every) if label else None
    if target is None and used.size and (trained is None or used.size == trained.width + 1):
        target = used[trained.class_position if trained else -1]
    used = used[used != target]
    _require_width(source, used.size, trained)
    values = sparse.csr_array(values) if sparse.issparse(values) else values
    features = values[:, used].astype(np.float64)
    with np.errstate(all="ignore"):
        complete = np.isfinite(features @ np.zeros(used.size))
    if not (complete.all() or request.drop_incomplete):
        fix = "Fill it in, or leave such rows out with --drop-incomplete."
        raise source.error(f"a value is NaN or infinite. {fix}", f"row {complete.argmin() + 1}")
    kept = np.flatnonzero(complete)
    _note_incomplete(source, complete.size - kept.size, complete.size)
    column = values[:, [] if target is None else [target]][kept]
    column = (column.toarray() if sparse.issparse(column) else column).ravel().tolist()
    places, cells = [f"row {i + 1}" for i in kept], [str(c).removesuffix(".0") for c in column]
    classes = _classes(source, cells, trained, places.__getitem__)
    _summarise(source, (kept.size, used.size), cells and f"column {(target or 0) + 1}", None)
    columns = Columns(used.size, None, None, int(np.sum(used < (target or 0))), None)
    return Dataset(features[kept], classes, None if complete.all() else places, columns)
