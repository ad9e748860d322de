"""Telling from its results whether the user's code computes in float32."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from nearpoint._linalg.dense import EPS, SINGLE_EPS, Array

_SAMPLE = 256  # entries that are looked at


class Arithmetic:
    """Watches the results of one function, product or projection.

    A declared type says little: a float32 matrix times a float64 vector is exact to float64, and a
    float32 result may have been converted back. So the code counts as float32 while every result is
    a float32 number, once some entry has taken three values that need most of that type's digits.
    A constant, or a clip to given bounds, never does that.
    """

    def __init__(self) -> None:
        self.precision = EPS
        self._earlier: list[Array] | None = []  # None once a result has had more digits

    def confirm(self) -> None:
        """Take other evidence of float32 rounding, unless some result has had more digits."""
        if self._earlier is not None:
            self.precision = SINGLE_EPS

    def observe(self, result: Array | float, cancelled: Callable[[], bool] = bool) -> None:
        """Take one more result. If it has `cancelled`, few digits are no evidence."""
        if self._earlier is None:
            return
        whole = np.ravel(result)
        sample = whole[:: whole.size // _SAMPLE + 1]
        with np.errstate(all="ignore"):
            single = sample.astype(np.float32)
        if not np.isfinite(single).all():
            return
        if (single != sample).any():
            self.precision, self._earlier = EPS, None
        elif self.precision > EPS or cancelled():
            return
        elif (long := single.view(np.uint32) & 0xFF != 0).any():
            others = [each for each in self._earlier if each.shape == single.shape]
            if len(others) == 2:
                varied = (others[0] != others[1]) & (single != others[0]) & (single != others[1])
                self.precision = SINGLE_EPS if (varied & long).any() else EPS
            if not any((single == each).all() for each in others):
                self._earlier = [*others[-1:], single] if others else [*self._earlier[-1:], single]
