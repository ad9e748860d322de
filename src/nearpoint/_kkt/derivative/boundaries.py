"""What the boundaries of the sets add to the linearised optimality conditions.

One set enters through the derivative D of its projection. Of several, each D is taken apart: the
directions that it sends to zero become linear constraints, and D⁻¹ − I on the rest is curvature.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nearpoint._kkt.derivative.normals import Image, Normal
from nearpoint._linalg.dense import Array
from nearpoint._linalg.implicit import Product
from nearpoint._linalg.memory import require_memory
from nearpoint._linalg.stored import Diagonal
from nearpoint._model.functions.hessians import Hessians, Term
from nearpoint._model.sets.base import Derivative, Face
from nearpoint._model.sets.derivatives import Derivatives, Faces

_FLAT = 1e-11  # an eigenvalue of D below this is zero
_WORK_ARRAYS = 4  # as large as D written out


class Boundaries:
    """No set at all. Vectors belong to the given `rows` of the batch."""

    hessians: Sequence[Hessians] = ()
    height = 0  # the most linear constraints that a row gets

    def derivatives(self, rows: Array) -> Derivatives:
        """D for each row."""
        return Derivatives()

    def face(self, row: int) -> Derivative:
        """D for one row."""
        return Face()

    def constraints(self, rows: Array) -> list[Array]:
        """Stacks of vectors that a move must be orthogonal to."""
        return []

    def forces(self, rows: Array, moves: Array, left: Array, reactions: Array) -> list[Array]:
        """Each set's part of the load, of which `left` is balanced by nothing else.

        `reactions` has the adjoint variables of `constraints`.
        """
        return []


class OneSet(Boundaries):
    """One set, with no matrix."""

    def __init__(self, image: Image, normal: Normal) -> None:
        self._set, self._shifted, self._nearest = image.convex_set, normal.shifted, normal.nearest

    def derivatives(self, rows: Array) -> Derivatives:
        return self._set.derivative_rows(self._shifted[rows], self._nearest[rows])

    def face(self, row: int) -> Derivative:
        return self._set.derivative(self._shifted[row], self._nearest[row])

    def forces(self, rows: Array, moves: Array, left: Array, reactions: Array) -> list[Array]:
        return [left - moves]


class SeveralSets(Boundaries):
    """Any sets. The entries that they fix make up one face, so that those cost no constraint."""

    def __init__(self, images: Sequence[Image], normals: Sequence[Normal], shape: tuple[int, ...]):
        self._sets = [_Boundary(*pair, shape[1]) for pair in zip(images, normals, strict=True)]
        self.hessians = [each for each in self._sets if each.curvature.any()]
        self.height = sum(each.directions.shape[1] for each in self._sets)
        self._owners = np.full(shape, -1, dtype=np.int16)
        # A box comes last, so that it holds an entry that another set fixes too.
        for index in np.argsort([image.convex_set.separable for image in images], kind="stable"):
            if (fixed := self._sets[index].fixed) is not None:
                self._owners[fixed] = index

    def derivatives(self, rows: Array) -> Derivatives:
        return Faces(self._owners[rows] < 0)

    def face(self, row: int) -> Derivative:
        return Face(np.flatnonzero(self._owners[row] < 0))

    def constraints(self, rows: Array) -> list[Array]:
        return [each.constraints(rows) for each in self._sets if each.directions.shape[1]]

    def forces(self, rows: Array, moves: Array, left: Array, reactions: Array) -> list[Array]:
        forces = []
        for index, each in enumerate(self._sets):
            own, reactions = np.split(reactions, [each.directions.shape[1]], axis=1)
            force = (own[:, None] @ each.directions[rows])[:, 0]
            force += each.curved(each.image.apply(moves), rows)
            if each.fixed is not None:
                force += left * (self._owners[rows] == index)
            forces.append(force)
        return forces


class _Boundary(Hessians):
    """One of several sets, near the answer of each row. As `Hessians` it is MᵀCM.

    Attributes
    ----------
    fixed : the entries of x that it holds still, or None if it has a matrix or is no `Face`
    directions : a stack of vectors that Mu must be orthogonal to, padded with zeros
    curvature : C, as a diagonal or a matrix for each row
    """

    def __init__(self, image: Image, normal: Normal, size: int) -> None:
        super().__init__(self._term)
        self.image, self._size, self.fixed = image, size, None
        derivatives = image.convex_set.derivative_rows(normal.shifted, normal.nearest)
        count, width = normal.shifted.shape
        if image.matrix is not None or not isinstance(derivatives, Faces):
            job = f"Differentiating through {image.convex_set.label} beside a matrix or a set"
            require_memory(8 * _WORK_ARRAYS * count * width**2, job, "Use smaller batches.")
        if isinstance(derivatives, Faces):
            values, normals = derivatives.taken_apart()
            values = np.broadcast_to(values, (count, width))
            self.directions = np.broadcast_to(normals, (count, normals.shape[1], width))
            if image.matrix is None:
                self.fixed = values < _FLAT
            else:
                units = _chosen(np.eye(width)[None], values < _FLAT)
                self.directions = np.concatenate([self.directions, units], axis=1)
            self.curvature = normal.scale * _curvatures(values)
        else:
            units = np.tile(np.eye(width), (count, 1, 1))
            values, vectors = np.linalg.eigh(derivatives.apply(derivatives.trim(units)))
            self.directions = _chosen(vectors.mT, values < _FLAT)
            self.curvature = vectors * (normal.scale * _curvatures(values))[:, None] @ vectors.mT

    def constraints(self, rows: Array) -> Array:
        """`directions`, as vectors that u must be orthogonal to."""
        stack = self.directions[rows]
        return self.image.adjoint(stack.reshape(-1, stack.shape[2])).reshape(*stack.shape[:2], -1)

    def curved(self, images: Array, rows: Array) -> Array:
        """C v for one vector in each row."""
        curvature = self.curvature[rows]
        return curvature * images if curvature.ndim == 2 else (images[:, None] @ curvature)[:, 0]

    def apply(self, vectors: Array, rows: Array) -> Array:
        return self.image.adjoint(self.curved(self.image.apply(vectors), rows))

    def _term(self, row: int) -> Term:
        if self.fixed is not None:
            return 1.0, Diagonal(self.curvature[row], self._size)
        rows, cost = np.array([row]), float(self.curvature[row].size)
        return 1.0, Product(lambda vector: self.apply(vector[None], rows)[0], self._size, cost)


def _curvatures(values: Array) -> Array:
    """1/d − 1 for each eigenvalue d of D, and zero where a constraint stands for it."""
    return np.where(values < _FLAT, 0.0, np.maximum(1 / np.maximum(values, _FLAT) - 1, 0.0))


def _chosen(stacks: Array, wanted: Array) -> Array:
    """The wanted vectors of each row's stack, padded with zeros."""
    order = np.argsort(~wanted, axis=1, kind="stable")[:, : wanted.sum(axis=1).max(), None]
    return np.take_along_axis(stacks, order, 1) * np.take_along_axis(wanted[..., None], order, 1)
