"""Deciding, from measured progress, when a factorisation is cheaper than more passes."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nearpoint._linalg.dense import Array
from nearpoint._linalg.factor import (
    Solve,
    entries_of,
    factor_cost,
    factorise,
    least_factor_cost,
    weighted_sum,
)
from nearpoint._linalg.operators import CALL_COST, Entries
from nearpoint._model.problem import Problem


@dataclass(frozen=True)
class Settings:
    """When to factorise."""

    step_overhead: float = 40 * CALL_COST  # of one step besides its pass
    first_window: int = 8  # passes before the rate of progress can be measured
    later_window: int = 3  # the same, once a factorisation is in use
    expected_factorisations: int = 2  # in a solve, once it has begun with them
    solve_passes: int = 4  # the cost of applying one, in passes
    stale_ratio: float = 1.5  # the spread in λ/λ_factorised below which another would not help


DEFAULTS = Settings()


class Preconditioner:
    """An approximate inverse of the Lagrangian's Hessian. It outlives a solve in a `Projector`."""

    def __init__(self, problem: Problem, settings: Settings = DEFAULTS) -> None:
        self._settings = settings
        self.solve: Solve | None = problem.objective.solve
        self._operators = [term.quadratic for term in problem.terms if term.quadratic is not None]
        self._step_cost = problem.cost + self._settings.step_overhead
        self._cost: float | None = None
        self._entries: list[Entries] = []
        self._weights: Array | None = None
        self.begin()

    @cached_property
    def _least_cost(self) -> float:
        return least_factor_cost(self._operators)

    def begin(self) -> None:
        """Start measuring afresh."""
        self._errors: list[float] = []

    def update(self, weights: Array, error: float, tol: float) -> None:
        """Take the error of one more step, and factorise at these weights if that pays."""
        errors, used = self._errors, self._weights is not None
        errors.append(min(error, errors[-1]) if errors else error)
        if len(errors) <= (self._settings.later_window if used else self._settings.first_window):
            return
        half = len(errors) // 2
        rate = math.log(errors[-1 - half] / errors[-1]) / half if errors[-1] > 0 else math.inf
        left = math.log(max(errors[-1] / tol, 1.0)) / rate if rate > 0 else math.inf
        if left < 2 * self._settings.first_window and not used:
            return
        weights = weights[: len(self._operators)]
        step_cost = self._step_cost * (self._settings.solve_passes if used else 1)
        # An early rate may be a plateau, so the forecast is trusted only so far ahead.
        saving = step_cost * min(left, 10 * len(errors))
        affordable = saving / (1 if used else self._settings.expected_factorisations)
        affordable -= 3 * self._settings.solve_passes * self._step_cost
        if self._cost is None and affordable > self._least_cost:
            self._cost = factor_cost(self._operators)
        if self._cost is not None and affordable > self._cost and self._stale(weights):
            self._factorise(weights)

    def factorise_at_once(self, weights: Array) -> None:
        """Factorise without measuring first, because it paid at a point nearby."""
        self._cost = factor_cost(self._operators)
        if self._cost < math.inf:
            self._factorise(weights[: len(self._operators)])

    def _stale(self, weights: Array) -> bool:
        if self._weights is None:
            return True
        either = (weights > 0) | (self._weights > 0)
        ratios = weights[either] / self._weights[either]
        return bool(ratios.max() > self._settings.stale_ratio * ratios.min())

    def _factorise(self, weights: Array) -> None:
        self._entries = self._entries or [entries_of(operator) for operator in self._operators]
        self.solve = None  # frees the old factor first
        self.solve = factorise(weighted_sum(self._entries, weights))
        self._weights = np.array(weights)
        self.begin()
