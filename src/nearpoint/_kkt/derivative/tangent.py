"""The directions in which an answer can move, for a block of rows at once.

Vectors come in stacks of shape (rows, any number, n).
"""

import numpy as np

from nearpoint._linalg.dense import Array, row_lengths
from nearpoint._model.sets.derivatives import Derivatives

# Unit normals are dependent when their Gram matrix has an eigenvalue below this: well above its
# rounding, and an angle of 1e-6.
_DEPENDENT = 1e-12


class Tangent:
    """T = D − DJᵀ(JDJᵀ)⁺JD, where the rows of J are the normals of the active constraints.

    It is the derivative that the projection would have if those constraints were flat. Like D it
    is symmetric, with eigenvalues in [0, 1].
    """

    def __init__(self, derivatives: Derivatives, normals: Array) -> None:
        self.derivatives, self.normals = derivatives, normals
        # Lengths are divided out first, so that no constraint's scale affects the rank.
        lengths = row_lengths(normals)[..., None]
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
