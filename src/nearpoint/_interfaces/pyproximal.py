"""Constraints as a proximal operator for PyProximal's solvers."""

from typing import Any

import numpy as np

import nearpoint as npt
from nearpoint._extras import require

_ProxOperator: Any = require("pyproximal", "pyproximal").ProxOperator
_MARGIN = 10  # how much further than `tol` a point may be from the set and still count as inside


class Indicator(_ProxOperator):
    """The indicator function of the points that satisfy all the constraints.

    Its proximal operator is the projection, and each call starts from the one before. Like
    PyProximal's own indicators, calling it returns whether the point is inside.

    Parameters
    ----------
    constraints : one nearpoint constraint, or a sequence of them
    **options
        Those of `nearpoint.Projector`, except `metric`.

    Examples
    --------
    >>> import numpy as np, nearpoint as npt
    >>> from nearpoint.pyproximal import Indicator
    >>> disc = Indicator(npt.Ellipsoid([1.0, 1.0]))
    >>> disc.prox(np.array([3.0, 4.0]), 1.0).round(6), disc(np.array([3.0, 4.0]))
    (array([0.6, 0.8]), False)
    """

    def __init__(self, constraints: Any, **options: Any) -> None:
        if options.pop("metric", None) is not None:
            raise TypeError(
                "Indicator takes no metric: a proximal operator is a Euclidean projection. For "
                "another metric use nearpoint.Projector."
            )
        super().__init__(None, False)
        self._constraints = list(constraints) if np.iterable(constraints) else constraints
        self._options = options
        self._project = npt.Projector(self._constraints, **options)
        # Tests of membership have a projector of their own, so that asking changes no iterate.
        self._locate = npt.Projector(self._constraints, **{**options, "raise_on_failure": False})
        self._last: Any = None

    def __call__(self, x: Any) -> bool:
        """Whether x satisfies the constraints, to the tolerance."""
        if self._last is not None and np.array_equal(x, self._last):
            return True
        result = self._locate.solve(x)
        tol = max(self._options.get("tol", 1e-8), float(np.finfo(np.asarray(result.x).dtype).eps))
        moved = np.linalg.norm(result.x - x)
        return bool(result.success and moved <= _MARGIN * tol * np.linalg.norm(result.x))

    def prox(self, x: Any, tau: Any, **kwargs: Any) -> Any:
        """The projection of x. A step `tau` for each entry weights the distance by 1/tau."""
        steps = np.asarray(tau, dtype=float)
        if not np.all(steps > 0):
            raise ValueError(f"Indicator: tau must be positive, not {steps.min():g}.")
        if steps.min() == steps.max():
            result = self._project.solve(x)
        else:
            metric = 1 / np.broadcast_to(steps, np.shape(x)).ravel()
            result = npt.project(x, self._constraints, metric=metric, **self._options)
        self._last = np.array(result.x) if result.success else None
        return result.x
