"""Portfolio problems through CVXPY: nearpoint against Clarabel.

    python -m benchmarks.portfolios [--quick] [--only TEXT]

Twenty-five models, written as PyPortfolioOpt writes them, on five of OR-Library's sets of stocks
(which need NEARPOINT_DATA), and a factor model with a limit on leverage. Each time is that of the
first `solve` of a new problem. The optimum is Clarabel's at tight tolerances.
"""

import argparse
import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import cvxpy as cp
import numpy as np

import nearpoint.cvxpy
from benchmarks.problems import data

SETS, QUICK_SETS = (1, 2, 4, 5, 6), (1, 5)  # 31, 85, 98, 225 and 457 stocks
FACTOR_SIZES = ((500, 20), (3_000, 50))
OBJECTIVES = ("least variance", "efficient return", "efficient risk", "utility")
LIMITS = ("long only", "sectors", "turnover", "leverage", "tracking error")
VARIANTS = (("least variance", "ridge"), ("utility", "caps"), ("efficient return", "neutral"))
OUT_OF_SCOPE = (("Sharpe ratio", "long only"), ("utility", "trading costs"))
TIGHT = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
SIX_DIGITS, LARGE, WEEKS_A_YEAR, SECTORS = 1e-6, 200, 52, 5
TIME_LIMIT = 20.0


class Case(NamedTuple):
    name: str
    stocks: int
    build: Callable[[], cp.Problem]
    in_scope: bool = True


class Outcome(NamedTuple):
    case: Case
    status: str
    error: float  # of the optimal value or of a constraint, whichever is larger
    seconds: float
    clarabel_seconds: float

    @property
    def speedup(self) -> float:
        return self.clarabel_seconds / self.seconds


def portfolio(mean: np.ndarray, covariance: np.ndarray, objective: str, limit: str) -> cp.Problem:
    """One model. Its targets are set so that it is feasible on every set of stocks."""
    n = mean.size
    w, equal = cp.Variable(n), np.full(n, 1 / n)
    variance, gain = cp.quad_form(w, covariance, assume_PSD=True), w @ mean
    if objective == "Sharpe ratio":
        scale = cp.Variable()
        limits = [w >= 0, w <= scale, gain == 1, cp.sum(w) == scale, scale >= 0]
        return cp.Problem(cp.Minimize(variance), limits)
    lower = np.full(n, -1.0 if limit in ("leverage", "neutral") else 0.0)
    upper = np.full(n, 0.1 if limit == "caps" else 1.0)
    limits = [w >= lower, w <= upper, cp.sum(w) == (0 if limit == "neutral" else 1)]
    if limit == "sectors":
        for sector in range(SECTORS):
            held = cp.sum(w[np.arange(n) % SECTORS == sector])
            limits += [held <= 0.3, held >= 0.1]
    elif limit == "turnover":
        limits.append(cp.norm(w - equal, 1) <= 0.4)
    elif limit == "leverage":
        limits.append(cp.norm(w, 1) <= 1.6)
    elif limit == "tracking error":
        limits.append(cp.quad_form(w - equal, covariance, assume_PSD=True) <= 0.03**2)
    cost = {"efficient risk": -gain, "utility": -(gain - 0.5 * 4.0 * variance)}.get(
        objective, variance
    )
    if objective == "efficient return":
        limits.append(gain >= cp.Parameter(value=mean @ equal + 0.25 * mean.std()))
    elif objective == "efficient risk":
        limits.append(variance <= cp.Parameter(value=equal @ covariance @ equal, nonneg=True))
    if limit == "ridge":
        cost = cost + 0.1 * cp.sum_squares(w)
    elif limit == "trading costs":
        cost = cost + 0.001 * cp.norm(w - equal, 1)
    return cp.Problem(cp.Minimize(cost), limits)


def factor_model(n: int, k: int) -> cp.Problem:
    """The most utility under a budget and a limit on leverage, with k common factors."""
    random = np.random.default_rng(0)
    loadings, root = random.standard_normal((n, k)), random.standard_normal((k, k))
    specific, mean = random.uniform(0, 0.9, n), np.abs(random.standard_normal(n))
    w = cp.Variable(n)
    risk = cp.quad_form(loadings.T @ w, root.T @ root)
    risk += cp.sum_squares(cp.multiply(np.sqrt(specific), w))
    return cp.Problem(cp.Maximize(mean @ w - 0.1 * risk), [cp.sum(w) == 1, cp.norm(w, 1) <= 2])


def portfolio_cases(sets: tuple[int, ...]) -> Iterator[Case]:
    models = [(objective, limit) for objective in OBJECTIVES for limit in LIMITS]
    for number in sets:
        returns = data.stock_returns(number)
        mean, covariance = WEEKS_A_YEAR * returns.mean(axis=0), WEEKS_A_YEAR * np.cov(returns.T)
        for model in (*models, *VARIANTS, *OUT_OF_SCOPE):
            build = partial(portfolio, mean, covariance, *model)
            yield Case(", ".join(model), mean.size, build, model not in OUT_OF_SCOPE)


def timed(case: Case, repeats: int, **options: object) -> tuple[cp.Problem, float]:
    """A solved problem, and the median time. A slow solve is not repeated."""
    times: list[float] = []
    while len(times) < repeats and sum(times) < 0.5:
        problem = case.build()
        began = time.perf_counter()
        problem.solve(**options)
        times.append(time.perf_counter() - began)
    return problem, statistics.median(times)


def measure(case: Case, repeats: int) -> Outcome:
    try:
        ours, seconds = timed(case, repeats, method="nearpoint", time_limit=TIME_LIMIT)
    except cp.SolverError as error:
        status = "refused" if isinstance(error, ValueError) else "stalled"
        return Outcome(case, status, np.nan, np.nan, np.nan)
    if ours.status != cp.OPTIMAL:
        return Outcome(case, ours.status, np.nan, seconds, np.nan)
    clarabel_seconds = timed(case, repeats, solver=cp.CLARABEL)[1]
    optimum = case.build().solve(solver=cp.CLARABEL, **TIGHT)
    # A least variance may be zero, so it is measured against a typical one too.
    gap = abs(ours.value - optimum) / max(abs(optimum), 1e-4)
    violation = max(np.max(each.violation()) for each in ours.constraints)
    return Outcome(case, ours.status, max(gap, violation), seconds, clarabel_seconds)


def run(cases: list[Case], repeats: int) -> list[Outcome]:
    outcomes = []
    for case in cases:
        outcomes.append(outcome := measure(case, repeats))
        line = f"{case.stocks:6}  {case.name:34}{outcome.status:11}"
        if outcome.status == cp.OPTIMAL:
            times = f"{1e3 * outcome.seconds:11.2f}{1e3 * outcome.clarabel_seconds:11.2f}"
            line += f"{outcome.error:8.0e}{times}{outcome.speedup:10.2f}"
        print(line.rstrip(), flush=True)
    return outcomes


def summary(portfolios: list[Outcome], factors: list[Outcome]) -> Iterator[tuple[str, str, str]]:
    """Each measure, its target and what was reached."""
    wanted = [each for each in portfolios if each.case.in_scope]
    solved = [each for each in wanted if each.status == cp.OPTIMAL]
    others = [each.status == "refused" for each in portfolios if not each.case.in_scope]
    count = str(len(wanted))
    yield "Solved, of those in scope", count, str(len(solved))
    yield (
        "Agree with Clarabel to six digits",
        count,
        str(sum(o.error <= SIX_DIGITS for o in solved)),
    )
    yield "No slower than Clarabel", count, str(sum(each.speedup >= 1 for each in solved))
    yield "Refused, of those out of scope", str(len(others)), str(sum(others))
    for label, target, speedups in (
        (f"Speed-up below {LARGE} stocks", 1, [o.speedup for o in solved if o.case.stocks < LARGE]),
        (
            f"Speed-up from {LARGE} stocks",
            10,
            [o.speedup for o in solved if o.case.stocks >= LARGE],
        ),
    ):
        if speedups:
            reached = f"median {statistics.median(speedups):.1f}, least {min(speedups):.2f}"
            yield label, str(target), reached
    for each in factors:
        right = each.error <= SIX_DIGITS
        reached = f"{each.speedup:.2f}" if right else "not solved"
        yield f"Speed-up on the factor model, n = {each.case.stocks:,}", "1", reached


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--quick", action="store_true", help="two sets of stocks, timed once")
    parser.add_argument("--only", default="", help="the models whose names contain this text")
    options = parser.parse_args()
    nearpoint.cvxpy.register()
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    sizes, repeats = (FACTOR_SIZES[:1], 1) if options.quick else (FACTOR_SIZES, 5)
    factors = [Case("factor model", n, partial(factor_model, n, k)) for n, k in sizes]
    portfolios = []
    if data.available():
        portfolios = list(portfolio_cases(QUICK_SETS if options.quick else SETS))
    else:
        print("NEARPOINT_DATA is not set, so only the factor model is run.")
    for warm_up in ({"method": "nearpoint"}, {"solver": cp.CLARABEL}):
        portfolio(np.arange(4.0), np.eye(4), "utility", "turnover").solve(**warm_up)
    print(f"stocks  {'model':34}{'status':11}{'error':>8}   ours, ms Clarabel, ms  speed-up")
    outcomes = [
        run([c for c in cases if options.only in c.name], repeats)
        for cases in (portfolios, factors)
    ]
    print(f"\n{'':42}{'target':>7}  reached")
    for measure_name, target, reached in summary(*outcomes):
        print(f"{measure_name:42}{target:>7}  {reached}")


if __name__ == "__main__":
    main()
