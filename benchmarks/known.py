"""Answers to problems that were not planted."""

from typing import Any

import numpy as np
from scipy.optimize import nnls

import nearpoint as npt
from benchmarks.peers.products import product
from benchmarks.problems import Problem
from benchmarks.problems.refine import refined
from benchmarks.timing import apart

TIGHT = 1e-13
TOUCHING = 1e-6  # share of the distance moved, within which a boundary may have a multiplier


def answered(problem: Problem) -> Problem:
    """The problem with its answer: nearpoint's guess, refined and confirmed by Newton's method."""
    result = npt.project(problem.x0, problem.constraints(), raise_on_failure=False)
    return refined(problem, result.x, result.multipliers, product)


def answer_apart(problem: Problem) -> None:
    """Set the problem's answer from another process, so that the forking one never solves."""

    def work(allow: object) -> tuple:
        known = answered(problem)
        return known.x, known.multipliers, known.objective

    problem.x, problem.multipliers, problem.objective = apart(work)


def scattered(problem: Problem, count: int, rng: np.random.Generator) -> np.ndarray:
    """Points in random directions from x0, about as far from it as it is from its answer."""
    n = problem.x0.size
    return problem.x0 + rng.normal(0, (problem.objective / n) ** 0.5, (count, n))


def error_bound(problem: Problem, points: np.ndarray, answers: np.ndarray) -> float:
    """The worst error in a batch: its distance from a tighter solve, plus that one's residual.

    The answers' own residual would overstate it, by the stiffness of the problem.
    """
    tight, residual = tight_answers(problem, points)
    return worst_distance(points, tight, answers) + residual


def tight_answers(problem: Problem, points: np.ndarray) -> tuple[np.ndarray, float]:
    """nearpoint's answers at a tight tolerance, and their worst residual as NumPy finds it."""
    tight = npt.Projector(problem.constraints(), tol=TIGHT, raise_on_failure=False).batch(points).x
    return tight, _worst_residual(problem, points, tight)


def worst_distance(points: np.ndarray, exact: np.ndarray, answers: Any) -> float:
    """The largest ‖x − x*‖ / ‖x0 − x*‖ among the rows."""
    errors = np.linalg.norm((np.array(answers) - exact).reshape(len(exact), -1), axis=1)
    moved = np.linalg.norm((points - exact).reshape(len(exact), -1), axis=1)
    return float(np.max(errors / np.where(moved > 0, moved, 1.0)))


def _worst_residual(problem: Problem, points: np.ndarray, answers: np.ndarray) -> float:
    """The worst residual of the optimality conditions in a batch, over the distance moved."""
    lower, upper = problem.box or (-np.inf, np.inf)
    worst = 0.0
    for point, x in zip(points, answers, strict=True):
        values, gradients = problem.evaluate(x)
        slopes, moved = np.linalg.norm(gradients, axis=1), np.linalg.norm(point - x) or 1.0
        active = values / slopes > -TOUCHING * moved
        normals = gradients[active] / slopes[active, None]
        free = np.minimum(x - lower, upper - x) > TOUCHING * moved
        pushes = nnls(normals[:, free].T, (point - x)[free])[0] if active.any() else np.zeros(0)
        gap = np.linalg.norm(x - (point - pushes @ normals).clip(lower, upper))
        apart = np.abs(values / slopes)[active][(pushes > 0) | (values[active] > 0)]
        worst = max(worst, gap / moved, apart.max(initial=0.0) / moved)
    return worst
