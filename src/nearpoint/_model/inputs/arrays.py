"""Checked numbers and arrays. `what` names the argument, as in ("Ellipsoid 'risk'", "center")."""

import math
import sys
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nearpoint._errors import What, input_error, prefixed
from nearpoint._linalg.dense import Array
from nearpoint._linalg.finite import require_finite

Labels = tuple[Any, ...]  # one pandas index for each axis


class Values(NamedTuple):
    """A float64 array of any shape (0-d for a number), which must not be written to."""

    array: Array
    labels: Labels | None
    what: What


def labels_of(value: Any) -> Labels | None:
    """The axes of a pandas Series or DataFrame."""
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame):
        return tuple(value.axes)
    return None


def real_array(value: Any, what: What) -> Array:
    """`value` as an array of real numbers in the type it has, without a copy if possible."""
    if type(value) is np.ndarray and value.dtype.kind == "f":
        return value
    if hasattr(value, "detach"):  # a PyTorch tensor
        value = value.detach().cpu()
        value = value.float() if str(value.dtype) == "torch.bfloat16" else value
    if sparse.issparse(value):
        raise input_error("type", what, "must be a dense array. Call .toarray() on it.")
    if np.ma.is_masked(value):
        raise input_error("value", what, "has masked entries. Fill them with .filled(value).")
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
        raise input_error(
            "type", what, "is complex. Pass its real part, or stack real and imaginary parts."
        )


def checked_values(value: Any, what: What, *, infinite: bool = False) -> Values:
    """A number or an array, with its labels if it has any."""
    if type(value) in (int, float) and math.isfinite(value):
        return Values(np.array(float(value)), None, what)
    array = real_array(value, what).astype(np.float64, copy=False)
    require_finite(array, what, infinite=infinite)
    return Values(array, labels_of(value), what)


def checked_number(
    value: Any, what: What, *, least: float = -math.inf, positive: bool = False
) -> float:
    """One finite number, at least `least`, and above zero if `positive`."""
    if not (isinstance(value, float | int) and math.isfinite(value)):
        array = checked_values(value, what).array
        if array.size != 1:
            raise input_error(
                "shape", what, f"must be one number, not an array of shape {array.shape}."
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
