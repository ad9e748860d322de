"""Limits on the eigenvalues of a symmetric variable, merged into one set, and their dual values."""

import math
from collections.abc import Callable

import numpy as np

from nearpoint._linalg.dense import Array


class Spectrum:
    """The variable is symmetric, with its eigenvalues between `lower` and `upper`."""

    def __init__(self, order: int) -> None:
        self.order, self.lower, self.upper = order, -math.inf, math.inf
        self._owners: dict[bool, object] = {}  # of the tightest limit from below, and from above

    def add(self, multiple: float, shift: float) -> Callable[[Array], Array]:
        """Add multiple·X + shift·I ⪰ 0. Returns the function from the set's normal to its dual."""
        below, limit, owner = multiple > 0, -shift / multiple, object()
        if below and limit >= self.lower:
            self.lower, self._owners[below] = limit, owner
        elif not below and limit <= self.upper:
            self.upper, self._owners[below] = limit, owner

        def dual(normal: Array) -> Array:
            if self._owners.get(below) is not owner:
                return np.zeros_like(normal)
            # The normal's negative eigenvalues belong to the lower limit, the rest to the upper.
            square = normal.reshape(self.order, self.order)
            values, vectors = np.linalg.eigh((square + square.T) / (-2 * multiple))
            return ((vectors * np.maximum(values, 0.0)) @ vectors.T).ravel()

        return dual
