"""Bad input gets an error that names the constraint, the argument and the fix."""

import numpy as np
import pytest
from core_tools import FORMS, PROBED, Counted, assert_projects, disc
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import nearpoint as npt

EYE, ONES, POINT = np.eye(2), np.ones(2), np.array([3.0, 4.0])
# Valid arguments for a point of two entries.
VALID = {
    npt.Ellipsoid: {"A": EYE, "center": ONES, "radius": 1.0},
    npt.Quadratic: {"A": EYE, "b": ONES, "bound": 1.0},
    npt.LeastSquares: {"M": EYE, "b": ONES, "radius": 1.0},
    npt.Halfspace: {"a": ONES, "bound": 1.0},
    npt.Linear: {"A": EYE, "lower": -ONES, "upper": ONES},
    npt.LogSumExp: {"M": EYE, "b": ONES, "bound": 1.0},
    npt.LogisticLoss: {"X": EYE, "y": ONES, "bound": 1.0},
}
SPOILERS = {
    "NaN": lambda value: value * np.nan,
    "complex": lambda value: value * 1j,
    "shape": lambda value: np.eye(2, 3) if np.ndim(value) == 2 else np.ones(3),
    "real numbers": lambda value: "one",
    "None": lambda value: None,
}
ARGUMENTS = [(kind, argument) for kind, valid in VALID.items() for argument in valid]


def refusal(call, *words):
    with pytest.raises((ValueError, TypeError)) as caught:
        call()
    assert all(word in str(caught.value) for word in words), caught.value


@pytest.mark.parametrize(("kind", "argument"), ARGUMENTS)
def test_each_argument_of_each_constraint_is_checked(kind, argument):
    for fault, spoil in SPOILERS.items():
        arguments = {**VALID[kind], argument: spoil(VALID[kind][argument])}
        refusal(
            lambda arguments=arguments: npt.project(POINT, kind(**arguments, name="limit")),
            f"{kind.__name__} 'limit'",
            f": {argument}",
            fault,
        )


def test_an_unnamed_constraint_is_known_by_its_place_in_the_list():
    messages = set()
    for order in (1, -1):
        with pytest.raises(ValueError, match="center") as caught:
            npt.project(POINT, [disc(), disc(np.ones(3))][::order])
        messages.add(str(caught.value))
    assert len(messages) == 2


@pytest.mark.parametrize(
    ("point", "word"),
    [
        ([np.nan, 1], "NaN"),
        ([np.inf, 1], "infinity"),
        ([1j, 1], "complex"),
        ([], "empty"),
        ([[1, 2], [3]], "equal length"),
        (["1", "2"], "real numbers"),
        (None, "None"),
        (np.ma.array([1, 2], mask=[0, 1]), "masked"),
        (sparse.csr_array(EYE), "toarray"),
    ],
)
def test_a_bad_point(point, word):
    refusal(lambda: npt.project(point, disc()), "x0", word)


@pytest.mark.parametrize("center", [np.ones(3), np.ones((2, 1)), np.ones((1, 2))])
def test_axes_are_never_added_by_broadcasting(center):
    refusal(lambda: npt.project(POINT, disc(center)), "center", "length 1")


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: disc(radius=-1), ["radius", "negative"]),
        (lambda: disc(radius=np.inf), ["radius", "infinity"]),
        (lambda: disc(radius=1e200), ["radius", "Rescale"]),
        (lambda: npt.LeastSquares(EYE, radius=-1), ["radius", "negative"]),
        (lambda: npt.Ellipsoid(2.0), ["A", "numpy.full"]),
        (lambda: npt.Ellipsoid(lambda v: v), ["A", "LinearOperator"]),
        (lambda: npt.Ellipsoid(np.eye(3, 2)), ["square", "LeastSquares"]),
        (lambda: npt.Ellipsoid(EYE, check="yes"), ["check", "full"]),
        (lambda: npt.Ellipsoid(EYE, name=3), ["name", "string"]),
        (lambda: npt.Ellipsoid(npt.LowRank(ONES)), ["LowRank", "F[:, None]"]),
        (lambda: npt.Ellipsoid(npt.LowRank(EYE, diagonal=-1)), ["diagonal", "negative"]),
        (lambda: npt.Ellipsoid(npt.LowRank(EYE * np.nan)), ["F", "NaN"]),
        (lambda: npt.Ellipsoid(sparse.csr_array(EYE * 1j)), ["A", "complex"]),
        (lambda: npt.Halfspace(1.0, 0), ["a", "never broadcast"]),
        (lambda: npt.Linear(EYE, lower=[0, 2], upper=1), ["row 1", "crossed"]),
        (lambda: npt.Linear(ONES, lower=1, upper=1), ["diagonal", "a[None, :]"]),
        (lambda: npt.LogisticLoss(EYE, [0, 1], bound=1), ["y", "2 * y - 1"]),
        (lambda: npt.LeastSquares(LinearOperator((2, 2), EYE.dot)), ["M", "rmatvec"]),
        (lambda: npt.LeastSquares(LinearOperator((2, 2), EYE.dot, np.flip)), ["M", "transpose"]),
        (lambda: npt.Smooth(1.0, True), ["fun", "function"]),
        (lambda: npt.Smooth(np.sum, None), ["grad", "function"]),
        (lambda: npt.Constraint(), ["value_and_gradient", "project"]),
        (lambda: [disc(), EYE], ["constraint"]),
        (lambda: npt.Simplex, ["Simplex"]),
        (lambda: None, ["constraints"]),
    ],
)
def test_a_bad_constraint(make, words):
    refusal(lambda: npt.project(POINT, make()), *words)


@pytest.mark.parametrize(
    "option",
    [
        {"tol": 0},
        {"tol": -1e-8},
        {"tol": np.nan},
        {"tol": "small"},
        {"method": "newtonian"},
        {"max_passes": -1},
        {"max_passes": 2.5},
        {"time_limit": -1},
        {"callback": 3},
        {"start": "cold"},
        {"metric": np.eye(3)},
        {"metric": [1, np.nan]},
        {"metric": [[1, 1], [0, 1]]},
        {"tolerance": 1e-6},
    ],
    ids=str,
)
def test_a_bad_option(option):
    refusal(lambda: npt.project(POINT, disc(), **option), *option)
    refusal(lambda: npt.Projector(disc(), **option)(POINT), *option)


@pytest.mark.parametrize("place", [(3, 400), (400, 3), (7, 7)])
@pytest.mark.parametrize("form", FORMS)
def test_probes_find_one_bad_entry_of_a_large_matrix(form, place):
    A = np.eye(PROBED)
    A[place] = np.nan
    refusal(lambda: npt.Ellipsoid(FORMS[form](A)), "Ellipsoid: A", "NaN")
    refusal(lambda: npt.LeastSquares(FORMS[form](A)), "LeastSquares: M", "NaN")
    if place[0] != place[1]:
        A[place] = 1e-4
        refusal(lambda: npt.Ellipsoid(FORMS[form](A)), "not symmetric")


def indefinite():
    """A matrix of positive diagonal whose one negative eigenvalue a random probe misses."""
    A = np.diag(np.linspace(1, 2, PROBED))
    A[0, 1] = A[1, 0] = 1.5
    return A


@pytest.mark.parametrize("form", FORMS)
def test_the_full_check_finds_what_probes_miss(form):
    npt.Ellipsoid(FORMS[form](indefinite()))
    with pytest.raises(npt.NonConvexError, match="not positive semidefinite"):
        npt.Ellipsoid(FORMS[form](indefinite()), check="full")
    npt.Ellipsoid(FORMS[form](np.diag(np.arange(PROBED, dtype=float))), check="full")


@pytest.mark.parametrize("form", FORMS)
def test_negative_curvature_met_on_the_way_is_reported(form):
    point = np.random.default_rng(0).standard_normal(PROBED)
    with pytest.raises(npt.NonConvexError, match="saddle"):
        npt.project(point, npt.Ellipsoid(FORMS[form](indefinite()), name="saddle"))


def test_checking_a_large_matrix_takes_two_products():
    matrix = Counted(sparse.eye_array(5000))
    npt.Ellipsoid(matrix)
    assert matrix.products <= 2


@pytest.mark.parametrize("n", [30, PROBED])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rounding_in_a_computed_matrix_is_not_an_error(dtype, n):
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.standard_normal((n, n // 3)))[0]
    rounded = basis.astype(dtype)
    A = (rounded * dtype(3)) @ rounded.T / dtype(3)  # singular, and not quite symmetric
    inside = basis @ rng.standard_normal(n // 3)
    answer = inside / np.linalg.norm(inside)
    tol = max(1e-8, 10 * float(np.finfo(dtype).eps))
    assert_projects(inside, npt.Ellipsoid(A), answer, tol=tol)


def test_one_gradient_with_one_bound_is_sent_to_halfspace():
    with pytest.raises(ValueError, match=r"use Halfspace\(a, b\)"):
        npt.Linear([1.0, 2.0, 3.0], upper=[1.0])
