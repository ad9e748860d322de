"""Cones, bounds on eigenvalues, divergence limits, and sets seen through a matrix."""

import dataclasses

import numpy as np
from numpy.linalg import eigvalsh, norm, qr
from scipy.special import rel_entr

import nearpoint as npt
from benchmarks.fuzz import sets, smooth
from benchmarks.fuzz.matrices import rectangular
from benchmarks.fuzz.pieces import Piece, Site
from benchmarks.fuzz.planting import Plan, pick, plant, stray


def cones(rng):
    """One of the four kinds beside other constraints, through any call."""
    n = pick(rng, 2, 3, 4, 6, 9, 12, 25, 50)
    first = pick(rng, second_order, second_order, semidefinite, entropy, preimage, preimage)
    if first is semidefinite:
        n = pick(rng, 2, 3, 4, 6) ** 2
    traits = {"flat", pick(rng, "cones", "cones", "cones", "metric", "warm", "batch", "infeasible")}
    traits |= {"dense"} if rng.random() < 0.6 else set()
    traits |= {"scale"} if rng.random() < 0.1 else set()
    count = min(pick(rng, 0, 0, 1, 1, 2), n // 2)
    makers = [pick(rng, *smooth.QUADRATIC, *smooth.LINEAR) for _ in range(count)]
    others = [pick(rng, sets.box, sets.plain_ball, preimage) for _ in range(pick(rng, 0, 0, 1, 2))]
    return stray(plant(Plan(n, makers, [first, *others], traits), rng))


def _move(site, answer, inside):
    site.answer, site.inward = answer, (inside - answer) * (site.unit / norm(inside - answer))


def second_order(site, room, first=True):
    """On the cone's surface, or at its apex."""
    slope, side = site.pick(0.2, 1, 1, 5), site.vector()[:-1]
    side /= norm(side)
    axis, apex = np.eye(site.n)[-1], not room and site.chance(0.2)
    answer = np.append(side * slope / (1 + room), 1) * (not apex) * site.unit / np.hypot(slope, 1)
    _move(site, answer, axis * site.unit / np.hypot(slope, 1) * (1 + slope**2))
    return Piece(
        npt.SecondOrderCone(slope),
        f"SecondOrderCone({slope:g}{', apex' if apex else ''})",
        lambda x: norm(x[:-1]) - slope * x[-1],
        0.0,
        np.hypot(slope, 1),
        np.append(side * (site.rng.random() if apex else 1), -slope),
    )


def semidefinite(site, room, first=True):
    """With eigenvalues that repeat at either bound. Symmetry is an equality."""
    rng, order = site.rng, round(site.n**0.5)
    site.shape, width = (order, order), site.unit / order**0.5
    lower, upper = site.pick(0, 0, 0.1, -1) * width, site.pick(np.inf, 1.2) * width
    values = (lower + width * rng.uniform(-0.7, 1.7, order)).clip(lower, upper)
    values[0], basis = lower, qr(rng.standard_normal((order, order)))[0]
    sides = (1.0 * (values == upper) - (values == lower)) * rng.uniform(0.1, 1, order)
    answer, normal = ((basis * each) @ basis.T for each in (values, sides))
    _move(site, (answer + answer.T).ravel() / 2, (lower + width / 2) * np.eye(order).ravel())
    lower, upper = lower - room * width, upper + room * width
    skew = rng.standard_normal(site.shape) * site.pick(0, 0.3)

    def excess(x):
        matrix = x.reshape(order, order)
        values = eigvalsh(matrix + matrix.T) / 2
        return np.array([lower - values[0], values[-1] - upper, np.abs(matrix - matrix.T).max()])

    return Piece(
        npt.Semidefinite(lower, upper),
        f"Semidefinite({lower / width:.1g}, {upper / width:.2g})",
        excess,
        # Beside another set it is not projected onto last, so it holds to a small part of tol.
        np.array([abs(lower), upper if upper < np.inf else 0, 0]) + 1e-3 * site.unit,
        1.0,
        (normal + skew - skew.T).ravel(),
        equality=np.array([False, False, True]),
        diameter=(upper - lower) * order**0.5,
    )


def entropy(site, room, first=True):
    answer, reference = np.exp(site.pick(0.3, 1.5) * site.rng.standard_normal((2, site.n)))
    answer, reference = (each * site.unit / norm(each) for each in (answer, reference))
    _move(site, answer, reference / np.e)  # where the function is least
    terms = rel_entr(answer, reference)
    bound = terms.sum() + room * site.unit
    return smooth.function(
        npt.RelativeEntropy(reference, bound=bound),
        "RelativeEntropy",
        lambda x: rel_entr(x, reference).sum() - bound,
        bound,
        np.log(answer / reference) + 1,
        np.abs(terms).sum() + answer.sum(),
    )


def preimage(site, room, first=False):
    """A set is planted at a site of its own, and M and the offset map this site onto that one."""
    rows = site.pick(2, 3, site.n // 2 + 2, site.n, 2 * site.n)
    image = Site(site.rng, (rows,), site.unit * site.weight(), *np.zeros((2, rows)), False)
    image.answer, image.inward = image.vector(), image.vector()
    maker = site.pick(sets.box, sets.plain_ball, sets.plain_ball, second_order)
    inner = maker(image, room, True)
    M, dress, text = rectangular(site, rows, image.unit / site.unit)
    M += np.outer(image.inward - M @ site.inward, site.inward) / site.unit**2
    offset = image.answer - M @ site.answer
    return dataclasses.replace(
        inner,
        constraint=npt.Preimage(dress(M), inner.constraint, offset=offset),
        text=f"Preimage({text}, {inner.text})",
        excess=lambda x: inner.excess(M @ x + offset),
        # Mx + offset is not projected onto its set, so even a bound of zero holds only to tol.
        scale=inner.scale + image.unit,
        slope=inner.slope * norm(M, 2),
        normal=inner.normal @ M,
        diameter=np.inf,
        hessian=None,
        form=(),
    )
