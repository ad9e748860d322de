"""Bounds and norm balls, and the dual values that nearpoint does not report for them."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

import nearpoint as npt
from nearpoint._interfaces.cvxpy.affine import UnsupportedError, quote
from nearpoint._interfaces.cvxpy.terms import Norm
from nearpoint._linalg.dense import Array

_MAX_SWEEPS = 5_000  # of Dykstra's method, which splits a normal among several sets
_SPLIT_TOL = 1e-10  # change in the normals, relative to the normal, at which they are accepted


class Bounds:
    """The bounds on single entries, merged. Row k: lowerₖ ≤ coefficientₖ x[columnₖ] ≤ upperₖ."""

    def __init__(self, size: int) -> None:
        self.lower, self.upper = np.full(size, -np.inf), np.full(size, np.inf)
        # For each entry, the number of the row that gives its tightest bound.
        self._below, self._above = np.full(size, -1), np.full(size, -1)
        self._count = 0

    def add(
        self, columns: Array, coefficients: Array, lower: Array, upper: Array
    ) -> Callable[[Array], Array]:
        """Add rows. Returns the function from the box's normal to their multipliers."""
        numbers = self._count + np.arange(columns.size)
        self._count += columns.size
        ends = lower / coefficients, upper / coefficients
        low, high = np.minimum(*ends), np.maximum(*ends)
        np.maximum.at(self.lower, columns, low)
        np.minimum.at(self.upper, columns, high)
        for owners, merged, own in (self._below, self.lower, low), (self._above, self.upper, high):
            tightest = (own == merged[columns]) & np.isfinite(own)
            owners[columns[tightest]] = numbers[tightest]

        def multipliers(normal: Array) -> Array:
            push = normal[columns]
            owners = np.where(push > 0, self._above[columns], self._below[columns])
            return np.where(owners == numbers, push / coefficients, 0.0)

        return multipliers

    def crossed(self) -> bool:
        """Whether lower > upper in some entry, beyond the rounding in dividing by a coefficient."""
        with np.errstate(invalid="ignore"):
            slack = 4 * np.spacing(np.abs(self.upper))
            return not np.all((self.lower < self.upper) | (self.lower - self.upper <= slack))

    def box(self, shape: tuple[int, ...]) -> Any:
        """The constraint, or None if nothing is bounded."""
        if np.isinf(self.lower).all() and np.isinf(self.upper).all():
            return None
        lower = np.minimum(self.lower, self.upper)
        return npt.Box(lower.reshape(shape), self.upper.reshape(shape), name="bounds")


class NormBall(NamedTuple):
    """A set of the form weight · ‖M(x − center)‖ ≤ limit."""

    constraint: Any
    center: Array
    limit: float

    def multiplier(self, x: Array, normal: Array) -> float:
        # The normal is μ times a subgradient s of the norm, and sᵀ(x − center) is the norm itself.
        return max(float(normal @ (x - self.center)), 0.0) / self.limit


def norm_ball(norm: Norm, limit: float, shape: tuple[int, ...], name: str) -> NormBall | None:
    """The set norm ≤ limit, if it has a quick projection."""
    inner, radius = norm.inner, limit / norm.weight
    whole = not isinstance(norm.p, str) or norm.source.args[0].shape == shape[::-1]
    if whole and (multiple := inner.multiple()) is not None:
        center, radius = -inner.offset / multiple, radius / abs(multiple)
        ball = npt.Ball(norm.p, center=center.reshape(shape), radius=radius, name=name)
        return NormBall(ball, center, limit)
    if isinstance(norm.p, str):
        raise UnsupportedError(
            f"{quote(norm.source)} must be a norm of the whole variable, less a constant."
        )
    if norm.p != 1:
        return None
    picked = inner.selection()
    if picked is None or not picked[1].all() or np.unique(picked[0]).size < picked[0].size:
        raise UnsupportedError(
            f"{quote(norm.source)} mixes entries of the variable. In a 1-norm they may only be "
            "picked, shifted and weighted."
        )
    columns, coefficients = picked
    center = np.zeros(inner.matrix.shape[1])
    center[columns] = -inner.offset / coefficients

    def project(point: Array) -> Array:
        x = point.flatten()
        offsets = x[columns] - center[columns]
        x[columns] = center[columns] + _soft_thresholded(offsets, np.abs(coefficients), radius)
        return x.reshape(point.shape)

    return NormBall(npt.ConvexSet(project, name=name), center, limit)


def _soft_thresholded(u: Array, weights: Array, radius: float) -> Array:
    """The projection onto Σ weightsᵢ|uᵢ| ≤ radius: each |uᵢ| falls by θ·weightᵢ, or to zero."""
    sizes = np.abs(u)
    order = np.argsort(-sizes / weights)
    # θ if exactly the first k entries stay; the true θ is the largest of these.
    candidates = (np.cumsum((weights * sizes)[order]) - radius) / np.cumsum(weights[order] ** 2)
    return np.sign(u) * np.maximum(sizes - max(candidates.max(), 0.0) * weights, 0.0)


def split_normal(normal: Array, x: Array, sets: Sequence[Any], length: float) -> list[Array]:
    """Write `normal`, which is normal to the sets' intersection at x, as a normal of each set.

    x is the projection of x + t·normal onto the intersection, and the corrections in Dykstra's
    method for that projection tend to t times those normals. `length` is a typical size of a set.
    """
    size = float(np.linalg.norm(normal))
    if not size:
        return [normal for _ in sets]
    projectors = [npt.Projector(each, tol=1e-12, raise_on_failure=False) for each in sets]
    target = x + normal * (length / size)
    normals = extrapolated = np.zeros((len(sets), *x.shape))
    run = 0
    for _ in range(_MAX_SWEEPS):
        swept = extrapolated.copy()
        for k, project in enumerate(projectors):
            point = target - swept.sum(axis=0) + swept[k]
            swept[k] = point - project(point)
        if len(sets) == 1 or np.linalg.norm(swept - extrapolated) <= _SPLIT_TOL * length:
            break
        # Nesterov's momentum, restarted whenever a sweep moves against it.
        run = 0 if np.vdot(swept - extrapolated, swept - normals) < 0 else run + 1
        normals, extrapolated = swept, swept + run / (run + 3) * (swept - normals)
    else:
        warnings.warn(
            "The dual values of the bounds and norm balls may be inaccurate, because those sets "
            "meet at a very narrow angle. The variable's value is not affected.",
            stacklevel=2,
        )
    return list(swept * (size / length))
