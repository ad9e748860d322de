"""`tol` is relative to the size of the set when the point is far from it."""

import numpy as np
import pytest
from core_tools import FORMS
from scipy.optimize import nnls

import nearpoint as npt

pytestmark = pytest.mark.usefixtures("either_way")

MEANS = np.array([0.10, 0.15, 0.08, 0.12])
VARIANCES = np.array([0.01, 0.04, 0.09, 0.09])


def best_return():
    """The maximiser over the ellipsoid's slice Σw = 1, in closed form."""
    excess = MEANS - (MEANS / VARIANCES).sum() / (1 / VARIANCES).sum()
    direction = excess / VARIANCES
    return 0.25 + 0.02 * direction / np.sqrt(direction @ (VARIANCES * direction))


def risk_limits():
    matrix = np.diag(VARIANCES)
    return {
        "ellipsoid": npt.Ellipsoid(matrix, center=0.25, radius=0.02),
        "least squares": npt.LeastSquares(matrix**0.5, VARIANCES**0.5 / 4, radius=0.02),
        "quadratic": npt.Quadratic(matrix, -VARIANCES / 2, bound=4e-4 - VARIANCES.sum() / 16),
        "smooth": npt.Smooth(
            lambda w: VARIANCES @ (w - 0.25) ** 2 - 4e-4, lambda w: 2 * VARIANCES * (w - 0.25)
        ),
    }


BUDGETS = {
    "simplex": [npt.Simplex()],
    "row": [npt.Linear(np.ones((1, 4)), lower=1, upper=1)],
    "row and box": [npt.Linear(np.ones((1, 4)), lower=1, upper=1), npt.Box(0)],
}


@pytest.mark.parametrize("budget", BUDGETS)
@pytest.mark.parametrize("limit", risk_limits())
@pytest.mark.parametrize("distance", [1e8, 1e10, 1e13])
def test_a_far_point_is_placed_exactly(distance, limit, budget):
    x = npt.project(distance * MEANS, [*BUDGETS[budget], risk_limits()[limit]]).x
    assert x == pytest.approx([0.18112, 0.33419, 0.22432, 0.26037], abs=1e-5)
    assert MEANS @ x == pytest.approx(MEANS @ best_return(), abs=1e-9)


def test_one_tiny_variance():
    means, variances = (
        np.array([0.03, 0.2, 0.15, 0.1, 0.25]),
        np.array([1e-8, 0.09, 0.16, 0.06, 0.2]),
    )
    limits = [
        npt.Simplex(),
        npt.Ellipsoid(variances, center=0.2, radius=0.03),
        npt.Ball(1, center=0.2, radius=0.4),
    ]
    result = npt.minimize(npt.QuadraticObjective(2 * variances, -means), limits)
    assert result.objective == pytest.approx(-0.1425084, abs=1e-7)
    assert result.x == pytest.approx([0.032944, 0.275245, 0.217688, 0.238746, 0.235377], abs=2e-6)


@pytest.mark.parametrize("form", FORMS)
def test_a_far_point_in_many_dimensions(form):
    rng = np.random.default_rng(0)
    diagonal, answer = np.geomspace(0.01, 1, 600), rng.standard_normal(600) / 600**0.5
    limit = npt.Ellipsoid(FORMS[form](np.diag(diagonal)), radius=(diagonal @ answer**2) ** 0.5)
    x = npt.project(answer + 1e9 * diagonal * answer, limit).x
    assert np.linalg.norm(x - answer) <= 1e-7


@pytest.mark.parametrize("form", ["dense", "sparse"])
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_a_row_of_zeros_holds_if_its_bound_is_zero_but_for_rounding(form, scale):
    def project(bound):
        rows = npt.Linear(FORMS[form]([[0.0, 0], [1, 0]]), upper=scale * np.array([bound, 1]))
        return npt.project(scale * np.array([3, 1]), rows).x / scale

    assert project(-1e-17) == pytest.approx([1, 1])
    with pytest.raises(npt.InfeasibleError, match=r"Linear \(row 0\)"):
        project(-1e-3)


@pytest.mark.parametrize("size", [300, 100_000])
@pytest.mark.parametrize("seed", range(3))
def test_float32_in_a_thin_corner_is_the_rounded_answer(seed, size):
    rng = np.random.default_rng(seed)
    common = rng.standard_normal(size)
    rows = (common + 1e-6 * rng.standard_normal((8, size))) * (-1.0) ** np.arange(8)[:, None]
    rows = rows.astype(np.float32)
    y = (0.1 * rng.standard_normal(size) - common).astype(np.float32)
    # The projection onto a cone is what is left of y after non-negative least squares.
    basis, triangle = np.linalg.qr(rows.T.astype(float))
    answer = y + basis @ (triangle @ nnls(triangle, -basis.T @ y)[0])
    x = npt.project(y, npt.Linear(rows, lower=0)).x
    assert x.dtype == np.float32
    assert np.linalg.norm(x - answer) <= 1e-6 * np.linalg.norm(y)
