"""Projecting each row onto a set cut by that row's own halfspaces, by Newton's method on the dual.

With unit normals J and offsets c, the answer is z = P(p − Jᵀμ). The dual's gradient is
c + J(z − x), and its Hessian is −JDJᵀ, which a vertex of the set makes singular.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nearpoint._linalg.dense import EPS, TINY, Array, row_dots, row_lengths
from nearpoint._model.sets.base import SimpleSet, derivatives_at
from nearpoint._solvers.batch.stacked import best_steps

_ACCURACY = 1e-3  # of the cuts' residuals, relative to the distance from x
_NOISE = 2 * EPS
_MOST_STEPS = 40
_RADIUS, _WIDENING = 1e3, 4.0  # the most, in lengths, and its growth at each good step
_SHARES = (1e-3, 0.7)  # that a step is shortened to
_FARTHEST = 1e6  # lengths that one step in μ may go


class Cuts(NamedTuple):
    """c + J(z − x) ≤ 0 for each row, or = 0 where `equal`."""

    x: Array
    normals: Array  # J, with shape (rows, cuts, n)
    offsets: Array
    equal: Array


class Projection(NamedTuple):
    """The projection of each row."""

    z: Array
    shifted: Array  # p − Jᵀμ
    weights: Array  # μ
    found: Array  # whether the row converged
    tries: Array  # projections onto the set


class _Ascent(NamedTuple):
    """The rows that have not converged."""

    rows: Array
    points: Array
    x: Array
    normals: Array
    offsets: Array
    weights: Array  # the best μ so far
    value: Array  # of the dual there
    step: Array  # the one to try from there
    gain: Array  # the slope along it
    radius: Array  # how far a step goes where the dual is flat


def project_cut(
    convex_set: SimpleSet | None, cuts: Cuts, points: Array, guess: Array
) -> Projection:
    """The nearest point to each row in the set and its cuts, from a guess at μ."""
    (x, normals, offsets, equal), total = cuts, len(points)
    found, tries = np.zeros(total, dtype=bool), np.zeros(total, dtype=int)
    projection = Projection(np.empty(x.shape), np.empty(x.shape), guess.copy(), found, tries)
    unknown, nothing = np.full(total, np.inf), np.zeros(total)
    now = _Ascent(
        np.arange(total), points, x, normals, offsets, guess, -unknown, 0 * guess, nothing, unknown
    )
    sizes = row_lengths(x) + row_lengths(points)
    for left in reversed(range(_MOST_STEPS)):
        weights = now.weights + now.step
        shifted = now.points - (weights[:, None] @ now.normals)[:, 0]
        sound = np.isfinite(row_dots(shifted, shifted))
        shifted[~sound] = now.x[~sound]
        z = shifted if convex_set is None else convex_set.project_rows(shifted)
        jump = z - now.x
        slopes = now.offsets + (now.normals @ jump[..., None])[..., 0]
        residual = row_lengths(np.where(equal, slopes, np.maximum(slopes, -weights)))
        noise = _NOISE * (sizes[now.rows] + row_lengths(weights))
        found = sound & (residual <= _ACCURACY * row_lengths(jump) + noise)
        ended = found | ~sound | (not left)
        tries[now.rows] += 1
        for whole, part in zip(projection, (z, shifted, weights, found), strict=False):
            whole[now.rows[ended]] = part[ended]
        if ended.all():
            break
        if ended.any():
            now = _Ascent(*(array[~ended] for array in now))
            z, shifted, slopes, residual, noise = (
                array[~ended] for array in (z, shifted, slopes, residual, noise)
            )
        derivatives = derivatives_at(convex_set, shifted, z)
        trimmed = derivatives.trim(now.normals)
        gram = derivatives.apply(trimmed) @ trimmed.mT
        now = _next_step(now, equal, row_lengths(z - now.points), slopes, gram, residual, noise)
    return projection


def _next_step(
    now: _Ascent,
    equal: Array,
    distance: Array,
    slopes: Array,
    gram: Array,
    residual: Array,
    noise: Array,
) -> _Ascent:
    """A damped Newton step from the μ just tried, or a shorter step if that one overshot."""
    weights, count = now.weights + now.step, len(equal)
    value, slope = distance**2 / 2 + row_dots(weights, slopes), row_dots(now.step, slopes)
    length = np.maximum(np.maximum(distance, row_lengths(weights)), residual)
    fallen = value < now.value - 4 * noise * length
    overshot = (slope < 0) & (fallen | (slope < -2 * now.gain))
    # The dual is nearly piecewise linear where steps overshoot, so its two tangents are crossed.
    share = np.where(fallen, (value - now.value - slope), now.gain) / (now.gain - slope)
    share = np.clip(np.nan_to_num(share, nan=0.5), *_SHARES)
    shorter = share[:, None] * now.step
    widened = np.minimum(_WIDENING * now.radius, _RADIUS * length)
    radius = np.where(overshot, row_lengths(shorter) / _WIDENING, widened)

    np.einsum("bii->bi", gram)[...] += (residual / (radius + TINY))[:, None]
    most = np.broadcast_to(_FARTHEST * length[:, None] + TINY, weights.shape)
    least = np.where(equal, -most, -weights)
    step = best_steps(gram, slopes, least, most, dependent=count > now.x.shape[1])
    uphill = row_dots(step, slopes) > 0
    step = np.where(uphill[:, None], step, np.maximum(slopes / count, least))
    return now._replace(
        weights=np.where(overshot[:, None], now.weights, weights),
        value=np.where(overshot, now.value, value),
        step=np.where(overshot[:, None], shorter, step),
        gain=np.where(overshot, share * now.gain, row_dots(step, slopes)),
        radius=radius,
    )
