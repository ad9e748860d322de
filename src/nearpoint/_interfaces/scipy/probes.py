"""What a few values of a function show of its outputs: which are affine, and which are norms."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nearpoint._errors import input_error
from nearpoint._interfaces.scipy.functions import VectorFunction
from nearpoint._linalg.dense import EPS, Array

ROUNDING = 1e3 * EPS  # of a function's values, relative to the terms in them
# Relative to the size of x. The first at which the function is finite is used.
_STEPS = (1.0, 1e-1, 1e-2, 1e-4)
_STATIONS = (-1.0, -0.5, 0.5, 1.0)
_JACOBIAN_SLACK = 1e-6  # relative; accepts a Jacobian that is itself from differences
_CLEAR = 1e3  # times its rounding error: the least third difference that an offset is fitted to
_NO_OFFSET = 1e-7  # relative to the values, below which a fitted offset is taken as zero


class Probes(NamedTuple):
    """The values at five evenly spaced points on each of two random lines within the bounds."""

    center: Array
    reach: Array  # how far from the centre each entry may move
    moves: Array  # to the last point of each line
    values: Array  # by line, point and output

    @classmethod
    def around(cls, function: VectorFunction, x: Array, needed: Array) -> "Probes":
        """Near x, and as long as the `needed` outputs stay finite."""
        directions = np.random.default_rng(0).uniform(-1, 1, (2, x.size))
        for step in _STEPS:
            center, reach = function.bounds.room(x, step * function.extent(x))
            moves = directions * reach
            values = np.array([[function.probe(center + t * m) for t in _STATIONS] for m in moves])
            values = np.insert(values, 2, function.probe(center), axis=1)
            if np.isfinite(values)[..., needed].all():
                break
        return cls(center, reach, moves, values)

    @property
    def noise(self) -> Array:
        """The rounding error in each output."""
        return 2 * ROUNDING * np.abs(self.values).max(axis=(0, 1))

    @property
    def curvature(self) -> Array:
        """A second difference of each output."""
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.diff(self.values[:, ::2], 2, axis=1)).sum(axis=(0, 1))

    @property
    def straight(self) -> Array:
        """Whether each output looks affine."""
        with np.errstate(all="ignore"):
            return np.abs(np.diff(self.values, 2, axis=1)).max(axis=(0, 1)) <= self.noise

    def affine_part(
        self, function: VectorFunction, affine: Array, name: Callable[[int], str]
    ) -> tuple[Array, Array]:
        """Which of these straight outputs agree with their Jacobian, and that Jacobian."""
        start = self.values[0, 2]
        if not affine.any():
            return affine, np.zeros((function.count, 0))
        # For an affine output a long step has no truncation error, and the least rounding.
        if function.differenced:
            rows = function.differences(self.center, start, self.reach)[0]
        else:
            rows = function.jacobian(self.center)
        with np.errstate(all="ignore"):
            gaps = np.abs(self.moves @ rows.T - (self.values[:, -1] - start))
            allowed = self.noise + _JACOBIAN_SLACK * np.abs(rows) @ self.reach
            agree = (gaps <= allowed).all(axis=0)
        if not function.differenced and (affine & ~agree).any():
            raise input_error(
                "gradient",
                name(int((affine & ~agree).argmax())),
                ": jac disagrees with fun. Check it for a wrong sign, factor or term.",
            )
        return affine & agree, rows

    def norm_offset(self, output: int, sign: float) -> float | None:
        """The c for which sign·output + c is the root of a quadratic, as a volatility is.

        The third differences of (v + c)² then vanish, and they are linear in c: Δ³v² + 2cΔ³v.
        """
        values = sign * self.values[..., output]
        size = np.abs(values).max()
        if not 0 < size < np.inf:
            return None
        values = values / size
        plain, squared = (np.diff(each, 3).ravel() for each in (values, values**2))
        if np.abs(plain).max() <= _CLEAR * ROUNDING:
            return None
        offset = -float(plain @ squared) / float(2 * plain @ plain)
        lifted = values + offset
        fits = np.abs(squared + 2 * offset * plain).max() <= ROUNDING * (1 + lifted.max()) ** 2
        if not fits or lifted.min() < -_NO_OFFSET:
            return None
        return 0.0 if abs(offset) <= _NO_OFFSET else offset * size
