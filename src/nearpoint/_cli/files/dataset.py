"""Rows of features and their classes, for `nearpoint kernels`."""

import dataclasses
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nearpoint._cli.files.cells import read_cells
from nearpoint._cli.files.delimited import counts
from nearpoint._cli.files.grid import Expect, Grid, Row
from nearpoint._cli.files.layout import Layout, find_layout, name_in
from nearpoint._cli.files.libsvm import Libsvm
from nearpoint._cli.files.matching import as_vector, positions, require_unique, respelt
from nearpoint._cli.files.numerals import is_missing, parse
from nearpoint._cli.files.reader import Data, load, read_data
from nearpoint._cli.files.source import Source, listed, quoted

_CLASS_HEADINGS = ("class", "label", "target", "y")
_EXACT_INTEGERS = 2**53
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
        return _from_table(_as_trained(find_layout(content, Expect.MATRIX), trained), request)
    if isinstance(content, Data):
        if source.member is not None and request.label and not request.label.isdecimal():
            values = _with_classes(source, content.values, request.label)
            return _from_array(source, values, request._replace(label=str(values.shape[1])))
        return _from_array(source, content.values, request)
    if request.label or request.ignore:
        raise source.error("--label and --ignore are for tables, and this is a LIBSVM file.")
    return _from_libsvm(source, content, trained)


def _as_trained(layout: Layout, trained: Columns | None) -> Layout:
    """A layout with its headings spelt as in the training file."""
    if trained is None or trained.names is None:
        return layout
    headings = respelt(list(layout.names.values()), [*trained.names, trained.class_name or ""])
    return dataclasses.replace(layout, names=dict(zip(layout.names, headings, strict=True)))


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
    classes = None
    if trained is None or content.classes:
        cells = content.classes or [""]
        classes = _classes(source, cells, [f"line {n}" for n in content.lines], trained)
    columns = Columns(content.matrix.shape[1], None, None, 0, content.index_base)
    return Dataset(content.matrix, classes, None, columns)


def _class_name(cell: str) -> str:
    """One spelling for +1, 1 and 1.0."""
    number = parse(cell)
    number = parse(cell, ",") if number is None else number
    if number is None or not abs(number) < _EXACT_INTEGERS:
        return name_in(cell)
    return str(int(number)) if number.is_integer() else repr(number)


def _classes(
    source: Source, cells: list[str], places: Iterable[str], trained: Columns | None
) -> list[str] | None:
    # "none" and "-" are fair names for a class.
    unknown = {c for c in set(cells) if is_missing(c) and c.lower() not in ("none", "-")}
    if unknown and trained is not None:
        if len(unknown) < len(set(cells)):
            source.note("some classes are missing, so no accuracy is given.")
        return None
    if unknown:
        place = next(place for cell, place in zip(cells, places, strict=False) if cell in unknown)
        raise source.error("the class is missing. Fill it in, or remove the row.", place)
    names = {cell: _class_name(cell) for cell in set(cells)}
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


def _class_column(layout: Layout, free: list[int], request: Request) -> int | None:
    """Which of the `free` columns holds the classes, if any does."""
    names, trained = layout.names, request.trained
    if request.label is not None:
        return layout.find(request.label)
    if trained is None:
        return _likeliest_class_column(layout, free)
    if trained.class_name and trained.class_name in names.values():
        return layout.find(trained.class_name)
    if names and trained.names:
        return None
    place = trained.class_position
    if len(free) != trained.width + 1 or free[place] != layout.labels:
        free = [i for i in free if i != layout.labels]
    return free[place] if len(free) == trained.width + 1 else None


def _likeliest_class_column(layout: Layout, free: list[int]) -> int:
    """One headed as such, or else a first column of repeated text, or else the last."""
    headings = {i: layout.names.get(i, "").lower() for i in free}
    # A column headed y beside one headed x is a coordinate.
    known = [name for name in _CLASS_HEADINGS if name != "y" or "x" not in headings.values()]
    candidates = [i for i in free if i != layout.labels or _repeats(layout)]
    for name in known:
        if headed := [i for i in candidates if headings[i] == name]:
            return headed[-1]
    if free[-1] not in layout.text and candidates and candidates[0] in layout.text:
        layout.grid.source.note(
            f"column {candidates[0] + 1} is taken as the classes. --label names another."
        )
        return candidates[0]
    return free[-1]


def _repeats(layout: Layout) -> bool:
    """Whether the column of labels has too few different values to be the names of the rows."""
    cells = [row.cells[layout.labels or 0] for row in layout.rows()]
    return 2 * len(set(cells)) <= len(cells)


def _from_table(layout: Layout, request: Request) -> Dataset:
    source, trained, headings = layout.grid.source, request.trained, layout.names
    ignored = {layout.find(column) for column in request.ignore}
    free = [i for i in layout.columns if i not in ignored]
    target = _class_column(layout, free, request) if free else None
    side = layout.labels if layout.labels in free and layout.labels != target else None
    if side is not None and source.labels is None and trained is None and _repeats(layout):
        side = None  # a category rather than a name: not to be dropped in silence
    used = [i for i in free if i not in (target, side)]
    if side is not None and trained is None:
        source.note(f"column {side + 1} is taken as the names of the rows, not as a feature.")
    names = [headings[i] for i in used] if headings else None
    if names and trained is None:
        require_unique(names, str(source))
    if trained is not None and names and trained.names:
        if set(names) > set(trained.names):
            unused = [name for name in names if name not in trained.names]
            source.note(f"the model does not use {listed(unused)}.")
            used = [i for i in used if headings[i] in trained.names]
        order = positions([headings[i] for i in used], str(source), trained.names, "the model")
        used = used if order is None else [used[i] for i in order]
    _require_width(source, len(used), trained)
    cells = read_cells(
        layout,
        used,
        [i for i in (target, side) if i is not None],
        drop_incomplete=request.drop_incomplete,
    )
    if trained is None and len(cells.lines) > _FEW_CLASSES:
        first = [row.cells[used[0]] for row in layout.rows()]
        if counts(first):
            source.note(
                f"column {used[0] + 1} only counts the rows, but is used as a feature. Leave it "
                f"out with --ignore {used[0] + 1}."
            )
    row_names = None if side is None else [name_in(cell) for cell in cells.texts[side]]
    if cells.dropped:
        source.note(f"rows left out for a missing value: {cells.dropped:,}.")
        row_names = row_names or [f"line {line}" for line in cells.lines]
    classes = None
    if target is not None:
        places = (layout.grid.place(Row(line, [], 0), target) for line in cells.lines)
        classes = _classes(source, cells.texts[target], places, trained)
    heading, before = (
        ("", 0) if target is None else (headings.get(target), sum(i < target for i in used))
    )
    columns = Columns(len(used), names, heading or None, before, None)
    return Dataset(cells.numbers, classes, row_names, columns)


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
    width = values.shape[1]

    def column(text: str) -> int:
        if not (text.isdecimal() and 1 <= int(text) <= width):
            raise source.error(f"there is no column {quoted(text)}. Count from 1 to {width}.")
        return int(text) - 1

    used = np.delete(np.arange(width), [column(text) for text in request.ignore])
    target = column(request.label) if request.label else None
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
        classes = _classes(source, list(map(str, cells.ravel().tolist())), places, trained)
    if not complete.all():
        source.note(f"rows left out for a missing value: {np.sum(~complete):,}.")
    columns = Columns(used.size, None, None, int(np.sum(used < (target or 0))), None)
    return Dataset(features[kept], classes, None if complete.all() else places, columns)
