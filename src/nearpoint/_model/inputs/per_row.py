"""Arguments that differ from one row of a batch to the next."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from nearpoint._errors import What, fault_of, input_error, member, with_fault
from nearpoint._linalg.dense import Array
from nearpoint._model.inputs.arrays import labels_of, real_array
from nearpoint._model.inputs.low_rank import LowRank
from nearpoint._model.inputs.matrices import SMALL_ORDER
from nearpoint._model.inputs.precision import SINGLE, precision_of
from nearpoint._pickling import PickledByName


class PerRow(PickledByName):
    """Marks an argument whose first axis runs along the batch.

    It may stand for any array or number of a built-in constraint, and for `metric`, in
    `Projector.batch` and in the layers. Arguments without it are shared by all the rows.

    Examples
    --------
    >>> import nearpoint as npt
    >>> discs = npt.Ball(radius=npt.PerRow([1.0, 2.5]))
    >>> npt.Projector(discs).batch([[3.0, 4.0], [3.0, 4.0]]).x
    array([[0.6, 0.8],
           [1.5, 2. ]])
    """

    def __init__(self, array: Any) -> None:
        if not (isinstance(array, list | tuple) or len(getattr(array, "shape", ())) > 0):
            raise input_error(
                "type",
                ("PerRow", None),
                f"takes an array whose first axis is the batch, not {type(array).__name__} with no "
                "axes. Leave it out for a value that all rows share.",
            )
        self.array = array

    def __repr__(self) -> str:
        return f"<PerRow for {self._count} rows>"

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("PerRow marks only the direct arguments of a constraint, and metric")

    def __getstate__(self) -> dict[str, Any]:
        return {"array": self.array}

    @property
    def _count(self) -> int:
        return len(self.array) if isinstance(self.array, list | tuple) else self.array.shape[0]

    @cached_property
    def _floats(self) -> Array | None:
        """The rows as one float32 or float64 array, unless they are labelled or of another form."""
        rows = self.array[:1] if isinstance(self.array, list | tuple) else ()
        if any(labels_of(each) is not None for each in (self.array, *rows)):
            return None
        try:
            array = real_array(self.array, "PerRow")
        except (TypeError, ValueError):
            return None  # a list of matrices in other forms, or a fault that its row will report
        if precision_of(self.array) > SINGLE and array.ndim == 3:
            return None  # each row's own check allows for the rounding of half precision
        return array if array.dtype in (np.float32, np.float64) else array.astype(np.float64)

    def _row(self, row: int) -> Any:
        if self._floats is not None:
            return self._floats[row]
        return getattr(self.array, "iloc", self.array)[row]

    def _require_rows(self, count: int, index: Any, what: What) -> None:
        """Refuse a batch of `count` points, with these row labels, that this does not belong to."""
        if self._count != count:
            raise input_error(
                "shape",
                what,
                f"is PerRow with a first axis of length {self._count}, but the batch has {count} "
                "rows. Give it one entry along that axis for each row.",
            )
        own = (labels_of(self.array) or (None,))[0]
        if own is not None and index is not None and not own.equals(index):
            raise input_error(
                "labels", what, "has other row labels than X. Order it with .loc[X.index]."
            )


class _LowRankRows(PerRow):
    """A `LowRank` whose factor or diagonal differs by row."""

    def __init__(self, matrix: LowRank) -> None:
        self._matrix, self._parts = matrix, per_row_among(matrix._arguments)
        self.array = min(self._parts.values(), key=lambda part: part._count).array

    @cached_property
    def _floats(self) -> Array | None:
        """The matrices written out, if they are small and their parts are plain and valid."""
        factors, diagonals = (
            (value if isinstance(value, PerRow) else PerRow([value]))._floats
            for value in self._matrix._arguments.values()
        )
        if factors is None or diagonals is None or factors.ndim != 3:
            return None
        order, counts = factors.shape[1], {part._count for part in self._parts.values()}
        if order > SMALL_ORDER or len(counts) > 1 or diagonals.shape[1:] not in ((), (order,)):
            return None
        if not (factors.size and np.all(diagonals >= 0)):
            return None
        factors = factors.astype(np.float64, copy=False)
        with np.errstate(all="ignore"):  # the row's own check names an entry that is not finite
            return factors @ factors.mT + diagonals.reshape(len(diagonals), 1, -1) * np.eye(order)

    def _row(self, row: int) -> LowRank:
        own = {key: part._row(row) for key, part in self._parts.items()}
        return LowRank(**self._matrix._arguments | own)

    def _require_rows(self, count: int, index: Any, what: What) -> None:
        for key, part in self._parts.items():
            part._require_rows(count, index, member(what, f"LowRank's {key}"))


def as_per_row(value: Any) -> PerRow | None:
    """An argument as a `PerRow`, if it differs by row."""
    if isinstance(value, LowRank) and per_row_among(value._arguments):
        return _LowRankRows(value)
    return value if isinstance(value, PerRow) else None


def per_row_among(arguments: dict[str, Any]) -> dict[str, PerRow]:
    """Those of the arguments that differ by row."""
    return {key: rows for key, value in arguments.items() if (rows := as_per_row(value))}


def only_in_batches(what: What) -> Exception:
    """The error for a `PerRow` argument beside a single point."""
    return input_error(
        "type",
        what,
        "is PerRow, which needs many points. Use Projector(constraints).batch(X), or pass one "
        "row's own value.",
    )


@contextmanager
def in_row(row: int, shared: Collection[str] = ()) -> Iterator[None]:
    """Make an error about an argument name this row of the batch too, unless it is `shared`."""
    try:
        yield
    except (TypeError, ValueError) as error:
        fault = fault_of(error)
        if fault.detail and fault.row is None and fault.argument not in shared:
            fault = fault._replace(row=row, prefix=f"In row {row} of the batch, {fault.prefix}")
            with_fault(error, fault).args = (fault.text(),)
        raise
