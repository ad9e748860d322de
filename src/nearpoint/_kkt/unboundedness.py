"""Checking that an objective falls without limit along a ray that stays feasible."""

import numpy as np

from nearpoint._linalg.dense import ROUNDING_UNITS, Array, dot, norm
from nearpoint._model.functions.base import Function
from nearpoint._model.problem import Problem
from nearpoint._model.sets.mapped import MappedSet

_FAR = 1e25  # times ‖x‖: the point of the ray that is tested, beyond any finite bound in use
# The user's function is tested only so many scales away, or rounding would hide its slope.
_FAR_FOR_VALUES = 1e12
_DROP = 10.0  # times the gain of the last step: how far it must have fallen there
_ANGLE = 1e-9  # by which the ray may miss the recession cone, for the rounding of its direction
_NEGLIGIBLE = 1e-13, 1e-10, 1e-7  # entries of the direction that are tried as zeros


def is_recession_direction(
    problem: Problem, objective: Function, x: Array, step: Array, scale: float
) -> bool:
    """Whether every constraint holds, and the objective falls, far along `step` from x.

    `scale` is a length of the problem, from before the steps began to grow.
    """
    length, unit = _FAR * (norm(x) + norm(step)), step / norm(step)
    directions = (unit * (np.abs(unit) > least) for least in _NEGLIGIBLE)
    with np.errstate(all="ignore"):
        excess = np.abs(_values(problem, x)[0])
        return any(
            _feasible(problem, x + length * each, excess)
            and _falls(objective, x, each, norm(step), scale)
            for each in directions
        )


def _values(problem: Problem, x: Array) -> tuple[Array, Array]:
    """Each h(x), and the size of its terms."""
    pairs = [function.probe(x) for function in problem.functions]
    values = np.array([value for value, _ in pairs])
    terms = np.array([dot(np.abs(gradient), np.abs(x)) for _, gradient in pairs])
    if (rows := problem.linear_constraints) is not None:
        values = np.concatenate([values, rows.matrix.apply(x) - rows.rhs])
        terms = np.concatenate([terms, rows.matrix.apply_absolute(np.abs(x))])
    return values, terms


def _feasible(problem: Problem, x: Array, allowed: Array) -> bool:
    """Each row is held to the size of its terms and to its value at the start; bounds exactly."""
    values, terms = _values(problem, x)
    excess = np.where(problem.equal, np.abs(values), values)
    if not (np.isfinite(terms).all() and (excess <= _ANGLE * terms + allowed).all()):
        return False
    for each in (*map(MappedSet, problem.sets), *problem.mapped):
        image, rounding = each.image(x), each.rounding(x, _ANGLE / ROUNDING_UNITS)
        gap = np.abs(image - each.inner.project(image))
        if each.inner.separable and each.matrix is None:
            rounding = 0.0
        elif not each.inner.separable:
            rounding = np.max(rounding)
        if not (gap <= rounding).all():
            return False
    return True


def _falls(objective: Function, x: Array, direction: Array, step: float, scale: float) -> bool:
    if (matrix := objective.quadratic) is None:
        value, gradient = objective.evaluate(x)
        lower, slope = objective.probe(
            x + max(_FAR_FOR_VALUES * scale, _DROP**2 * step) * direction
        )
        return dot(slope, direction) < 0 and value - lower > _DROP * norm(gradient) * step
    flat = norm(matrix.apply(direction)) <= _ANGLE * matrix.size
    slope = objective.evaluate(np.zeros(x.size))[1]
    return flat and dot(slope, direction) < -_ANGLE * norm(slope)
