"""Matching labelled inputs by name."""

from collections.abc import Iterable
from typing import Any

from nearpoint._errors import What, input_error, named
from nearpoint._linalg.dense import Array

_SHOWN = 5  # labels quoted in a message


class Dimensions(tuple[Any, ...]):
    """xarray's labels: an index or None for each axis, and `names`, by which axes are matched."""

    names: tuple[Any, ...]

    @classmethod
    def of(cls, names: Iterable[Any], indexes: Iterable[Any]) -> "Dimensions":
        """The axes with these names and indexes."""
        dimensions = cls(indexes)
        dimensions.names = tuple(names)
        return dimensions

    def __getitem__(self, key: Any) -> Any:
        item = super().__getitem__(key)
        return self.of(self.names[key], item) if isinstance(key, slice) else item


def by_dimension(
    array: Array, have: Dimensions, want: Dimensions, what: What, reference: What
) -> tuple[Array, Dimensions]:
    """`array` and its labels with the axes of `want`, of which those that it lacks have length 1.

    If no name is shared, the axes stay as they are.
    """
    extra = [name for name in have.names if name not in want.names]
    if len(extra) == len(have):
        return array, have
    if extra:
        raise input_error(
            "labels",
            what,
            f"has the dimensions {_listed(have.names)}, but {named(reference)} has "
            f"{_listed(want.names)}. Rename them, or pass .to_numpy() to match by position.",
        )
    names = [*have.names, *(name for name in want.names if name not in have.names)]
    order = [names.index(name) for name in want.names]
    array = array.reshape(array.shape + (1,) * (len(want) - len(have))).transpose(order)
    return array, Dimensions.of(want.names, [have[k] if k < len(have) else None for k in order])


def identical(first: Any, second: Any) -> bool:
    """Whether two indexes, or Nones, have the same labels and the same order of levels."""
    if first is None or second is None:
        return first is second
    return first.equals(second) and (first.nlevels == 1 or first.names == second.names)


def _with_levels_of(want: Any, have: Any, what: What, reference: What) -> Any:
    """A MultiIndex with its levels in the order of `want`, since pandas matches them by name."""
    pairs = zip(have.names, want.names, strict=True)
    if not any(a is not None and a != b and a in want.names for a, b in pairs):
        return have
    if set(have.names) != set(want.names) or len(set(have.names)) < have.nlevels:
        raise input_error(
            "labels",
            what,
            f"has the levels {_listed(have.names)}, but {named(reference)} has "
            f"{_listed(want.names)}. Give them the same names.",
        )
    return have.reorder_levels([have.names.index(name) for name in want.names])


def _listed(labels: Any) -> str:
    shown = ", ".join(repr(label) for label in list(labels)[:_SHOWN])
    return shown + (f" and {len(labels) - _SHOWN} more" if len(labels) > _SHOWN else "")


def positions(have: Any, want: Any, what: What, reference: What) -> Array | None:
    """Where in the index `have` each label of `want` stands; None if they already agree."""
    if have is None or want is None:
        return None
    if have.nlevels == want.nlevels > 1:
        have = _with_levels_of(want, have, what, reference)
    if have.equals(want):
        return None
    for index, owner in ((have, what), (want, reference)):
        if index.has_duplicates:
            repeated = _listed(index[index.duplicated()].unique())
            raise input_error(
                "labels", owner, f"repeats the labels {repeated}. Make each label unique."
            )
    missing, extra = want.difference(have, sort=False), have.difference(want, sort=False)
    if len(missing) or len(extra):
        faults = [f"lacks {_listed(missing)}"] if len(missing) else []
        faults += [f"has the extra {_listed(extra)}"] if len(extra) else []
        raise input_error(
            "labels",
            what,
            f"does not match the labels of {named(reference)}: it {' and '.join(faults)}. "
            "Use the same labels, or pass .to_numpy() to match by position.",
        )
    return have.get_indexer(want)
