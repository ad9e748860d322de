"""Which arrays the kernels can read in place."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def row_major(array: Array, dtype: type = np.float64) -> bool:
    """Whether it is a vector or a matrix of this type whose rows are contiguous."""
    return array.dtype == dtype and array.strides[-1] == array.itemsize and array.flags.aligned


def as_row_major(array: Array) -> Array:
    """The array as float64 with contiguous rows, copied only if it has to be."""
    return array if row_major(array) else np.array(array, dtype=np.float64, order="C")
