"""Random small problems that the dense solver takes, and running without it."""

from contextlib import contextmanager

import numpy as np
import pytest

import nearpoint as npt
from nearpoint import _native


def by_core(result):
    """Whether the dense solver gave this result."""
    return "_record" in vars(result)


@contextmanager
def without_core():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_native, "core", None)
        yield


def definite(rng, n):
    root = rng.normal(size=(n, n))
    return root @ root.T / n + 0.2 * np.eye(n)


# Each kind is built round a point w of the unit simplex, which it holds, and then scaled by s.
def _ellipsoid(rng, w, s):
    A, shift = definite(rng, w.size), rng.normal(size=w.size) / 4
    return npt.Ellipsoid(A, center=s * (w + shift), radius=s * (np.sqrt(shift @ A @ shift) + 0.2))


def _quadratic(rng, w, s):
    diagonal, b = rng.random(w.size) * (rng.random(w.size) < 0.7), rng.normal(size=w.size)
    return npt.Quadratic(diagonal, s * b, bound=s * s * (diagonal @ w**2 + b @ w + 0.2))


def _least_squares(rng, w, s):
    M = rng.normal(size=(rng.integers(1, 2 * w.size), w.size))
    return npt.LeastSquares(M, s * M @ w, radius=s * 0.5)


def _rows(rng, w, s):
    A = rng.normal(size=(rng.integers(1, 2 * w.size), w.size))
    below, above = rng.choice([0.1, 0.3, np.inf], (2, len(A)))
    return npt.Linear(A, lower=s * (A @ w - below), upper=s * (A @ w + above))


def _equality(rng, w, s):
    A = rng.normal(size=(1, w.size))
    return npt.Linear(A, lower=s * (A @ w), upper=s * (A @ w))


def _halfspace(rng, w, s):
    a = rng.normal(size=w.size)
    return npt.Halfspace(a, s * (a @ w + 0.1))


def _box(rng, w, s):
    below, above = rng.choice([0.1, 0.3, np.inf], (2, w.size))
    return npt.Box(s * (w - below), s * (w + above))


def _ball(norm):
    def build(rng, w, s):
        shift = rng.normal(size=w.size) / 4
        return npt.Ball(
            norm, center=s * (w + shift), radius=s * (np.linalg.norm(shift, norm) + 0.2)
        )

    return build


def _cone(rng, w, s):
    M = rng.normal(size=(3, w.size))
    return npt.Preimage(M, npt.SecondOrderCone(0.7), offset=s * (np.array([0, 0.1, 0.5]) - M @ w))


KINDS = {
    "ellipsoid": _ellipsoid,
    "quadratic": _quadratic,
    "least squares": _least_squares,
    "rows": _rows,
    "equality": _equality,
    "halfspace": _halfspace,
    "box": _box,
    "simplex": lambda rng, w, s: npt.Simplex(s),
    "l1": _ball(1),
    "l2": _ball(2),
    "linf": _ball(np.inf),
    "cone": _cone,
}


class Mix:
    """Constraints of these kinds that share a point, with a metric and a point to project."""

    def __init__(self, kinds, n=6, metric="none", seed=0):
        self.kinds, self.seed = kinds, seed
        rng = np.random.default_rng(seed)
        self.inside = rng.dirichlet(np.full(n, 3.0))
        self.y, self.other = self.inside + 2 * rng.normal(size=(2, n))
        forms = {"none": None, "diagonal": rng.uniform(0.2, 3, n), "dense": definite(rng, n)}
        self.metric = forms[metric]
        self.H = np.eye(n) if metric == "none" else forms[metric]
        self.H = np.diag(self.H) if self.H.ndim == 1 else self.H

    def __repr__(self):
        metric = "none" if self.metric is None else ["diagonal", "dense"][self.metric.ndim - 1]
        return f"Mix({self.kinds}, {self.y.size}, {metric!r}, {self.seed})"

    def constraints(self, scale=1.0):
        rng = np.random.default_rng(self.seed + 1)
        return [KINDS[kind](rng, self.inside, scale) for kind in self.kinds]

    def project(self, y=None, **options):
        y = self.y if y is None else y
        return npt.project(y, self.constraints(), metric=self.metric, **options)

    def length(self, vector):
        return np.sqrt(vector @ self.H @ vector)

    def assert_same(self, x, other):
        assert self.length(x - other) <= 1e-6 * self.length(self.y - other) + 1e-14
