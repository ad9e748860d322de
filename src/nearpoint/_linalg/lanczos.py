"""Lanczos's method, for the extreme eigenvalues of a symmetric matrix known through products."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nearpoint._linalg.dense import Array, dot, norm


class LanczosStep(NamedTuple):
    """A basis vector vₖ and its product, with Avₖ = βₖ₋₁vₖ₋₁ + αₖvₖ + βₖvₖ₊₁ if unperturbed."""

    vector: Array
    image: Array
    alpha: float
    beta: float


def lanczos(
    product: Callable[[Array], Array | None], size: int, steps: int, *, perturbation: float = 0.0
) -> Iterator[LanczosStep]:
    """Up to `steps` steps from a fixed random vector. They end early if `product` returns None.

    By default this is the three-term recurrence, which stores no basis. The caller must stop at
    β = 0, where the Krylov space is invariant.

    Inexact products, such as differences of gradients, need a `perturbation`: that multiple of a
    normal random vector is added to each unit direction, so that the basis keeps growing beyond
    an invariant space. Each direction is then orthogonalised against the whole basis. VᵀAV is not
    tridiagonal in that case, so take its eigenvalues from `ritz_values`.
    """
    random = np.random.default_rng(0)
    direction, previous, beta = random.standard_normal(size), np.zeros(size), 0.0
    basis: list[Array] = []
    for _ in range(steps):
        vector = _orthonormalised(direction, basis) if perturbation else direction / norm(direction)
        image = product(vector)
        if image is None:
            return
        direction = image - beta * previous
        alpha = dot(vector, direction)
        direction -= alpha * vector
        previous, beta = vector, norm(direction)
        yield LanczosStep(vector, image, alpha, beta)
        if perturbation:
            basis.append(vector)
            direction = image / (np.linalg.norm(image) or 1.0)
            direction += perturbation * random.standard_normal(size)


def ritz_values(steps: Sequence[LanczosStep]) -> Array:
    """The eigenvalues of the symmetric part of VᵀAV, in ascending order, for orthonormal V."""
    projected = np.array([s.vector for s in steps]) @ np.array([s.image for s in steps]).T
    return np.linalg.eigvalsh(projected + projected.T) / 2


def _orthonormalised(direction: Array, basis: list[Array]) -> Array:
    for _ in range(2):  # the second Gram-Schmidt pass removes what cancellation left in the first
        direction = direction - sum((known @ direction) * known for known in basis)
        direction /= np.linalg.norm(direction)
    return direction
