"""The derivative D of a set's projection at each of many points.

Vectors come in stacks of shape (rows, any number, n).
"""

from collections.abc import Callable

import numpy as np

from nearpoint._linalg.dense import TINY, Array, row_dots


class Derivatives:
    """D for each row, as `trim` followed by `apply`. This base class is for no set."""

    faces = True  # whether each row's D is a `Face`

    def trim(self, vectors: Array) -> Array:
        """The vectors, less any part that D is known to send to zero."""
        return vectors

    def apply(self, trimmed: Array) -> Array:
        """D v for vectors that have been trimmed."""
        return trimmed


class Faces(Derivatives):
    """A `Face` in each row.

    Parameters
    ----------
    free : whether each entry moves
    normals : zero in a row that has none, or None if no row has one
    set_curvature : for each entry, or None if the faces are flat
    """

    def __init__(
        self, free: Array, normals: Array | None = None, set_curvature: Array | None = None
    ) -> None:
        self._free = free[:, None].astype(float)
        self._damping = None if set_curvature is None else 1 / (1 + set_curvature[:, None])
        self._normal = None if normals is None else normals[:, None] * self._free
        if self._normal is not None:
            scaled_normal = self.apply(self._normal)
            self._share = scaled_normal / (row_dots(scaled_normal, self._normal)[..., None] + TINY)

    def trim(self, vectors: Array) -> Array:
        trimmed = vectors * self._free
        if self._normal is not None:
            trimmed -= row_dots(trimmed, self._share)[..., None] * self._normal
        return trimmed

    def apply(self, trimmed: Array) -> Array:
        return trimmed if self._damping is None else self._damping * trimmed

    def taken_apart(self) -> tuple[Array, Array]:
        """The diagonal that D would be without the normal, and a stack that holds any normal."""
        normals = self._free[:, :0] if self._normal is None else self._normal
        return self.apply(self._free)[:, 0], normals


class Products(Derivatives):
    """D given by its product with a whole stack."""

    faces = False

    def __init__(self, product: Callable[[Array], Array]) -> None:
        self._product = product

    def apply(self, trimmed: Array) -> Array:
        return self._product(trimmed)


def one_by_one(products: list[Callable[[Array], Array]]) -> Products:
    """D from one product for each row. Vectors of zeros cost none."""

    def product(vectors: Array) -> Array:
        images = np.zeros(vectors.shape)
        for row, index in np.argwhere(vectors.any(axis=-1)).tolist():
            images[row, index] = products[row](vectors[row, index])
        return images

    return Products(product)
