"""A method for `scipy.optimize.minimize`."""

from nearpoint._interfaces.scipy.method import method

__all__ = ["method"]
