"""Problems built backwards from their answer, which is therefore exact at any size."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import eigsh

from benchmarks.problems.matrices import FORMS, spectrum
from benchmarks.problems.problem import Problem
from benchmarks.problems.terms import Huber, Logistic, Quadric, SoftMaximum

# Each family's condition number κ and the scale s of its multipliers.
FAMILIES = {"easy": (1e2, 1.0), "medium": (1e2, 10.0), "hard": (1e4, 100.0), "stiff": (1e6, 1e4)}
CENTER_SPREAD = 0.3
SLACK = 0.5  # how far beyond its value at x* an inactive constraint's bound lies, relatively


def plant(
    x: np.ndarray, terms: list[Any], multipliers: Any, box: tuple[float, float] | None = None
) -> Problem:
    """Set the terms' bounds and choose x0 so that x, clipped to the box, is the answer.

    A term whose multiplier is zero is left slack.
    """
    multipliers = np.asarray(multipliers, float)
    answer = np.clip(x, *box) if box else x
    x0 = x.copy()  # what was clipped off is normal to the box at the answer
    for term, multiplier in zip(terms, multipliers, strict=True):
        value, gradient = term.evaluate(answer)
        level = float(value + term.bound)
        term.bound = level if multiplier > 0 else level + SLACK * abs(level)
        x0 += multiplier / 2 * gradient
    return Problem(x0, terms, answer, multipliers, box, float(np.sum((x0 - answer) ** 2)))


def planted(
    n: int,
    m: int = 2,
    family: str | tuple[float, float] = "easy",
    *,
    form: str = "dense",
    slack: int = 0,
    box: bool = False,
    seed: int = 0,
) -> Problem:
    """m ellipsoids of a family, or of any (κ, s). The last `slack` of them are inactive.

    `form` is "dense", "operator" (the same matrices, never formed), "sparse" or "lowrank". The box
    holds about a third of the entries at a bound.
    """
    condition, scale = FAMILIES[family] if isinstance(family, str) else family
    rng = np.random.default_rng(seed)
    terms = [Quadric(FORMS[form](n, condition, rng), _center(n, rng)) for _ in range(m)]
    return _plant_random(n, terms, scale, slack, box, rng)


def planted_losses(
    n: int,
    kinds: tuple[str, ...] = ("logsumexp", "logistic"),
    *,
    scale: float = 1.0,
    rows: int | None = None,
    slack: int = 0,
    box: bool = False,
    seed: int = 0,
) -> Problem:
    """One term for each of `kinds`: "logsumexp", "logistic" or "ellipsoid".

    The losses have dense standard normal matrices of `rows` (by default n) rows.
    """
    rng = np.random.default_rng(seed)
    rows = rows or n
    makers = {
        "logsumexp": lambda: SoftMaximum(rng.normal(size=(rows, n)), rng.normal(size=rows)),
        "logistic": lambda: Logistic(rng.normal(size=(rows, n)), rng.choice([-1.0, 1.0], rows)),
        "ellipsoid": lambda: Quadric(FORMS["dense"](n, FAMILIES["easy"][0], rng), _center(n, rng)),
    }
    return _plant_random(n, [makers[kind]() for kind in kinds], scale, slack, box, rng)


def planted_smooth(
    n: int, m: int = 2, family: str = "easy", *, slack: int = 0, box: bool = False, seed: int = 0
) -> Problem:
    """m `Smooth` constraints with O(n) gradients, curved like the family's ellipsoids at most."""
    condition, scale = FAMILIES[family]
    rng = np.random.default_rng(seed)
    terms = [Huber(2 / n * spectrum(n, condition, rng), _center(n, rng), n**-0.5) for _ in range(m)]
    return _plant_random(n, terms, scale, slack, box, rng)


def planted_long(kind: str, n: int) -> Problem:
    """Two constraints with O(n) products: "sparse", "sparse and a box" or "Smooth".

    Every size has the same multipliers, and so the same conditioning.
    """
    made = planted_smooth(n) if kind == "Smooth" else planted(n, form="sparse", box="box" in kind)
    pushed = made.x0 - made.multipliers @ made.evaluate(made.x)[1] / 2
    return plant(pushed, made.terms, (1.0, 1.5), made.box)


def planted_stiff(matrix: Any, stiffness: float, *, seed: int = 0) -> Problem:
    """One ellipsoid with the given matrix, whose multiplier λ has λ‖A‖ = stiffness."""
    rng = np.random.default_rng(seed)
    n = matrix.shape[0]
    x = rng.normal(0, n**-0.5, n)
    norm = eigsh(matrix, 1, v0=x, tol=1e-3, return_eigenvectors=False)[0]
    return plant(x, [Quadric(matrix, _center(n, rng))], [stiffness / norm])


def _center(n: int, rng: np.random.Generator) -> np.ndarray:
    return rng.normal(0, CENTER_SPREAD * n**-0.5, n)


def _plant_random(
    n: int, terms: list[Any], scale: float, slack: int, box: bool, rng: np.random.Generator
) -> Problem:
    spread = n**-0.5
    x = rng.normal(0, spread, n)
    multipliers = scale * rng.uniform(0.5, 2, len(terms))
    multipliers[len(terms) - slack :] = 0
    return plant(x, terms, multipliers, (-spread, spread) if box else None)
