"""SciPy's objective, in the form that suits what is known of it."""

from typing import Any

import numpy as np

import nearpoint as npt
from nearpoint._interfaces.scipy.functions import VectorFunction
from nearpoint._interfaces.scipy.modulus import estimate_modulus, unit_length
from nearpoint._interfaces.scipy.probes import ROUNDING, Probes
from nearpoint._linalg.dense import Array, norm
from nearpoint._model.objectives import ConvexObjective

_MAX_REDUCTIONS, _REDUCTION = 2, 100.0  # of an estimated modulus that proves too large
_BELOW_ZERO = 1e-9  # how far a supposed norm may fall, relative to its value at x0


class Objective:
    """Probes may show a linear function, or a norm, which is minimised through its square.

    Either guess is `confirmed` at the answer. A modulus that was not given is estimated.
    """

    def __init__(self, function: VectorFunction, x0: Array, modulus: float | None) -> None:
        if function.count != 1:
            raise ValueError(f"The objective must return one number, not {function.count}.")
        self.function, self._x0, self._first = function, x0, float(function.given(x0)[0])
        if not np.isfinite(self._first):
            raise ValueError("The objective is not finite at x0. Start inside its domain.")
        function.unit = unit_length(function, x0)
        self._stated, self._offset = modulus is not None, None
        self._reductions = 0
        self._costs: Array | None = None  # the gradient, if it seems constant
        self._modulus = 0.0 if modulus is None else modulus
        if modulus is None:
            probes = self._probes = Probes.around(function, x0, np.array([True]))
            if probes.straight[0]:
                affine, rows = probes.affine_part(
                    function, probes.straight, lambda k: function.what
                )
                self._costs = rows[0] if affine[0] else None
            if self._costs is None:
                self._offset = probes.norm_offset(0, 1.0)
                function.square(0, 1.0, self._offset)
                self._modulus = estimate_modulus(function, x0)

    @property
    def flat(self) -> bool:
        """Whether no curvature is assumed, so that the answer is sensitive to noise."""
        return not self._modulus and not self._stated

    def built(self, *, differenced: bool) -> Any:
        """What `minimize` takes. Differences are no more exact at the origin than elsewhere."""
        function, modulus = self.function, self._modulus
        if self._costs is not None:
            return npt.QuadraticObjective(0, self._costs)
        pair = lambda x: float(function.values(x)[0]), function.gradient_of(0)
        pair[1]._least_size = max(differenced * function.unit, self.flat * norm(self._x0))
        if not self.flat:
            return npt.SmoothObjective(*pair, x0=self._x0, strong_convexity=modulus)
        return ConvexObjective(*pair, x0=self._x0)

    def lower_modulus(self) -> bool:
        """Assume less curvature. False if none is assumed, or the user has stated how much."""
        possible = bool(self._modulus) and not self._stated
        if possible:
            self._reductions += 1
            enough = self._reductions > _MAX_REDUCTIONS
            self._modulus = 0.0 if enough else self._modulus / _REDUCTION
        return possible

    def confirmed(self, result: npt.Result) -> bool:
        """Whether the result holds for the user's function too. If not, the guess is given up."""
        offset, costs, x = self._offset, self._costs, result.x
        if costs is not None and result.status in ("solved", "unbounded"):
            # A convex function lies above its tangent, so it is least where the two still agree.
            center, start = self._probes.center, self._probes.values[0, 2, 0]
            gap = self.function.given(x)[0] - start - costs @ (x - center)
            sizes = np.abs(x) + np.abs(center) + self._probes.reach
            if not (result.success and abs(gap) <= ROUNDING * (abs(start) + np.abs(costs) @ sizes)):
                self._costs = None
                return False
        if offset is None or not result.success:
            return True
        if self.function.given(x)[0] + offset >= -_BELOW_ZERO * abs(self._first + offset):
            return True
        self._offset, self._modulus = None, 0.0
        self.function.square(0, 1.0, None)
        return False

    def gradient(self, x: Array) -> Array:
        """That of the function that is minimised."""
        return self.function.jacobian(x)[0] if self._costs is None else self._costs

    def slope(self, x: Array) -> float:
        """The derivative of the user's function with respect to the one that is minimised."""
        slope = float(self.function.slopes(self.function.given(x))[0])
        return 1 / slope if slope else 0.0
