"""The model file of `nearpoint kernels`: a .npz archive of numbers, with a header in JSON."""

from __future__ import annotations

import json
import math
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.preprocessing import StandardScaler

from nearpoint._cli.files.binary import npz_arrays, npz_names
from nearpoint._cli.files.dataset import Columns
from nearpoint._cli.files.source import Source
from nearpoint._cli.output import replacing
from nearpoint._linalg.dense import Array
from nearpoint._linalg.memory import require_memory
from nearpoint.kernels import Polynomial
from nearpoint.kernels._state import from_state, to_state

FORMAT = "nearpoint kernel model"
VERSION = 1
_STATE = "estimator_"  # the prefix of the estimator's arrays
# Sparse data stays sparse, and so uncentred, if it is wider and emptier than this.
_WIDE, _EMPTY = 1000, 0.1
_SPARE = 2**16  # columns for the features of new rows that training never saw


@dataclass(frozen=True)
class Model:
    """A classifier, with all that it takes to read new rows as the training rows were read."""

    estimator: Any  # fitted on positions in `classes`
    classes: list[str]
    columns: Columns
    mean: Array
    scale: Array
    kept: Array | None = None  # the only features that training saw, if they are very few

    def scaled(self, features: Any) -> Any:
        """Rows in the units that the estimator was fitted in."""
        features = features if self.kept is None else _narrowed(features, self.kept)
        return _scaled(features, self.mean, self.scale)


def _narrowed(features: Any, kept: Array) -> Any:
    """The columns `kept`, followed by each row's other entries, packed into spare columns.

    The training rows are zero there, so no kernel can tell which column an entry is in.
    """
    rows = sparse.csr_array(features)
    places, unseen = np.searchsorted(kept, rows.indices), ~np.isin(rows.indices, kept)
    before = np.r_[0, np.cumsum(unseen)]
    spare = before[:-1] - np.repeat(before[rows.indptr[:-1]], np.diff(rows.indptr))
    if spare.max(initial=0) >= _SPARE:
        raise ValueError(f"a row has over {_SPARE:,} features that no training row had.")
    indices = np.where(unseen, kept.size + spare, places)
    shape = rows.shape[0], kept.size + _SPARE
    return sparse.csr_array((rows.data, indices, rows.indptr), shape).sorted_indices()


def _dense(features: Any) -> Array:
    if not sparse.issparse(features):
        return features
    require_memory(
        8 * math.prod(features.shape), "Centring the features", "Use fewer rows at a time."
    )
    return features.toarray()


def _scaled(features: Any, mean: Array, scale: Array) -> Any:
    if sparse.issparse(features) and not mean.any():
        return features @ sparse.diags_array(1 / scale)
    return (_dense(features) - mean) / scale


def fit_model(
    estimator: Any,
    features: Any,
    codes: Array,
    classes: list[str],
    columns: Columns,
    *,
    standardize: bool,
) -> Model:
    """Fit the scaling, and then `estimator` on the scaled rows."""
    rows, width = features.shape
    if sparse.issparse(features) and (width <= _WIDE or features.nnz > _EMPTY * rows * width):
        features = _dense(features)
    kept = None
    if sparse.issparse(features) and width > features.nnz + 2 * _SPARE:
        features = _narrowed(features, kept := np.unique(sparse.csr_array(features).indices))
        # A polynomial's default scale is that of the true width.
        estimator.kernels = estimator.kernels and [
            replace(k, scale=1 / width) if isinstance(k, Polynomial) else k
            for k in estimator.kernels
        ]
    mean, scale = np.zeros(features.shape[1]), np.ones(features.shape[1])
    if standardize:
        centred = not sparse.issparse(features)
        with np.errstate(all="ignore"):
            scaler = StandardScaler(with_mean=centred).fit(features)
        mean, scale = scaler.mean_ if centred else mean, scaler.scale_
        if not np.isfinite(scaler.var_).all():
            feature = int(np.isfinite(scaler.var_).argmin()) + 1
            feature = feature if kept is None else kept[feature - 1] + 1
            raise ValueError(f"feature {feature} is too large to square. Change its units.")
    estimator.fit(_scaled(features, mean, scale), codes)
    return Model(estimator, classes, columns, mean, scale, kept)


def save_model(model: Model, path: Path) -> None:
    """Write a model atomically."""
    values, arrays = to_state(model.estimator)
    header = {
        "format": FORMAT,
        "version": VERSION,
        "classes": model.classes,
        "columns": model.columns._asdict(),
        "estimator": values,
    }
    members: dict[str, Any] = {_STATE + name: array for name, array in arrays.items()}
    members |= {} if model.kept is None else {"kept": model.kept}
    text = np.frombuffer(json.dumps(header, allow_nan=False).encode(), dtype=np.uint8)
    with replacing(path) as stream:
        np.savez_compressed(stream, header=text, mean=model.mean, scale=model.scale, **members)


def load_model(path: Path) -> Model:
    """Read a model. Nothing in the file is unpickled or evaluated."""
    source = Source(path, from_command=True)
    try:
        with path.open("rb") as stream:
            is_archive = stream.read(2) == b"PK" or zipfile.is_zipfile(stream)
    except OSError as error:
        raise source.unreadable(error) from error
    foreign = source.error(
        "this is not a model written by `nearpoint kernels fit`. The model comes first, and then "
        "the data."
    )
    if not is_archive or "header" not in (names := npz_names(source)):
        raise foreign
    arrays = npz_arrays(source, names)
    with source.parsing("a model"):
        header = json.loads(arrays["header"].tobytes())
        if header["format"] != FORMAT:
            raise foreign
        if header["version"] != VERSION:
            raise source.error(
                f"the model is in format {header['version']}, and this release reads format "
                f"{VERSION}. Upgrade nearpoint."
            )
        state = {
            name.removeprefix(_STATE): arrays[name] for name in names if name.startswith(_STATE)
        }
        try:
            estimator = from_state(header["estimator"], state)
        except ValueError as error:
            raise source.error(str(error)) from error
        mean, scale = (arrays[name].astype(float, casting="safe") for name in ("mean", "scale"))
        columns, kept = Columns(**header["columns"]), arrays.get("kept")
        model = Model(estimator, header["classes"], columns, mean, scale, kept)
        if not _is_consistent(model):
            raise ValueError("its parts do not fit together")
    return model


def _is_consistent(model: Model) -> bool:
    count, names, kept = model.columns.width, model.columns.names, model.kept
    shape = (count if kept is None else len(kept) + _SPARE,)
    return bool(
        type(count) is int
        and model.mean.shape == model.scale.shape == shape == (model.estimator.n_features_in_,)
        and (kept is None or (kept.dtype.kind == "i" and np.array_equal(np.unique(kept), kept)))
        and np.isfinite([model.mean, model.scale]).all()
        and (model.scale > 0).all()
        and isinstance(model.classes, list)
        and model.estimator.classes_.tolist() == list(range(len(model.classes)))
        and model.estimator.classes_.dtype.kind == "i"
        and (names is None or len(names) == count)
        and all(isinstance(name, str) for name in [*model.classes, *(names or [])])
        and type(model.columns.class_position) is int
        and 0 <= model.columns.class_position <= count
        and isinstance(model.columns.class_name, str | None)
        and model.columns.index_base in (None, 0, 1)
    )
