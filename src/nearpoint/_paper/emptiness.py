"""The search for a proof that the set is empty, for when no R is large enough.

A proof is a point and weights with Σ wᵢ∇hᵢ = 0 and Σ wᵢhᵢ > 0. Multipliers that keep growing point
towards such weights, but cancel only roughly. The method of multipliers with no objective refines
them: it minimises ½‖(w + h(x))₊‖², whose gradient is Σ w⁺ᵢ∇hᵢ for the next weights w⁺ = (w + h)₊.
"""

import copy
import math

import numpy as np

from nearpoint._engine.problem import Point
from nearpoint._engine.run import Run
from nearpoint._linalg import EPS, TINY, Array, dot, norm
from nearpoint._paper.accelerated import Sample, accelerated_gradient

_MOST_ROUNDS = 60
_REDUCTION = 0.1  # of the gradient, between one look at the weights and the next
_VANISHED = 1e-9  # weights that shrink this much belong to a set that is not empty


def seek_proof(point: Point, multipliers: Array, run: Run, budget: float = math.inf) -> None:
    """End the run as infeasible if a proof is found within `budget` passes; otherwise return."""
    problem, last_pass = point.problem, run.passes + budget
    # Each constraint is measured as a length, so that their units do not matter.
    length = point.scales.length or norm(point.x) or 1.0
    units = point.slopes + np.abs(point.values) / length
    units = np.where(units > TINY, units, 1.0)
    least = np.where(problem.equal, -math.inf, 0.0)
    weights = multipliers * units
    weights *= length / (norm(weights) + TINY)

    def sample(point: Point) -> Sample:
        updated = np.maximum(weights + point.values / units, least)
        gradient = point.combined(updated / units)
        return Sample(point.x, dot(updated, updated) / 2, gradient, (point, updated))

    for _ in range(_MOST_ROUNDS):
        start, target = sample(point), None
        for iterate in accelerated_gradient(
            lambda x: sample(run.evaluate(problem, x)), start, EPS, 1.0, problem.region
        ):
            point, updated = iterate.sample.detail
            excess = np.where(problem.equal, np.abs(point.values), point.values)
            if run.passes > last_pass or excess.max() <= 0:
                return
            if target is None:
                target = _REDUCTION * iterate.residual
            elif iterate.residual <= target:
                if dot(updated, point.values / units) <= 0:
                    break
                _refute(point, updated / units, run)
                target = _REDUCTION * iterate.residual
        _refute(point, updated / units, run)
        weights = updated
        if norm(weights) <= _VANISHED * length:
            return


def _refute(point: Point, weights: Array, run: Run) -> None:
    alone = copy.copy(point)
    alone.contacts = []  # the sets that the splitting holds take no part in this proof
    run.refute(alone, weights)
