"""A constraint as the dense solver reads it: its kind, and up to four of its arguments.

cpp/dense/block.hpp gives the formula of each kind. The core takes a block as the plain tuple
(kind, head, per_row, matrix, first, second, number), in which `per_row` has a bit for each of the
last four, and `head` comes back unread with the result.
"""

from typing import Any, NamedTuple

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
    OBJECTIVE,  # only for `make_block`, which then asks for a positive definite matrix
) = range(12)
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
