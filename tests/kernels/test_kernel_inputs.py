"""Kinds of kernel and of data, awkward and bad."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.exceptions import NotFittedError
from sklearn.metrics import pairwise
from sklearn.model_selection import cross_val_predict

from nearpoint import NonConvexError
from nearpoint.kernels import Custom, Gaussian, KernelDiscriminant, Laplacian, Linear, Polynomial
from tests.kernels.reference import gaussian, rings

X, y = rings(90)
Z = rings(40, seed=1)[0]
PAIRS = [
    (Gaussian(2.0), lambda a, b: pairwise.rbf_kernel(a, b, gamma=0.25)),
    (Laplacian(4.0), lambda a, b: pairwise.laplacian_kernel(a, b, gamma=0.25)),
    (Linear(), pairwise.linear_kernel),
    (Polynomial(), pairwise.polynomial_kernel),
    (Polynomial(6, scale=0.1, offset=2), lambda a, b: (0.1 * a @ b.T + 2) ** 6),
    (Gaussian(0.5, columns=[2, 0]), lambda a, b: gaussian(a[:, [0, 2]], b[:, [0, 2]], 0.5)),
    (Custom(pairwise.cosine_similarity, columns=slice(2)), lambda a, b: cosine(a[:, :2], b[:, :2])),
]
KERNELS, FUNCTIONS = zip(*PAIRS, strict=True)
cosine = pairwise.cosine_similarity


def assert_alike(first, first_rows, second, second_rows):
    np.testing.assert_allclose(first.weights_, second.weights_, atol=1e-5)
    np.testing.assert_allclose(
        first.predict_proba(first_rows), second.predict_proba(second_rows), atol=1e-4
    )


@pytest.mark.parametrize(("kernel", "function"), PAIRS, ids=lambda item: type(item).__name__)
def test_each_kernel_equals_its_formula_alone_and_in_a_fit(kernel, function):
    np.testing.assert_allclose(kernel(Z, X), function(Z, X), rtol=1e-10, atol=1e-13)
    fits = [KernelDiscriminant([k, Gaussian(0.1)]).fit(X, y) for k in (kernel, function)]
    assert_alike(fits[0], Z, fits[1], Z)


@pytest.mark.parametrize("pack", [list, np.array, np.dstack, lambda m: [*map(sparse.csr_array, m)]])
def test_precomputed_matrices_give_the_same_model(pack):
    train, test = (pack([function(rows, X) for function in FUNCTIONS]) for rows in (X, Z))
    given = KernelDiscriminant("precomputed").fit(train, y)
    assert_alike(given, test, KernelDiscriminant(KERNELS).fit(X, y), Z)


def test_precomputed_matrices_can_be_cross_validated():
    stack = np.dstack([gaussian(X, X, width) for width in (0.3, 2)])
    models = KernelDiscriminant("precomputed"), KernelDiscriminant([Gaussian(0.3), Gaussian(2)])
    first, second = (
        cross_val_predict(model, rows, y, cv=3, method="predict_proba")
        for model, rows in zip(models, (stack, X), strict=True)
    )
    np.testing.assert_allclose(first, second, atol=1e-4)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_singular_kernel_that_went_through_float32_is_accepted(dtype):
    gram = pairwise.rbf_kernel(X.astype(np.float32), gamma=0.05).astype(dtype)
    given = KernelDiscriminant("precomputed").fit(gram, y)
    exact = KernelDiscriminant([Gaussian(20**0.5)]).fit(X, y)
    np.testing.assert_allclose(given.predict_proba(gram), exact.predict_proba(X), atol=1e-2)


@pytest.mark.parametrize("features", [5, 400])  # written out, and kept sparse
def test_sparse_and_dense_points_agree(features):
    points = sparse.random_array((120, features), density=0.1, format="csr", rng=0)
    labels = points[:, : features // 2].sum(axis=1) > points[:, features // 2 :].sum(axis=1)
    kernels = [Gaussian(), Gaussian(1e-4), Laplacian(), Linear(), Polynomial(2, columns=[0, 1, 4])]
    first = KernelDiscriminant(kernels).fit(points[:90], labels[:90])
    second = KernelDiscriminant(kernels).fit(points[:90].toarray(), labels[:90])
    assert_alike(first, points, second, points.toarray())
    assert_alike(first, points.toarray(), second, points)


def test_columns_by_name_mask_slice_and_position_agree():
    frame = pd.DataFrame(X, columns=["a", "b", "c"])
    choices = [
        ["b", "c"],
        frame.columns[1:],
        np.array([False, True, True]),
        slice(1, None),
        [1, -1],
    ]
    model = KernelDiscriminant([Gaussian(1, columns=choice) for choice in choices]).fit(frame, y)
    assert set(model.kernels_) == {Gaussian(1, columns=[1, 2])}


def test_default_widths_follow_the_distances_between_distinct_points():
    points = np.repeat([[0.0, 0.0], [3.0, 4.0]], [50, 5], axis=0)
    model = KernelDiscriminant().fit(points, points[:, 0])
    widths = [kernel.width for kernel in model.kernels_]
    np.testing.assert_allclose(widths, 5 * np.geomspace(0.03, 10, 7))


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_units_do_not_matter(scale):
    scaled = KernelDiscriminant().fit(scale * X, y)
    assert_alike(scaled, scale * Z, KernelDiscriminant().fit(X, y), Z)


def test_float32_with_a_large_offset_keeps_its_kernel():
    line = (4096 + np.arange(40)[:, None] / 4).astype(np.float32)
    assert Gaussian(1)(line)[0, 1] == pytest.approx(0.939413, abs=1e-6)
    labels, kernels = np.arange(40) // 7 % 2, [Gaussian(1), Laplacian(), Linear()]
    moved, plain = (KernelDiscriminant(kernels).fit(rows, labels) for rows in (line, line - 4096))
    assert_alike(moved, line, plain, line - 4096)


def test_clusters_far_apart_keep_their_inner_distances():
    points = X + 1e7 * (np.arange(90) % 3)[:, None]
    np.testing.assert_allclose(Gaussian(1)(points), gaussian(points, points, 1), atol=1e-10)
    fits = [
        KernelDiscriminant([k]).fit(points, y)
        for k in (Gaussian(2), lambda a, b: gaussian(a, b, 2))
    ]
    assert_alike(fits[0], points, fits[1], points)


@pytest.mark.parametrize("kernel", [Gaussian(1e9), Polynomial(1, offset=1e6)], ids=repr)
def test_a_nearly_constant_kernel_acts_as_its_linear_term(kernel):
    labels = X[:, 0] + X[:, 2] > 0
    fits = [KernelDiscriminant([k, Gaussian(0.3)]).fit(X, labels) for k in (kernel, Linear())]
    assert_alike(fits[0], Z, fits[1], Z)


@pytest.mark.parametrize("storage", ["auto", "sparse", "low_rank"])
def test_constant_kernels_and_features_get_no_weight(storage):
    points = np.column_stack([X, np.full(90, 0.1)])
    useless = [
        lambda a, b: np.full((len(a), len(b)), 0.7),
        lambda a, b: np.zeros((len(a), len(b))),
        *(kind(columns=3) for kind in (Gaussian, Laplacian, Linear, Polynomial)),
    ]
    model = KernelDiscriminant([*useless, Gaussian(1)], storage=storage).fit(points, y)
    assert model.weights_.tolist() == [0] * 6 + [1]
    expected = KernelDiscriminant([Gaussian(1)]).fit(X, y).predict_proba(X)
    np.testing.assert_allclose(model.predict_proba(points), expected, atol=1e-4)


def test_without_any_signal_the_larger_class_is_predicted():
    labels = np.arange(200) % 4 == 0
    model = KernelDiscriminant().fit(np.full((200, 2), 0.3), labels)
    np.testing.assert_allclose(model.predict_proba(Z[:, :2])[:, 1], 0.25, atol=0.01)
    corners = np.tile([[1, 1], [-1, -1], [1, -1], [-1, 1]], (5, 1))
    model = KernelDiscriminant([Linear()]).fit(corners, corners.prod(axis=1))
    np.testing.assert_allclose(model.predict_proba(corners), 0.5, atol=0.01)


def test_duplicates_and_a_class_of_one():
    points = np.vstack([X, X, [[9, 9, 9]]])
    labels = np.array(["in", "out", "alone"])[[*y, *y, 2]]
    model = KernelDiscriminant().fit(points, labels)
    assert model.score(points, labels) > 0.95
    assert model.predict(points[-1:]) == ["alone"]
    assert KernelDiscriminant().fit([[0], [1]], ["a", "b"]).predict([[0], [1]]).tolist() == [
        "a",
        "b",
    ]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"kernels": []}, ValueError, "kernels is empty"),
        ({"kernels": "rbf"}, ValueError, "kernels must be a list"),
        ({"kernels": [Gaussian]}, TypeError, r"kernels\[0\] is a class"),
        ({"kernels": [np.eye(90)]}, TypeError, "precomputed"),
        ({"kernels": [Linear(columns=[7])]}, ValueError, "has 3 feature"),
        ({"kernels": [Linear(columns=slice(5, 9))]}, ValueError, "selects none"),
        ({"kernels": [Linear(columns="age")]}, ValueError, "no column names"),
        ({"kernels": [Linear(), lambda a, b: -a @ b.T]}, NonConvexError, r"kernels\[1\].*semidef"),
        ({"kernels": [lambda a, b: np.tanh(a @ b.T)]}, NonConvexError, "semidefinite"),
        ({"kernels": [lambda a, b: a @ np.tri(3) @ b.T]}, ValueError, "not symmetric"),
        ({"kernels": [lambda a, b: 1.0]}, ValueError, "returned shape"),
        ({"kernels": [lambda a, b: np.log(a @ b.T)]}, ValueError, "NaN"),
        ({"kernels": [Polynomial(900)]}, ValueError, "Polynomial.*infinity"),
        ({"regularization": 0}, ValueError, "regularization must be positive"),
        ({"tol": np.nan}, ValueError, "tol"),
        ({"storage": "dense"}, ValueError, "storage must be one of"),
        ({"memory": "plenty"}, ValueError, "4GB"),
        ({"memory": -1}, ValueError, "memory must be a positive"),
    ],
)
def test_bad_settings_are_named(options, error, message):
    with pytest.raises(error, match=message):
        KernelDiscriminant(**options).fit(X, y)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Gaussian(0),
        lambda: Laplacian(np.inf),
        lambda: Polynomial(2.5),
        lambda: Polynomial(offset=-1),
        lambda: Linear(columns=[]),
        lambda: Linear(columns=[0, "a"]),
        lambda: Custom("rbf"),
    ],
)
def test_bad_kernels_are_refused_at_once(make):
    with pytest.raises((TypeError, ValueError), match=r": (width|degree|offset|columns|function)"):
        make()


def test_bad_data_is_named_and_leaves_no_half_fitted_model():
    model = KernelDiscriminant().fit(X, y)
    with pytest.raises(ValueError, match="only one class, 'a'"):
        model.fit(X, ["a"] * 90)
    with pytest.raises(NotFittedError):
        model.predict(X)
    with pytest.raises(ValueError, match="NaN"):
        model.fit(np.where(X > 2, np.nan, X), y)


def test_bad_precomputed_matrices_are_named():
    gram, model = gaussian(X, X, 1), KernelDiscriminant("precomputed")
    with pytest.raises(ValueError, match=r"kernel 1 has shape \(90, 89\).*\(90, 90\)"):
        model.fit([gram, gram[:, 1:]], y)
    with pytest.raises(ValueError, match="kernel 1 is not symmetric"):
        model.fit([gram, np.tril(gram)], y)
    with pytest.raises(NonConvexError, match="kernel 0 is not positive semidefinite"):
        model.fit([gram - 0.01 * np.eye(90), gram], y)
    with pytest.raises(ValueError, match="kernel 1 contains NaN"):
        model.fit([gram, gram * np.nan], y)
    model.fit([gram, gram**2], y)
    with pytest.raises(ValueError, match="holds 1 precomputed"):
        model.predict(gram)
    with pytest.raises(ValueError, match="90 training points"):
        model.predict([gram[:, :5]] * 2)


def test_an_indefinite_pair_outside_the_sample_is_found_by_the_solve():
    points, labels = rings(1500)
    gram = gaussian(points, points, 1)
    gram[3, 4] = gram[4, 3] = 50
    with pytest.raises(NonConvexError, match="precomputed kernel 0"):
        KernelDiscriminant("precomputed").fit(gram, labels)


@pytest.mark.parametrize("odd", [None, 3])
def test_a_label_that_is_missing_or_of_another_type_is_named(odd):
    labels = np.array(["a", "b", odd, "b"], dtype=object)
    with pytest.raises(ValueError, match=f"{odd}, in row 2"):
        KernelDiscriminant().fit(np.eye(4), labels)
