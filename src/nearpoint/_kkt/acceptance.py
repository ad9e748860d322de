"""From an optimal iterate to the point that is returned.

That point is feasible as promised, in the user's type, and near the corner of its boundaries.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from nearpoint._kkt.corners import corner_distance, hides_corners
from nearpoint._kkt.residuals import Residuals, error_after_restoration, kkt_residuals
from nearpoint._kkt.restoration import exactly_feasible, restored
from nearpoint._linalg.dense import EPS, Array, norm
from nearpoint._model.problem import Point, Problem

Evaluate = Callable[[Problem, Array], Point | None]

Narrow = Callable[[Array], Array]

PROGRESS = 0.5  # an error that has not shrunk by this factor may be at its rounding


@dataclass(frozen=True)
class Settings:
    """Distances are multiples of `tol`."""

    # An iterate that passes is improved further while the intersection of its active boundaries
    # is over this far away,
    corner_target: float = 10.0
    refinements: int = 60  # for at most so many steps.
    corner_limit: float = 100.0  # a distance that stays above this is a stall
    on_boundary: float = 1e-3  # an iterate this near each boundary needs no such test
    hidden_corner: float = 1e4  # the magnification assumed where a set's faces are not known
    restorations: int = 8  # attempts in a row to make an optimal point feasible


DEFAULTS = Settings()


class Candidate(NamedTuple):
    """An iterate with its residuals."""

    point: Point
    multipliers: Array
    residuals: Residuals


class Acceptance:
    """Holds the best point that has passed, while one nearer its corner is sought.

    Parameters
    ----------
    narrow : rounds x to the type in which it is returned, if that is not float64
    """

    def __init__(
        self, tol: float, precision: float, narrow: Narrow | None, *, strict: bool
    ) -> None:
        self._tol, self._precision, self._narrow, self._strict = tol, precision, narrow, strict
        self.clear()

    def retarget(self, tol: float) -> None:
        """Accept points at another tolerance from now on."""
        self._tol = tol

    def clear(self) -> None:
        """Forget the points so far."""
        self.passed: Candidate | None = None
        self.corner, self._refinements = 0.0, 0
        self.least_corner = 0.0  # a solver's own estimate of the error in x, if it has one
        self._unrestored = math.inf  # the error at which restoration last failed

    def withdraw_if_far(self, x: Array) -> None:
        """Forget the point that passed, if this more nearly feasible one is far from it."""
        point = None if self.passed is None else self.passed.point
        if point and norm(x - point.x) > DEFAULTS.corner_limit * self._tol * point.unit + (
            self._precision * DEFAULTS.corner_limit * norm(x)
        ):
            self.clear()

    @property
    def accurate(self) -> bool:
        """Whether the point that passed is near enough its corner to count as solved."""
        return self.corner <= DEFAULTS.corner_limit * self._tol

    def consider(self, candidate: Candidate, evaluate: Evaluate) -> Candidate | None:
        """Take one more iterate. Returns the point to end with, once no better is sought."""
        point, multipliers, residuals = candidate
        optimality = max(residuals.stationarity, residuals.complementarity, residuals.consensus)
        if optimality <= self._tol and (answer := self._finish(candidate, evaluate)) is not None:
            near = (
                max(residuals.complementarity, residuals.consensus)
                <= DEFAULTS.on_boundary * self._tol
            )
            corner = 0.0 if near or point.problem.minimax else corner_distance(point, multipliers)
            if not near and hides_corners(point, multipliers):
                gap = max(residuals.complementarity, residuals.consensus)
                corner = max(
                    corner, min(DEFAULTS.hidden_corner * gap, DEFAULTS.corner_limit * self._tol)
                )
            corner = max(corner, self.least_corner)
            if self.passed is None or corner <= self.corner:
                self.passed, self.corner = answer, corner
        if self.passed is None:
            return None
        self._refinements += 1
        enough = (
            self.corner <= DEFAULTS.corner_target * self._tol
            or self._refinements > DEFAULTS.refinements
        )
        return self.passed if enough else None

    def _finish(self, candidate: Candidate, evaluate: Evaluate) -> Candidate | None:
        """The point to return for an optimal one: feasible as promised, and in the user's type.

        It is made feasible in float64 before it is rounded. In a thin corner, the allowance for a
        narrower type would hide a long way to the answer.
        """
        narrow, answer = self._narrow, candidate
        strict = self._strict and narrow is None
        if not self._passes(candidate, EPS, strict, with_margin=True):
            if candidate.residuals.error >= PROGRESS * self._unrestored:
                return None
            self._unrestored = candidate.residuals.error
            if (found := self._restore(candidate, evaluate, None, strict)) is None:
                return None
            answer = found
        return answer if narrow is None else self._restore(answer, evaluate, narrow, self._strict)

    def _restore(
        self, candidate: Candidate, evaluate: Evaluate, narrow: Narrow | None, strict: bool
    ) -> Candidate | None:
        """A point nearby that passes, after rounding by `narrow` if there is one."""
        point, multipliers, residuals = candidate
        precision = EPS if narrow is None else self._precision
        origin = point, max(residuals.stationarity, residuals.complementarity, residuals.consensus)
        tight = None  # passes, but would perhaps not under another order of evaluation
        for attempt in range(DEFAULTS.restorations + 1):
            if attempt or narrow is not None:
                x = point.x
                if attempt:
                    x = restored(point, multipliers, attempt, precision, strict=strict)
                trial = evaluate(point.problem, x if narrow is None else narrow(x))
                if trial is None or not trial.finite:
                    break
                point = trial
            known = error_after_restoration(point, *origin, precision)
            if narrow is not None and known > DEFAULTS.corner_limit * self._tol:
                break
            residuals = kkt_residuals(
                point, multipliers, self._tol, precision, stalled=True, known=known
            )
            candidate = Candidate(point, multipliers, residuals)
            if self._passes(candidate, precision, strict, with_margin=True):
                return candidate
            if tight is None and self._passes(candidate, precision, strict, with_margin=False):
                tight = candidate
            if attempt and max(residuals.stationarity, residuals.complementarity) > self._tol:
                break
        return tight

    def _passes(
        self, candidate: Candidate, precision: float, strict: bool, *, with_margin: bool
    ) -> bool:
        point, _, residuals = candidate
        if not (residuals.holds and residuals.error <= self._tol):
            return False
        return not strict or exactly_feasible(point, precision, with_margin=with_margin)
