"""Smooth constraints planted at a site. Each is tight there, or slack by the fraction `room`."""

import numpy as np
from numpy.linalg import norm
from scipy.special import expit, logsumexp, softmax

import nearpoint as npt
from benchmarks.fuzz.matrices import rectangular, semidefinite
from benchmarks.fuzz.pieces import Piece, nearer_bound


def function(constraint, text, excess, bound, gradient, magnitude=0.0, **more):
    """The piece of one smooth inequality."""
    return Piece(
        constraint, text, excess, abs(bound), norm(gradient), gradient, gradient[None],
        magnitude=magnitude, **more,
    )  # fmt: skip


def ellipsoid(site, room):
    given, A, text = semidefinite(site, site.weight())
    center = np.zeros(site.n) if site.chance(0.2) else site.answer - site.outward()
    offset = site.answer - center
    radius = np.sqrt(max(offset @ A @ offset, 0.0)) * (1 + room)
    return function(
        npt.Ellipsoid(given, center=site.shaped(center) if center.any() else 0, radius=radius),
        f"Ellipsoid({text})",
        lambda x: (x - center) @ A @ (x - center) - radius**2,
        2 * radius**2,  # a radius that is off by tol has a square that is off by twice that
        2 * A @ offset,
        np.abs(offset) @ np.abs(A) @ np.abs(offset),
        hessian=2 * A,
        form=("Ellipsoid", A, center, radius),
    )


def quadratic(site, room):
    weight, x = site.weight(), site.answer
    given, A, text = semidefinite(site, weight)
    gradient = weight * site.outward()
    b = gradient - 2 * A @ x
    bound = x @ A @ x + b @ x + room * weight * site.unit**2
    return function(
        npt.Quadratic(given, site.shaped(b), bound=bound),
        f"Quadratic({text})",
        lambda x: x @ A @ x + b @ x - bound,
        bound,
        gradient,
        np.abs(x) @ np.abs(A) @ np.abs(x) + np.abs(b) @ np.abs(x),
        hessian=2 * A,
        form=("Quadratic", A, b, bound),
    )


def _tall_or_wide(site, size):
    return rectangular(site, min(site.pick(1, 3, site.n // 2 + 1, 2 * site.n), 300), size)


def least_squares(site, room):
    M, dress, text = _tall_or_wide(site, np.sqrt(site.weight()))
    residual = M @ site.outward()
    residual += site.pick(0, 0.5) * np.abs(residual).mean() * site.rng.standard_normal(len(M))
    b = M @ site.answer - residual
    radius = norm(residual) * (1 + room)
    return function(
        npt.LeastSquares(dress(M), b, radius=radius),
        f"LeastSquares({text})",
        lambda x: np.sum((M @ x - b) ** 2) - radius**2,
        2 * radius**2,
        2 * M.T @ residual,
        radius * norm(np.abs(M) @ np.abs(site.answer) + np.abs(b)),
        hessian=2 * M.T @ M,
        form=("LeastSquares", M, b, radius),
    )


def plane(site, a, room=0.0, text="Halfspace"):
    bound = a @ site.answer + room * norm(a) * site.unit
    constraint, form = npt.Halfspace(site.shaped(a), bound), ("Halfspace", a, bound)
    return function(constraint, text, lambda x: a @ x - bound, bound, a, form=form)


def halfspace(site, room):
    return plane(site, site.weight() * site.outward() / site.unit, room)


def linear(site, room, rows=None, equalities=0.3):
    """Rows that are equalities, tight at either bound, or slack."""
    rng, inward = site.rng, site.inward / site.unit
    rows = rows or int(rng.integers(1, min(site.n // 4, 6) + 2))
    A, dress, text = rectangular(site, rows, site.weight())
    equal = (rng.random(rows) < equalities) & (np.arange(rows) < site.n // 3) & (room == 0)
    side = rng.choice([-1.0, 1.0], rows)
    lengths = norm(A, axis=1)
    A += np.outer(np.where(equal, 0, -side * lengths * 0.5) - A @ inward, inward)
    lengths, levels = norm(A, axis=1), A @ site.answer
    slack = ~equal & ((rng.random(rows) < 0.3) & (np.arange(rows) > 0) | (room > 0))
    near = np.where(slack, room or 0.1, 0.0) * lengths * site.unit
    far = np.where(equal, 0.0, rng.choice([np.inf, 0.5], rows) * lengths * site.unit)
    lower, upper = levels - np.where(side < 0, near, far), levels + np.where(side > 0, near, far)
    return Piece(
        npt.Linear(dress(A), lower=lower, upper=upper),
        f"Linear({text}, {equal.sum()} equal)",
        lambda x: np.maximum(A @ x - upper, lower - A @ x),
        nearer_bound(A, lower, upper),
        lengths,
        (~slack * side * rng.uniform(0.2, 1, rows)) @ A,
        A,
        exact=~equal,
        equality=equal,
        signed=True,
        form=("Linear", A, lower, upper),
    )


def log_sum_exp(site, room):
    M, dress, text = _tall_or_wide(site, site.pick(1, 3, 10) / site.unit)
    M -= site.pick(0.3, 1) * site.inward / site.unit**2
    b = site.rng.standard_normal(len(M))
    bound = logsumexp(M @ site.answer + b) + room
    return function(
        npt.LogSumExp(dress(M), b, bound=bound),
        f"LogSumExp({text})",
        lambda x: logsumexp(M @ x + b) - bound,
        bound,
        softmax(M @ site.answer + b) @ M,
        1 + np.max(np.abs(M) @ np.abs(site.answer) + np.abs(b)),
    )


def logistic(site, room):
    X, dress, text = _tall_or_wide(site, site.pick(1, 3) * np.sqrt(site.n) / site.unit)
    y = np.where(X @ site.outward() > 0, -1.0, 1.0)

    def loss(x):
        return np.logaddexp(0, -y * (X @ x)).mean()

    bound = loss(site.answer) * (1 + room)
    return function(
        npt.LogisticLoss(dress(X), y, bound=bound),
        f"LogisticLoss({text})",
        lambda x: loss(x) - bound,
        bound,
        -(y * expit(-y * (X @ site.answer))) @ X / len(y),
    )


# A convex function of each entry, with its first and second derivatives.
_ENTRYWISE = {
    "square": (np.square, lambda u: 2 * u, lambda u: 2 + 0 * u),
    "quartic": (lambda u: u**4, lambda u: 4 * u**3, lambda u: 12 * u**2),
    "soft-abs": (
        lambda u: np.hypot(1, u),
        lambda u: u / np.hypot(1, u),
        lambda u: np.hypot(1, u) ** -3,
    ),
    "huber": (
        lambda u: np.where(np.abs(u) < 1, u**2, 2 * np.abs(u) - 1),
        lambda u: 2 * np.clip(u, -1, 1),
        lambda u: 2.0 * (np.abs(u) < 1),
    ),
    "softplus": (lambda u: np.logaddexp(0, u), expit, lambda u: expit(u) * expit(-u)),
}


def user_function(site, room):
    name = site.pick(*_ENTRYWISE)
    value, first, second = _ENTRYWISE[name]
    weight, width = site.weight(), site.unit / np.sqrt(site.n)
    center = site.shaped(site.answer - site.outward())

    def measure(x):
        return weight * np.sum(value((x - center) / width))

    def grad(x):
        return weight / width * first((x - center) / width)

    def hessp(x, v):
        return weight / width**2 * second((x - center) / width) * v

    def fun(x):
        return measure(x) - bound

    bound = measure(site.shaped(site.answer)) * (1 + room)
    style = site.pick("", ", grad=True", ", hessp")
    if style == ", grad=True":
        constraint = npt.Smooth(lambda x: (fun(x), grad(x)), True)
    else:
        constraint = npt.Smooth(fun, grad, hessp=hessp if style else None)
    gradient = grad(site.shaped(site.answer)).ravel()
    return function(
        constraint, f"Smooth({name}{style})", lambda x: fun(site.shaped(x)), bound, gradient
    )


def wall(site, normal, gap):
    """A constraint all of whose points x have normalᵀ(x − answer) ≥ gap·‖normal‖."""
    normal, weight = normal / norm(normal), site.weight()
    radius = site.unit * site.pick(0.3, 1, 10)
    center = site.shaped(site.answer + (gap + radius) * normal)
    kind = site.pick("Halfspace", "Ellipsoid", "Smooth")
    if kind == "Halfspace":
        level = normal @ site.answer + gap
        constraint = npt.Halfspace(site.shaped(-weight * normal), -weight * level, name="wall")
    elif kind == "Ellipsoid":
        constraint = npt.Ellipsoid(
            np.full(site.n, weight), center=center, radius=radius * np.sqrt(weight), name="wall"
        )
    else:
        constraint = npt.Smooth(
            lambda x: weight * (np.sum((x - center) ** 2) - radius**2),
            lambda x: 2 * weight * (x - center),
            name="wall",
        )
    text = f"{kind} wall at {gap / site.unit:.0e}"
    return Piece(constraint, text, lambda x: np.inf, 0.0, 0.0, np.zeros(site.n))


QUADRATIC = (ellipsoid, ellipsoid, quadratic, least_squares)
LINEAR = (halfspace, linear)
CURVED = (log_sum_exp, logistic, user_function, user_function)
