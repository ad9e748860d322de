"""Quadratic problems written out in coordinates y about an anchor point, and solved exactly."""

from __future__ import annotations

import math
from collections.abc import Callable
from operator import mul
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from nearpoint._linalg.dense import EPS, ROUNDING_UNITS, TINY, Array
from nearpoint._solvers.dual_newton.ascent import State, ascend
from nearpoint._solvers.dual_newton.bounds import MultiplierBounds
from nearpoint._solvers.dual_newton.settings import DEFAULTS


class Solution(NamedTuple):
    """The answer to a model."""

    multipliers: Array
    coordinates: Array  # y
    sensitivities: Array  # −dy/dλᵢ in each row
    values: Array  # of the constraints, before the last step
    last_step: float  # the last step, relative to the multipliers


class Model:
    """The objective and constraints as quadratics qᵢ(y), with q₀(0) = 0. It is a `Dual`."""

    _sensitivities: Array  # set by `curvature`

    def minimise(self, multipliers: Array, origin: Any, gain: float) -> State[Any] | None:
        """The state at λ. The first entry of its `inner` is y."""
        raise NotImplementedError

    def curvature(self, state: State[Any]) -> tuple[None, Array]:
        raise NotImplementedError

    def solve(
        self,
        multipliers: Array,
        bounds: MultiplierBounds,
        accuracy: float,
        proceed: Callable[[Solution], bool] | None = None,
    ) -> Solution | None:
        """Step until λ changes by the fraction `accuracy`; the error is then about its square."""
        solution, last_gain = None, np.inf
        for count, (state, step, gain) in enumerate(ascend(self, multipliers, bounds)):
            multipliers, coordinates = state.multipliers + step, state.inner[0]
            last_step = 0.0
            if step.size:
                coordinates = coordinates - step.dot(self._sensitivities)
                for change, weight in zip(step.tolist(), multipliers.tolist(), strict=False):
                    if abs(change) > last_step * abs(weight):
                        last_step = min(abs(change) / (abs(weight) + TINY), 1.0)
            else:
                self._sensitivities = np.zeros((0, coordinates.size))
            solution = Solution(
                multipliers, coordinates, self._sensitivities, state.values, last_step
            )
            at_rounding = gain <= state.noise and gain >= last_gain / 4
            if last_step <= accuracy or at_rounding or count == DEFAULTS.model_iterations:
                break
            last_gain = gain
            if proceed is not None and not proceed(solution):
                break
        return solution


class DenseModel(Model):
    """qᵢ(y) = zᵀTᵢz with z = (1, y), for a stack T of symmetric matrices."""

    def __init__(self, forms: Array) -> None:
        self._count, self._order = forms.shape[:2]
        self._stacked = forms.reshape(-1, self._order)
        self._flat = self._stacked.reshape(self._count, -1)
        self._constants = self._flat[1:, 0].tolist()
        self._weights, self._ones = np.empty(self._count), np.empty(self._order)
        self._weights[0] = self._ones[0] = 1.0

    def minimise(self, multipliers: Array, origin: Any, gain: float) -> State[Any] | None:
        weights, z = self._weights, self._ones
        weights[1:] = multipliers
        total = weights.dot(self._flat).reshape(self._order, -1)
        factor, y, failed = lapack.dposv(total[1:, 1:].T, -total[0, 1:], lower=1)
        if failed:
            return None
        z[1:] = y
        halves = self._stacked.dot(z).reshape(self._count, -1)
        values = halves.dot(z)
        value = float(weights.dot(values))
        terms = sum(map(abs, map(mul, multipliers.tolist(), self._constants)))
        noise = ROUNDING_UNITS * EPS * (terms + abs(value))
        return State(multipliers, value, values[1:], noise, (y, factor, halves[1:, 1:]))

    def curvature(self, state: State[Any]) -> tuple[None, Array]:
        _, factor, halves = state.inner
        solved = lapack.dpotrs(factor, halves.T, lower=1)[0]
        self._sensitivities = solved.T
        return None, 2 * halves.dot(solved)


class DiagonalModel(Model):
    """q₀ = yᵀy + 2b₀ᵀy and one constraint q₁ = yᵀdiag(s)y + 2b₁ᵀy + c."""

    def __init__(self, spectrum: Array, halves: Array, constant: float) -> None:
        self._spectrum, self._halves, self._constant = spectrum, halves, constant

    def minimise(self, multipliers: Array, origin: Any, gain: float) -> State[Any] | None:
        weight, (own, other) = float(multipliers[0]), self._halves
        diagonal, linear = 1 + weight * self._spectrum, own + weight * other
        y = -linear / diagonal
        half = other + self._spectrum * y
        value = float(linear.dot(y)) + weight * self._constant
        values = np.array([(half + other).dot(y) + self._constant])
        noise = ROUNDING_UNITS * EPS * (abs(value) + weight * abs(self._constant))
        return State(multipliers, value, values, noise, (y, diagonal, half))

    def curvature(self, state: State[Any]) -> tuple[None, Array]:
        _, diagonal, half = state.inner
        self._sensitivities = (half / diagonal)[None]
        return None, 2 * self._sensitivities.dot(half)[None]


def relaxed(values: Array) -> Array:
    """Constants for a model, relaxed so that their own rounding cannot make it infeasible."""
    return values - 2 * ROUNDING_UNITS * EPS * np.abs(values)


def model_accuracy(tol: float) -> float:
    """The relative step in λ after which a model is solved well within `tol`."""
    return math.sqrt(min(tol, 1e-8)) / 10


def worst_violation(values: Array, scales: Array) -> float:
    """The worst violation among the constraints that have a radius or bound, for the history."""
    pairs = zip(values.tolist(), scales.tolist(), strict=True)
    return max([value / scale for value, scale in pairs if value > 0 < scale], default=0.0)
