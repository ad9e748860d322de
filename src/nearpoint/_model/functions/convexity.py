"""Where to look for non-convexity before a user's function is trusted in a proof of infeasibility.

Such a proof says that the tangent at one point lies below the function everywhere. A solver visits
only descent directions, so it can come to rest at a saddle point and never see that this is false.
"""

from collections.abc import Callable, Iterator

import numpy as np

from nearpoint._linalg.dense import EPS, Array, dot, norm

Evaluate = Callable[[Array], tuple[float, Array]]

_DISTANCES = (1e-2, 1.0, 1e2)  # of the trials, relative to the problem's length
_RANDOM_DIRECTIONS = 2
_CG_STEPS = 30
_DIFFERENCE_STEP = 1e-4  # relative to the problem's length


def trial_points(evaluate: Evaluate, x: Array, length: float) -> Iterator[Array]:
    """Points on both sides of x, near and far, along random directions and one that curves down."""
    directions = list(np.random.default_rng(0).standard_normal((_RANDOM_DIRECTIONS, x.size)))
    downward = negative_curvature(evaluate, x, directions[0], _DIFFERENCE_STEP * length)
    for direction in directions if downward is None else [downward, *directions]:
        for distance in _DISTANCES:
            move = direction * (distance * length / norm(direction))
            yield from (x + move, x - move)


def negative_curvature(evaluate: Evaluate, x: Array, start: Array, step: float) -> Array | None:
    """A p with pᵀ∇²h p < 0, which conjugate gradients meet before they can solve ∇²h d = start."""
    gradient = evaluate(x)[1]
    residual, direction = start, start
    for _ in range(min(x.size, _CG_STEPS)):
        scale = step / norm(direction)
        image = (evaluate(x + scale * direction)[1] - gradient) / scale
        curvature, square = dot(direction, image), dot(residual, residual)
        if not curvature > 0:
            return direction if curvature < 0 else None
        residual = residual - square / curvature * image
        if not dot(residual, residual) > EPS * x.size:
            break
        direction = residual + dot(residual, residual) / square * direction
    return None
