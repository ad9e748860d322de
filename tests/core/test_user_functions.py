"""Constraints from the user's own functions: faults are named, and odd but right ones work."""

import math

import numpy as np
import pytest
from core_tools import assert_nearest, assert_projects, smooth_disc
from scipy.optimize import approx_fprime

import nearpoint as npt

POINT = np.array([3.0, 4.0])


def ball(x):
    return x @ x - 1


@pytest.mark.parametrize("n", [2, 1000])
@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize(
    "wrong",
    [lambda x: x, lambda x: -2 * x, lambda x: 2.02 * x, lambda x: 0 * x, lambda x: 2 * x[::-1]],
    ids=["factor", "sign", "one percent", "zero", "order"],
)
def test_a_wrong_gradient_is_named(wrong, scale, n):
    point = scale * np.linspace(3, 4, n)
    constraint = npt.Smooth(lambda x: x @ x - scale**2, wrong, name="mine")
    with pytest.raises(ValueError, match=r"'mine'.*grad disagrees with fun"):
        npt.project(point, constraint)


def test_a_term_missing_from_the_gradient_is_named():
    # Steps along this gradient never change the entry that it leaves out.
    with pytest.raises(ValueError, match="grad disagrees"):
        npt.project([3, 0.5], npt.Smooth(ball, lambda x: np.array([2 * x[0], 0])))


@pytest.mark.parametrize(
    ("fun", "grad", "words"),
    [
        (lambda x: x**2 - 1, lambda x: 2 * x, "one number"),
        (lambda x: None, lambda x: 2 * x, "not None"),
        (lambda x: x @ x <= 1, lambda x: 2 * x, "True or False"),
        (lambda x: (ball(x), 2 * x), lambda x: 2 * x, "grad=True"),
        (ball, True, r"\(value, gradient\)"),
        (ball, lambda x: 2 * x[:, None], "shape"),
        (ball, lambda x: 2.0, "shape"),
        (ball, lambda x: 2j * x, "complex"),
        (lambda x: np.nan, lambda x: 2 * x, "x0"),
        (lambda x: np.inf, lambda x: 2 * x, "x0"),
        (ball, lambda x: np.nan * x, "x0"),
    ],
)
def test_a_bad_return_value_is_named(fun, grad, words):
    with pytest.raises((ValueError, TypeError), match=f"'mine'.*{words}"):
        npt.project(POINT, npt.Smooth(fun, grad, name="mine"))


def test_an_exception_of_the_user_passes_through():
    def broken(x):
        raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        npt.project(POINT, npt.Smooth(broken, True))


@pytest.mark.parametrize(
    ("fun", "grad"),
    [
        (lambda x: x[0] ** 2 - x[1] ** 2 / 2 + 1, lambda x: x * [2, -1]),
        (lambda x: 0.5 - np.exp(-x @ x / 8), lambda x: x / 4 * np.exp(-x @ x / 8)),
        (lambda x: np.sum(np.sin(x) + x / 2), lambda x: np.cos(x) + 0.5),
    ],
    ids=["saddle", "bell", "wavy"],
)
def test_a_function_that_is_not_convex_is_named(fun, grad):
    with pytest.raises(npt.NonConvexError, match="'mine'"):
        npt.project(POINT, npt.Smooth(fun, grad, name="mine"))


@pytest.mark.parametrize("log", [np.log, math.log], ids=["NaN", "exception"])
@pytest.mark.parametrize("multiplier", [0.01, 0.5])
def test_a_step_outside_the_domain_is_shortened(multiplier, log):
    def entropy(x):
        return sum(entry * log(entry) for entry in x)

    answer = np.array([0.5, 0.03, 0.4]) if multiplier < 0.1 else np.array([1.0, 0.3, 5.0])
    limit = npt.Smooth(lambda x: entropy(x) - entropy(answer), lambda x: np.log(x) + 1)
    assert_projects(answer + multiplier * (np.log(answer) + 1), limit, answer)


@pytest.mark.parametrize("outside", [np.nan, np.inf])
def test_a_domain_that_ends_just_past_the_answer(outside):
    def fun(x):
        return np.sqrt(x @ x) - 1 if x @ x > 0.98 and abs(x[0] / x[1] - 0.75) < 0.2 else outside

    assert_projects(POINT, npt.Smooth(fun, lambda x: x / np.sqrt(x @ x)), POINT / 5)


def test_a_steep_function_far_from_its_answer():
    limit = npt.Smooth(lambda x: np.exp(x).sum() - 2, np.exp)
    assert_projects([100, 100], limit, [0, 0])


def test_functions_may_overwrite_their_argument_and_reuse_their_result():
    buffer = np.empty(2)

    def both(x):
        value = ball(x)
        np.multiply(2, x, out=buffer)
        x[:] = np.nan
        return value, buffer

    assert_projects(POINT, npt.Smooth(both, True), POINT / 5)


def test_functions_get_the_shape_of_the_point():
    shapes = set()

    def note(*arrays):
        shapes.update(array.shape for array in arrays)
        return arrays[-1]

    point = np.arange(6.0).reshape(1, 2, 3)
    sphere = npt.Smooth(
        lambda x: np.sum(note(x) ** 2) - 1, lambda x: 2 * note(x), hessp=lambda x, v: 2 * note(x, v)
    )
    assert_projects(point, sphere, point / np.linalg.norm(point))
    assert shapes == {(1, 2, 3)}


@pytest.mark.parametrize("far", [1, 1e4])
@pytest.mark.parametrize(
    ("fun", "grad"),
    [
        (lambda x: ball(x.astype(np.float32)), lambda x: 2 * x.astype(np.float32)),
        (lambda x: (x @ x + 1e8) - (1e8 + 1), lambda x: 2 * x),
        (ball, lambda x: approx_fprime(x, ball, 1e-8 * np.linalg.norm(x))),
    ],
    ids=["float32", "cancellation", "differences"],
)
def test_rounding_is_neither_a_fault_nor_an_excuse(fun, grad, far):
    x = npt.project(far * POINT, npt.Smooth(fun, grad), tol=1e-5).x
    assert_nearest(x, POINT / 5, far * POINT, 1e-5)
    assert ball(x) <= 1e-3


def test_a_kink_is_not_taken_for_a_wrong_gradient_and_gives_no_wrong_answer():
    hinge = npt.Smooth(lambda x: np.maximum(x, 0).sum() - 1, lambda x: 1.0 * (x > 0))
    result = npt.project([3, 0, 0.5], hinge, raise_on_failure=False)
    assert result.status != "infeasible"
    assert not result.success or result.x == pytest.approx([1, 0, 0], abs=1e-6)


def test_new_kinds_plug_in_through_the_base_class():
    class Disc(npt.Constraint):
        def value_and_gradient(self, x):
            return ball(x), 2 * x

    class Right(npt.Constraint):
        def project(self, x):
            return np.maximum(x, [0.8, -np.inf])

    result = assert_projects([0, 2], [Disc(name="disc"), Right()], [0.8, 0.6])
    assert result.multipliers == [pytest.approx(7 / 3), None]


def test_a_known_smoothness_changes_nothing():
    assert_projects(POINT, smooth_disc(smoothness=2), POINT / 5)


@pytest.mark.parametrize("size", [2, 10, 200])
@pytest.mark.parametrize("level", [0.0, 2.0])
def test_a_saddle_point_proves_nothing(size, level):
    signs = np.r_[-1.0, np.ones(size - 1)]
    outside = npt.Smooth(lambda x: 1 + signs @ x**2, lambda x: 2 * signs * x)
    with pytest.raises(npt.NonConvexError):
        npt.project(np.r_[0.0, np.full(size - 1, level)], outside)


def test_a_local_minimum_proves_nothing():
    wells = npt.Smooth(lambda x: 1 + x @ x - np.sum(x**4) / 99, lambda x: 2 * x - 4 * x**3 / 99)
    with pytest.raises(npt.NonConvexError):
        npt.project([0.3, 0.4], wells)


def test_a_proof_needs_convexity_only_within_the_box():
    cubes = npt.Smooth(lambda x: 1 + np.sum(x**3 + x**2 + x), lambda x: 3 * x**2 + 2 * x + 1)
    with pytest.raises(npt.InfeasibleError):
        npt.project([1.0, 2.0], [cubes, npt.Box(0)])
