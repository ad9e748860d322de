"""The nearest point that satisfies a few convex constraints, with a checked answer.

>>> import nearpoint as npt
>>> npt.project([3.0, 4.0], npt.Ellipsoid([1.0, 1.0])).x
array([0.6, 0.8])
"""

import os as _os
from importlib import import_module as _import_module

from nearpoint import _compat

__version__ = "0.1.0"


def _read_exports() -> dict[str, str]:
    """The module of each public name, from the lines `from MODULE import NAME as NAME`."""
    stub = __spec__.loader.get_data(
        _os.path.join(_os.path.dirname(__file__), "__init__.pyi")
    ).decode()
    lines = [line.split() for line in stub.splitlines() if line.startswith("from ")]
    return {words[3]: words[1] for words in lines}


# Names load on first use, so that `nearpoint --help` answers without the solvers.
_EXPORTS = _read_exports()
_SUBMODULES = ("cvxpy", "dask", "jax", "kernels", "norms", "pyproximal", "scipy", "torch")
__all__ = sorted(_EXPORTS)

_compat.install()


def __getattr__(name: str) -> object:
    if name in _SUBMODULES:
        return _import_module(f"nearpoint.{name}")
    if name not in _EXPORTS:
        raise AttributeError(f"module 'nearpoint' has no attribute {name!r}")
    value = globals()[name] = getattr(_import_module(_EXPORTS[name]), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def _restore(name: str, version: int, *arguments: object) -> object:
    """Every pickle calls this function, so it keeps its name and its module."""
    return _import_module("nearpoint._pickling").restore(name, version, *arguments)
