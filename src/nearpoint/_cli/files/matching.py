"""Labelled arrays, and lining up the entries of different files."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nearpoint._cli.files.numerals import counts, is_whole
from nearpoint._cli.files.source import FileError, Source, listed, quoted, suggestion

_SHARED = 0.5  # of their names, for two columns to be labels of the same things


class Labels(list[str]):
    """The names of a table's rows, which is empty if it has none."""

    others: Mapping[str | int, list[str]] = {}  # further columns that could name them
    doubt: FileError | None = None  # the question to ask, if those may be values


class Data(NamedTuple):
    """Numbers, dense or sparse, with the names along each axis."""

    values: Any
    labels: tuple[list[str] | None, ...]
    origin: str  # what messages call it
    inline: bool = False  # written out in the problem file


def is_unique(cells: Sequence[str]) -> bool:
    """Whether no cell repeats."""
    return len(set(cells)) == len(cells)


def require_unique(labels: list[str], origin: str) -> None:
    """Name the labels that appear more than once."""
    if not is_unique(labels):
        repeated = [label for label, count in Counter(labels).items() if count > 1]
        raise FileError(f"{origin}: repeated labels: {listed(repeated)}. Make each label unique.")


def note_alike(source: Source, names: Iterable[str], kind: str) -> None:
    """Point out names that differ only as a slip in typing would make them."""
    spellings = defaultdict(list)
    for name in dict.fromkeys(names):
        spellings[unicodedata.normalize("NFKC", name).casefold().rstrip(".")].append(name)
    for alike in (names for names in spellings.values() if len(names) > 1):
        source.note(f"{listed(alike)} look alike, but are taken as separate {kind}.")


def as_vector(data: Data) -> Data:
    """A single row or column as a 1-D array. Anything else is left as it is."""
    values = data.values
    if values.ndim != 2 or 1 not in values.shape:
        return data
    values = values.toarray() if sparse.issparse(values) else values
    return data._replace(values=values.ravel(), labels=(data.labels[values.shape[1] != 1],))


class Axis:
    """The order in which some entries stand, to which other inputs are matched."""

    def __init__(self, data: Data, axis: int, noun: str, notes: list[str]) -> None:
        self.size = data.values.shape[axis]
        self.labels: Any = data.labels[axis]
        self._origin, self._inline, self._noun, self._notes = data.origin, data.inline, noun, notes
        self._first: tuple[list[str], str] | None = None  # labelled input, if this has no labels

    def align(self, data: Data, axis: int, *, spare: bool = False, fill: Any = None) -> Data:
        """`data` with one axis in this order. It may have `spare` labels, or gaps to `fill`."""
        have, want = self._comparable(data.labels[axis], data.origin)
        values, size, origin = data.values, data.values.shape[axis], data.origin
        if have and want and not _by_position(have, want):
            if (have := respelt(have, want)) == want:
                return data
            extra, absent = sorted({*have} - {*want}), sorted({*want} - {*have})
            if extra and spare and not absent and not counts(want):
                self._note(origin, f"left out, as not in {self._origin}: {listed(extra)}.")
                want = want + extra
            elif absent and fill is not None and not extra:
                self._note(origin, f"no limit is set on {listed(absent)}.")
                have, values = have + absent, np.append(values, [fill] * len(absent))
            order = positions(have, origin, want, self._origin)[: self.size]
            names = tuple(self.labels if i == axis else old for i, old in enumerate(data.labels))
            return data._replace(values=values.take(order, axis), labels=names)
        if (have or want) and not (data.inline and self._inline):
            self._note(origin, f"matched to {self._origin} by position, not by label.")
        if have and not want:
            first, owner = self._first = self._first or (have, origin)
            if (positions(have, origin, first, owner) != np.arange(size)).any():
                raise FileError(
                    f"{origin}: its labels are in another order than those of {owner}, and "
                    f"{self._origin} has none to say which order it is in. Add labels to it."
                )
        if size == self.size:
            return data
        noun = "entries" if values.ndim == 1 else ("rows", "columns")[min(axis, 1)]
        fix = "They must agree."
        if not have and size == self.size + 1:
            fix = "If the first is a header or labels, say header = true or labels = true."
        elif values.ndim == 2 and values.shape[1 - axis] == self.size:
            fix = 'If it is on its side, give it as { file = "...", transpose = true }.'
        cause = f"it has {size:,} {noun}, but {self._origin} has {self.size:,} {self._noun}."
        raise FileError(f"{origin}: {cause} {fix}")

    def _note(self, origin: str, text: str) -> None:
        self._notes.append(f"Note: {origin}: {text}")

    def _comparable(self, labels: Any, origin: str) -> Any:
        """The labels of an input and of this axis, or other columns that share more names."""
        theirs, ours = ({0: side, **getattr(side, "others", {})} for side in (labels, self.labels))

        def shared(pair: tuple[Any, Any]) -> float:
            have, want = theirs[pair[0]], ours[pair[1]]
            if not (have and want) or (counts(have) and counts(want)):
                return 0  # any two tables have their row numbers in common
            common = {*map(str.casefold, have)} & {*map(str.casefold, want)}
            return len(common) / min(len(have), len(want))

        pairs = list(product(theirs, ours))
        if len(pairs) == 1 or shared(best := max(pairs, key=shared)) < _SHARED:
            return labels, self.labels
        for key, side, owner in (best[0], labels, origin), (best[1], self.labels, self._origin):
            if key and side.doubt and theirs[best[0]] != ours[best[1]]:
                raise side.doubt
            if key:
                self._note(owner, f"its rows are matched by the column {quoted(key)}.")
        return theirs[best[0]], ours[best[1]]


def find_column(source: Source, column: str | int, names: dict[int, str], columns: range) -> int:
    """The column that the user means by a heading, or by a number from 1."""
    for fold in (str, _folded) if isinstance(column, str) else ():
        if len(found := [i for i, name in names.items() if fold(name) == fold(str(column))]) == 1:
            return found[0]
    if is_whole(str(column)) and int(column) - 1 in columns:
        return int(column) - 1
    raise source.error(
        f"there is no single column {quoted(column)}. Give a heading, or a number from "
        f"{columns.start + 1} to {columns.stop}.{suggestion(str(column), names.values())}"
    )


def _folded(label: str) -> str:
    """A label without its letter case, or a mark in front that may have passed for a comment."""
    return label.casefold().removeprefix("# ").removeprefix("% ").removeprefix("// ")


def respelt(have: list[str], want: list[str]) -> list[str]:
    """`have` in the spelling of `want`, except where spelling tells two labels apart."""
    for fold in (_folded, str.casefold) if have != want else ():
        spellings = {fold(label): label for label in want}
        if len(spellings) == len(want) and len(set(map(fold, have))) == len(set(have)):
            return [spellings.get(fold(label), label) for label in have]
    return have


def _by_position(have: list[str], want: list[str]) -> bool:
    """Whether `have` is the row numbers that pandas and R write, and names nothing in `want`."""
    return counts(have) and (not {*have} & {*want} or (counts(want) and len(have) == len(want)))


def positions(have: list[str], origin: str, want: list[str], reference: str) -> Any:
    """Where each label of `want` stands in `have`."""
    have = respelt(have, want)
    if have == want or _by_position(have, want):
        return np.arange(len(have))
    require_unique(have, origin)
    require_unique(want, reference)
    places, wanted = {label: i for i, label in enumerate(have)}, set(want)
    missing = [label for label in want if label not in places]
    extra = [label for label in have if label not in wanted]
    if not missing and not extra:
        return np.array([places[label] for label in want])
    faults = [f"lacks {listed(missing)}"] if missing else []
    faults += [f"has the extra {listed(extra)}"] if extra else []
    hint = suggestion(extra[0], missing) if missing and extra else ""
    raise FileError(
        f"{origin}: its labels do not match those of {reference}: it {' and '.join(faults)}.{hint} "
        'Use the same labels in both, or pick another column with labels = "heading".'
    )
