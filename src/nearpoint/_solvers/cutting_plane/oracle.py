"""Approximate value, gradient and primal oracles of the dual: Algorithms 2 and 5."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nearpoint._linalg.dense import Array
from nearpoint._model.problem import Point, Problem
from nearpoint._solvers.accelerated import Iterate, Sample, accelerated_gradient
from nearpoint._solvers.cutting_plane.scheme import Leeway
from nearpoint._solvers.cutting_plane.settings import DEFAULTS, Settings
from nearpoint._solvers.monitor import Monitor


class Reply(NamedTuple):
    """What the oracles say about d(λ) = minₓ L(x, λ), from one approximate minimiser."""

    multipliers: Array  # λ
    point: Point  # Oₓ(λ) = x
    value: float  # Oᵥ(λ) = L(x, λ)
    gradient: Array  # O_g(λ) = h(x)
    slack: float  # an upper bound on value − d(λ*)
    valid: bool  # whether the slack is as small as was asked; rounding can prevent that


class DualOracle:
    """Minimises the Lagrangian for one λ after another, each time from the last minimiser.

    For any x, the affine function L(x, ·) lies above d. So with g = h(x) and v = L(x, λ), the best
    multipliers satisfy gᵀ(λ* − λ) ≥ d(λ*) − v, and a cut placed v − d(λ*) behind λ is certain to
    keep them. Any lower bound on d(λ*) can stand in for it: strong convexity gives one at each
    iterate, and earlier queries may have left a better one.
    """

    def __init__(
        self, problem: Problem, monitor: Monitor, point: Point, settings: Settings = DEFAULTS
    ) -> None:
        self._settings = settings
        self.problem, self.monitor, self.point = problem, monitor, point
        self._lower_bound = -math.inf
        self._declared = _declared_smoothness(problem)
        self._fitted: float | None = None  # the last β, as a multiple of the first guess at it
        self._undefined = np.zeros(problem.count, dtype=bool)  # at the last trial that failed
        self._most_blocked = self._settings.domain_trials

    def __call__(self, multipliers: Array, leeway: Leeway) -> Reply:
        """Minimise until the slack is within the leeway that its gradient is given."""
        start = self.point
        for iterate in self.iterates(multipliers):
            if iterate.blocked > self._most_blocked and self._undefined.any():
                return self._retreat(multipliers, start)
            value, point = iterate.sample.value, self.point
            allowed, slack = leeway(point.values), iterate.gap
            if slack > allowed >= value - self._lower_bound:
                slack = max(value + point.lagrangian_noise(multipliers) - self._lower_bound, 0.0)
            if slack <= allowed:
                break
        if (least := value - iterate.gap) > self._lower_bound:
            self._lower_bound = max(self._lower_bound, least - point.lagrangian_noise(multipliers))
        return Reply(multipliers, point, value, point.values, slack, slack <= allowed)

    def _retreat(self, multipliers: Array, point: Point) -> Reply:
        """Give up a minimiser at the edge of a constraint's domain, and raise its multiplier.

        The paper assumes that every h is smooth everywhere. One like x·log x is not, and a small
        multiplier lets x sink to where the curvature has no bound. This cut is only a guess, so
        each retreat makes the next one later.
        """
        self.point, self._fitted = point, None
        self._most_blocked += self._settings.domain_trials
        sizes = np.abs(point.values) + point.gradient_norms * point.scales.length
        gradient = np.where(self._undefined, sizes, 0.0)
        return Reply(multipliers, point, point.lagrangian(multipliers), gradient, 0.0, True)

    def iterates(self, multipliers: Array) -> Iterator[Iterate]:
        """Ever better minimisers of L(·, λ), down to rounding. `point` follows them."""
        problem = self.problem

        def sample(point: Point) -> Sample:
            gradient = point.lagrangian_gradient(multipliers)
            if not math.isfinite(value := point.lagrangian(multipliers)):
                self._undefined = ~np.isfinite(point.values)
            return Sample(point.x, value, gradient, point)

        def evaluate(x: Array) -> Sample | None:
            point = self.monitor.evaluate(problem, x)
            return None if point is None else sample(point)

        guess = self._smoothness(multipliers)
        for iterate in accelerated_gradient(
            evaluate,
            sample(self.point),
            problem.objective.modulus,
            guess * (self._fitted or 1.0),
            problem.inner_set,
        ):
            self.point, self._fitted = iterate.sample.detail, iterate.smoothness / guess
            yield iterate
        self._fitted = None  # what was fitted to rounding, or to a domain's edge, means nothing

    def _smoothness(self, multipliers: Array) -> float:
        """β = β₀ + Σ λᵢLᵢ if every Lᵢ is declared, and otherwise β₀ for backtracking to raise."""
        own, constraints = self._declared
        if constraints is None:
            return own
        return own + float(constraints @ multipliers[: constraints.size])


def _declared_smoothness(problem: Problem) -> tuple[float, Array | None]:
    objective, augmented = problem.objective, problem.augmented
    own = max(objective.function.smoothness or 0.0, objective.modulus)
    if augmented is not None:
        own += augmented.weight * len(augmented.sets)
    bounds = [function.smoothness for function in problem.functions]
    return own, None if None in bounds else np.array(bounds, dtype=float)
