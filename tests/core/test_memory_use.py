"""Memory, counted in vectors: it is linear in n, and does not grow with passes or calls."""

import gc
import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest
from core_tools import assert_solves

import nearpoint as npt
from benchmarks import problems

N = 30_000
MOST_VECTORS = 100  # for two constraints


@contextmanager
def traced():
    assert_solves(problems.planted(4, box=True))  # so that imports are not counted
    tracemalloc.start()
    try:
        yield tracemalloc.get_traced_memory
    finally:
        tracemalloc.stop()


def peak_of_solving(problem):
    with traced() as memory:
        assert_solves(problem)
        return memory()[1]


@pytest.mark.parametrize(
    "make",
    [
        lambda: problems.planted(N, 2, "hard", form="operator"),
        lambda: problems.planted(N, 2, "stiff", form="sparse"),
        lambda: problems.planted(N, 2, "stiff", form="lowrank"),
        lambda: problems.planted(N, 2, "medium", form="sparse", box=True),
        lambda: problems.planted_smooth(N, 2, "hard"),
        lambda: problems.planted_smooth(N, 2, "medium", box=True),
    ],
    ids=["operator", "sparse", "low rank", "sparse and box", "smooth", "smooth and box"],
)
def test_two_constraints_take_a_hundred_vectors(make):
    assert peak_of_solving(make()) <= MOST_VECTORS * 8 * N


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_dense_matrix_is_not_copied(order):
    problem = problems.planted(2000, 2)
    for term in problem.terms:
        term.matrix = term.matrix if order == "C" else term.matrix.T
        term.matrix.flags.writeable = False
    assert peak_of_solving(problem) <= 0.05 * sum(term.matrix.nbytes for term in problem.terms)


def test_a_tall_matrix_is_not_copied():
    problem = problems.planted_losses(600, ("logistic",), rows=4000)
    assert peak_of_solving(problem) <= 0.5 * problem.terms[0].matrix.nbytes


@pytest.mark.parametrize(
    "make",
    [lambda n: problems.planted(n, form="operator"), problems.planted_smooth],
    ids=["quadratic", "smooth"],
)
def test_memory_does_not_grow_with_calls(make):
    n, rng = 3000, np.random.default_rng(0)
    problem = make(n)
    projector, held = npt.Projector(problem.constraints()), []
    with traced() as memory:
        for _ in range(30):
            projector(problem.x0 + rng.normal(0, 0.1 * n**-0.5, n))
            gc.collect(0)
            held.append(memory()[0])
    assert max(held[20:]) <= max(held[:10]) + 4 * 8 * n


@pytest.mark.parametrize("box", [False, True])
def test_the_working_memory_of_a_batch_does_not_grow_with_its_rows(box):
    n, rng, spare = 2000, np.random.default_rng(0), []
    problem = problems.planted(n, form="sparse", box=box)
    for rows in (80, 240):
        points = problem.x0 + rng.normal(0, 0.1 * n**-0.5, (rows, n))
        with traced() as memory:
            batch = npt.Projector(problem.constraints()).batch(points)
            spare.append(memory()[1] - 2 * batch.x.nbytes)  # each result has its x too
    assert spare[1] <= 1.2 * spare[0] <= 80e6


def test_a_job_that_cannot_fit_is_refused_before_it_starts():
    huge = problems.planted(500_000, 1, form="operator").terms[0].matrix
    with pytest.raises(MemoryError, match=r"needs about 4 TB.*check="):
        npt.Ellipsoid(huge, check="full")
