"""What a suite works with: it names cases and contenders, and gets rows back."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any

import nearpoint as npt
from benchmarks.problems import Problem
from benchmarks.problems.data import MissingDataError
from benchmarks.records import Answer, Figure, Record, Row, Target
from benchmarks.report.tables import print_row, print_target
from benchmarks.timing import ONCE, Allow, ContenderError, Pace, apart, time_calls

TOL = 1e-8
ACCURACY = 10 * TOL  # the error at which an answer counts as right
OURS = "nearpoint"
OUR_LIMIT = 60.0
MODES = ("smoke", "quick", "full")
PACES = {"smoke": ONCE, "quick": Pace(0.15, 0.1, 0.6), "full": Pace(1.0, 0.2, 2.5)}
# For work on one thread, which needs no long warm-up, and where passes matter more than time.
BRIEF_PACES = {"smoke": ONCE, "quick": Pace(0.01, 0.03, 0.2), "full": Pace(0.05, 0.1, 1.0)}
# For ratios between sizes, where a long call must be warmed up just as a short one is.
PATIENT_PACES = {**PACES, "full": Pace(1.0, 0.5, 50.0)}
PEER_LIMITS = {"smoke": 30.0, "quick": 1.5, "full": 5.0}


class Runner:
    """Measures the contenders of one suite into its record."""

    def __init__(self, record: Record, peers: bool = True) -> None:
        self.record = record
        self.with_peers = peers
        self.peer_limit = PEER_LIMITS[record.mode]
        self._table = ""
        self._pace = ONCE
        self._last_seconds: dict[str, float] = {}  # of each peer in this series

    def pick(self, *, smoke: Any, quick: Any, full: Any) -> Any:
        return {"smoke": smoke, "quick": quick, "full": full}[self.record.mode]

    @contextmanager
    def table(self, title: str, *, brief: bool = False, patient: bool = False) -> Iterator[None]:
        """Collect rows under a title. Missing data or packages end the table, not the run."""
        print(f"\n{title}", flush=True)
        self._table = title
        paces = BRIEF_PACES if brief else PATIENT_PACES if patient else PACES
        self._pace = paces[self.record.mode]
        self.new_series()
        try:
            yield
        except (MissingDataError, ModuleNotFoundError, ContenderError, TimeoutError) as error:
            self.record.omissions.append(f"“{title}” is incomplete: {str(error) or 'time limit'}.")
            print(f"  {self.record.omissions[-1]}", flush=True)

    def new_series(self) -> None:
        """Give every peer a new chance. Within a series, cases get harder."""
        self._last_seconds.clear()

    def measure(
        self,
        case: str,
        solver: str,
        job: Callable[..., Any],
        error: Callable[[Any], float] | None = None,
        *,
        role: str = "ours",
        accuracy: float = ACCURACY,
        limit: float | None = None,
        once: bool = False,
        setup: Callable[[], AbstractContextManager[Any]] | None = None,
        review: Callable[[Any], Answer] | None = None,
        **facts: float,
    ) -> Row:
        """Time `job()`, which returns an `Answer` or a `Result`, and judge its x by `error`.

        `setup` makes a context whose value the job is given, and `review` turns what the job
        returns into an `Answer`. Both run in the job's process, and neither is timed.
        """
        row = Row(self._table, case, solver, role, facts=facts)
        limit = limit or (self.peer_limit if role == "peer" else OUR_LIMIT)

        def work(allow: Allow) -> Row:
            with (setup or nullcontext)() as prepared:
                call = partial(job, prepared) if setup else job
                pace = ONCE if once else self._pace
                answer, row.seconds, row.memory = time_calls(call, pace, limit, allow)
                answer = review(answer) if review else answer
            if isinstance(answer, npt.Result):
                answer = Answer(answer.x, answer.passes, answer.method)
            row.passes, row.note = answer.passes, answer.note
            row.facts.update(answer.facts)
            if error is not None:
                row.error = float(error(answer.x))
                row.status = "ok" if row.error <= accuracy else "inaccurate"
            return row

        if role == "peer" and not self.with_peers:
            row.status = "skipped"
            return row
        if self._last_seconds.get(solver, 0) >= limit:
            row.status = "skipped"
        else:
            try:
                row = apart(work)
            except TimeoutError:
                row.status, row.seconds = "stopped", limit
            except ContenderError as failure:
                row.status, row.note = "failed", str(failure)
        if role == "peer" and row.seconds is not None:
            self._last_seconds[solver] = row.seconds
        self.record.rows.append(row)
        print_row(row, self.record.rows)
        return row

    def ours(
        self, case: str, problem: Problem, *, solver: str = OURS, tol: float = TOL, **options: Any
    ) -> Row:
        """Time the public call, constructors and checks included."""

        def job() -> npt.Result:
            return npt.project(problem.x0, problem.constraints(), tol=tol)

        return self.measure(case, solver, job, problem.error, accuracy=10 * tol, **options)

    def peers(
        self,
        case: str,
        problem: Any,
        peers: dict[str, Callable[[Any], Any]],
        limits: dict[str, float] | None = None,
        **options: Any,
    ) -> dict[str, Row]:
        """Time each peer on the problem, within its own limit if it has one."""
        return {
            name: self.measure(
                case,
                name,
                partial(solve, problem),
                problem.error,
                role="peer",
                limit=(limits or {}).get(name),
                **options,
            )
            for name, solve in peers.items()
        }

    def target(
        self, text: str, relation: str, goal: float | None, figures: Iterable[Figure], unit="×"
    ) -> None:
        """Hold the worst figure against a goal. A mode that measures none omits the target."""
        figures = list(figures)
        if figures:
            self.record.targets.append(Target(text, relation, goal, unit, figures))
            print_target(self.record.targets[-1])
