"""Norms in closed form, each with a way to draw a vector and one of its subgradients."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm, svd
from scipy.optimize import isotonic_regression

import nearpoint as npt
from benchmarks.fuzz.matrices import semidefinite


class Norm(NamedTuple):
    """A norm and its dual, with two vectors that make Hölder's inequality tight.

    So `partner` is normal to the norm's ball at `vector`, and the other way round for the dual.
    """

    given: object
    text: str
    value: Callable
    dual_value: Callable
    vector: np.ndarray
    partner: np.ndarray

    def dual(self, given, text):
        return Norm(given, text, self.dual_value, self.value, self.partner, self.vector)

    def or_dual(self, site):
        return self.dual(self.given.dual, f"{self.text}.dual") if site.chance(0.4) else self


def _p_norm(x, p):
    largest = np.abs(x).max()
    return largest * norm(x / largest, p) if largest else 0.0


def _conjugate(p):
    return np.inf if p == 1 else 1 if p == np.inf else p / (p - 1)


def _threshold(site, sizes):
    return site.rng.uniform(0.1, 0.6) * np.mean(sizes)


def _p_pair(site, v, p):
    """A vector near v, and a subgradient of the p-norm there."""
    if p in (1, np.inf):
        level = _threshold(site, np.abs(v)) * (1 if p == 1 else 2.5)
        level = min(level, 0.9 * np.abs(v).max())
        clipped = np.clip(v, -level, level)
        vector, partner = (v - clipped, clipped) if p == 1 else (clipped, v - clipped)
    else:
        vector, partner = v, np.sign(v) * np.abs(v / np.abs(v).max()) ** (p - 1)
    return vector, partner / _p_norm(partner, _conjugate(p))


def lp(site, v, p=None):
    p = p or site.pick(1, 1, 1.5, 2, 3, 10, np.inf)
    return Norm(
        p, f"{p:g}", lambda x: _p_norm(x, p), lambda x: _p_norm(x, _conjugate(p)),
        *_p_pair(site, v, p),
    )  # fmt: skip


def from_dual(site, v):
    return lp(site, v, 1)._replace(
        given=npt.norms.FromDual(lambda y: np.clip(y, -1, 1)), text="FromDual"
    )


def singular(site, v):
    if len(site.shape) != 2:
        return lp(site, v)
    left, values, right = svd(site.shaped(v), full_matrices=False)
    p = site.pick(1, np.inf)
    name = "nuclear" if p == 1 else "spectral"
    return Norm(
        name,
        name,
        lambda x: _p_norm(svd(site.shaped(x), compute_uv=False), p),
        lambda x: _p_norm(svd(site.shaped(x), compute_uv=False), _conjugate(p)),
        *(((left * part) @ right).ravel() for part in _p_pair(site, values, p)),
    )


def group(site, v):
    labels = site.rng.integers(max(site.n // site.pick(2, 5), 1), size=site.n)
    members = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    p = site.pick(2, 2, 2, 3, np.inf)
    level = _threshold(site, [_p_norm(v[i], p) for i in members])
    vector, partner = np.zeros(site.n), np.zeros(site.n)
    for i in members:
        vector[i], partner[i] = _p_pair(site, v[i], p)
        if (size := _p_norm(v[i], p)) < level:
            vector[i], partner[i] = 0, partner[i] * size / level
    return Norm(
        npt.norms.Group(labels.reshape(site.shape), p=p),
        f"Group(p={p:g})",
        lambda x: sum(_p_norm(x[i], p) for i in members),
        lambda x: max(_p_norm(x[i], _conjugate(p)) for i in members),
        vector,
        partner,
    ).or_dual(site)


def ordered(site, v):
    if site.chance(0.5):
        k = int(site.rng.integers(1, site.n + 1))
        weights, given, text = 1.0 * (np.arange(site.n) < k), npt.norms.TopK(k), f"TopK({k})"
    else:
        weights = np.sort(site.rng.uniform(0.1, 1, site.n))[::-1].copy()
        given, text = npt.norms.OWL(weights), "OWL"
    # The proximal step splits v into a vector and a multiple of a subgradient there.
    order = np.argsort(-np.abs(v))
    lowered = np.abs(v)[order] - _threshold(site, np.abs(v)) * weights
    vector = np.empty(site.n)
    vector[order] = np.maximum(isotonic_regression(lowered, increasing=False).x, 0)
    vector *= np.sign(v)
    return Norm(
        given,
        text,
        lambda x: np.sort(np.abs(x))[::-1] @ weights,
        lambda x: np.max(np.cumsum(np.sort(np.abs(x))[::-1]) / np.cumsum(weights)),
        vector,
        v - vector,
    ).or_dual(site)


def induced(site, v):
    given, A, text = semidefinite(site, site.weight(), definite=True)
    return Norm(
        npt.norms.Induced(given),
        f"Induced({text})",
        lambda x: np.sqrt(x @ A @ x),
        lambda x: np.sqrt(x @ np.linalg.solve(A, x)),
        v,
        A @ v,
    ).or_dual(site)


NORMS = (lp, lp, lp, lp, singular, singular, group, ordered, induced, from_dual)
