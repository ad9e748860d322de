"""Linear constraints, lower ≤ Gx ≤ upper."""

from typing import Any, NamedTuple

from nearpoint._linalg.dense import Array

MOST_ROWS = 2_000  # each step solves a dense problem with one variable for each row


class Rows(NamedTuple):
    """Linear rows on the flattened point. Equal bounds make an equality."""

    matrix: Any  # a 2-D array, dense or sparse
    lower: Array
    upper: Array
    label: str
    # How its multipliers are reported: as an "array", as one "number", as "infinite" for a
    # radius of zero, or as "none" for rows that were split off a set.
    reported: str = "array"


def require_few_rows(count: int, label: str) -> None:
    """Refuse a problem whose dual would be too large to solve densely."""
    if count > MOST_ROWS:
        raise ValueError(
            f"{label}: {count:,} linear rows are more than nearpoint's limit of {MOST_ROWS:,}; it "
            "is built for a few constraints in many dimensions. Write bounds on single entries as "
            "a Box, or use a general solver such as Clarabel or OSQP through CVXPY."
        )
