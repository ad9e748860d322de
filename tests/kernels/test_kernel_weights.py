"""The learned weights and the classifier, against independent solves."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, StratifiedKFold, cross_val_score
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from benchmarks.problems import data
from nearpoint.kernels import Gaussian, KernelDiscriminant, Laplacian, Linear, Polynomial
from nearpoint.kernels._budget import Budget
from nearpoint.kernels._grams import Grams
from nearpoint.kernels._learning import _one_minus_leverage
from nearpoint.kernels._operators import CentredKernel, Passes
from nearpoint.kernels._storage import Storage
from nearpoint.kernels._threads import all_cores
from tests.kernels.reference import gaussian, indicators, normalised, optimality_gap, rings

WIDTHS = (0.2, 1.0, 3.0)


@pytest.mark.parametrize("classes", [2, 3])
def test_weights_are_the_multipliers_of_the_qcqp(classes):
    cp = pytest.importorskip("cvxpy")
    X, y = rings(60, classes)
    regularization = 1e-2
    beta, level = cp.Variable((60, classes)), cp.Variable()
    constraints = []
    for width in WIDTHS:
        values, vectors = np.linalg.eigh(normalised(gaussian(X, X, width)))
        root = vectors * np.sqrt(np.maximum(values, 0))
        constraints.append(cp.sum_squares(root.T @ beta) / regularization <= level)
    objective = cp.sum(cp.multiply(beta, indicators(y))) - cp.sum_squares(beta) / 4 - level / 4
    cp.Problem(cp.Maximize(objective), constraints).solve("CLARABEL")
    expected = 4 * np.ravel([constraint.dual_value for constraint in constraints])

    model = KernelDiscriminant([Gaussian(width) for width in WIDTHS], regularization).fit(X, y)
    assert np.count_nonzero(expected > 0.01) > 1
    np.testing.assert_allclose(model.weights_, expected, atol=1e-4)
    assert 0 <= model.duality_gap_ < 1e-6


def test_weights_maximise_the_fisher_ratio():
    X, y = rings(70, noise=0.5)
    y[:12] = 0
    regularization = 1e-4
    narrow, wide = (normalised(gaussian(X, X, width)) for width in (0.2, 2.0))

    def fisher_ratio(share):
        values, vectors = np.linalg.eigh(share * narrow + (1 - share) * wide)
        features = vectors * np.sqrt(np.maximum(values, 0))
        groups = [features[y == label] for label in (0, 1)]
        apart = groups[1].mean(axis=0) - groups[0].mean(axis=0)
        within = sum(len(group) * np.cov(group.T, bias=True) for group in groups)
        return apart @ np.linalg.solve(within + regularization * np.eye(len(y)), apart)

    best = optimize.minimize_scalar(
        lambda share: -fisher_ratio(share), bounds=(0, 1), options={"xatol": 1e-7}
    ).x
    model = KernelDiscriminant([Gaussian(0.2), Gaussian(2.0)], regularization).fit(X, y)
    assert 0.01 < best < 0.99
    np.testing.assert_allclose(model.weights_, [best, 1 - best], atol=1e-4)


@settings(max_examples=25)
@given(
    count=st.integers(8, 80),
    classes=st.integers(2, 4),
    exponent=st.integers(-8, 3),
    seed=st.integers(0, 1000),
)
def test_weights_meet_the_optimality_conditions(count, classes, exponent, seed):
    X, y = rings(count, classes, seed=seed)
    X[1] = X[0]
    kernels = [Gaussian(0.5), Laplacian(2.0), Linear(columns=[0, 2]), Polynomial(2)]
    model = KernelDiscriminant(kernels, 10.0**exponent).fit(X, y)
    assert model.weights_.min() >= 0
    assert model.weights_.sum() == pytest.approx(1)
    grams = [kernel(X) for kernel in kernels]
    assert optimality_gap(grams, y, model.weights_, 10.0**exponent) < 1e-4


def test_scores_are_those_of_ridge_regression_on_the_learned_kernel():
    X, y = rings(80)
    Z = rings(300, seed=1)[0]
    model = KernelDiscriminant([Gaussian(width) for width in WIDTHS], 1e-3).fit(X, y)
    learned = cross = 0
    for weight, width in zip(model.weights_, WIDTHS, strict=True):
        gram = gaussian(X, X, width)
        learned += weight * normalised(gram)
        cross += weight * gaussian(Z, X, width) / (np.trace(gram) - gram.sum() / 80)
    expected = cross @ np.linalg.solve(learned + 1e-3 * np.eye(80), y - y.mean())
    assert np.corrcoef(model.decision_function(Z), expected)[0, 1] > 1 - 1e-10


def test_a_linear_kernel_gives_the_directions_of_linear_discriminant_analysis():
    rng = np.random.default_rng(0)
    y = rng.choice(3, 900, p=[0.5, 0.3, 0.2])
    X = rng.standard_normal((900, 4)) + np.array([[0, 0, 0, 0], [4, 0, 1, 0], [1, 2, 0, 0]])[y]
    ours = KernelDiscriminant([Linear()]).fit_transform(X, y)
    theirs = LinearDiscriminantAnalysis().fit_transform(X, y)
    np.testing.assert_allclose(np.abs(ours), np.abs(theirs), atol=0.1)


def test_weights_rank_groups_of_features():
    X, y = rings(200, features=6, noise=0.2)
    groups = [[4, 5], [0, 1], [2, 3]]
    model = KernelDiscriminant([Gaussian(columns=group) for group in groups], 1e-2).fit(X, y)
    assert model.weights_[1] > 0.9


@pytest.mark.parametrize("count", [800, 1600])  # with each row's leverage, and with the mean
def test_probabilities_are_sound_when_classes_are_unbalanced(count):
    rng = np.random.default_rng(0)
    y = rng.random(count + 4000) < 0.08
    X = rng.standard_normal((y.size, 2)) + np.outer(y, [2.5, 0])
    model = KernelDiscriminant().fit(X[:count], y[:count])
    X, y = X[count:], y[count:]
    odds, stated = model.decision_function(X)[:, None], model.predict_proba(X)[:, 1]
    in_hindsight = LogisticRegression().fit(odds, y).predict_proba(odds)[:, 1]
    assert np.abs(stated - in_hindsight).mean() < 0.02
    best_rule = X[:, 0] > 1.25 + np.log(0.92 / 0.08) / 2.5
    assert model.score(X, y) > np.mean(best_rule == y) - 0.02 > np.mean(~y)


def test_labels_that_mean_nothing_get_no_confidence():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((600, 10)), rng.permutation(300) % 2
    model = KernelDiscriminant().fit(X[:300], y)
    assert np.abs(model.predict_proba(X[300:]) - 0.5).mean() < 0.1


@pytest.mark.parametrize("regularization", [1e-9, 1e4])
def test_extreme_regularization_still_classifies(regularization):
    X, y = rings(400, noise=0.15)
    model = KernelDiscriminant([Gaussian(0.7), Gaussian(1.5)], regularization).fit(X[:150], y[:150])
    assert model.score(X[150:], y[150:]) > 0.9


@pytest.mark.parametrize("name", ["sonar", "ionosphere", "heart", "pima"])
def test_untuned_accuracy_is_near_that_of_a_tuned_svc(name):
    X, y = data.classification(name)
    X = StandardScaler().fit_transform(X)
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    grid = {"C": [1, 10, 100], "gamma": np.array([0.1, 1]) / X.shape[1]}
    theirs = cross_val_score(GridSearchCV(SVC(), grid, cv=3), X, y, cv=folds).mean()
    assert cross_val_score(KernelDiscriminant(), X, y, cv=folds).mean() > theirs - 0.015


@pytest.mark.parametrize(("width", "regularization"), [(0.01, 1e-8), (0.1, 1e-5), (1.0, 1e-2)])
def test_the_mean_leverage_is_close_however_flexible_the_kernel(width, regularization):
    X = rings(1100)[0]
    kernel = Gaussian(width)
    with all_cores() as threads:
        budget = Budget(None, len(X), 1, None)
        storage = Storage(Grams.of_points([kernel], X), "stored", regularization, budget, threads)
        factors = {0: 1 / (storage.traces[0] * regularization)}
        found = _one_minus_leverage(CentredKernel(Passes(storage), factors, 1), 1e-7)
    spectrum = np.linalg.eigvalsh(normalised(kernel(X)))[1:] / regularization
    assert found[0] == pytest.approx(np.mean(1 / (1 + spectrum)), rel=0.25)
