"""The factor form of a matrix, as users write it."""

from typing import Any

from nearpoint._pickling import PickledByArguments


class LowRank(PickledByArguments):
    """The matrix FFᵀ + diag(d), which is never formed.

    Parameters
    ----------
    F : matrix of shape (n, k)
    diagonal : number or array of shape (n,), not negative

    Examples
    --------
    >>> import nearpoint as npt
    >>> covariance = npt.LowRank([[1.0], [0.0]], diagonal=3.0)
    >>> npt.project([2.0, 0.0], npt.Ellipsoid(covariance)).x.round(6)
    array([0.5, 0. ])
    """

    def __init__(self, F: Any, diagonal: Any = 0.0) -> None:
        self._arguments = {"F": F, "diagonal": diagonal}
