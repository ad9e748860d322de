"""Mixes of every kind of constraint, matrix, method and call, of moderate difficulty.

Tests and documents name these seeds, so each must keep its problem. Add to another family.
"""

import itertools

import numpy as np

from benchmarks.fuzz.planting import Plan, plant
from benchmarks.fuzz.sets import SETS, SIMPLE
from benchmarks.fuzz.smooth import CURVED, LINEAR, QUADRATIC, halfspace

KINDS = (
    "quadratic", "linear", "smooth", "large", "set", "sets", "metric", "minimize", "method",
    "dependent", "scale", "float32", "strict", "warm", "batch", "infeasible", "mixed",
)  # fmt: skip
# The kinds that one trait defines. A "mixed" problem draws several of them.
_TRAITS = ("large", "metric", "dependent", "scale", "float32", "strict")
_CALLS = ("minimize", "warm", "batch", "infeasible")
_MOST_MULTIPLIERS = {"bisection": 1, "ellipsoid": 3, "vaidya": 5, "gravity": 3}
_LARGE = (520, 640, 800)  # above the order up to which matrices are checked exactly


def kind_of(seed):
    return KINDS[seed % len(KINDS)]


def seeds(count, start=0, kinds=KINDS):
    """The first `count` seeds of those kinds, from `start` on."""
    chosen = (seed for seed in itertools.count(start) if kind_of(seed) in kinds)
    return list(itertools.islice(chosen, count))


def general(seed):
    rng = np.random.default_rng(seed)
    return plant(_plan(kind_of(seed), rng), rng)


def _plan(kind, rng):
    def pick(choices):
        return choices[rng.integers(len(choices))]

    traits, options = {kind}, {}
    if kind == "mixed":
        traits = {trait for trait in _TRAITS if rng.random() < 0.3}
        traits.add(pick((*_CALLS, "mixed", "mixed")))
    n = pick(_LARGE if "large" in traits else (2, 3, 4, 6, 10, 12, 20, 30, 60, 100, 200))
    families = {"quadratic": QUADRATIC, "linear": LINEAR, "smooth": CURVED * 2 + QUADRATIC + LINEAR}
    family = families.get(kind) or pick((QUADRATIC, QUADRATIC + LINEAR, families["smooth"]))
    count = min(pick((1, 1, 2, 2, 3, 5, 8 if kind in families else 3)), n // 2 + 1)
    pool, set_count = SETS, 0 if kind in families else int(rng.random() < 0.3)
    if kind == "set":
        set_count = 1
    elif kind == "sets" or (kind == "mixed" and rng.random() < 0.2):
        set_count, count = pick((2, 2, 3)), pick((0, 0, 1, 2))
    elif set_count and traits & {"metric", "minimize"} and rng.random() < 0.3:
        count = 0
    if kind == "method":
        method = pick(tuple(_MOST_MULTIPLIERS))
        options = {"method": method, "tol": pick((1e-5, 1e-7))}
        n, count = min(n, 30), min(count, _MOST_MULTIPLIERS[method])
        family, pool = (*QUADRATIC, *CURVED, halfspace), SIMPLE
        traits.add(pick(("method", "method", "method", "metric", "minimize", "scale", "strict")))
    elif "infeasible" not in traits and rng.random() < 0.2:
        options["tol"] = pick((1e-4, 1e-6, 1e-10))
    if "strict" in traits:
        options["strict"] = True
    makers = [pick(family) for _ in range(count)]
    sets = [pick(pool) for _ in range(set_count)]
    return Plan(n, makers, sets, traits, options, distances=(-2, 1) if kind == "method" else None)
