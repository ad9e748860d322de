"""The CVXPY method's statuses, options, refusals and cost."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import nearpoint as npt

cp = pytest.importorskip("cvxpy")
npt.cvxpy.register()

y = np.array([3.0, 4.0, 0.0])
A = np.array([[2.0, 1.0, 0.0], [1.0, 3.0, 1.0], [0.0, 1.0, 9.0]])


def nearest(x, constraints):
    return cp.Problem(cp.Minimize(cp.sum_squares(x - y)), constraints)


@pytest.mark.parametrize("warm_start", [False, True])
def test_parameters_are_read_at_each_solve(warm_start):
    point, radius, weight = cp.Parameter(3), cp.Parameter(nonneg=True), cp.Parameter(nonneg=True)
    matrix, cap = cp.Parameter((3, 3), PSD=True), cp.Parameter()
    try:
        x, caps = cp.Variable(3, bounds=[None, cap]), []
    except ValueError:  # older versions of CVXPY take only numbers there
        x = cp.Variable(3)
        caps = [x <= cap]
    limit = cp.quad_form(x, matrix) <= radius**2
    problem = cp.Problem(cp.Minimize(weight * cp.sum_squares(x - point)), [limit, *caps])
    for k in (1.0, 2.0, 0.5):
        point.value, radius.value, weight.value = y * k, k**2, 3 * k
        matrix.value, cap.value = k**2 * np.eye(3), k
        value = problem.solve(method="nearpoint", warm_start=warm_start)
        np.testing.assert_allclose(x.value, y * k / 5, atol=1e-7)
        assert value == pytest.approx(3 * k * (4 * k) ** 2)
        assert limit.dual_value == pytest.approx(12 / k)


def test_a_parameter_without_a_value_is_named():
    x = cp.Variable(3)
    with pytest.raises(cp.error.ParameterError, match="budget"):
        nearest(x, [cp.sum(x) <= cp.Parameter(name="budget")]).solve(method="nearpoint")


INFEASIBLE = {
    "balls apart": lambda x: [cp.norm(x) <= 1, cp.sum_squares(x - 3) <= 1],
    "form and simplex": lambda x: [cp.quad_form(x, A) <= 0.01, x >= 0, cp.sum(x) == 1],
    "rows": lambda x: [cp.sum(x) >= 2, cp.sum(x) <= 1],
    "crossed bounds": lambda x: [x >= 1, x[1] <= 0],
    "negative radius": lambda x: [cp.norm1(x) <= -1],
    "negative square": lambda x: [cp.quad_form(x, A) + 1 <= 0],
    "zero row": lambda x: [np.zeros(3) @ x >= 1],
    "constants": lambda x: [cp.Constant(2) <= 1],
}


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("form", INFEASIBLE)
def test_infeasible(form, sign):
    x = cp.Variable(3, value=y)
    objective = (cp.Minimize if sign > 0 else cp.Maximize)(sign * cp.sum_squares(x - y))
    problem = cp.Problem(objective, INFEASIBLE[form](x))
    assert problem.solve(method="nearpoint") == sign * np.inf
    assert (problem.status, x.value) == ("infeasible", None)
    assert problem.solve(solver=cp.CLARABEL) == sign * np.inf


def test_absent_bounds_and_a_radius_of_zero():
    x = cp.Variable(3)
    cap, pin = x <= np.array([1, np.inf, np.inf]), cp.norm(x[1:] - 1) <= 0
    nearest(x, [cap, pin, cp.norm(x) <= np.inf]).solve(method="nearpoint")
    np.testing.assert_allclose(x.value, 1)
    np.testing.assert_allclose(cap.dual_value, [4, 0, 0])
    assert pin.dual_value == pytest.approx(np.hypot(6, 2))  # the least that is valid


REFUSED = {
    "exp": lambda x: nearest(x, [cp.sum(cp.exp(x)) <= 9]),
    "log_sum_exp": lambda x: nearest(x, [cp.log_sum_exp(x) <= 9]),
    "Pnorm.*non-convex": lambda x: nearest(x, [cp.norm(x) >= 1]),
    "both sides are affine": lambda x: nearest(x, [cp.sum_squares(x) == 1]),
    "maximum.*only an affine": lambda x: nearest(x, [cp.sum_squares(cp.pos(x)) <= 1]),
    r"x\[0\] . x\[1\]": lambda x: nearest(x, [x[0] * x[1] <= 1]),
    "norm1.*cannot be added": lambda x: nearest(x, [cp.norm1(x) + cp.sum_squares(x) <= 1]),
    "ExpCone": lambda x: nearest(x, [cp.ExpCone(x[0], x[1], x[2])]),
    "has x, t": lambda x: nearest(x, [x <= cp.Variable(name="t")]),
    "integer": lambda x: nearest(cp.Variable(3, integer=True), []),
    "complex": lambda x: nearest(x, [1j * x == 0]),
    "NaN": lambda x: nearest(x, [x <= np.array([1, np.nan, 1])]),
    "norm1.*not smooth": lambda x: cp.Problem(cp.Minimize(cp.sum_squares(x) + cp.norm1(x))),
    "objective.*non-convex": lambda x: cp.Problem(cp.Maximize(cp.sum_squares(x))),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_the_expression(message):
    problem = REFUSED[message](cp.Variable(3, name="x"))
    with pytest.raises(cp.SolverError, match=message) as caught:
        problem.solve(method="nearpoint")
    assert isinstance(caught.value, ValueError)
    assert problem.status is None
    assert len(str(caught.value)) < 300


def test_matrices_that_are_not_definite():
    x = cp.Variable(3)
    with pytest.raises(npt.NonConvexError, match=r"constraints\[1\].*QuadForm"):
        nearest(x, [x >= 0, cp.quad_form(x, A - 3 * np.eye(3)) <= 1]).solve(method="nearpoint")
    with pytest.raises(npt.NonConvexError, match="objective's matrix"):
        cp.Problem(cp.Minimize(cp.quad_form(x - y, A - 3 * np.eye(3)))).solve(method="nearpoint")


def test_options(capsys):
    x = cp.Variable(3)
    problem = nearest(x, [cp.quad_form(x, A) <= 1, cp.norm(x - 0.3) <= 0.5])
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(method="nearpoint", max_passes=1)
    assert problem.status == "user_limit"
    problem.solve(method="nearpoint", tol=1e-10, strict=True, verbose=True)
    assert "solved" in capsys.readouterr().out
    assert problem.solver_stats.extra_stats.violation == 0
    with pytest.raises(TypeError, match=r"'eps'.*tol"):
        problem.solve(method="nearpoint", eps=1e-3)


def test_dense_forms_are_neither_copied_nor_checked_by_cvxpy(monkeypatch):
    n, random = 1200, np.random.default_rng(0)
    x, point = cp.Variable(n), random.standard_normal(n)
    roots = random.standard_normal((2, n, 20))
    matrices = [root @ root.T / n + np.eye(n) for root in roots]
    limits = [2 * cp.quad_form(x - 0.01, matrix) <= n for matrix in matrices]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - point)), limits)
    expected = npt.project(
        point, [npt.Ellipsoid(matrix, center=0.01, radius=(n / 2) ** 0.5) for matrix in matrices]
    )
    for check in ("is_psd", "is_nsd", "is_nonneg", "is_nonpos"):
        monkeypatch.setattr(cp.Constant, check, lambda self: pytest.fail("CVXPY analysed data"))
    tracemalloc.start()
    problem.solve(method="nearpoint")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < matrices[0].nbytes / 2
    assert problem.solver_stats.num_iters <= expected.passes
    np.testing.assert_allclose(x.value, expected.x, atol=1e-7)


def test_the_keywords_of_cvxpy_itself():
    x = cp.Variable(3)
    problem = nearest(x, [cp.norm(x) <= 1])
    usual = {"solver": None, "gp": False, "qcp": False, "requires_grad": False, "ignore_dpp": True}
    usual |= {"enforce_dpp": True, "canon_backend": "SCIPY", "verbose": False, "warm_start": True}
    assert problem.solve(method="nearpoint", **usual) == pytest.approx(16)
    for refused in ({"gp": True}, {"solver": "SCS"}, {"eps": 1}, {"tol": "small"}, {"tol": -1}):
        with pytest.raises(cp.SolverError, match=next(iter(refused))):
            problem.solve(method="nearpoint", **refused)


@pytest.mark.parametrize("off", [np.False_, 0])
@pytest.mark.parametrize("attribute", ["nonneg", "nonpos", "pos", "complex", "symmetric", "PSD"])
def test_a_flag_that_is_off(attribute, off):
    x, point = cp.Variable(2, **{attribute: off}), np.array([-1.0, 2.0])
    cp.Problem(cp.Minimize(cp.sum_squares(x - point))).solve(method="nearpoint")
    assert x.value == pytest.approx(point)


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array])
def test_a_form_that_is_only_nearly_symmetric(kind):
    x, values = cp.Variable(3), []
    for matrix in (A, A + 1e-6 * (np.triu(A, 1) - np.tril(A, -1))):
        form = cp.quad_form(x, kind(matrix))
        values.append(cp.Problem(cp.Minimize(form - y @ x), [form <= 1]).solve(method="nearpoint"))
    assert values[0] == pytest.approx(values[1])


def test_a_budget_and_signs_become_a_simplex():
    x = cp.Variable(3)
    problem = nearest(x, [x >= 0, x <= 1, 2 * cp.sum(x) == 2, cp.norm1(x) <= 1.5])
    problem.solve(method="nearpoint")
    assert x.value == pytest.approx([0, 1, 0])
    report = str(problem.solver_stats.extra_stats)
    assert "Simplex" in report and "Box" not in report and "Ball" not in report
