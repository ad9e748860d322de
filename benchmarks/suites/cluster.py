"""Two dense ellipsoids as `RowBlocks` on a `LocalCluster` of two worker processes on the same
machine, against the same matrices held locally. Placing the blocks is not timed, and memory is the
client's. The overhead per pass is the time of a pass on matrices so small that their products cost
nothing. The bytes moved per pass are those of the vectors, without message headers.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import nearpoint as npt
from benchmarks.problems import Problem, planted
from benchmarks.records import Answer, Figure, Row, ratio
from benchmarks.runner import OURS, THREADED, Runner

TINY = 600  # small, yet above the order at which a matrix is fetched to be checked exactly


def run(bench: Runner) -> None:
    overheads, traffic, ratios = [], [], []
    with bench.table("Dense matrices on Dask workers", THREADED):
        import distributed  # noqa: F401  (here, so that its absence omits only this table)

        for n in bench.pick([TINY, 7000], [TINY]):
            case, problem = f"n = {n:,}", planted(n)
            local = bench.ours(case, problem, solver="a local solve", role="reference")
            row = _spread(bench, case, problem)
            if n == TINY:
                overheads.append(Figure(1e3 * row.get("seconds") / row.get("passes"), case))
            traffic, ratios = [Figure(row.get("bytes"), case)], [ratio(row, local)]
        bench.show(case)
    bench.target("Two Dask workers, time over a local solve", "≤", 4, ratios)
    bench.target("Dask, overhead per pass", "≤", None, overheads, "ms")
    bench.target("Dask, bytes moved per pass", "≤", None, traffic, "bytes")


def _spread(bench: Runner, case: str, problem: Problem) -> Row:
    @contextmanager
    def setup() -> Iterator[Problem]:
        with _client():
            terms = [replace(t, matrix=npt.dask.RowBlocks(t.matrix)) for t in problem.terms]
            yield replace(problem, terms=terms)

    def job(spread: Problem) -> Answer:
        traffic = spread.terms[0].matrix.pool.traffic
        before = traffic.bytes_sent + traffic.bytes_received
        result = npt.project(spread.x0, spread.constraints())
        moved = (traffic.bytes_sent + traffic.bytes_received - before) / result.passes
        note = f"{moved:,.0f} bytes moved per pass"
        return Answer(result.x, result.passes, note, {"bytes": moved})

    return bench.measure(case, OURS, job, problem.error, setup=setup)


@contextmanager
def _client() -> Iterator[Any]:
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address=None,
        # Even without a dashboard the scheduler serves HTTP, by default on every interface.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
    )
    with cluster, Client(cluster) as client:
        yield client
