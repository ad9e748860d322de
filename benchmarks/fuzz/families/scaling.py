"""Problems whose difficulty is in the objective: far, badly scaled, singular or linear."""

import numpy as np
from numpy.linalg import norm, qr

import nearpoint as npt
from benchmarks.fuzz import sets, smooth
from benchmarks.fuzz.cases import Case, Target
from benchmarks.fuzz.families import dense
from benchmarks.fuzz.objectives import Metric, quadratic_objective, squared_distance
from benchmarks.fuzz.pieces import Piece, Site
from benchmarks.fuzz.planting import draw_site, pick, plant, plant_pieces, projection, push

_BOUNDED = (sets.simplex, sets.simplex, sets.plain_ball)
_QUADRATIC_OBJECTIVE = {"minimize", "flat", "QuadraticObjective"}


def _bounded_plan(rng, traits):
    """A plan whose first set is bounded. One in four has sparse or matrix-free data."""
    plan = dense.plan(rng, traits, least_sets=1)
    plan.sets = [pick(rng, *_BOUNDED), *plan.sets[1:2]]
    if rng.random() < 0.25:
        plan.traits.remove("dense")
    return plan


def far(rng, traits=None):
    """A point up to 1e12 times the size of the set away, as a tiny ridge puts it."""
    traits = traits or pick(rng, set(), set(), {"scale"}, {"warm"}, {"batch"}, _QUADRATIC_OBJECTIVE)
    plan = _bounded_plan(rng, traits)
    exponent = rng.uniform(3, 12)
    plan.distances = (exponent - 1, exponent)

    def ridge(site):
        return Metric.diagonal(np.full(site.n, 10**-exponent), "ridge")

    plan.metric = pick(rng, ridge, ridge, Metric.draw)
    return plant(plan, rng)


def metric(rng, traits=None):
    """A metric with a few tiny or huge weights, or with weights spread over many decades."""
    plan = _bounded_plan(rng, traits or pick(rng, {"metric"}, _QUADRATIC_OBJECTIVE))
    site = draw_site(plan, rng)
    pieces, pushing = plant_pieces(plan, site)
    weights, decades = rng.uniform(0.1, 1, site.n), site.pick(4, 6, 8, 10)
    style = site.pick("tiny", "tiny", "huge", "spread")
    if style == "spread":
        weights *= 10 ** rng.uniform(-decades / 2, decades / 2, site.n)
    else:
        few = rng.permutation(site.n)[: site.pick(1, 2)]
        weights[few] *= 10.0 ** (decades if style == "huge" else -decades)
    H = Metric.diagonal(weights, f"{style} 1e{decades}")
    if site.chance(0.3):
        root = np.eye(site.n) + 0.3 * rng.standard_normal((site.n, site.n)) / np.sqrt(site.n)
        array = root @ root.T * np.sqrt(np.outer(weights, weights))
        H = Metric(array, array, f"dense {H.text}")
    normal, curvature = push(site, pushing)
    length = site.unit * 10 ** rng.uniform(-1, 1)
    case = projection(site, pieces, length * normal, *plan.traits, metric=H)
    case.targets = [case.targets[0]._replace(curvature=length * curvature)]
    if "minimize" in plan.traits:
        case.objective = squared_distance(H, case.x0, site.answer)
    return case


def slack(rng):
    """Rows Au − s ≤ b on bounded controls u, softened by one heavily weighted slack s ≥ 0."""
    n, m, weight = pick(rng, 2, 3, 6, 12, 30), pick(rng, 1, 3, 6), pick(rng, 1e4, 1e7, 1e10)
    site = Site.at(rng, np.append(rng.uniform(-1.5, 1.5, n).clip(-1, 1), rng.uniform(0.1, 2)))
    A = np.hstack([rng.standard_normal((m, n)), -np.ones((m, 1))])
    tight = (rng.random(m) < 0.7) | (np.arange(m) == 0)
    # The multipliers sum to weight·s, and all but cancel on the free controls, as they do when the
    # point is near the box but the rows cannot all hold.
    shares = tight * rng.uniform(0.2, 1, m)
    shares /= shares.sum()
    sides = np.append(np.trunc(site.answer[:n]), 0)
    pull = -sides * rng.uniform(0.2, 1, n + 1) + rng.standard_normal(n + 1) / weight
    A[0, :n] += (pull - shares @ A)[:n] / shares[0]
    normal = weight * site.answer[n] * (shares @ A)
    normal[sides != 0] = (sides * rng.uniform(0, 1, n + 1))[sides != 0]
    limits = dense.rows(A, -np.inf, A @ site.answer + ~tight * rng.uniform(0.1, 1, m), "soft rows")
    box = sets.bounds(site, np.append(-np.ones(n), 0), np.append(np.ones(n), np.inf), sides)
    H = Metric.diagonal(np.append(np.ones(n), weight), f"slack {weight:g}")
    case = projection(site, [limits, box], normal, metric=H)
    case.targets = [case.targets[0]._replace(cancelled=weight * site.answer[n])]
    return case


def corner(rng):
    """Gx ≥ 0 for float32 rows that are nearly equal or opposite, from a float32 point."""
    n, m = pick(rng, 20, 50, 300, 300, 3000, 3000, 20000), pick(rng, 2, 4, 8)
    angle, base = pick(rng, 1e-2, 1e-4, 1e-5, 1e-6), rng.standard_normal(n)
    signs = (-1.0) ** np.arange(m)
    G = (signs[:, None] * (base + angle * rng.standard_normal((m, n)))).astype(np.float32)
    basis = qr(G.T.astype(float))[0]
    answer = 0.1 * rng.standard_normal(n)
    site = Site.at(rng, answer - basis @ (basis.T @ answer))
    # Large multipliers that cancel along `base` pull the point out along the thin directions.
    weights = np.repeat(rng.uniform(0.2, 1, m // 2), 2) * site.pick(1e-4, 1e-3, 1e-2, 0.1) / angle
    weights[0] += 1
    piece = dense.rows(G, 0.0, np.inf, f"float32 rows at an angle of {angle:g}")
    return projection(site, [piece], -weights @ G.astype(float), dtype=np.float32)


def portfolio(rng):
    """An ill-conditioned factor model under a budget with leverage, or with ordered weights."""
    n = pick(rng, 5, 10, 10, 30, 30, 60, 150)
    k = min(pick(rng, 2, 5, 20), n // 2)
    factors = rng.standard_normal((n, k)) @ rng.standard_normal((k, k))
    specific = rng.uniform(0.01, 0.9, n)
    array = factors @ factors.T + np.diag(specific)
    H = Metric(pick(rng, array, npt.LowRank(factors, diagonal=specific)), array, f"{k} factors")
    site, pieces, normal = pick(rng, _leverage, _leverage, _ordered)(rng, n)
    case = projection(site, pieces, normal * site.pick(0.1, 1, 10), metric=H)
    case.objective = squared_distance(H, case.x0, site.answer)
    return case


def _leverage(rng, n):
    """Σw = 1 and ‖w − center‖₁ ≤ limit, which is turnover if the centre is not zero."""
    center = pick(rng, np.zeros(n), np.full(n, 1 / n))
    trades = rng.standard_normal(n) * (rng.random(n) < pick(rng, 0.1, 0.5))
    trades[:2] = 1, -1
    buys, sells = trades.clip(0), -trades.clip(max=0)
    sold = rng.uniform(0.1, 1)
    trades = buys / buys.sum() * (sold + 1 - center.sum()) - sells / sells.sum() * sold
    site, limit = Site.at(rng, center + trades), norm(trades, 1)
    normal = np.where(trades != 0, np.sign(trades), rng.uniform(-1, 1, n))
    ball = Piece(
        npt.Ball(1, center=center, radius=limit),
        "Ball(1)",
        lambda x: norm(x - center, 1) - limit,
        limit,
        np.sqrt(n),
        normal,
        diameter=2 * limit,
        form=("Ball", 1, center, limit),
    )
    budget = dense.rows(np.ones((1, n)), 1.0, 1.0, "budget")
    return site, [budget, ball], normal + rng.standard_normal()


def _ordered(rng, n):
    """x₁ ≥ x₂ ≥ … as rows, beside x ≥ 0 as a box."""
    drops = rng.uniform(0.1, 1, n) * (rng.random(n) < 0.3) * (np.arange(n) < 0.7 * n)
    drops[0] = 1
    site = Site.at(rng, np.cumsum(drops[::-1])[::-1])
    D = np.eye(n - 1, n) - np.eye(n - 1, n, 1)
    box = sets.bounds(site, 0.0, np.inf, -rng.uniform(0, 1, n) * (site.answer == 0))
    normal = box.normal - (rng.uniform(0, 1, n) * (drops == 0))[:-1] @ D
    return site, [dense.rows(D, 0.0, np.inf, "ordering rows"), box], normal


def singular(rng, traits=()):
    """A linear objective, or a quadratic of low rank. One in ten falls without limit."""
    plan = _bounded_plan(rng, {"singular", "flat", *traits})
    site = draw_site(plan, rng)
    factors = rng.standard_normal((site.n, site.pick(0, 0, 1, site.n // 2, site.n - 1)))
    unbounded = site.chance(0.1)
    if unbounded:
        # Every constraint loosens along `inward`, where the objective is linear and falls.
        ray = site.inward / site.unit
        factors -= np.outer(ray, ray @ factors)
        planes = [site.outward() for _ in range(site.pick(1, 3))]
        pieces, normal = [smooth.plane(site, a) for a in planes], -site.outward() / site.unit
        plan.traits.add("unbounded")
    else:
        pieces, pushing = plant_pieces(plan, site)
        normal = push(site, pushing)[0]
    P = factors @ factors.T / site.n
    H = Metric(P if factors.size else 0, P, f"of rank {factors.shape[1]}")
    q = -P @ site.answer - normal * site.unit * site.weight()
    objective = quadratic_objective(H, q, site.answer)
    return Case(site, pieces, [Target(site.answer, site.answer)], plan.traits, H, {}, objective)
