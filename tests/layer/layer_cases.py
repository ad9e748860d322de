"""Each built-in kind with a value for each of its arguments, for batches and both layers."""

import math
from functools import partial

import numpy as np

import nearpoint as npt

N = 4
RNG = np.random.default_rng(0)
TALL, WIDE, FACTOR = (RNG.standard_normal(shape) for shape in [(5, N), (2, N), (N, 2)])
SQUARE = TALL.T @ TALL / 5 + 0.2 * np.eye(N)
SMALL, POSITIVE = 0.1 * RNG.standard_normal(N), RNG.uniform(0.5, 2, N)
SHIFT, SIGNS = 0.1 * RNG.standard_normal(5), np.array([1.0, -1, 1, 1, -1])
POINTS = np.array([[2.1, -1.3, 1.7, 0.4], [-0.9, 1.2, -1.6, 1.1], [0.3, 0.9, 0.5, -0.6]])
METRIC = np.diag(POSITIVE) + 0.3 * FACTOR @ FACTOR.T


def low_rank_ellipsoid(F, diagonal):
    return npt.Ellipsoid(npt.LowRank(F, diagonal=diagonal))


def in_a_box(kind):
    return lambda lower, upper, **rest: [kind(**rest), npt.Box(lower, upper)]


def ball(norm, radius):
    return partial(npt.Ball, norm), {"center": SMALL, "radius": radius}


def boxed(case):
    return in_a_box(case[0]), case[1] | {"lower": -POSITIVE / 3, "upper": POSITIVE / 2.5}


def preimage(case):
    def make(M, offset, **rest):
        return npt.Preimage(M, case[0](**rest), offset=offset)

    return make, {"M": TALL, "offset": SHIFT} | case[1]


KINDS = {
    "box": (npt.Box, {"lower": -POSITIVE / 4, "upper": POSITIVE / 3}),
    "box of numbers": (npt.Box, {"lower": -0.35, "upper": 0.45}),
    "simplex": (npt.Simplex, {"total": 1.1}),
    "l1": ball(1, 1.5),
    "l2": ball(2, 0.8),
    "l3": ball(3, 0.7),
    "max": ball(math.inf, 0.55),
    "halfspace": (npt.Halfspace, {"a": POSITIVE, "bound": 0.5}),
    "linear": (npt.Linear, {"A": WIDE, "lower": [-0.1, -0.2], "upper": [0.2, 0.1]}),
    "ellipsoid": (npt.Ellipsoid, {"A": SQUARE, "center": SMALL, "radius": 0.8}),
    "diagonal": (npt.Ellipsoid, {"A": POSITIVE, "center": 0.05, "radius": 0.8}),
    "low rank": (low_rank_ellipsoid, {"F": FACTOR, "diagonal": POSITIVE}),
    "quadratic": (npt.Quadratic, {"A": SQUARE, "b": SMALL, "bound": 0.5}),
    "least squares": (npt.LeastSquares, {"M": TALL, "b": SHIFT, "radius": 1.0}),
    "log-sum-exp": (npt.LogSumExp, {"M": TALL, "b": SHIFT, "bound": 1.8}),
    "logistic": (partial(npt.LogisticLoss, y=SIGNS), {"X": TALL, "bound": 0.5}),
    "l1 in a box": boxed(ball(1, 1.4)),
    "l2 in a box": boxed(ball(2, 0.8)),
    "l3 in a box": boxed(ball(3, 0.65)),
    "max in a box": boxed(ball(math.inf, 0.45)),
    "simplex in a box": (
        in_a_box(npt.Simplex),
        {"total": 1.1, "lower": POSITIVE / 30, "upper": POSITIVE / 2.5},
    ),
    "cone": (npt.SecondOrderCone, {"slope": 0.8}),
    "cone in a box": (
        in_a_box(npt.SecondOrderCone),
        {"slope": 1.3, "lower": -POSITIVE / 5, "upper": POSITIVE / 2},
    ),
    "semidefinite": (
        lambda **bounds: npt.Preimage(np.eye(N), npt.Semidefinite(**bounds)),
        {"lower": 0.1, "upper": 1.2},
    ),
    "entropy": (npt.RelativeEntropy, {"reference": POSITIVE / 2, "bound": -0.5}),
    "entropy on a simplex": (
        lambda total, **rest: [npt.RelativeEntropy(**rest), npt.Simplex(total)],
        {"reference": POSITIVE / POSITIVE.sum(), "bound": 0.2, "total": 1.0},
    ),
    "preimage of a box": preimage((npt.Box, {"lower": -0.5, "upper": 0.6})),
    "preimage of an l1 ball": preimage((partial(npt.Ball, 1), {"center": -SHIFT, "radius": 2.5})),
    "preimage of an l2 ball": preimage((npt.Ball, {"center": -SHIFT, "radius": 1.0})),
    "preimage of a cone": preimage((npt.SecondOrderCone, {"slope": 2.0})),
    "preimage of a preimage": preimage(
        (lambda radius: npt.Preimage(TALL.T, npt.Ball(3, radius=radius)), {"radius": 3.0})
    ),
}

OUTSIDE_THE_CORE = {"l3", "l3 in a box", "log-sum-exp", "logistic", "semidefinite"}
OUTSIDE_THE_CORE |= {"entropy", "entropy on a simplex"}
OUTSIDE_THE_CORE |= {"preimage of an l1 ball", "preimage of a preimage"}


def by_row(value):
    """The value, slightly different for each of the points."""
    return np.multiply.outer([1.0, 1.03, 0.96], value)
