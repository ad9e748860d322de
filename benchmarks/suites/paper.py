"""The paper's experiments, set up as its authors' notebooks describe them. Clarabel stands in for
MOSEK. The paper's own times (666 s for the last column of Table 1 and 1,217 s for that of Table 2)
are from another machine, and are no basis for a ratio.

Table 1 projects 100·e₁ onto two dense quadratics. Each matrix is one large eigenvalue over a tiny
bulk, which is very easy for a Krylov method, so this family flatters nearpoint. The paper's
ε = 10⁻⁴ is about 10⁻⁸ of the objective. Unlike there, SLSQP is given gradients. From about
n = 5,800 the point is already feasible, so the last case times only the checks of the input, which
the peers do not make.

Tables 2 and 3 project onto three centred Gaussian Gram matrices of cod-rna, whose building is not
timed. In Table 3, `tol` is the paper's ε divided by the optimal value of its objective.
"""

from functools import partial

from benchmarks.known import answer_apart
from benchmarks.peers import ADMM, CLARABEL, DUAL, PAPER, SLSQP, chosen, paper_method
from benchmarks.problems import Problem, cod_rna_projection, paper_table1
from benchmarks.records import Figure, speedup
from benchmarks.report.tables import tiny
from benchmarks.runner import Runner

TITLE = "The paper's three tables"


def run(bench: Runner) -> None:
    speedups, distances = [], []
    with bench.table("Table 1: two dense quadratics"):
        sizes = bench.pick(
            smoke=[10], quick=[10, 1000], full=[10, 100, 500, 1000, 2000, 5000, 12000]
        )
        for n in sizes:
            case, problem = f"Table 1, n = {n:,}", paper_table1(n)
            answer_apart(problem)
            ours = bench.ours(case, problem)
            peers = bench.peers(case, problem, chosen(DUAL, ADMM, SLSQP, CLARABEL, PAPER))
            speedups.append(speedup(ours, peers.values()))
            del problem  # before the next is built
    problem = None
    with bench.table("Table 2: three kernels on cod-rna"):
        for n in bench.pick(smoke=[20], quick=[4000], full=[4000, 10000, 11000]):
            problem = None
            bench.new_series()  # so that each size has a bound on the peers' time
            case, problem = f"Table 2, n = {n:,}", cod_rna_projection(n)
            published = problem.objective
            answer_apart(problem)
            ours = bench.ours(case, problem)
            limits = dict.fromkeys([DUAL, PAPER], 2 * bench.peer_limit)
            peers = bench.peers(case, problem, chosen(DUAL, CLARABEL, PAPER), limits)
            speedups.append(speedup(ours, peers.values()))
            if published:
                # The error of x bounds that of the distance, since the distance is its unit.
                gap = abs((problem.objective / published) ** 0.5 - 1) + ours.get("error")
                distances.append(Figure(gap, case))
    if problem is not None and problem.x is not None:
        with bench.table(f"Table 3: accuracy, at n = {problem.x0.size:,}"):
            _sweep_accuracy(bench, problem)
    bench.target("Speed over the fastest peer, the paper's tables", "≥", 1, speedups)
    bench.target("cod-rna projection, error of the distance", "≤", 1e-6, distances, "")


def _sweep_accuracy(bench: Runner, problem: Problem) -> None:
    for epsilon in bench.pick(smoke=[1e-6], quick=[1e-6, 1e-8], full=[1e-6, 1e-7, 1e-8]):
        case = f"ε = {tiny(epsilon)}"
        tol = epsilon / (problem.objective / 4)
        bench.ours(case, problem, tol=tol)
        method = {PAPER: partial(paper_method, tol=tol)}
        bench.peers(case, problem, method, {PAPER: 5 * bench.peer_limit}, accuracy=10 * tol)
