"""Learning the weights.

With P the centring matrix, rᵢ = trace(PGᵢP) and Aᵢ = PGᵢP/(rᵢλ), the regularised Fisher ratio is
largest at the weights w on the simplex that minimise Σₖ tₖᵀ(I + Σ wᵢAᵢ)⁻¹tₖ, where the targets tₖ
are an orthonormal basis of the centred class indicators. Those weights are the multipliers of

    minimise Σₖ ‖xₖ − tₖ‖² + maxᵢ Σₖ xₖᵀAᵢxₖ,

and its solution x holds the residuals of the ridge regression of t on the learned kernel, which
are also that regression's coefficients.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from nearpoint._linalg.definiteness import negative_curvature
from nearpoint._linalg.dense import TINY, Array, dot
from nearpoint.kernels._operators import CentredKernel, Passes
from nearpoint.kernels._solving import minimax
from nearpoint.kernels._storage import Storage

_EXACT_LEVERAGE = 1000  # rows up to which each one's leverage is computed, rather than the mean
_LEVERAGE_ERROR = 0.01  # what the solve may add to the relative error of 1 − mean leverage
_LOOSEST_TOL = 0.3  # of that solve
_WRITTEN_COPIES = 3  # matrices that factorising takes, besides one for each kernel
_WRITABLE = 3000  # unknowns up to which the solver may write the matrices out and factorise them


class Learned(NamedTuple):
    """The outcome of learning. Arrays of scores have a row for each training point."""

    weights: Array
    factors: Array  # wᵢ/(rᵢλ), which multiply the kernels
    coefficients: Array
    fitted: Array
    held_out: Array  # the scores of each point under a fit to the others
    gap: float
    passes: int


def class_targets(codes: Array) -> Array:
    """An orthonormal basis of the centred class indicators, one vector in each row."""
    roots = np.sqrt(np.bincount(codes))
    return np.ascontiguousarray((linalg.null_space(roots[None]) / roots[:, None])[codes].T)


def learn(storage: Storage, codes: Array, *, tol: float, progress: bool) -> Learned:
    """Solve for the weights, given each point's class."""
    targets, pool = class_targets(codes), Passes(storage)
    useful = np.flatnonzero(storage.traces).tolist()
    weights, factors = np.zeros((2, storage.traces.size))
    if not useful:
        nothing = np.zeros_like(targets.T)
        return Learned(weights + 1 / weights.size, factors, nothing, nothing, nothing, 0.0, 0)
    factors[useful] = 1 / (storage.traces[useful] * storage.regularization)
    size = 8.0 * targets.size**2 * (len(useful) + _WRITTEN_COPIES)
    writable = (
        targets.size <= _WRITABLE and storage.budget.cluster is None and size <= storage.budget.room
    )
    result = minimax(
        targets.ravel(),
        [CentredKernel(pool, {i: factors[i]}, len(targets), writable=writable) for i in useful],
        [storage.grams.labels[index] for index in useful],
        tol=tol,
        progress=progress,
    )
    weights[useful] = result.multipliers
    factors *= weights
    residuals = result.x.reshape(targets.shape).T
    residuals = residuals - residuals.mean(axis=0)
    learned = CentredKernel(pool, {i: factors[i] for i in useful if factors[i]}, 1)
    held_out = targets.T - residuals / _one_minus_leverage(learned, tol)[:, None]
    gap = max(result.objective - result.lower_bound, 0.0) / (result.objective + TINY)
    return Learned(weights, factors, residuals, targets.T - residuals, held_out, gap, pool.count)


def _one_minus_leverage(kernel: CentredKernel, tol: float) -> Array:
    """The diagonal of P(I + A)⁻¹P over that of P: a residual over its leave-one-out residual.

    Dividing by that of P keeps the mean of the targets fixed, since leaving a point out of the mean
    would hide a weak signal. For many points the mean of the diagonal stands in for it, as in
    generalised cross-validation. One random z gives that to a few percent, as zᵀ(I + A)⁻¹z/zᵀz.
    """
    count, label = kernel.count, "the learned kernel"
    if count > _EXACT_LEVERAGE:
        probe = np.random.default_rng(0).choice([-1.0, 1.0], count)
        probe -= probe.mean()
        # (zᵀx)²/xᵀ(I + A)x is positive, and falls short of zᵀ(I + A)⁻¹z by a fraction of at most
        # tol² times the mean eigenvalue of A, which is 1/(nλ).
        enough = np.sqrt(_LEVERAGE_ERROR * count * kernel.pool.storage.regularization)
        solved = minimax(probe, [kernel], [label], tol=max(min(enough, _LOOSEST_TOL), tol))
        overlap, length = dot(probe, solved.x), dot(probe, probe)
        return np.full(count, overlap**2 / (solved.objective - length + 2 * overlap) / length)
    matrix = kernel.written_out()
    # Giving the constant vector a typical eigenvalue avoids cancellation when A is large.
    mean_eigenvalue = np.trace(matrix) / count
    matrix += mean_eigenvalue / count
    matrix.ravel()[:: count + 1] += 1.0
    triangle, failed = lapack.dpotrf(matrix.T, lower=1, clean=1, overwrite_a=1)
    if failed:
        raise negative_curvature(label, -1.0, exact=False)
    inverse = lapack.dtrtri(triangle, lower=1, overwrite_c=1)[0]
    inverse -= inverse.mean(axis=1, keepdims=True)
    return np.einsum("ij,ij->j", inverse, inverse) / (1 - 1 / count)
