"""A fitted estimator as JSON values and numeric arrays, for files that load without pickle."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
from scipy import sparse

from nearpoint._linalg.dense import Array
from nearpoint.kernels._estimator import KernelDiscriminant
from nearpoint.kernels._kernels import Gaussian, Laplacian, Linear, Polynomial, resolved_kernels

VERSION = 1

_KINDS = {"gaussian": Gaussian, "laplacian": Laplacian, "linear": Linear, "polynomial": Polynomial}
# The attribute behind each array, and its axes: kernels, points, classes, directions.
_ARRAYS = {
    "weights": ("weights_", "k"),
    "storage_error": ("storage_error_", "k"),
    "factors": ("_factors", "k"),
    "coefficients": ("_coefficients", "pd"),
    "offset": ("_offset", "d"),
    "slopes": ("_slopes", "dc"),
    "intercepts": ("_intercepts", "c"),
}
_SPARSE_PARTS = ("data", "indices", "indptr")


def to_state(estimator: KernelDiscriminant) -> tuple[dict[str, Any], dict[str, Array]]:
    """All that prediction needs. Functions and precomputed kernels cannot be written this way."""
    kinds = {kind: name for name, kind in _KINDS.items()}
    for kernel in estimator.kernels_:
        if type(kernel) not in kinds:
            raise ValueError(f"A model with the kernel {kernel!r} can only be saved with pickle.")
    names = getattr(estimator, "feature_names_in_", None)
    values = {
        "version": VERSION,
        "kernels": [
            {"kind": kinds[type(kernel)], **asdict(kernel)} for kernel in estimator.kernels_
        ],
        "regularization": float(estimator.regularization),
        "tol": float(estimator.tol),
        "classes": estimator.classes_.tolist(),
        "features": estimator.n_features_in_,
        "feature_names": None if names is None else names.tolist(),
        "duality_gap": float(estimator.duality_gap_),
        "passes": estimator.n_passes_,
        "storage": estimator.storage_,
    }
    arrays = {name: getattr(estimator, attribute) for name, (attribute, _) in _ARRAYS.items()}
    if sparse.issparse(points := estimator._points):
        return values, arrays | {f"points_{part}": getattr(points, part) for part in _SPARSE_PARTS}
    return values, arrays | {"points": points}


def from_state(values: Mapping[str, Any], arrays: Mapping[str, Array]) -> KernelDiscriminant:
    """The estimator that `to_state` described. Damaged state raises `ValueError`."""
    version = values.get("version") if isinstance(values, Mapping) else None
    if isinstance(version, int) and version > VERSION:
        raise ValueError(
            f"The model is in format {version}, and this release reads format {VERSION}. "
            "Upgrade nearpoint."
        )
    try:
        _require(version == VERSION, "version")
        return _restored(values, arrays)
    except (KeyError, TypeError, ValueError, IndexError, OverflowError) as error:
        fault = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise ValueError(
            f"The model is damaged: {str(fault).rstrip('.')}. Fit it again."
        ) from error


def _require(sound: Any, name: str) -> None:
    if not sound:
        raise ValueError(f"{name!r} does not fit the rest")


def _numbers(array: Any, shape: tuple[int, ...], name: str) -> Array:
    array = np.asarray(array)
    _require(array.dtype.kind in "fiu" and array.shape == shape and np.isfinite(array).all(), name)
    return array.astype(np.float64)


def _points(arrays: Mapping[str, Array], shape: tuple[int, int]) -> Any:
    if "points" in arrays:
        return _numbers(arrays["points"], shape, "points")
    data, indices, indptr = (arrays[f"points_{part}"] for part in _SPARSE_PARTS)
    points = sparse.csr_array((_numbers(data, np.shape(indices), "points"), indices, indptr), shape)
    points.check_format(full_check=True)
    return points


def _restored(values: Mapping[str, Any], arrays: Mapping[str, Array]) -> KernelDiscriminant:
    settings = [dict(entry) for entry in values["kernels"]]
    kernels = [_KINDS[entry.pop("kind")](**entry) for entry in settings]
    model = KernelDiscriminant(kernels, float(values["regularization"]), tol=float(values["tol"]))
    model.classes_ = classes = np.array(values["classes"])
    _require(classes.ndim == 1 and np.unique(classes).size == classes.size > 1, "classes")
    count = len(arrays["coefficients"])
    _require(count > 1, "coefficients")
    sizes = {"k": len(kernels), "p": count, "c": classes.size, "d": classes.size - 1}
    for name, (attribute, axes) in _ARRAYS.items():
        setattr(model, attribute, _numbers(arrays[name], tuple(sizes[a] for a in axes), name))
    model.n_features_in_ = int(values["features"])
    model._points = _points(arrays, (count, model.n_features_in_))
    model.kernels_ = resolved_kernels(kernels, model._points, None)
    _require(model.kernels_ == kernels, "kernels")
    if (names := values["feature_names"]) is not None:
        _require(len(names) == model.n_features_in_, "feature_names")
        model.feature_names_in_ = np.array([str(name) for name in names], dtype=object)
    model.duality_gap_, model.n_passes_ = float(values["duality_gap"]), int(values["passes"])
    model.storage_ = [str(kind) for kind in values["storage"]]
    _require(len(model.storage_) == len(kernels), "storage")
    return model
