"""One random problem, built backwards from its answer.

Constraints are made tight at a chosen point x*. For any sum N of their normals there, x* is the
nearest feasible point to x0 = x* + H⁻¹N, since that is the optimality condition.
"""

import copy
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

import nearpoint as npt
from benchmarks.fuzz import objectives, plans, smooth
from benchmarks.fuzz.objectives import Metric
from benchmarks.fuzz.pieces import Piece, Site

_ATTEMPTS = 30  # at a tight constraint that keeps the interior, before it is made slack
_STEP = 1e-4  # along the inward direction, at which every tight inequality must have loosened
_LEAST_ANGLE = 0.05  # by at least this fraction of the most that it could
_LEAST_PUSH = 0.2  # of the sum of the normals, relative to the longest: they must not cancel


class Target(NamedTuple):
    """A point to project, as the user passes it, and its answer, flat."""

    x0: np.ndarray
    answer: np.ndarray


@dataclass
class Case:
    """`project(x0, constraints, metric=metric.given, **options)`, or a variant: see `solve`."""

    seed: int
    kind: str
    traits: set
    site: Site
    pieces: list[Piece]
    metric: Metric
    targets: list[Target]  # several for a batch or a warm start, to be solved in order
    options: dict
    objective: object = None  # for `minimize`
    value: Callable | None = None  # of that objective
    factor: float = 1.0  # its gradient at the answer, over that of the squared distance
    earlier: list = field(default_factory=list)  # points solved first, to leave a warm start

    @property
    def constraints(self):
        return [piece.constraint for piece in self.pieces]

    @property
    def x0(self):
        return self.targets[0].x0

    @property
    def answer(self):
        return self.targets[0].answer

    def solve(self, **changes):
        """One `Result` for each target."""
        options = {**self.options, "raise_on_failure": False, **changes}
        if self.objective is not None:
            return [npt.minimize(self.objective, self.constraints, **options)]
        options["metric"] = self.metric.given
        points = [target.x0 for target in self.targets]
        if "batch" in self.traits:
            return list(npt.Projector(self.constraints, **options).batch(np.stack(points)))
        points = [*self.earlier, *points]
        if "Projector" in self.traits:
            projector = npt.Projector(self.constraints, **options)
            results = [projector.solve(point) for point in points]
        else:
            results = []
            for point in points:
                start = results[-1] if results else None
                results.append(npt.project(point, self.constraints, start=start, **options))
        return results[len(self.earlier) :]

    def __str__(self):
        distance = norm(self.x0.ravel() - self.answer) / self.site.unit
        parts = [f"shape {self.site.shape}", f"|x*| {self.site.unit:.0e}", f"moves {distance:.0e}"]
        parts += sorted(self.traits - {self.kind})
        parts += [f"{name}={value}" for name, value in self.options.items() if name != "strict"]
        if self.objective is not None:
            parts.append(type(self.objective).__name__)
        if self.metric.text:
            parts.append(f"H {self.metric.text}")
        return f"{', '.join(parts)}: {' + '.join(piece.text for piece in self.pieces)}"


def build(seed):
    """The problem of this seed."""
    rng, kind = np.random.default_rng(seed), plans.kind_of(seed)
    plan = plans.draw(kind, rng)
    traits, site = plan.traits, _site(plan, rng)
    pieces, normals = _plant_all(plan, site)
    metric = Metric.draw(site) if traits & {"metric", "minimize"} else Metric()
    dtype = np.float32 if "float32" in traits and "minimize" not in traits else np.float64

    def point(flat):
        return site.shaped(flat).astype(dtype)

    def pushed():
        farthest = 1 if kind == "method" else site.pick(1, 1, 2, 4)
        step = metric.solve(_push(site, normals))
        return site.answer + step * (
            site.unit * 10 ** rng.uniform(-2, farthest) / (norm(step) or 1)
        )

    x0 = pushed()
    case = Case(
        seed, kind, traits, site, pieces, metric, [Target(point(x0), site.answer)], plan.options
    )
    if "infeasible" in traits and normals:
        gap = site.unit * 10 ** rng.uniform(-3, 0.5)
        pieces.insert(rng.integers(len(pieces) + 1), smooth.wall(site, _push(site, normals), gap))
        case.targets = [Target(point(site.answer + site.pick(0.1, 1, 10) * site.vector()), x0)]
    elif "minimize" in traits:
        if len(site.shape) == 1 and site.chance(0.5):
            case.objective, case.value, case.factor = objectives.quadratic_objective(metric, x0)
        else:
            case.objective, case.value, case.factor = objectives.smooth_objective(site, metric, x0)
    elif traits & {"warm", "batch"}:
        flats = [pushed(), site.answer + (x0 - site.answer) * (1 + 1e-4), pushed()]
        if "batch" in traits:
            flats += [pushed() for _ in range(3)]  # fewer rows would be solved one by one
        case.targets += [Target(point(flat), site.answer) for flat in flats]
        inside = site.answer + _STEP * site.inward
        if all(np.all(np.less(p.excess(inside), 0) | p.equality) for p in pieces):
            case.targets.insert(2, Target(point(inside), inside))
        if "warm" in traits:
            case.earlier = [point(x0 + site.pick(1e-4, 0.1, 3) * site.vector())]
            traits.add(site.pick("Projector", "start"))
    if not normals:
        traits.discard("infeasible")
    return case


def _site(plan, rng):
    n, rescaled = plan.n, "scale" in plan.traits
    heights = [height for height in range(2, n) if n % height == 0]
    shape = (n,)
    if heights and rng.random() < (0.5 if plan.sets else 0.1):
        height = int(rng.choice(heights))
        shape = (height, n // height)
    unit = 10.0 ** (rng.choice([-12, -6, 0, 6, 12]) if rescaled else rng.uniform(-1, 1))
    site = Site(rng, shape, unit, np.zeros(n), np.zeros(n), rescaled)
    site.answer, site.inward = site.vector(), site.vector()
    return site


def _plant_all(plan, site):
    """The constraints in a random order, and the normals of those that push."""
    makers = [*plan.sets, *plan.makers]
    if plan.sets:
        makers[0] = lambda site, room: plan.sets[0](site, room, first=True)
    if "dependent" in plan.traits and site.n <= 20 and site.chance(0.5):
        makers.append(lambda site, room: smooth.linear(site, room, 2 * site.n, equalities=0))
    pieces, normals = [], []
    pushes = site.rng.integers(len(makers)) if site.chance(0.97) else None
    for index, maker in enumerate(makers):
        slack = index != pushes and (pushes is None or site.chance(0.3))
        piece, tight = _plant(site, maker, 10 ** site.rng.uniform(-3, 0) if slack else 0.0)
        if not tight:
            piece.text += " slack"
        elif index != pushes and site.chance(0.1):
            piece.text += " touching"  # tight, with the multiplier zero
        elif piece.normal.any():
            normals.append(piece.normal / norm(piece.normal))
        pieces.append(piece)
    if "dependent" in plan.traits:
        pieces += _dependents(site, pieces, normals)
    return [pieces[index] for index in site.rng.permutation(len(pieces))], normals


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


def _dependents(site, pieces, normals):
    """Constraints that change nothing: a repeat, a tangent plane, and 0 ≤ 0."""
    repeated = site.pick(*pieces)
    again = dataclasses.replace(repeated, constraint=copy.copy(repeated.constraint), text="repeat")
    planes = {"0 ≤ 0": np.zeros(site.n)} if site.chance(0.2) else {}
    tangent = _push(site, normals)
    if tangent @ site.inward < -_LEAST_ANGLE * site.unit * norm(tangent) and site.chance(0.6):
        planes["tangent"] = tangent * site.weight()
    return [again, *(smooth.plane(site, a, text=text) for text, a in planes.items())]


def _push(site, normals):
    """A positive combination of the normals."""
    if not normals:
        return np.zeros(site.n)
    weights = 10 ** site.rng.uniform(-1.5, 0, len(normals))
    total = weights @ np.array(normals)
    return total if norm(total) > _LEAST_PUSH * weights.max() else normals[0]
