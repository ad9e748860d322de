"""Two planted constraints whose products cost O(n), of the easy family unless the case says
otherwise. Every size has the same multipliers, and so the same conditioning. The box holds about a
third of the entries at a bound. Memory is counted in vectors of n float64 numbers, at the sizes
where the interpreter's own share no longer shows. Every size is timed after a first, untimed
call. That call can take up to twice as long, while the system hands the process fresh memory.
"""

from functools import partial
from itertools import pairwise

from benchmarks.problems import Problem, planted, planted_smooth
from benchmarks.problems.planted import plant
from benchmarks.records import Figure, ratio
from benchmarks.runner import THREADED, Runner

TITLE = "Ten million variables"
MULTIPLIERS = (1.0, 1.5)
PATHS = {
    "Smooth": planted_smooth,
    "sparse and a box": partial(planted, form="sparse", box=True),
}
# These are run at one size, to show the other forms and that memory does not grow with passes.
OTHERS = {
    "LowRank": partial(planted, form="lowrank"),
    "operator": partial(planted, form="operator"),
    "sparse, hard": partial(planted, family="hard", form="sparse"),
}


def _alike(problem: Problem) -> Problem:
    """The same problem with fixed multipliers in place of its random ones."""
    pushed = problem.x0 - problem.multipliers @ problem.evaluate(problem.x)[1] / 2
    return plant(pushed, problem.terms, MULTIPLIERS, problem.box)


def run(bench: Runner) -> None:
    powers = bench.pick([4, 5, 6, 7], [1, 2])
    counted_from = 10 ** bench.pick(6, 2)
    growth, vectors = {}, []

    def measure(name: str, problem: Problem) -> object:
        n = problem.x0.size
        row = bench.ours(f"{name}, n = {n:,}", problem, n=n, limit=90)
        if n >= counted_from:
            vectors.append(Figure(row.get("memory") / (8 * n), row.case))
        return row

    with bench.table("Time and memory against n", THREADED):
        for name, build in PATHS.items():
            rows = [measure(name, _alike(build(10**power))) for power in powers]
            growth[name] = [ratio(larger, smaller) for smaller, larger in pairwise(rows)]
    with bench.table("Other forms, and many passes"):
        for name, build in OTHERS.items():
            measure(name, build(counted_from))
    for name, figures in growth.items():
        bench.target(f"Time for ten times the variables: {name}", "≤", 15, figures)
    bench.target("Memory with two constraints", "≤", 100, vectors, "vectors")
