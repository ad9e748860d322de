"""Checking that an objective falls without limit along a ray that stays feasible."""

import numpy as np

from nearpoint._linalg.dense import Array, dot, norm
from nearpoint._model.functions.base import Function
from nearpoint._model.problem import Problem

_FAR = 1e25  # times ‖x‖: the point of the ray that is tested, beyond any finite bound in use
_ANGLE = 1e-9  # by which the ray may miss the recession cone, for the rounding of its direction


def is_recession_direction(problem: Problem, objective: Function, x: Array, step: Array) -> bool:
    """Whether every constraint holds, and the objective falls, far along `step` from x."""
    length = _FAR * (norm(x) + norm(step))
    direction = step / norm(step)
    direction[np.abs(direction) < _ANGLE / direction.size] = 0.0
    with np.errstate(all="ignore"):
        far = problem.evaluate(x + length * direction)
        excess = np.where(problem.equal, np.abs(far.values), far.values)
        gaps = [term.gap for term in far.penalty_terms] + [norm(far.x - problem.project(far.x))]
        holds = (excess <= _ANGLE * length * far.gradient_norms).all()
        if not (holds and max(gaps) <= _ANGLE * length):
            return False
        if (matrix := objective.quadratic) is None:
            return dot(objective.evaluate(far.x)[1], direction) < 0
        flat = norm(matrix.apply(direction)) <= _ANGLE * matrix.size
        slope = objective.evaluate(np.zeros(x.size))[1]
        return flat and dot(slope, direction) < -_ANGLE * norm(slope)
