"""The paper's experiments, set up as its authors describe them. Clarabel stands in for MOSEK, SLSQP
is given gradients, and *paper's method* is `method="vaidya"`. The paper's own times (666 s for the
last column of Table 1, and 1,217 s for that of Table 2) are from another machine, and are no basis
for a ratio. An empty cell was skipped as too slow.

Table 1 projects 100·e₁ onto two dense quadratics. At n = 12,000 that point is feasible, so 200·e₁
is used. Each matrix is one large eigenvalue over a tiny bulk, which flatters nearpoint's Krylov
steps. Tables 2 and 3 project onto three Gaussian Gram matrices of cod-rna, whose building is not
timed. In Table 3, `tol` is the paper's ε over the optimal value of its objective.
"""

from functools import partial

from benchmarks.known import answer_apart
from benchmarks.peers import CLARABEL, DUAL, PAPER, SLSQP, paper_method
from benchmarks.problems import Problem, cod_rna_projection, paper_table1
from benchmarks.records import Figure, speedup
from benchmarks.report.tables import tiny
from benchmarks.runner import BRIEF, THREADED, Runner

TITLE = "The paper's three tables"


def run(bench: Runner) -> None:
    speedups, distances = [], []
    with bench.table("Table 1: two dense quadratics", THREADED):
        for n in bench.pick([10, 100, 500, 1000, 2000, 5000, 12000], [10]):
            case, problem = f"n = {n:,}", paper_table1(n)
            answer_apart(problem)
            names = [PAPER, DUAL] + [SLSQP] * (n <= 5000) + [CLARABEL] * (n <= 500)
            options = {"n": n, "pace": BRIEF if n <= 100 else None}
            ours = bench.ours(case, problem, **options)
            peers = bench.peers(case, problem, names, limit=5, **options)
            speedups.append(speedup(ours, peers.values()))
            del problem  # before the next is built
        bench.show()
    problem = None
    with bench.table("Table 2: three kernels on cod-rna", THREADED):
        for n in bench.pick([4000, 10000, 11000], [20]):
            problem = None
            case, problem = f"n = {n:,}", cod_rna_projection(n)
            published = problem.objective
            answer_apart(problem)
            ours = bench.ours(case, problem, n=n)
            peers = bench.peers(case, problem, [PAPER, DUAL], n=n, limit=10)
            speedups.append(speedup(ours, peers.values()))
            if published:
                # The error of x bounds that of the distance, since the distance is its unit.
                gap = abs((problem.objective / published) ** 0.5 - 1) + ours.get("error")
                distances.append(Figure(gap, case))
        bench.show()
    if problem is not None and problem.x is not None:
        with bench.table(f"Table 3: accuracy, at n = {problem.x0.size:,}", THREADED):
            _sweep_accuracy(bench, problem)
            bench.show()
    bench.target("Speed over the fastest peer, the paper's tables", "≥", 1, speedups)
    bench.target("cod-rna projection, error of the distance", "≤", 1e-6, distances, "")


def _sweep_accuracy(bench: Runner, problem: Problem) -> None:
    for epsilon in bench.pick([1e-6, 1e-7, 1e-8], [1e-6]):
        case, tol = f"ε = {tiny(epsilon)}", epsilon / (problem.objective / 4)
        bench.ours(case, problem, tol=tol)
        job = partial(paper_method, problem, tol)
        bench.measure(case, PAPER, job, problem.error, role="peer", accuracy=10 * tol, limit=25)
