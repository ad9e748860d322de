"""Reading precomputed kernel matrices."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from nearpoint._linalg import definiteness
from nearpoint._linalg.dense import norm
from nearpoint._linalg.stored import Dense
from nearpoint._model.inputs.arrays import canonical, unmasked
from nearpoint.kernels._grams import TILE_ROWS, spans
from nearpoint.kernels._measures import ONCE_SINGLE, Points, precision_of


def read_matrices(X: Any, count: int, kernels: int | None = None) -> list[Points]:
    """One matrix for each kernel, with a column for each of `count` training points.

    `kernels` is their number when predicting, and None when fitting.
    """
    listed = isinstance(X, list | tuple) and len(X) > 0
    listed = listed and all(len(getattr(item, "shape", ())) == 2 for item in X)
    if not listed and not sparse.issparse(X) and not hasattr(X, "columns"):
        X = np.asarray(X)
    if listed:
        matrices = list(X)
    elif X.ndim != 3:
        matrices = [X]
    else:
        last = X.shape[1] == count and (X.shape[2] == kernels if kernels else len(X) == count)
        matrices = list(np.moveaxis(X, 2, 0) if last or X.shape[2] != count else X)
    if not matrices or (kernels is not None and len(matrices) != kernels):
        raise ValueError(
            f"X holds {len(matrices)} precomputed kernel(s), but {kernels or 'at least 1'} are "
            "needed. Pass a list of matrices, or stack them along the last axis."
        )
    matrices = [
        check_array(
            canonical(unmasked(matrix, f"precomputed kernel {index}")),
            accept_sparse="csr",
            dtype=(np.float64, np.float32),
            input_name=f"precomputed kernel {index}",
        )
        for index, matrix in enumerate(matrices)
    ]
    shape = (count if kernels is None else matrices[0].shape[0], count)
    for index, matrix in enumerate(matrices):
        if matrix.shape != shape:
            # The second sentence is the one that scikit-learn uses, and that its checks look for.
            features = (
                f" X has {matrix.shape[1]} features, but KernelDiscriminant is expecting {count} "
                "features as input."
            )
            raise ValueError(
                f"precomputed kernel {index} has shape {matrix.shape}, but it must have shape "
                f"{shape}: a row for each point, and a column for each of the {count} training "
                f"points.{features if kernels and matrix.shape[1] != count else ''}"
            )
        if kernels is None:
            _probe_symmetry(matrix, f"precomputed kernel {index}")
    return [sparse.csr_array(matrix) if sparse.issparse(matrix) else matrix for matrix in matrices]


def _probe_symmetry(matrix: Points, what: str) -> None:
    """Only one triangle is used, so a fault in the other would go unseen."""
    probe = np.random.default_rng(0).standard_normal(matrix.shape[0])
    image, mirrored = np.zeros((2, probe.size))
    for rows in spans(probe.size, TILE_ROWS):
        strip = matrix[rows].astype(np.float64, copy=False)
        image[rows] = strip @ probe
        mirrored += strip.T @ probe[rows]
    rounded = Dense(matrix)
    rounded.precision = max(precision_of(matrix.dtype), ONCE_SINGLE)
    gap, size = norm(image - mirrored), norm(image)
    if gap > definiteness.slack(rounded) * size:
        raise ValueError(
            f"{what} is not symmetric: it differs from its transpose by {gap / max(gap, size):.2g} "
            "of its size. Its rows and its columns must be the training points, in the same order."
        )
