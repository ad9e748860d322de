"""The size R of the box of multipliers: appendix B."""

import math

import numpy as np

from nearpoint._linalg.dense import TINY, Array
from nearpoint._model.functions.base import QuadraticFunction
from nearpoint._model.problem import Point
from nearpoint._solvers.monitor import Monitor


def single_constraint_bound(distance: float, least_slope: float) -> float:
    """R = 2B/Q, if x0 is within B of the set and ‖∇h‖ ≥ Q on its boundary."""
    return 2 * distance / least_slope


def quadratic_bounds(distance: float, size: float, levels: Array) -> Array:
    """Rᵢ = B X*/cᵢ for the constraints xᵀAᵢx ≤ cᵢ, if ‖x* − x0‖ ≤ B and ‖x*‖ ≤ X*."""
    return distance * size / levels


def explicit_bounds(point: Point, monitor: Monitor) -> Array | None:
    """A proven R for each multiplier, if the problem supplies the inputs of either bound."""
    problem, objective = point.problem, point.problem.objective
    if not objective.projection or problem.augmented is not None:
        return None
    if problem.count == 1 and problem.linear_constraints is not None:
        # The slope of a linear constraint is the same everywhere, and gives B as well.
        slope = float(point.gradient_norms[0])
        if not objective.euclidean or problem.inner_set is not None or slope == 0:
            return None
        excess = point.values + point.changes(objective.start - point.x)
        return np.array([single_constraint_bound(abs(float(excess[0])) / slope, slope)])

    center = _common_center(point)
    if center is None or (
        problem.inner_set is not None and not problem.inner_set.holds_exactly(center)
    ):
        return None
    # The centre is feasible, so its distance from x0 bounds both B and X*, in any metric.
    if (feasible := monitor.evaluate(problem, center)) is None:
        return None
    distance = math.sqrt(abs(feasible.objective))
    return quadratic_bounds(distance, distance, problem.squared_radii)


def _common_center(point: Point) -> Array | None:
    """The centre c, if every constraint is (x − c)ᵀAᵢ(x − c) ≤ cᵢ with cᵢ > 0."""
    problem = point.problem
    centers = [
        np.broadcast_to(0.0 if function.center is None else function.center, problem.size)
        for function in problem.functions
        if isinstance(function, QuadraticFunction) and 0 < function.squared_radius < math.inf
    ]
    if len(centers) == problem.count and all(np.array_equal(c, centers[0]) for c in centers):
        return centers[0].copy()
    return None


def guessed_radius(point: Point, multipliers: Array, error: float) -> Array:
    """How far each multiplier may have to move, when (x, λ) has this relative error.

    This is 2B/Q again, with the distance and the slopes that are seen at x. It scales inversely
    with its constraint, so the search does not depend on any constraint's units.
    """
    problem, gradient_norms, errors = point.problem, point.gradient_norms, np.abs(point.values)
    wrong = (gradient_norms > 0) & (problem.equal | (point.values > 0) | (multipliers > 0))
    distance = float((errors[wrong] / gradient_norms[wrong]).max(initial=0.0))
    distance = distance or error * point.scales.length or 1.0
    share = math.sqrt(min(error, 1.0))  # generous, since too small a box costs a fresh start
    force = max(problem.objective.modulus * distance, share * point.scales.gradient_norm)
    # A constraint with much room to spare, or with no slope here, is scaled by its value.
    rates = gradient_norms + errors / distance
    return np.maximum(force / np.where(rates > TINY, rates, 1.0), share * np.abs(multipliers))
