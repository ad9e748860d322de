"""The nearest point that satisfies a few convex constraints, with a checked answer.

>>> import nearpoint as npt
>>> npt.project([3.0, 4.0], npt.Ellipsoid([1.0, 1.0])).x
array([0.6, 0.8])
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from nearpoint import norms
    from nearpoint._api.project import minimize, project
    from nearpoint._api.projector import Projector
    from nearpoint._api.result import Result
    from nearpoint._errors import ConvergenceError, InfeasibleError, NonConvexError
    from nearpoint._model.constraints.base import Constraint
    from nearpoint._model.constraints.linear import Halfspace, Linear
    from nearpoint._model.constraints.losses import LeastSquares, LogisticLoss, LogSumExp
    from nearpoint._model.constraints.quadratic import Ellipsoid, Quadratic
    from nearpoint._model.constraints.sets import Ball, Box, ConvexSet, Polar, Simplex
    from nearpoint._model.constraints.smooth import Smooth
    from nearpoint._model.inputs.low_rank import LowRank
    from nearpoint._model.objectives import QuadraticObjective, SmoothObjective
    from nearpoint._model.status import Status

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
    "_api.project": ("minimize", "project"),
    "_model.constraints.base": ("Constraint",),
    "_model.constraints.linear": ("Halfspace", "Linear"),
    "_model.constraints.losses": ("LeastSquares", "LogisticLoss", "LogSumExp"),
    "_model.constraints.quadratic": ("Ellipsoid", "Quadratic"),
    "_model.constraints.smooth": ("Smooth",),
    "_errors": ("ConvergenceError", "InfeasibleError", "NonConvexError"),
    "_model.inputs.low_rank": ("LowRank",),
    "_model.objectives": ("QuadraticObjective", "SmoothObjective"),
    "_api.projector": ("Projector",),
    "_api.result": ("Result",),
    "_model.status": ("Status",),
    "_model.constraints.sets": ("Ball", "Box", "ConvexSet", "Polar", "Simplex"),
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
