"""The place where constraints are planted, and what the judge knows of each."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass
class Site:
    """The answer, and a direction from it that leads strictly inside every inequality.

    That direction is Slater's condition, so multipliers exist however constraints are mixed.
    """

    rng: np.random.Generator
    shape: tuple[int, ...]
    unit: float  # the length of the answer, and of the distance to each centre
    answer: np.ndarray
    inward: np.ndarray  # of length `unit`
    rescaled: bool  # whether each constraint is multiplied by up to 1e±12
    dense: bool = False  # whether matrices are only ever arrays

    @classmethod
    def at(cls, rng, answer):
        """A site for constraints that have an interior by their own design."""
        unit = float(np.linalg.norm(answer)) or 1.0
        return cls(rng, answer.shape, unit, answer.ravel(), np.zeros(answer.size), False)

    @property
    def n(self):
        return self.answer.size

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, probability):
        return self.rng.random() < probability

    def vector(self):
        """A random vector of length `unit`."""
        vector = self.rng.standard_normal(self.n)
        return vector * (self.unit / np.linalg.norm(vector))

    def outward(self):
        """A random vector of about that length, which leans against `inward`."""
        return self.rng.uniform(0.3, 0.9) * self.vector() - self.inward

    def weight(self):
        """The factor on one constraint."""
        exponent = self.pick(-12, -6, 0, 6, 12) if self.rescaled else self.rng.uniform(-1, 1)
        return 10.0**exponent

    def shaped(self, vector):
        return vector.reshape(self.shape).copy()


@dataclass
class Piece:
    """One constraint as the user writes it, and as plain NumPy evaluates it."""

    constraint: object
    text: str
    excess: Callable  # of a flat point: one number for each inequality or equality, ≤ 0 if it holds
    scale: object  # the radius or bound that each excess is relative to, or a function of x
    slope: object  # how fast each excess changes with x
    normal: np.ndarray  # in the normal cone at the answer, if the constraint is tight there
    gradients: np.ndarray | None = None  # one row for each multiplier; None for a set
    exact: object = True  # which excesses `strict` holds at or below zero
    equality: object = False  # which excesses are equalities
    magnitude: object = 0.0  # of the terms that cancel in each excess
    signed: bool = False  # whether its multipliers may be negative
    diameter: float = np.inf  # at least that of a bounded set
    hessian: np.ndarray | None = None  # of a quadratic, on the scale of `normal`
    form: tuple = ()  # its class's name and plain arguments, to restate it for an adapter


def nearer_bound(A, lower, upper):
    """The scale of two-sided rows: the size of the bound that each is nearer to at x."""
    return lambda x: np.nan_to_num(
        np.abs(np.where(upper - A @ x < A @ x - lower, upper, lower)), posinf=0.0
    )
