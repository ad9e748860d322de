"""One planted ellipsoid on each Harwell-Boeing stiffness matrix, against one sparse factorisation
of I + λA by SuperLU in its symmetric mode with a minimum-degree ordering. Then two dense
ellipsoids of the stiff family, against one Cholesky factorisation.
"""

import numpy as np
from scipy import linalg, sparse

from benchmarks.peers.conic import factorise
from benchmarks.problems import Problem, data, planted, planted_stiff
from benchmarks.records import Answer, Figure, ratio
from benchmarks.runner import THREADED, Runner


def run(bench: Runner) -> None:
    sparse_costs, dense_costs = [], []
    with bench.table("A stiff sparse ellipsoid"):
        for name in bench.pick(data.STIFFNESS_MATRICES, ["bcsstk27"]):
            matrix = data.matrix(name)
            for power in bench.pick([4, 8], [8]):
                problem = planted_stiff(matrix, 10.0**power)
                sparse_costs.append(_in_factorisations(bench, f"{name}, λ‖A‖ = 1e{power}", problem))
    with bench.table("Two stiff dense ellipsoids", THREADED):
        for n in bench.pick([1000, 4000], [10]):
            dense_costs.append(_in_factorisations(bench, f"n = {n:,}", planted(n, 2, "stiff")))
    bench.target("Stiff sparse problems, time in sparse factorisations", "≤", 15, sparse_costs)
    bench.target("Stiff dense problems, time in Cholesky factorisations", "≤", None, dense_costs)


def _in_factorisations(bench: Runner, case: str, problem: Problem) -> Figure:
    pairs = zip(problem.multipliers, problem.terms, strict=True)
    hessian = sum(weight * term.matrix for weight, term in pairs)
    is_sparse, n = sparse.issparse(hessian), problem.x0.size
    hessian = (hessian + sparse.eye_array(n)).tocsc() if is_sparse else hessian + np.eye(n)

    def job() -> Answer:
        if is_sparse:
            factorise(hessian)
        else:
            linalg.cho_factor(hessian.T, check_finite=False)
        return Answer(None)

    ours = bench.ours(case, problem)
    return ratio(ours, bench.measure(case, "one factorisation", job, role="reference"))
