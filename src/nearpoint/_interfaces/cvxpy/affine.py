"""Affine CVXPY expressions as a linear map and an offset."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nearpoint._interfaces.cvxpy import atoms, linear
from nearpoint._interfaces.cvxpy.errors import UnsupportedError, cp, quote
from nearpoint._linalg.dense import Array


class Affine(NamedTuple):
    """matrix @ x + offset, with a matrix in any of the forms of `linear`."""

    matrix: Any
    offset: Array

    def __call__(self, x: Array) -> Array:
        return self.matrix @ x + self.offset

    @classmethod
    def row(cls, coefficients: Array, offset: float) -> Affine:
        """One row."""
        return cls(coefficients[None, :], np.array([offset]))

    @classmethod
    def stack(cls, parts: Sequence[Affine]) -> Affine:
        """The rows of each part in turn."""
        if len(parts) == 1:
            return parts[0]
        offset = np.concatenate([part.offset for part in parts])
        return cls(linear.stacked([part.matrix for part in parts]), offset)

    def back(self, vector: Array) -> Array:
        """matrixᵀ vector."""
        return linear.transposed_times(self.matrix, vector)

    def then(self, outer: Any) -> Affine:
        """This map followed by a linear one."""
        if isinstance(outer, linear.Selection) and outer.is_identity:
            return self
        offset = outer @ self.offset if self.offset.any() else np.zeros(outer.shape[0])
        return Affine(linear.product(outer, self.matrix), offset)

    def plus(self, other: Affine) -> Affine:
        """The sum of two maps with as many rows."""
        return Affine(linear.added(self.matrix, other.matrix), self.offset + other.offset)

    def scaled(self, factors: Array | float) -> Affine:
        """Each row times its factor."""
        return self.then(linear.diagonal(factors * np.ones(self.offset.size)))

    def take(self, rows: Array) -> Affine:
        """Only those rows."""
        return self.then(linear.Selection(rows, np.ones(rows.size), self.offset.size))

    def selection(self) -> linear.Selection | None:
        """The matrix as a `Selection`, if no row involves two entries of x."""
        return linear.as_selection(self.matrix)

    def diagonal(self) -> Array | None:
        """The diagonal, if the matrix is diagonal and invertible."""
        rows, columns = self.matrix.shape
        if rows != columns or (picked := self.selection()) is None:
            return None
        in_order = picked.is_diagonal or (picked.columns == np.arange(rows)).all()
        return picked.coefficients if in_order and picked.coefficients.all() else None

    def multiple(self) -> float | None:
        """s, if the matrix is s times the identity."""
        diagonal = self.diagonal()
        return None if diagonal is None or not uniform(diagonal) else float(diagonal[0])


def uniform(values: Array) -> bool:
    """Whether all entries are equal."""
    return bool((values == values[0]).all())


def affine(expression: Any, size: int) -> Affine:
    """An expression in a variable with `size` entries."""
    if isinstance(expression, cp.Variable):
        return Affine(linear.identity(size), np.zeros(size))
    if not atoms.varies(expression):
        offset = atoms.flat(atoms.constant(expression), expression.shape)
        return Affine(linear.zero(offset.size, size), offset)
    if not atoms.is_affine_atom(expression):
        raise UnsupportedError(f"{quote(expression)} stands where only an affine expression can.")
    if (moves := atoms.rearrangement(expression)) is not None:
        return Affine.stack([affine(argument, size) for argument in expression.args]).then(moves)
    parts, intercept = atoms.linearised(expression)
    total, *others = (affine(argument, size).then(outer) for argument, outer in parts)
    for other in others:
        total = total.plus(other)
    return total if intercept is None else Affine(total.matrix, total.offset + intercept)
