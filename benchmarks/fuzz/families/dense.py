"""Small problems with dense data, as loops and batches have them."""

import numpy as np
from numpy.linalg import norm

import nearpoint as npt
from benchmarks.fuzz import sets, smooth
from benchmarks.fuzz.cases import Target
from benchmarks.fuzz.objectives import Metric, squared_distance
from benchmarks.fuzz.pieces import Piece, Site, nearer_bound
from benchmarks.fuzz.planting import Plan, pick, plant, projection, stray

SIZES = (2, 2, 3, 3, 4, 5, 7, 10, 10, 16, 25, 40)
SETS = (sets.box, sets.box, sets.simplex, sets.plain_ball, sets.plain_ball)


def plan(rng, traits, *, least_sets=0, pool=SETS):
    """Quadratics, linear rows and the plainest sets."""
    n = pick(rng, *SIZES)
    set_count = max(pick(rng, 0, 0, 1, 1, 1, 2, 3), least_sets)
    count = max(min(pick(rng, 0, 1, 1, 2, 2, 3, 5), n // 2 + 1), not set_count)
    kinds = pick(rng, smooth.QUADRATIC, smooth.LINEAR, smooth.QUADRATIC + smooth.LINEAR)
    makers = [pick(rng, *kinds) for _ in range(count)]
    return Plan(n, makers, [pick(rng, *pool) for _ in range(set_count)], {"dense", *traits})


def mixed(rng):
    chances = {"metric": 0.3, "dependent": 0.3, "scale": 0.15, "float32": 0.1, "strict": 0.1}
    traits = {trait for trait, chance in chances.items() if rng.random() < chance}
    traits.add(pick(rng, "dense", "dense", "minimize", "warm", "batch", "infeasible"))
    drawn = plan(rng, traits | {"flat", "QuadraticObjective"} if "minimize" in traits else traits)
    if "strict" in traits:
        drawn.options["strict"] = True
    return stray(plant(drawn, rng))


def rows(A, lower, upper, text, **named):
    """The piece of lower ≤ Ax ≤ upper. A row of zeros holds if its bounds are rounding."""
    lower, upper = (np.broadcast_to(side, len(A)) for side in (lower, upper))
    exact = A.astype(float)
    lengths = norm(exact, axis=1)
    return Piece(
        npt.Linear(A, lower=lower, upper=upper, **named),
        f"Linear({len(A)} {text})",
        lambda x: np.maximum(exact @ x - upper, lower - exact @ x) * (lengths > 0),
        nearer_bound(exact, lower, upper),
        lengths,
        np.zeros(A.shape[1]),
        exact,
        equality=lower == upper,
        signed=True,
        form=("Linear", A, lower, upper),
    )


def polytope(rng):
    """Rows of small integers, so that ties, dependence and degeneracy are exact."""
    n = pick(rng, 1, *SIZES[:-1])
    site = Site.at(rng, rng.integers(-3, 4, n) * pick(rng, 0.0, 1.0, 1.0, 1.0, 0.1))
    site.dense, site.unit = True, max(site.unit, 1.0)
    A = _integer_rows(site)
    m = len(A)
    tight = rng.random(m) < site.pick(0.3, 0.6, 1)
    equal = tight & (rng.random(m) < site.pick(0, 0, 0.3))
    weights = tight * rng.integers(0, 3, m) * np.where(equal, rng.choice([-1, 1], m), 1)
    A *= site.pick(np.ones((m, 1)), 10 ** rng.uniform(-3, 3, (m, 1)))
    lengths, levels = norm(A, axis=1), A @ site.answer
    upper = levels + ~tight * rng.choice([0.5, 1, 3], m) * (lengths + (lengths == 0))
    lower = levels - ~equal * rng.choice([np.inf, np.inf, 1], m).clip(
        max=np.where(equal, 0, np.inf)
    )
    if np.abs(upper).max() > 0.1 and site.chance(0.5):
        upper[(lengths == 0) & tight & ~equal] = -1e-17
    normal = weights / np.where(lengths > 0, lengths, 1) @ A
    flipped = rng.random(m) < site.pick(0, 0.5)
    A[flipped], lower[flipped], upper[flipped] = -A[flipped], -upper[flipped], -lower[flipped]
    text = f"integer rows, {tight.sum()} tight, {equal.sum()} equal"
    pieces = [rows(A, lower, upper, text)]
    if site.chance(0.5):
        pieces.append(_integer_box(site))
        normal = normal + pieces[-1].normal
    metric = Metric.draw(site) if site.chance(0.3) else Metric()
    normal = np.where(np.abs(normal) > 1e-12, normal, 0.0)
    case = projection(site, pieces, normal * site.pick(1, 1, 1e-3, 1e3), metric=metric)
    call = site.pick("", "", "infeasible", "minimize", "Projector", "batch")
    if call == "infeasible":
        pieces.insert(rng.integers(2), _wall(site, normal))
    elif call == "minimize" and metric.given is not None:
        case.objective = squared_distance(metric, case.x0, site.answer)
    elif call in ("Projector", "batch"):
        steps = [length * metric.solve(normal) for length in (0, 0.1, 7)]
        case.targets += [Target(site.answer + step, site.answer) for step in steps]
    case.traits |= {call} - {"", "minimize"}
    return stray(case)


def _integer_rows(site):
    """Random rows, with repeats, opposites, sums, bounds and rows of zeros among them."""
    rng, n = site.rng, site.n
    m = site.pick(1, n // 2 + 1, n, 2 * n)
    A = list(rng.integers(-2, 3, (m, n)) * (rng.random((m, n)) < site.pick(0.3, 1)))
    for _ in range(site.pick(0, 1, 3, n)):
        a, b = site.pick(*A), site.pick(*A)
        A.append(site.pick(a, 2 * a, -a, a + b, a - b, 0 * a, np.eye(n)[rng.integers(n)]))
    return rng.permutation(np.array(A, dtype=float))


def _integer_box(site):
    below, above = site.rng.choice([0, 1, 2, np.inf], (2, site.n))
    lower, upper = site.answer - below, site.answer + above
    pushes = site.rng.integers(0, 3, (2, site.n))
    normal = pushes[0] * (above == 0) - pushes[1] * (below == 0)
    return sets.bounds(site, lower, upper, normal)


def _wall(site, normal):
    """A row that no feasible point meets: against the normal, or zeros with a negative bound."""
    a = -normal * site.pick(0, 1, 1, 1)
    bound = a @ site.answer - site.pick(1e-3, 1) * (norm(a) or 1)
    return rows(a[None], -np.inf, bound, "wall", name="wall")
