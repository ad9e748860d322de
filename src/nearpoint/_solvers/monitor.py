"""The bookkeeping of one solve: passes, limits, history, and the best iterate so far.

A solver counts its work with `spend` or `evaluate`, and passes its iterates to `check`. It returns
`outcome()` when `stopped` is set, or when it makes no more progress. No solver decides that it has
converged, so a faulty one can be slow but cannot return a wrong "solved".
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

from nearpoint._kkt.acceptance import PROGRESS, Acceptance, Candidate
from nearpoint._kkt.infeasibility import proves_infeasible, require_convex
from nearpoint._kkt.residuals import Residuals, kkt_residuals
from nearpoint._linalg.dense import EPS, Array
from nearpoint._model.problem import Point, Problem
from nearpoint._model.status import Status, Step

if TYPE_CHECKING:
    from nearpoint._solvers.warm_start import WarmStart


class Outcome(NamedTuple):
    """What a solver returns. "stalled" lets the next solver take over."""

    status: Status
    best: Candidate


class Monitor:
    """One solve.

    Parameters
    ----------
    narrow : as for `Acceptance`
    watch : is told each step, with a function that gives the current x; True stops the solve

    Attributes
    ----------
    warm : what the solvers leave for the next solve
    subproblem_solved : if set, a test of the residuals that ends an inner solver early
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
        self._asked = tol  # `tol` rises above this if the user's code computes in float32
        self.strict, self.precision, self._watch = strict, precision, watch
        self.acceptance = Acceptance(tol, precision, narrow, strict=strict)
        self._deadline = time.monotonic() + time_limit if time_limit < math.inf else None
        self.history: list[Step] = []
        self.lower_bound = -math.inf
        self.left_domain = False  # whether the user's code was not finite at some point
        self.warm: WarmStart | None = None
        self.subproblem_solved: Callable[[Residuals], bool] | None = None
        self._clear()

    def _clear(self) -> None:
        self.method = ""
        self.status: Status | None = None
        self.stopped = False
        self.limit = ""  # the option that ended the solve
        self.best: Candidate | None = None
        self.latest: Candidate | None = None
        self._slow = False  # whether the last iterate failed to improve on the best

    def restart(self) -> Candidate:
        """Forget the iterates so far, but not the work spent on them. Returns the best of them."""
        best = self.outcome().best
        self._clear()
        self.acceptance.clear()
        return best

    def begin(self, method: str) -> None:
        """Note that `method` takes over."""
        if method not in self.method.split("+"):
            self.method += f"+{method}" if self.method else method

    def stop(self, status: Status, limit: str = "") -> None:
        """End the solve."""
        self.status, self.limit, self.stopped = status, limit, True

    def outcome(self) -> Outcome:
        """The status so far, with the best iterate."""
        assert self.best is not None
        return Outcome(self.status or Status.STALLED, self.best)

    @contextmanager
    def budget(self, passes: float) -> Iterator[None]:
        """End the solve as stalled if what is inside takes more than this many passes."""
        own = self.max_passes
        self.max_passes = min(own, self.passes + passes)
        try:
            yield
        finally:
            if self.limit == "max_passes" and self.max_passes < own:
                self.status = Status.STALLED
            self.max_passes = own

    def spend(self, passes: int = 1, *, reserve: int = 0) -> bool:
        """Count passes about to be made. False, and `stopped`, if the limits forbid them.

        `reserve` passes must be left afterwards. The first pass is always allowed, so that there
        is a point to return.
        """
        if self.best is not None and not self.stopped:
            if self.passes + passes + reserve > self.max_passes:
                self.stop(Status.LIMIT, "max_passes")
            elif self._deadline is not None and time.monotonic() > self._deadline:
                self.stop(Status.LIMIT, "time_limit")
        if self.stopped:
            return False
        self.passes += passes
        return True

    def evaluate(self, problem: Problem, x: Array) -> Point | None:
        """One pass, or None if the solve has stopped. The point may not be `finite`."""
        point = problem.evaluate(x) if self.spend() else None
        if point is not None and problem.foreign and not point.finite:
            self.left_domain = True
        return point

    def record(self, residuals: tuple[float, float, float], x: Callable[[], Array]) -> None:
        """Add a step to the history: its stationarity, violation and complementarity."""
        step = Step(self.passes, self.method.rpartition("+")[2], *residuals)
        self.history.append(step)
        if self._watch is not None and self._watch(step, x) and self.status is None:
            self.stop(Status.LIMIT, "callback")

    def check(self, point: Point, multipliers: Array, *, stalled: bool = False) -> Residuals:
        """Test and record an iterate, which must lie in `problem.inner_set`.

        The solve stops if it is optimal, or can be restored to a feasible point that is.
        """
        latest = self.latest
        repeated = latest and latest.point is point and latest.multipliers is multipliers
        if latest and (self.stopped or (repeated and not stalled)):
            return latest.residuals
        self.tol = max(self._asked, point.problem.precision * (point.problem.precision > EPS))
        self.acceptance.retarget(self.tol)
        residuals = kkt_residuals(point, multipliers, self.tol, stalled=stalled or self._slow)
        candidate = Candidate(point, multipliers, residuals)
        self._keep(candidate)
        if (final := self.acceptance.consider(candidate, self.evaluate)) is not None:
            self.accept()
            point, _, residuals = final
        elif self.stopped:
            return residuals
        gap = max(residuals.complementarity, residuals.consensus)
        self.record((residuals.stationarity, residuals.violation, gap), lambda: point.x)
        if self.subproblem_solved is not None and self.subproblem_solved(residuals):
            self.stopped = True
        return residuals

    def accept(self) -> bool:
        """End with the iterate that passed the test of optimality, if there is one."""
        passed = self.acceptance.passed
        if passed is not None and self.status is not Status.INFEASIBLE:
            self.best, self.stopped = passed, True
            self.status = (
                Status.SOLVED if self.acceptance.accurate else self.status or Status.STALLED
            )
        return passed is not None

    def check_infeasible(self, point: Point, weights: Array) -> bool:
        """Stop if these weights prove the problem infeasible. Returns `stopped`."""
        if not self.stopped and proves_infeasible(point, weights):
            require_convex(point, weights)
            self.best = Candidate(point, weights, kkt_residuals(point, weights, self.tol))
            self.stop(Status.INFEASIBLE)
        return self.stopped

    def keep(self, point: Point, multipliers: Array) -> None:
        """Measure an iterate only so that it is returned if it is the best."""
        self._keep(Candidate(point, multipliers, kkt_residuals(point, multipliers, self.tol)))

    def keep_last(self, problem: Problem, x: Array, multipliers: Array) -> None:
        """Spend the reserved pass on the iterate that a solver had when a limit stopped it."""
        if self.status is Status.LIMIT and self.passes < self.max_passes:
            self.passes += 1
            self.keep(problem.evaluate(x), multipliers)

    def _keep(self, candidate: Candidate) -> None:
        least = math.inf if self.best is None else self.best.residuals.error
        self._slow = candidate.residuals.error > PROGRESS * least
        self.latest = candidate
        self.lower_bound = max(self.lower_bound, candidate.residuals.lower_bound)
        if self.best is None or candidate.residuals.error < least:
            self.best = candidate
