"""From an optimal iterate to the point that is returned.

That point is feasible as promised, in the user's type, and near the corner of its boundaries.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from nearpoint._kkt.corners import corner_distance
from nearpoint._kkt.residuals import Residuals, inherited, kkt_residuals
from nearpoint._kkt.restoration import exactly_feasible, restored
from nearpoint._linalg.dense import Array
from nearpoint._model.problem import Point, Problem

Evaluate = Callable[[Problem, Array], Point]

PROGRESS = 0.5  # an error that has not shrunk by this factor may be stuck at rounding
# A point that passes is improved for some more steps while its corner is over `_SHARP` times `tol`
# away. That is not looked into if it lies within `_EXACT` times `tol` of each boundary. A
# corner that stays over `_BLUNT` times `tol` away is a stall.
_SHARP, _BLUNT, _EXACT, _MOST_POLISHED = 10.0, 100.0, 1e-3, 60
_RESTORATIONS = 8  # attempts in a row to make an optimal point feasible


class Candidate(NamedTuple):
    """A judged point."""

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
        self, tol: float, precision: float, narrow: Callable[[Array], Array] | None, *, strict: bool
    ) -> None:
        self._tol, self._precision, self._narrow, self._strict = tol, precision, narrow, strict
        self.clear()

    def clear(self) -> None:
        """Forget the points so far."""
        self.passed: Candidate | None = None
        self.corner, self._polished = 0.0, 0
        self._unrestored = math.inf  # the error at which restoration last failed

    @property
    def sharp(self) -> bool:
        """Whether the point that passed is near enough its corner to count as solved."""
        return self.corner <= _BLUNT * self._tol

    def consider(self, candidate: Candidate, evaluate: Evaluate) -> Candidate | None:
        """Take one more iterate. Returns the point to end with, once no better is sought."""
        point, multipliers, residuals = candidate
        optimality = max(residuals.stationarity, residuals.complementarity, residuals.consensus)
        if optimality <= self._tol and (answer := self._finish(candidate, evaluate)) is not None:
            near = max(residuals.complementarity, residuals.consensus) <= _EXACT * self._tol
            corner = 0.0 if near or point.problem.minimax else corner_distance(point, multipliers)
            if self.passed is None or corner < self.corner:
                self.passed, self.corner = answer, corner
        if self.passed is None:
            return None
        self._polished += 1
        enough = self.corner <= _SHARP * self._tol or self._polished > _MOST_POLISHED
        return self.passed if enough else None

    def _finish(self, candidate: Candidate, evaluate: Evaluate) -> Candidate | None:
        """The point to return for an optimal one: feasible as promised, and in the user's type."""
        point, multipliers, residuals = candidate
        if self._narrow is None and self._passes(candidate, roomy=True):
            return candidate
        if residuals.error >= PROGRESS * self._unrestored:
            return None
        self._unrestored = residuals.error
        origin = point, max(residuals.stationarity, residuals.complementarity, residuals.consensus)
        tight = None  # passes, but would perhaps not under another order of evaluation
        for attempt in range(_RESTORATIONS + 1):
            if attempt or self._narrow is not None:
                x = point.x
                if attempt:
                    x = restored(point, multipliers, attempt, self._precision, strict=self._strict)
                trial = evaluate(point.problem, x if self._narrow is None else self._narrow(x))
                if not trial.finite:
                    break
                point = trial
            known = inherited(point, *origin, self._precision)
            residuals = kkt_residuals(
                point, multipliers, self._tol, self._precision, stalled=True, known=known
            )
            candidate = Candidate(point, multipliers, residuals)
            if self._passes(candidate, roomy=True):
                return candidate
            if tight is None and self._passes(candidate, roomy=False):
                tight = candidate
            if attempt and max(residuals.stationarity, residuals.complementarity) > self._tol:
                break
        return tight

    def _passes(self, candidate: Candidate, *, roomy: bool) -> bool:
        point, _, residuals = candidate
        if not (residuals.holds and residuals.error <= self._tol):
            return False
        return not self._strict or exactly_feasible(point, self._precision, roomy=roomy)
