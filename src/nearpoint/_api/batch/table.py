"""The user's points as a matrix with one flat point in each row."""

import sys
from typing import Any

import numpy as np

from nearpoint._linalg.dense import Array
from nearpoint._model.inputs.arrays import Values, labels_of, real_array
from nearpoint._model.inputs.space import Space, result_type


def rows_of(value: Any) -> tuple[Space, Array, Any]:
    """The space of one row, the rows as flat vectors, and their labels if they have any."""
    if isinstance(value, list | tuple) and any(labels_of(row) for row in value):
        value = _one_table(value)
    array, labels = real_array(value, "X"), labels_of(value)
    if array.ndim < 2 or 0 in array.shape[1:]:
        raise ValueError(
            f"X must have one point in each row, but has shape {array.shape}. For one point call "
            "the projector itself, or pass X[None]."
        )
    space = Space(array.shape[1:], result_type(array), None if labels is None else labels[1:])
    return space, array.reshape(len(array), space.size), None if labels is None else labels[0]


def _one_table(rows: Any) -> Any:
    """A list of Series as a DataFrame, matched by label."""
    if any(len(labels_of(row) or ()) != 1 for row in rows):
        raise TypeError("X mixes labelled rows with others. Pass a DataFrame, or plain arrays.")
    space = Space.of(rows[0].fillna(0.0), "X")[0]
    vectors = []
    for number, row in enumerate(rows):
        what = f"row {number} of X"
        vectors.append(space.vector(Values(real_array(row, what), labels_of(row), what)))
    return sys.modules["pandas"].DataFrame(np.array(vectors), columns=rows[0].index)
