"""Batches in which each row has constraints of its own, of the same kinds and shapes."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

import nearpoint as npt
from benchmarks.fuzz import sets, smooth
from benchmarks.fuzz.cases import Case
from benchmarks.fuzz.families.dense import SIZES
from benchmarks.fuzz.planting import Plan, pick, plant

# Each class's positional and keyword arguments, in the order of a piece's `form`.
_ARGUMENTS = {
    "Ellipsoid": (1, "center", "radius"),
    "Quadratic": (2, "bound"),
    "Halfspace": (2,),
    "Linear": (1, "lower", "upper"),
    "Box": (2,),
    "Simplex": (1,),
    "Ball": (1, "center", "radius"),
}


@dataclass
class Rows(Case):
    """The first row's problem, with all the rows' problems beside it."""

    rows: list[Case] = field(default_factory=list)

    def checks(self):
        return [(row, row.targets[0]) for row in self.rows]

    def solve(self, **changes):
        constraints = list(map(_stacked, zip(*(row.pieces for row in self.rows), strict=True)))
        metrics = [row.metric.array for row in self.rows]
        metric = npt.PerRow(np.stack(metrics)) if "metric" in self.traits else None
        projector = npt.Projector(constraints, metric=metric, raise_on_failure=False, **changes)
        return list(projector.batch(np.stack([row.x0 for row in self.rows])))


def _stacked(pieces):
    """One constraint for the batch. An argument that is the same in every row is shared."""
    names, *columns = zip(*(piece.form for piece in pieces), strict=True)
    values = [
        column[0]
        if all(np.array_equal(each, column[0]) for each in column)
        else npt.PerRow(np.array(column))
        for column in columns
    ]
    count, *keywords = _ARGUMENTS[names[0]]
    options = dict(zip(keywords, values[count:], strict=True))
    if pieces[0].text.startswith("wall"):
        options["name"] = "wall"
    return getattr(npt, names[0])(*values[:count], **options)


def per_row(rng):
    n = pick(rng, *SIZES[:-1])
    ball = partial(sets.plain_ball, p=pick(rng, 1, 2, np.inf))
    rows = partial(smooth.linear, rows=pick(rng, 1, n // 3 + 1, n // 2 + 1))
    chosen = pick(rng, [], [sets.box], [sets.box], [sets.simplex], [ball], [ball, sets.box])
    makers = [smooth.ellipsoid, smooth.quadratic, smooth.halfspace, rows]
    count = min(pick(rng, 0, 1, 1, 2, 3) or not chosen, n // 2 + 1)
    makers = [makers[index] for index in rng.permutation(len(makers))[:count]]
    traits = {"dense", "flat", pick(rng, "per row", "per row", "metric", "scale", "float32")}
    cases = [plant(Plan(n, makers, chosen, set(traits)), rng) for _ in range(pick(rng, 1, 3, 8))]
    for case in cases:
        case.pieces.sort(key=lambda piece: piece.form[0])
    if rng.random() < 0.2 and "float32" not in traits:
        for case in cases:
            _add_wall(case)
    return Rows(**vars(cases[0]), rows=cases)


def _add_wall(case):
    """A halfspace that some rows cannot meet, and that is far from binding for the others."""
    site = case.site
    normal = case.metric.apply(case.x0 - case.answer)
    normal[np.abs(normal) < 1e-9 * np.abs(normal).max()] = 0  # or the wall would end at 1e15
    blocked = normal.any() and site.chance(0.4)
    a = -normal if blocked else site.outward()
    case.pieces.append(smooth.plane(site, a, -0.1 if blocked else 1.0, "wall"))
    if blocked:
        case.traits.add("infeasible")
