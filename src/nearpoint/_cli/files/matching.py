"""Lining up the entries of different files by their labels."""

from collections import Counter
from typing import Any

import numpy as np
from scipy import sparse

from nearpoint._cli.files.delimited import counts
from nearpoint._cli.files.reader import Data
from nearpoint._cli.files.source import FileError, listed, suggestion


def require_unique(labels: list[str], origin: str) -> None:
    """Name the labels that appear more than once."""
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise FileError(f"{origin}: repeated labels: {listed(repeated)}. Make each label unique.")


def as_vector(data: Data) -> Data:
    """A single row or column as a 1-D array. Anything else is only made dense."""
    values = data.values
    if values.ndim != 2 or 1 not in values.shape:
        return data
    values = values.toarray() if sparse.issparse(values) else values
    return Data(values.ravel(), (data.labels[values.shape[1] != 1],), data.origin)


class Axis:
    """The order in which some entries stand, to which other inputs are matched."""

    def __init__(self, size: int, labels: list[str] | None, origin: str, noun: str) -> None:
        self.size, self.labels, self._origin, self._noun = size, labels, origin, noun
        self._first: tuple[list[str], str] | None = None  # labelled input, if this has no labels

    def align(self, data: Data, axis: int) -> Data:
        """`data` with one of its axes in this order."""
        labels, size = data.labels[axis], data.values.shape[axis]
        order = None if labels is None else self._order(labels, data.origin)
        if size != self.size:
            noun = "entries" if data.values.ndim == 1 else ("rows", "columns")[min(axis, 1)]
            fix = "They must agree."
            if labels is None and size == self.size + 1:
                fix = "If the first is a header or labels, say header = true or labels = true."
            elif data.values.ndim == 2 and data.values.shape[1 - axis] == self.size:
                fix = 'If it is on its side, give it as { file = "...", transpose = true }.'
            raise FileError(
                f"{data.origin}: it has {size:,} {noun}, but {self._origin} has {self.size:,} "
                f"{self._noun}. {fix}"
            )
        if order is None:
            return data
        names = tuple(self.labels if i == axis else old for i, old in enumerate(data.labels))
        return Data(data.values.take(order, axis), names, data.origin)

    def _order(self, labels: list[str], origin: str) -> Any:
        if self.labels is None:
            first, owner = self._first = self._first or (labels, origin)
            if positions(labels, origin, first, owner) is not None:
                raise FileError(
                    f"{origin}: its labels are in another order than those of {owner}, and "
                    f"{self._origin} has none to say which order it is in. Add labels to it."
                )
            return None
        return positions(labels, origin, self.labels, self._origin)


def respelt(have: list[str], want: list[str]) -> list[str]:
    """`have` in the letter case of `want`, except where case tells two labels apart."""
    if have == want:
        return have
    spellings = {label.casefold(): label for label in want}
    if len(spellings) < len(want) or len(set(map(str.casefold, have))) < len(set(have)):
        return have
    return [spellings.get(label.casefold(), label) for label in have]


def positions(have: list[str], origin: str, want: list[str], reference: str) -> Any:
    """Where each label of `want` stands in `have`; None if they are to be matched as they are."""
    have = respelt(have, want)
    if have == want:
        return None
    require_unique(have, origin)
    require_unique(want, reference)
    places, wanted = {label: i for i, label in enumerate(have)}, set(want)
    missing = [label for label in want if label not in places]
    extra = [label for label in have if label not in wanted]
    if not missing and not extra:
        return np.array([places[label] for label in want])
    # The row numbers that pandas and R write name nothing, unless the other side has them too.
    if counts(have) and (len(missing) == len(want) or (counts(want) and len(have) == len(want))):
        return None
    faults = [f"lacks {listed(missing)}"] if missing else []
    faults += [f"has the extra {listed(extra)}"] if extra else []
    hint = suggestion(extra[0], missing) if missing and extra else ""
    raise FileError(
        f"{origin}: its labels do not match those of {reference}: it {' and '.join(faults)}.{hint} "
        "Use the same labels in both."
    )
