"""The search for a proof of infeasibility (a Farkas certificate), when the multipliers diverge.

A proof is a point and weights with Σ wᵢ∇hᵢ = 0 and Σ wᵢhᵢ > 0. Multipliers that keep growing point
towards such weights, but cancel only roughly. The method of multipliers with no objective refines
them: it minimises ½‖(w + h(x))₊‖², whose gradient is Σ w⁺ᵢ∇hᵢ for the next weights w⁺ = (w + h)₊.
Each set beyond the inner one adds ½dist²(x + u, C), whose gradient is likewise the next u.
"""

import copy
import math
from dataclasses import dataclass

import numpy as np

from nearpoint._linalg.dense import EPS, TINY, Array, dot, norm
from nearpoint._model.penalty import penalty_term_at
from nearpoint._model.problem import Point
from nearpoint._solvers.accelerated import Sample, accelerated_gradient
from nearpoint._solvers.monitor import Monitor


@dataclass(frozen=True)
class Settings:
    """Tuning constants."""

    iterations: int = 60  # of the method of multipliers
    reduction: float = 0.1  # of the gradient, between one test of the weights and the next
    vanished: float = 1e-9  # weights that shrink this much belong to a set that is not empty


DEFAULTS = Settings()


def search_for_proof(
    point: Point,
    multipliers: Array,
    monitor: Monitor,
    budget: float = math.inf,
    settings: Settings = DEFAULTS,
) -> None:
    """Stop the monitor as infeasible if a proof is found within `budget` passes."""
    problem, last_pass = point.problem, monitor.passes + budget
    # Each constraint is measured as a length, so that their units do not matter.
    length = point.scales.length or norm(point.x) or 1.0
    units = point.gradient_norms + np.abs(point.values) / length
    units = np.where(units > TINY, units, 1.0)
    least = np.where(problem.equal, -math.inf, 0.0)
    weights = multipliers * units
    weights *= length / (norm(weights) + TINY) * (not point.penalty_terms)
    sets = [term.mapped for term in point.penalty_terms]
    duals = [np.zeros(term.dual.size) for term in point.penalty_terms]

    def sample(point: Point) -> Sample:
        updated = np.maximum(weights + point.values / units, least)
        point = copy.copy(point)
        pairs = zip(sets, duals, strict=True)
        point.penalty_terms = [
            penalty_term_at(mapped, mapped.image(point.x), dual, 1.0) for mapped, dual in pairs
        ]
        value, gradient = dot(updated, updated) / 2, point.combined(updated / units)
        for penalty_term in point.penalty_terms:
            value, gradient = value + penalty_term.penalty, gradient + penalty_term.normal
        return Sample(point.x, value, gradient, (point, updated))

    def evaluate(x: Array) -> Sample | None:
        point = monitor.evaluate(problem, x)
        return None if point is None else sample(point)

    for _ in range(settings.iterations):
        start, target = sample(point), None
        for iterate in accelerated_gradient(evaluate, start, EPS, 1.0, problem.inner_set):
            point, updated = iterate.sample.detail
            excess = np.where(problem.equal, np.abs(point.values), point.values)
            apart = [term.value for term in point.penalty_terms]
            if monitor.passes > last_pass or max([*excess, *apart], default=0.0) <= 0:
                return
            if target is None:
                target = settings.reduction * iterate.residual
            elif iterate.residual <= target:
                if dot(updated, point.values / units) + sum(apart) <= 0:
                    break
                monitor.check_infeasible(point, updated / units)
                target = settings.reduction * iterate.residual
        if monitor.check_infeasible(point, updated / units):
            return
        weights, duals = updated, [term.dual for term in point.penalty_terms]
        if (
            norm(weights) + sum(term.normal_norm for term in point.penalty_terms)
            <= settings.vanished * length
        ):
            return
