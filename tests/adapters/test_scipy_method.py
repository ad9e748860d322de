"""`nearpoint.scipy.method`, called through `scipy.optimize.minimize`."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator

import nearpoint as npt
from nearpoint.scipy import method

y = np.array([3.0, 4.0])
DISC = {"type": "ineq", "fun": lambda x: 1 - x @ x, "jac": lambda x: -2 * x}

# Problem 43 of Hock and Schittkowski (1981): the optimum is −44 at (0, 1, 2, −1).
SQUARES = np.array([[1, 1, 1, 1], [1, 2, 1, 2], [2, 1, 1, 0]])
SLOPES = np.array([[1, -1, 1, -1], [-1, 0, 0, -1], [2, -1, 0, -1]])
LIMITS = np.array([8, 10, 5])
WEIGHTS, COSTS = np.array([1, 1, 2, 1]), np.array([-5, -5, -21, 7])


def loads(x):
    return SQUARES @ x**2 + SLOPES @ x


def load_slopes(x):
    return 2 * SQUARES * x + SLOPES


def hs43(x):
    return WEIGHTS @ x**2 + COSTS @ x


def hs43_gradient(x):
    return 2 * WEIGHTS * x + COSTS


def solve(fun, x0, **arguments):
    return optimize.minimize(fun, x0, method=method, **arguments)


def nearest(**arguments):
    return solve(lambda x: np.sum((x - y) ** 2), [0, 0], jac=lambda x: 2 * (x - y), **arguments)


HS43_FORMS = {
    "dict": {"type": "ineq", "fun": lambda x: LIMITS - loads(x), "jac": lambda x: -load_slopes(x)},
    "dict without jac": {"type": "INEQ", "fun": lambda x: list(LIMITS - loads(x))},
    "dicts with args": tuple(
        {"type": "ineq", "fun": lambda x, k: (LIMITS - loads(x))[k], "args": (k,)} for k in range(3)
    ),
    "upper": NonlinearConstraint(loads, -np.inf, LIMITS, jac=load_slopes),
    "lower without jac": [NonlinearConstraint(lambda x: -loads(x), -LIMITS, np.inf)],
    "two-sided": NonlinearConstraint(
        loads, -99, LIMITS, lambda x: sparse.csr_array(load_slopes(x))
    ),
    "operator": NonlinearConstraint(
        loads, -np.inf, LIMITS, lambda x: aslinearoperator(load_slopes(x))
    ),
    "nearpoint": [
        npt.Quadratic(*row[:2], bound=row[2]) for row in zip(SQUARES, SLOPES, LIMITS, strict=True)
    ],
}


@pytest.mark.parametrize(
    "jac", [hs43_gradient, True, None, "3-point"], ids=["fun", "True", "None", "3-point"]
)
@pytest.mark.parametrize("form", HS43_FORMS)
def test_published_optimum(form, jac):
    fun = (lambda x: (hs43(x), hs43_gradient(x))) if jac is True else hs43
    result = solve(fun, np.zeros(4, dtype=int), jac=jac, constraints=HS43_FORMS[form])
    assert isinstance(result, optimize.OptimizeResult)
    assert (result.success, result.status) == (True, 0)
    assert result.fun == pytest.approx(-44, rel=1e-6)
    np.testing.assert_allclose(result.x, [0, 1, 2, -1], atol=1e-5)
    np.testing.assert_allclose(result.jac, hs43_gradient(result.x), atol=1e-6)
    sign = -1 if form.startswith(("dict", "lower")) else 1
    np.testing.assert_allclose(np.hstack(result.v), sign * np.array([1, 0, 2]), atol=1e-4)
    assert min(result.nit, result.nfev, result.njev) > 0


@pytest.mark.parametrize(
    "constraint",
    [
        {"type": "eq", "fun": lambda x: x[0] + x[1] - 1},
        {"type": "eq", "fun": lambda x, b: x.sum() - b, "jac": lambda x, b: [1, 1], "args": [1]},
        NonlinearConstraint(np.sum, 1, 1),
        NonlinearConstraint(lambda x: [x.sum(), x @ x, x[0]], [1, 0, -5], [1, 9, 5]),
        LinearConstraint([1, 1], 1, 1),
        LinearConstraint(sparse.csr_array([[1, 1], [1, 0]]), [0, -np.inf], 1),
    ],
)
def test_linear_constraints_in_every_form(constraint):
    result = nearest(constraints=constraint)
    np.testing.assert_allclose(result.x, [0, 1], atol=1e-7)
    assert result.v[0][0] == pytest.approx(6)


@pytest.mark.parametrize(
    "bounds",
    [[(None, None), (None, 0.6)], Bounds(-1, [5, 0.6]), np.array([[0, 1], [0.6, 0.6]])],
)
def test_bounds(bounds):
    np.testing.assert_allclose(nearest(bounds=bounds, constraints=DISC).x, [0.8, 0.6], atol=1e-7)


def test_a_function_that_only_looks_linear_near_x0():
    def fun(x):
        return 2 - x[1] - max(x[0] - 1.5, 0) ** 2

    result = nearest(constraints={"type": "ineq", "fun": fun})
    reference = optimize.minimize_scalar(lambda t: (t - 3) ** 2 + (2 + (t - 1.5) ** 2) ** 2)
    assert result.fun == pytest.approx(reference.fun, rel=1e-6)
    with pytest.raises(npt.NonConvexError, match="equality"):
        nearest(constraints={"type": "eq", "fun": fun})


@pytest.mark.parametrize("jac", [lambda x, w: 1 + np.log(x / w), None])
def test_entropy_with_args_and_a_domain(jac):
    w = np.array([1.0, 2.0, 5.0])
    result = solve(
        lambda x, w: x @ np.log(x / w),
        [0.9, 0.05, 0.05],
        args=(w,),
        jac=jac,
        bounds=Bounds(1e-9, 1),
        constraints={"type": "eq", "fun": lambda x: x.sum() - 1},
    )
    assert result.success
    np.testing.assert_allclose(result.x, w / 8, atol=1e-6)


def test_an_estimate_of_the_modulus_that_is_too_large_is_lowered():
    result = solve(
        lambda x: math.cosh(x[0]) + math.cosh(x[1] - 1), [9.0, 9.0], bounds=[(0.5, 20)] * 2
    )
    assert result.success
    np.testing.assert_allclose(result.x, [0.5, 1], atol=1e-5)
    assert "lower_bound" not in result


def test_a_given_modulus_proves_a_bound_and_is_held_to():
    result = nearest(constraints=DISC, options={"strong_convexity": 2})
    assert 16 - 1e-6 <= result.lower_bound <= 16 + 1e-12
    with pytest.raises(npt.NonConvexError, match="strong_convexity=50"):
        nearest(constraints=DISC, options={"strong_convexity": 50})


@pytest.mark.parametrize("scale", [1e-9, 1e4, 1e9])
def test_differences_follow_the_scale_of_the_problem(scale):
    disc = {"type": "ineq", "fun": lambda x: scale**2 - np.sum((x - scale) ** 2)}
    result = solve(lambda x: np.sum((x - scale * (y + 1)) ** 2), [0, 0], constraints=disc)
    assert result.success
    np.testing.assert_allclose(result.x / scale, [1.6, 1.8], atol=1e-5)


def test_differences_reach_a_shallow_free_minimum():
    random = np.random.default_rng(0)
    rows = random.standard_normal((100, 20)) + np.eye(20)[0]
    result = solve(lambda w: np.logaddexp(0, -rows @ w).mean() + 1e-3 * w @ w, np.zeros(20))
    assert result.success
    gradient = 2e-3 * result.x - rows.T @ (1 / (1 + np.exp(rows @ result.x))) / 100
    assert np.linalg.norm(gradient) / 2e-3 < 1e-6 * np.linalg.norm(result.x)


def test_no_constraints():
    np.testing.assert_allclose(solve(hs43, np.ones(4)).x, -COSTS / WEIGHTS / 2, atol=1e-6)


def test_statuses():
    apart = nearest(constraints=[DISC, LinearConstraint([1, 0], 2)])
    assert (apart.success, apart.status) == (False, 2)
    assert "constraints[0]" in apart.message
    short = solve(hs43, np.zeros(4), constraints=HS43_FORMS["dict"], options={"maxiter": 2})
    assert (short.success, short.status, short.nit) == (False, 1, 2)
    assert "maxiter" in short.message


def test_tol_and_other_options(capsys):
    arguments = {"jac": hs43_gradient, "constraints": HS43_FORMS["dict"]}
    rough, fine = (solve(hs43, np.zeros(4), tol=tol, **arguments) for tol in (1e-2, 1e-11))
    assert rough.nit < fine.nit
    np.testing.assert_allclose(fine.x, [0, 1, 2, -1], atol=1e-9)
    with pytest.warns(optimize.OptimizeWarning, match="ftol"):
        nearest(constraints=DISC, options={"ftol": 1e-9, "disp": True})
    assert "solved" in capsys.readouterr().out


def test_callbacks():
    points, values = [], []

    def stop_at_two(intermediate_result):
        values.append(intermediate_result.fun - hs43(intermediate_result.x))
        if len(values) == 2:
            raise StopIteration

    arguments = {"jac": hs43_gradient, "constraints": HS43_FORMS["dict"]}
    result = solve(hs43, np.zeros(4), callback=lambda x: points.append(x) or True, **arguments)
    assert result.success
    assert len(points) == result.nit
    np.testing.assert_allclose(points[-1], result.x, atol=1e-3)
    stopped = solve(hs43, np.zeros(4), callback=stop_at_two, **arguments)
    assert (stopped.success, stopped.status, values) == (False, 99, [0, 0])


@pytest.mark.parametrize(
    ("fun", "constraints", "message"),
    [
        (lambda x: -x @ x, DISC, "convex objective"),
        (optimize.rosen, (), "convex objective"),
        (
            lambda x: x @ x,
            {"type": "ineq", "fun": lambda x: x @ x - 1},
            r"constraints\[0\].*concave",
        ),
        (lambda x: x @ x, {"type": "eq", "fun": lambda x: x @ x - 1}, "not linear"),
        (lambda x: x @ x, NonlinearConstraint(lambda x: x @ x, 1, 4), "above 1"),
    ],
)
def test_problems_that_are_not_convex(fun, constraints, message):
    with pytest.raises(npt.NonConvexError, match=message):
        solve(fun, [0.3, 0.4], constraints=constraints)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"constraints": {"fun": np.sum}}, '"type"'),
        ({"constraints": [DISC, np.sum]}, r"constraints\[1\] must be a dict"),
        ({"constraints": {**DISC, "jac": lambda x: 2 * x}}, "disagrees"),
        ({"constraints": {**DISC, "jac": lambda x: np.eye(2)}}, r"shape \(1, 2\)"),
        ({"constraints": {"type": "eq", "fun": np.sum, "jac": lambda x: [1, 2]}}, "disagrees"),
        ({"constraints": NonlinearConstraint(lambda x: x, [0, 0, 0], 1)}, "3 limits"),
        ({"bounds": [(0, 1)] * 3}, "3 limits"),
        ({"bounds": [(0, 1), (2, 1)]}, "entry 1"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        nearest(**arguments)


@settings(max_examples=20)
@given(seed=st.integers(0, 2**32 - 1), n=st.integers(3, 30), scale=st.sampled_from([1e-6, 1, 1e6]))
def test_planted_optimum(seed, n, scale):
    random = np.random.default_rng(seed)
    best, center, row = random.standard_normal((3, n))
    cost = -np.sinh(best) - 2 * (best - center) + 0.5 * row
    radius = np.sum((best - center) ** 2)
    result = solve(
        lambda x: scale * (np.cosh(x).sum() + cost @ x),
        np.zeros(n),
        jac=lambda x: scale * (np.sinh(x) + cost),
        constraints=[
            NonlinearConstraint(lambda x: np.sum((x - center) ** 2), 0, radius),
            {"type": "eq", "fun": lambda x: row @ (x - best)},
        ],
    )
    assert result.success
    np.testing.assert_allclose(result.x, best, atol=1e-4)
    np.testing.assert_allclose(np.hstack(result.v) / scale, [1, -0.5], atol=1e-3)


def test_a_norm_that_starts_at_its_kink():
    random = np.random.default_rng(1)
    root, start = random.standard_normal((9, 5)), np.full(5, 0.2)
    target = random.dirichlet(np.ones(5))
    limit = {"type": "ineq", "fun": lambda x: 0.1 - np.linalg.norm(root @ (x - start))}
    result = solve(lambda x: np.sum((x - target) ** 2), start, constraints=limit)
    expected = npt.project(target, npt.LeastSquares(root, root @ start, radius=0.1))
    np.testing.assert_allclose(result.x, expected.x, atol=1e-6)


def test_a_gradient_that_nobody_gave_is_not_blamed():
    with pytest.raises(ValueError, match=r"^constraints\[0\] seems to have a kink"):
        on_the_kink, limit = [2, 2], {"type": "ineq", "fun": lambda x: 1 - max(x)}
        solve(lambda x: np.sum((x - y) ** 2), on_the_kink, constraints=limit)
