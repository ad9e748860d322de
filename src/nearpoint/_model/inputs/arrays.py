"""Checked numbers and arrays. `what` names the argument, as in ("Ellipsoid 'risk'", "center")."""

import math
import sys
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nearpoint._errors import COMPLEX_ADVICE, What, input_error, prefixed
from nearpoint._linalg.dense import Array
from nearpoint._linalg.finite import require_finite
from nearpoint._model.inputs.labels import Dimensions, positions

Labels = tuple[Any, ...]  # one pandas index for each axis, or None for an axis without labels
PER_ROW = "If its first axis runs along a batch, wrap it in PerRow."


def per_row_hint(array: Array, shape: tuple[int, ...]) -> str:
    """The end of a message about an array that should have this shape, if it has one axis more."""
    batched = array.ndim > 0 and array.shape[1:] in (shape, (math.prod(shape),), ())
    return f" {PER_ROW}" * batched


class Values(NamedTuple):
    """A float64 array of any shape (0-d for a number), which must not be written to."""

    array: Array
    labels: Labels | None
    what: What


def labels_of(value: Any) -> Labels | None:
    """The axes of a pandas Series or DataFrame, or of an xarray DataArray."""
    if type(value) is np.ndarray or (pandas := sys.modules.get("pandas")) is None:
        return None
    if isinstance(value, pandas.Series | pandas.DataFrame):
        return tuple(value.axes)
    if (xarray := sys.modules.get("xarray")) is not None and isinstance(value, xarray.DataArray):
        return Dimensions.of(value.dims, [value.indexes.get(name) for name in value.dims])
    return None


def labelled_array(value: Any, what: What) -> tuple[Array, Labels | None]:
    """`real_array` and `labels_of`. A list of labelled rows is matched to the first, by label."""
    if type(value) not in (list, tuple) or not value or isinstance(value[0], float | int):
        return real_array(value, what), labels_of(value)
    axes = [labels_of(row) or () for row in value]
    indexes = [labels[0] if len(labels) == 1 else None for labels in axes]
    first = next((index for index in indexes if index is not None), None)
    if first is None:
        return real_array(value, what), None
    orders = [
        positions(index, first, prefixed(f"row {number} of ", what), "its first labelled row")
        for number, index in enumerate(indexes)
    ]
    array, reordered = real_array(value, what), any(order is not None for order in orders)
    if any(index is None for index in indexes):
        if reordered:
            raise input_error(
                "labels",
                what,
                "mixes plain rows with labelled ones in different orders. Label all.",
            )
        return array, None
    if reordered:
        pairs = zip(array, orders, strict=True)
        array = np.array([row if order is None else row[order] for row, order in pairs])
    return array, None if type(first).__name__ == "RangeIndex" else (None, first)


def unmasked(value: Any, what: What) -> Any:
    """`value`, computed if it is a Dask array, once it is known to have no masked entry."""
    if type(value) in (list, tuple):
        if not set(map(type, value)) <= {float, int}:
            return [unmasked(item, what) for item in value]
    elif hasattr(value, "__dask_graph__") and hasattr(value, "chunks"):
        value = value.compute()
    if np.ma.is_masked(value) or type(value).__name__ == "MaskedTensor":
        raise input_error("value", what, "has masked entries. Fill them with .filled(value).")
    return value


def canonical(matrix: Any) -> Any:
    """A sparse matrix that nothing will write to, copied if need be. Anything else as it is.

    SciPy and scikit-learn sort indices and add up repeated ones in place, in shared buffers.
    """
    if sparse.issparse(matrix) and not getattr(matrix, "has_canonical_format", True):
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix


def real_array(value: Any, what: What) -> Array:
    """`value` as an array of real numbers in the type it has, without a copy if possible."""
    if type(value) is np.ndarray and value.dtype.kind == "f":
        return value
    value = unmasked(value, what)
    if hasattr(value, "detach"):  # a PyTorch tensor
        value = value.detach().cpu()
        value = value.float() if str(value.dtype) == "torch.bfloat16" else value
    if sparse.issparse(value):
        raise input_error("type", what, "must be a dense array. Call .toarray() on it.")
    if value is None:
        raise input_error("type", what, "must be real numbers, not None.")
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and not any(isinstance(item, str) for item in array.flat):
            array = array.astype(np.float64)
        elif array.dtype.kind == "V" and array.dtype.name == "bfloat16":  # as JAX gives it
            array = array.astype(np.float32)
    except RuntimeError as error:
        raise input_error(
            "type", what, "holds tensors in a list. Join them with torch.stack."
        ) from error
    except (TypeError, ValueError) as error:
        raise input_error(
            "type",
            what,
            f"must be real numbers in rows of equal length, with none missing ({error}).",
        ) from error
    require_real(array.dtype, what)
    if array.dtype.kind not in "fiub":
        raise input_error(
            "type", what, f"must be real numbers, not {type(value).__name__} ({array.dtype})."
        )
    return array


def require_real(dtype: Any, what: What) -> None:
    """Reject a complex type. None, as an operator may have it, passes."""
    if np.dtype(dtype).kind == "c":
        raise input_error("type", what, f"is complex. {COMPLEX_ADVICE}")


def checked_values(value: Any, what: What, *, infinite: bool = False) -> Values:
    """A number or an array, with its labels if it has any."""
    if type(value) in (int, float) and math.isfinite(value):
        return Values(np.array(float(value)), None, what)
    array, labels = labelled_array(value, what)
    array = array.astype(np.float64, copy=False)
    require_finite(array, what, infinite=infinite)
    return Values(array, labels, what)


def checked_number(
    value: Any, what: What, *, least: float = -math.inf, positive: bool = False
) -> float:
    """One finite number, at least `least`, and above zero if `positive`."""
    if not (isinstance(value, float | int) and math.isfinite(value)):
        array = checked_values(value, what).array
        if array.size != 1:
            raise input_error(
                "shape",
                what,
                f"must be one number, not an array of shape {array.shape}."
                + per_row_hint(array, ()),
            )
        value = array.item()
    if positive and value <= 0:
        raise input_error("value", what, f"must be positive, not {value:g}.")
    if value < least:
        rule = "must not be negative" if least == 0 else f"must be at least {least:g}"
        raise input_error("value", what, f"{rule}, but it is {value:g}.")
    return float(value)


def checked_radius(value: Any, what: What) -> float:
    """A radius that is used through its square."""
    radius = checked_number(value, what, least=0)
    if radius and not sys.float_info.min <= radius * radius < math.inf:
        raise input_error(
            "value",
            what,
            f"is {radius:g}, whose square does not fit in float64. Rescale the problem.",
        )
    return radius


def require_callable(function: Any, what: What) -> None:
    """Reject an argument that should be a function."""
    if not callable(function):
        raise input_error("type", what, f"must be a function, not {type(function).__name__}.")


def returned_array(value: Any, shape: tuple[int, ...], what: What) -> Array:
    """A flat copy of what a user's function returned, which must have the point's shape."""
    is_array = type(value) is np.ndarray and value.dtype.kind == "f"
    array = value if is_array else real_array(value, prefixed("the result of ", what))
    if array.shape != shape and array.shape != (math.prod(shape),):
        raise input_error(
            "shape",
            what,
            f"returned shape {array.shape}, but the point has shape {shape}. "
            "Return an array shaped like the point.",
        )
    return array.astype(np.float64, order="C").ravel()
