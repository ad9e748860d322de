"""SciPy's objective, in the form that suits what is known of it."""

from typing import Any

import numpy as np

import nearpoint as npt
from nearpoint._interfaces.scipy.functions import VectorFunction
from nearpoint._interfaces.scipy.modulus import estimate_modulus, unit_length
from nearpoint._interfaces.scipy.probes import Probes
from nearpoint._linalg.dense import Array
from nearpoint._model import objectives

_MAX_REDUCTIONS, _REDUCTION = 4, 100.0  # of an estimated modulus that proves too large
_BELOW_ZERO = 1e-9  # how far a supposed norm may fall, relative to its value at x0


class Objective:
    """A norm is minimised through its square, and a modulus that was not given is estimated."""

    def __init__(self, function: VectorFunction, x0: Array, modulus: float | None) -> None:
        if function.count != 1:
            raise ValueError(f"The objective must return one number, not {function.count}.")
        self.function, self._x0, self._first = function, x0, float(function.given(x0)[0])
        if not np.isfinite(self._first):
            raise ValueError("The objective is not finite at x0. Start inside its domain.")
        function.unit = unit_length(function, x0)
        self._stated, self._offset = modulus is not None, None
        self._reductions = 0
        if modulus is None:
            self._offset = Probes.around(function, x0, np.array([True])).norm_offset(0, 1.0)
            function.square(0, 1.0, self._offset)
        self._modulus = estimate_modulus(function, x0) if modulus is None else modulus

    def built(self, *, differenced: bool) -> Any:
        """What `minimize` takes. Differences are no more exact at the origin than elsewhere."""
        function, modulus = self.function, self._modulus
        pair = lambda x: float(function.values(x)[0]), function.gradient_of(0)
        pair[1]._least_size = differenced * function.unit
        if modulus or self._stated:
            return npt.SmoothObjective(*pair, x0=self._x0, strong_convexity=modulus)
        return objectives.ConvexObjective(*pair, x0=self._x0)

    def lower_modulus(self, *, to_zero: bool = False) -> bool:
        """Assume less curvature. False if none is assumed, or the user has stated how much."""
        possible = bool(self._modulus) and not self._stated
        if possible:
            self._reductions += 1
            enough = to_zero or self._reductions > _MAX_REDUCTIONS
            self._modulus = 0.0 if enough else self._modulus / _REDUCTION
        return possible

    def confirmed(self, x: Array) -> bool:
        """Whether x minimises the user's function too. If not, that is used in the next try."""
        offset = self._offset
        if offset is None:
            return True
        if self.function.given(x)[0] + offset >= -_BELOW_ZERO * abs(self._first + offset):
            return True
        self._offset, self._modulus = None, 0.0
        self.function.square(0, 1.0, None)
        return False

    def slope(self, x: Array) -> float:
        """The derivative of the user's function with respect to the one that is minimised."""
        slope = float(self.function.slopes(self.function.given(x))[0])
        return 1 / slope if slope else 0.0
