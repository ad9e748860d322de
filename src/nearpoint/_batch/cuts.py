"""Projecting each row onto a set cut by that row's own halfspaces, by Newton's method on the dual.

With unit normals J and offsets c, the answer is z = P(p − Jᵀμ). The dual's gradient is
c + J(z − x), and its Hessian is −JDJᵀ, which a vertex of the set makes singular.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nearpoint._batch.stacked import best_steps
from nearpoint._linalg import EPS, TINY, Array, row_dots, row_lengths
from nearpoint._parts.derivatives import Derivatives
from nearpoint._parts.region import Region

_ACCURACY = 1e-3  # of the cuts' residuals, relative to the distance from x
_NOISE = 2 * EPS
_MOST_STEPS = 40
_FIRST_DAMPING, _LEAST_DAMPING = 1e-2, 1e-8  # a flat dual is crossed by 1/damping lengths
_FARTHEST = 1e6  # lengths that one step in μ may go


class Cuts(NamedTuple):
    """c + J(z − x) ≤ 0 for each row, or = 0 where `equal`."""

    x: Array
    normals: Array  # J, with shape (rows, cuts, n)
    offsets: Array
    equal: Array


class Landing(NamedTuple):
    """The projection of each row."""

    z: Array
    pushed: Array  # p − Jᵀμ
    weights: Array  # μ
    found: Array  # whether the row converged


def derivatives_at(region: Region | None, pushed: Array, z: Array) -> Derivatives:
    """D for each row, where there may be no set."""
    return Derivatives() if region is None else region.derivative_rows(pushed, z)


def project_cut(region: Region | None, cuts: Cuts, points: Array, guess: Array) -> Landing:
    """The nearest point to each row in the set and its cuts, from a guess at μ."""
    x, normals, offsets, equal = cuts
    total, count = offsets.shape
    landing = Landing(np.empty(x.shape), np.empty(x.shape), guess.copy(), np.zeros(total, bool))
    live, weights, step = np.arange(total), guess, np.zeros(guess.shape)
    best, gain, damping = np.full(total, -np.inf), np.zeros(total), np.full(total, _FIRST_DAMPING)
    size = row_lengths(x) + row_lengths(points)
    for left in reversed(range(_MOST_STEPS)):
        trial = weights + step
        pushed = points - (trial[:, None] @ normals)[:, 0]
        sound = np.isfinite(row_dots(pushed, pushed))
        pushed[~sound] = x[~sound]
        z = pushed if region is None else region.project_rows(pushed)
        jump = z - x
        slopes = offsets + (normals @ jump[..., None])[..., 0]
        residual = row_lengths(np.where(equal, slopes, np.maximum(slopes, -trial)))
        noise = _NOISE * (size + row_lengths(trial))
        found = sound & (residual <= _ACCURACY * row_lengths(jump) + noise)
        ended = found | ~sound | (not left)
        rows = live[ended]
        landing.z[rows], landing.pushed[rows] = z[ended], pushed[ended]
        landing.weights[rows], landing.found[rows] = trial[ended], found[ended]
        if ended.all():
            break

        distance = row_lengths(z - points)
        value, slope = distance**2 / 2 + row_dots(trial, slopes), row_dots(step, slopes)
        length = np.maximum(np.maximum(distance, row_lengths(trial)), residual)
        overshot = (slope < 0) & ((value < best - 4 * noise * length) | (slope < -2 * gain))
        shorter = step * np.clip(gain / (gain - slope), 0.1, 0.5)[:, None]
        weights, best = np.where(overshot[:, None], weights, trial), np.where(overshot, best, value)
        damping = np.clip(damping * np.where(overshot, 10, 0.1), _LEAST_DAMPING, 1.0)

        derivatives = derivatives_at(region, pushed, z)
        trimmed = derivatives.trim(normals)
        gram = derivatives.apply(trimmed) @ trimmed.mT
        gram += (damping * residual / (length + TINY))[:, None, None] * np.eye(count)
        most = np.broadcast_to(_FARTHEST * length[:, None] + TINY, trial.shape)
        least = np.where(equal, -most, -trial)
        newton = best_steps(gram, slopes, least, most, dependent=count > x.shape[1])
        uphill = row_dots(newton, slopes) > 0
        newton = np.where(uphill[:, None], newton, np.maximum(slopes / count, least))
        shrunk = gain * row_lengths(shorter) / row_lengths(step)
        gain = np.where(overshot, shrunk, row_dots(newton, slopes))
        step = np.where(overshot[:, None], shorter, newton)
        if ended.any():
            state = live, points, x, normals, offsets, size, weights, step, best, gain, damping
            live, points, x, normals, offsets, size, weights, step, best, gain, damping = (
                array[~ended] for array in state
            )
    return landing
