"""The precision in which a user's numbers were held, and matrices that come in half precision."""

from typing import Any

import numpy as np
from scipy import linalg

from nearpoint._errors import What, input_error, named
from nearpoint._linalg.definiteness import negative_curvature
from nearpoint._linalg.dense import EPS, Array
from nearpoint._linalg.finite import require_finite
from nearpoint._linalg.memory import require_memory

SINGLE = 2.0**-23
# NumPy, PyTorch, JAX, pandas and Arrow each have their own types, but nearly the same names.
_EPSILONS = {"bfloat16": 2.0**-7, "float16": 2.0**-10, "halffloat": 2.0**-10}
_EPSILONS |= {"float32": SINGLE, "float[pyarrow]": SINGLE}
_HALF_UNITS = 2  # of rounding in each entry; half-precision products accumulate in single


def precision_of(value: Any) -> float:
    """The machine epsilon of an array, tensor or operator, or of a table's narrowest column."""
    dtype = getattr(value, "dtype", None)
    if dtype is None:
        return max(map(_epsilon, set(getattr(value, "dtypes", ()))), default=EPS)
    return _epsilon(dtype)


def _epsilon(dtype: Any) -> float:
    if isinstance(dtype, np.dtype) and dtype.itemsize >= 8:
        return EPS
    name = (dtype.name if isinstance(dtype, np.dtype) else str(dtype)).lower()
    return next((epsilon for key, epsilon in _EPSILONS.items() if key in name), EPS)


def restored_semidefinite(array: Array, precision: float, what: What) -> Array:
    """The semidefinite matrix that a square array was rounded from, as nearly as can be told.

    Rounding to half precision leaves negative eigenvalues that are too large for solvers to
    ignore, so they are clipped. Those that rounding cannot explain are an error.
    """
    require_finite(array, what)
    require_memory(32 * array.size, f"Checking {named(what)}", "Compute it in single precision.")
    rounding, size = _HALF_UNITS * precision, np.abs(array).max()
    if (gap := np.abs(array - array.T).max()) > rounding * size:
        raise input_error(
            "asymmetric",
            what,
            f"is not symmetric: it differs from its transpose by {gap / size:.2g} of its size. "
            "If only the quadratic form matters, symmetrise it with (A + A.T) / 2.",
        )
    array = (array + array.T) / 2
    if not linalg.lapack.dpotrf(array)[1]:
        return array
    values, vectors = linalg.eigh(array)
    # An error of δ|aᵢⱼ| in each entry changes vᵀAv by at most δ|v|ᵀ|A||v|.
    negative = np.abs(vectors[:, values < 0])
    explained = rounding * np.sum(negative * (np.abs(array) @ negative), axis=0)
    if np.any(values[values < 0] < -explained - len(array) * EPS * size):
        raise negative_curvature(what, values[0], exact=True)
    root = vectors[:, values > 0] * np.sqrt(values[values > 0])
    return root @ root.T
