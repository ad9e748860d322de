"""Functions as people write them: on a domain, with uneven curvature, or in float32."""

import numpy as np
from numpy.linalg import norm
from scipy.sparse.linalg import LinearOperator

import nearpoint as npt
from benchmarks.fuzz import sets, smooth
from benchmarks.fuzz.pieces import Site
from benchmarks.fuzz.planting import pick, projection

_SIZES = (2, 3, 4, 6, 10, 20, 50, 200)


def _sum_of(site, text, value, slope):
    """Σ value(xᵢ) ≤ its value at the answer. Outside its domain it is NaN, with no warning."""
    bound = value(site.answer).sum()

    @np.errstate(all="ignore")
    def fun(x):
        return value(x).sum() - bound

    constraint = npt.Smooth(fun, np.errstate(all="ignore")(slope))
    magnitude = np.abs(value(site.answer)).sum()
    return smooth.function(constraint, f"Smooth({text})", fun, bound, slope(site.answer), magnitude)


def _moved(site, normal, farthest=1):
    return normal * (site.unit * 10 ** site.rng.uniform(-1.5, farthest) / norm(normal))


def domain(rng):
    """Entropy, logarithms and roots, whose gradients are infinite where an entry is zero."""
    n = pick(rng, *_SIZES)
    answer, reference = np.exp(pick(rng, 0.3, 1, 2) * rng.standard_normal((2, n)))
    within = pick(rng, "simplex", "simplex", "box", "nothing")
    if within == "simplex":
        answer, reference = answer / answer.sum(), reference / reference.sum()
    site = Site.at(rng, answer)
    functions = {
        "entropy": (lambda x: x * np.log(x / reference), lambda x: np.log(x / reference) + 1),
        "log": (lambda x: -reference * np.log(x), lambda x: -reference / x),
        "root": (lambda x: -np.sqrt(reference * x), lambda x: -np.sqrt(reference / x) / 2),
    }
    name = site.pick("entropy", *functions)
    pieces = [_sum_of(site, name, *functions[name])]
    normal = pieces[0].normal
    if within == "simplex":
        pieces.append(sets.fixed_sum(site, 1.0, np.ones(n)))
        normal = normal - site.pick(0, 1) * normal.mean()
    elif within == "box":
        pieces.append(sets.bounds(site, 0.0, np.inf, np.zeros(n)))
    normal = _moved(site, normal)
    if within == "nothing":
        # With no set to show where the domain is, the point itself must be in it.
        normal /= max(1, 1.1 * np.max(-normal / answer))
    return projection(site, pieces, normal)


def curvature(rng):
    """Exponentials and powers, whose curvature differs by decades from entry to entry."""
    n, name = pick(rng, *_SIZES), pick(rng, "exp", "cosh", "power")
    if name == "power":
        p, scales = pick(rng, 4, 6), 10 ** (pick(rng, 1, 2) * rng.uniform(-1, 1, n))
        site = Site.at(rng, rng.choice([-1, 1], n) * rng.uniform(0.5, 1.5, n) / scales)
        pair = (lambda x: (scales * x) ** p, lambda x: p * scales * (scales * x) ** (p - 1))
    else:
        site = Site.at(rng, pick(rng, 2, 5, 8) * rng.uniform(-1, 1, n))
        pair = (np.exp, np.exp) if name == "exp" else (np.cosh, np.sinh)
    pieces = [_sum_of(site, name, *pair)]
    normal = _moved(site, pieces[0].normal)
    if site.chance(0.3):
        site.inward = -normal * (site.unit / norm(normal))
        pieces.append(site.pick(smooth.halfspace, sets.box)(site, 0.0))
        if pieces[-1].normal.any():
            normal = normal + _moved(site, pieces[-1].normal, 0)
    return projection(site, pieces, normal)


def float32(rng):
    """An operator, a function or a projection that computes in float32."""
    site = Site.at(rng, rng.standard_normal(pick(rng, *_SIZES)))
    site.inward = site.vector()
    pieces = [site.pick(_operator, _function, _projection)(site)]
    if site.chance(0.5):
        pieces.append(site.pick(smooth.halfspace, sets.box)(site, 0.0))
    normals = [piece.normal / norm(piece.normal) for piece in pieces if piece.normal.any()]
    if norm(sum(normals)) < 0.5:
        pieces, normals = pieces[:1], normals[:1]
    return projection(site, pieces, _moved(site, sum(normals)), "float32 code", dtype=np.float32)


def _single(x):
    return np.asarray(x, dtype=np.float32)


def _operator(site):
    M = _single(np.eye(site.n) + 0.5 * site.rng.standard_normal((site.n, site.n)) / site.n**0.5)
    operator = LinearOperator(
        M.shape, lambda x: M @ _single(x), lambda y: M.T @ _single(y), dtype=np.float32
    )
    residual = M @ site.outward()
    b, radius = M @ site.answer - residual, norm(residual)
    return smooth.function(
        npt.LeastSquares(operator, b, radius=radius),
        "LeastSquares(float32 operator)",
        lambda x: np.sum((M @ x - b) ** 2) - radius**2,
        2 * radius**2,
        2 * M.T @ residual,
    )


def _function(site):
    center = _single(site.answer - site.outward())
    bound = float(np.hypot(1, site.answer - center).sum())

    def gradient(x):
        return (x - center) / np.hypot(1, x - center)

    def excess(x):
        return np.hypot(1, x - center).sum() - bound

    constraint = npt.Smooth(lambda x: excess(_single(x)), lambda x: gradient(_single(x)))
    return smooth.function(constraint, "Smooth(float32)", excess, bound, gradient(site.answer))


def _projection(site):
    piece = sets.plain_ball(site, 0.0, p=2)
    center, radius = map(_single, piece.form[2:])

    def project(x):
        offset = _single(x) - center
        return center + offset * (radius / max(norm(offset), radius))

    piece.constraint, piece.text = npt.ConvexSet(project), "ConvexSet(float32 ball)"
    return piece
