"""The demo's problem, built backwards from its answer."""

import numpy as np
from scipy import sparse

import nearpoint
from nearpoint._cli.files.problem import Problem
from nearpoint._linalg.dense import Array
from nearpoint._linalg.memory import require_memory

_FACTORS = 5
_VECTORS = 100  # held at once, by the problem and the solver together
_MULTIPLIERS = (2.0, 0.5)


def planted_problem(size: int) -> tuple[Problem, Array]:
    """A problem and its answer x*: two limits are tight at x*, and x0 = x* + ½ Σ λᵢ∇hᵢ(x*)."""
    require_memory(8 * _VECTORS * size, f"A demo in {size:,} dimensions", "Use a smaller --size.")
    rng = np.random.default_rng(0)
    answer = rng.normal(size=size) / np.sqrt(size)
    factor = 2 * rng.normal(size=(size, _FACTORS)) / np.sqrt(size)
    diagonal = rng.uniform(0.1, 1.0, size)
    center = 0.3 * rng.normal(size=size) / np.sqrt(size)
    steps = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size)).tocsr()

    offset = answer - center
    risk, roughness = factor @ (factor.T @ offset) + diagonal * offset, steps @ answer
    constraints = [
        nearpoint.Ellipsoid(
            nearpoint.LowRank(factor, diagonal=diagonal),
            center=center,
            radius=np.sqrt(offset @ risk),
            name="risk",
        ),
        nearpoint.Ellipsoid(steps, radius=np.sqrt(answer @ roughness), name="roughness"),
        nearpoint.Halfspace(np.ones(size), np.ceil(answer.sum() + 10), name="budget"),
    ]
    point = answer + _MULTIPLIERS[0] * risk + _MULTIPLIERS[1] * roughness
    return Problem(point, constraints, None, (None,), []), answer


def relative_error(x: Array, answer: Array, point: Array) -> float:
    """‖x − x*‖ over ‖x0 − x*‖, which is what `tol` bounds."""
    return float(np.linalg.norm(x - answer) / np.linalg.norm(point - answer))
