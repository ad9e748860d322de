"""Sets planted at a site, each with a vector of its normal cone there.

A set that is `first` may move the site, so that a ball can be centred at zero and the answer can
lie on a face of a simplex.
"""

import numpy as np
from numpy.linalg import norm

import nearpoint as npt
from benchmarks.fuzz.norms import NORMS, lp
from benchmarks.fuzz.pieces import Piece


def ball(site, room, first=False, family=None):
    drawn = (family or site.pick(*NORMS))(site, site.outward())
    offset = drawn.vector * (site.unit / norm(drawn.vector))
    if first and site.chance(0.6):
        site.answer, site.inward = offset, -offset
    center, radius = site.answer - offset, drawn.value(offset) * (1 + room)
    gradient = drawn.partner / drawn.dual_value(drawn.partner)
    return Piece(
        npt.Ball(drawn.given, center=site.shaped(center) if center.any() else 0, radius=radius),
        f"Ball({drawn.text}{', off centre' if center.any() else ''})",
        lambda x: drawn.value(x - center) - radius,
        radius,
        norm(gradient) * np.sqrt(site.n),  # at a corner, another face may be steeper
        gradient,
        exact=drawn.text != "FromDual",
        diameter=2 * site.unit * np.sqrt(site.n) * (1 + room),
        hessian=np.eye(site.n) / radius if drawn.text == "2" else None,
        form=("Ball", drawn.given, center, radius),
    )


def plain_ball(site, room, first=False, p=None):
    """An l1, l2 or l∞ ball."""
    return ball(site, room, first, lambda site, v: lp(site, v, p or site.pick(1, 2, np.inf)))


def box(site, room, first=False, user=False):
    rng, width = site.rng, site.unit / np.sqrt(site.n)
    if first and site.chance(0.5):
        low, high = site.pick((0.0, np.inf), (0.0, width), (-width, width))
        site.answer = np.clip(site.answer + (low == 0) * width / 2, low, high)
        site.inward = (low == 0) * width / 2 - site.answer
        site.inward *= site.unit / norm(site.inward)
        lower, upper = low - room * width, high + room * width
        given, text = (lower, upper), "numbers"
    else:
        tight = rng.random(site.n) < site.pick(0.1, 0.5)
        gaps = rng.choice([0.1 * width, width, np.inf], (2, site.n))
        lower = site.answer - np.where(tight & (site.inward > 0), room * width, gaps[0])
        upper = site.answer + np.where(tight & (site.inward < 0), room * width, gaps[1])
        given, text = (site.shaped(lower), site.shaped(upper)), "arrays"
    sides = 1.0 * (site.answer == upper) - (site.answer == lower)
    nearest = np.where(np.abs(site.answer - lower) < np.abs(site.answer - upper), lower, upper)
    return Piece(
        npt.ConvexSet(lambda x: np.clip(x, *given)) if user else npt.Box(*given),
        "ConvexSet(box)" if user else f"Box({text})",
        lambda x: np.maximum(lower - x, x - upper),
        site.unit if user else np.where(np.isfinite(nearest), np.abs(nearest), 0.0),
        1.0,
        sides * rng.uniform(0.1, 1, site.n),
        exact=not user,
        diameter=norm(np.broadcast_to(upper - lower, site.n)),
        form=("Box", *(np.broadcast_to(side, site.n) for side in (lower, upper))),
    )


def bounds(site, lower, upper, normal):
    """The piece of a box whose bounds are given."""
    lower, upper = (np.broadcast_to(side, site.n) for side in (lower, upper))
    least = np.minimum(np.abs(lower), np.abs(upper))
    return Piece(
        npt.Box(site.shaped(lower), site.shaped(upper)),
        "Box",
        lambda x: np.maximum(lower - x, x - upper),
        np.where(np.isfinite(least), least, 0.0),
        1.0,
        normal,
        diameter=norm(upper - lower),
        form=("Box", lower, upper),
    )


def simplex(site, room, first=False):
    if not first:
        return box(site, room)
    rng, n, total = site.rng, site.n, site.unit
    held = rng.random(n) < site.pick(0.3, 0.7, 1)
    held[rng.permutation(n)[:2]] = True
    site.answer = held * rng.uniform(0.1, 1, n)
    site.answer *= total / site.answer.sum()
    inside = rng.uniform(0.2, 1, n)
    site.inward = inside * (total / inside.sum()) - site.answer
    site.unit = norm(site.answer)
    site.inward *= site.unit / norm(site.inward) if n > 1 else 0.0
    return fixed_sum(site, total, rng.standard_normal() - ~held * rng.uniform(0.1, 1, n))


def fixed_sum(site, total, normal):
    """The piece of a simplex whose total is given."""
    n = site.n
    equality = np.arange(n + 1) == n
    return Piece(
        npt.Simplex(total),
        "Simplex",
        lambda x: np.append(-x, abs(x.sum() - total)),
        equality * total,
        np.where(equality, np.sqrt(n), 1.0),
        normal,
        exact=~equality,
        equality=equality,
        diameter=np.sqrt(2) * total,
        form=("Simplex", total),
    )


def polar(site, room, first=False):
    """The polar of the box [−below, above] is Σ max(above·x, −below·x) ≤ 1."""
    x = site.answer
    below, above = site.rng.uniform(0.5, 2, (2, site.n))
    size = np.maximum(above * x, -below * x).sum() * (1 + room) or 1.0
    below, above = below / size, above / size
    return Piece(
        npt.Polar(lambda y: np.clip(y, site.shaped(-below), site.shaped(above))),
        "Polar(box)",
        lambda x: np.maximum(above * x, -below * x).sum() - 1,
        1.0,
        norm(np.maximum(above, below)),
        above * (x > 0) - below * (x < 0),
        exact=False,
    )


def user_set(site, room, first=False):
    return box(site, room, first, user=True) if site.chance(0.6) else polar(site, room)


SIMPLE = (box, simplex)
SETS = (box, box, simplex, simplex, ball, ball, ball, ball, user_set)
