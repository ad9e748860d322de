"""The directions in which an answer can move, for a block of rows at once.

Vectors come in stacks of shape (rows, any number, n).
"""

from collections.abc import Sequence

import numpy as np

from nearpoint._linalg import TINY, Array, row_dots
from nearpoint._parts.region import Derivative, Face

# Unit normals are dependent when their Gram matrix has an eigenvalue below this: well above its
# rounding, and an angle of 1e-6.
_DEPENDENT = 1e-12


class SetDerivatives:
    """The derivative D of the set's projection at each row. This base class is for no set."""

    stacked = True  # whether a product takes no loop over the rows

    def trim(self, vectors: Array) -> Array:
        """The vectors, less any part that D is known to send to zero."""
        return vectors

    def apply(self, trimmed: Array) -> Array:
        """D v for vectors that have been trimmed."""
        return trimmed


class _Faces(SetDerivatives):
    def __init__(self, faces: Sequence[Face], size: int) -> None:
        self._damping, self._normal = np.zeros((2, len(faces), 1, size))
        for row, face in enumerate(faces):
            free = slice(None) if face.free is None else face.free
            self._damping[row, 0, free] = 1 / (1 + face.bend)
            if face.normal is not None:
                self._normal[row, 0, free] = face.normal
        self._free = self._damping > 0
        pushed = self._damping * self._normal
        self._share = pushed / (row_dots(pushed, self._normal)[..., None] + TINY)

    def trim(self, vectors: Array) -> Array:
        return (vectors - row_dots(vectors, self._share)[..., None] * self._normal) * self._free

    def apply(self, trimmed: Array) -> Array:
        return self._damping * trimmed


class _Products(SetDerivatives):
    stacked = False

    def __init__(self, derivatives: Sequence[Derivative]) -> None:
        self._derivatives = derivatives

    def apply(self, trimmed: Array) -> Array:
        images = np.zeros(trimmed.shape)
        for row, index in np.argwhere(trimmed.any(axis=-1)):
            images[row, index] = self._derivatives[row].apply(trimmed[row, index])
        return images


def stack_derivatives(derivatives: Sequence[Derivative], size: int) -> SetDerivatives:
    """One object for the derivatives of all rows; an empty list means that there is no set."""
    if not derivatives:
        return SetDerivatives()
    faces = [derivative for derivative in derivatives if type(derivative) is Face]
    return _Faces(faces, size) if len(faces) == len(derivatives) else _Products(derivatives)


class Tangent:
    """T = D − DJᵀ(JDJᵀ)⁺JD, where the rows of J are the normals of the active constraints.

    It is the derivative that the projection would have if those constraints were flat. Like D it
    is symmetric, with eigenvalues in [0, 1].
    """

    def __init__(self, derivatives: SetDerivatives, normals: Array) -> None:
        self.derivatives, self.normals = derivatives, normals
        # Lengths are divided out first, so that no constraint's scale affects the rank.
        lengths = np.sqrt(row_dots(normals, normals))[..., None]
        lengths[lengths == 0] = 1.0
        units = derivatives.trim(normals / lengths)
        images = derivatives.apply(units)
        values, vectors = np.linalg.eigh(images @ units.mT)
        mixing = vectors.mT / np.sqrt(np.where(values > _DEPENDENT, values, np.inf))[..., None]
        self.basis = mixing @ units  # Q: it spans J, and QDQᵀ is diagonal with entries 1 or 0
        self._images = mixing @ images
        self._mixing = mixing / lengths.mT

    def trim(self, vectors: Array) -> Array:
        """The vectors, less the parts that T is known to send to zero."""
        vectors = self.derivatives.trim(vectors)
        return vectors - (vectors @ self._images.mT) @ self.basis

    def apply(self, vectors: Array) -> Array:
        """T v."""
        return self.derivatives.apply(self.trim(vectors))

    def reactions(self, vectors: Array) -> Array:
        """Weights ν with JD(v − Jᵀν) = 0. Dependent constraints share the load."""
        return (self.derivatives.trim(vectors) @ self._images.mT) @ self._mixing
