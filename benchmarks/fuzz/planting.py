"""Problems built backwards from their answers.

Constraints are made tight at a chosen point x*. For any sum N of their normals there, x* is the
nearest feasible point to x0 = x* + H⁻¹N, since that is the optimality condition.
"""

import copy
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.linalg import norm

from benchmarks.fuzz import objectives, smooth
from benchmarks.fuzz.cases import Case, Target
from benchmarks.fuzz.objectives import Metric
from benchmarks.fuzz.pieces import Site

_ATTEMPTS = 30  # at a tight constraint that keeps the interior, before it is made slack
_STEP = 1e-4  # along the inward direction, at which every tight inequality must have loosened
_LEAST_ANGLE = 0.05  # by at least this fraction of the most that it could
_LEAST_PUSH = 0.2  # of the sum of the normals, relative to the longest: they must not cancel


@dataclass
class Plan:
    """What a problem is made of."""

    n: int
    makers: list  # of the smooth constraints
    sets: list
    traits: set
    options: dict = field(default_factory=dict)
    metric: Callable = Metric.draw  # used if the traits have "metric" or "minimize"
    distances: tuple | None = None  # the range of log₁₀(‖x0 − x*‖ / ‖x*‖)


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def plant(plan, rng):
    """The problem of a plan. Seeds keep their problems only if it draws the same numbers."""
    traits, site = plan.traits, draw_site(plan, rng)
    pieces, pushing = plant_pieces(plan, site)
    metric = plan.metric(site) if traits & {"metric", "minimize"} else Metric()
    dtype = np.float32 if "float32" in traits and "minimize" not in traits else np.float64

    def point(flat):
        return site.shaped(flat).astype(dtype)

    def pushed():
        distances = plan.distances or (-2, site.pick(1, 1, 2, 4))
        normal, curvature = push(site, pushing)
        step = metric.solve(normal)
        length = site.unit * 10 ** rng.uniform(*distances) / (norm(step) or 1)
        return site.answer + step * length, curvature * length

    def target(flat, curvature):
        return Target(point(flat), site.answer, curvature)

    x0, curvature = pushed()
    case = Case(site, pieces, [target(x0, curvature)], traits, metric, plan.options)
    if "infeasible" in traits and pushing:
        gap = site.unit * 10 ** rng.uniform(-3, 0.5)
        position = rng.integers(len(pieces) + 1)
        pieces.insert(position, smooth.wall(site, push(site, pushing)[0], gap))
        case.targets = [Target(point(site.answer + site.pick(0.1, 1, 10) * site.vector()), x0)]
    elif "minimize" in traits:
        if "QuadraticObjective" in traits or (len(site.shape) == 1 and site.chance(0.5)):
            case.objective = objectives.squared_distance(metric, x0, site.answer)
        else:
            case.objective = objectives.smooth_objective(site, metric, x0)
    elif traits & {"warm", "batch"}:
        flats = [pushed(), (site.answer + (x0 - site.answer) * (1 + 1e-4), curvature), pushed()]
        if "batch" in traits:
            flats += [pushed() for _ in range(3)]
        case.targets += [target(*each) for each in flats]
        inside = site.answer + _STEP * site.inward
        if all(np.all(np.less(p.excess(inside), 0) | p.equality) for p in pieces):
            case.targets.insert(2, Target(point(inside), inside))
        if "warm" in traits:
            case.earlier = [point(x0 + site.pick(1e-4, 0.1, 3) * site.vector())]
            traits.add(site.pick("Projector", "start"))
    if not pushing:
        traits.discard("infeasible")
    return case


def projection(site, pieces, normal, *traits, metric=None, dtype=float):
    """The problem whose point lies at x* + H⁻¹·normal."""
    metric = metric or Metric()
    x0 = site.shaped(site.answer + metric.solve(normal)).astype(dtype)
    return Case(site, pieces, [Target(x0, site.answer)], set(traits), metric)


def stray(case):
    """Put unplanted points between the targets, so that the active set keeps changing."""
    site, targets = case.site, case.targets[:1]
    for target in case.targets[1:]:
        x0 = site.shaped(site.answer + site.pick(0.1, 1, 30) * site.vector())
        targets += [Target(x0.astype(target.x0.dtype), None), target]
    case.targets = targets
    return case


def draw_site(plan, rng):
    n, rescaled = plan.n, "scale" in plan.traits
    heights = [height for height in range(2, n) if n % height == 0]
    shape = (n,)
    if heights and "flat" not in plan.traits and rng.random() < (0.5 if plan.sets else 0.1):
        height = int(rng.choice(heights))
        shape = (height, n // height)
    unit = 10.0 ** (rng.choice([-12, -6, 0, 6, 12]) if rescaled else rng.uniform(-1, 1))
    site = Site(rng, shape, unit, np.zeros(n), np.zeros(n), rescaled, "dense" in plan.traits)
    site.answer, site.inward = site.vector(), site.vector()
    return site


def plant_pieces(plan, site):
    """The constraints in a random order, and those of them that push."""
    makers = [*plan.sets, *plan.makers]
    if plan.sets:
        makers[0] = lambda site, room: plan.sets[0](site, room, first=True)
    if "dependent" in plan.traits and site.n <= 20 and site.chance(0.5):
        makers.append(lambda site, room: smooth.linear(site, room, 2 * site.n, equalities=0))
    pieces, pushing = [], []
    pushes = site.rng.integers(len(makers)) if site.chance(0.97) else None
    for index, maker in enumerate(makers):
        slack = index != pushes and (pushes is None or site.chance(0.3))
        piece, tight = _plant(site, maker, 10 ** site.rng.uniform(-3, 0) if slack else 0.0)
        if not tight:
            piece.text += " slack"
        elif index != pushes and site.chance(0.1):
            piece.text += " touching"  # tight, with the multiplier zero
        elif piece.normal.any():
            pushing.append(piece)
        pieces.append(piece)
    if "dependent" in plan.traits:
        pieces += _dependents(site, pieces, pushing)
    return [pieces[index] for index in site.rng.permutation(len(pieces))], pushing


def _plant(site, maker, room):
    """A constraint, and whether it is tight."""
    for _ in range(_ATTEMPTS):
        piece = maker(site, room)
        if np.any(piece.slope) and (room or _opens_inward(site, piece)):
            return piece, not room
    return maker(site, 0.1), False


def _opens_inward(site, piece):
    excess = piece.excess(site.answer + _STEP * site.inward)
    # A set's inequalities each involve a few entries, and `inward` is spread over all of them.
    slope = piece.slope / (site.n if piece.gradients is None else 1)
    return np.all((excess < -_LEAST_ANGLE * _STEP * site.unit * slope) | piece.equality)


def _dependents(site, pieces, pushing):
    """Constraints that change nothing: a repeat, a tangent plane, and 0 ≤ 0."""
    repeated = site.pick(*pieces)
    again = dataclasses.replace(repeated, constraint=copy.copy(repeated.constraint), text="repeat")
    planes = {"0 ≤ 0": np.zeros(site.n)} if site.chance(0.2) else {}
    tangent = push(site, pushing)[0]
    if tangent @ site.inward < -_LEAST_ANGLE * site.unit * norm(tangent) and site.chance(0.6):
        planes["tangent"] = tangent * site.weight()
    return [again, *(smooth.plane(site, a, text=text) for text, a in planes.items())]


def push(site, pieces):
    """A positive combination of the pieces' unit normals, and that of their Hessians."""
    if not pieces:
        return np.zeros(site.n), 0.0
    normals = np.array([piece.normal / norm(piece.normal) for piece in pieces])
    weights = 10 ** site.rng.uniform(-1.5, 0, len(pieces))
    if norm(weights @ normals) <= _LEAST_PUSH * weights.max():
        weights = 1.0 * (np.arange(len(pieces)) == 0)
    curvature = sum(
        weight * piece.hessian / norm(piece.normal)
        for weight, piece in zip(weights, pieces, strict=True)
        if piece.hessian is not None
    )
    return weights @ normals, curvature
