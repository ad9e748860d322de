"""For the portfolios and the Maros–Meszaros problems, the error is that of the objective against
the known optimum, or the worst relative violation if that is larger, and six digits count as
right. The tracking-error problem has no published optimum, so it is judged against Clarabel's
at a gap of 10⁻¹³.
The ellipsoids from the Harwell-Boeing matrices are planted, with λ‖A‖ = 100. BOYD1's target is
held against the solvers' own time, without CVXPY's.
"""

from functools import partial

import numpy as np

import nearpoint as npt
from benchmarks.peers import CLARABEL, DUAL, SCS, chosen, conic
from benchmarks.problems import data, maros_meszaros, planted_stiff, real_portfolio, tracking_error
from benchmarks.problems.real import MAROS_MESZAROS, Portfolio
from benchmarks.records import Figure, Row, speedup
from benchmarks.runner import OURS, Runner
from benchmarks.timing import apart

TITLE = "Real problems"
SIX_DIGITS = 1e-6


def run(bench: Runner) -> None:
    portfolio, boyd, rows = [], [], []
    with bench.table("Portfolios from OR-Library"):
        problem = tracking_error(bench.pick(smoke=1, quick=2, full=6))
        point = apart(lambda allow: conic.solve(problem, "CLARABEL", tight=True).x)
        problem.objective = np.sum((point - problem.x0) ** 2)
        rows.append(_portfolio(bench, f"{point.size} stocks, limit, budget", problem)[0])
        if bench.pick(smoke=False, quick=True, full=True):
            ours, peers = _portfolio(bench, "457 stocks, two limits, simplex", real_portfolio())
            rows.append(ours)
            portfolio.append(speedup(ours, [peers[CLARABEL]]))
    with bench.table("Sparse ellipsoids", brief=True):
        for name in bench.pick(
            smoke=["nos3"], quick=["nos3"], full=["1138_bus", "nos3", "bcsstk14"]
        ):
            planted = planted_stiff(data.matrix(name), 100)
            case = f"{name}, n = {planted.x0.size:,}"
            rows.append(bench.ours(case, planted))
            bench.peers(case, planted, chosen(DUAL, CLARABEL))
    with bench.table("Maros–Meszaros", brief=True):
        few = ["DUAL1", "HS118", "HUESTIS"]
        for name in bench.pick(smoke=["HS35"], quick=few, full=MAROS_MESZAROS):
            ours, peers = _program(bench, name)
            rows.append(ours)
            if name == "BOYD1":
                boyd.append(speedup(ours, peers.values(), "solver"))
    errors = [Figure(row.get("error"), row.case) for row in rows]
    bench.target("The real portfolio, speed over CVXPY with Clarabel", "≥", 10, portfolio)
    bench.target("BOYD1, speed over the faster of Clarabel and SCS", "≥", 10, boyd)
    bench.target("Error on real problems", "≤", SIX_DIGITS, errors, "")


def _portfolio(bench: Runner, case: str, problem: Portfolio) -> tuple[Row, dict[str, Row]]:
    def job() -> npt.Result:
        return npt.project(problem.x0, problem.constraints())

    ours = bench.measure(case, OURS, job, problem.error, accuracy=SIX_DIGITS)
    return ours, bench.peers(case, problem, chosen(CLARABEL, SCS), accuracy=SIX_DIGITS)


def _program(bench: Runner, name: str) -> tuple[Row, dict[str, Row]]:
    program = maros_meszaros(name)
    case = f"{name}, {program.A.shape[0]:,} × {program.q.size:,}"

    def job() -> npt.Result:
        return npt.minimize(program.objective(), program.constraints())

    ours = bench.measure(case, OURS, job, program.error, accuracy=SIX_DIGITS)
    peers = partial(bench.peers, case, program, accuracy=SIX_DIGITS)
    bench.new_series()
    if name == "BOYD1":
        return ours, peers(chosen(CLARABEL, SCS), dict.fromkeys([CLARABEL, SCS], 12.0))
    return ours, peers(chosen(CLARABEL))
