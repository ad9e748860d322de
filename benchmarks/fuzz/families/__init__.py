"""The families of random problems. Each turns a seed into a `Case`."""

import zlib

import numpy as np

from benchmarks.fuzz.families import adapters, cones, dense, functions, per_row, scaling
from benchmarks.fuzz.families.general import general

# Each family's maker, and its share of a run over all of them.
FAMILIES = {
    "general": (general, 5),
    "dense": (dense.mixed, 4),
    "polytope": (dense.polytope, 2),
    "far": (scaling.far, 2),
    "metric": (scaling.metric, 1),
    "slack": (scaling.slack, 1),
    "corner": (scaling.corner, 1),
    "portfolio": (scaling.portfolio, 1),
    "domain": (functions.domain, 1),
    "curvature": (functions.curvature, 1),
    "float32": (functions.float32, 1),
    "scipy": (adapters.scipy, 1),
    "cvxpy": (adapters.cvxpy, 1),
    "singular": (scaling.singular, 1),
    "cones": (cones.cones, 2),
    "per-row": (per_row.per_row, 1),
}


def build(seed, family="general"):
    """The problem of this seed."""
    if family == "general":
        return general(seed)
    return FAMILIES[family][0](np.random.default_rng([seed, zlib.crc32(family.encode())]))


def schedule(count, start=0, families=None):
    """`count` pairs (seed, family). Each family's seeds count up from `start`."""
    turns = families or [name for name, (_, share) in FAMILIES.items() for _ in range(share)]
    following = dict.fromkeys(turns, start)
    for index in range(count):
        family = turns[index % len(turns)]
        yield following[family], family
        following[family] += 1
