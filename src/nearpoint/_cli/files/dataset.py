"""Rows of features and their classes, for `nearpoint kernels`."""

import dataclasses
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nearpoint._api.report.text import counted
from nearpoint._cli.files import labels
from nearpoint._cli.files.grid import Expect, Grid
from nearpoint._cli.files.layout import find_table
from nearpoint._cli.files.libsvm import Libsvm
from nearpoint._cli.files.matching import Data, as_vector, positions, require_unique, respelt
from nearpoint._cli.files.numerals import is_missing, name_in, names_in, parse
from nearpoint._cli.files.reader import load, read_data
from nearpoint._cli.files.source import Source, listed, quoted
from nearpoint._cli.files.table import Table, find_column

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
    if isinstance(content, Data):
        values, label = content.values, request.label
        if source.member is not None and label and not label.isdecimal():
            values = _with_classes(source, values, label)
            request = request._replace(label=str(values.shape[1]))
        return _from_array(source, values, request)
    if request.label or request.ignore:
        raise source.error("--label and --ignore are for tables, and this is a LIBSVM file.")
    return _from_libsvm(source, content, trained)


def _with_classes(source: Source, features: Any, member: str) -> Any:
    """The features, and in a last column the classes from another array of the same file."""
    classes = as_vector(read_data(dataclasses.replace(source, member=member), Expect.VECTOR))
    if features.ndim != 2 or classes.values.shape != features.shape[:1]:
        raise source.error(
            f"its shape is {features.shape}, and that of {quoted(member)} is "
            f"{classes.values.shape}. Each example needs one row and one class."
        )
    stack = sparse.hstack if sparse.issparse(features) else np.hstack
    return stack([features, classes.values[:, None]])


def _from_libsvm(source: Source, content: Libsvm, trained: Columns | None) -> Dataset:
    classes, shape = None, content.matrix.shape
    if trained is None or content.classes:
        classes = _classes(
            source, content.classes or [""], lambda i: f"line {content.lines[i]}", trained
        )
    _summarise(source, shape, classes and "the start of each line", None)
    return Dataset(
        content.matrix, classes, None, Columns(shape[1], None, None, 0, content.index_base)
    )


def _summarise(source: Source, shape: tuple[int, ...], target: object, side: object) -> None:
    source.summarise(
        f"{counted(shape[0], 'row')} of {counted(shape[1], 'feature')}; "
        + (f"classes from {target}; " if target else "no classes; ")
        + (f"row names from {side}" if side else "no row names")
    )


def _classes(
    source: Source, cells: list[str], place: Callable[[int], str], trained: Columns | None
) -> list[str] | None:
    """The classes as typed. Only where all are whole numbers are +1, 1 and 1.0 the same."""
    names = {cell: name_in(cell) for cell in cells}
    # "none" and "-" are fair names for a class.
    unknown = [c for c in names if is_missing(c) and c.lower() not in ("none", "-")]
    if unknown and trained is None:
        cause = "the class is missing. Fill it in, or remove the row."
        raise source.error(cause, place(cells.index(unknown[0])))
    if unknown:
        if len(unknown) < len(names):
            source.note("some classes are missing, so no accuracy is given.")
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
    if len(sizes) < 2:
        raise source.error(
            f"every row has the class {quoted(classes[0])}, and fitting needs at least two. If "
            "the classes are in another column, name it with --label."
        )
    if len(sizes) > _FEW_CLASSES and 2 * len(sizes) > len(classes):
        raise source.error(
            f"there are {len(sizes):,} different classes in {len(classes):,} rows "
            f"({listed(list(sizes))}), so these look like measurements or names. Name the column "
            "or array of classes with --label."
        )
    spellings = defaultdict(list)
    for name in sizes:
        spellings[unicodedata.normalize("NFKC", name).casefold().rstrip(".")].append(name)
    for alike in spellings.values():
        if len(alike) > 1:
            source.note(f"{listed(alike)} look alike, but are taken as separate classes.")
    numbers = {name: parse(name) for name in sizes}
    return sorted(sizes, key=lambda name: (numbers[name] is None, numbers[name] or 0, name))


def _repeats(table: Table, column: int) -> bool:
    """Whether a column has too few different values to name the rows."""
    return 2 * len(set(table.cells(column))) <= len(table)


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


def _from_table(table: Table, request: Request) -> Dataset:
    source, trained, headings = table.source, request.trained, table.names
    known = (trained and trained.names) or []
    if trained and known:
        spelt = respelt(list(headings.values()), [*known, trained.class_name or ""])
        headings.update(zip(headings, spelt, strict=True))
    ignored = {table.find(column) for column in request.ignore}
    free = [i for i in table.columns if i not in ignored]
    codes = labels.identifiers(table)
    side = labels.label_column(table, Expect.MATRIX, codes)
    side = codes[0] if side is None and codes and codes[0] != table.columns[-1] else side
    target = _class_column(table, free, side, request) if free else None
    # What a model was fitted on stays a feature, whatever it is called.
    spare = [i for i in free if i != target and headings.get(i) not in known]
    # Text that repeats is a category rather than a name, and is not dropped on a guess.
    category = (
        side in table.text and source.labels is None and not trained and _repeats(table, side)
    )
    side = side if side in spare and not category else next((i for i in codes if i in spare), None)
    unused = [i for i in spare if i != side and (known or i in codes or _is_remark(table, i))]
    unused = unused if headings else []
    used = [i for i in free if i not in {target, side, *unused}]
    names = [headings[i] for i in used] if headings else None
    if names is not None and known:
        order = positions(names, str(source), known, "the model")
        used = used if order is None else [used[i] for i in order]
    elif trained and (names or known):
        source.note("its columns are matched to the model's by position, not by heading.")
    elif names:
        require_unique(names, str(source))
    if unused:
        source.note(f"not used as features: {listed([table.key(i) for i in unused])}.")
    _require_width(source, len(used), trained)
    if not trained and len(table) > _FEW_CLASSES and labels.has_codes(table, used[0]):
        source.note(
            f"{table.title(used[0])} may only identify the rows, but is used as a feature. Leave "
            f"it out with --ignore {used[0] + 1}."
        )
    row_names = None
    if request.drop_incomplete and not all(kept := table.complete(used)):
        if not any(kept):
            raise source.error("every row has a missing value, so no data is left.")
        source.note(f"rows left out for a missing value: {kept.count(False):,}.")
        table.keep(kept)
        row_names = [f"line {line}" for line in table.lines]
    features, classes = table.numbers(used), None
    if target is not None:
        place = lambda i: table.grid.place(table.lines[i], target)  # noqa: E731
        classes = _classes(source, table.cells(target), place, trained)
    titles = [None if i is None else table.title(i) for i in (target, side)]
    _summarise(source, features.shape, *titles)
    heading, before = (
        headings.get(-1 if target is None else target),
        sum(i < (target or 0) for i in used),
    )
    row_names = row_names if side is None else names_in(table.cells(side))
    return Dataset(
        features, classes, row_names, Columns(len(used), names, heading or None, before, None)
    )


def _is_remark(table: Table, column: int) -> bool:
    """Whether a column is free text. A category is not, since it is probably meant as a feature."""
    headed = labels.REMARK_HEADING.fullmatch(table.names.get(column, ""))
    return labels.is_remark(table, column) and bool(
        headed or "" in table.cells(column) or not _repeats(table, column)
    )


def _require_width(source: Source, count: int, trained: Columns | None) -> None:
    if count == 0:
        raise source.error("there are no features. Each row needs numbers, and then its class.")
    if trained is not None and count != trained.width:
        raise source.error(
            f"the model takes {trained.width:,} features, with or without a class, but there are "
            f"{count:,} columns. Use the columns that it was fitted on; --ignore leaves one out."
        )


def _from_array(source: Source, values: Any, request: Request) -> Dataset:
    trained = request.trained
    if values.ndim != 2:
        raise source.error(f"expected a row for each example, but the shape is {values.shape}.")
    every = range(values.shape[1])
    used = np.delete(every, [find_column(source, text, {}, every) for text in request.ignore])
    target = find_column(source, request.label, {}, every) if request.label else None
    if target is None and used.size and (trained is None or used.size == trained.width + 1):
        target = used[trained.class_position if trained else -1]
    used = used[used != target]
    _require_width(source, used.size, trained)
    values = sparse.csr_array(values) if sparse.issparse(values) else values
    features = values[:, used].astype(np.float64)
    with np.errstate(all="ignore"):
        complete = np.isfinite(features @ np.zeros(used.size))
    if not (complete.any() if request.drop_incomplete else complete.all()):
        cause = (
            "a value is NaN or infinite. Fill it in, or leave such rows out with --drop-incomplete."
        )
        raise source.error(cause, f"row {complete.argmin() + 1}")
    kept = np.flatnonzero(complete)
    places, classes = [f"row {i + 1}" for i in kept], None
    if target is not None:
        cells = values[:, [target]][kept]
        cells = cells.toarray() if sparse.issparse(cells) else cells
        texts = [str(cell).removesuffix(".0") for cell in cells.ravel().tolist()]
        classes = _classes(source, texts, places.__getitem__, trained)
    _summarise(source, (kept.size, used.size), classes and f"column {(target or 0) + 1}", None)
    if not complete.all():
        source.note(f"rows left out for a missing value: {np.sum(~complete):,}.")
    columns = Columns(used.size, None, None, int(np.sum(used < (target or 0))), None)
    return Dataset(features[kept], classes, None if complete.all() else places, columns)
