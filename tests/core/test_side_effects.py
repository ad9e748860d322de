"""The same input gives the same output, and nothing else changes."""

import os
import pickle
import random
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from core_tools import assert_solves
from scipy import sparse
from threadpoolctl import threadpool_info

import nearpoint as npt
from benchmarks import fuzz, problems

PUBLIC_NAMES = """
    project minimize Projector Result Status QuadraticObjective SmoothObjective LowRank
    Constraint Ellipsoid Quadratic LeastSquares Halfspace Linear LogSumExp LogisticLoss Smooth
    Box Simplex Ball ConvexSet PerRow Preimage RelativeEntropy
SecondOrderCone Semidefinite Polar norms ConvergenceError InfeasibleError NonConvexError
"""
PROBLEMS = {
    "small": lambda: problems.planted(30, 2, "hard"),
    "dense": lambda: problems.planted(600, 2),
    "stiff": lambda: problems.planted(600, 2, "stiff", form="sparse"),
    "low rank": lambda: problems.planted(600, 2, "stiff", form="lowrank", box=True),
    "losses": lambda: problems.planted_losses(50, box=True),
    "smooth": lambda: problems.planted_smooth(50),
}


def global_state():
    legacy = np.random.get_state()  # noqa: NPY002
    threads = {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}
    settings = (np.geterr(), np.get_printoptions(), list(warnings.filters), dict(os.environ))
    return legacy[1].tolist(), legacy[2], random.getstate(), threads, settings


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_solve_leaves_inputs_and_global_state_alone(name):
    assert_solves(PROBLEMS[name]())  # imports may register things
    problem = PROBLEMS[name]()
    problem.evaluate(problem.x0)
    points = np.array([problem.x0, problem.x])

    def inputs():
        arrays = [vars(term).copy() for term in problem.terms]
        for fields in arrays:
            if sparse.issparse(matrix := fields.get("matrix")):
                fields["matrix"] = (matrix.data, matrix.indices, matrix.indptr)
        return pickle.dumps((points, problem.x0, arrays))

    before = inputs(), global_state()
    assert_solves(problem)
    npt.Projector(problem.constraints()).batch(points)
    assert (inputs(), global_state()) == before


@pytest.mark.parametrize("dtype", [float, int])
def test_the_indices_of_a_sparse_matrix_are_not_sorted_in_place(dtype):
    A = sparse.csr_array((np.array([1, 2, 2, 1], dtype), [1, 0, 1, 0], [0, 2, 4]))
    npt.project([3, 4], [npt.Ellipsoid(A), npt.LeastSquares(A), npt.Linear(A, upper=1)], metric=A)
    assert (A.indices.tolist(), A.data.tolist()) == ([1, 0, 1, 0], [1, 2, 2, 1])


def test_a_caller_who_traps_floating_point_errors_sees_none():
    with np.errstate(all="raise"):
        x = npt.project([1000, -1000], [npt.LogSumExp(np.eye(2)), npt.Ball(200, radius=2000)]).x
    assert x == pytest.approx([0, -1000], abs=1e-6)


@pytest.mark.parametrize("kind", [kind for kind in fuzz.KINDS if kind != "method"])
def test_solving_again_gives_the_same_bits(kind):
    case = fuzz.build(*fuzz.seeds(1, kinds=[kind]))
    first, second = ([(r.x.tobytes(), r.passes) for r in case.solve()] for _ in range(2))
    assert first == second


def test_threads_may_share_constraints():
    problem = problems.planted_losses(40, ("logistic", "ellipsoid"), box=True)
    constraints = problem.constraints()
    with ThreadPoolExecutor(4) as pool:
        answers = pool.map(lambda _: npt.project(problem.x0, constraints).x, range(8))
    assert max(problem.error(x) for x in answers) <= 1e-7


def test_the_public_names_are_exactly_these():
    assert sorted(npt.__all__) == sorted(PUBLIC_NAMES.split())
    assert {name for name in dir(npt) if not name.startswith("_")} == set(npt.__all__)
    assert all(getattr(npt, name).__doc__ for name in npt.__all__)
    assert not hasattr(npt, "numpy")


def test_importing_and_solving_load_numpy_and_scipy_only():
    script = """
import sys
import numpy, scipy.linalg, scipy.optimize, scipy.sparse.linalg, scipy.special
before = set(sys.modules)
from nearpoint import *
project([3.0, 4.0], [Ellipsoid([1.0, 2.0]), LogSumExp([1.0, 1.0], bound=2), Simplex()])
loaded = {name.partition(".")[0] for name in set(sys.modules) - before}
print(*sorted(name for name in loaded - sys.stdlib_module_names if not name.startswith("_")))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert set(run.stdout.split()) - {"numpy", "scipy"} == {"nearpoint"}
