"""Objectives planted so that their gradient at the answer is minus a given normal."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

import nearpoint as npt
from benchmarks.fuzz.matrices import semidefinite


class Metric(NamedTuple):
    """The H of (x − x0)ᵀH(x − x0)."""

    given: object = None
    array: np.ndarray | None = None
    text: str = ""

    @classmethod
    def draw(cls, site):
        return cls(*semidefinite(site, site.weight(), definite=True))

    @classmethod
    def diagonal(cls, weights, text):
        return cls(weights, np.diag(weights), text)

    def apply(self, vector):
        return vector if self.array is None else self.array @ vector

    def solve(self, vector):
        return vector if self.array is None else np.linalg.solve(self.array, vector)

    def norm(self, vector):
        return float(np.sqrt(vector @ self.apply(vector)))

    @property
    def stretch(self):
        """At least the longest that a unit vector can be."""
        return 1.0 if self.array is None else float(np.sqrt(np.linalg.norm(self.array, 1)))


class Objective(NamedTuple):
    """What `minimize` is given, and what the judge knows of it."""

    given: object
    value: Callable
    slope: float  # the length of its gradient at the answer
    factor: float  # that gradient, over the one of the squared distance
    q: np.ndarray | None = None  # of a quadratic, whose P is the metric


def quadratic_objective(metric, q, answer):
    """½xᵀHx + qᵀx."""
    given, slope = npt.QuadraticObjective(metric.given, q), norm(metric.apply(answer) + q)
    return Objective(given, lambda x: x @ metric.apply(x) / 2 + q @ x, slope, 0.5, q)


def squared_distance(metric, x0, answer):
    """Half of the squared distance from x0, less a constant."""
    return quadratic_objective(metric, -metric.apply(x0), answer)


def smooth_objective(site, metric, x0):
    """The squared distance plus a convex term that is flat at the answer."""
    modulus = 2 * np.linalg.eigvalsh(metric.array)[0]
    width, center = site.unit / np.sqrt(site.n), site.answer + site.vector()
    weight = site.pick(1, 30) * modulus * width**2

    def slope(x):
        return (x - center) / width / np.hypot(width, x - center)

    tilt = slope(site.answer)

    def value(x):
        x = x.ravel()
        bump = np.hypot(1, (x - center) / width).sum() - tilt @ x
        return metric.norm(x - x0) ** 2 + weight * bump

    def gradient(x):
        x = x.ravel()
        return site.shaped(2 * metric.apply(x - x0) + weight * (slope(x) - tilt))

    objective = npt.SmoothObjective(
        value,
        gradient,
        x0=site.shaped(site.answer + site.vector()),
        strong_convexity=modulus * site.pick(1, 0.1),
    )
    return Objective(objective, value, norm(gradient(site.answer)), 1.0)
