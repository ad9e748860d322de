"""A constraint as the dense solver reads it: its kind, and up to four of its arguments.

cpp/dense/block.hpp gives the formula of each kind. The core takes a block as the plain tuple
(kind, head, per_row, matrix, first, second, number), in which `per_row` has a bit for each of the
last four, and `head` comes back unread with the result.
"""

import math
from typing import Any, NamedTuple

import numpy as np

(
    BOX,
    CUBE,
    SIMPLEX,
    L1_BALL,
    L2_BALL,
    ROWS,
    HALFSPACE,
    ELLIPSOID,
    QUADRATIC,
    LEAST_SQUARES,
    CONE,
    ENTROPY,
    OBJECTIVE,  # only for `make_block`, which then asks for a positive definite matrix
) = range(13)
LINEAR_TERM = 4  # the place of q in an objective's tuple


class Block(NamedTuple):
    """The arguments, as float64 arrays and floats."""

    kind: int
    matrix: Any = None
    first: Any = None
    second: Any = None
    number: float | None = None

    def packed(self, head: Any = None, per_row: int = 0) -> tuple[Any, ...]:
        """The tuple that the core takes."""
        return (self.kind, head, per_row, *self[1:])


def _entry_shapes(block: tuple[Any, ...]) -> dict[int, tuple[int, ...]]:
    """By place in a packed block, one row's shape of each array that is laid out like the point."""
    kind, _, per_row, matrix = block[:4]
    if matrix is not None and kind not in (ELLIPSOID, QUADRATIC):
        return {}
    return {
        place: block[place].shape[per_row >> (place - 3) & 1 :]
        for place in (4, 5)
        if isinstance(block[place], np.ndarray)
    }


def fits(block: tuple[Any, ...], shape: tuple[int, ...]) -> bool:
    """Whether the core can use a packed block as it is for points of this shape."""
    size, matrix = math.prod(shape), block[3]
    if matrix is not None and matrix.shape[-1] != size:
        return False
    return all(own in ((), shape, (size,)) for own in _entry_shapes(block).values())


def broadcast(block: tuple[Any, ...], shape: tuple[int, ...]) -> tuple[Any, ...]:
    """A packed block in which axes of length 1 are stretched to the shape of the point."""
    fields = list(block)
    for place, own in _entry_shapes(block).items():
        if own not in ((), (math.prod(shape),)):
            array = block[place]
            fields[place] = np.broadcast_to(array, array.shape[: array.ndim - len(own)] + shape)
    return tuple(fields)
