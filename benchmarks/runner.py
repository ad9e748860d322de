"""What a suite works with: it names cases and contenders, and gets rows back."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any, NamedTuple

import nearpoint as npt
from benchmarks.peers import PEERS, Direct
from benchmarks.problems.data import MissingDataError
from benchmarks.records import Answer, Figure, Record, Row, Target
from benchmarks.report.tables import print_row
from benchmarks.timing import (
    LONG_CALL,
    ONCE,
    UNTIMED_SECONDS,
    Allow,
    ContenderError,
    Pace,
    apart,
    time_calls,
)

TOL = 1e-8
ACCURACY = 10 * TOL  # the error in x at which an answer counts as right
SIX_DIGITS = 1e-6  # the same, where the objective is judged
OURS = "nearpoint"
OUR_LIMIT, PEER_LIMIT = 40.0, 3.0
THREADED = Pace(0.6, 0.15, 1.2)  # threaded BLAS is slow for about half a second after idling
BRIEF = Pace(0.03, 0.1, 0.5)  # for work on one thread
NEARLY_BEST = 3  # a peer that misses the accuracy gets the loosest tolerance this near its best
SLOW_TRIAL = 0.2  # seconds; after one this long, only every other tolerance is tried


class Tuned(NamedTuple):
    """A job for each tolerance. The first that gives the accuracy is timed, or else the best."""

    make: Callable[[float], Callable[[], Any]]
    tolerances: Sequence[float]


class Runner:
    """Measures the contenders of one suite into its record.

    Given the rows of an `earlier` round, it keeps the quicker time of each contender. The machine
    has slow spells that outlast one contender's calls, and would otherwise decide the ratios.
    """

    def __init__(
        self, record: Record, peers: bool = True, match: str = "", earlier: Sequence[Row] = ()
    ) -> None:
        self.record = record
        self._earlier = {(row.label, row.solver): row for row in earlier}
        self.smoke = record.mode == "smoke"
        self.with_peers, self.match = peers, match
        self._table, self._pace = "", ONCE
        self._last: dict[str, Row] = {}  # of each peer in this table

    def pick(self, full: Any, smoke: Any) -> Any:
        return smoke if self.smoke else full

    @contextmanager
    def table(self, title: str, pace: Pace = BRIEF) -> Iterator[None]:
        """Collect rows under a title. Missing data or packages end the table, not the run."""
        print(f"\n{title}", flush=True)
        self._table, self._pace, self._last = title, pace, {}
        try:
            yield
        except (MissingDataError, ModuleNotFoundError, ContenderError, TimeoutError) as error:
            self.record.omissions.append(f"“{title}” is incomplete: {str(error) or 'time limit'}.")
            print(f"  {self.record.omissions[-1]}", flush=True)

    def show(self, *cases: str) -> None:
        """Put these cases of the table on the page, or all of them if none is named."""
        for row in self.record.rows:
            if row.table == self._table and (self.smoke or not cases or row.case in cases):
                row.shown = True

    def measure(
        self,
        case: str,
        solver: str,
        job: Callable[..., Any] | Tuned,
        error: Callable[[Any], float] | None = None,
        *,
        role: str = "ours",
        accuracy: float = ACCURACY,
        limit: float | None = None,
        pace: Pace | None = None,
        calls: int = 1,
        setup: Callable[[], AbstractContextManager[Any]] | None = None,
        review: Callable[[Any], Answer] | None = None,
        **facts: float,
    ) -> Row:
        """Time `job()`, which returns x, an `Answer` or a `Result`, and judge its x by `error`.

        The time is divided by `calls`. `setup` makes a context whose value the job is given, and
        `review` turns what the job returns into an `Answer`. Both run in the job's process, and
        neither is timed. Given the fact `n`, a peer is skipped if its last time, grown in
        proportion to n, passes its limit.
        """
        row = Row(self._table, case, solver, role, facts=facts)
        limit = self.pick(limit or (PEER_LIMIT if role == "peer" else OUR_LIMIT), OUR_LIMIT)

        def judged(value: Any) -> tuple[Answer, float | None]:
            answer = _as_answer(review(value) if review else value)
            return answer, error and float(error(answer.x))

        def work(allow: Allow) -> Row:
            with (setup or nullcontext)() as prepared:
                call = partial(job, prepared) if setup else job
                if isinstance(job, Tuned):
                    call, row.facts["tol"] = _tune(job, judged, accuracy, limit, allow)
                value, seconds, row.memory = time_calls(
                    call, self.pick(pace or self._pace, ONCE), limit, allow
                )
                answer, row.error = judged(value)
            row.seconds, row.passes, row.note = (
                answer.seconds or seconds / calls,
                answer.passes,
                answer.note,
            )
            row.facts.update(answer.facts)
            if error is not None and not row.error <= accuracy:
                row.status = "inaccurate"
            return row

        if self.match not in row.label or (role == "peer" and not self.with_peers):
            row.status = "skipped"
            return row
        before = self._earlier.get((row.label, solver))
        try:
            if before and not (before.finished and before.seconds * calls < LONG_CALL):
                row = before
            elif role == "peer" and self._hopeless(row, limit):
                row.status, row.note = "skipped", "too slow at a smaller size"
            else:
                row = apart(work)
        except TimeoutError:
            row.status, row.seconds = "stopped", limit / calls
        except ContenderError as failure:
            row.status, row.note = "failed", str(failure)
        except ModuleNotFoundError as missing:
            if role == "ours":
                raise
            row.status, row.note, row.facts["missing"] = "skipped", str(missing), 1
        if before and before.status == row.status and row.finished:
            row = min(row, before, key=lambda each: each.seconds)
        if row.seconds is not None:
            self._last[solver] = row
        self.record.rows.append(row)
        print_row(row, self.record.rows)
        return row

    def _hopeless(self, row: Row, limit: float) -> bool:
        last = self._last.get(row.solver)
        if last is None or "n" not in row.facts or row.facts["n"] < last.facts["n"]:
            return False
        return last.seconds * row.facts["n"] / last.facts["n"] >= limit

    def ours(
        self, case: str, problem: Any, *, solver: str = OURS, tol: float = TOL, **options: Any
    ) -> Row:
        """Time the public call, constructors and checks included."""

        def job() -> npt.Result:
            return npt.project(problem.x0, problem.constraints(), tol=tol)

        return self.measure(case, solver, job, problem.error, **{"accuracy": 10 * tol, **options})

    def peers(
        self, case: str, problem: Any, names: Iterable[str], **options: Any
    ) -> dict[str, Row]:
        """Time each of these peers on the problem."""
        rows = {}
        for name in names:
            peer = PEERS[name]
            if isinstance(peer, Direct):
                job = Tuned(partial(peer.prepare, problem), peer.tolerances)
            else:
                job = partial(peer, problem)
            rows[name] = self.measure(case, name, job, problem.error, role="peer", **options)
        return rows

    def loop(
        self, case: str, solver: str, make: Callable, points: Any, error: Callable, **options: Any
    ) -> Row:
        """Time the function `make()` on each point in turn. `error` judges the list of answers."""
        job = Tuned(lambda _: _sweep(make(), points), [TOL])
        return self.measure(case, solver, job, error, calls=len(points), **options)

    def peers_loop(
        self,
        case: str,
        problem: Any,
        names: Iterable[str],
        points: Any,
        error: Callable,
        keep: bool = False,
        **options: Any,
    ) -> dict[str, Row]:
        """The same for peers that are called directly."""
        rows = {}
        for name in names:
            prepare, tolerances = PEERS[name]
            job = Tuned(lambda tol, p=prepare: _sweep(p(problem, tol, keep), -points), tolerances)
            rows[name] = self.measure(
                case, name, job, error, role="peer", calls=len(points), **options
            )
        return rows

    def target(
        self,
        text: str,
        relation: str,
        goal: float | None,
        figures: Iterable[Figure | None],
        unit="×",
    ) -> None:
        """Hold the worst figure against a goal. Cases that could not be measured are None."""
        self.record.targets.append(Target(text, relation, goal, unit, list(filter(None, figures))))


def _sweep(solve: Callable, points: Any) -> Callable[[], list]:
    points = list(points)
    return lambda: list(map(solve, points))


def _as_answer(value: Any) -> Answer:
    if isinstance(value, npt.Result):
        return Answer(value.x, value.passes, value.method)
    return value if isinstance(value, Answer) else Answer(value)


def _tune(
    job: Tuned, judged: Callable, accuracy: float, limit: float, allow: Allow
) -> tuple[Callable[[], Any], float]:
    if len(job.tolerances) == 1:
        return job.make(*job.tolerances), job.tolerances[0]
    trials, remaining = [], list(job.tolerances)
    while remaining:
        tol = remaining.pop(0)
        call = job.make(tol)
        allow(limit)
        start = time.perf_counter()
        value = call()
        if time.perf_counter() - start > SLOW_TRIAL and len(remaining) > 1:
            remaining.pop(0)
        allow(UNTIMED_SECONDS)
        error = judged(value)[1]
        if error <= accuracy:
            return call, tol
        trials.append((math.inf if math.isnan(error) else error, tol, call))
    best = min(error for error, _, _ in trials)
    return next((call, tol) for error, tol, call in trials if error <= NEARLY_BEST * best)
