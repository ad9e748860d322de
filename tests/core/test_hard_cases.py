"""Small inputs of the kinds that projection codes often get wrong, with their exact answers."""

import numpy as np
import pandas as pd
import pytest
from core_tools import FORMS, assert_projects, disc, smooth_disc

import nearpoint as npt

pytestmark = pytest.mark.usefixtures("either_way")


@pytest.mark.parametrize("n", [200, 700])
@pytest.mark.parametrize("form", FORMS)
def test_repeated_eigenvalues(form, n):
    point = np.pad([3.0, 4.0], (0, n - 2))
    assert_projects(point, npt.Ellipsoid(FORMS[form](0.04 * np.eye(n)), radius=0.2), point / 5)


@pytest.mark.parametrize("shift", [0, 1e-14])
@pytest.mark.parametrize("form", FORMS)
def test_singular_matrix(form, shift):
    v = np.array([1, 2, 2]) / 3
    slab = npt.Ellipsoid(FORMS[form](np.outer(v, v) - shift * np.eye(3)))
    assert_projects([5, 5, 6], slab, [7 / 3, -1 / 3, 2 / 3])


@pytest.mark.parametrize("form", FORMS)
def test_asymmetric_matrix(form):
    with pytest.raises(ValueError, match=r"not symmetric.*\(A \+ A\.T\) / 2"):
        npt.project([3, 4], npt.Ellipsoid(FORMS[form](np.array([[2.0, 3], [-1, 2]]))))


@pytest.mark.parametrize("form", FORMS)
def test_hidden_negative_eigenvalue(form):
    A = np.array([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])
    with pytest.raises(npt.NonConvexError, match=r"-0\.8\b"):
        npt.project([3, 3, 0], npt.Ellipsoid(FORMS[form](A)))


def test_dependent_constraints():
    normals = np.array([[1, 1, 0], [2, 2, 0], [-1, -1, 0], [0, 0, 0]])
    assert_projects([3, 1, 5], [npt.Halfspace(a, 0) for a in normals], [1, -1, 5])
    assert_projects([3, 1, 5], npt.Linear(normals, upper=0), [1, -1, 5])


@pytest.mark.parametrize("apart", [3, 2 + 1e-6])
@pytest.mark.parametrize("make", [disc, smooth_disc])
def test_discs_that_do_not_meet(make, apart):
    with pytest.raises(npt.InfeasibleError):
        npt.project([1.5, 2], [make(), make(np.array([apart, 0]))])


@pytest.mark.parametrize("make", [disc, smooth_disc])
def test_discs_that_touch(make):
    result = npt.project([1.5, 2], [make(), make(np.array([2, 0]))], raise_on_failure=False)
    assert result.status in ("solved", "stalled")
    # A point within tol of both discs is within √tol of where they touch.
    assert not result.success or np.linalg.norm(result.x - [1, 0]) < 2e-4


def test_flat_ellipsoid():
    A = np.array([1e-4, 1, 1e4])
    for matrix in (A, np.diag(A)):
        assert_projects([60.006, 0, 80.008], npt.Ellipsoid(matrix), [60, 0, 0.008])


def test_tiny_scale():
    assert_projects([3e-9, 4e-9], smooth_disc(radius=1e-9), [6e-10, 8e-10])


@pytest.mark.parametrize("s", [1e-12, 1, 1e12])
@pytest.mark.parametrize("written_as", ["matrices", "functions"])
def test_mixed_scales(written_as, s):
    constraints = {
        "matrices": [npt.Quadratic([s, s], bound=s), npt.Halfspace([-1 / s, 0], -0.8 / s)],
        "functions": [
            npt.Smooth(lambda x: s * (x @ x - 1), lambda x: 2 * s * x),
            npt.Smooth(lambda x: (0.8 - x[0]) / s, lambda x: np.array([-1 / s, 0])),
        ],
    }
    assert_projects([0, 2], constraints[written_as], [0.8, 0.6])


def test_overflow():
    far = [1000, 1000]
    assert npt.project(far, npt.Ball(200)).x == pytest.approx(2 ** (-1 / 200), rel=1e-8)
    assert npt.project(far, npt.LogSumExp(np.eye(2))).x == pytest.approx(-np.log(2), rel=1e-8)


def test_large_float32():
    x = npt.project(np.array([3e8, 3e8, 0], np.float32), npt.Simplex()).x
    assert x.dtype == np.float32
    assert x.tolist() == [0.5, 0.5, 0]


@pytest.mark.parametrize("point", [[0.3, 0.4], [3, 4]])
def test_the_sign_habit_of_scipy(point):
    with pytest.raises(npt.NonConvexError, match="sign"):
        npt.project(point, npt.Smooth(lambda x: 1 - x @ x, lambda x: -2 * x))


def test_unreachable_risk_limit():
    def limits(radius):
        return [npt.Ellipsoid([0.09, 0.16], radius=radius, name="risk"), npt.Simplex()]

    with pytest.raises(npt.InfeasibleError, match="risk"):
        npt.project([1, 0], limits(0.20))
    assert_projects([1, 0], limits(0.25), [0.78, 0.22])


def test_labels_in_another_order():
    near = disc(pd.Series({"B": 0.8, "A": 0.2}), np.sqrt(0.02))
    x = npt.project(pd.Series({"A": 0.8, "B": 0.2}), near).x
    assert x.to_dict() == pytest.approx({"A": 0.3, "B": 0.7})


@pytest.mark.parametrize("order", [1, -1])
def test_feasible_but_not_nearest(order):
    normals = np.array([[0, 1], [1, 1]])[::order]
    assert_projects([2, 1], [npt.Halfspace(a, 0) for a in normals], [0.5, -0.5])
    sets = [npt.ConvexSet(lambda x, a=a: x - max(a @ x, 0) / (a @ a) * a) for a in normals]
    assert_projects([2, 1], sets, [0.5, -0.5])


@pytest.mark.parametrize("order", [1, -1])
def test_ball_and_box(order):
    assert_projects([3, 1], [npt.Ball(1), npt.Box(-0.6, 0.6)][::order], [0.6, 0.4])


def test_rescaling_is_not_projecting():
    assert_projects([1.5, 6], npt.Ball(4, radius=17**0.25), [1, 2])


@pytest.mark.parametrize("limit", [npt.Halfspace([0, 1], 0.5), npt.Box(upper=[np.inf, 0.5])])
@pytest.mark.parametrize("metric", [[1, 4], np.diag([1, 4])])
def test_other_metric(metric, limit):
    assert_projects([1, 1], [npt.Halfspace([1, 1], 0), limit], [-0.5, 0.5], metric=metric)


@pytest.mark.parametrize("make", [disc, smooth_disc])
def test_an_answer_at_the_origin(make):
    assert_projects([-3, -4], make(np.array([0.6, 0.8])), [0, 0])


@pytest.mark.parametrize("n", [3, 700])
def test_a_radius_of_zero_pins_the_range_of_the_matrix(n):
    pinned, point = np.arange(n) < 2, np.linspace(2, 3, n)
    answer = np.where(pinned, 1, point)
    assert_projects(point, npt.Ellipsoid(1.0 * pinned, center=1, radius=0), answer)
    assert_projects(point, npt.LeastSquares(np.eye(2, n), 1, radius=0), answer)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("n", [3, 700])
def test_a_zero_matrix_constrains_nothing(n, form):
    zero, point = FORMS[form](np.zeros((n, n))), np.linspace(2, 3, n)
    idle = [npt.Ellipsoid(zero), npt.Ellipsoid(zero, radius=0), npt.LeastSquares(zero)]
    assert_projects(point, [*idle, npt.Quadratic(zero, np.eye(n)[0])], point * (np.arange(n) > 0))
