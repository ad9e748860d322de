"""Seeded positive definite matrices with eigenvalues between 1/κ and 1, in every form."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator

from benchmarks.problems.terms import Factored

LOW_RANK = 4


def spectrum(n: int, condition: float, rng: np.random.Generator) -> np.ndarray:
    return rng.permutation(np.geomspace(1 / condition, 1, n))


def dense(n: int, condition: float, rng: np.random.Generator) -> np.ndarray:
    """D Cᵀ S C D, with C the orthonormal DCT, D random signs and S the spectrum.

    A product of two cosines is a sum of two, so CᵀSC is a Toeplitz plus a Hankel matrix, and one
    FFT gives both.
    """
    weights, signs = spectrum(n, condition, rng) / n, rng.choice([-1.0, 1.0], n)
    weights[0] /= 2
    sums = fft.fft(weights, 2 * n).real
    toeplitz = sliding_window_view(np.r_[sums[n - 1 : 0 : -1], sums[:n]], n)[::-1]
    matrix = np.add(toeplitz, sliding_window_view(sums[1:], n), order="C")
    matrix *= signs
    matrix *= signs[:, None]
    return matrix


def operator(n: int, condition: float, rng: np.random.Generator) -> LinearOperator:
    """The matrix that `dense` builds from the same seed, as products of cost n log n."""
    values, signs = spectrum(n, condition, rng), rng.choice([-1.0, 1.0], n)

    def apply(v: np.ndarray) -> np.ndarray:
        modes = fft.dct(signs * v.T, norm="ortho", overwrite_x=True)
        return (signs * fft.idct(values * modes, norm="ortho", overwrite_x=True)).T

    def apply_one(v: np.ndarray) -> np.ndarray:
        return apply(v.ravel())

    return LinearOperator((n, n), apply_one, apply_one, apply, float, apply)


def tridiagonal(n: int, condition: float, rng: np.random.Generator) -> Any:
    """√S T √S with T tridiagonal between ½ and 1, so that its spectrum is S's within 2."""
    roots = np.sqrt(spectrum(n, condition, rng))
    beside = rng.choice([-0.125, 0.125], n - 1) * roots[1:] * roots[:-1]
    return sparse.diags_array([beside, 0.75 * roots**2, beside], offsets=[-1, 0, 1], format="csr")


def low_rank(n: int, condition: float, rng: np.random.Generator) -> Factored:
    """A few random factors of norm about 1 over a diagonal spectrum."""
    return Factored(rng.normal(0, n**-0.5, (n, LOW_RANK)), spectrum(n, condition, rng))


FORMS = {"dense": dense, "operator": operator, "sparse": tridiagonal, "lowrank": low_rank}
