"""Answers to problems that were not planted."""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

import nearpoint as npt
from benchmarks.peers.products import product
from benchmarks.problems import Problem
from benchmarks.problems.refine import refined
from benchmarks.timing import apart

SAMPLED_ROWS = 8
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


def worst_error(problem: Problem, points: np.ndarray, answers: np.ndarray) -> float:
    """The worst error among a few evenly spaced rows of a batch."""
    rows = np.unique(np.linspace(0, len(points) - 1, SAMPLED_ROWS).astype(int))
    return max(answered(replace(problem, x0=points[row])).error(answers[row]) for row in rows)


def worst_residual(problem: Problem, points: np.ndarray, answers: np.ndarray) -> float:
    """The worst residual of the optimality conditions in a batch, over the distance moved."""
    lower, upper = problem.box or (-np.inf, np.inf)
    worst = 0.0
    for point, x in zip(points, answers, strict=True):
        values, gradients = problem.evaluate(x)
        slopes, moved = np.linalg.norm(gradients, axis=1), np.linalg.norm(point - x) or 1.0
        active = values / slopes > -TOUCHING * moved
        normals, free = gradients[active] / slopes[active, None], (lower < x) & (x < upper)
        pushes = nnls(normals[:, free].T, (point - x)[free])[0] if active.any() else np.zeros(0)
        gap = np.linalg.norm(x - (point - pushes @ normals).clip(lower, upper))
        apart = np.abs(values / slopes)[active][(pushes > 0) | (values[active] > 0)]
        worst = max(worst, gap / moved, apart.max(initial=0.0) / moved)
    return worst
