"""A projection problem, with its answer where that is known."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import nearpoint as npt


@dataclass
class Problem:
    """Minimise ‖x − x0‖² subject to hᵢ(x) ≤ 0 for each term and, if given, a box."""

    x0: np.ndarray
    terms: list[Any]
    x: Any = None  # the answer
    multipliers: Any = None  # one for each term
    box: tuple[float, float] | None = None
    objective: float | None = None  # ‖x − x0‖², where it is known

    def constraints(self) -> list[Any]:
        """New nearpoint constraints: one for each term, and then the box."""
        smooth = [term.constraint() for term in self.terms]
        return [*smooth, npt.Box(*self.box)] if self.box else smooth

    def evaluate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values of the terms at x, and their gradients as rows."""
        values, gradients = zip(*(term.evaluate(x) for term in self.terms), strict=True)
        return np.array(values), np.array(gradients)

    def error(self, x: np.ndarray) -> float:
        """‖x − x*‖ / ‖x0 − x*‖, or the plain error if x0 is the answer."""
        return float(np.linalg.norm(x - self.x) / (np.linalg.norm(self.x0 - self.x) or 1.0))
