"""The rows of a batch advance together, and end where the optimality conditions say."""

import numpy as np
import pytest
from core_tools import PROBED, Counted, assert_nearest, disc
from scipy.optimize import nnls
from scipy.sparse.linalg import LinearOperator

import nearpoint as npt
from benchmarks import problems
from benchmarks.known import scattered
from nearpoint._api.batch.choice import blocks
from nearpoint._api.workspace import Workspace
from nearpoint._linalg.stored import Dense

pytestmark = pytest.mark.usefixtures("in_python")
ROWS = 24


@pytest.fixture
def alone(monkeypatch):
    """The points that get a solve of their own."""
    points, solve = [], Workspace.solve_generally

    def noted(self, point, *rest):
        points.append(point)
        return solve(self, point, *rest)

    monkeypatch.setattr(Workspace, "solve_generally", noted)
    return points


def around(problem, rows=ROWS):
    return scattered(problem, rows, np.random.default_rng(0))


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.mark.parametrize(
    "make",
    [
        lambda: problems.planted(60, 3, "medium", slack=1),
        lambda: problems.planted(60, 20),
        lambda: problems.planted(60, 3, "medium", slack=1, box=True),
        lambda: problems.planted(PROBED, 2, form="sparse", box=True),
        lambda: problems.planted(PROBED, 2, form="lowrank", box=True),
        lambda: problems.planted_losses(40),
        lambda: problems.planted_smooth(40, box=True),
    ],
    ids=["quadratics", "many", "box", "sparse", "low rank", "losses", "smooth"],
)
def test_each_row_meets_the_optimality_conditions(make, alone):
    problem = make()
    points = around(problem)
    batch = npt.Projector(problem.constraints()).batch(points)
    assert not alone
    for point, result in zip(points, batch, strict=True):
        values, gradients = problem.evaluate(result.x)
        multipliers = np.array(result.multipliers[: len(values)])
        pushed = point - multipliers @ gradients / 2
        assert_nearest(result.x, pushed.clip(*problem.box) if problem.box else pushed, point)
        distances = values / np.linalg.norm(gradients, axis=1) / np.linalg.norm(point - result.x)
        assert (multipliers >= 0).all()
        assert np.where(multipliers > 0, np.abs(distances), distances).max() <= 1e-8


@pytest.mark.parametrize(
    "make",
    [
        lambda: problems.planted(700, 2),
        lambda: problems.planted(700, 2, box=True),
        lambda: problems.planted_losses(100),
    ],
    ids=["quadratics", "box", "losses"],
)
def test_the_products_with_a_matrix_do_not_grow_with_the_rows(make):
    problem, calls = make(), []

    def by_blocks(matrix):
        def product(block):
            calls.append(1)
            return matrix @ block

        def adjoint(block):
            return matrix.T @ block

        return LinearOperator(matrix.shape, product, adjoint, product, float, adjoint)

    for term in problem.terms:
        term.matrix = by_blocks(term.matrix)
    projector, counts = npt.Projector(problem.constraints()), []
    for rows in (8, 64):
        calls.clear()
        projector.batch(around(problem, rows))
        counts.append(len(calls))
    assert counts[1] <= 2 * counts[0]


@pytest.mark.parametrize(("count", "n"), [(40, 3), (30, 10), (20, 50)])
def test_a_polytope_with_many_faces(count, n, alone):
    normals, points = normal(count, n), 3 * normal(ROWS, n, seed=1)
    batch = npt.Projector(npt.Linear(normals, upper=1)).batch(points)
    assert not alone
    for point, x in zip(points, batch.x, strict=True):
        # The least distance problem of Lawson and Hanson, solved by their own method.
        system = np.vstack([-normals.T, normals @ point - 1])
        residual = system @ nnls(system, np.eye(n + 1)[n])[0] - np.eye(n + 1)[n]
        assert_nearest(x, point - residual[:n] / residual[n], point)


def test_a_box_in_a_metric(alone):
    root, answers = normal(30, 30), normal(ROWS, 30, seed=1).clip(-1, 1)
    metric = root @ root.T + np.eye(30)
    pushes = np.trunc(answers) * np.abs(normal(ROWS, 30, seed=2))
    points = answers + np.linalg.solve(metric, pushes.T).T
    batch = npt.Projector(npt.Box(-1, 1), metric=metric).batch(points)
    assert not alone
    for row in zip(batch.x, answers, points, strict=True):
        assert_nearest(*row, tol=1e-7)  # the metric's condition number is about 100


def test_two_sets_without_a_joint_projection():
    answers = normal(ROWS, 20)
    answers /= np.abs(answers).sum(axis=1, keepdims=True)
    answers = np.array([np.random.default_rng(k).permutation(answers[0]) for k in range(ROWS)])
    balls = [npt.Ball(1), npt.Ball(3, radius=np.linalg.norm(answers[0], 3))]
    weights = 0.1 + np.abs(normal(2, ROWS, 1, seed=1))
    points = answers + np.sign(answers) * (weights[0] / 10 + 10 * weights[1] * answers**2)
    batch = npt.Projector(balls).batch(points)
    for row in zip(batch.x, answers, points, strict=True):
        assert_nearest(*row)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_strict_rows_hold_every_inequality(dtype, alone):
    risks = np.linspace(1, 3, 30)
    constraints = [npt.Ellipsoid(risks, radius=0.35), npt.Simplex(), npt.Box(upper=0.1)]
    x = npt.Projector(constraints, strict=True).batch(normal(ROWS, 30).astype(dtype) / 10).x
    assert not alone
    assert x.dtype == dtype
    assert 0 <= x.min() <= x.astype(float).max() <= 0.1
    assert (x.astype(float) ** 2 @ risks <= 0.35**2).all()


def test_rows_inside_come_back_unchanged():
    points = normal(ROWS, 2)
    inside = (np.linalg.norm(points, axis=1) <= 1) & (points >= -0.5).all(axis=1)
    batch = npt.Projector([disc(), npt.Box(-0.5)]).batch(points)
    assert inside.any()
    assert np.array_equal(batch.x[inside], points[inside])
    assert (batch.passes[inside] == 1).all()


def test_bad_rows_do_not_cost_the_others_their_answers():
    barrier = npt.Smooth(lambda x: -np.log(x).sum(), lambda x: -1 / x)
    points = np.array([[0.5, 0.5], [np.inf, 1], [-1, 1], [1e200, 1e200], [0.2, 0.2]] * 3)
    projector = npt.Projector([barrier, npt.ConvexSet(lambda x: x.clip(-5, 5))])
    with pytest.raises(ValueError, match="Row 1") as caught:
        projector.batch(points)
    batch = caught.value.result
    assert batch.success.tolist() == [True, False, True, False, True] * 3
    assert batch.x[batch.success].prod(axis=1) == pytest.approx(1)


def test_an_empty_set_is_proven_so_for_every_row():
    projector = npt.Projector([disc(), npt.Box(lower=1)], raise_on_failure=False)
    assert projector.batch(normal(8, 2)).status == ["infeasible"] * 8


@pytest.mark.parametrize("box", [False, True])
def test_max_passes_covers_the_shared_steps_and_the_lone_solve(box):
    problem, limit = problems.planted(PROBED, 1, "stiff", box=box), 80
    matrix = problem.terms[0].matrix = Counted(problem.terms[0].matrix)
    projector = npt.Projector(problem.constraints(), max_passes=limit, raise_on_failure=False)
    batch = projector.batch(around(problem, 8))
    assert batch.status == ["limit"] * 8
    assert batch.passes.max() <= limit
    assert matrix.products <= 8 * (limit + 1)


def test_a_hessian_that_is_infinite_at_one_row():
    ball = npt.Smooth(
        lambda x: np.sum(np.abs(x) ** 1.5) - 1,
        lambda x: 1.5 * np.sign(x) * np.abs(x) ** 0.5,
        hessp=lambda x, v: 0.75 * v / np.abs(x) ** 0.5,
    )
    points = np.vstack([[2, 0, 0, 1], normal(7, 4)])
    for point, x in zip(points, npt.Projector(ball).batch(points).x, strict=True):
        assert_nearest(x, npt.project(point, npt.Ball(1.5)).x, point)


@pytest.mark.parametrize("size", [1e20, 1e150])
def test_one_enormous_row_does_not_cost_the_others_their_answers(size):
    points = normal(8, 6)
    points[3] *= size
    constraints = [npt.ConvexSet(lambda x: np.maximum(x, 0)), npt.Ellipsoid(np.arange(1.0, 7))]
    batch = npt.Projector(constraints, max_passes=300, raise_on_failure=False).batch(points)
    assert np.delete(batch.success, 3).all()


def along_the_normal(problem, lengths):
    """Points that all have the planted answer, with multipliers in proportion to these lengths."""
    return problem.x + lengths[:, None] * (problem.x0 - problem.x)


@pytest.mark.parametrize("n", [40, 450])
@pytest.mark.parametrize("count", [2, 5])
def test_stiff_quadratics_stay_together(n, count, alone):
    problem = problems.planted(n, count, "stiff")
    points = along_the_normal(problem, np.linspace(1, 2, ROWS))
    batch = npt.Projector(problem.constraints()).batch(points)
    assert not alone
    for point, x in zip(points, batch.x, strict=True):
        assert_nearest(x, problem.x, point)


def test_later_blocks_are_not_held_to_the_factorisation_of_the_first(alone):
    problem = problems.planted(450, 2, "hard")
    points = along_the_normal(problem, np.repeat([0.01, 10.0], 200) * np.linspace(1, 1.1, 400))
    batch = npt.Projector(problem.constraints()).batch(points)
    assert not alone
    assert batch.passes.max() < 50
    for point, x in zip(points, batch.x, strict=True):
        assert_nearest(x, problem.x, point)


def test_a_shared_factorisation_saves_the_products_with_one_matrix(monkeypatch, alone):
    problem, products, apply_rows = problems.planted(450, 2, "medium"), [], Dense.apply_rows

    def counted(self, rows):
        products.append(len(rows))
        return apply_rows(self, rows)

    monkeypatch.setattr(Dense, "apply_rows", counted)
    batch = npt.Projector(problem.constraints()).batch(around(problem, 400))
    assert not alone
    assert sum(products) < 0.8 * 2 * batch.passes.sum()


@pytest.mark.parametrize("most", [1, 5, 16, 17, 90])
def test_blocks_hold_every_row_once(most):
    for rows in range(200):
        taken = [list(range(rows))[block] for block in blocks(rows, most)]
        assert [row for block in taken for row in block] == list(range(rows))
        assert max(map(len, taken)) <= most


def test_stiff_rows_beside_a_box_are_finished_alone(alone):
    problem = problems.planted(100, 2, "stiff", box=True)
    points = along_the_normal(problem, np.linspace(1, 2, 8))
    batch = npt.Projector(problem.constraints()).batch(points)
    assert alone
    for point, x in zip(points, batch.x, strict=True):
        assert_nearest(x, problem.x, point)


def test_a_gradient_that_leaves_out_a_term_is_refused():
    wrong = npt.Smooth(lambda x: x @ x - 1, lambda x: 2 * x * [1, 1, 0])
    with pytest.raises(ValueError, match="grad disagrees"):
        npt.Projector([wrong, npt.Box(-5, 5)]).batch(normal(8, 3) * [3, 3, 0.1])


@pytest.mark.parametrize("sets", [[], [npt.Box(-9, 9)]], ids=["alone", "box"])
def test_negative_curvature_that_the_probes_missed_is_refused(sets):
    diagonal = np.r_[-1.0, np.ones(PROBED - 1)]
    hidden = LinearOperator((PROBED, PROBED), lambda v: diagonal * v.ravel(), dtype=float)
    points = normal(8, PROBED) / 10 + np.eye(PROBED)[0]
    with pytest.raises(npt.NonConvexError):
        npt.Projector([npt.Ellipsoid(hidden), *sets]).batch(points)
