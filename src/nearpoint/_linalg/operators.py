"""The interface of a matrix, as solvers use it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from nearpoint._linalg.dense import Array, norm
from nearpoint._native import matrices

# Costs are rough nanoseconds on two cores. They only rank alternatives, and they are constants
# rather than timings so that the same input always takes the same path.
CALL_COST = 3_000.0  # the overhead of one Python call
STREAM_COST = 0.25  # one float64 read by a BLAS product
SPARSE_COST = 1.2  # one stored entry of a sparse product
FLOP_COST = 0.03  # one operation in a blocked dense kernel


class Entries(NamedTuple):
    """A symmetric matrix written out: base + factor factorᵀ.

    `base` is a number (times the identity), a 1-D diagonal, a sparse matrix or a dense one.
    """

    base: Any
    factor: Array | None = None


class Form(NamedTuple):
    """The structure and cost of `Entries`, known before they are computed."""

    base: str  # "diagonal", "sparse" or "dense"
    rank: int = 0
    cost: float = 0.0  # of computing the entries


class Operator:
    """A real matrix, known at least through its products with float64 vectors.

    Subclasses give `shape`, `cost` and `apply`, and `adjoint` unless they are symmetric.
    """

    shape: tuple[int, int]
    cost: float  # of one product
    pool: Pool | None = None  # set when several matrices are cheaper to apply together
    form: Form | None = None  # set when `entries` works
    foreign = False  # whether products run the user's code, and so perhaps NumPy's BLAS threads
    precision = float(np.finfo(np.float64).eps)  # of the entries as they were given
    arithmetic = float(np.finfo(np.float64).eps)  # the precision of its products
    probes = 0  # products spent on checking it

    def apply(self, vector: Array) -> Array:
        """A v, as a new array."""
        raise NotImplementedError

    def adjoint(self, vector: Array) -> Array:
        """Aᵀ v, as a new array."""
        return self.apply(vector)

    def apply_into(self, vector: Array, out: Array) -> None:
        """Write A v to another contiguous vector."""
        out[:] = self.apply(vector)

    def apply_rows(self, rows: Array) -> Array:
        """A v for each row v."""
        return np.array([self.apply(row) for row in rows])

    def adjoint_rows(self, rows: Array) -> Array:
        """Aᵀ v for each row v."""
        return np.array([self.adjoint(row) for row in rows])

    def normal(self, rows: Array) -> Array:
        """AᵀA v, for one vector v or for each row."""
        if rows.ndim == 1:
            return self.adjoint(self.apply(rows))
        return self.adjoint_rows(self.apply_rows(rows))

    @property
    def unverified(self) -> bool:
        """Whether it was only probed, so that solvers must check vᵀAv ≥ 0 as they go."""
        return self.probes > 0

    @property
    def is_diagonal(self) -> bool:
        """Whether `entries` is a number or a vector, with no factor."""
        return self.form is not None and self.form.base == "diagonal" and not self.form.rank

    def stored(self) -> Any:
        """The dense or sparse array behind this matrix, if any. A large one may be float32."""
        return None

    def entries(self) -> Entries:
        """A symmetric matrix written out, as `form` describes."""
        raise NotImplementedError

    def dense(self) -> Array:
        """All the entries as a 2-D array, for small matrices. It must not be written to."""
        rows, columns = self.shape
        if rows < columns:
            return self.adjoint_rows(np.eye(rows))
        return self.apply_rows(np.eye(columns)).T

    def take_rows(self, chosen: Array) -> Array:
        """These rows of a stored matrix, as a new dense float64 array."""
        rows = self.stored()[chosen]
        return rows.toarray() if sparse.issparse(rows) else rows.astype(np.float64, copy=False)

    def apply_absolute(self, vector: Array) -> Array:
        """|A| v for a stored matrix, which bounds the rounding of a product."""
        return abs(self.stored()) @ vector

    def gram(self, vectors: Array | None = None) -> Array:
        """HHᵀ, where H is this matrix of few rows, with one vector or several as further rows.

        So for a vector y, the last row holds Ay and then yᵀy. A stored matrix is read once.
        """
        more = np.empty((0, self.shape[1])) if vectors is None else np.atleast_2d(vectors)
        array = self.stored()
        if not sparse.issparse(array):
            return matrices.gram(self.dense() if array is None else array, more)
        across = array @ more.T
        return np.block([[(array @ array.T).toarray(), across], [across.T, more @ more.T]])

    @cached_property
    def size(self) -> float:
        """An estimate of the norm, for rounding tolerances: ‖Av‖/‖v‖ for a random v."""
        probe = np.random.default_rng(0).standard_normal(self.shape[1])
        return norm(self.apply(probe)) / norm(probe)

    def form_magnitude(self, vector: Array) -> float:
        """The size of the terms that cancel in vᵀAv."""
        return self.size * norm(vector) ** 2


class RowLoss(Protocol):
    """A function of u = Mx that can be computed on blocks of rows and then combined."""

    def restrict(self, rows: slice) -> RowLoss:
        """The loss of those rows alone. It is picklable."""

    def evaluate(self, image: Array) -> tuple[float, Array]:
        """The value at u, and the gradient with respect to u."""

    def combine(self, parts: Sequence[tuple[float, Array]]) -> tuple[float, Array]:
        """The whole value and gradient in x, from each block's value and Mᵀ(gradient in u)."""


class Sweep(NamedTuple):
    """One pass over a matrix: the product Mv, or, given a loss, loss(Mv) and its gradient in v."""

    matrix: Operator
    vector: Array
    loss: RowLoss | None = None

    def run(self) -> Any:
        """Run this sweep without a pool."""
        if self.matrix.pool is not None:
            return self.matrix.pool.run([self])[0]
        image = self.matrix.apply(self.vector)
        if self.loss is None:
            return image
        value, gradient = self.loss.evaluate(image)
        return value, self.matrix.adjoint(gradient)


class Pool(Protocol):
    """Runs sweeps over several matrices at once. Pools that compare equal share the work."""

    def run(self, sweeps: Sequence[Sweep]) -> list[Any]:
        """What `Sweep.run` would return for each."""


def run_together(sweeps: Sequence[Sweep]) -> list[Any]:
    """Run the sweeps of one pass, with one call for each pool."""
    answers: list[Any] = [None] * len(sweeps)
    pooled: dict[Pool, list[int]] = {}
    for index, sweep in enumerate(sweeps):
        if sweep.matrix.pool is None:
            answers[index] = sweep.run()
        else:
            pooled.setdefault(sweep.matrix.pool, []).append(index)
    for pool, indices in pooled.items():
        for index, answer in zip(indices, pool.run([sweeps[i] for i in indices]), strict=True):
            answers[index] = answer
    return answers
