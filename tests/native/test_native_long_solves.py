"""Solves on vectors long enough for the core's sweeps, with the core and without it."""

import tracemalloc

import numpy as np
import pytest

import nearpoint as npt
from benchmarks import problems
from benchmarks.problems.floors import cg_floor
from nearpoint import _native
from nearpoint._linalg.dense import LONG

CASES = {
    "sparse": lambda n: problems.planted(n, form="sparse"),
    "box": lambda n: problems.planted(n, form="sparse", box=True),
    "smooth": problems.planted_smooth,
}


@pytest.mark.parametrize("name", CASES)
def test_the_core_changes_neither_the_answer_nor_the_passes(name, monkeypatch):
    problem = CASES[name](LONG + 3)
    result = npt.project(problem.x0, problem.constraints())
    monkeypatch.setattr(_native, "core", None)
    reference = npt.project(problem.x0, problem.constraints())
    assert max(problem.error(result.x), problem.error(reference.x)) < 1e-7
    assert abs(result.passes - reference.passes) <= 0.1 * reference.passes


@pytest.mark.parametrize("form", ["csr", "csc"])
def test_two_long_sparse_ellipsoids_take_25_vectors_and_few_passes(form):
    n = 200_000
    problem = problems.planted(n, 2, "medium", form="sparse")
    for term in problem.terms:
        term.matrix = term.matrix.asformat(form)
    npt.project([1.0, 1.0], npt.Ellipsoid(np.eye(2)))  # so that imports are not counted
    tracemalloc.start()
    result = npt.project(problem.x0, problem.constraints())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert problem.error(result.x) < 1e-7
    assert peak <= 25 * 8 * n
    assert result.passes <= 1.5 * cg_floor(problem) + 8


def test_a_freed_basis_is_built_again_when_the_check_fails():
    # The multipliers outgrow their first bounds, so the answer is checked several times.
    problem = problems.planted(200_000, 1, (1.1, 1e7), form="sparse")
    result = npt.project(problem.x0, problem.constraints())
    assert result.method == "subspace" and problem.error(result.x) < 1e-7


@pytest.mark.parametrize("scale", [1e-140, 1.0])
def test_faults_in_a_long_function_are_found(scale):
    x0 = scale * np.random.default_rng(0).normal(size=LONG)
    with pytest.raises(ValueError, match="disagrees"):
        npt.project(x0, npt.Smooth(lambda x: x @ x - scale**2, lambda x: 3 * x))
    with pytest.raises(npt.NonConvexError):
        npt.project(x0, npt.Smooth(lambda x: 9 * LONG * scale**2 - x @ x, lambda x: -2 * x))
