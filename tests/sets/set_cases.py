"""One table of sets. Each row has plain formulas that share no code with the library."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import nearpoint as npt
from nearpoint import norms
from nearpoint._model.inputs.space import Space

SHAPE = (3, 4)
SIZE = 12
EPS = np.finfo(float).eps

_rng = np.random.default_rng(0)
CENTER = _rng.normal(size=SIZE) / 8
LOWER, UPPER = -_rng.random(SIZE) / 2, _rng.random(SIZE) / 2
LOWER[0], UPPER[1], UPPER[2], LOWER[3] = -np.inf, np.inf, LOWER[2], 0.02
LABELS = np.array([2, 0, 0, 1, 2, 2, 3, 2, 2, 0, 4, 4])
MEMBERS = [np.flatnonzero(label == LABELS) for label in range(5)]
WEIGHTS = np.array([3, 2, 2, 2, 1.5, 1, 1, 0.5, 0.2, 0.1, 0, 0])
TOP_THREE = 1.0 * (np.arange(SIZE) < 3)
ROOT = _rng.normal(size=(SIZE, SIZE)) / 3 + np.eye(SIZE)
DIAGONAL = np.geomspace(0.1, 30, SIZE)


def bound(constraints, shape=SHAPE):
    """The set of one constraint, or of several that have a joint projection."""
    constraints = constraints if isinstance(constraints, list) else [constraints]
    convex_set, *others = (c._bind(Space(shape), c._label) for c in constraints)
    for other in others:
        convex_set = convex_set.merged(other)
    return convex_set


def plain_simplex(v, total=1.0):
    ordered = np.sort(v)[::-1]
    levels = (ordered.cumsum() - total) / np.arange(1, v.size + 1)
    return np.maximum(v - levels[np.flatnonzero(ordered > levels)[-1]], 0)


def plain_l1_ball(v):
    if np.abs(v).sum() <= 1:
        return v
    return np.sign(v) * plain_simplex(np.abs(v).ravel()).reshape(v.shape)


def cube(v):
    return np.clip(v, -1, 1)


def unit_interval(v):
    return np.clip(v, 0, 1)


def p_norm(v, p):
    top = np.abs(v).max() or 1.0
    return top * np.linalg.norm(v / top, p)


class Formula(NamedTuple):
    """A norm in NumPy, and as a function of the CVXPY module and a variable."""

    value: Callable
    conic: Callable


def entrywise(p):
    return Formula(partial(p_norm, p=p), lambda cp, x: cp.norm(x, p))


def singular(order):
    return Formula(
        lambda v: np.linalg.norm(v.reshape(SHAPE), order),
        lambda cp, x: cp.norm(cp.reshape(x, SHAPE, order="C"), order),
    )


def grouped(inner, outer):
    return Formula(
        lambda v: p_norm(np.array([p_norm(v[group], inner) for group in MEMBERS]), outer),
        lambda cp, x: (cp.sum if outer == 1 else cp.max)(
            cp.hstack([cp.norm(x[group], inner) for group in MEMBERS])
        ),
    )


def ordered(weights):
    return Formula(
        lambda v: np.sort(np.abs(v))[::-1] @ weights, lambda cp, x: cp.dotsort(cp.abs(x), weights)
    )


def ordered_dual(weights):
    totals = weights.cumsum()
    return Formula(
        lambda v: np.max(np.sort(np.abs(v))[::-1].cumsum() / totals),
        lambda cp, x: cp.max(
            cp.hstack([cp.sum_largest(cp.abs(x), k + 1) / totals[k] for k in range(SIZE)])
        ),
    )


def stretched(root):
    return Formula(lambda v: p_norm(root @ v, 2), lambda cp, x: cp.norm(root @ x))


# Each norm, with the formulas of itself and of its dual.
_NAMED = {
    "l1": (1, entrywise(1), entrywise(np.inf)),
    "l1.25": (1.25, entrywise(1.25), entrywise(5)),
    "l2": (2, entrywise(2), entrywise(2)),
    "l3": (3, entrywise(3), entrywise(1.5)),
    "linf": (np.inf, entrywise(np.inf), entrywise(1)),
    "nuclear": ("nuclear", singular("nuc"), singular(2)),
    "spectral": ("spectral", singular(2), singular("nuc")),
}
WITH_DUALS = {
    "group1": (norms.Group(LABELS, 1), entrywise(1), entrywise(np.inf)),
    "group1.5": (norms.Group(LABELS, 1.5), grouped(1.5, 1), grouped(3, np.inf)),
    "group2": (norms.Group(LABELS), grouped(2, 1), grouped(2, np.inf)),
    "group3": (norms.Group(LABELS, 3), grouped(3, 1), grouped(1.5, np.inf)),
    "groupinf": (norms.Group(LABELS, np.inf), grouped(np.inf, 1), grouped(1, np.inf)),
    "owl": (norms.OWL(WEIGHTS), ordered(WEIGHTS), ordered_dual(WEIGHTS)),
    "topk": (norms.TopK(3), ordered(TOP_THREE), ordered_dual(TOP_THREE)),
    "induced": (norms.Induced(ROOT.T @ ROOT), stretched(ROOT), stretched(np.linalg.inv(ROOT).T)),
    "diagonal": (
        norms.Induced(DIAGONAL**2),
        stretched(np.diag(DIAGONAL)),
        stretched(np.diag(1 / DIAGONAL)),
    ),
    "from_cube": (norms.FromDual(cube), entrywise(1), entrywise(np.inf)),
    "from_l1": (norms.FromDual(plain_l1_ball), entrywise(np.inf), entrywise(1)),
}
NORMS = _NAMED | WITH_DUALS
NORMS |= {f"{name}.dual": (n.dual, dual, own) for name, (n, own, dual) in WITH_DUALS.items()}


class Case(NamedTuple):
    """`build(s)` is the set scaled by s; `conic(cp, x)` is the set itself in CVXPY."""

    build: Callable
    conic: Callable


def _ball(norm, formula):
    return Case(
        lambda s=1.0: [npt.Ball(norm, center=s * CENTER, radius=1.5 * s)],
        lambda cp, x: [formula.conic(cp, x - CENTER) <= 1.5],
    )


def _within(cp, x):
    return [x >= np.maximum(LOWER, -1e3), x <= np.minimum(UPPER, 1e3)]


CASES = {name: _ball(norm, formula) for name, (norm, formula, _) in NORMS.items()} | {
    "singular": _ball(norms.Induced(ROOT[:5].T @ ROOT[:5]), stretched(ROOT[:5])),
    "operator": _ball(norms.Induced(aslinearoperator(ROOT.T @ ROOT)), stretched(ROOT)),
    "box": Case(lambda s=1.0: [npt.Box(s * LOWER, s * UPPER)], _within),
    "simplex": Case(lambda s=1.0: [npt.Simplex(2 * s)], lambda cp, x: [x >= 0, cp.sum(x) == 2]),
    "box_box": Case(
        lambda s=1.0: [npt.Box(s * LOWER, s * UPPER), npt.Ball(np.inf, radius=0.49 * s)],
        lambda cp, x: [*_within(cp, x), cp.abs(x) <= 0.49],
    ),
    "box_simplex": Case(
        lambda s=1.0: [npt.Box(0.03 * s, 0.25 * s), npt.Simplex(1.3 * s)],
        lambda cp, x: [x >= 0.03, x <= 0.25, cp.sum(x) == 1.3],
    ),
    "box_l1": Case(
        lambda s=1.0: [npt.Ball(1, center=s * CENTER, radius=2 * s), npt.Box(s * LOWER, s * UPPER)],
        lambda cp, x: [*_within(cp, x), cp.norm1(x - CENTER) <= 2],
    ),
    "polar": Case(
        lambda s=1.0: [npt.Polar(unit_interval, center=s * CENTER, radius=1.5 * s)],
        lambda cp, x: [cp.sum(cp.pos(x - CENTER)) <= 1.5],
    ),
    "cone": Case(
        lambda s=1.0: [npt.SecondOrderCone(0.6)], lambda cp, x: [cp.norm(x[:-1]) <= 0.6 * x[-1]]
    ),
    "convex_set": Case(
        lambda s=1.0: [npt.ConvexSet(partial(np.clip, a_min=-s, a_max=s / 2))],
        lambda cp, x: [x >= -1, x <= 0.5],
    ),
}

every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
every_norm = pytest.mark.parametrize(("norm", "own", "dual"), NORMS.values(), ids=NORMS)


def points(seed=1):
    """Ordinary points, then ones with ties, zeros, heavy tails, and one that is mostly inside."""
    rng = np.random.default_rng(seed)
    return np.array(
        [
            rng.normal(size=SIZE),
            3 * rng.normal(size=SIZE),
            CENTER + rng.integers(-2, 3, SIZE),
            rng.normal(size=SIZE) * (rng.random(SIZE) < 0.3) * 5,
            np.clip(rng.standard_cauchy(SIZE), -30, 30),
            CENTER + rng.normal(size=SIZE) / 100,
        ]
    )
