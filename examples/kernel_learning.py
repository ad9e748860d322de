"""Learn which measurements tell malignant tumours from benign ones, and classify with them."""

from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from nearpoint.kernels import Gaussian, KernelDiscriminant

data = load_breast_cancer()  # ships with scikit-learn
X_train, X_test, y_train, y_test = train_test_split(data.data, data.target, random_state=0)

# With no kernels given, the estimator combines Gaussians of several widths.
untuned = make_pipeline(StandardScaler(), KernelDiscriminant()).fit(X_train, y_train)
print(f"Untuned accuracy on held-out rows: {untuned.score(X_test, y_test):.1%}")

# Each of ten properties has three columns: its mean, its error and its worst value.
properties = [name.removeprefix("mean ") for name in data.feature_names[:10]]
kernels = [Gaussian(columns=[first, first + 10, first + 20]) for first in range(10)]
model = KernelDiscriminant(kernels, regularization=1e-2)
grouped = make_pipeline(StandardScaler(), model).fit(X_train, y_train)
print(f"With one kernel for each property: {grouped.score(X_test, y_test):.1%}")
print(f"{model.n_passes_} passes, duality gap {model.duality_gap_:.0e}\n")
for weight, name in sorted(zip(model.weights_, properties, strict=True), reverse=True):
    print(f"{name:<18} {weight:.3f} {'#' * round(60 * weight)}")
