"""Labelled arrays, and lining up the entries of different files."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nearpoint._cli.files.numerals import counts
from nearpoint._cli.files.source import FileError, listed, quoted, suggestion

_SHARED = 0.5  # of their names, for two columns to be labels of the same things
_COMPARED = 1000  # labels among which a misspelt one is looked for


class Labels(list[str]):
    """The names of a table's rows, which is empty if it has none."""

    others: dict[str | int, list[str]]  # further columns that could name them, by heading
    doubt: FileError | None = None  # the question to ask, if the last of these may be values


class Data(NamedTuple):
    """Numbers, dense or sparse, with the names along each axis."""

    values: Any
    labels: tuple[list[str] | None, ...]
    origin: str  # what messages call it
    inline: bool = False  # written out in the problem file


def require_unique(labels: list[str], origin: str) -> None:
    """Name the labels that appear more than once."""
    if len(set(labels)) < len(labels):
        repeated = [label for label, count in Counter(labels).items() if count > 1]
        raise FileError(f"{origin}: repeated labels: {listed(repeated)}. Make each label unique.")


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
        self.size, self.labels = data.values.shape[axis], data.labels[axis]
        self._origin, self._noun, self._notes = data.origin, noun, notes
        self._inline = data.inline
        self._first: tuple[list[str], str] | None = None  # labelled input, if this has no labels

    def align(self, data: Data, axis: int, *, spare: bool = False, fill: Any = None) -> Data:
        """`data` with one of its axes in this order.

        It may have `spare` labels, which are left out. With `fill` it may lack some.
        """
        have, want = self._comparable(data.labels[axis], data.origin)
        values, size, order = data.values, data.values.shape[axis], None
        if have and want and not _by_position(have, want):
            have = respelt(have, want)
            if spare and set(have) > set(want) and not counts(want):
                extra = sorted({*have} - {*want})
                self._note(data.origin, f"left out, as not in {self._origin}: {listed(extra)}.")
                want, size = want + extra, self.size
            elif fill is not None and set(have) < set(want):
                absent = sorted({*want} - {*have})
                self._note(data.origin, f"no limit is set on {listed(absent)}.")
                have, size = have + absent, self.size
                values = np.append(values, [fill] * len(absent))
            order = positions(have, data.origin, want, self._origin)
            order = np.arange(len(have)) if order is None and len(have) > size else order
        elif have or want:
            if not (data.inline and self._inline):
                self._note(data.origin, f"matched to {self._origin} by position, not by label.")
            first, owner = self._first or (have, data.origin)
            if have and first and not want:
                self._first = first, owner
                if positions(have, data.origin, first, owner) is not None:
                    raise FileError(
                        f"{data.origin}: its labels are in another order than those of {owner}, "
                        f"and {self._origin} has none to say which order it is in. Add labels."
                    )
        if size != self.size:
            noun = "entries" if values.ndim == 1 else ("rows", "columns")[min(axis, 1)]
            fix = "They must agree."
            if not have and size == self.size + 1:
                fix = "If the first is a header or labels, say header = true or labels = true."
            elif values.ndim == 2 and values.shape[1 - axis] == self.size:
                fix = 'If it is on its side, give it as { file = "...", transpose = true }.'
            raise FileError(
                f"{data.origin}: it has {size:,} {noun}, but {self._origin} has {self.size:,} "
                f"{self._noun}. {fix}"
            )
        if order is None:
            return data._replace(values=values)
        names = tuple(self.labels if i == axis else old for i, old in enumerate(data.labels))
        return data._replace(values=values.take(order[:size], axis), labels=names)

    def _note(self, origin: str, text: str) -> None:
        self._notes.append(f"Note: {origin}: {text}")

    def _comparable(self, labels: list[str] | None, origin: str) -> Any:
        """The labels of an input and of this axis, or other columns that share more names."""
        ours, theirs = (
            {None: side, **getattr(side, "others", {})} for side in (self.labels, labels)
        )
        pairs = [(a, b) for a in theirs for b in ours if theirs[a] and ours[b]]
        if pairs in ([], [(None, None)]):
            return labels, self.labels

        def shared(pair: tuple[Any, Any]) -> float:
            have, want = theirs[pair[0]] or [], ours[pair[1]] or []
            common = {*map(str.casefold, have)} & {*map(str.casefold, want)}
            # Any two tables have their row numbers in common.
            return 0 if counts(have) and counts(want) else len(common) / min(len(have), len(want))

        best = max(pairs, key=shared)
        if shared(best) < _SHARED:
            return labels, self.labels
        for key, side, owner in zip(
            best, (labels, self.labels), (origin, self._origin), strict=True
        ):
            doubt = getattr(side, "doubt", None)
            if doubt and key == [*vars(side)["others"]][-1] and theirs[best[0]] != ours[best[1]]:
                raise doubt
            if key is not None:
                self._note(owner, f"its rows are matched by the column {quoted(key)}.")
        return theirs[best[0]], ours[best[1]]


def folded(label: str) -> str:
    """A label without its letter case, or a mark in front that may have passed for a comment."""
    return label.casefold().removeprefix("# ").removeprefix("% ").removeprefix("// ")


def respelt(have: list[str], want: list[str]) -> list[str]:
    """`have` in the spelling of `want`, except where spelling tells two labels apart."""
    for fold in (folded, str.casefold) if have != want else ():
        spellings = {fold(label): label for label in want}
        if len(spellings) == len(want) and len(set(map(fold, have))) == len(set(have)):
            return [spellings.get(fold(label), label) for label in have]
    return have


def _by_position(have: list[str], want: list[str]) -> bool:
    """Whether `have` is the row numbers that pandas and R write, and names nothing in `want`."""
    return counts(have) and (not {*have} & {*want} or (counts(want) and len(have) == len(want)))


def positions(have: list[str], origin: str, want: list[str], reference: str) -> Any:
    """Where each label of `want` stands in `have`; None if they are to be matched as they are."""
    have = respelt(have, want)
    if have == want or _by_position(have, want):
        return None
    require_unique(have, origin)
    require_unique(want, reference)
    places, wanted = {label: i for i, label in enumerate(have)}, set(want)
    missing = [label for label in want if label not in places]
    extra = [label for label in have if label not in wanted]
    if not missing and not extra:
        return np.array([places[label] for label in want])
    faults = [f"lacks {listed(missing)}"] if missing else []
    faults += [f"has the extra {listed(extra)}"] if extra else []
    hint = suggestion(extra[0], missing[:_COMPARED]) if missing and extra else ""
    raise FileError(
        f"{origin}: its labels do not match those of {reference}: it {' and '.join(faults)}.{hint} "
        'Use the same labels in both, or pick another column with labels = "heading".'
    )
