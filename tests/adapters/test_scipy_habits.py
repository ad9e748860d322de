"""Problems as SciPy's users write them: domains, norms, the origin, `args` and callbacks."""

import numpy as np
import pytest
from scipy import optimize

import nearpoint as npt
from nearpoint.scipy import method

COVARIANCE = np.diag([0.04, 0.09])
BUDGET = {"type": "eq", "fun": lambda w: w.sum() - 1}
either_way = pytest.mark.parametrize("with_jac", [False, True])


def solved(pair, x0, with_jac, limits=(), bounds=None, others=()):
    """The result for pairs (function, gradient) that raise outside the bounds. Limits are ≥ 0."""
    lower, upper = (-np.inf, np.inf) if bounds is None else np.transpose(bounds)

    def guarded(function):
        def call(x):
            assert np.all((lower <= x) & (x <= upper)), "called outside the bounds"
            return function(x)

        return call

    def spelled(fun, jac):
        return {"fun": guarded(fun), "jac": guarded(jac) if with_jac else None}

    constraints = [{"type": "ineq", **spelled(*limit)} for limit in limits]
    constraints += [{**other, "fun": guarded(other["fun"])} for other in others]
    result = optimize.minimize(
        x0=x0, bounds=bounds, constraints=constraints, method=method, **spelled(*pair)
    )
    assert result.success, result.message
    return result


def distance(point):
    return lambda x: np.sum((x - point) ** 2), lambda x: 2 * (x - point)


def volatility(center=0.0, sign=1.0, offset=0.0):
    def root(w):
        return np.sqrt((w - center) @ COVARIANCE @ (w - center))

    return lambda w: sign * root(w) + offset, lambda w: sign * COVARIANCE @ (w - center) / root(w)


@either_way
@pytest.mark.parametrize("power", [3, 1.5])
@pytest.mark.parametrize("x0", [[0, 0, 0], [0.2, 3, 0.1]])
def test_a_limit_that_exists_only_within_the_bounds(x0, power, with_jac):
    limit = lambda x: 1 - np.sum(x**power), lambda x: -power * x ** (power - 1)
    result = solved(distance(np.array([2, 2, -1])), x0, with_jac, [limit], [(0, np.inf)] * 3)
    assert result.x == pytest.approx([0.5 ** (1 / power)] * 2 + [0], abs=1e-5)


@either_way
def test_fixed_entries_and_narrow_bounds(with_jac):
    bounds = [(0.6, 0.6), (0, 5), (1e-7, 2e-7)]
    disc = lambda x: 1 - x @ x, lambda x: -2 * x
    result = solved(distance(3.0), [0, 0, 0], with_jac, [disc], bounds)
    assert result.x == pytest.approx([0.6, 0.8, 2e-7], rel=1e-5)


def test_a_wrong_jac_is_found_although_the_start_is_a_corner():
    pair = distance(-np.ones(20))[0], lambda x: 2 * (x + 3)
    with pytest.raises(ValueError, match="jac disagrees"):
        solved(pair, np.zeros(20), True, bounds=[(0, 1)] * 20)


@pytest.mark.parametrize("x0", [[1, 2], [0, 0]])
@pytest.mark.parametrize(
    ("fun", "limit"),
    [
        (lambda x: np.sum(x**2), None),
        (lambda x: np.sum(np.exp(x) - x), None),
        (np.linalg.norm, None),
        (lambda x: x @ x + 5, lambda x: 1 - x @ x),
        (distance(-0.3)[0], np.sum),
        (distance(-0.3)[0], lambda x: 0.18 - np.sum((x - 0.3) ** 2)),
    ],
)
def test_a_minimiser_at_the_origin(fun, limit, x0):
    result = solved((fun, None), x0, False, [(limit, None)] if limit else [])
    assert result.x == pytest.approx([0, 0], abs=1e-6)


@either_way
def test_least_volatility(with_jac):
    result = solved(volatility(), [0.5, 0.5], with_jac, bounds=[(0, 1)] * 2, others=[BUDGET])
    assert result.x == pytest.approx(np.array([9, 4]) / 13, abs=1e-6)
    least = 0.6 / 13**0.5
    assert (result.fun, *result.v[0], *result.jac) == pytest.approx(
        (least, -least, least, least), 1e-5
    )
    assert result.nfev < 1000


@either_way
def test_a_norm_that_reaches_zero(with_jac):
    center = np.array([0.3, 0.7])
    result = solved(volatility(center, offset=2.0), [1, 0], with_jac, others=[BUDGET])
    assert (*result.x, result.fun) == pytest.approx((0.3, 0.7, 2), abs=1e-6)


@either_way
def test_a_tracking_error_that_starts_at_zero(with_jac):
    limit = volatility(0.5, sign=-1.0, offset=0.1 * 0.13**0.5)
    result = solved(distance(np.array([1, 0])), [0.5, 0.5], with_jac, [limit], others=[BUDGET])
    assert result.x == pytest.approx([0.6, 0.4], abs=1e-6)
    assert result.v[0] == pytest.approx(-1.6 / 0.13**0.5, rel=1e-5)


@either_way
def test_a_saddle_point_proves_nothing(with_jac):
    outside = lambda x: x[0] ** 2 - x[1] ** 2 - 1, lambda x: 2 * x * [1, -1]
    for x0 in ([1, 2], [0, 2]):
        with pytest.raises(npt.NonConvexError, match=r"constraints\[0\]"):
            solved(distance(0.0), x0, with_jac, [outside])


@pytest.mark.parametrize(
    "fun",
    [
        lambda x, a, b: b - a * x[0],
        lambda x, *ab: ab[1] - ab[0] * x[0],
        lambda x, ab: ab[1] - ab[0] * x[0],
    ],
)
def test_an_array_of_args(fun):
    limit = {"type": "ineq", "fun": fun, "args": np.array([2.0, 1.0])}
    result = optimize.minimize(distance(3.0)[0], [0], constraints=limit, method=method)
    assert result.x == pytest.approx([0.5])


def test_a_callback_with_a_state_stops_the_solve_by_returning_true():
    fun, seen = lambda x: np.cosh(x - 3).sum(), []

    def callback(x, state):
        seen.append((state.nit, state.fun == fun(x), np.array_equal(state.x, x)))
        return state.nit == 2

    result = optimize.minimize(fun, [0, 1], callback=callback, method=method)
    assert (result.success, result.status, seen) == (False, 99, [(1, True, True), (2, True, True)])


def test_a_complex_result_is_not_told_to_drop_its_imaginary_part():
    with pytest.raises(TypeError, match="Stack the real and imaginary parts"):
        optimize.minimize(lambda x: np.fft.fft(x)[1], [1, 2, 3], method=method)


@either_way
def test_the_most_return_under_a_tracking_error(with_jac):
    mean, variances = np.array([0.10, 0.15, 0.08, 0.12]), np.array([0.01, 0.04, 0.09, 0.09])

    def error(w):
        return np.sqrt(variances @ (w - 0.25) ** 2)

    limit = lambda w: 0.02 - error(w), lambda w: -variances * (w - 0.25) / error(w)
    loss = lambda w: -mean @ w, lambda w: -mean
    result = solved(loss, np.full(4, 0.25), with_jac, [limit], [(0, 1)] * 4, [BUDGET])
    assert result.x == pytest.approx([0.18112, 0.33419, 0.22432, 0.26037], abs=1e-5)


@either_way
def test_a_singular_objective(with_jac):
    row = np.array([1.0, 2.0, 2.0])
    pair = lambda w: (row @ w - 3) ** 2, lambda w: 2 * (row @ w - 3) * row
    result = solved(pair, [1, 0, 0], with_jac, bounds=[(0, 1)] * 3, others=[BUDGET])
    assert (result.fun, result.x[0]) == pytest.approx((1, 0), abs=1e-6)


def test_an_objective_that_falls_without_limit():
    result = optimize.minimize(np.sum, [0, 0], bounds=[(0, 1), (None, 0)], method=method)
    assert (result.success, result.status) == (False, 3)


def test_functions_that_are_linear_only_near_the_start():
    def bends(x):
        return max(x[0] - 9, 0) ** 2 - x[0]

    assert solved((bends, None), [0.0], False).x == pytest.approx([9.5], abs=1e-5)
    limit = lambda x: 1 - max(x[0] - 9, 0) ** 2, None
    assert solved((lambda x: -x[0], None), [0.0], False, [limit]).x == pytest.approx([10], abs=1e-5)


@either_way
def test_curvature_far_away_excuses_nothing(with_jac):
    pair = lambda x: np.sum(np.exp(x) - x), lambda x: np.exp(x) - 1
    for x0 in ([1, 2], [12, -3]):
        assert solved(pair, x0, with_jac).x == pytest.approx([0, 0], abs=1e-6)


def test_a_volatility_less_a_return_has_its_kink_at_a_corner_of_the_bounds():
    def loss(w):
        return volatility()[0](w) - 0.05 * w[1]

    least = optimize.minimize_scalar(lambda t: loss(np.array([t, 1 - t])), bounds=(0, 1))
    result = solved((loss, None), [0, 0], False, bounds=[(0, 1)] * 2, others=[BUDGET])
    assert result.fun == pytest.approx(least.fun, rel=1e-6)
