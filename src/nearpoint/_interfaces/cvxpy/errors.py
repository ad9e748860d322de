"""CVXPY itself, and the refusals, each of which is a `SolverError`."""

from typing import Any

import numpy as np

from nearpoint._errors import NonConvexError
from nearpoint._extras import require

cp = require("cvxpy", "cvxpy")

_QUOTED = 80  # characters of an expression that a message shows


class UnsupportedError(ValueError, cp.SolverError):  # type: ignore[name-defined]
    """A problem that nearpoint cannot take. Code that falls back on `SolverError` catches it."""


class NonConvexProblemError(NonConvexError, UnsupportedError):
    """A problem with a matrix that is not semidefinite."""


class OptionError(TypeError, UnsupportedError):
    """An option of `solve` that nearpoint does not have, or a value of the wrong type."""


class TooLargeError(MemoryError, cp.SolverError):  # type: ignore[name-defined]
    """A problem that does not fit in memory."""


def quote(item: Any) -> str:
    """An expression or constraint on one short line."""
    with np.printoptions(threshold=4, edgeitems=1):
        text = " ".join(str(item).split()).replace(", None, False)", ")")
    return text if len(text) <= _QUOTED else f"{text[: _QUOTED // 2]} ... {text[-_QUOTED // 2 :]}"
