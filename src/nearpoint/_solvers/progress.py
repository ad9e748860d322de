"""What the fast paths share in following their own progress."""

import math
from collections.abc import Callable
from types import TracebackType

from nearpoint._linalg.dense import Array
from nearpoint._linalg.memory import SMALL_REQUEST, available
from nearpoint._linalg.operators import STREAM_COST
from nearpoint._model.problem import Problem
from nearpoint._model.status import Status
from nearpoint._solvers.monitor import Monitor

_LONG = 20_000  # entries of a vector, from which a few dozen no longer fit in the cache
_VECTORS_PER_TERM = 20  # with the working vectors, two constraints stay under 100
_TRIFLE = 4 * 2**20  # bytes
_SHARE_OF_MATRICES = 0.03


class StallDetector:
    """Says when an error has gone too many steps without halving.

    It waits `steps` steps, or `stretch` times as many as the progress so far has taken.
    """

    def __init__(self, steps: int, stretch: float = 0.0) -> None:
        self._steps, self._stretch = steps, stretch
        self._count = self._last = 0
        self._least = math.inf

    def reset(self) -> None:
        """Forget the least error, because the problem being solved has changed."""
        self._least, self._last = math.inf, self._count

    @property
    def waiting(self) -> bool:
        """Whether the last step failed to halve the error."""
        return self._count > self._last

    def exhausted(self, error: float) -> bool:
        """Take the error of one more step."""
        self._count += 1
        if error < self._least / 2:
            self._least, self._last = error, self._count
        return self._count - self._last > max(self._steps, self._stretch * self._last)


class evaluated_on_limit:
    """When a limit ends a method that works on a model, judge the point that it had reached."""

    def __init__(
        self, monitor: Monitor, problem: Problem, current: Callable[[], tuple[Array, Array] | None]
    ) -> None:
        self._run, self._problem, self._current = monitor, problem, current

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        monitor = self._run
        stopped = monitor.status is Status.LIMIT and monitor.passes < monitor.max_passes
        if stopped and (reached := self._current()) is not None:
            monitor.passes += 1
            monitor.keep(self._problem.evaluate(reached[0]), reached[1])


def model_accuracy(tol: float) -> float:
    """The relative step in λ after which a model is solved well within `tol`."""
    return math.sqrt(min(tol, 1e-8)) / 10


def worst_share(values: Array, scales: Array) -> float:
    """The worst violation among the constraints that have a radius or bound, for the history."""
    pairs = zip(values.tolist(), scales.tolist(), strict=True)
    return max([value / scale for value, scale in pairs if value > 0 < scale], default=0.0)


def worth_reading(problem: Problem, wanted: int, least: int, reads: int) -> int:
    """How many of `wanted` items to keep, when each costs a step `reads` reads of a vector.

    With long vectors that should not take longer than a pass, but `least` are always allowed.
    """
    if problem.size <= _LONG:
        return wanted
    return min(wanted, max(int(problem.cost / (reads * STREAM_COST * problem.size)), least))


def spare_vectors(problem: Problem) -> int:
    """How many vectors a method may keep: few beside the matrices, and within the free memory."""
    vector = 8 * problem.size
    dense = sum(term.cost for term in problem.terms if not term.foreign) * 8 / STREAM_COST
    size = max(
        _VECTORS_PER_TERM * (1 + problem.curved) * vector, _TRIFLE, _SHARE_OF_MATRICES * dense
    )
    if size > SMALL_REQUEST:
        size = min(size, available() / 2)
    return int(size / vector)
