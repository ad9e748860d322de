"""The problems with known answers really have them."""

import numpy as np
import pytest

from benchmarks import problems
from benchmarks.known import error_bound
from benchmarks.peers import CLARABEL, PEERS, Direct, by_hand, conic
from benchmarks.peers.nonlinear import slsqp
from benchmarks.problems import cones, data
from benchmarks.problems.real import QuadraticProgram
from benchmarks.problems.refine import refined

needs_data = pytest.mark.skipif(not data.available(), reason="NEARPOINT_DATA is not set")


def test_dense_matrix_is_its_matrix_free_twin_with_the_stated_spectrum():
    dense = problems.planted(33, 1, "hard").terms[0].matrix
    twin = problems.planted(33, 1, "hard", form="operator").terms[0].matrix
    np.testing.assert_array_equal(dense, dense.T)
    np.testing.assert_allclose(dense, twin @ np.eye(33), atol=1e-14)
    np.testing.assert_allclose(np.linalg.eigvalsh(dense), np.geomspace(1e-4, 1, 33))


@pytest.mark.parametrize(
    "problem",
    [
        *(problems.planted(12, 3, form=form, slack=1) for form in ("sparse", "lowrank")),
        problems.planted_losses(12, ("logsumexp", "logistic", "ellipsoid")),
        problems.planted_smooth(12),
    ],
)
def test_a_general_solver_finds_the_planted_answer(problem):
    assert problem.error(slsqp(problem).x) < 1e-6


def test_planted_box_meets_the_optimality_conditions():
    problem = problems.planted(40, box=True)
    values, gradients = problem.evaluate(problem.x)
    step = problem.x0 - problem.multipliers @ gradients / 2
    np.testing.assert_allclose(values, 0, atol=1e-15)
    np.testing.assert_allclose(np.clip(step, *problem.box), problem.x, atol=1e-15)
    assert (step != np.clip(step, *problem.box)).sum() > 5


@pytest.mark.parametrize(
    "name", [name for name, peer in PEERS.items() if not isinstance(peer, Direct)]
)
@pytest.mark.parametrize("slack", [0, 1])
def test_each_peer_is_right(name, slack):
    problem = problems.planted(25, 3, "medium", slack=slack)
    assert problem.error(PEERS[name](problem).x) < 1e-6


@pytest.mark.parametrize("keep", [False, True])
@pytest.mark.parametrize("name", ["DAQP", "quadprog", "PIQP", "QOCO", "Clarabel"])
def test_each_direct_peer_is_right_for_each_new_point(name, keep):
    pytest.importorskip(name.lower())
    A, upper, ones = np.array([[1.0, 1, 1], [1, -1, 0]]), np.array([1, 0.2]), np.ones(3)
    program = QuadraticProgram(np.eye(3), ones, 0, A, np.array([1, -np.inf]), upper, 0 * ones, ones)
    solve = PEERS[name].prepare(program, 1e-10, keep)
    assert solve(-np.array([2.0, 0, -3])) == pytest.approx([0.6, 0.4, 0], abs=1e-7)
    assert solve(-np.array([0.3, 0.5, 0.8])) == pytest.approx([0.1, 0.3, 0.6], abs=1e-7)


@pytest.mark.parametrize("problem", [cones.divergence(12), cones.total_variation(12)])
def test_clarabel_finds_the_planted_answer_of_a_cone_program(problem):
    assert problem.error(PEERS[CLARABEL].prepare(problem, 1e-10)()) < 1e-7


def test_alternating_projections_find_the_planted_correlation_matrix():
    problem = cones.correlation(12)
    assert problem.error(by_hand.higham(problem.x0, 1e-10)) < 1e-8


def test_factors_of_singular_and_sparse_matrices():
    tall = np.random.default_rng(0).normal(size=(9, 4))
    factor = conic.root(tall @ tall.T).toarray()
    assert factor.shape == (4, 9)
    np.testing.assert_allclose(factor.T @ factor, tall @ tall.T, atol=1e-13)
    matrix = problems.planted(9, form="sparse").terms[0].matrix
    factor = conic.root(matrix).toarray()
    np.testing.assert_allclose(factor.T @ factor, matrix.toarray(), atol=1e-15)


def test_cg_floor_is_the_first_step_that_is_accurate():
    problem = problems.planted(200, 2, "medium")
    floor = problems.cg_floor(problem)
    before, at = (problem.error(problems.cg_told(problem, steps)) for steps in (floor - 1, floor))
    assert at <= 1e-8 < before


def test_lbfgs_floor_is_near_that_of_cg_on_a_quadratic():
    problem = problems.planted(200, 2, "medium")
    floor = problems.cg_floor(problem)
    assert floor <= problems.lbfgs_floor(problem) <= 1.5 * floor


def test_refining_corrects_a_guess_and_refuses_a_wrong_active_set():
    problem = problems.planted(30)
    assert problem.error(refined(problem, problem.x + 1e-3, problem.multipliers * 1.1).x) < 1e-10
    with pytest.raises(RuntimeError, match="no optimum"):
        refined(problem, problem.x, problem.multipliers * [1, 0])


@needs_data
def test_cod_rna_is_read_whole():
    X, y = data.cod_rna()
    assert X.shape == (59535, 8)
    assert (y == 1).sum() == 19845


@needs_data
@pytest.mark.parametrize("name", ["HS21", "HS268", "DUAL1"])
def test_clarabel_reaches_the_published_optimum(name):
    program = problems.maros_meszaros(name)
    assert program.error(conic.solve(program, "CLARABEL").x) < 1e-6


@pytest.mark.parametrize("family", ["easy", "stiff"])
def test_the_error_bound_of_a_batch_is_close_to_its_true_error(family):
    problem = problems.planted(40, 2, family, box=True)
    points = problem.x0[None]
    assert error_bound(problem, points, np.nextafter(problem.x, 0)[None]) < 1e-9
    wrong = 0.99 * problem.x
    assert error_bound(problem, points, wrong[None]) == pytest.approx(problem.error(wrong), 0.01)
