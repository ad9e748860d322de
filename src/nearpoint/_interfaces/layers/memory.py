"""What a layer keeps from one call to the next, so that it repeats no check or set-up."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from nearpoint._interfaces.layers.building import Builder
from nearpoint._interfaces.layers.description import Node, descendants, leaf_indices


class Memory:
    """The last value for each place, with what it was made from."""

    def __init__(self) -> None:
        self._kept: dict[Any, tuple[Any, Any]] = {}

    def recall(self, place: Any, source: Any, make: Callable[[], Any]) -> Any:
        """`make()`, or what that gave when `source` was last the same."""
        kept = self._kept.get(place)
        if kept is None or not _same(kept[0], source):
            kept = self._kept[place] = source, make()
        return kept[1]

    def built(self, place: Any, node: Node, builder: Builder, make: Callable[[], Any]) -> Any:
        """`recall` for the value of a node, if all rows share it. The builder's arrays are kept."""
        if builder.layout.depth or any(each[0] == "rows" for each in descendants(node)):
            return make()
        # Values are compared, because a write through `.data` leaves no other trace.
        arrays = tuple(builder.arrays[index] for index in leaf_indices(node))
        return self.recall(place, (node, arrays), make)


def _same(old: Any, new: Any) -> bool:
    if old is new or type(old) is not type(new):
        return old is new
    if isinstance(old, tuple):
        return len(old) == len(new) and all(map(_same, old, new))
    if isinstance(old, np.ndarray):
        return old.dtype == new.dtype and np.array_equal(old, new)
    return isinstance(old, int | float | str | np.dtype) and old == new
