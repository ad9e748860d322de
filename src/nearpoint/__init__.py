"""The nearest point that satisfies a few convex constraints, with a checked answer.

>>> import nearpoint as npt
>>> npt.project([3.0, 4.0], npt.Ellipsoid([1.0, 1.0])).x
array([0.6, 0.8])
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from nearpoint import norms
    from nearpoint._api import minimize, project
    from nearpoint._constraints.base import Constraint
    from nearpoint._constraints.linear import Halfspace, Linear
    from nearpoint._constraints.losses import LeastSquares, LogisticLoss, LogSumExp
    from nearpoint._constraints.quadratic import Ellipsoid, Quadratic
    from nearpoint._constraints.smooth import Smooth
    from nearpoint._errors import ConvergenceError, InfeasibleError, NonConvexError
    from nearpoint._inputs.low_rank import LowRank
    from nearpoint._objectives import QuadraticObjective, SmoothObjective
    from nearpoint._projector import Projector
    from nearpoint._result import Result, Status
    from nearpoint._sets import Ball, Box, ConvexSet, Polar, Simplex

__version__ = "0.1.0"

__all__ = [
    "Ball",
    "Box",
    "Constraint",
    "ConvergenceError",
    "ConvexSet",
    "Ellipsoid",
    "Halfspace",
    "InfeasibleError",
    "LeastSquares",
    "Linear",
    "LogSumExp",
    "LogisticLoss",
    "LowRank",
    "NonConvexError",
    "Polar",
    "Projector",
    "Quadratic",
    "QuadraticObjective",
    "Result",
    "Simplex",
    "Smooth",
    "SmoothObjective",
    "Status",
    "minimize",
    "norms",
    "project",
]

# Names load on first use, so that `nearpoint --help` answers without the solvers.
_HOMES = {
    "_api": ("minimize", "project"),
    "_constraints.base": ("Constraint",),
    "_constraints.linear": ("Halfspace", "Linear"),
    "_constraints.losses": ("LeastSquares", "LogisticLoss", "LogSumExp"),
    "_constraints.quadratic": ("Ellipsoid", "Quadratic"),
    "_constraints.smooth": ("Smooth",),
    "_errors": ("ConvergenceError", "InfeasibleError", "NonConvexError"),
    "_inputs.low_rank": ("LowRank",),
    "_objectives": ("QuadraticObjective", "SmoothObjective"),
    "_projector": ("Projector",),
    "_result": ("Result", "Status"),
    "_sets": ("Ball", "Box", "ConvexSet", "Polar", "Simplex"),
}
_SUBMODULES = ("cvxpy", "dask", "kernels", "norms", "pyproximal", "scipy", "torch")


def __getattr__(name: str) -> object:
    if name in _SUBMODULES:
        return _import_module(f"nearpoint.{name}")
    for module, names in _HOMES.items():
        if name in names:
            value = globals()[name] = getattr(_import_module(f"nearpoint.{module}"), name)
            return value
    raise AttributeError(f"module 'nearpoint' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
