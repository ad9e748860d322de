"""Projection onto an lp sphere, 1 < p < ∞, in logarithms so that no power overflows.

With a = |v|/radius the answer solves xᵢ + t·xᵢ^(p−1) = aᵢ, for the t that makes ‖x‖ₚ = 1.
"""

import math

import numpy as np

from nearpoint._linalg.dense import EPS, TINY, Array
from nearpoint._model.norms.base import row_norms

_MOST_STEPS = 200  # far more than bisection alone would need in float64
_ROUNDING = 4 * EPS
_LAST_STEP = 1e-8  # Newton's method squares an error of this size down to rounding


def onto_unit_sphere(sizes: Array, radius: float, p: float) -> Array:
    """The projection of each row of sizes / radius ≥ 0, all of which lie outside the unit ball."""
    tops = sizes.max(axis=1, keepdims=True)
    shares = sizes / tops
    log_shares = np.log(np.maximum(shares, TINY))
    with np.errstate(over="ignore"):
        ratios = tops / radius
    log_tops = np.where(np.isfinite(ratios), np.log(ratios), np.log(tops) - math.log(radius))
    log_sizes = log_shares + log_tops

    # t = ‖a − x‖_q, which rescaling bounds from above and the triangle inequality from below.
    # The search runs over level = log(t / max a).
    q = p / (p - 1)
    norms = row_norms(shares, p)[:, None]
    log_gaps = np.log(np.maximum(-np.expm1(-np.log(norms) - log_tops), EPS))
    high = log_gaps + np.log(row_norms(shares, q)[:, None])
    low = log_gaps + np.log(norms) + min(1 / q - 1 / p, 0.0) * math.log(sizes.shape[1])
    level, stride = high.copy(), np.full_like(high, np.inf)

    result, rows, logs = np.empty_like(sizes), np.arange(len(sizes)), log_sizes
    for steps_left in reversed(range(_MOST_STEPS)):
        logs, rates = _entries(log_sizes, level - log_shares, p, logs)
        peak = logs.max(axis=1, keepdims=True)
        weights = np.exp(p * (logs - peak))
        total = weights.sum(axis=1, keepdims=True)
        miss = peak + np.log(total) / p  # log ‖x‖ₚ
        slope = (weights * rates).sum(axis=1, keepdims=True) / total
        low, high = np.where(miss > 0, level, low), np.where(miss > 0, high, level)
        step = miss / (slope + TINY)
        resolution = _ROUNDING * np.maximum(np.abs(level), 1.0)
        close = (np.abs(miss) <= _ROUNDING) | (np.minimum(np.abs(step), high - low) <= resolution)
        done = close[:, 0] | (steps_left == 0)
        result[rows[done]] = np.exp(logs[done] - miss[done])
        if done.all():
            break
        target = level + step
        trusted = (target > low) & (target < high) & (np.abs(step) < stride)
        target = np.where(trusted, target, (low + high) / 2)
        stride = np.where(trusted, np.abs(step), np.inf)
        logs -= rates * (target - level)
        level = target
        if done.any():
            state = rows, logs, log_sizes, log_shares, level, low, high, stride
            rows, logs, log_sizes, log_shares, level, low, high, stride = (a[~done] for a in state)
    result[sizes == 0] = 0.0
    return result / row_norms(result, p)[:, None]


def _entries(log_sizes: Array, log_pulls: Array, p: float, guess: Array) -> tuple[Array, Array]:
    """log x where x/a + weight·x^(p−1) = 1, and how fast it falls as log weight grows.

    The logarithm of the left side is convex in log x, so Newton's method converges from above.
    """
    ceiling = np.minimum(log_sizes, -log_pulls / (p - 1))
    logs = np.minimum(guess, ceiling)
    for _ in range(_MOST_STEPS):
        own, pulled = logs - log_sizes, log_pulls + (p - 1) * logs
        lead = np.maximum(own, pulled)
        own, pulled = np.exp(own - lead), np.exp(pulled - lead)
        slopes = own + (p - 1) * pulled
        steps = (lead + np.log1p(np.minimum(own, pulled))) * (own + pulled) / slopes
        logs = np.minimum(logs - steps, ceiling)
        floor = _ROUNDING * (np.abs(logs) + np.abs(log_sizes))
        if (np.abs(steps) <= _LAST_STEP / max(p - 1, 1.0) + floor).all():
            break
    return logs, pulled / slopes
