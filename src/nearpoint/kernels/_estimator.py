"""The scikit-learn estimator."""

from collections.abc import Sequence
from copy import copy
from typing import Any, Self

import numpy as np
from scipy import sparse, special
from sklearn.base import (
    BaseEstimator,
    ClassifierMixin,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from nearpoint._linalg.dense import Array
from nearpoint._model.inputs.arrays import canonical, checked_number, unmasked
from nearpoint.kernels._budget import Budget
from nearpoint.kernels._calibration import calibrate
from nearpoint.kernels._grams import Grams
from nearpoint.kernels._kernels import PRECOMPUTED, resolved_kernels
from nearpoint.kernels._learning import learn
from nearpoint.kernels._precomputed import read_matrices
from nearpoint.kernels._storage import STORAGES, Storage
from nearpoint.kernels._threads import Threads, all_cores

_PICKLE_VERSION = 1


class KernelDiscriminant(
    ClassNamePrefixFeaturesOutMixin, ClassifierMixin, TransformerMixin, BaseEstimator
):
    """Kernel discriminant analysis that learns the best convex combination of several kernels.

    The weights maximise the regularised Fisher ratio of Σ wᵢGᵢ/rᵢ, where Gᵢ is a Gram matrix and
    rᵢ is its trace after centring. Features are not scaled; do that in a `Pipeline`.

    Parameters
    ----------
    kernels : list of kernels and functions, or "precomputed", optional
        By default seven Gaussians, from 0.03 to 10 times the median distance wide. With
        "precomputed", X is a kernel matrix, a list of them, or an array of shape
        (points, training points, kernels).
    regularization : positive number
        λ. Larger values give smoother boundaries.
    memory : bytes, or text such as "4GB", optional
        What the fit may take. By default 4 GB, or half of the free memory if that is less.
    storage : "auto", "stored", "low_rank", "sparse" or "recomputed"
        How the Gram matrices are held. "auto" chooses for each kernel, within `memory`.
    client : dask.distributed.Client, optional
        Its workers hold the stored and recomputed matrices, and `memory` is for all of them.
    tol : positive number
        The relative accuracy of the solve.
    progress : bool
        Whether a long fit shows a progress line.

    Attributes
    ----------
    weights_ : one for each kernel, summing to 1
    kernels_ : the kernels, with their widths and column positions filled in
    classes_ : the labels, sorted
    duality_gap_ : how far the weights can be from the best objective, relative to it
    storage_ : how each Gram matrix was held
    storage_error_ : for each, a bound on the norm of the error in PGP/(rλ); 0 if it was exact
    n_passes_ : how often the kernels were applied

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> X, y = load_iris(return_X_y=True)
    >>> model = KernelDiscriminant().fit(X[::2], y[::2])
    >>> model.predict(X[1::50])
    array([0, 1, 2])
    >>> model.transform(X).shape
    (150, 2)
    """

    def __init__(
        self,
        kernels: Sequence[Any] | str | None = None,
        regularization: float = 1e-4,
        *,
        memory: float | str | None = None,
        storage: str = "auto",
        client: Any = None,
        tol: float = 1e-7,
        progress: bool = False,
    ) -> None:
        self.kernels = kernels
        self.regularization = regularization
        self.memory = memory
        self.storage = storage
        self.client = client
        self.tol = tol
        self.progress = progress

    def fit(self, X: Any, y: Any) -> Self:
        """Learn the weights and the classifier from the rows of X and their labels y."""
        # A fit that fails must not leave the last one's coefficients beside its own features.
        self.__dict__.pop("_coefficients", None)
        regularization = checked_number(self.regularization, "regularization", positive=True)
        tol = checked_number(self.tol, "tol", positive=True)
        if not (isinstance(self.storage, str) and self.storage in STORAGES):
            raise ValueError(f"storage must be one of {STORAGES}, not {self.storage!r}.")
        cluster = self._cluster()
        with all_cores() as threads:
            grams, points, y = self._read_training(X, y)
            classes, codes = _classes_of(y)
            unknowns = codes.size * (classes.size - 1)
            budget = Budget(self.memory, unknowns, len(grams.kernels), cluster)
            storage = Storage(grams, self.storage, regularization, budget, threads)
            learned = learn(storage, codes, tol=tol, progress=bool(self.progress))
            rotation, self._slopes, self._intercepts = calibrate(
                learned.fitted, learned.held_out, codes
            )
            coefficients = learned.coefficients @ rotation
            # Scores are known up to a constant, which the first training point fixes.
            self._offset = learned.fitted[0] @ rotation
            if points is None:
                first = [matrix[:1] for matrix in grams.training]
                self._offset -= grams.expand(first, learned.factors, coefficients, threads)[0]
        self.classes_, self.weights_ = classes, learned.weights
        self.kernels_: list[Any] = [PRECOMPUTED if points is None else k for k in grams.kernels]
        self.duality_gap_, self.n_passes_ = learned.gap, learned.passes
        self.storage_, self.storage_error_ = storage.kinds, storage.errors
        self._points, self._factors, self._coefficients = points, learned.factors, coefficients
        return self

    def transform(self, X: Any) -> Array:
        """The discriminant coordinates: one fewer than the classes, the best separating first."""
        return self._coordinates(X)

    def decision_function(self, X: Any) -> Array:
        """The log-odds of `classes_[1]`, or with more classes a log-odds score for each."""
        scores = self._scores(X)
        return scores[:, 1] - scores[:, 0] if scores.shape[1] == 2 else scores

    def predict(self, X: Any) -> Array:
        """The likeliest class of each row."""
        likeliest = self._scores(X).argmax(axis=1)
        return self.classes_[likeliest]

    def predict_proba(self, X: Any) -> Array:
        """The probability of each class, in the order of `classes_`."""
        return special.softmax(self._scores(X), axis=1)

    def predict_log_proba(self, X: Any) -> Array:
        """The logarithm of `predict_proba`."""
        return special.log_softmax(self._scores(X), axis=1)

    @property
    def _precomputed(self) -> bool:
        return isinstance(self.kernels, str) and self.kernels == PRECOMPUTED

    @property
    def _n_features_out(self) -> int:
        return self._coefficients.shape[1]

    def _cluster(self) -> Any:
        if self.client is None:
            return None
        if self._precomputed:
            raise ValueError(
                "Precomputed kernels are already in this process, so a client cannot spread them. "
                "Leave out client, or pass the kernels as functions."
            )
        from nearpoint._linalg.cluster import Cluster

        return Cluster.of(self.client, "KernelDiscriminant")

    def _read_training(self, X: Any, y: Any) -> tuple[Grams, Any, Array]:
        """The Gram matrices, our own copy of the points unless there are none, and the labels."""
        if self._precomputed:
            y = validate_data(self, y=y)
            self.n_features_in_ = len(y)
            return Grams.of_matrices(len(y), read_matrices(X, len(y))), None, y
        X, y = canonical(unmasked(X, "X")), unmasked(y, "y")
        X, y = validate_data(
            self, X, y, accept_sparse="csr", dtype=np.float64, order="C", copy=True
        )
        points = sparse.csr_array(X) if sparse.issparse(X) else X
        kernels = resolved_kernels(self.kernels, points, getattr(self, "feature_names_in_", None))
        return Grams.of_points(kernels, points), points, y

    def _coordinates(self, X: Any) -> Array:
        check_is_fitted(self)
        count = len(self._coefficients)
        with all_cores() as threads:
            if self._points is None:
                grams = Grams.of_matrices(count, [None] * len(self.kernels_))
                matrices = read_matrices(X, count, len(self.kernels_))
                return self._expand(grams, matrices, threads) + self._offset
            X = canonical(unmasked(X, "X"))
            X = validate_data(self, X, accept_sparse="csr", dtype=np.float64, reset=False)
            grams = Grams.of_points(self.kernels_, self._points)
            first = self._expand(grams, self._points[:1], threads)
            return self._expand(grams, X, threads) - first + self._offset

    def _expand(self, grams: Grams, new: Any, threads: Threads) -> Array:
        return grams.expand(new, self._factors, self._coefficients, threads)

    def _scores(self, X: Any) -> Array:
        return self._coordinates(X) @ self._slopes + self._intercepts

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_coefficients")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = self._precomputed
        return tags

    def __sklearn_clone__(self) -> Self:
        # A client is a connection, which clones share and cannot copy.
        twin = BaseEstimator.__sklearn_clone__(copy(self))
        twin.client = self.client
        return twin

    def __getstate__(self) -> dict[str, Any]:
        # No scikit-learn object is part of the state, so its version does not matter.
        return {**self.__dict__, "client": None, "_version": _PICKLE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (version := state.pop("_version", None)) != _PICKLE_VERSION:
            raise ValueError(
                f"This KernelDiscriminant was pickled in format {version}, and this release reads "
                f"format {_PICKLE_VERSION}. Upgrade nearpoint."
            )
        self.__dict__.update(state)


def _classes_of(y: Array) -> tuple[Array, Array]:
    """The sorted labels, and each row's position among them."""
    if y.dtype == object and len({isinstance(label, str) for label in y}) > 1:
        row = next(row for row, label in enumerate(y) if not isinstance(label, str))
        raise ValueError(
            f"y mixes text with {y[row]!r}, in row {row}. Leave out rows that have no label, and "
            "give the others labels of one type."
        )
    check_classification_targets(y)
    classes, codes = np.unique(y, return_inverse=True)
    if classes.size < 2:
        raise ValueError(
            f"y has only one class, {classes.tolist()[0]!r}. A discriminant needs at least two."
        )
    return classes, codes
