"""Constraints as a proximal operator for PyProximal's solvers."""

from nearpoint._interfaces.pyproximal import Indicator

__all__ = ["Indicator"]
