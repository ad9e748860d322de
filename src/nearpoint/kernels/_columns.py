"""The subset of the features that a kernel sees."""

from typing import Any

import numpy as np

from nearpoint.kernels._measures import Points


def normal_columns(columns: Any, what: str) -> Any:
    """None, a slice, or a tuple of positions, of names or of booleans."""
    if columns is None or isinstance(columns, slice):
        return columns
    single = isinstance(columns, str) or not np.iterable(columns)
    items = tuple(
        item.item() if isinstance(item, np.generic) else item
        for item in ([columns] if single else columns)
    )
    if not items:
        raise ValueError(f"{what} is empty. Give at least one column, or None for all of them.")
    if {type(item) for item in items} not in ({int}, {str}, {bool}):
        raise TypeError(
            f"{what} must be all positions, all names, a boolean mask or a slice, not {columns!r}."
        )
    return items


def column_positions(columns: Any, count: int, names: Any, what: str) -> tuple[int, ...] | None:
    """The positions of `columns` among `count` features, which may have `names`."""
    if columns is None:
        return None
    if not isinstance(columns, slice) and isinstance(columns[0], str):
        if names is None:
            raise ValueError(
                f"{what} names its columns, but X has no column names. Pass a DataFrame (in a "
                'Pipeline, call set_output(transform="pandas")), or give positions.'
            )
        known = {name: place for place, name in enumerate(names)}
        if missing := [name for name in columns if name not in known]:
            raise ValueError(f"{what}: X has no column named {missing[0]!r}.")
        return tuple(known[name] for name in columns)
    try:
        chosen = np.arange(count)[columns if isinstance(columns, slice) else list(columns)]
    except (IndexError, TypeError) as error:
        raise ValueError(
            f"{what}: columns does not fit X, which has {count} feature(s) ({error})."
        ) from error
    if not chosen.size:
        raise ValueError(f"{what}: columns selects none of the {count} feature(s) of X.")
    return tuple(chosen.tolist())


def take_columns(points: Points, positions: tuple[int, ...] | None) -> Points:
    """Those columns of the points."""
    return points if positions is None else points[:, list(positions)]
