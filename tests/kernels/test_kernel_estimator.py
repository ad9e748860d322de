"""scikit-learn's conventions, and models that are saved."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.datasets import load_iris
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, scale
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

from nearpoint.kernels import Gaussian, KernelDiscriminant, Laplacian, Linear, Polynomial
from nearpoint.kernels._state import from_state, to_state
from tests.kernels.reference import rings

SAMPLES = Path(__file__).parents[1] / "samples"
X, y = rings(60, 3)
KERNELS = [Gaussian(), Laplacian(columns=[0, 1]), Linear(), Polynomial(2)]


@parametrize_with_checks([KernelDiscriminant()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_column_names_are_checked():
    check_dataframe_column_names_consistency("KernelDiscriminant", KernelDiscriminant([Linear()]))


def test_grid_search_over_a_pipeline_with_named_columns():
    frame = pd.DataFrame(X, columns=["a", "b", "noise"])
    useful, useless = [Gaussian(columns=["a", "b"])], [Gaussian(columns="noise")]
    pipeline = make_pipeline(StandardScaler(), KernelDiscriminant()).set_output(transform="pandas")
    grid = {"kerneldiscriminant__kernels": [useless, useful]}
    search = GridSearchCV(pipeline, grid, cv=3).fit(frame, y)
    assert search.best_params_ == {"kerneldiscriminant__kernels": useful}
    assert list(search.transform(frame)) == ["kerneldiscriminant0", "kerneldiscriminant1"]


def test_the_model_owns_its_data_and_repeats_itself():
    points = X.copy()
    model = KernelDiscriminant(KERNELS).fit(points, y)
    np.testing.assert_array_equal(points, X)
    points[:] = 0
    again = KernelDiscriminant(KERNELS).fit(X, y)
    np.testing.assert_array_equal(model.predict_proba(X), again.predict_proba(X))


@pytest.mark.parametrize(
    "form", [np.array, sparse.csr_matrix, lambda a: pd.DataFrame(a, columns=[*"abc"])]
)
def test_state_survives_json_and_pickle(form):
    model = KernelDiscriminant(KERNELS).fit(form(X), np.array(["a", "b", "c"])[y])
    values, arrays = to_state(model)
    assert all(array.dtype.kind in "fi" for array in arrays.values())
    for twin in (
        from_state(json.loads(json.dumps(values)), arrays),
        pickle.loads(pickle.dumps(model)),
    ):
        assert twin.kernels_ == model.kernels_
        np.testing.assert_array_equal(twin.predict(form(X)), model.predict(form(X)))
        np.testing.assert_array_equal(twin.transform(form(X)), model.transform(form(X)))


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_damaged_state_is_refused(form):
    values, arrays = to_state(KernelDiscriminant(KERNELS).fit(form(X), y))
    for name in values:
        for damaged in {k: v for k, v in values.items() if k != name}, values | {name: [{}]}:
            with pytest.raises(ValueError, match="damaged"):
                from_state(damaged, arrays)
    for name, array in arrays.items():
        for damaged in array[:-1], array * np.nan if array.dtype.kind == "f" else array + 99:
            with pytest.raises(ValueError, match="damaged"):
                from_state(values, arrays | {name: damaged})


def test_later_formats_ask_for_an_upgrade():
    model = KernelDiscriminant([Linear()]).fit(X, y)
    values, arrays = to_state(model)
    with pytest.raises(ValueError, match="Upgrade"):
        from_state(values | {"version": 2}, arrays)
    with pytest.raises(ValueError, match="Upgrade"):
        model.__setstate__(model.__getstate__() | {"_version": 2})


def test_a_pickle_of_format_1_still_predicts():
    content = (SAMPLES / "kernel-discriminant-1.pickle").read_bytes()
    assert b"nearpoint.kernels._" not in content
    model, rows, probabilities = pickle.loads(content)
    np.testing.assert_allclose(model.predict_proba(rows), probabilities, atol=1e-9)
    assert model.get_params().keys() == KernelDiscriminant().get_params().keys()


def test_a_class_far_from_the_rest_does_not_blur_the_close_ones():
    iris = load_iris()
    X, y = scale(iris.data[::3]), iris.target[::3]
    model = KernelDiscriminant([Gaussian(2)]).fit(X, y)
    assert model.score(X, y) >= 0.96
    assert np.median(model.predict_proba(X).max(axis=1)) > 0.8
