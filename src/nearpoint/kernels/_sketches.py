"""A low-rank preconditioner, which saves passes where they are long.

A smooth kernel has a few large eigenvalues, and they are what makes the solve long. The first rows
F of its Cholesky factor capture them, so (cI + Σ factorᵢ PFᵢᵀFᵢP)⁻¹ is a good preconditioner, where
c − 1 is the mean eigenvalue of what they leave out. It only chooses directions: the products and
the convergence test stay exact.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import linalg

from nearpoint._linalg.dense import Array

_REFACTOR_CHANGE = (
    0.1  # the relative change in a kernel's factor at which the inverse is recomputed
)


class Sketches:
    """Blocks of the rows of each kernel's F, with the trace of each centred Gram matrix."""

    def __init__(self, blocks: Mapping[int, Sequence[Array]], traces: Array) -> None:
        self._blocks = [block for index in blocks for block in blocks[index]]
        self._owners = np.array([i for i in blocks for block in blocks[i] for _ in block])
        self._edges = np.cumsum([len(block) for block in self._blocks])[:-1]
        self._count = self._blocks[0].shape[1]
        # The lower triangle of FPFᵀ.
        self._inner = np.zeros((self._owners.size, self._owners.size))
        for number, rows in enumerate(np.split(self._inner, self._edges)):
            centred = self._blocks[number] - self._blocks[number].mean(axis=1, keepdims=True)
            products = np.hstack([centred @ block.T for block in self._blocks[: number + 1]])
            rows[:, : products.shape[1]] = products
        held = np.bincount(self._owners, self._inner.diagonal(), traces.size)
        self._left_out = np.maximum(traces - held, 0.0) / self._count
        self._factors = np.full(traces.size, np.inf)

    def set_factors(self, factors: Array) -> None:
        """Precondition I + Σ factorsᵢ PGᵢP."""
        if np.allclose(self._factors, factors, rtol=_REFACTOR_CHANGE, atol=0.0):
            return
        self._factors = factors
        self._roots = np.sqrt(factors[self._owners] / (1 + factors @ self._left_out))
        core = self._inner * self._roots
        core *= self._roots[:, None]
        # The second term keeps the matrix definite when the products' rounding exceeds 1.
        core.ravel()[:: len(core) + 1] += 1 + len(core) * np.spacing(np.trace(core))
        self._core = linalg.cho_factor(core.T, overwrite_a=True, check_finite=False)

    def solve(self, vector: Array) -> Array:
        """c times the inverse, by Woodbury's identity, for concatenated centred vectors."""
        rows = vector.reshape(-1, self._count)
        small = np.hstack([rows @ block.T for block in self._blocks]) * self._roots
        small = linalg.cho_solve(self._core, small.T, check_finite=False).T * self._roots
        solved = rows.copy()
        for part, block in zip(np.split(small, self._edges, axis=1), self._blocks, strict=True):
            solved -= part @ block
        return (solved - solved.mean(axis=1, keepdims=True)).ravel()
