"""The paper's cutting-plane methods, chosen with `method=`, on sparse planted ellipsoids of the
easy family. Steps that grow linearly in log(1/ε) at most double when the digits do, and quadratic
growth would quadruple them.
"""

from itertools import pairwise

import nearpoint as npt
from benchmarks.problems import Problem, planted
from benchmarks.records import Answer, Row, ratio
from benchmarks.runner import Runner

CONSTRAINTS = {"bisection": 1, "ellipsoid": 2, "vaidya": 2, "gravity": 2}


def run(bench: Runner) -> None:
    n = bench.pick(1000, 10)
    steps, times, shares = [], [], []
    with bench.table(f"Outer steps against accuracy, n = {n:,}"):
        for method, m in CONSTRAINTS.items():
            problem = planted(n, m, form="sparse")
            rows = {
                digits: _solve(
                    bench, f"{method}, tol = 1e-{digits}", problem, method, 10.0**-digits
                )
                for digits in bench.pick([2, 4, 6, 8], [4, 8])
            }
            steps.append(ratio(rows[8], rows[4], "steps"))
    with bench.table("Time against n, with gradients that cost O(n)"):
        sizes = bench.pick([1000, 10**4, 10**5], [10, 100])
        rows = [_solve(bench, f"n = {k:,}", planted(k, form="sparse"), "vaidya") for k in sizes]
        times = [ratio(larger, smaller) for smaller, larger in pairwise(rows)]
    m = bench.pick(8, 3)
    with bench.table(f"{m} constraints"):
        case, problem = f"m = {m}, n = {n:,}", planted(n, m, form="sparse")
        _solve(bench, case, problem, "auto")
        vaidya, ellipsoid = (_solve(bench, case, problem, k) for k in ("vaidya", "ellipsoid"))
        shares = [ratio(vaidya, ellipsoid, "passes")]
    bench.target("Outer steps for eight digits, over those for four", "≤", 2.5, steps)
    bench.target("Vaidya's time for ten times the variables", "≤", 15, times)
    bench.target("Vaidya's passes over the ellipsoid method's", "≤", 0.5, shares)


def _solve(bench: Runner, case: str, problem: Problem, method: str, tol: float = 1e-7) -> Row:
    def job() -> Answer:
        result = npt.project(problem.x0, problem.constraints(), method=method, tol=tol)
        steps = len(result.history)
        return Answer(result.x, result.passes, f"{steps:,} steps", {"steps": steps})

    return bench.measure(case, f"nearpoint, {method}", job, problem.error, accuracy=10 * tol)
