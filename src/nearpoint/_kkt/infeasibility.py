"""Checking a proof of infeasibility (a Farkas certificate) against the original constraints."""

from __future__ import annotations

import numpy as np

from nearpoint._kkt.residuals import opposing_normal, rounding
from nearpoint._linalg.dense import EPS, ROUNDING_UNITS, Array, dot, norm
from nearpoint._model.problem import Point

# In a proof of infeasibility over an unbounded domain the gradients must cancel to this share of
# their size, and clear a ball that is this many times as large as anything in the problem.
_CANCELLED = 1e-12
_CLEARED = 1e6


def proves_infeasible(point: Point, weights: Array) -> bool:
    """Whether these weights, with the penalty terms, prove that no point is feasible.

    φ = Σ wᵢhᵢ + Σ nⱼᵀ(· − nearestⱼ) is convex, and at most zero wherever the constraints hold.
    The proof is that its tangent at x is positive wherever a feasible point could lie.
    """
    problem, x = point.problem, point.x
    if problem.minimax or (weights[~problem.equal] < 0).any():
        return False
    precision = problem.precision
    sizes, extent = np.abs(weights), norm(x) + point.unit
    value = float(weights @ point.values) - float(sizes @ rounding(point, precision))
    gradient, total = point.combined(weights), float(sizes @ point.gradient_norms)
    for penalty_term in point.penalty_terms:
        value += penalty_term.value
        value -= (
            ROUNDING_UNITS
            * EPS
            * penalty_term.normal_norm
            * (extent + norm(penalty_term.shifted / penalty_term.mapped.scale))
        )
        gradient += penalty_term.normal
        total += penalty_term.normal_norm
    if not value > 0:
        return False
    noise = ROUNDING_UNITS * precision * total
    for convex_set in problem.sets:
        least = value - dot(gradient, x) - convex_set.support(-gradient)
        if least > noise * (extent + min(convex_set.diameter, _CLEARED * extent)):
            return True
    if problem.inner_set is not None and (slope := norm(gradient)) > 0:
        normal, offset = opposing_normal(problem.inner_set, x, gradient, (extent or 1.0) / slope)
        value += dot(normal, offset) - noise * extent
        gradient += normal
    slope = norm(gradient) + noise
    for convex_set in problem.sets:
        if value > slope * (convex_set.diameter + norm(x - convex_set.project(x))):
            return True
    if any(value > slope * function.reach(x) for function in problem.functions):
        return True
    curvature = sum(w * f.stiffness() for w, f in zip(sizes, problem.functions, strict=False) if w)
    cancelled = slope <= _CANCELLED * (total + curvature * extent)
    return cancelled and value > _CLEARED * extent * slope


def require_convex(point: Point, weights: Array) -> None:
    """Test the convexity that a proof rests on. Points outside the inner set are not tried."""
    problem = point.problem
    inside = np.asarray if problem.inner_set is None else problem.inner_set.project
    for function, weight in zip(problem.functions, weights, strict=False):
        if weight:
            function.check_convexity(point.x, norm(point.x) + point.scales.length or 1.0, inside)
