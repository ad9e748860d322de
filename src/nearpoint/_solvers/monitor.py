"""The bookkeeping of one solve: passes, limits, history, and the best point so far.

A method evaluates through `Monitor.evaluate` and shows its iterates to `Monitor.check`. Those raise
`Finished` when there is nothing more for it to do, so a method returns only when it has stalled.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from nearpoint._kkt.acceptance import PROGRESS, Acceptance, Candidate
from nearpoint._kkt.residuals import Residuals, kkt_residuals, proves_infeasible
from nearpoint._linalg.dense import EPS, Array
from nearpoint._model.problem import Point, Problem
from nearpoint._model.status import Status, Step

_STAGE_SHARE, _ROUGHEST = (
    0.01,
    0.1,
)  # a stage of the splitting is solved to this share of `consensus`


class Finished(Exception):
    """Unwinds a method. `Monitor.status` says why; it is None at the end of a splitting's stage."""


class Monitor:
    """One solve.

    Parameters
    ----------
    narrow : as for `Acceptance`
    watch : is told each step, with a function that gives the current x; True stops the solve
    """

    def __init__(
        self,
        tol: float,
        *,
        passes: int = 0,
        max_passes: float = math.inf,
        time_limit: float = math.inf,
        strict: bool = False,
        precision: float = EPS,
        narrow: Callable[[Array], Array] | None = None,
        watch: Callable[[Step, Callable[[], Array]], bool] | None = None,
    ) -> None:
        self.tol, self.passes, self.max_passes = tol, passes, max_passes
        self.strict, self.precision, self._watch = strict, precision, watch
        self.acceptance = Acceptance(tol, precision, narrow, strict=strict)
        self._deadline = time.monotonic() + time_limit if time_limit < math.inf else None
        self.history: list[Step] = []
        self.lower_bound = -math.inf
        self.memory: Any = None  # what a path leaves for the next solve
        self._clear()

    def _clear(self) -> None:
        self.method = ""
        self.status: Status | None = None
        self.limit = ""  # the option that ended the solve
        self.best: Candidate | None = None
        self.latest: Candidate | None = None
        self._slow = False  # whether the last point failed to improve on the best

    def start_again(self) -> Candidate:
        """Forget the points so far, but not the work spent on them. Returns the best of them."""
        best = self.best
        assert best is not None
        self._clear()
        self.acceptance.clear()
        return best

    def begin(self, method: str) -> None:
        """Note that `method` takes over."""
        if method not in self.method.split("+"):
            self.method += f"+{method}" if self.method else method

    @contextmanager
    def allowance(self, passes: float) -> Iterator[None]:
        """End the solve as stalled if what is inside takes more than this many passes."""
        own = self.max_passes
        self.max_passes = min(own, self.passes + passes)
        try:
            yield
        finally:
            if self.limit == "max_passes" and self.max_passes < own:
                self.status = Status.STALLED
            self.max_passes = own

    def spend(self, passes: int = 1, *, reserve: int = 0) -> None:
        """Count passes about to be made, unless fewer than `reserve` would then be left."""
        if self.best is not None:
            if self.passes + passes + reserve > self.max_passes:
                self._stop(Status.LIMIT, "max_passes")
            if self._deadline is not None and time.monotonic() > self._deadline:
                self._stop(Status.LIMIT, "time_limit")
        self.passes += passes

    def evaluate(self, problem: Problem, x: Array) -> Point:
        """One pass. Check `Point.finite` before using it."""
        self.spend()
        return problem.evaluate(x)

    def note(self, residuals: tuple[float, float, float], x: Callable[[], Array]) -> None:
        """Record a step: its stationarity, violation and complementarity."""
        step = Step(self.passes, self.method.rpartition("+")[2], *residuals)
        self.history.append(step)
        if self._watch is not None and self._watch(step, x) and self.status is None:
            self._stop(Status.LIMIT, "callback")

    def check(self, point: Point, multipliers: Array, *, stalled: bool = False) -> Residuals:
        """Judge and record an iterate, which must lie in `problem.inner_set`.

        Raises `Finished` if it passes, or can be nudged to a point that does.
        """
        latest = self.latest
        if not stalled and latest and latest.point is point and latest.multipliers is multipliers:
            return latest.residuals
        stalled = stalled or self._slow
        residuals = kkt_residuals(point, multipliers, self.tol, stalled=stalled)
        candidate = Candidate(point, multipliers, residuals)
        self._keep(candidate)
        if (final := self.acceptance.consider(candidate, self.evaluate)) is not None:
            self.settle()
            point, _, residuals = final
        gap = max(residuals.complementarity, residuals.consensus)
        self.note((residuals.stationarity, residuals.violation, gap), lambda: point.x)
        stage_error = max(residuals.stationarity, residuals.complementarity)
        if self.status is not None or (
            point.penalty_terms and stage_error < min(_STAGE_SHARE * residuals.consensus, _ROUGHEST)
        ):
            raise Finished
        return residuals

    def settle(self) -> bool:
        """End with the point that passed the certificate, if there is one."""
        passed = self.acceptance.passed
        if passed is not None and self.status is not Status.INFEASIBLE:
            self.best = passed
            self.status = Status.SOLVED if self.acceptance.sharp else self.status or Status.STALLED
        return passed is not None

    def check_infeasible(self, point: Point, weights: Array) -> None:
        """Raise `Finished` if these multipliers prove the problem infeasible."""
        if proves_infeasible(point, weights):
            self.best = Candidate(point, weights, kkt_residuals(point, weights, self.tol))
            self._stop(Status.INFEASIBLE)

    def keep(self, point: Point, multipliers: Array) -> None:
        """Judge a point only so that it is returned if it is the best."""
        self._keep(Candidate(point, multipliers, kkt_residuals(point, multipliers, self.tol)))

    def _keep(self, candidate: Candidate) -> None:
        least = math.inf if self.best is None else self.best.residuals.error
        self._slow = candidate.residuals.error > PROGRESS * least
        self.latest = candidate
        self.lower_bound = max(self.lower_bound, candidate.residuals.lower_bound)
        if self.best is None or candidate.residuals.error < least:
            self.best = candidate

    def _stop(self, status: Status, limit: str = "") -> None:
        self.status, self.limit = status, limit
        raise Finished
