"""Work in which no general solver is a rival, held against the least that code by hand could do.
SciPy's `cg` is *told* the optimal multipliers and the number of steps. The float32 rows are
Gx ≥ 0, as in continual learning, against their float64 Gram matrix and a solve with 20 variables.
The Dask workers are two processes on the same machine.
"""

from functools import partial

import numpy as np
from scipy import linalg, optimize

import nearpoint as npt
from benchmarks.problems import Problem, cg_floor, cg_told, planted, planted_long
from benchmarks.records import Answer, Figure, ratio
from benchmarks.runner import OURS, THREADED, Runner
from benchmarks.timing import TWICE, apart

TITLE = "Long vectors"


def run(bench: Runner) -> None:
    times, passes, vectors = [], [], []
    with bench.table("Two sparse ellipsoids", TWICE._replace(least_calls=3)):
        n = bench.pick(2 * 10**6, 50)
        case, problem = f"n = {n:,}", planted_long("sparse", n)
        ours, steps = bench.ours(case, problem), cg_floor(problem)
        job = partial(_told, problem, steps)
        times.append(
            ratio(ours, bench.measure(case, "cg told λ*", job, problem.error, role="reference"))
        )
        passes.append(Figure(ours.get("passes") / (1.5 * steps + 8), case))
        vectors.append(Figure(ours.get("memory") / (8 * n), case))
        bench.show()
    bench.target("Two sparse ellipsoids, time over `cg` told the multipliers", "≤", 2, times)
    bench.target("Their passes, over 1.5 × floor + 8", "≤", 1, passes)
    bench.target("Their memory", "≤", 25, vectors, "vectors")
    _other_forms(bench)
    _float32_rows(bench)


def _told(problem: Problem, steps: int) -> Answer:
    return Answer(cg_told(problem, steps), steps + 1)


def _other_forms(bench: Runner) -> None:
    n, vectors = bench.pick(10**6, 50), []
    forms = {
        "Smooth": partial(planted_long, "Smooth"),
        "sparse and a box": partial(planted_long, "sparse and a box"),
        "LowRank": partial(planted, form="lowrank"),
        "operator": partial(planted, form="operator"),
    }
    with bench.table(f"Two constraints, n = {n:,}"):
        for name, build in forms.items():
            vectors.append(Figure(bench.ours(name, build(n)).get("memory") / (8 * n), name))
    bench.target("Memory with other constraints", "≤", 100, vectors, "vectors")


def _float32_rows(bench: Runner) -> None:
    n, rng = bench.pick(10**6, 50), np.random.default_rng(0)
    G = rng.standard_normal((20, n), dtype=np.float32)
    G += 0.5 * rng.standard_normal(n, dtype=np.float32)  # the tasks are related
    x0 = rng.standard_normal(n) - 0.1 * G[::2].sum(axis=0) + 0.1 * G[1::4].sum(axis=0)

    def by_gram() -> np.ndarray:
        rows = G.astype(np.float64)
        root = linalg.cholesky(rows @ rows.T)
        weights = optimize.nnls(root, -linalg.solve_triangular(root, rows @ x0, trans="T"))[0]
        return x0 + weights @ rows

    with bench.table("20 float32 rows", THREADED):
        case, error = f"n = {n:,}", Problem(x0, [], apart(lambda _: by_gram())).error
        ours = bench.measure(case, OURS, lambda: npt.project(x0, npt.Linear(G, lower=0)), error)
        peer = bench.measure(case, "Gram matrix", by_gram, error, role="peer")
        bench.show()
        share = Figure(ours.get("memory") / G.nbytes, case)
        bench.target("float32 rows, time over their Gram matrix's", "≤", 1, [ratio(ours, peer)])
        bench.target("float32 rows, memory over that of the rows", "≤", 0.5, [share])
