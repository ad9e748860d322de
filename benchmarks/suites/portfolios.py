"""Weekly returns from OR-Library, judged to six digits of the objective and the constraints. The
first case is a projection onto two risk limits and the simplex. The others are among 115 models
written as PyPortfolioOpt writes them, and a factor model with a limit on leverage. For those, both
times are of CVXPY's `solve` on a new problem.
"""

import statistics
import time
from collections.abc import Callable
from functools import partial

import cvxpy as cp
import numpy as np

import nearpoint as npt
from benchmarks.peers import CLARABEL, CVXPY, QOCO, SCS
from benchmarks.problems import real_portfolio
from benchmarks.problems.portfolios import factor_model, portfolios
from benchmarks.records import Answer, Figure, Row, speedup
from benchmarks.runner import OURS, SIX_DIGITS, Runner
from benchmarks.timing import Pace

TITLE = "Portfolios"
FILES = (1, 2, 4, 5, 6)  # of 31, 85, 98, 225 and 457 stocks
LARGE = 200
TIGHT = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
FEW_CALLS = Pace(0.001, 0, 0.15)
SHOWN = ("least variance, long only", "efficient risk, turnover")


def run(bench: Runner) -> None:
    real, small, large, factors, rows = [], [], [], [], []
    with bench.table("A projection"):
        if not bench.smoke:
            case, problem = "457 stocks", real_portfolio()
            ours = bench.ours(case, problem, accuracy=SIX_DIGITS)
            peers = bench.peers(case, problem, [CLARABEL, QOCO, CVXPY, SCS], accuracy=SIX_DIGITS)
            real.append(speedup(ours, peers.values()))
            bench.show()
    with bench.table("CVXPY", FEW_CALLS):
        for number in bench.pick(FILES, [1]):
            for name, stocks, build in list(portfolios(number))[: bench.pick(None, 1)]:
                ours, figure = _both(bench, f"{name}, {stocks} stocks", build)
                rows.append(ours)
                (large if stocks >= LARGE else small).append(figure)
        bench.show(*(f"{name}, {stocks} stocks" for name in SHOWN for stocks in (31, 457)))
    with bench.table("A factor model", FEW_CALLS):
        for n, k in bench.pick([(500, 20), (3000, 50)], [(8, 2)]):
            factors.append(_both(bench, f"{n:,} stocks", partial(factor_model, n, k))[1])
        bench.show("3,000 stocks")
    failed = [row.case for row in rows if row.status not in ("ok", "skipped")]
    unsolved = [Figure(len(failed), "; ".join(failed[:3]) or f"of {len(rows)}")] if rows else []
    bench.target("The real projection, speed over the fastest peer", "≥", 10, real)
    bench.target("Models not solved to six digits", "≤", 0, unsolved, "")
    bench.target(f"Below {LARGE} stocks, speed over CVXPY with Clarabel", "≥", 1, small)
    bench.target(f"From {LARGE} stocks, the same (the aim is 10 ×)", "≥", 1, large)
    if values := [figure.value for figure in large if figure]:
        middle = Figure(float(np.nanmedian(values)), f"{len(values)} models")
        bench.target(f"From {LARGE} stocks, the median", "≥", 10, [middle])
    bench.target("The factor model, speed over CVXPY with Clarabel", "≥", 1, factors)


def _both(bench: Runner, case: str, build: Callable[[], cp.Problem]) -> tuple[Row, Figure | None]:
    npt.cvxpy.register()
    times = []

    def solve(**options: object) -> cp.Problem:
        problem = build()
        start = time.perf_counter()
        problem.solve(**options)
        times.append(time.perf_counter() - start)
        return problem

    def review(problem: cp.Problem) -> Answer:
        seconds = statistics.median(times[1:] or times)
        return Answer(problem, seconds=seconds)

    def error(problem: cp.Problem) -> float:
        # A least variance may be zero, so it is measured against a typical one too.
        optimum = build().solve(solver=cp.CLARABEL, **TIGHT)
        gap = abs(problem.value - optimum) / max(abs(optimum), 1e-4)
        return max(gap, *(np.max(each.violation()) for each in problem.constraints))

    measure = partial(bench.measure, case, review=review, limit=10)
    ours = measure(OURS, partial(solve, method="nearpoint"), error, accuracy=SIX_DIGITS)
    peer = measure(CVXPY, partial(solve, solver=cp.CLARABEL), role="peer")
    return ours, speedup(ours, [peer])
